"""What `arrayloc info` tells: a record for JSON, and the same in words."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.recordings.plausibility import check_geometry
from arrayloc.recordings.recording import Recording
from arrayloc.results.wording import sentence
from arrayloc.support.units import format_hertz, format_seconds
from arrayloc.views.records import to_json
from arrayloc.views.tables import format_table
from arrayloc_hw.files.lazy import blocks
from arrayloc_hw.stored import Segment

Summary = dict[str, Any]

# The words list this many segments, sensors and settings, this wide; JSON holds them all.
_MOST_ROWS = 16
_WIDEST_SETTING = 70


def recording_summary(recording: Recording, format: str, *, timed: bool = True) -> Summary:
    """Return JSON values. Unless `timed`, the sample rate is a stand-in and is left out."""
    (channels, length), rate = recording.samples.shape, recording.sample_rate
    mask, array = recording.observed, recording.array
    summary: Summary = {
        "format": format,
        "channels": channels,
        "samples": length,
        "complex": recording.samples.dtype.kind == "c",
        "sample_rate": rate if timed else None,
        "center_frequency": recording.center_frequency,
        "duration": length / rate if timed else None,
        "start_time": recording.start_time and recording.start_time.isoformat(),
        "segments": [_segment_record(run) for run in recording.segments],
        "unobserved": 0
        if mask is None
        else sum(int(np.count_nonzero(~mask[:, span])) for span in blocks(mask.shape)),
        "array": None,
        "calibrated": recording.calibration is not None,
        "settings": dict(recording.settings),
        "notes": list(recording.notes),
        "warnings": [],
    }
    if array is not None:
        summary |= array_summary(
            array, recording.notes, recording.center_frequency, summary["sample_rate"]
        )
    return summary


def array_summary(
    array: Array, notes: Sequence[str], carrier: float | None, rate: float | None = None
) -> Summary:
    """Return JSON values for an array, whose size is judged against any frequency given."""
    # With none given, judge it where it is one wavelength across, so that no size looks wrong.
    rate = rate or (0.0 if carrier else 2 * array.speed / (array.aperture or 1))
    found = check_geometry(array, sample_rate=rate, center_frequency=carrier or 0.0)
    return {
        "array": {
            "positions": array.positions.tolist(),
            "speed": array.speed,
            "aperture": array.aperture,
        },
        "notes": list(notes),
        "warnings": list(map(sentence, found)),
    }


def describe_summary(summary: Summary) -> str:
    """Return the facts, a line each, then tables of the segments and sensors, then the notes."""
    facts = dict(_facts(summary))
    width = max(map(len, facts))
    parts = ["\n".join(f"{name:{width}}  {value}" for name, value in facts.items())]
    if len(summary.get("segments", [])) > 1:
        parts.append(_table(_segment_columns(summary)))
    if summary["array"]:
        positions = np.round(summary["array"]["positions"], 6) + 0.0
        columns = {
            f"{axis} (m)": [f"{x:.4f}" for x in xs]
            for axis, xs in zip("xyz", positions.T, strict=True)
        }
        parts.append(_table({"Channel": [str(n) for n in range(len(positions))], **columns}))
    settings = [
        f"{name}: {_shortened(to_json(value))}"
        for name, value in summary.get("settings", {}).items()
    ]
    return "\n\n".join(filter(None, [*parts, "\n".join(settings), "\n".join(summary["notes"])]))


def _segment_record(run: Segment) -> dict[str, Any]:
    """Return the start and length, and whatever else is known. The first run's time is 0."""
    record = {key: value for key, value in asdict(run).items() if value is not None}
    return {k: v for k, v in record.items() if v or k in ("start", "length", "center_frequency")}


def _facts(summary: Summary) -> Iterator[tuple[str, str]]:
    if "samples" in summary:
        rate, carrier = summary["sample_rate"], summary["center_frequency"]
        yield "Format", summary["format"]
        yield "Channels", f"{summary['channels']}, {'complex' if summary['complex'] else 'real'}"
        yield (
            "Samples",
            f"{summary['samples']}" + (f" ({format_seconds(summary['duration'])})" if rate else ""),
        )
        yield "Sample rate", format_hertz(rate) if rate else "not stated; give --sample-rate"
        yield "Carrier", format_hertz(carrier, digits=12) if carrier else "none"
        if summary["start_time"]:
            yield "Start", summary["start_time"]
        yield "Segments", str(len(summary["segments"]))
        if summary["unobserved"]:
            share = summary["unobserved"] / summary["channels"] / summary["samples"]
            yield "Unobserved", f"{summary['unobserved']} ({100 * share:.3g}% of the samples)"
        if summary["calibrated"]:
            yield "Calibration", "stored with the recording"
    if array := summary["array"]:
        yield "Array", f"{len(array['positions'])} sensors, {array['aperture']:.4g} m across"
        yield "Speed", f"{array['speed']:.9g} m/s"
    else:
        yield "Array", "none; give --array for directions"


def _segment_columns(summary: Summary) -> dict[str, list[str]]:
    runs = [{"time": 0.0} | summary["segments"][0], *summary["segments"][1:]]
    columns = {
        "Segment": [str(number) for number in range(len(runs))],
        "Start": [str(run["start"]) for run in runs],
        "Length": [str(run["length"]) for run in runs],
        "Time (s)": [f"{run['time']:.6f}" if "time" in run else "unknown" for run in runs],
    }
    if any("center_frequency" in run for run in runs):
        carriers = [run.get("center_frequency", summary["center_frequency"]) for run in runs]
        columns["Carrier"] = [format_hertz(carrier, digits=12) for carrier in carriers]
    if any("reference" in run for run in runs):
        columns["Holds"] = ["reference" if "reference" in run else "data" for run in runs]
    return columns


def _table(columns: dict[str, list[str]]) -> str:
    more = max(map(len, columns.values())) - _MOST_ROWS
    table = format_table({heading: cells[:_MOST_ROWS] for heading, cells in columns.items()})
    return table + (f"\nand {more} more, which --json lists" if more > 0 else "")


def _shortened(text: str) -> str:
    return text if len(text) <= _WIDEST_SETTING else f"{text[:_WIDEST_SETTING]}..."
