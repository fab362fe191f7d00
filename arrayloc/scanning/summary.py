"""From the looks at a recording's windows to its tracks and its warnings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from arrayloc.results import Source
from arrayloc.scanning.records import Detection, Track
from arrayloc.scanning.sightings import Look
from arrayloc.scanning.tracker import Link, Tracker
from arrayloc.types import Floats

_FIGURES = re.compile(r"\d+\.\d+|\d+(?=[%°])")
_PEAK_DB = 6.0  # a steady source varies by less from window to window


class Tally:
    """Counts sentences, taking as one those that differ only in their measured figures."""

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[str, float, int]] = {}

    def add(self, sentences: Iterable[str], time: float) -> None:
        """Count sentences that hold at `time`."""
        for sentence in sentences:
            kind = _FIGURES.sub("", sentence)
            first, since, count = self._kinds.get(kind, (sentence, time, 0))
            self._kinds[kind] = first, since, count + 1

    def counts(self) -> list[tuple[str, float, int]]:
        """Return the first sentence of each kind, its time, and how many there were."""
        return list(self._kinds.values())


def summarise(
    looks: Iterable[Look], tracker: Tracker, *, file: str | None, start_time: datetime | None
) -> tuple[list[Track], list[str]]:
    """Return the tracks in the order in which they start, and the windows' warnings once each."""
    linked: dict[int, list[Link]] = defaultdict(list)
    tally, total = Tally(), 0
    for look in looks:
        total += 1
        tally.add(look.warnings, look.start)
        for link in tracker.update(look):
            linked[link.track].append(link)
    tracks = [_track(links, file, start_time) for links in linked.values()]
    warnings = [
        text if count == total else f"In {count} of {total} windows, from {since:.6g} s: {text}"
        for text, since, count in tally.counts()
    ]
    return sorted(tracks, key=lambda track: (track.start, -track.source.power_db)), warnings


def _track(links: list[Link], file: str | None, start_time: datetime | None) -> Track:
    detections = tuple(link.detection for link in links)
    start, doubts = detections[0].start, Tally()
    for link in links:
        doubts.add(link.doubts, link.detection.start)
    return Track(
        start,
        detections[-1].end,
        _typical(detections),
        detections,
        _peak(detections),
        tuple(f"It {text}" for text, _, count in doubts.counts() if 2 * count > len(links)),
        file,
        start_time and start_time + timedelta(seconds=start),
    )


def _peak(detections: Sequence[Detection]) -> float | None:
    levels = [detection.source.power_db for detection in detections]
    strongest = detections[int(np.argmax(levels))]
    stands_out = max(levels) - np.median(levels) >= _PEAK_DB
    return (strongest.start + strongest.end) / 2 if stands_out else None


def _typical(detections: Sequence[Detection]) -> Source:
    sources = [detection.source for detection in detections]
    durations = np.array([detection.end - detection.start for detection in detections])
    powers, snrs = 10 ** (np.array([[s.power_db, s.snr_db] for s in sources]).T / 10)
    energies = durations * powers
    typical = sources[int(np.argmax(energies))]
    if located := [index for index, s in enumerate(sources) if s.azimuth is not None]:
        path = np.unwrap([sources[index].azimuth or 0.0 for index in located], period=360)
        typical = sources[located[_median(path, energies[located])]]
    return replace(
        typical,
        frequency=sources[_median([s.frequency for s in sources], energies)].frequency,
        bandwidth=sources[_median([s.bandwidth for s in sources], energies)].bandwidth,
        power_db=float(10 * np.log10(np.average(powers, weights=durations))),
        snr_db=float(10 * np.log10(np.average(snrs, weights=durations))),
    )


def _median(values: Sequence[float] | Floats, weights: Floats) -> int:
    """Return the index of the weighted median."""
    order = np.argsort(values)
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
