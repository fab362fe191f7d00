"""Searches live windows in a process of its own, so that no search can hold up the recording."""

import os
import signal
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from arrayloc.arrays.array import SPEED_OF_SOUND
from arrayloc.arrays.geometry_file import load_array
from arrayloc.corrections.choosing import choose, stored_calibration
from arrayloc.recordings.recording import Recording
from arrayloc.recordings.waterfall import frame_densities
from arrayloc.results.result import Artefact
from arrayloc.simulation.render import simulate
from arrayloc.simulation.scene import Emitter, Scene
from arrayloc.simulation.scene_file import DEMO
from arrayloc.support.errors import ArraylocError
from arrayloc.support.types import Floats, Interval
from arrayloc.tracking.processes import ProcessPool
from arrayloc.tracking.sightings import WindowResult, search_and_keep

_ROWS, _BINS = 4, 512  # of the waterfall, at most, for each window
_AZIMUTHS = np.arange(0.0, 360.0, 2.0)
_NICENESS = 5  # the recording comes first when the cores are all busy


@dataclass(frozen=True, eq=False)
class Analysis:
    """One window's sources and its strip of the waterfall.

    Attributes
    ----------
    density, frequencies
        Power per hertz, (rows, bins) with the earliest row first, and the hertz that it spans.
    calibration_age
        Seconds since the calibration in force was made: None without one, NaN if it has no date.
    spatial_db
        The spatial spectrum at even steps of azimuth from 0, if any source has a direction.
    """

    result: WindowResult
    density: Floats
    frequencies: Interval
    calibration_age: float | None
    spatial_db: Floats | None = None
    artefacts: Sequence[Artefact] = ()


class Analyst:
    """The worker process, and the options of `localize` that it searches with."""

    def __init__(self, search: Mapping[str, Any]) -> None:
        self._search = search
        self._closed = False
        self._start()

    def warm_up(self, prepare: Callable[[], None]) -> None:
        """Have the worker `prepare` and load its kernels, which would cost the first windows."""
        self._pool.start(prepare).result()
        self._pool.start(_warm_up).result()

    def analyse(self, window: Recording, start: float) -> Analysis:
        """Search a window that begins at `start` seconds. A worker that dies is replaced."""
        try:
            return self._pool.start(_analyse, window, start, self._search).result()
        except BrokenExecutor:
            if not self._closed:
                self._start()
            raise ArraylocError("the analysis process died, and was started again") from None

    def close(self) -> None:
        """End the worker, even in the middle of a search."""
        if not self._closed:
            self._closed = True
            with suppress(OSError):
                os.kill(self._worker, signal.SIGTERM)
            self._pool.shutdown(cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self) -> None:
        self._pool = ProcessPool(1)
        self._worker = self._pool.start(os.getpid).result()
        if hasattr(os, "setpriority"):
            with suppress(OSError):
                own = os.getpriority(os.PRIO_PROCESS, 0)
                os.setpriority(os.PRIO_PROCESS, self._worker, own + _NICENESS)


def _warm_up() -> None:
    """Search radio, sound and one sensor, each of which needs some kernels of its own."""
    voices = [
        Emitter(1500, 1500, azimuth=40),
        Emitter(2000, 1000, azimuth=140, period=0.1),
        Emitter(500, kind="tone"),
    ]
    ring = load_array("uca:4:0.05", speed=SPEED_OF_SOUND)
    sound = Scene(voices, array=ring, real=True, sample_rate=16e3, duration=0.3)
    single = Scene([Emitter(1e4, 1e4), Emitter(-2e4, kind="tone")], sample_rate=1e5, duration=0.1)
    for scene in (DEMO, sound, single):
        _analyse(simulate(scene), 0.0, {})


def _analyse(window: Recording, start: float, search: Mapping[str, Any]) -> Analysis:
    result, whole = search_and_keep(window, start, search)
    levels = whole._maps.over_azimuth(_AZIMUTHS) if whole and whole._maps else None
    density, frequencies = _strip(window, search.get("band"))
    age = _calibration_age(window, search.get("calibration"))
    return Analysis(result, density, frequencies, age, levels, whole.artefacts if whole else [])


def _strip(window: Recording, band: Interval | None) -> tuple[Floats, Interval]:
    """Return a few spectra of a window, one after another, and the hertz that they span."""
    samples, rate = np.asarray(window.samples[:, :]), window.sample_rate
    bottom = window.center_frequency - rate / 2 * (samples.dtype.kind == "c")
    low, high = band or (-np.inf, np.inf)
    low, high = max(low, bottom), min(high, window.center_frequency + rate / 2)
    length = 1 << int(np.log2(min(_BINS * rate / (high - low), samples.shape[1] / _ROWS)))
    density = frame_densities(samples, length, rate)
    first, last = int((low - bottom) / rate * length), int(np.ceil((high - bottom) / rate * length))
    rows = [frames[:, first:last].mean(axis=0) for frames in np.array_split(density, _ROWS)]
    edges = bottom + (np.array([first, first + len(rows[0])]) - 0.5) * rate / length
    return np.array(rows), (float(edges[0]), float(edges[1]))


def _calibration_age(window: Recording, given: Any) -> float | None:
    """Return the age of the recording's own calibration, or else of the one given."""
    for calibration in (stored_calibration(window), given):
        if calibration is not None:
            with suppress(ArraylocError):
                made = choose(calibration, window, 0)[0].conditions.time
                if made is None or window.start_time is None:
                    return np.nan
                return (window.start_time - made).total_seconds()
    return None
