"""Lists what programs may rely on, a line for each promise.

At a release, `python -m tests.released.interface > tests/released/COMMIT.txt` records them.
"""

import contextlib
import csv
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import h5py
import typer

import arrayloc
from arrayloc.cli.app import build, main
from tests.monitor.running import started
from tests.scenes import CARRIER, Band, line, render

_LITERALS = str | int | float | tuple | None


def signatures(module=arrayloc):
    """Yield each public name, and each parameter's place and default."""
    for name in module.__all__:
        yield from _described(f"{module.__name__}.{name}", getattr(module, name))


def flags():
    """Yield each command's arguments, and its flags with their defaults."""
    for name, command in typer.main.get_command(build()).commands.items():
        for parameter in command.params:
            for spelling in [*parameter.opts, *parameter.secondary_opts]:
                yield f"{name} {spelling}, by default {parameter.default!r}"


def outputs():
    """Yield the fields of everything that the commands print or write for other programs."""
    with _examples():
        search = "source.h5 --heading 10 --json"
        yield from _json("localize", f"{search} --csv sources.csv --annotations a.sigmf-meta")
        yield from _json("scan", f"{search} --csv tracks.csv --detections detections.csv -o t.h5")
        yield from _json("info", "source.h5 --json")
        yield from _json("calibrate", "splitter.h5 --reference splitter -o c.toml --json")
        yield from _fields("annotations", json.loads(Path("a.sigmf-meta").read_text()))
        for table in Path().glob("*.csv"):
            columns = next(csv.reader(table.read_text().splitlines()))
            yield from (f"{table} has {column}" for column in columns)
        with h5py.File("t.h5") as file:
            yield from (f"t.h5 has @{name}" for name in file.attrs)
            yield from (f"t.h5 has {key}.{name}" for key in file for name in file[key].dtype.names)


def routes():
    """Yield the monitor's routes, and the fields that they serve."""
    with _examples(), started("monitor", "source.h5", "--heading", 10) as monitor:
        yield from _fields("GET /api/sources", monitor.sources(1))
        yield from _fields("GET /state", monitor.json("state"))
        for element in ElementTree.fromstring(monitor.get("doa.xml")).iter():
            yield f"GET /doa.xml <{element.tag}>"
        yield f"GET / {monitor.get('').decode().splitlines()[0]}"


KINDS = {"python": signatures, "flag": flags, "output": outputs, "route": routes}


def _described(name, thing):
    yield name
    if inspect.ismodule(thing):
        yield from signatures(thing)
    elif inspect.isclass(thing) and issubclass(thing, Exception):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
    elif callable(thing):
        yield from _parameters(name, thing)
        if inspect.isclass(thing):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in {*vars(thing), *(each.name for each in fields)}:
                if not member.startswith("_"):
                    yield from _described(f"{name}.{member}", getattr(thing, member, None))


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name.startswith("_"):
            continue
        yield f"{name} takes {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} in place {place}"
        if parameter.default is not parameter.empty:
            default = repr(parameter.default) if isinstance(parameter.default, _LITERALS) else "..."
            yield f"{name} takes {parameter.name}, by default {default}"


@contextlib.contextmanager
def _examples():
    """Work in a folder with one source on a line, which has a mirror, and with a splitter."""
    positions = line(4, 0.3)
    source, _ = render([Band(CARRIER + 3e5, 2e5, 20, 70)], positions=positions, length=2**16)
    splitter, _ = render([Band(CARRIER, 2.3e6, 30, 90)], positions=positions, length=2**15)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        arrayloc.write("source.h5", source)
        arrayloc.write("splitter.h5", dataclasses.replace(splitter, array=None))
        yield


def _json(command, arguments):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main([command, *arguments.split()])
    yield from _fields(command, json.loads(printed.getvalue()))


def _fields(path, value):
    """Yield the path of every value within, and which of them are lists."""
    yield path
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _fields(f"{path} {key}", inner)
    elif isinstance(value, list):
        yield f"{path} is a list"
        for inner in value:
            yield from _fields(f"{path} []", inner)


if __name__ == "__main__":
    for kind, promises in KINDS.items():
        print(*(f"{kind}: {promise}" for promise in sorted(set(promises()))), sep="\n")
