"""Turns Ctrl-C and SIGTERM into a request to stop, so that neither cuts a write short."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


def stopping_signals() -> list[signal.Signals]:
    """Return Ctrl-C, SIGTERM and a hangup, unless that is ignored, as it is under nohup."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return numbers


@contextmanager
def caught_signals() -> Iterator[list[signal.Signals]]:
    """Yield a list that gains each signal received."""
    before = {number: signal.getsignal(number) for number in stopping_signals()}
    caught: list[signal.Signals] = []
    for number in before:
        signal.signal(number, lambda number, _: caught.append(signal.Signals(number)))
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
