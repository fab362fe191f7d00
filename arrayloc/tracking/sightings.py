"""The search of one window, in a form small enough to send between processes and to store."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from arrayloc.localization.analysis import localize
from arrayloc.recordings.recording import Recording
from arrayloc.recordings.screening import FEWEST_SAMPLES
from arrayloc.results.result import Result, Source
from arrayloc.support.errors import InputError
from arrayloc.tracking.basebands import Basebands
from arrayloc.tracking.bursts import WHOLE, Burst, find_bursts
from arrayloc.tracking.smear import is_smear
from arrayloc.tracking.tracks import Detection

_ABOUT_A_SOURCE = re.compile(r"Source (\d+) (.*)", re.DOTALL)
# A source's bursts are searched one by one if they are few, and each has enough bins in the band.
# One that fills under this share of the band is another emitter.
_MOST_SEARCHED_BURSTS, _FEWEST_BINS, _NARROWER = 8, 64, 0.7


@dataclass(frozen=True)
class Sighting:
    """One source in one window. Its `doubts` are sentences that lack their subject."""

    source: Source
    bursts: tuple[Burst, ...] = (WHOLE,)
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Look:
    """What one window holds.

    Attributes
    ----------
    start, end
        Seconds.
    resolution
        Hertz between the cells of the spectrum that was searched.
    warnings
        Those that concern no one source.
    """

    start: float
    end: float
    resolution: float
    sightings: tuple[Sighting, ...]
    warnings: tuple[str, ...] = ()

    def time_at(self, share: float) -> float:
        """Return the time that lies this share of the way through the window."""
        return self.end if share == 1 else self.start + share * (self.end - self.start)

    def detection(self, source: Source, burst: Burst) -> Detection:
        """Return one burst of a source, at the level that it had while it lasted."""
        gain_db = 10 * math.log10(burst.gain)
        source = replace(source, power_db=source.power_db + gain_db, snr_db=source.snr_db + gain_db)
        return Detection(self.time_at(burst.start), self.time_at(burst.end), source)


def look_at(window: Recording, start: float, search: Mapping[str, Any]) -> Look:
    """Find and time the sources in an unbroken window that begins at `start` seconds."""
    duration = window.samples.shape[1] / window.sample_rate
    observed = None if window.observed is None else np.asarray(window.observed[:, :])
    if observed is not None and observed.sum() < FEWEST_SAMPLES:
        return Look(start, start + duration, 0.0, (), ("Too few samples are observed to search.",))
    try:
        result = localize(window, **search)
    except InputError as error:
        raise InputError(f"in the window from {start:.9g} s: {error}") from None
    sightings, warnings = _with_doubts(result)
    if observed is None or observed.all():  # missing samples would pass for silence
        basebands, sources = Basebands(window, result), result.sources
        timed = [
            replace(sighting, bursts=find_bursts(index, sources, basebands, duration))
            for index, sighting in enumerate(sightings)
            if not is_smear(index, sources, basebands)
        ]
        sightings = [part for each in timed for part in _told_apart(each, window, search)]
    frequencies = result.spectrum.frequencies
    resolution = float(np.ptp(frequencies)) / max(len(frequencies) - 1, 1)
    return Look(start, start + duration, resolution, tuple(sightings), tuple(warnings))


def _with_doubts(result: Result) -> tuple[list[Sighting], list[str]]:
    """Return each source with the warnings that name it, and the other warnings."""
    doubts: list[list[str]] = [[] for _ in result.sources]
    warnings = []
    for warning in result.warnings:
        if match := _ABOUT_A_SOURCE.fullmatch(warning):
            doubts[int(match[1])].append(match[2])
        else:
            warnings.append(warning)
    pairs = zip(result.sources, doubts, strict=True)
    return [Sighting(source, doubts=tuple(own)) for source, own in pairs], warnings


def _told_apart(sighting: Sighting, window: Recording, search: Mapping[str, Any]) -> list[Sighting]:
    """Split a source whose bursts prove to have different bands.

    With no bearing to tell them by, emitters that take turns in overlapping bands look like one.
    """
    source, length = sighting.source, window.samples.shape[1]
    if source.azimuth is not None or not 1 < len(sighting.bursts) <= _MOST_SEARCHED_BURSTS:
        return [sighting]
    band = source.frequency - source.bandwidth / 2, source.frequency + source.bandwidth / 2
    within: dict[str, Any] = {**search, "band": band, "n_sources": None}
    parts = []
    for burst in sighting.bursts:
        found = []
        if (
            burst.end - burst.start
        ) * length / window.sample_rate * source.bandwidth > _FEWEST_BINS:
            alone = window.excerpt(round(burst.start * length), round(burst.end * length))
            with suppress(InputError):  # too brief for the resolution asked for
                found = localize(alone, **within).sources
        # Several would be the lines of a sweep or a comb, which the whole band describes better.
        if len(found) == 1 and found[0].bandwidth < _NARROWER * source.bandwidth:
            parts.append(Sighting(found[0], (replace(burst, gain=1.0),)))
    apart = {part.bursts[0].start for part in parts}
    rest = tuple(burst for burst in sighting.bursts if burst.start not in apart)
    return [replace(sighting, bursts=rest)] * bool(rest) + parts
