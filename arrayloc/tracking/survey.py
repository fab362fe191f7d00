"""`scan`: from a recording of any length, or a folder of them, to tracks."""

import inspect
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from arrayloc.localization.analysis import localize
from arrayloc.localization.options import Options
from arrayloc.recordings.placement import nominal_speed
from arrayloc.recordings.reading import FilePath, read
from arrayloc.recordings.recording import Recording
from arrayloc.results.wording import sentence
from arrayloc.support.errors import InputError
from arrayloc.support.version import version
from arrayloc.tracking.checkpoint import Checkpoint
from arrayloc.tracking.inputs import OnDisk, anchored, is_folder, on_disk, recordings_in, stamp
from arrayloc.tracking.sightings import WindowResult
from arrayloc.tracking.summary import summarise
from arrayloc.tracking.tracker import Tracker
from arrayloc.tracking.tracks import Scan
from arrayloc.tracking.windows import Span, WindowPlan, plan_windows
from arrayloc.tracking.workers import Job, Workers, start_workers

Progress = Callable[[str | None, int, int], object]
# Is shown each file, its recording and the windows that a checkpoint holds, before the search.
Begin = Callable[[str | None, Recording, int], object]

# Each is a process of some 250 MB, so far more than there are cores is surely a slip.
_MOST_WORKERS = 4 * (os.cpu_count() or 1)


def scan(
    recording: Recording | FilePath | Sequence[FilePath],
    *,
    window: float | None = None,
    max_gap: float | None = None,
    keep_spurs: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Scan:
    """Search a recording window by window, and link what is found into tracks.

    Parameters
    ----------
    recording
        A `Recording`, whatever `read` opens, or a folder of recordings.
    window
        Seconds. By default about 0.1, less in a brief recording, and at least 4096 samples.
    max_gap
        The longest silence, in seconds, that a track outlasts. By default three windows, except
        that each short burst is a track of its own.
    keep_spurs
        Whether to list faint signals 50 dB below the strongest, which a radio may make itself.
    workers
        Local processes to use. With more than one, a script must call this under
        ``if __name__ == "__main__":``.
    scheduler
        The address of a Dask scheduler to use instead. Its workers open the files themselves.
    checkpoint
        A folder in which to keep finished windows until the scan is complete. The same call then
        resumes after an interruption.
    progress
        Called after each window with the file, the windows done in it, and their total.
    **options
        Those of `read` and of `localize`. Here `false_alarm` holds for a whole recording.

    Returns
    -------
    Scan
        The tracks, with their times in seconds from the recording's first sample.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Recording, scan
    >>> time = np.arange(65536) / 1e6
    >>> noise = np.random.default_rng(0).normal(size=(2, 65536)) / 10
    >>> burst = np.exp(2j * np.pi * 125e3 * time) * (abs(time - 0.03) < 0.01)
    >>> found = scan(Recording(burst + noise[0] + 1j * noise[1], sample_rate=1e6))
    >>> [(round(track.start, 2), round(track.end, 2)) for track in found.tracks]
    [(0.02, 0.04)]
    """
    settings = Settings(window, max_gap, workers, scheduler, checkpoint, options, keep_spurs)
    with start_survey(settings, progress) as survey:
        if isinstance(recording, Recording):
            return survey.of_recording(recording).scan
        paths = _paths(recording)
        if is_folder(paths):
            return survey.of_folder(recordings_in(paths[0]))
        return survey.of_files(paths).scan


@dataclass(frozen=True)
class Settings:
    """The options of `scan`, which documents them, checked before any work begins."""

    window: float | None = None
    max_gap: float | None = None
    workers: int = 1
    scheduler: str | None = None
    checkpoint: FilePath | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    keep_spurs: bool = False

    def __post_init__(self) -> None:
        if unknown := self.options.keys() - self.reading.keys() - self.search.keys():
            raise InputError(f"{min(unknown)} is not an option of scan, read or localize")
        self.checked_search()
        if self.max_gap is not None and not (
            isinstance(self.max_gap, Real) and 0 <= self.max_gap < math.inf
        ):
            raise InputError(f"the longest gap must be 0 seconds or more; got {self.max_gap!r}")
        if not (isinstance(self.workers, Integral) and 1 <= self.workers <= _MOST_WORKERS):
            raise InputError(
                f"workers must be from 1 to {_MOST_WORKERS} on this machine; got {self.workers!r}"
            )
        if self.workers > 1 and self.scheduler is not None:
            raise InputError("a scheduler has its own workers; give one or the other")

    @property
    def reading(self) -> dict[str, Any]:
        """The options that are for `read`."""
        speeds = self.checked_search().speed
        return self._of(read) | ({"speed": nominal_speed(speeds)} if speeds else {})

    @property
    def search(self) -> dict[str, Any]:
        """The options that are for `localize`. One speed is for `read`, and a range for it."""
        options = self._of(localize)
        return {k: v for k, v in options.items() if k != "speed" or not isinstance(v, Real)}

    def checked_search(self) -> Options:
        """Return the search's options with their defaults."""
        names = {each.name for each in fields(Options)}
        return Options(**{name: value for name, value in self.search.items() if name in names})

    def _of(self, function: Callable[..., Any]) -> dict[str, Any]:
        names = list(inspect.signature(function).parameters)[1:]
        return {name: self.options[name] for name in names if name in self.options}


@dataclass(frozen=True, eq=False)
class Scanned:
    """One recording's tracks, with what is needed to describe and to draw them.

    Attributes
    ----------
    recording, stretch
        All of it, and the samples that were scanned.
    """

    file: str | None
    recording: Recording
    stretch: Span
    plan: WindowPlan
    scan: Scan


class Survey:
    """Scans one recording after another with the same workers and settings."""

    def __init__(
        self, settings: Settings, workers: Workers, progress: Progress | None, begin: Begin | None
    ) -> None:
        self._settings, self._workers = settings, workers
        self._progress, self._begin = progress, begin
        self.checkpoints: list[Checkpoint] = []

    def of_recording(self, recording: Recording) -> Scanned:
        """Scan samples that are already open."""
        if given := self._settings.reading.keys() - self._settings.search.keys():
            raise InputError(f"{min(given)} applies to files; give it to read, or scan the file")
        if self._settings.checkpoint is not None:
            raise InputError("only the scan of a file can resume; give its name, or no checkpoint")
        return self._scanned(None, recording, (0, recording.samples.shape[1]), None)

    def of_files(self, paths: Sequence[Path]) -> Scanned:
        """Scan the one recording that these files hold."""
        stored = on_disk(paths, self._settings.reading)
        return self._scanned(", ".join(map(str, paths)), *stored.stretch(), stored)

    def of_folder(
        self, paths: Sequence[Path], each: Callable[[Scanned], object] = lambda _: None
    ) -> Scan:
        """Scan each path as a recording and show it to `each`, going on past any that fail."""
        total = Scan([], [], {})
        for path in paths:
            try:
                found = self.of_files([path])
                each(found)
            except InputError as error:
                total.failures[str(path)] = str(error).removeprefix(f"{path}: ")
                continue
            scan, before = found.scan, len(total.tracks)
            total.tracks.extend(replace(t, emitter=before + (t.emitter or 0)) for t in scan.tracks)
            total.warnings.extend(f"{path}: {warning}" for warning in scan.warnings)
            total.diagnostics.extend(
                replace(each, figures={**each.figures, "file": str(path)})
                for each in scan.diagnostics
            )
            del found  # a small recording is in memory, and two need not be
        return total

    def _scanned(
        self, file: str | None, recording: Recording, stretch: Span, stored: OnDisk | None
    ) -> Scanned:
        settings, checked = self._settings, self._settings.checked_search()
        plan = plan_windows(recording, stretch, settings.window, checked.band)
        search = anchored(settings.search)
        checkpoint = self._checkpoint(stored, search, plan)
        resumed = sum(1 for _ in checkpoint.recall()) if checkpoint else 0
        if self._begin:
            self._begin(file, recording, resumed)
        shared = settings.workers > 1 or settings.scheduler is not None
        remote = stored.portable() if stored and shared else None
        jobs = (
            Job(remote or recording.excerpt(*span), span, recording.time_at(span[0]), search)
            for span in plan.spans[resumed:]
        )

        def results() -> Iterator[WindowResult]:
            if checkpoint:
                yield from islice(checkpoint.recall(), resumed)
            for index, result in enumerate(self._workers(jobs), resumed):
                if checkpoint:
                    checkpoint.keep(index, result)
                if self._progress:
                    self._progress(file, index + 1, len(plan.spans))
                yield result

        tracker = Tracker(plan.length / recording.sample_rate, settings.max_gap)
        from_radio = recording.samples.dtype.kind == "c"
        tracks, found = summarise(
            results(),
            tracker,
            file=file,
            start_time=recording.start_time,
            keep_spurs=settings.keep_spurs or bool(checked.n_sources) or not from_radio,
        )
        diagnostics = plan.diagnostics + found
        warnings = [sentence(each, "scan") for each in diagnostics]
        return Scanned(file, recording, stretch, plan, Scan(tracks, warnings, {}, diagnostics))

    def _checkpoint(
        self, stored: OnDisk | None, search: Mapping[str, Any], plan: WindowPlan
    ) -> Checkpoint | None:
        if stored is None or self._settings.checkpoint is None:
            return None
        options = asdict(self._settings.checked_search()) | dict(search)
        name = stamp(options | {"input": stored.stamp, "window": plan.length, "version": version()})
        self.checkpoints.append(Checkpoint(Path(self._settings.checkpoint) / f"{name}.jsonl"))
        return self.checkpoints[-1]


@contextmanager
def start_survey(
    settings: Settings, progress: Progress | None = None, begin: Begin | None = None
) -> Iterator[Survey]:
    """Yield a survey. Its checkpoints are removed only if all that is done with it succeeds."""
    with start_workers(settings.workers, settings.scheduler) as workers:
        survey = Survey(settings, workers, progress, begin)
        yield survey
    for checkpoint in survey.checkpoints:
        checkpoint.remove()


def _paths(names: FilePath | Sequence[FilePath]) -> list[Path]:
    if isinstance(names, str | os.PathLike):
        return [Path(names)]
    if not (isinstance(names, Sequence) and all(isinstance(n, str | os.PathLike) for n in names)):
        raise InputError(
            f"scan takes a Recording or the name of a file or folder, not {type(names).__name__}; "
            "make one with arrayloc.Recording(samples, sample_rate=...)"
        )
    return [Path(name) for name in names]
