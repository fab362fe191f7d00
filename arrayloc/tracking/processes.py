"""Worker processes that leave Ctrl-C to their parent, and never outlive it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class ProcessPool(ProcessPoolExecutor):
    """Up to `count` fresh interpreters: a fork would copy open files and other threads' locks."""

    def __init__(self, count: int) -> None:
        super().__init__(count, multiprocessing.get_context("spawn"), _serve_parent)

    def start(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Submit a call. A worker that this starts is deaf to Ctrl-C from its first moment."""
        if not hasattr(signal, "pthread_sigmask"):
            return self.submit(function, *arguments)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self.submit(function, *arguments)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
