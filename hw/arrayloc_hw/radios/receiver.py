"""The one interface of everything that delivers samples as they come."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios.setup import GainSetting
from arrayloc_hw.stored import Stored

# Seconds. No read waits longer, so that whoever reads can notice a request to stop.
POLL = 0.1
# Twelve-bit converters whose samples are widened to 16 bits stop at 0.9995 of full scale.
CLIP_LEVEL = 0.999


@dataclass(frozen=True)
class Block:
    """An unbroken stretch of samples. The receiver never writes to it again.

    Attributes
    ----------
    samples
        (channels, time), with full scale 1.
    time
        Seconds from the receiver's `start_time` to the first sample, where known.
    center_frequency
        Hertz.
    continuous
        Whether it follows the last block directly, with nothing changed.
    loss
        Why samples are, or may be, missing before it. None also after a deliberate break.
    reference
        Whether the calibration reference was on.
    overdriven
        The channels that the device itself says it clipped.
    peak
        No I or Q is larger. Found in the device's thread, it spares the writer's a search.
    start
        The samples delivered before it, by which a reader that skips blocks can tell.
    """

    samples: NDArray[Any]
    time: float | None
    center_frequency: float
    continuous: bool = True
    loss: str | None = None
    reference: bool = False
    overdriven: tuple[int, ...] = ()
    peak: float = math.inf
    start: int = 0

    @property
    def length(self) -> int:
        """Samples in each channel."""
        return int(self.samples.shape[1])


class Receiver(ABC):
    """An open source of samples, which is set up and runs until it is closed.

    Attributes
    ----------
    channels
        How many.
    sample_rate, center_frequency
        Hertz, as read back from the device.
    start_time
        What the blocks' times count from. It is known once the first has been read.
    positions, speed, calibration
        As in `Stored`, where the source knows them.
    clip_level
        An I or Q of this size counts as clipped.
    notes
        Warnings, a sentence each. The list grows.
    slips
        How many losses may have changed the delays or phases between the channels. Each is counted
        before the samples that follow it can be read.
    ended
        Whether a finite source has delivered everything.
    """

    channels: int
    sample_rate: float
    center_frequency: float
    dtype: np.dtype[Any] = np.dtype(np.complex64)
    start_time: datetime | None = None
    positions: NDArray[np.float64] | None = None
    speed: float | None = None
    calibration: str | None = None
    clip_level = CLIP_LEVEL
    slips = 0
    ended = False

    def __init__(self, patience: float) -> None:
        self.notes: list[str] = []
        self._patience = patience
        self._waited = 0.0
        self._delivered = 0
        self._rest: Block | None = None

    def read(self, most: int | None = None) -> Block | None:
        """Return the next block, cut to `most` samples; or None if none came within `POLL`.

        A device that has failed or stalled raises DeviceError, once all that it sent is read.
        """
        began = time.monotonic()
        block, self._rest = self._rest or self._next(), None
        if block is None:
            # Capped, so that the time for which this process was suspended does not count.
            self._waited += min(time.monotonic() - began, 2 * POLL)
            if self._waited > self._patience:
                raise DeviceError(self._silence())
            return None
        if most is not None and block.length > most:
            later = None if block.time is None else block.time + most / self.sample_rate
            self._rest = replace(
                block, samples=block.samples[:, most:], time=later, continuous=True, loss=None
            )
            block = replace(block, samples=block.samples[:, :most])
        block = replace(block, start=self._delivered)
        self._waited = 0.0
        self._delivered += block.length
        return block

    def take(self, count: int) -> Iterator[Block]:
        """Yield the next `count` samples, or as many as a finite source has left."""
        while count > 0 and not self.ended:
            if block := self.read(count):
                count -= block.length
                yield block

    def change(
        self,
        *,
        center_frequency: float | None = None,
        gain: GainSetting | None = None,
        settings: Mapping[str, str] | None = None,
        reference: bool | None = None,
        keep_backlog: bool = False,
    ) -> None:
        """Retune, set gains or device settings, or switch the reference, without closing.

        Samples taken while the change settles are dropped. So are earlier ones that are still
        unread, unless `keep_backlog`: then they come first, labelled as they were taken.
        `reference` labels the later blocks, and works the setup's `reference_switch` if any.
        """
        if isinstance(gain, Mapping):
            self._set_stages(gain)
            gain = None
        self._change(center_frequency, gain, settings, reference, keep_backlog)
        if not keep_backlog:
            self._rest = None

    def header(self) -> Stored:
        """Return all that a recording should say of this receiver, with no samples."""
        return Stored(
            np.empty((self.channels, 0), self.dtype),
            self.sample_rate,
            self.center_frequency,
            self.positions,
            self.speed,
            start_time=self.start_time,
            settings=self.settings(),
            calibration=self.calibration,
            notes=tuple(dict.fromkeys(self.notes)),
        )

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return the settings as last read back, as JSON values."""

    @abstractmethod
    def close(self) -> None:
        """Stop, and release the device. Closing again does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _next(self) -> Block | None:
        """Wait up to about `POLL` for a block."""

    @abstractmethod
    def _change(
        self,
        center_frequency: float | None,
        gain: Sequence[float] | None,
        settings: Mapping[str, str] | None,
        reference: bool | None,
        keep_backlog: bool,
    ) -> None: ...

    def _set_stages(self, stages: Mapping[str, float]) -> None:
        """Set gain stages by name. `_change` follows."""
        raise InputError(f"this device has no named gain stages; give {option('gain')} a number")

    def _silence(self) -> str:
        """Return the message for a source that has sent nothing for too long."""
        return (
            f"the radio stalled: no samples came for {self._patience:g} s; "
            "check its cable and its power"
        )
