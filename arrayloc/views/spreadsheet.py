"""Records as CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from arrayloc.views.records import Provenance, plain, to_json

# A spreadsheet would run text that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(
    path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]], provenance: Provenance
) -> None:
    """Write a header and a line for each row. None is an empty cell, and a list is JSON.

    The version, input and options stand in the last columns, since CSV has no comments.
    """
    origin = provenance.record()
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys([*columns, *origin])))
        writer.writeheader()
        for row in rows:
            writer.writerow({name: _cell(value) for name, value in {**origin, **row}.items()})


def _cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, list | dict):
        return to_json(value) if value else None
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
