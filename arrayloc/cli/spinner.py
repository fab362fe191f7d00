"""Shows that a long search is still at work."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE = 2.0  # seconds


@contextmanager
def spinner(text: str) -> Iterator[None]:
    """Show `text` with a spinner, if this lasts over two seconds and a terminal is watching."""
    done = threading.Event()

    def spin() -> None:
        if sys.stderr.isatty() and not done.wait(_PATIENCE):
            from rich.console import Console  # which a quick search need not wait for

            with Console(stderr=True).status(text):
                done.wait()

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
