"""From the results of a recording's windows to its tracks and its diagnostics."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from arrayloc.arrays.array import angular_difference
from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Burst, Source
from arrayloc.results.spurs import is_spur
from arrayloc.results.wording import sentence
from arrayloc.support.types import Floats
from arrayloc.tracking.sightings import WindowResult
from arrayloc.tracking.tracker import Association, Tracker
from arrayloc.tracking.tracks import Detection, Track

_PEAK_DB = 6.0  # a steady source varies by less from window to window
_SAME_CHANNEL = 0.7  # of either band, that the other covers
_SAME_DIRECTION, _LEAST_DEGREES = 3.0, 2.0  # standard deviations; and what a calibration leaves


def summarise(
    results: Iterable[WindowResult],
    tracker: Tracker,
    *,
    file: str | None,
    start_time: datetime | None,
    keep_spurs: bool,
) -> tuple[list[Track], list[Diagnostic]]:
    """Return the tracks in the order in which they start, and each code of diagnostic once.

    Each window is searched at the rate of false alarms that is to hold for all of them. So a track
    is kept only if its margins add up to the log of their number. A diagnostic that some windows
    lack gains the figures ``windows``, ``of_windows`` and ``since``.
    """
    tracked: dict[int, list[Association]] = defaultdict(list)
    siblings: dict[int, int] = {}  # from a track to an earlier one that was in the same sighting
    tally: dict[str, tuple[Diagnostic, float, int]] = {}
    total = 0
    for result in results:
        total += 1
        for code, each in {each.code: each for each in result.diagnostics}.items():
            first, since, count = tally.get(code, (each, result.start, 0))
            tally[code] = first, since, count + 1
        firsts: dict[int, int] = {}
        for association in tracker.update(result):
            tracked[association.track].append(association)
            siblings.setdefault(
                association.track, firsts.setdefault(association.sighting, association.track)
            )
    kept = {
        number: _track(sorted(own, key=lambda each: each.burst.start), file, start_time)
        for number, own in tracked.items()
        if sum(max(each.burst.margin, 0) for each in own) >= math.log(total)
        or all(each.burst.margin <= 0 for each in own)  # it makes up a count that was given
    }
    diagnostics = [
        first
        if count == total
        else replace(
            first, figures={**first.figures, "windows": count, "of_windows": total, "since": since}
        )
        for first, since, count in tally.values()
    ]
    if not keep_spurs and (spurs := _spurs(kept)):
        kept = {number: track for number, track in kept.items() if number not in spurs}
        diagnostics.append(Diagnostic("spurs", figures={"count": len(spurs)}))
    return _with_emitters(kept, siblings), diagnostics


def _spurs(tracks: dict[int, Track]) -> set[int]:
    strongest = max((each.source.power_db for each in tracks.values()), default=0.0)
    return {number for number, track in tracks.items() if is_spur(track.source, strongest)}


def _with_emitters(tracks: dict[int, Track], siblings: dict[int, int]) -> list[Track]:
    """Return the tracks in order, each marked with the place of its emitter's first track."""
    ordered = sorted(tracks, key=lambda n: (tracks[n].start, -tracks[n].source.power_db))
    emitters: dict[int, int] = {}
    latest: dict[int, Track] = {}  # by emitter
    for place, number in enumerate(ordered):
        track = tracks[number]
        alike = (emitter for emitter, last in latest.items() if _same_emitter(last, track))
        # Without a bearing, whatever takes turns in one band is a single sighting.
        sibling = emitters.get(siblings[number]) if track.source.azimuth is not None else None
        emitters[number] = next(alike, place) if sibling is None else sibling
        if track.source.azimuth is not None:
            latest[emitters[number]] = track
    return [replace(tracks[number], emitter=emitters[number]) for number in ordered]


def _same_emitter(earlier: Track, later: Track) -> bool:
    """Return whether one follows the other on the same channel and from the same direction."""
    one, other = earlier.source, later.source
    if later.start < earlier.end or one.azimuth is None or other.azimuth is None:
        return False
    shared = (one.bandwidth + other.bandwidth) / 2 - abs(one.frequency - other.frequency)
    spread = math.hypot(one.azimuth_std or 0.0, other.azimuth_std or 0.0)
    apart = abs(float(angular_difference(one.azimuth, other.azimuth)))
    same_channel = shared > _SAME_CHANNEL * max(one.bandwidth, other.bandwidth)
    return same_channel and apart < max(_SAME_DIRECTION * spread, _LEAST_DEGREES)


def _track(associations: list[Association], file: str | None, start_time: datetime | None) -> Track:
    bursts = [each.burst for each in associations]
    by_code: dict[str, list[Diagnostic]] = defaultdict(list)
    for diagnostic in (each for association in associations for each in association.diagnostics):
        by_code[diagnostic.code].append(diagnostic)
    usual = tuple(each[0] for each in by_code.values() if 2 * len(each) > len(bursts))
    levels = [burst.source.power_db for burst in bursts]
    stands_out = max(levels) - np.median(levels) >= _PEAK_DB
    return Track(
        bursts[0].start,
        bursts[-1].end,
        _typical(bursts),
        tuple(Detection(burst.start, burst.end, burst.source) for burst in bursts),
        bursts[int(np.argmax(levels))].peak if stands_out else None,
        tuple(sentence(each, "scan", subject="It") for each in usual),
        file,
        start_time and start_time + timedelta(seconds=bursts[0].start),
        diagnostics=usual,
    )


def _typical(bursts: Sequence[Burst]) -> Source:
    sources = [burst.source for burst in bursts]
    durations = np.array([burst.end - burst.start for burst in bursts])
    powers, snrs = 10 ** (np.array([[s.power_db, s.snr_db] for s in sources]).T / 10)
    energies, (start, end) = durations * powers, (bursts[0].start, bursts[-1].end)
    typical = sources[int(np.argmax(energies))]
    if located := [index for index, s in enumerate(sources) if s.azimuth is not None]:
        path = np.unwrap([sources[index].azimuth or 0.0 for index in located], period=360)
        typical = sources[located[_median(path, energies[located])]]
    widest = sources[_median([s.bandwidth for s in sources], energies)]
    return replace(
        typical,
        frequency=sources[_median([s.frequency for s in sources], energies)].frequency,
        bandwidth=widest.bandwidth,
        kind=widest.kind,
        power_db=float(10 * np.log10(np.average(powers, weights=durations))),
        snr_db=float(10 * np.log10(np.average(snrs, weights=durations))),
        start=start,
        end=end,
        duty=min(float(durations @ [s.duty for s in sources]) / (end - start), 1.0),
    )


def _median(values: Sequence[float] | Floats, weights: Floats) -> int:
    """Return the index of the weighted median."""
    order = np.argsort(values)
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
