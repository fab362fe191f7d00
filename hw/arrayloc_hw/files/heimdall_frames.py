"""The frames of Heimdall, the KrakenSDR's firmware: their header, and which ones to keep."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from arrayloc_hw.errors import InputError

HEADER_BYTES = 1024
SYNC_WORD = struct.pack("<I", 0x2BF7B95A)
_VERSION = 7
_DATA_FRAME = 0
# Heimdall's own limit on a frame is far lower. A damaged header must not exhaust the memory.
_MOST_PAYLOAD_BYTES = 2**30
_LAYOUT = struct.Struct("<4sI16s4xI8xQQQI4xQII12xII32III4xI768xI")


@dataclass(frozen=True)
class Header:
    """What a frame says of itself. Hertz; `stamp` is Unix seconds near its last sample."""

    hardware: str
    channels: int
    length: int
    center_frequency: int
    adc_rate: int
    sample_rate: int
    stamp: float
    block_index: int
    frame_index: int
    overdriven: tuple[int, ...]
    gain_db: tuple[float, ...]
    usable: bool

    @property
    def payload_bytes(self) -> int:
        """Complex64 samples, one whole channel after another."""
        return self.channels * self.length * 8

    @property
    def tuning(self) -> tuple[float, ...]:
        """What must stay the same within a segment."""
        return self.center_frequency, *self.gain_db

    @property
    def duration(self) -> float:
        """Seconds."""
        return self.length / self.sample_rate


def parse_header(raw: bytes) -> Header:
    """Parse 1024 bytes. A frame is `usable` if it holds antenna samples that are synchronized."""
    fields = _LAYOUT.unpack(raw)
    sync, kind, hardware, channels, carrier, adc_rate, rate, length, stamp = fields[:9]
    block_index, frame_index, bits, overdrive, *gains = fields[9:-4]
    delays_aligned, phases_aligned, noise_source, version = fields[-4:]
    if sync != SYNC_WORD:
        raise InputError("a frame does not start with Heimdall's sync word")
    if version != _VERSION:
        raise InputError(f"a frame's header is version {version}, and only {_VERSION} is known")
    if length and bits != 32:
        raise InputError(f"a frame holds {bits}-bit samples, from before Heimdall's decimator")
    usable = kind == _DATA_FRAME and delays_aligned and phases_aligned and not noise_source
    absurd = channels * length * 8 > _MOST_PAYLOAD_BYTES or channels > len(gains) or stamp > 2**45
    if absurd or (usable and not (channels and rate)):
        raise InputError(f"a frame's header is damaged: {channels} channels of {length} samples")
    return Header(
        hardware.partition(b"\0")[0].decode(errors="replace"),
        channels,
        length,
        carrier,
        adc_rate,
        rate,
        stamp / 1000,
        block_index,
        frame_index,
        tuple(channel for channel in range(channels) if overdrive >> channel & 1),
        tuple(gain / 10 for gain in gains[:channels]),
        bool(usable and length),
    )


@dataclass(frozen=True)
class Place:
    """Where a kept frame lies: seconds from the first, and whether it follows the last directly."""

    time: float
    continuous: bool
    loss: str | None


class Sequencer:
    """Sees every frame in order, keeps the usable ones, and notices those that are missing."""

    def __init__(self) -> None:
        self.first: Header | None = None
        self.dropped = 0
        self.unusable = 0
        self._seen: Header | None = None
        self._kept: Header | None = None
        self._end = 0.0
        self._least_step = 2**32
        self._loss: str | None = None

    def place(self, frame: Header) -> Place | None:
        """Return the frame's place, or None if it is not to be kept."""
        if self._seen and self._kept and (missing := self._missing(self._seen, frame)):
            self.dropped += missing
            self._loss = "dropped frames"
        self._seen = frame
        if not frame.usable:
            self.unusable += 1
            self._loss = (self._loss or "Heimdall's calibration") if self._kept else None
            return None
        first = self.first = self.first or frame
        if (frame.channels, frame.sample_rate) != (first.channels, first.sample_rate):
            raise InputError("the frames change their sample rate or their number of channels")
        last, loss = self._kept, self._loss
        # The host's millisecond stamps are rough, so they place only what follows a gap.
        stamped = frame.stamp - frame.duration - (first.stamp - first.duration)
        time = max(self._end, stamped) if loss else self._end
        self._kept, self._end, self._loss = frame, time + frame.duration, None
        same = last is not None and last.tuning == frame.tuning
        return Place(time, same and not loss, loss)

    @property
    def start_time(self) -> datetime | None:
        """Of the first sample kept, by the KrakenSDR's computer."""
        first = self.first
        return datetime.fromtimestamp(first.stamp - first.duration, UTC) if first else None

    def settings(self) -> dict[str, Any]:
        """Return what the frames said of the receiver, as JSON values."""
        return {
            "hardware": self.first and self.first.hardware,
            "gain_db": self.first and list(self.first.gain_db),
            "alignment": "heimdall",
            "continuity": "frame counters",
            "dropped_frames": self.dropped,
            "unusable_frames": self.unusable,
        }

    def _missing(self, last: Header, frame: Header) -> int:
        """Count by the frames' numbers; and by the USB blocks, lost before frames are numbered."""
        if (step := (frame.frame_index - last.frame_index) % 2**32) != 1:
            return step - 1 if 1 < step < 2**31 else 1
        if not (last.usable and frame.usable):
            return 0
        blocks = (frame.block_index - last.block_index) % 2**32
        self._least_step = min(self._least_step, blocks)
        # A block is a power of two long. Frames of another length take a varying number of them.
        uneven = (frame.length * round(frame.adc_rate / frame.sample_rate)).bit_count() > 1
        return int(blocks > self._least_step + uneven)
