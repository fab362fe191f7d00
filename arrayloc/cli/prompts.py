"""Waiting for the person at the terminal, who may also give up."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from arrayloc.cli.interrupts import stopping_signals
from arrayloc.cli.terminal import tell
from arrayloc.support.errors import InputError


def ask(request: str) -> None:
    """Show what to do, and wait for Enter."""
    with interruptible():
        tell(f"{request.rstrip('.')}, then press Enter.")
        if not (sys.stdin and sys.stdin.readline()):
            raise InputError(
                "nobody answered, since standard input is closed; to run unattended, switch the "
                "reference by a device setting"
            )


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and a hangup raise KeyboardInterrupt, so that the radio is left in order."""
    before = {n: signal.signal(n, signal.default_int_handler) for n in stopping_signals()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
