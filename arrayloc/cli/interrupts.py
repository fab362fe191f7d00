"""Turns Ctrl-C and SIGTERM into a request to stop, so that neither cuts a write short."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def caught_signals() -> Iterator[list[signal.Signals]]:
    """Yield a list that gains each signal received."""
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup a hangup is ignored, and must stay so.
    before = {
        number: signal.getsignal(number)
        for number in numbers
        if number.name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN
    }
    caught: list[signal.Signals] = []
    for number in before:
        signal.signal(number, lambda number, _: caught.append(signal.Signals(number)))
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
