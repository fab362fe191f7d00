"""One sound input as a receiver of real samples."""

import atexit
import math
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios.pump import Pump
from arrayloc_hw.radios.receiver import POLL, Block, Receiver
from arrayloc_hw.radios.setup import Setup
from arrayloc_hw.radios.sound.portaudio import only_input, portaudio

# Seconds without a sample after which an input has stalled.
_PATIENCE = 3.0
# Seconds for the system to buffer, which must outlast the pauses of a Python thread.
_LATENCY = 0.25


@dataclass(frozen=True)
class _Buffer:
    """(channels, time) samples, when they `arrived`, and whether some are missing before them."""

    samples: NDArray[np.float32]
    arrived: float
    overflowed: bool


class SoundReceiver(Receiver):
    """Opens the input ``[NAME][,channels=N]``.

    Parameters
    ----------
    board_channels
        How many channels the array's board sends, if that is known.
    """

    dtype = np.dtype(np.float32)
    center_frequency = 0.0

    def __init__(self, address: str, setup: Setup, board_channels: int | None = None) -> None:
        setup.refuse_all_but(("channels", "sample_rate", "timeout"), "a sound input")
        super().__init__(setup.timeout or _PATIENCE)
        name, stated = _parse_address(address)
        self._input = only_input(name)
        count = self._count_channels(stated, board_channels, setup.channels)
        self._chosen = setup.chosen_channels(count)
        self.channels = len(self._chosen)
        self._pump: Pump[_Buffer] = Pump(lambda buffer: buffer.samples.nbytes)
        self._position: int | None = 0  # Samples since `start_time`, until some are lost.
        self._since = -math.inf
        self._reference = self._broken = False
        self._loss: str | None = None
        self._open(count, setup.sample_rate or self._input.sample_rate)

    def settings(self) -> dict[str, Any]:
        """Return which input it is, and which of its channels."""
        return {
            "device": f"sound:{self._input.name}",
            "channels": [{"channel": channel} for channel in self._chosen],
            "alignment": "one stream",
            "continuity": "overflow flags",
        }

    def close(self) -> None:
        """Stop, and release the input."""
        atexit.unregister(self.close)
        self._pump.stop()
        # Closing alone would abort, which may cancel PortAudio's thread in the midst of Python.
        self._stream.stop()
        self._stream.close()

    def _count_channels(
        self, stated: int | None, board: int | None, chosen: Sequence[int] | None
    ) -> int:
        """Return how many to open: all that there are, since a system may mix them into fewer."""
        name, actual = self._input.name, self._input.channels
        if actual and board and actual < board:
            raise DeviceError(
                f"this array sends {board} channels, but {name} has {actual}; choose the array's "
                f"own {option('device')}, and load the firmware that sends its raw microphones"
            )
        if count := stated or actual or board:
            return count
        remedy = f"add ,channels=N to the {option('device')}"
        if not chosen:
            raise InputError(f"{name} does not say how many channels it has; {remedy}")
        count = max(*chosen, 0) + 1
        self.notes.append(
            f"{name} does not say how many channels it has, so {count} were opened. If it has "
            f"more, they may be mixed up; {remedy}."
        )
        return count

    def _open(self, count: int, rate: float) -> None:
        audio = portaudio()
        try:
            # With no block size of ours, an overflow's flag comes with the first sample after it.
            self._stream = audio.InputStream(
                device=self._input.index,
                channels=count,
                samplerate=rate,
                dtype="float32",
                latency=_LATENCY,
                callback=self._take,
            )
            atexit.register(self.close)  # PortAudio's own exit would wait for a full buffer.
            try:
                self._stream.start()
            except BaseException:
                self.close()
                raise
        except (audio.PortAudioError, OverflowError) as error:
            raise DeviceError(
                f"cannot open {self._input.name} with {count} channels at {rate:g} Hz "
                f"({error.args[0]}); check that no other program is using it, and give a "
                f"{option('sample_rate')} that it has"
            ) from None
        self.sample_rate = float(self._stream.samplerate)
        if not math.isclose(self.sample_rate, rate):
            self.notes.append(
                f"The sample rate is {self.sample_rate:.12g} Hz, not the {rate:.12g} asked for."
            )

    def _take(self, frames: NDArray[np.float32], _count: int, _times: Any, status: Any) -> None:
        """Keep a buffer, in PortAudio's thread. While ours is full this waits, and it overflows."""
        # After an underflow PortAudio makes up samples, which are no more use than lost ones.
        damaged = status.input_overflow or status.input_underflow
        samples = frames.T[self._chosen, : 0 if status.input_underflow else None]
        if not self._pump.put(_Buffer(np.ascontiguousarray(samples), time.monotonic(), damaged)):
            raise portaudio().CallbackStop

    def _next(self) -> Block | None:
        return self._pump.first(self._block, POLL)

    def _block(self, buffer: _Buffer) -> Block | None:
        length = buffer.samples.shape[1]
        taken = buffer.arrived - length / self.sample_rate
        if self.start_time is None:
            self.start_time = datetime.now(UTC) - timedelta(seconds=time.monotonic() - taken)
        if buffer.overflowed:
            self._position, self._loss, self._broken = None, "an overflow", True
        position = self._position
        self._position = None if position is None else position + length
        if taken < self._since or not length:
            return None
        block = Block(
            buffer.samples,
            None if position is None else position / self.sample_rate,
            self.center_frequency,
            continuous=not self._broken,
            loss=self._loss,
            reference=self._reference,
        )
        self._loss, self._broken = None, False
        return block

    def _change(
        self,
        center_frequency: float | None,
        gain: Sequence[float] | None,
        settings: Mapping[str, str] | None,
        reference: bool | None,
        keep_backlog: bool,
    ) -> None:
        if center_frequency is not None or gain is not None or settings or keep_backlog:
            raise InputError(
                "a sound input has no carrier, gain or settings; use the system's mixer"
            )
        self._since, self._broken = time.monotonic() + _LATENCY, True
        self._reference = self._reference if reference is None else reference

    def _silence(self) -> str:
        return (
            f"{self._input.name} stalled: no samples came for {self._patience:g} s; check its cable"
        )


def _parse_address(address: str) -> tuple[str, int | None]:
    """Return the name, which may itself hold commas, and any count of channels."""
    name, *rest = re.split(r"(?:^|,)\s*channels=", address, maxsplit=1)
    if rest and not re.fullmatch(r"[1-9]\d{0,3}", rest[0]):
        raise InputError(f"sound:{address} must be written sound:NAME,channels=COUNT")
    return name, int(rest[0]) if rest else None
