"""The streams that carry a receiver's channels, started and read as one."""

import math
import time
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.alignment import Joiner
from arrayloc_hw.radios.pump import BUFFER_BYTES
from arrayloc_hw.radios.soapy.clocks import times_ahead
from arrayloc_hw.radios.soapy.device import Device, Port
from arrayloc_hw.radios.soapy.stream import Stream

# Seconds to correlate: several times what the host's clock can be wrong by. Then its limits.
_CORRELATED = 0.2
_FEWEST_CORRELATED, _MOST_CORRELATED = 2**14, 2**21


class StreamGroup:
    """As few streams as the drivers allow.

    Attributes
    ----------
    order
        For each channel asked for, its row in the joined samples.
    joiner
        Gives those samples. It is new at each start.
    """

    joiner: Joiner

    def __init__(self) -> None:
        self.streams: list[Stream] = []
        self.order: list[int] = []
        self._was_timed = False  # before a restart

    @property
    def timed(self) -> bool:
        """Whether all have shown timestamps that advance."""
        return self._was_timed or all(stream.counter.timed for stream in self.streams)

    @property
    def shortfall(self) -> float:
        """The most seconds by which a stream's samples fall short of the host's clock."""
        return max(stream.counter.shortfall for stream in self.streams)

    def open(self, ports: Sequence[Port], arguments: Mapping[str, str]) -> None:
        """Set up streams for these channels, with the driver's own stream `arguments`."""
        for device in dict.fromkeys(port.device for port in ports):
            # In order, since some drivers take their channels in no other.
            numbers = sorted(port.number for port in ports if port.device is device)
            self._add(device, numbers, arguments, BUFFER_BYTES // len(ports))
        rows = [Port(stream.device, n) for stream in self.streams for n in stream.channels]
        self.order = [rows.index(port) for port in ports]

    def start(self, rate: float, *, together: bool) -> None:
        """Start the streams at `rate` hertz; if `together`, at one instant of their common time.

        A USRP's decimator and digital mixer begin with its stream, so only then do several boards
        sample at the same instants and in the same phase.
        """
        self._rate = rate
        timed = [
            stream.device
            for stream in self.streams
            if (together and stream.device.has_clock)
            or (stream.device.quirks.timed_commands and len(stream.channels) > 1)
        ]
        times = times_ahead(timed)
        for stream in self.streams:
            stream.activate(times.get(stream.device))
            stream.read(rate)
        self.joiner = Joiner([stream.pump for stream in self.streams], rate)
        if together:
            self.joiner.offsets = [0] * len(self.streams)

    def restart(self) -> None:
        """Stop all the streams, drop what is unread, and start them together again."""
        self._was_timed = self.timed
        for stream in self.streams:
            if not stream.deactivate():
                raise DeviceError(f"{stream.device.name} hangs; unplug it and start again")
        for stream in self.streams:
            stream.drain()
        self.start(self._rate, together=True)

    def sample(self, since: float, patience: float) -> NDArray[np.complex64]:
        """Return an unbroken window, (streams, time), of each stream's first channel.

        It is taken after `since` on the monotonic clock, and aligned only by that clock.
        """
        wanted = 2 ** math.ceil(math.log2(_CORRELATED * self._rate))
        wanted = min(max(wanted, _FEWEST_CORRELATED), _MOST_CORRELATED)
        firsts = np.cumsum([0, *(len(stream.channels) for stream in self.streams[:-1])])
        deadline = since + wanted / self._rate + patience
        self.joiner.offsets = None
        parts: list[NDArray[np.complex64]] = []
        while sum(part.shape[1] for part in parts) < wanted:
            if time.monotonic() > deadline:
                raise DeviceError("the radios stalled or kept losing samples while being aligned")
            if piece := self.joiner.next():
                parts.append(piece.samples[firsts])
                if piece.loss or piece.taken < since:
                    parts.clear()
                if piece.loss and not piece.loss.exact:
                    self.joiner.offsets = None
        return np.hstack(parts)[:, :wanted]

    def close(self) -> list[Device]:
        """Release the streams. Return the devices that hang, and must not be touched again."""
        return [stream.device for stream in self.streams if not stream.close()]

    def _add(
        self, device: Device, numbers: list[int], arguments: Mapping[str, str], share: int
    ) -> None:
        """Open one stream for these channels; or one for each, if the driver wants that."""
        try:
            self.streams.append(Stream(device, numbers, arguments, share * len(numbers)))
        except DeviceError:
            if len(numbers) == 1:
                raise
            for number in numbers:
                self._add(device, [number], arguments, share)
