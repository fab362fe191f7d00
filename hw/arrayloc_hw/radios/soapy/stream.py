"""One SoapySDR stream, read into unbroken pieces whose place in time is known."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from ctypes import c_int, c_longlong, c_size_t, c_void_p
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.alignment import Loss, Piece
from arrayloc_hw.radios.pump import Pump
from arrayloc_hw.radios.receiver import POLL
from arrayloc_hw.radios.soapy import library as soapy
from arrayloc_hw.radios.soapy.clocks import times_ahead
from arrayloc_hw.radios.soapy.counter import SampleCounter
from arrayloc_hw.radios.soapy.device import Device

# Seconds dropped after a start, while the receiver's filters fill.
START_SETTLING = 0.005
# Samples in a piece: enough that Python's share of the work is small. Slow streams use fewer.
_LONGEST_PIECE = 2**16
_PIECES_A_SECOND = 16
# A few errors are a damaged packet; this many with no sample between them are a lost device.
_MOST_ERRORS = 10
# Samples by which a gap may differ from a whole number through a slightly wrong rate alone.
_OFF_GRID = 0.05
# Seconds within which a stopped stream must run dry.
_DRAIN_WAIT = 2.0

_CAUSES = {soapy.OVERFLOW: "an overflow", soapy.CORRUPTION: "a damaged packet"}


class Stream:
    """Some channels of one device. Once started, a thread reads them into `pump`.

    Attributes
    ----------
    pump, counter
        Both are new at each start.
    """

    def __init__(
        self, device: Device, channels: Sequence[int], arguments: Mapping[str, str], capacity: int
    ) -> None:
        self.device, self.channels, self._capacity = device, channels, capacity
        numbers = (c_size_t * len(channels))(*channels)
        self._handle = device.call(
            "setupStream", soapy.RX, "CF32", numbers, len(numbers), arguments
        )
        self.pump: Pump[Piece] = Pump(lambda piece: piece.footprint)

    def activate(self, when: int | None) -> None:
        """Have the device stream from `when` nanoseconds on its clock, or at once if that is None.

        A driver that refuses the one way is asked the other, unless it is known to need a time.
        """
        try:
            self._activate(when)
        except DeviceError:
            if not self.device.has_clock or (
                when is not None and self.device.quirks.timed_commands
            ):
                raise
            self._activate(self._soon() if when is None else None)

    def read(self, rate: float) -> None:
        """Begin to read the activated stream, whose rate is `rate` hertz."""
        self.pump = Pump(lambda piece: piece.footprint, self._capacity)
        self.counter = SampleCounter(rate)
        self._length = min(_LONGEST_PIECE, 2 ** max(int(math.log2(rate / _PIECES_A_SECOND)), 0))
        self._settling = max(round(START_SETTLING * rate), 2)
        self._loss: Loss | None = None
        self._errors = 0
        self._may_restart = True
        self.pump.start(self._pieces())

    def deactivate(self) -> bool:
        """Stop, and return True; or False if the driver hangs, and must not be touched again."""
        if not self.pump.stop():
            return False
        self.device.ask("deactivateStream", self._handle, 0, 0)
        return True

    def drain(self) -> None:
        """Drop what a deactivated stream still holds, which would otherwise follow a new start."""
        buffer, deadline = self._new_buffer(), time.monotonic() + _DRAIN_WAIT
        while time.monotonic() < deadline:
            if self._receive(buffer, 0, self._length)[0] == soapy.TIMEOUT:
                return

    def close(self) -> bool:
        """Release it, and return True; or False as `deactivate` does."""
        if stopped := self.deactivate():
            self.device.ask("closeStream", self._handle)
        return stopped

    def _soon(self) -> int:
        return times_ahead([self.device])[self.device]

    def _activate(self, when: int | None) -> None:
        flags = 0 if when is None else soapy.HAS_TIME
        if code := self.device.call("activateStream", self._handle, flags, when or 0, 0):
            raise DeviceError(f"{self.device.name} refused to start: {_error_name(code)}")

    def _pieces(self) -> Iterator[Piece | None]:
        """Gather reads, which may be short, until a piece is full, is old, or meets a break."""
        yield from self._settle()
        counter, buffer, filled, waits = self.counter, self._new_buffer(), 0, 0
        loss = None
        while True:
            deadline = time.monotonic() + POLL
            start, fraction, count, failure = counter.position - filled, counter.fraction, 0, None
            try:
                while filled < self._length and time.monotonic() < deadline:
                    if not counter.timed and self.pump.waits > waits:
                        waits = self.pump.waits
                        self._lose("a full buffer")
                    count = self._read(buffer, filled, self._length - filled)
                    if count and self._loss:
                        break
                    filled, count = filled + count, 0
            except DeviceError as error:
                failure = error
            yield self._piece(buffer, filled, start, fraction, loss) if filled else None
            if failure:
                raise failure
            if filled or count:
                # What was read beyond a break begins the next piece.
                last, buffer = buffer, self._new_buffer()
                buffer[:, :count] = last[:, filled : filled + count]
                filled, loss = count, None
                if count:
                    loss, self._loss = self._loss, None

    def _settle(self) -> Iterator[None]:
        """Drop the first samples, in at least two reads, which show whether time advances."""
        left, buffer = self._settling, self._new_buffer()
        half = min(left // 2, self._length)
        while left:
            left -= self._read(buffer, 0, min(left, half))
            yield None
        # Nothing is missing yet, but a radio that began again is out of step with any others.
        restarted = self._loss is not None and self._loss.restarted
        self._loss = Loss("a late start", restarted=True) if restarted else None

    def _new_buffer(self) -> NDArray[np.complex64]:
        return np.empty((len(self.channels), self._length), np.complex64)

    def _piece(
        self,
        buffer: NDArray[np.complex64],
        length: int,
        start: int,
        fraction: float,
        loss: Loss | None,
    ) -> Piece:
        taken, arrived = self.counter.taken(start), time.monotonic()
        parts = buffer.view(np.float32)[:, : 2 * length]
        peak = float(max(parts.max(), -parts.min()))
        return Piece(buffer[:, :length], start, fraction, taken, arrived, peak, buffer.nbytes, loss)

    def _receive(
        self, buffer: NDArray[np.complex64], offset: int, most: int
    ) -> tuple[int, int | None]:
        """Call the driver once. Return its count or error code, and any true timestamp."""
        first = buffer.ctypes.data + offset * buffer.itemsize
        rows = (c_void_p * len(buffer))(*range(first, first + buffer.nbytes, buffer.strides[0]))
        flags, stamp = c_int(), c_longlong()
        count = soapy.library().SoapySDRDevice_readStream(
            self.device.handle, self._handle, rows, most, flags, stamp, int(POLL * 1e6)
        )
        stamped = flags.value & soapy.HAS_TIME and not self.device.quirks.false_timestamps
        return count, stamp.value if stamped else None

    def _read(self, buffer: NDArray[np.complex64], offset: int, most: int) -> int:
        """Read once, note any loss before these samples, and return their count."""
        count, stamp = self._receive(buffer, offset, most)
        if soapy.missed_datagrams():
            self._lose("dropped network packets")
        if count <= 0:
            self._note_error(count)
            return 0
        self._errors, self._may_restart = 0, False
        gap = None if stamp is None else self.counter.place(stamp, after_loss=bool(self._loss))
        if gap:
            self._lose("a timestamp jump", restarted=abs(gap - round(gap)) > _OFF_GRID)
        unknown = gap is None or gap < 0
        if self._loss and unknown:
            self._loss = replace(self._loss, exact=False)
        self.counter.advance(count, after_unknown_loss=bool(self._loss) and unknown)
        return count

    def _lose(self, cause: str, *, restarted: bool = False) -> None:
        self._loss = Loss(cause, restarted=restarted).after(self._loss)

    def _note_error(self, code: int) -> None:
        if code in (0, soapy.TIMEOUT):
            return
        said = soapy.decoded(soapy.library().SoapySDRDevice_lastError()) or _error_name(code)
        cause = _CAUSES.get(code, "a stream error")
        if code == soapy.OVERFLOW:
            self._lose(cause, restarted=self.device.quirks.restarts_after_overflow)
            return
        # A start that was late, or needed a time, shows only here.
        restart, self._may_restart = self._may_restart and self.device.has_clock, False
        self._lose(cause, restarted=restart)
        if restart:
            self.device.ask("deactivateStream", self._handle, 0, 0)
            self._activate(self._soon())
        self._errors += 1
        if self._errors >= _MOST_ERRORS:
            raise DeviceError(
                f"{self.device.name} failed or was unplugged ({said}); check its cable and power"
            )


def _error_name(code: int) -> str:
    return soapy.decoded(soapy.library().SoapySDR_errToStr(code))
