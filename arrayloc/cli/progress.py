"""A progress bar on a terminal, and an occasional line in a log."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

from arrayloc.cli.terminal import printable, tell

_LOG_INTERVAL = 10.0  # seconds


class WindowProgress:
    """Shows on standard error how many of a file's windows are done, until all of them are."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._logged = time.monotonic()

    def __call__(self, file: str | None, done: int, total: int) -> None:
        """Take in the latest count."""
        if done == total:
            self.clear()
        elif not sys.stderr.isatty():
            if time.monotonic() > self._logged + _LOG_INTERVAL:
                self._logged = time.monotonic()
                tell(f"{file}: {done} of {total} windows")
        elif self._bar is None:
            self._bar = Progress(
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                MofNCompleteColumn(),
                TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(printable(file or "")[-40:], total=total, completed=done)
            self._bar.start()
        else:
            name = printable(file or "")[-40:]
            self._bar.update(self._bar.task_ids[0], description=name, total=total, completed=done)

    def clear(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
