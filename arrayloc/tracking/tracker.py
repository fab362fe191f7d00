"""Links the sources of successive windows into tracks. It keeps no history, so may run for ever.

Each track predicts its frequency and azimuth from their rates, which carries it through a crossing.
Sources and tracks are then paired at the least total cost.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from arrayloc.arrays.array import turn
from arrayloc.results.result import Ambiguity, Source
from arrayloc.tracking.bursts import Burst
from arrayloc.tracking.motion import Motion
from arrayloc.tracking.sightings import Look, Sighting
from arrayloc.tracking.tracks import Detection

_USUAL_GAP = 3  # windows
_LONGEST_PACKET = 0.02  # seconds; what is briefer than this or than a window is a burst
_LONGEST_CROSSING = 30  # windows for which one track may hide behind another
_SETTLED = 4  # windows in which a track is seen before its rate is trusted through a crossing

# Degrees, with the window as the unit of time.
_LEAST_ANGLE_STD, _FIRST_TURN_STD, _TURN_AGILITY = 0.7, 4.0, 0.3
_ANGLE_GATE = 4.0  # standard deviations
_LEAST_ANGLE_GATE = 6.0  # a source may jerk this far, however smoothly it moved before
_MOST_PREDICTED_STD = 4.0  # however long a track was silent, it does not reach round the dial
_ELEVATION_STD = 3.0  # from one window to the next, beyond what noise explains
# Shares of the bandwidth, with the same unit of time.
_CENTRE_STD, _FIRST_DRIFT_STD, _DRIFT_AGILITY = 0.15, 0.3, 0.03
_BAND_GATE = 1.2  # times the distance at which two bands just touch, as a sweep's do
_WIDTH_GATE = 5.0  # ratio of widths past which, without a bearing, a source is another emitter
_KEYING_BLUR = 10.0  # over its duration: the width that even a tone has when it is that brief
_LEAST_CELLS = 2  # the width given to a tone
_LEVEL_STD_DB = 4.0  # breaks ties only, since levels fade and swell

_UNPAIRED = 1e6


@dataclass(frozen=True)
class Association:
    """A detection, the number of its track, the time of its peak, and the doubts about it."""

    track: int
    detection: Detection
    peak: float
    doubts: tuple[str, ...]


@dataclass(eq=False)
class _Live:
    """A track that may yet go on. Times are in seconds; the filters stand at `time`."""

    number: int
    start: float
    end: float
    time: float
    source: Source
    width: float
    frequency: Motion
    azimuth: Motion | None
    windows: int = 1
    switched_off: bool = False
    hidden_until: float = -math.inf


@dataclass(frozen=True)
class _Match:
    """A source as a track would take it: its cost, and the track's predictions for that moment."""

    cost: float
    source: Source
    frequency: Motion
    azimuth: Motion | None


class Tracker:
    """Numbers tracks from 0 as they appear.

    Attributes
    ----------
    window
        The usual seconds from one look to the next.
    max_gap
        The longest silence, in seconds, that a track outlasts. None is three windows, except that
        a burst which is seen to stop ends its track.
    """

    def __init__(self, window: float, max_gap: float | None = None) -> None:
        self.window, self.max_gap = window, max_gap
        self._live: list[_Live] = []
        self._numbers = count()

    def update(self, look: Look) -> list[Association]:
        """Take in the next window, and return each burst of each of its sources, in that order."""
        self._live = [track for track in self._live if self._reaches(track, look.start)]
        tracks = list(self._live)
        matches = [[self._match(track, each, look) for track in tracks] for each in look.sightings]
        costs = np.array([[m.cost if m else _UNPAIRED for m in row] for row in matches])
        rows, columns = linear_sum_assignment(costs.reshape(len(matches), len(tracks)))
        pairs = {int(r): int(c) for r, c in zip(rows, columns, strict=True) if matches[r][c]}
        links: list[Association] = []
        for row, sighting in enumerate(look.sightings):
            track = None
            if row in pairs and (match := matches[row][pairs[row]]):
                track = tracks[pairs[row]]
                rivals = [
                    (rival, other)
                    for column, (rival, other) in enumerate(zip(tracks, matches[row], strict=True))
                    if other and column not in pairs.values()
                ]
                self._follow(track, match, self._hide(track, rivals, look), sighting, look)
                sighting = replace(sighting, source=match.source)
            links += self._linked(track, sighting, look)
        return links

    def _linked(self, track: _Live | None, sighting: Sighting, look: Look) -> Iterator[Association]:
        """Give the first burst to `track`, and start another wherever a burst cannot follow."""
        for burst in sighting.bursts:
            detection = look.detection(sighting.source, burst)
            if track is None or not self._continues(track, burst, look):
                track = self._begin(detection, look)
            track.end, track.switched_off = detection.end, burst.end < 1
            yield Association(track.number, detection, look.time_at(burst.peak), sighting.doubts)

    def _reaches(self, track: _Live, time: float) -> bool:
        gap = _USUAL_GAP * self.window if self.max_gap is None else self.max_gap
        return time - max(track.end, track.hidden_until) <= gap + 1e-6 * self.window

    def _continues(self, track: _Live, burst: Burst, look: Look) -> bool:
        brief = track.end - track.start < max(self.window, _LONGEST_PACKET)
        if self.max_gap is None and brief and (track.switched_off or burst.start > 0):
            return False
        return self._reaches(track, look.time_at(burst.start))

    def _begin(self, detection: Detection, look: Look) -> _Live:
        source, width = detection.source, _width(detection.source, look)
        track = _Live(
            next(self._numbers),
            detection.start,
            detection.end,
            (detection.start + detection.end) / 2,
            source,
            width,
            Motion(source.frequency, (_CENTRE_STD * width) ** 2, (_FIRST_DRIFT_STD * width) ** 2),
            _first_bearing(source),
        )
        self._live.append(track)
        return track

    def _match(self, track: _Live, sighting: Sighting, look: Look) -> _Match | None:
        """Return how a track would take a source, or None if it cannot."""
        if not self._continues(track, sighting.bursts[0], look):
            return None
        source, width = sighting.source, _width(sighting.source, look)
        ahead = (_middle(sighting, look) - track.time) / self.window
        frequency = track.frequency.later(ahead, _DRIFT_AGILITY * track.width)
        touching = (width + track.width) / 2
        apart = abs(source.frequency - frequency.value) / touching
        # A band that only jumps about, as speech does, has no drift to predict.
        if min(apart, abs(source.frequency - track.source.frequency) / touching) > _BAND_GATE:
            return None
        burst = look.detection(source, sighting.bursts[0])
        blur = _KEYING_BLUR / min(burst.end - burst.start, track.end - track.start)
        widening = abs(math.log(max(width, blur) / max(track.width, blur)))
        cost = (3 * min(apart, _BAND_GATE)) ** 2 + 2 * widening**2
        cost += math.log1p(((source.power_db - track.source.power_db) / _LEVEL_STD_DB) ** 2)
        if track.azimuth is None or source.azimuth is None:
            alike = widening < math.log(_WIDTH_GATE)
            return _Match(cost, source, frequency, track.azimuth) if alike else None

        azimuth = track.azimuth.later(ahead, _TURN_AGILITY)
        source = _nearest_lobe(source, azimuth.value)
        miss, variance = _miss(azimuth, source), azimuth.variance + _variance(source.azimuth_std)
        rise = (source.elevation or 0.0) - (track.source.elevation or 0.0)
        rise /= math.hypot(
            _ELEVATION_STD, source.elevation_std or 0, track.source.elevation_std or 0
        )
        reach = min(azimuth.variance, _MOST_PREDICTED_STD**2) + _variance(source.azimuth_std)
        reach = max(_ANGLE_GATE * math.sqrt(reach), _LEAST_ANGLE_GATE)
        if abs(miss) > reach or abs(rise) > _ANGLE_GATE:
            return None
        cost += miss**2 / variance + math.log(variance) + rise**2
        return _Match(cost, source, frequency, azimuth)

    def _hide(self, track: _Live, rivals: list[tuple[_Live, _Match]], look: Look) -> list[_Match]:
        """Keep alive the settled tracks that lost a source to `track`: the two may have merged."""
        hidden = []
        for rival, match in rivals:
            patience = min(rival.windows, _LONGEST_CROSSING) * self.window
            if min(rival.windows, track.windows) >= _SETTLED and look.end - rival.end <= patience:
                rival.hidden_until = look.end
                hidden.append(match)
        return hidden

    def _follow(
        self, track: _Live, match: _Match, hidden: list[_Match], sighting: Sighting, look: Look
    ) -> None:
        """Correct a track's filters, unless its source is a blend with `hidden` ones."""
        source, width = match.source, _width(match.source, look)
        track.frequency, track.azimuth = match.frequency, match.azimuth or _first_bearing(source)
        if not hidden:
            miss = source.frequency - match.frequency.value
            track.frequency = match.frequency.corrected(miss, (_CENTRE_STD * width) ** 2)
            track.width = math.sqrt(track.width * width)
            if match.azimuth and source.azimuth is not None:
                variance = _variance(source.azimuth_std)
                track.azimuth = match.azimuth.corrected(_miss(match.azimuth, source), variance)
        track.source, track.time = source, _middle(sighting, look)
        track.windows += 1


def _middle(sighting: Sighting, look: Look) -> float:
    return look.time_at((sighting.bursts[0].start + sighting.bursts[-1].end) / 2)


def _width(source: Source, look: Look) -> float:
    return max(source.bandwidth, _LEAST_CELLS * look.resolution)


def _variance(std: float | None) -> float:
    return _LEAST_ANGLE_STD**2 + min(180.0, std or 0.0) ** 2


def _first_bearing(source: Source) -> Motion | None:
    if source.azimuth is None:
        return None
    return Motion(source.azimuth, _variance(source.azimuth_std), _FIRST_TURN_STD**2)


def _miss(azimuth: Motion, source: Source) -> float:
    return float(turn(azimuth.value, source.azimuth or 0.0))


def _nearest_lobe(source: Source, azimuth: float) -> Source:
    """Return a source at whichever of its grating lobes, all equally likely, is nearest."""
    own = Ambiguity("grating lobe", source.azimuth or 0.0, source.elevation or 0.0)
    lobes = [other for other in source.ambiguities if other.kind == own.kind]
    best = min([own, *lobes], key=lambda lobe: abs(float(turn(azimuth, lobe.azimuth))))
    if best is own:
        return source
    others = tuple(own if other is best else other for other in source.ambiguities)
    return replace(source, azimuth=best.azimuth, elevation=best.elevation, ambiguities=others)
