"""A name means one thing, so that a search for it, or a traceback, leads to one place."""

import ast
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "arrayloc"
MODULES = sorted(PACKAGE.rglob("[!_]*.py"))


def repeated(names_in):
    assert MODULES
    places = defaultdict(list)
    for module in MODULES:
        for name in names_in(module):
            places[name].append(module.relative_to(PACKAGE).as_posix())
    return {name: modules for name, modules in places.items() if len(modules) > 1}


def public_classes(module):
    nodes = ast.parse(module.read_text(encoding="utf-8")).body
    return [node.name for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_"]


def test_no_two_modules_share_a_name():
    assert repeated(lambda module: [module.stem]) == {}


def test_no_two_public_classes_share_a_name():
    assert repeated(public_classes) == {}
