"""The manual's examples run, and its links lead somewhere.

Each page's ``sh`` and ``python`` blocks run in order, in one empty folder. A block is left out if
its first line is a comment that begins "Needs" or "Runs until", or is a ``tools/run`` command.
"""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest

import arrayloc
from arrayloc.results.wording import codes
from tests.hw.radios.virtual import load_virtual_radio
from tools.site_pages import NAMES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LEFT_OUT = ("# Needs ", "# Runs until ", "tools/run ")
REAL_RADIO = re.compile(r"""(--device |Radio\(")(?!soapy:driver=virtual|replay:|\$)""")


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return [
        (language, code)
        for language, code in BLOCK.findall(read(page))
        if language in ("sh", "python") and not code.startswith(LEFT_OUT)
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, require):
    commands = re.sub(r"#.*", "", "".join(code for _, code in examples(page)))
    assert not REAL_RADIO.search(commands), "begin that block with '# Needs a radio.'"
    if "virtual" in commands:
        load_virtual_radio(require)
    for folder in ("data", "hw/virtual_radio"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, f"an example in {page.name}", "exec"), names)
        else:
            subprocess.run(["bash", "-euxc", code], check=True, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)(.*?)\)", BLOCK.sub("", read(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.is_file(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)", read(ROOT / "README.md"))
    assert set(linked) == {page.name for page in PAGES[1:]}


def test_the_python_page_lists_exactly_the_public_names():
    table = read(ROOT / "docs/python.md").split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?`) \|", table, re.MULTILINE)
    listed = re.findall(r"`(\w+)`", " ".join(cells))
    assert sorted(listed) == sorted(arrayloc.__all__)


def test_troubleshooting_lists_exactly_the_diagnostics():
    listed = re.findall(r"^\| `(\w+)` \|", read(ROOT / "docs/troubleshooting.md"), re.MULTILINE)
    assert sorted(listed) == sorted(codes())


@pytest.mark.parametrize("name", NAMES)
def test_each_name_in_the_reference_has_an_example_that_runs_alone(name):
    text = resolve_name(f"arrayloc.{name}").__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", NAMES)
def test_the_reference_explains_every_argument(name):
    named = resolve_name(f"arrayloc.{name}")
    if inspect.isclass(named) and issubclass(named, Exception):
        return
    methods = [getattr(named, each, None) for each in dir(named) if not each.startswith("_")]
    for call in [named, *filter(inspect.ismethod, methods), *filter(inspect.isfunction, methods)]:
        text, arguments = inspect.getdoc(call), inspect.signature(call).parameters
        rows = re.findall(r"^\**(\w+(?:, \w+)*)\n    \S", text, re.MULTILINE)
        public = {each for each in arguments if each != "self" and not each.startswith("_")}
        assert public <= set(", ".join(rows).split(", ")), call
        if "Parameters\n---" in text:  # the site gives a row's arguments the first one's type
            for row in rows:
                shared = [arguments[each] for each in row.split(", ") if each in arguments]
                assert len({(str(each.annotation), each.default) for each in shared}) <= 1, row
