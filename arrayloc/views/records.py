"""Sources as plain JSON values: the one form that JSON, CSV and the monitor all give."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from os import PathLike, fspath
from typing import Any

from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Artefact, Source
from arrayloc.support.version import version


@dataclass(frozen=True)
class Provenance:
    """What made a result: the file or device as the user named it, and the options in force."""

    input: str
    options: Mapping[str, Any]

    def record(self) -> dict[str, Any]:
        """Return the version, the input and the options that have a value."""
        options = {name: value for name, value in self.options.items() if value is not None}
        return {"version": version(), "input": self.input, "options": plain(options)}


def compass_bearing(azimuth: float, heading: float) -> float:
    """Return degrees clockwise from north, given the compass `heading` of the array's +x axis.

    >>> compass_bearing(azimuth=90, heading=0), compass_bearing(azimuth=90, heading=90)
    (270, 0)
    """
    return (heading - azimuth) % 360 % 360  # a tiny negative angle first rounds up to 360


def source_fields(*, heading: float | None = None) -> list[str]:
    """Return the keys of `source_record`, in order."""
    return [field.name for field in fields(Source)] + ["compass_bearing"] * (heading is not None)


def source_record(source: Source, *, heading: float | None = None) -> dict[str, Any]:
    """Return a source's fields. With a `heading`, each direction gains a ``compass_bearing``."""
    record: dict[str, Any] = plain(asdict(source))
    if heading is not None:
        for direction in (record, *record["ambiguities"]):
            azimuth = direction["azimuth"]
            bearing = None if azimuth is None else compass_bearing(azimuth, heading)
            direction["compass_bearing"] = bearing
    return record


def result_record(
    sources: Iterable[Source],
    warnings: Iterable[str],
    *,
    artefacts: Iterable[Artefact] = (),
    diagnostics: Iterable[Diagnostic] = (),
    notes: Iterable[str] = (),
    heading: float | None = None,
) -> dict[str, Any]:
    """Return the object that ``localize --json`` prints, less its `Provenance.record`."""
    return {
        "sources": [source_record(source, heading=heading) for source in sources],
        "artefacts": [plain(asdict(artefact)) for artefact in artefacts],
        "warnings": list(warnings),
        "diagnostics": diagnostic_records(diagnostics),
        "notes": list(notes),
    }


def diagnostic_records(diagnostics: Iterable[Diagnostic]) -> list[dict[str, Any]]:
    """Return each one's code, source and figures."""
    return [plain(asdict(each)) for each in diagnostics]


def to_json(value: Any, *, indent: int | None = None) -> str:
    """Return strict JSON, on one line unless indented."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def plain(value: Any) -> Any:
    """Return a value in JSON's own types. NaN and infinity, which JSON lacks, become None.

    >>> plain({"band": (1.0, float("inf"))})
    {'band': [1.0, None]}
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime):
        return value.isoformat()
    return fspath(value) if isinstance(value, PathLike) else value
