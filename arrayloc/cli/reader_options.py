"""The flags that say how to read a recording, declared once for every command that reads one.

A command gains them all like this::

    @with_reader_options
    def localize(files: Files, reader: ReaderOptions, ...) -> None:
        recording = reader.read(files)
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayloc.cli.option_groups import flag_group, option
from arrayloc.cli.quantities import Channels, Range, channel_list, hertz, seconds, speed_or_range
from arrayloc.support.errors import InputError

if TYPE_CHECKING:
    from arrayloc.recordings.recording import Recording

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE", help="The recording, or one file for each of its channels."),
]

_flag = partial(option, panel="Reading the recording", show_default=False)


@dataclass(frozen=True)
class ReaderOptions:
    """The flags as given. Each is the keyword of `arrayloc.read` with the same name."""

    array: Annotated[
        str | None,
        _flag(
            "SPEC", "Sensor positions: a file, or a preset such as `uca:5:0.26` or `ula:8:0.04`."
        ),
    ] = None
    channels: Annotated[
        Channels | None,
        _flag("LIST", "Channels to use, from 0: `0-3` or `0,2,5`.", parser=channel_list),
    ] = None
    start: Annotated[float | None, _flag("S", "Seconds to skip.", parser=seconds)] = None
    duration: Annotated[float | None, _flag("S", "Seconds to take.", parser=seconds)] = None
    sample_rate: Annotated[
        float | None, _flag("HZ", "Sample rate, such as `2.4M`.", parser=hertz)
    ] = None
    center_frequency: Annotated[
        float | None, _flag("HZ", "Carrier, such as `433.92M`.", parser=hertz)
    ] = None
    speed: Annotated[
        float | None,
        _flag(
            "M_PER_S|LO:HI",
            "Speed of the waves, or a range to search. By default light's for IQ, and 343 for "
            "real samples.",
            parser=speed_or_range,
        ),
    ] = None
    unobserved: Annotated[
        str | None, _flag("KINDS", "Treat `nan`, `clipped` or `nan,clipped` samples as missing.")
    ] = None
    format: Annotated[
        str | None, _flag("TYPE", "Sample type of a raw file: `cf32`, `cs16`, `cs8`, `cu8`, ...")
    ] = None
    interleaved: Annotated[int | None, _flag("N", "Number of channels in a raw file.")] = None
    dataset: Annotated[
        str | None,
        _flag(
            "NAME", "Which array holds the samples, or which seismic channels; `ch*` for several."
        ),
    ] = None
    time_axis: Annotated[int | None, _flag("N", "Which axis of that array is time.")] = None
    iq: Annotated[
        bool | None, _flag(None, "Whether pairs of channels are I and Q.", "--iq/--no-iq")
    ] = None
    salvage: Annotated[bool, _flag(None, "Read what is left of a truncated file.", "--salvage")] = (
        False
    )

    def __post_init__(self) -> None:
        if isinstance(self.speed, Range):  # a command that searches has taken it by now
            raise InputError("this command does not search speeds; give --speed one value")

    def given(self) -> dict[str, Any]:
        """Return the flags that were given, as JSON values and keywords for `arrayloc.read`."""
        values = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if getattr(self, field.name) is not field.default
        }
        if self.channels is not None:
            values["channels"] = list(self.channels)
        if self.unobserved is not None:
            values["unobserved"] = [kind.strip().lower() for kind in self.unobserved.split(",")]
        return values

    def read(self, files: Path | Sequence[Path]) -> "Recording":
        """Open the recording as the flags say. The command should show its `notes`."""
        from arrayloc.recordings.reading import read

        return read(files, **self.given())


with_reader_options = flag_group("reader", ReaderOptions)


def compass_heading(recording: "Recording", given: float | None) -> float | None:
    """Return the `--heading` given, or else the one that came with the recording's geometry.

    That is 90 for latitudes and longitudes, where +x points east, or what a SigMF file states.
    """
    from arrayloc_hw.stored import HEADING

    stated = None if recording.array is None else recording.settings.get(HEADING)
    return float(stated) if given is None and isinstance(stated, int | float) else given
