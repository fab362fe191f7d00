"""References recorded within a capture, while the radio keeps the phases that they measure."""

import math
from collections.abc import Callable
from dataclasses import replace

from arrayloc.calibration.combining import combine
from arrayloc.calibration.measuring import measure, reference_length
from arrayloc.calibration.reference_band import BadReferenceError
from arrayloc.capture.radio import as_recording
from arrayloc.corrections.calibration_file import as_text, entry_text
from arrayloc.corrections.entries import SPLITTER
from arrayloc.support.errors import InputError
from arrayloc_hw.radios.receiver import Block
from arrayloc_hw.radios.recorder import Recorder
from arrayloc_hw.radios.timeline import gather


class References:
    """Runs a `Recorder` with a reference first, and another after each `every` samples.

    Each reference is stored in segments of its own, and its entry added to the file's calibration.
    If the first is refused the capture ends; if a later one is, the last good one stays in force.
    Where a switch brings the reference, one is also taken after a loss that changes the phases.

    Parameters
    ----------
    ask
        Has a person connect the reference and the antennas, where no switch does.

    Attributes
    ----------
    samples, entries
        So far: the samples of each channel that are not reference, and the good references.
    """

    def __init__(
        self, recorder: Recorder, every: int | None, ask: Callable[[str], None] | None = None
    ) -> None:
        if recorder.receiver.channels < 2:
            raise InputError("calibration compares channels; take two or more")
        self.samples = self.entries = 0
        self._recorder, self._receiver = recorder, recorder.receiver
        self._every, self._ask = every, ask
        self._blocks: list[Block] | None = None  # of the reference, while it is on
        self._due = 0.0
        self._slips = self._receiver.slips
        self._coherence, self._residual = 1.0, 0.0

    def run(
        self,
        count: int | None = None,
        *,
        watch: Callable[[Block], object] | None = None,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        """Record as `Recorder.run` does; references do not count toward `count`."""
        wanted = reference_length(self._receiver.sample_rate)
        while self.samples != count and not (self._receiver.ended or stop()):
            if self._receiver.slips > self._slips:
                self._after_slip()
            if self._blocks is None and self.samples >= self._due:
                self._switch(on=True)
            most = None if count is None else count - self.samples
            if not (block := self._recorder.step(wanted if self._blocks else most)):
                continue
            if not block.reference:
                self.samples += block.length
            elif self._blocks is not None:
                self._blocks.append(block)
                if sum(each.length for each in self._blocks) >= wanted:
                    self._conclude(self._blocks)
            if watch:
                watch(block)

    def summary(self) -> str:
        """Return a sentence on the calibrations made."""
        return (
            f"Calibrated on {self.entries} reference{'s' * (self.entries > 1)}: coherence "
            f"{self._coherence:.3f} or more, residual {self._residual:.2f}° or less."
        )

    def _after_slip(self) -> None:
        """Begin the reference afresh, before any sample with the new phases is recorded."""
        self._slips = self._receiver.slips
        if self._blocks is None and self._ask:
            return  # Nobody is there to connect it; the receiver has warned.
        self._receiver.change(reference=True)
        self._blocks = []
        self._receiver.notes.append("A new reference was taken after that loss.")

    def _switch(self, *, on: bool) -> None:
        if self._ask:
            self._ask("Connect the reference to every channel" if on else "Connect the antennas")
        # What is still unread is part of the recording, unless the cables were being changed.
        self._receiver.change(reference=on, keep_backlog=bool(self.entries) and not self._ask)
        self._blocks = [] if on else None

    def _conclude(self, blocks: list[Block]) -> None:
        recorder, receiver = self._recorder, self._receiver
        recording = as_recording(gather(receiver, blocks))
        if not self._ask:  # first, since the antennas are deaf until then
            self._switch(on=False)
        self._due = self.samples + (self._every or math.inf)
        try:
            entry = combine([measure(recording, SPLITTER)])
        except BadReferenceError as error:
            if not self.entries:
                raise
            receiver.notes.append(
                f"The reference after {self.samples / receiver.sample_rate:.1f} s was refused, so "
                f"the one before stays in force: {error}."
            )
            return
        entry = replace(entry, conditions=replace(entry.conditions, time=recorder.segment_time))
        recorder.calibration = (recorder.calibration or as_text([])) + entry_text(entry)
        receiver.notes += entry.warnings
        self.entries += 1
        self._coherence = min(self._coherence, entry.quality.coherence.min())
        self._residual = max(self._residual, entry.quality.residual_phase.max())
        if self._ask:
            self._switch(on=False)
