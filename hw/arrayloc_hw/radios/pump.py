"""The bounded buffer between a device, which cannot wait, and whatever uses its samples."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from arrayloc_hw.errors import DeviceError

# Holds 2.8 s of five channels at 2.4 MS/s, which outlasts the pauses of a disk that keeps up.
BUFFER_BYTES = 2**28
# Seconds to wait for a thread that is stuck in a driver.
_JOIN = 2.0

T = TypeVar("T")
U = TypeVar("U")


class Pump(Generic[T]):
    """Runs an iterator in a thread of its own, and keeps up to `capacity` bytes of its items.

    When the buffer is full the thread waits, and counts that in `waits`. The iterator yields None
    whenever it has nothing, so that it can be stopped. A device with a thread of its own calls
    `put` instead.
    """

    def __init__(self, size: Callable[[T], int], capacity: int = BUFFER_BYTES) -> None:
        self.waits = 0
        self._size = size
        self._room = capacity
        self._items: deque[T] = deque()
        self._changed = threading.Condition()
        self._failure: Exception | None = None
        self._stopped = False
        self._thread: threading.Thread | None = None

    def start(self, items: Iterator[T | None]) -> None:
        """Begin to draw on `items`."""
        self._thread = threading.Thread(target=self._run, args=(items,), daemon=True)
        self._thread.start()

    def put(self, item: T | None) -> bool:
        """Add an item, if any, and wait for room. Return False once the pump is stopped."""
        with self._changed:
            if item is not None:
                self._items.append(item)
                self._room -= self._size(item)
                self._changed.notify_all()
            self.waits += self._room <= 0
            self._changed.wait_for(lambda: self._room > 0 or self._stopped)
            return not self._stopped

    def get(self, timeout: float) -> T | None:
        """Return the oldest item, or None; raise what the iterator raised, once none is left."""
        with self._changed:
            if self._stopped:
                raise DeviceError("the radio has been closed; open it again")
            self._changed.wait_for(lambda: self._items or self._failure, timeout)
            if self._items:
                self._room += self._size(self._items[0])
                self._changed.notify_all()
                return self._items.popleft()
            if self._failure:
                raise self._failure
            return None

    def first(self, convert: Callable[[T], U | None], timeout: float) -> U | None:
        """Take items until `convert` makes something of one, or for about `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            if (item := self.get(timeout)) and (result := convert(item)):
                return result
        return None

    def stop(self) -> bool:
        """End the thread, and return whether it has ended."""
        with self._changed:
            self._stopped = True
            self._items.clear()
            self._changed.notify_all()
        if self._thread:
            self._thread.join(_JOIN)
        return not (self._thread and self._thread.is_alive())

    def _run(self, items: Iterator[T | None]) -> None:
        try:
            for item in items:
                if not self.put(item):
                    return
        except Exception as error:  # `get` raises it in the reader's thread.
            with self._changed:
                self._failure = error
                self._changed.notify_all()
