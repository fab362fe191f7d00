"""Searches windows here, in local processes or on a Dask cluster, and returns them in order."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

from arrayloc.recordings.recording import Recording
from arrayloc.support.errors import ArraylocError, InputError
from arrayloc.support.version import version
from arrayloc.tracking.inputs import OnDisk
from arrayloc.tracking.processes import ProcessPool
from arrayloc.tracking.sightings import WindowResult, search_window
from arrayloc.tracking.windows import Span
from arrayloc_hw.advice import naming_flags, on_command_line

_AHEAD = 4  # windows handed out for each worker, so that none waits on a slow one
_CLUSTER_PATIENCE = 30  # seconds to wait for the scheduler, and for its first worker


class WorkerError(ArraylocError):
    """The workers failed, through no fault of the file in hand."""


@dataclass(frozen=True)
class Job:
    """A window that begins at `time` seconds: its samples, or the file and the `span` of them."""

    samples: Recording | OnDisk
    span: Span
    time: float
    search: Mapping[str, Any]
    flags: bool = field(default_factory=on_command_line)  # how a worker's errors name options


Workers = Callable[[Iterable[Job]], Iterator[WindowResult]]


def start_workers(count: int, scheduler: str | None) -> AbstractContextManager[Workers]:
    """Return the means of running jobs: on a `scheduler`, or else in `count` processes."""
    if scheduler is not None:
        return _cluster(scheduler)
    return _processes(count) if count > 1 else nullcontext(partial(map, run))


def run(job: Job) -> WindowResult:
    """Search one window."""
    window = job.samples
    if isinstance(window, OnDisk):
        with _reading:  # not every format's reader can serve two threads
            window = _opened(window).excerpt(*job.span)
    with naming_flags(job.flags):
        return search_window(window, job.time, job.search)


_reading = threading.Lock()
_opened = lru_cache(maxsize=1)(OnDisk.whole)


def _in_order(
    submit: Callable[[Job], Any], width: Callable[[], int], jobs: Iterable[Job]
) -> Iterator[WindowResult]:
    """Yield the results of futures, keeping a few in hand for each of `width` workers."""
    pending: deque[Any] = deque()
    try:
        for job in jobs:
            pending.append(submit(job))
            while len(pending) >= _AHEAD * width():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    pool = ProcessPool(count)
    try:
        yield partial(_in_order, lambda job: pool.start(run, job), lambda: count)
    except BrokenExecutor:
        raise WorkerError(
            "a worker process died; if memory ran out, use fewer workers. In a script, call scan "
            'under `if __name__ == "__main__":`'
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError, FutureCancelledError
    except ImportError:
        raise InputError("a scheduler needs Dask; run: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CLUSTER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        threads = _checked_threads(client, address)
        submit = partial(client.submit, run, pure=False)
        try:
            yield partial(_in_order, submit, lambda: threads)
        except KilledWorker:
            raise WorkerError("one window killed several workers; see their logs") from None
        except (ClosedClientError, FutureCancelledError):
            raise WorkerError(f"lost the Dask scheduler at {address}") from None


def _checked_threads(client: Any, address: str) -> int:
    """Return the threads in a cluster, once it is known to run this very version."""
    try:
        client.wait_for_workers(1, timeout=_CLUSTER_PATIENCE)
    except TimeoutError:
        raise InputError(f"the scheduler has no workers; run: dask worker {address}") from None

    def installed() -> str:  # sent whole, so that it runs even where arrayloc is missing
        from importlib.metadata import distributions

        return next((each.version for each in distributions(name="arrayloc")), "none")

    if others := set(client.run(installed).values()) - {version()}:
        raise InputError(f"every worker needs arrayloc {version()}, but one has {min(others)}")
    return max(sum(client.nthreads().values()), 1)
