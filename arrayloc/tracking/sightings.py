"""The search of one window, in a form small enough to send between processes and to store."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from arrayloc.localization.analysis import localize
from arrayloc.recordings.recording import Recording
from arrayloc.recordings.screening import FEWEST_SAMPLES
from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Burst, Result
from arrayloc.support.errors import InputError


@dataclass(frozen=True)
class Sighting:
    """One emitter in one window: its times on the air, in order, and what qualifies it."""

    bursts: tuple[Burst, ...]
    diagnostics: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True)
class WindowResult:
    """What one window holds.

    Attributes
    ----------
    start, end
        Seconds from the recording's first sample, as are the times of the bursts.
    resolution
        Hertz between the bins of the spectrum that was searched.
    diagnostics
        Those that concern no one source.
    """

    start: float
    end: float
    resolution: float
    sightings: tuple[Sighting, ...]
    diagnostics: tuple[Diagnostic, ...] = ()


def search_window(window: Recording, start: float, search: Mapping[str, Any]) -> WindowResult:
    """Find the emitters in an unbroken window that begins at `start` seconds."""
    return search_and_keep(window, start, search)[0]


def search_and_keep(
    window: Recording, start: float, search: Mapping[str, Any]
) -> tuple[WindowResult, Result | None]:
    """Return what `search_window` does, and the whole result if there was enough to search."""
    end = start + window.samples.shape[1] / window.sample_rate
    if window.observed is not None and np.sum(window.observed[:, :]) < FEWEST_SAMPLES:
        return WindowResult(start, end, 0.0, (), (Diagnostic("too_few_observed"),)), None
    try:
        result = localize(window, **search)
    except InputError as error:
        raise InputError(f"in the window from {start:.9g} s: {error}") from None

    def later(burst: Burst) -> Burst:
        source = replace(burst.source, start=start + burst.start, end=min(start + burst.end, end))
        return replace(burst, source=source, peak=start + burst.peak)

    def about(source: int | None) -> tuple[Diagnostic, ...]:
        return tuple(replace(d, source=None) for d in result.diagnostics if d.source == source)

    sightings = (Sighting(tuple(map(later, b)), about(i)) for i, b in enumerate(result._bursts))
    frequencies = result.spectrum.frequencies
    resolution = float(np.ptp(frequencies)) / max(len(frequencies) - 1, 1)
    return WindowResult(start, end, resolution, tuple(sightings), about(None)), result
