"""From the looks at a recording's windows to its tracks and its warnings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from arrayloc.arrays.array import turn
from arrayloc.results.result import Source
from arrayloc.support.types import Floats
from arrayloc.tracking.sightings import Look
from arrayloc.tracking.tracker import Association, Tracker
from arrayloc.tracking.tracks import Detection, Track

_FIGURES = re.compile(r"\d+\.\d+|\d+(?=[%°])")
_SPLINTER_DB, _SPLINTER_DEGREES = 8.0, 15.0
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
    linked: dict[int, list[Association]] = defaultdict(list)
    splinters: set[int] = set()
    before: list[Association] = []
    tally, total = Tally(), 0
    for look in looks:
        total += 1
        tally.add(look.warnings, look.start)
        links = tracker.update(look)
        for link in links:
            linked[link.track].append(link)
        splinters.update(_splinters(before + links))
        before = links
    tracks = [
        _track(_trimmed(links, tracker.window), file, start_time)
        for number, links in linked.items()
        if len(links) > 1 or number not in splinters
    ]
    warnings = [
        text if count == total else f"In {count} of {total} windows, from {since:.6g} s: {text}"
        for text, since, count in tally.counts()
    ]
    return sorted(tracks, key=lambda track: (track.start, -track.source.power_db)), warnings


def _splinters(links: list[Association]) -> Iterator[int]:
    """Yield the tracks of detections that touch a far stronger one in time, band and bearing.

    A window in which an emitter keys on, or two merge, can leave such pieces of them.
    """
    if not links:
        return
    start, end = np.array([(link.detection.start, link.detection.end) for link in links]).T
    sources = [link.detection.source for link in links]
    power, frequency, width, azimuth = np.array(
        [(s.power_db, s.frequency, s.bandwidth, s.azimuth) for s in sources], float
    ).T
    for index, link in enumerate(links):
        instant = 1e-6 * (end[index] - start[index])
        if np.any(
            (np.maximum(start, start[index]) <= np.minimum(end, end[index]) + instant)
            & (power >= power[index] + _SPLINTER_DB)
            & (np.abs(frequency - frequency[index]) <= width / 2)
            & ~(np.abs(turn(azimuth, azimuth[index])) > _SPLINTER_DEGREES)
        ):
            yield link.track


def _trimmed(links: list[Association], window: float) -> list[Association]:
    """Return a track's links less a first or last that is only a splinter of its neighbour.

    An emitter that is on for the last instant of a window is found there, faintly, but is too brief
    to time, and would seem to fill the window.
    """

    def splinter(outer: Association, inner: Association) -> bool:
        piece, whole = outer.detection.source, inner.detection.source
        untimed = outer.detection.end - outer.detection.start > 0.99 * window
        narrow = piece.bandwidth < whole.bandwidth / 2
        return untimed and whole.power_db - piece.power_db >= _SPLINTER_DB * (1 if narrow else 2)

    if len(links) > 1 and splinter(links[0], links[1]):
        links = links[1:]
    return links[:-1] if len(links) > 1 and splinter(links[-1], links[-2]) else links


def _track(links: list[Association], file: str | None, start_time: datetime | None) -> Track:
    detections = tuple(link.detection for link in links)
    start, doubts = detections[0].start, Tally()
    for link in links:
        doubts.add(link.doubts, link.detection.start)
    return Track(
        start,
        detections[-1].end,
        _typical(detections),
        detections,
        _peak(links),
        tuple(f"It {text}" for text, _, count in doubts.counts() if 2 * count > len(links)),
        file,
        start_time and start_time + timedelta(seconds=start),
    )


def _peak(links: list[Association]) -> float | None:
    levels = [link.detection.source.power_db for link in links]
    stands_out = max(levels) - np.median(levels) >= _PEAK_DB
    return links[int(np.argmax(levels))].peak if stands_out else None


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
