"""Joins the parts: blocks come in, and windows are searched and posted as fast as they can be."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from threading import Event, Lock, Thread

from arrayloc.capture.radio import as_recording
from arrayloc.monitor.analyst import Analyst
from arrayloc.monitor.board import Board
from arrayloc.monitor.window_queue import LiveWindow, WindowQueue
from arrayloc.support.errors import ArraylocError, InputError
from arrayloc_hw.radios.timeline import gather

_BEHIND = (
    "The analysis fell behind, and skips windows to keep up. With cores to spare, raise --workers."
)


class Session:
    """Has each analyst search the next window of a queue, and posts them on a board in order.

    Attributes
    ----------
    searched
        How many windows have been.
    refusal
        The error of a search that was refused before any had succeeded: the options are wrong.
    """

    def __init__(
        self,
        queue: WindowQueue,
        analysts: Sequence[Analyst],
        board: Board,
        warn: Callable[[str], None],
    ) -> None:
        self.searched = 0
        self.refusal: InputError | None = None
        self._queue, self._analysts, self._board, self._warn = queue, analysts, board, warn
        self._told: set[str] = set()
        self._stopping = False
        self._taking, self._last_posted = Lock(), Event()
        self._last_posted.set()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Search in other threads until the block is left."""
        threads = [Thread(target=self._work, args=[each], daemon=True) for each in self._analysts]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stopping = True
            self._queue.close()
            for analyst in self._analysts:  # all first, since one thread may wait for another
                analyst.close()
            for thread in threads:
                thread.join()

    def _work(self, analyst: Analyst) -> None:
        while not self._stopping:
            with self._taking:
                if (window := self._queue.take()) is None:
                    return
                earlier, posted = self._last_posted, Event()
                self._last_posted, skipped = posted, self._queue.skipped
            try:
                self._search(analyst, window, earlier, skipped)
            except Exception as error:  # whatever befalls one window, the next may be sound
                earlier.wait()
                self._report(error)
            finally:
                posted.set()

    def _search(self, analyst: Analyst, window: LiveWindow, earlier: Event, skipped: int) -> None:
        """Search a window, and post it once the `earlier` one has been."""
        began, recorder = time.monotonic(), self._board.recorder
        stored = gather(recorder.receiver, window.blocks)
        recording = as_recording(replace(stored, calibration=recorder.calibration))
        analysis = analyst.analyse(recording, window.start)
        start, lasted = recording.start_time, analysis.result.end - analysis.result.start
        earlier.wait()
        at, took = start and start + timedelta(seconds=lasted), time.monotonic() - began
        self._board.post(analysis, at=at, took=took, skipped=skipped)
        self.searched, self.refusal = self.searched + 1, None
        if skipped:
            self._once("behind", _BEHIND)

    def _report(self, error: Exception) -> None:
        if self._stopping:
            return
        self._board.trouble = str(error) if isinstance(error, ArraylocError) else repr(error)
        if isinstance(error, InputError) and not self.searched:
            self.refusal = error
        self._once(type(error).__name__, f"A search failed: {self._board.trouble}.")

    def _once(self, kind: str, message: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            self._warn(message)
