"""Cuts a receiver's blocks into windows, and holds the newest for whoever analyses them."""

import threading
from collections import deque
from dataclasses import dataclass, replace

from arrayloc.recordings.screening import FEWEST_SAMPLES
from arrayloc_hw.radios.receiver import Block

_ENOUGH = 4096  # samples that are worth a search, however long a window should be


@dataclass(frozen=True)
class LiveWindow:
    """Unbroken blocks that begin `start` seconds after the first sample."""

    blocks: tuple[Block, ...]
    start: float


class WindowQueue:
    """Takes blocks from one thread, without ever waiting, and gives windows to another.

    Windows that are not taken in time are dropped, the oldest first.

    Attributes
    ----------
    skipped
        How many have been.
    """

    def __init__(self, length: int, sample_rate: float) -> None:
        self.skipped = 0
        self._length, self._rate = length, sample_rate
        self._blocks: list[Block] = []
        self._filled = 0
        self._origin: float | None = None
        self._time = 0.0  # of the next sample
        self._ready: deque[LiveWindow] = deque()
        self._changed = threading.Condition()
        self._closed = False

    def add(self, block: Block) -> None:
        """Take in the next block. Its samples are not copied."""
        # A device that sends many windows at once is not thereby ahead of the analysis.
        room = 1 + max(block.length // self._length, 1)
        if not block.continuous or block.reference:
            self.flush(room)
        if block.time is not None:
            self._origin = block.time - self._time if self._origin is None else self._origin
            self._time = max(self._time, block.time - self._origin)
        if block.reference:
            self._time += block.length / self._rate
            return
        used = 0
        while used < block.length:
            piece = replace(
                block,
                samples=block.samples[:, used : used + self._length - self._filled],
                time=None if block.time is None else block.time + used / self._rate,
                start=block.start + used,
            )
            self._blocks.append(piece)
            used += piece.length
            self._filled += piece.length
            self._time += piece.length / self._rate
            if self._filled == self._length:
                self.flush(room)

    def flush(self, room: int = 2) -> None:
        """End the window that is filling. If it is only a scrap, it is left out."""
        if self._filled >= max(min(self._length // 4, _ENOUGH), FEWEST_SAMPLES):
            window = LiveWindow(tuple(self._blocks), self._time - self._filled / self._rate)
            with self._changed:
                self._ready.append(window)
                while len(self._ready) > room:
                    self._ready.popleft()
                    self.skipped += 1
                self._changed.notify()
        self._blocks, self._filled = [], 0

    def take(self) -> LiveWindow | None:
        """Wait for the oldest window that is held; None once the queue is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self._closed)
            return None if self._closed else self._ready.popleft()

    def close(self) -> None:
        """Give no more windows."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
