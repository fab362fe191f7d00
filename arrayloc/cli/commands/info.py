"""``arrayloc info``: describe a recording, or an array."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arrayloc.cli.outputs import Json, Overwrite, check_outputs
from arrayloc.cli.reader_options import ReaderOptions, with_reader_options
from arrayloc.cli.terminal import show, warn
from arrayloc.support.errors import InputError

if TYPE_CHECKING:
    from arrayloc.arrays.array import Array
    from arrayloc.support.types import Interval
    from arrayloc.views.recording_summary import Summary

_ARRAY_FLAGS = {"array", "speed", "center_frequency"}


@with_reader_options
def info(
    reader: ReaderOptions,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="The recording; none to describe --array alone."),
    ] = None,
    json: Json = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the array and its beam: .png, .pdf or .svg."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Describe a recording: its channels, rate, carrier, gaps and array, and what was inferred."""
    from arrayloc.views.recording_summary import describe_summary
    from arrayloc.views.records import to_json

    check_outputs(plot, overwrite=overwrite, inputs=[*(files or []), reader.array])
    summary, array, band = _of_recording(files, reader) if files else _of_array(reader)
    if plot is not None:
        from arrayloc.views.array_plot import array_figure
        from arrayloc.views.figures import save_figure

        if array is None:
            raise InputError("--plot draws the array, and the recording has none; give --array")
        title = files[0].name if files else Path(reader.array or "").name
        save_figure(array_figure(array, band, title=title), plot)
    if json:
        show(to_json(summary, indent=2))
    else:
        show(describe_summary(summary))
        for warning in summary["warnings"]:
            warn(warning)


def _of_recording(
    files: list[Path], reader: ReaderOptions
) -> "tuple[Summary, Array | None, Interval | None]":
    from arrayloc.recordings.reading import MissingSampleRateError, format_name
    from arrayloc.views.recording_summary import recording_summary

    try:
        recording, timed = reader.read(files), True
    except MissingSampleRateError:
        if reader.start is not None or reader.duration is not None:
            raise
        # All else can still be told; the stand-in rate is never shown.
        recording, timed = replace(reader, sample_rate=1.0).read(files), False
    carrier, half = recording.center_frequency, recording.sample_rate / 2 if timed else 0.0
    low = max(carrier - half, 0.0) if recording.samples.dtype.kind == "c" else carrier
    band = (low, carrier + half) if carrier + half else None
    return recording_summary(recording, format_name(files), timed=timed), recording.array, band


def _of_array(reader: ReaderOptions) -> "tuple[Summary, Array, Interval | None]":
    from arrayloc.arrays.array import SPEED_OF_LIGHT, Array
    from arrayloc.arrays.geometry_file import load_geometry
    from arrayloc.views.recording_summary import array_summary

    if reader.array is None:
        raise InputError("name a recording, or give --array to describe an array alone")
    if unused := sorted(reader.given().keys() - _ARRAY_FLAGS):
        raise InputError(f"--{unused[0].replace('_', '-')} needs a recording; name one")
    geometry, carrier = load_geometry(reader.array), reader.center_frequency
    speed = geometry.speed if reader.speed is None else reader.speed
    notes = [
        *geometry.notes,
        *["Assumed the speed of light; --speed sets another."] * (speed is None),
    ]
    array = Array(geometry.positions, SPEED_OF_LIGHT if speed is None else speed)
    return array_summary(array, notes, carrier), array, (carrier, carrier) if carrier else None
