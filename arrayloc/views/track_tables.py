"""Tracks as a table for the terminal, and as JSON, CSV, JSON Lines and HDF5."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from arrayloc.results.spurs import is_faint_tone
from arrayloc.support.errors import InputError
from arrayloc.tracking.inputs import TRACKS_FORMAT
from arrayloc.tracking.tracks import Detection, Scan, Track
from arrayloc.views.records import (
    Provenance,
    diagnostic_records,
    plain,
    source_fields,
    source_record,
    to_json,
)
from arrayloc.views.spreadsheet import write_csv
from arrayloc.views.tables import (
    describe_tones,
    format_table,
    source_columns,
    time_format,
    unfolded,
)

FORMAT_VERSION = 1
_TRACK_FIELDS = ("track", "file", "start", "end", "peak", "start_time")
_DETECTION_FIELDS = ("track", "file", "start", "end")
_TEXT_FIELDS = {"file", "start_time", "ambiguities", "kind", "position", "warnings"}
_HDF5_SUFFIXES = (".h5", ".hdf5")
_LEAST_ROTATION = 5.0  # degrees from first to last that the table shows, if past the noise too
_MOST_ROWS = 24  # what a terminal shows at once


def without_faint_tones(tracks: Mapping[int, Track], *, everything: bool) -> list[int]:
    """Return the numbers of those that are not folded into one line."""
    return list(unfolded({n: track.source for n, track in tracks.items()}, everything=everything))


def leading_tracks(tracks: Mapping[int, Track], *, everything: bool) -> dict[int, Track]:
    """Return those that get a row: not the faint tones, and of many those with most energy."""
    rows = without_faint_tones(tracks, everything=everything)
    ranked = sorted(rows, key=lambda number: -energy_db(tracks[number]))
    return {
        number: tracks[number] for number in sorted(ranked[: None if everything else _MOST_ROWS])
    }


def energy_db(track: Track) -> float:
    """Return its power times its duration."""
    return track.source.power_db + 10 * math.log10(track.end - track.start)


def describe_tracks(
    tracks: Mapping[int, Track], *, heading: float | None = None, everything: bool = False
) -> str:
    """Return the table of numbered tracks, and below it the rest in sum and the doubts."""
    if not tracks:
        return "No tracks found."
    shown, first = leading_tracks(tracks, everything=everything), min(tracks)
    rows = list(shown.values())
    times = time_format([track.start for track in rows], [track.end for track in rows])
    emitters = [first + (track.emitter or 0) for track in rows]
    columns = {
        "#": [str(number) for number in shown],
        "Start": [times(track.start) for track in rows],
        "End": [times(track.end) for track in rows],
        "Peak": [times(track.peak) for track in rows],
        **source_columns([track.source for track in rows], heading=heading),
        "Rotation": [_rotation(track) for track in rows],
        "Same as": ["-" if e == n else str(e) for n, e in zip(shown, emitters, strict=True)],
    }
    columns.pop("Fit", None)
    table = format_table({name: cells for name, cells in columns.items() if set(cells) - {"-"}})
    rest = [track.source for number, track in tracks.items() if number not in shown]
    weaker = [source for source in rest if not is_faint_tone(source)]
    remarks = [
        f"{len(weaker)} tracks with less energy are not shown. --all lists them." * bool(weaker),
        describe_tones([source for source in rest if is_faint_tone(source)]),
        *_remarks(shown),
    ]
    return "\n\n".join(filter(None, [table, "\n".join(filter(None, remarks))]))


def _rotation(track: Track) -> str:
    """Return how far a track's azimuth moved, counter-clockwise, if it clearly did."""
    located = [each for each in track.detections if each.source.azimuth is not None]
    if len(located) < 3:
        return "-"
    times = np.array([(each.start + each.end) / 2 for each in located]) - track.start
    path = np.unwrap([each.source.azimuth or 0.0 for each in located], period=360)
    line = np.polyval(np.polyfit(times, path, 1), times)
    rotation = line[-1] - line[0]
    return (
        f"{rotation:+.0f}°"
        if abs(rotation) > max(_LEAST_ROTATION, 8 * np.std(path - line))
        else "-"
    )


def _remarks(tracks: Mapping[int, Track]) -> Iterator[str]:
    """Yield each kind of doubt once, in the words of its first track, with all the tracks."""
    holders: dict[str, tuple[str, list[str]]] = {}
    for number, track in tracks.items():
        doubts = zip(track.diagnostics, track.warnings, strict=True)
        remarks = {each.code: f"{text} [{each.code}]" for each, text in doubts}
        if kinds := " or a ".join(sorted({other.kind for other in track.source.ambiguities})):
            remarks[kinds] = f"It could equally be at a {kinds}; --json lists the directions."
        for kind, text in remarks.items():
            holders.setdefault(kind, (text, []))[1].append(str(number))
    for text, (first, *others) in holders.values():
        yield f"Track {first}: {text}" + f" Likewise {', '.join(others)}." * bool(others)


def track_record(number: int, track: Track, *, heading: float | None = None) -> dict[str, Any]:
    """Return a track's own fields and its typical source's, side by side, as JSON values."""
    own = {name: plain(getattr(track, name)) for name in _TRACK_FIELDS[1:]}
    source = source_record(track.source, heading=heading)
    doubts = {
        "warnings": list(track.warnings),
        "diagnostics": diagnostic_records(track.diagnostics),
    }
    return {"track": number, **own, **source, **own, "emitter": track.emitter, **doubts}


def scan_record(scan: Scan, *, heading: float | None = None) -> dict[str, Any]:
    """Return the object that ``scan --json`` prints, less its notes and `Provenance.record`."""
    tracks = list(_full_records(scan, heading))
    return {
        "tracks": tracks,
        "warnings": scan.warnings,
        "failures": scan.failures,
        "diagnostics": diagnostic_records(scan.diagnostics),
    }


def check_tracks_path(path: Path) -> None:
    """Refuse a name that does not say which kind of file to write."""
    if path.suffix.lower() not in (".csv", ".jsonl", *_HDF5_SUFFIXES):
        raise InputError(f"cannot write tracks as {path.name}; end its name in .csv, .jsonl or .h5")


def write_tracks(path: Path, scan: Scan, origin: Provenance, *, heading: float | None) -> None:
    """Write the tracks in the format that the name ends with."""
    check_tracks_path(path)
    if path.suffix.lower() in _HDF5_SUFFIXES:
        _write_hdf5(path, scan, origin, heading)
    elif path.suffix.lower() == ".csv":
        write_tracks_csv(path, scan, origin, heading=heading)
    else:
        made = origin.record()
        with path.open("w", encoding="utf-8") as file:
            file.writelines(to_json(line | made) + "\n" for line in _full_records(scan, heading))


def write_tracks_csv(path: Path, scan: Scan, origin: Provenance, *, heading: float | None) -> None:
    """Write a row for each track."""
    write_csv(path, _track_columns(heading), _track_rows(scan, heading), origin)


def write_detections_csv(
    path: Path, scan: Scan, origin: Provenance, *, heading: float | None
) -> None:
    """Write a row for each detection of each track: its band and direction over time."""
    write_csv(path, _detection_columns(heading), _detection_rows(scan, heading), origin)


def _detection_record(detection: Detection, heading: float | None) -> dict[str, Any]:
    times = {"start": detection.start, "end": detection.end}
    return times | source_record(detection.source, heading=heading) | times


def _full_records(scan: Scan, heading: float | None) -> Iterator[dict[str, Any]]:
    for number, track in enumerate(scan.tracks):
        detections = [_detection_record(detection, heading) for detection in track.detections]
        yield track_record(number, track, heading=heading) | {"detections": detections}


def _track_columns(heading: float | None) -> list[str]:
    return list(
        dict.fromkeys([*_TRACK_FIELDS, *source_fields(heading=heading), "warnings", "emitter"])
    )


def _track_rows(scan: Scan, heading: float | None) -> Iterator[dict[str, Any]]:
    for number, track in enumerate(scan.tracks):
        record = track_record(number, track, heading=heading) | {
            "warnings": " ".join(track.warnings)
        }
        yield {name: record[name] for name in _track_columns(heading)}


def _detection_columns(heading: float | None) -> list[str]:
    return list(dict.fromkeys([*_DETECTION_FIELDS, *source_fields(heading=heading)]))


def _detection_rows(scan: Scan, heading: float | None) -> Iterator[dict[str, Any]]:
    for number, track in enumerate(scan.tracks):
        for detection in track.detections:
            yield {"track": number, "file": track.file} | _detection_record(detection, heading)


def _write_hdf5(path: Path, scan: Scan, origin: Provenance, heading: float | None) -> None:
    import h5py

    def cell(name: str, value: Any) -> Any:
        if name not in _TEXT_FIELDS:
            return math.nan if value is None else value
        text = to_json(value) if isinstance(value, list) else value or ""
        return text.encode(errors="backslashreplace")

    tables = {
        "tracks": (_track_columns(heading), _track_rows(scan, heading)),
        "detections": (_detection_columns(heading), _detection_rows(scan, heading)),
    }
    kinds = {"track": np.int64, "emitter": np.int64} | dict.fromkeys(
        _TEXT_FIELDS, h5py.string_dtype()
    )
    with h5py.File(path, "w") as file:
        file.attrs.update(format=TRACKS_FORMAT, format_version=FORMAT_VERSION)
        about = origin.record() | {"warnings": scan.warnings, "failures": scan.failures}
        file.attrs["about"] = to_json(about)
        for table, (columns, rows) in tables.items():
            values = [tuple(cell(name, row[name]) for name in columns) for row in rows]
            file[table] = np.array(values, [(name, kinds.get(name, float)) for name in columns])
