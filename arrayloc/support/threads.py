"""Shares large jobs among the cores, and keeps BLAS to one thread during a search.

The matrices are small, so BLAS's threads would only spin, and take the cores from those jobs.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
Done = TypeVar("Done")

_MOST_THREADS = 4
_LARGE = 2**17  # values; fewer are done before a thread has started
_lock = threading.Lock()
_limits = ExitStack()
_users = 0


def on_threads(job: Callable[[Part], Done], parts: Sequence[Part]) -> Iterator[Done]:
    """Yield the `job`'s result for each of `parts`, in order. It gains only while in kernels."""
    threads = min(len(parts), os.cpu_count() or 1, _MOST_THREADS)
    if threads < 2:
        yield from map(job, parts)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(job, parts)


def map_if_large(job: Callable[[Part], Done], parts: Sequence[Part], values: float) -> list[Done]:
    """Return the `job`'s results, from threads if the `parts` hold enough `values` in all."""
    return list((on_threads if values > _LARGE else map)(job, parts))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS until the last thread that is inside this context leaves it."""
    global _users
    with _lock:
        if not _users:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


@cache
def _controller() -> Any:
    return ThreadpoolController()
