"""Writes what a receiver delivers to one of our HDF5 files."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

from arrayloc_hw.advice import option
from arrayloc_hw.errors import ArraylocError, InputError
from arrayloc_hw.files.native_writer import StreamWriter, refuse_existing
from arrayloc_hw.radios.health import Health
from arrayloc_hw.radios.receiver import Block, Receiver
from arrayloc_hw.radios.timeline import Timeline

# Seconds between commits. With a block in the making, a kill costs well under one second.
_COMMIT_INTERVAL = 0.2
_FULL_SCALE_16 = 32768


class Recorder:
    """Records in the caller's thread, while the receiver's own thread fills its buffer.

    The file appears with the first sample, and is valid from then on whatever ends the recording.
    Between calls of `run` or `step` the caller may `change` the receiver.

    Attributes
    ----------
    health
        Of the samples written.
    calibration
        Text to store with them; set it, or add to it, at any time.
    """

    def __init__(
        self, receiver: Receiver, path: Path, *, bits: int = 32, overwrite: bool = False
    ) -> None:
        if bits not in (16, 32):
            raise InputError(f"{option('bits')} must be 16 or 32; got {bits}")
        refuse_existing(path, overwrite=overwrite)
        self.receiver, self.path = receiver, path
        self.calibration = receiver.calibration
        # Sixteen bits stop at full scale, even where the receiver does not.
        clip_level = min(receiver.clip_level, 1.0 if bits == 16 else math.inf)
        self.health = Health(receiver.channels, receiver.sample_rate, clip_level)
        self._full_scale = _FULL_SCALE_16 if bits == 16 else None
        self._overwrite = overwrite
        self._writer: StreamWriter | None = None
        self._timeline: Timeline | None = None
        self._committed = -math.inf
        self._logged = self.calibration
        self._opened = 0.0
        self._ending: list[str] = []

    @property
    def segments(self) -> int:
        """How many unbroken runs have been written."""
        return len(self._writer.segments) if self._writer else 0

    @property
    def segment_time(self) -> datetime | None:
        """When the latest run began, as a reader of the file will reckon it."""
        start = self._timeline.header.start_time if self._timeline else None
        return start and start + timedelta(seconds=self._opened)

    @property
    def notes(self) -> list[str]:
        """All that the user should be warned of, a sentence each."""
        return [*self.receiver.header().notes, *self.health.warnings()]

    def run(
        self,
        count: int | None = None,
        *,
        watch: Callable[[Block], object] | None = None,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        """Record `count` more samples, or until the source ends or `stop` returns True.

        `watch` is given each block once it is written. It must return at once, as the ``append`` of
        a bounded deque does; then nothing that reads that deque can cost the recording a sample.
        """
        end = None if count is None else self.health.samples + count
        while self.health.samples != end and not (self.receiver.ended or stop()):
            block = self.step(None if end is None else end - self.health.samples)
            if block and watch:
                watch(block)

    def step(self, most: int | None = None) -> Block | None:
        """Write the next block, of at `most` so many samples, and return it; None if none came."""
        block = self.receiver.read(most)
        try:
            if block:
                self._write(block)
            if self._writer and time.monotonic() > self._committed + _COMMIT_INTERVAL:
                if news := self._calibration_news():
                    self._writer.log(news)
                self._writer.commit()
                self._committed, self._logged = time.monotonic(), self.calibration
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise InputError(
                f"the disk is full or cannot take more of {self.path} ({reason}); "
                f"free some space, or store less with {option('bits', 16)}"
            ) from None
        return block

    def close(self) -> None:
        """Store the health and the warnings, and finish the file."""
        if self._writer and self._timeline:
            entry: dict[str, Any] = {
                "settings": {**self.receiver.settings(), "health": self.health.summary()},
                "notes": [*self.notes, *self._ending],
            }
            self._writer.close(entry | self._calibration_news())
            self._logged = self.calibration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, ArraylocError):
            self._ending = [f"The capture ended early: {error}."]
        self.close()

    def _write(self, block: Block) -> None:
        if not (self._writer and self._timeline):
            self._timeline = Timeline(self.receiver, block)
            self._writer = StreamWriter(
                self.path,
                self._timeline.header,
                full_scale=self._full_scale,
                overwrite=self._overwrite,
            )
            block = replace(block, loss=None)
        opening, runs = self._timeline.opening(block), self._writer.segments
        if opening and runs:
            ended = self._opened + runs[-1].length / self.receiver.sample_rate
            self._opened = max(ended, opening.time or 0.0)
        self._writer.append(block.samples, opening=opening)
        self.health.count(block)

    def _calibration_news(self) -> dict[str, Any]:
        """Return what to log of the calibration: only its new end, if it has merely grown."""
        text, logged = self.calibration, self._logged
        if text == logged:
            return {}
        if text and logged and text.startswith(logged):
            return {"calibration_more": text[len(logged) :]}
        return {"calibration": text}
