"""One SoapySDR stream, read into unbroken pieces whose place in time is known."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from ctypes import c_int, c_longlong, c_size_t, c_void_p
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.alignment import Piece
from arrayloc_hw.radios.pump import Pump
from arrayloc_hw.radios.receiver import POLL
from arrayloc_hw.radios.soapy import library as soapy
from arrayloc_hw.radios.soapy.clocks import LEAD_NS
from arrayloc_hw.radios.soapy.device import Device

# Seconds dropped after a start, while the receiver's filters fill.
START_SETTLING = 0.005
# Samples in a piece: enough that Python's share of the work is small. Slow streams use fewer.
_LONGEST_PIECE = 2**16
_PIECES_A_SECOND = 16
# A few errors are a damaged packet; this many with no sample between them are a lost device.
_MOST_ERRORS = 10
# The fraction by which a radio's clock may run slow against the host's.
_DRIFT = 2e-4

_LOSSES = {soapy.OVERFLOW: "an overflow", soapy.CORRUPTION: "a damaged packet"}


class Stream:
    """Some channels of one device. Once started, a thread reads them into `pump`.

    Attributes
    ----------
    timed
        Whether it has shown timestamps that advance.
    shortfall
        Seconds by which its samples fall short of the host's clock.
    """

    def __init__(
        self,
        device: Device,
        channels: Sequence[int],
        arguments: Mapping[str, str],
        rate: float,
        capacity: int,
    ) -> None:
        self.device, self.channels, self._rate = device, channels, rate
        self.pump: Pump[Piece] = Pump(lambda piece: piece.footprint, capacity)
        self.timed = False
        self.shortfall = 0.0
        numbers = (c_size_t * len(channels))(*channels)
        self._handle = device.call(
            "setupStream", soapy.RX, "CF32", numbers, len(numbers), arguments
        )
        self._length = min(_LONGEST_PIECE, 2 ** max(int(math.log2(rate / _PIECES_A_SECOND)), 0))
        self._position = 0
        self._anchor: tuple[int, int] | None = None  # The last timestamp, and its position.
        self._origin = math.inf  # The host's clock at position 0, and when that was estimated.
        self._estimated = 0.0
        self._loss: str | None = None
        self._errors = 0
        self._may_restart = True

    def start(self, *, timed: bool) -> None:
        """Start at once or, if `timed` or the driver refuses that, a little ahead on its clock."""
        try:
            self._activate(timed=timed)
        except DeviceError:
            if timed or not self.device.has_clock:
                raise
            self._activate(timed=True)
        self.pump.start(self._pieces())

    def close(self) -> bool:
        """Stop, and return True; or False if the driver hangs, and must not be touched again."""
        if not self.pump.stop():
            return False
        self.device.ask("deactivateStream", self._handle, 0, 0)
        self.device.ask("closeStream", self._handle)
        return True

    def _activate(self, *, timed: bool) -> None:
        when = self.device.call("getHardwareTime", "") + LEAD_NS if timed else 0
        if code := self.device.call(
            "activateStream", self._handle, soapy.HAS_TIME * timed, when, 0
        ):
            raise DeviceError(f"{self.device.name} refused to start: {_error_name(code)}")

    def _pieces(self) -> Iterator[Piece | None]:
        """Gather reads, which may be short, until a piece is full, is old, or meets a break."""
        yield from self._settle()
        buffer, filled, waits = self._new_buffer(), 0, 0
        loss, exact = None, True
        while True:
            deadline = time.monotonic() + POLL
            start, count, failure = self._position - filled, 0, None
            try:
                while filled < self._length and time.monotonic() < deadline:
                    if not self.timed and self.pump.waits > waits:
                        waits, self._loss = self.pump.waits, "a full buffer"
                    count, known = self._read(buffer, filled, self._length - filled)
                    if count and self._loss:
                        break
                    filled, count = filled + count, 0
            except DeviceError as error:
                failure = error
            yield self._piece(buffer, filled, start, loss, exact) if filled else None
            if failure:
                raise failure
            if filled or count:
                # What was read beyond a break begins the next piece.
                last, buffer = buffer, self._new_buffer()
                buffer[:, :count] = last[:, filled : filled + count]
                filled, loss, exact = count, None, True
                if count:
                    loss, exact, self._loss = self._loss, known, None

    def _settle(self) -> Iterator[None]:
        """Drop the first samples, in at least two reads, which show whether time advances."""
        left = max(round(START_SETTLING * self._rate), 2)
        half = min(left // 2, self._length)
        buffer = self._new_buffer()
        while left:
            left -= self._read(buffer, 0, min(left, half))[0]
            yield None
        self._loss = None

    def _new_buffer(self) -> NDArray[np.complex64]:
        return np.empty((len(self.channels), self._length), np.complex64)

    def _piece(
        self, buffer: NDArray[np.complex64], length: int, start: int, loss: str | None, exact: bool
    ) -> Piece:
        taken = self._origin + start / self._rate
        arrived, parts = time.monotonic(), buffer.view(np.float32)[:, : 2 * length]
        peak = float(max(parts.max(), -parts.min()))
        return Piece(buffer[:, :length], start, taken, arrived, peak, buffer.nbytes, loss, exact)

    def _read(self, buffer: NDArray[np.complex64], offset: int, most: int) -> tuple[int, bool]:
        """Read once. Return the count, and whether a timestamp fixes the samples' position."""
        first = buffer.ctypes.data + offset * buffer.itemsize
        rows = (c_void_p * len(buffer))(*range(first, first + buffer.nbytes, buffer.strides[0]))
        flags, stamp = c_int(), c_longlong()
        count = soapy.library().SoapySDRDevice_readStream(
            self.device.handle, self._handle, rows, most, flags, stamp, int(POLL * 1e6)
        )
        if count <= 0:
            self._note_error(count)
            return 0, False
        self._errors, self._may_restart = 0, False
        stamped = flags.value & soapy.HAS_TIME and not self.device.quirks.false_timestamps
        known = bool(stamped) and self._place(stamp.value)
        self._position += count
        self._follow_host_clock(restart=bool(self._loss) and not known)
        return count, known

    def _note_error(self, code: int) -> None:
        if code in (0, soapy.TIMEOUT):
            return
        said = soapy.decoded(soapy.library().SoapySDRDevice_lastError()) or _error_name(code)
        self._loss = _LOSSES.get(code, "a stream error")
        if code == soapy.OVERFLOW:
            return
        if self._may_restart and self.device.has_clock:
            # A start that was late, or needed a time, shows only here.
            self._may_restart = False
            self.device.ask("deactivateStream", self._handle, 0, 0)
            self._activate(timed=True)
        self._errors += 1
        if self._errors >= _MOST_ERRORS:
            raise DeviceError(
                f"{self.device.name} failed or was unplugged ({said}); check its cable and power"
            )

    def _place(self, stamp: int) -> bool:
        """Move the position to a timestamp. Return False if that says nothing, or runs backward."""
        if self._anchor is None:
            self._position = self._position or round(stamp * Fraction(self._rate) / 10**9)
            self._anchor = stamp, self._position
            return True
        last, position = self._anchor
        if stamp == last:
            return False
        # From the last stamp only, so that a rate that is slightly off never adds up to a sample.
        jump = position + round((stamp - last) * self._rate / 1e9) - self._position
        self.timed = True
        if jump:
            self._loss = self._loss or "a timestamp jump"
        self._position += max(jump, 0)
        self._anchor = stamp, self._position
        return jump >= 0

    def _follow_host_clock(self, *, restart: bool) -> None:
        """Estimate when the samples were taken, from the reads that came with the least delay."""
        now = time.monotonic()
        latest = now - self._position / self._rate
        drifted = self._origin + _DRIFT * (now - self._estimated)
        self._origin, self._estimated = latest if restart else min(latest, drifted), now
        self.shortfall = latest - self._origin


def _error_name(code: int) -> str:
    return soapy.decoded(soapy.library().SoapySDR_errToStr(code))
