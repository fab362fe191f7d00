"""Joins the parts: blocks come in, and windows are searched and posted as fast as they can be."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta

from arrayloc.capture.radio import as_recording
from arrayloc.monitor.analyst import Analyst
from arrayloc.monitor.board import Board
from arrayloc.monitor.window_queue import LiveWindow, WindowQueue
from arrayloc.support.errors import ArraylocError, InputError
from arrayloc_hw.radios.timeline import gather


class Session:
    """Searches the windows of a queue and posts them on a board.

    Attributes
    ----------
    searched
        How many windows have been.
    refusal
        The error of a search that was refused before any had succeeded: the options are wrong.
    """

    def __init__(
        self, queue: WindowQueue, analyst: Analyst, board: Board, warn: Callable[[str], None]
    ) -> None:
        self.searched = 0
        self.refusal: InputError | None = None
        self._queue, self._analyst, self._board, self._warn = queue, analyst, board, warn
        self._told: set[str] = set()
        self._stopping = False

    @contextmanager
    def running(self) -> Iterator[None]:
        """Search in another thread until the block is left."""
        thread = threading.Thread(target=self._work, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping = True
            self._queue.close()
            self._analyst.close()
            thread.join()

    def _work(self) -> None:
        while window := self._queue.take():
            try:
                self._search(window)
            except Exception as error:  # whatever befalls one window, the next may be sound
                if self._stopping:
                    return
                self._board.trouble = (
                    str(error) if isinstance(error, ArraylocError) else repr(error)
                )
                if isinstance(error, InputError) and not self.searched:
                    self.refusal = error
                self._once(type(error).__name__, f"A search failed: {self._board.trouble}.")

    def _search(self, window: LiveWindow) -> None:
        began, recorder = time.monotonic(), self._board.recorder
        stored = gather(recorder.receiver, window.blocks)
        recording = as_recording(replace(stored, calibration=recorder.calibration))
        analysis = self._analyst.analyse(recording, window.start)
        start, lasted = recording.start_time, analysis.result.end - analysis.result.start
        at, took = start and start + timedelta(seconds=lasted), time.monotonic() - began
        self._board.post(analysis, at=at, took=took, skipped=self._queue.skipped)
        self.searched, self.refusal = self.searched + 1, None
        if self._queue.skipped:
            self._once("behind", "The analysis fell behind, and skips windows to keep up.")

    def _once(self, kind: str, message: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            self._warn(message)
