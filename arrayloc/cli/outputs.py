"""The guard that every command passes its output paths through before it starts work."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from arrayloc.support.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the text.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]


def check_outputs(
    *paths: Path | None, overwrite: bool, inputs: Iterable[Path | str | None] = ()
) -> None:
    """Refuse outputs that could not be written, or whose writing would lose something.

    None is skipped. One of the `inputs` is never replaced, even with `overwrite`.
    """
    wanted = [path for path in paths if path is not None]
    sources = [Path(source) for source in inputs if source is not None]
    for index, path in enumerate(wanted):
        if path.resolve() in [earlier.resolve() for earlier in wanted[:index]]:
            raise InputError(f"{path} is named for two outputs; give each a file of its own")
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file to write")
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent} to write {path.name} in")
        if path.exists():
            if any(source.exists() and path.samefile(source) for source in sources):
                raise InputError(f"{path} is an input; choose another name for the output")
            if not overwrite:
                raise InputError(f"{path} exists; choose another name, or add --overwrite")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"no permission to write {path}; choose another place")
