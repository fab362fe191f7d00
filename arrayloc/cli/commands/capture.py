"""``arrayloc capture``: record a radio or microphones."""

import math
import shutil
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arrayloc.cli.interrupts import caught_signals
from arrayloc.cli.outputs import Overwrite, check_outputs
from arrayloc.cli.prompts import ask
from arrayloc.cli.quantities import seconds
from arrayloc.cli.radio_options import RadioOptions, with_radio_options
from arrayloc.cli.terminal import printable, tell, warn
from arrayloc.support.units import format_hertz, format_seconds

if TYPE_CHECKING:
    from arrayloc.calibration.capturing import References
    from arrayloc_hw.radios.recorder import Recorder

# Seconds between progress lines: one rewritten on a terminal, and fewer added to a log.
_TERMINAL_INTERVAL, _LOG_INTERVAL = 0.2, 5.0
_ALIGNMENTS = {
    "time": ", aligned by hardware time",
    "correlation": ", aligned by correlation",
    "heimdall": ", aligned by Heimdall",
    "none": ", not aligned",
}


@with_radio_options
def capture(
    radio: RadioOptions,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The HDF5 file to write.")
    ],
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="S", parser=seconds, help="Seconds to store; by default until Ctrl-C."
        ),
    ] = None,
    bits: Annotated[
        int, typer.Option(metavar="16|32", help="Store samples as 16-bit integers or as floats.")
    ] = 32,
    calibrate: Annotated[
        bool,
        typer.Option(
            "--calibrate",
            help="First record a common reference, and store its calibration. "
            "Without `--reference-switch` you are asked to connect it.",
        ),
    ] = False,
    calibrate_every: Annotated[
        float | None,
        typer.Option(metavar="S", parser=seconds, help="Also calibrate after each S seconds."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Record synchronized channels from a radio or microphones, noting every loss."""
    from arrayloc.capture.radio import sample_count
    from arrayloc_hw.radios.recorder import Recorder

    check_outputs(output, overwrite=overwrite, inputs=radio.inputs())
    radio.check_recording(output, calibrate_every=calibrate_every)
    with radio.open() as receiver, caught_signals() as signals:
        count = None if duration is None else sample_count(duration, receiver)
        recorder = Recorder(receiver, output, bits=bits, overwrite=overwrite)
        references = None
        if calibrate or calibrate_every is not None:
            from arrayloc.calibration.capturing import References

            every = None if calibrate_every is None else sample_count(calibrate_every, receiver)
            references = References(recorder, every, None if radio.reference_switch else ask)
        progress = _Progress(recorder, references, duration, bits)
        run = (references or recorder).run
        try:
            with recorder:
                run(count, watch=lambda _: progress.show(), stop=lambda: bool(signals))
        finally:
            progress.finish()
    if signals:
        tell(f"Stopped by {signals[0].name}.")
        if count is not None or not recorder.segments:
            raise typer.Exit(128 + signals[0])
    elif count is not None and progress.samples < count:
        warn("The recording ended before the duration asked for.")


class _Progress:
    """Says what is being recorded, how it goes, and what came of it."""

    def __init__(
        self,
        recorder: "Recorder",
        references: "References | None",
        duration: float | None,
        bits: int,
    ) -> None:
        self._recorder, self._references, self._duration = recorder, references, duration
        self._terminal = sys.stderr.isatty()
        self._shown = time.monotonic()
        receiver = recorder.receiver
        rate = format_hertz(receiver.sample_rate).replace("Hz", "S/s")
        settings, carrier = receiver.settings(), receiver.center_frequency
        source = f" from {settings['device']}" if "device" in settings else ""
        if carrier:
            source = f", tuned to {format_hertz(carrier)}"
        tell(
            f"Recording {receiver.channels} channel{'s' * (receiver.channels > 1)} at {rate}"
            f"{source}{_ALIGNMENTS.get(str(settings.get('alignment')), '')}. Ctrl-C stops."
        )
        self._told = recorder.notes
        for note in self._told:
            warn(note)
        room = shutil.disk_usage(recorder.path.parent).free
        sample_bytes = bits / 8 * (2 if receiver.dtype.kind == "c" else 1)
        room_seconds = room / (receiver.channels * receiver.sample_rate * sample_bytes)
        if room_seconds < (duration or -math.inf):
            warn(f"The disk has room for only {format_seconds(room_seconds)}.")

    @property
    def samples(self) -> int:
        """Those stored that count toward the duration."""
        return self._references.samples if self._references else self._recorder.health.samples

    def show(self) -> None:
        interval = _TERMINAL_INTERVAL if self._terminal else _LOG_INTERVAL
        if time.monotonic() < self._shown + interval:
            return
        self._shown = time.monotonic()
        total = f"/{self._duration:g}" if self._duration else ""
        line = f"{self._seconds():.1f}{total} s  {self._health()}"
        if self._terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{line[:width]:{width}}", end="", file=sys.stderr, flush=True)
        else:
            tell(line)

    def finish(self) -> None:
        recorder = self._recorder
        if self._terminal:
            print("\r".ljust(shutil.get_terminal_size().columns), end="\r", file=sys.stderr)
        for note in recorder.notes:
            if note not in self._told:
                warn(note)
        if runs := recorder.segments:
            print(
                f"Wrote {printable(str(recorder.path))}: {format_seconds(self._seconds())} in "
                f"{runs} segment{'s' * (runs > 1)}\n{self._health()}"
            )
            if self._references and self._references.entries:
                print(self._references.summary())
        else:
            tell("Nothing was recorded.")

    def _seconds(self) -> float:
        return self.samples / self._recorder.receiver.sample_rate

    def _health(self) -> str:
        health = self._recorder.health
        levels = " ".join(f"{level:z.0f}" for level in health.level_db)
        return f"drops {health.losses.total()}  clipped {health.clipped.sum()}  level {levels} dBFS"
