"""Associates the bursts of successive windows with tracks. It keeps no history, so may run on.

Each track predicts its frequency and azimuth from their rates, which carries it through a crossing.
Bursts and tracks are then paired at the least total cost.
"""

import math
from dataclasses import dataclass, replace
from itertools import count, zip_longest

import numpy as np
from scipy.optimize import linear_sum_assignment

from arrayloc.arrays.array import angular_difference
from arrayloc.emitters.spectrum_rules import DEEPEST_FADE_DB
from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Ambiguity, Burst, Source
from arrayloc.tracking.motion import Motion
from arrayloc.tracking.sightings import WindowResult

_USUAL_GAP = 3  # windows
_LONGEST_PACKET = 0.25  # seconds; what is briefer than this or than a window is a burst
# A burst that is cut by the end of a window goes on in the next within this share of one, which is
# about the length of the frames' taper.
_CUT_SHARE = 0.03
_FAINT_DB = 8.0  # a weaker source that seems to stop may only have sunk into the noise
_LONGEST_CROSSING = 30  # windows for which one track may hide behind another
_SETTLED = 4  # windows in which a track is seen before its rate is trusted through a crossing

# Degrees, with the window as the unit of time.
_LEAST_ANGLE_STD, _FIRST_RATE_STD, _ANGLE_PROCESS_NOISE = 0.7, 4.0, 0.3
_ANGLE_GATE = 4.0  # standard deviations
_LEAST_ANGLE_GATE = 6.0  # a source may jerk this far, however smoothly it moved before
_MOST_PREDICTED_STD = 4.0  # however long a track was silent, it does not reach round the dial
_ELEVATION_STD = 3.0  # from one window to the next, beyond what noise explains
# Shares of the bandwidth, with the same unit of time.
_CENTRE_STD, _FIRST_DRIFT_STD, _DRIFT_PROCESS_NOISE = 0.15, 0.3, 0.03
_BAND_GATE = 1.2  # times the distance at which two bands just touch, as a sweep's do
_WIDTH_GATE = 5.0  # ratio of widths past which, without a bearing, a source is another emitter
_LEVEL_GATE_DB = 30.0  # and likewise a step in power with no silence, which is more than any fade
_KEYING_BLUR = 10.0  # over its duration: the width that even a tone has when it is that brief
_LEAST_BINS = 2  # the width given to a tone
_LEVEL_STD_DB = 4.0  # within that, it only breaks ties, since levels fade and swell

_UNPAIRED = 1e6


@dataclass(frozen=True)
class Association:
    """A burst, the number of its track, and the place in its window of the sighting it is from."""

    track: int
    burst: Burst
    sighting: int
    diagnostics: tuple[Diagnostic, ...]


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
    hidden_until: float = -math.inf
    unobserved_until: float = -math.inf


@dataclass(frozen=True)
class _Match:
    """A burst as a track would take it: its cost, and the track's predictions for that moment."""

    cost: float
    burst: Burst
    frequency: Motion
    azimuth: Motion | None


class Tracker:
    """Numbers tracks from 0 as they appear.

    Attributes
    ----------
    window
        The usual seconds from one window to the next.
    max_gap
        The longest silence, in seconds, that a track outlasts. None is three windows, except that
        a burst which is seen to stop ends its track.
    """

    def __init__(self, window: float, max_gap: float | None = None) -> None:
        self.window, self.max_gap = window, max_gap
        self._live: list[_Live] = []
        self._numbers = count()

    def update(self, result: WindowResult) -> list[Association]:
        """Take in the next window, and return each burst of each of its sightings, in order."""
        self._live = [track for track in self._live if self._reaches(track, result.start)]
        if any(each.code == "too_few_observed" for each in result.diagnostics):
            for track in filter(lambda each: self._was_on(each, result), self._live):
                track.unobserved_until = result.end
        associations = []
        # The first bursts of all the sightings compete for the tracks, then the second, and so on.
        for bursts in zip_longest(*(sighting.bursts for sighting in result.sightings)):
            places = [place for place, burst in enumerate(bursts) if burst]
            paired = self._paired([bursts[place] for place in places], result)
            associations += [
                Association(number, burst, place, result.sightings[place].diagnostics)
                for place, (number, burst) in zip(places, paired, strict=True)
            ]
        return sorted(associations, key=lambda each: each.sighting)

    def _paired(self, bursts: list[Burst], result: WindowResult) -> list[tuple[int, Burst]]:
        """Give each burst to a track, or start one with it."""
        tracks = list(self._live)
        matches = [[self._match(track, burst, result) for track in tracks] for burst in bursts]
        costs = np.array([[m.cost if m else _UNPAIRED for m in row] for row in matches])
        rows, columns = linear_sum_assignment(costs.reshape(len(matches), len(tracks)))
        pairs = {int(r): int(c) for r, c in zip(rows, columns, strict=True) if matches[r][c]}
        paired = []
        for row, burst in enumerate(bursts):
            if row not in pairs or not (match := matches[row][pairs[row]]):
                paired.append((self._begin(burst, result).number, burst))
                continue
            track = tracks[pairs[row]]
            rivals = [
                t for c, t in enumerate(tracks) if matches[row][c] and c not in pairs.values()
            ]
            self._follow(track, match, result, blended=self._hide(track, rivals, result))
            paired.append((track.number, match.burst))
        return paired

    def _reaches(self, track: _Live, time: float) -> bool:
        gap = _USUAL_GAP * self.window if self.max_gap is None else self.max_gap
        return time - max(track.end, track.hidden_until) <= gap + 1e-6 * self.window

    def _was_on(self, track: _Live, result: WindowResult) -> bool:
        """Return whether it was not seen to stop before this window."""
        return result.start - _CUT_SHARE * self.window <= max(track.end, track.unobserved_until)

    def _cut(self, result: WindowResult) -> float:
        """Return the seconds from a window's end within which a burst may have been cut by it."""
        return _CUT_SHARE * min(self.window, result.end - result.start)

    def _is_unbroken(self, track: _Live, burst: Burst, result: WindowResult) -> bool:
        return burst.start <= result.start + self._cut(result) and self._was_on(track, result)

    def _continues(self, track: _Live, burst: Burst, result: WindowResult) -> bool:
        cut, unbroken = self._cut(result), self._is_unbroken(track, burst, result)
        if burst.start < track.end - cut:
            return False
        packets = self._is_packet(track.source, track.end - track.start) or (
            burst.end < result.end - cut and self._is_packet(burst.source, burst.end - burst.start)
        )
        if self.max_gap is None and packets and not burst.speech:
            return unbroken
        return unbroken or self._reaches(track, burst.start)

    def _is_packet(self, source: Source, seconds: float) -> bool:
        """Return whether it is brief, and so clear that it cannot just have left the noise."""
        brief = seconds < max((1 - _CUT_SHARE) * self.window, _LONGEST_PACKET)
        return brief and source.kind != "tone" and source.snr_db > _FAINT_DB

    def _begin(self, burst: Burst, result: WindowResult) -> _Live:
        source, width = burst.source, _width(burst.source, result)
        frequency = Motion(
            source.frequency, (_CENTRE_STD * width) ** 2, (_FIRST_DRIFT_STD * width) ** 2
        )
        times = burst.start, burst.end, (burst.start + burst.end) / 2
        track = _Live(next(self._numbers), *times, source, width, frequency, _first_bearing(source))
        self._live.append(track)
        return track

    def _match(self, track: _Live, burst: Burst, result: WindowResult) -> _Match | None:
        """Return how a track would take a burst, or None if it cannot."""
        if not self._continues(track, burst, result):
            return None
        source, width = burst.source, _width(burst.source, result)
        ahead = ((burst.start + burst.end) / 2 - track.time) / self.window
        frequency = track.frequency.later(ahead, _DRIFT_PROCESS_NOISE * track.width)
        touching = (width + track.width) / 2
        apart = abs(source.frequency - frequency.value) / touching
        # A band that only jumps about, as speech does, has no drift to predict.
        if min(apart, abs(source.frequency - track.source.frequency) / touching) > _BAND_GATE:
            return None
        blur = _KEYING_BLUR / min(burst.end - burst.start, track.end - track.start)
        widening = abs(math.log(max(width, blur) / max(track.width, blur)))
        cost = (3 * min(apart, _BAND_GATE)) ** 2 + 2 * widening**2
        step = abs(source.power_db - track.source.power_db)
        cost += math.log1p((step / _LEVEL_STD_DB) ** 2)
        if track.azimuth is None or source.azimuth is None:
            gate = _LEVEL_GATE_DB if self._is_unbroken(track, burst, result) else DEEPEST_FADE_DB
            alike = widening < math.log(_WIDTH_GATE) and step < gate
            return _Match(cost, burst, frequency, track.azimuth) if alike else None

        azimuth = track.azimuth.later(ahead, _ANGLE_PROCESS_NOISE)
        source = _nearest_lobe(source, azimuth.value)
        innovation, measured = _innovation(azimuth, source), _variance(source.azimuth_std)
        rise = (source.elevation or 0.0) - (track.source.elevation or 0.0)
        rise /= math.hypot(
            _ELEVATION_STD, source.elevation_std or 0, track.source.elevation_std or 0
        )
        reach = _ANGLE_GATE * math.sqrt(min(azimuth.variance, _MOST_PREDICTED_STD**2) + measured)
        if abs(innovation) > max(reach, _LEAST_ANGLE_GATE) or abs(rise) > _ANGLE_GATE:
            return None
        variance = azimuth.variance + measured
        cost += innovation**2 / variance + math.log(variance) + rise**2
        return _Match(cost, replace(burst, source=source), frequency, azimuth)

    def _hide(self, track: _Live, rivals: list[_Live], result: WindowResult) -> bool:
        """Keep alive the settled tracks that lost a burst to `track`; return whether there are any.

        The two may have merged.
        """
        hidden = False
        for rival in rivals:
            patience = min(rival.windows, _LONGEST_CROSSING) * self.window
            if min(rival.windows, track.windows) >= _SETTLED and result.end - rival.end <= patience:
                rival.hidden_until, hidden = result.end, True
        return hidden

    def _follow(self, track: _Live, match: _Match, result: WindowResult, *, blended: bool) -> None:
        """Correct a track's filters, unless its burst is `blended` with those of hidden tracks."""
        burst, source, width = match.burst, match.burst.source, _width(match.burst.source, result)
        track.frequency, track.azimuth = match.frequency, match.azimuth or _first_bearing(source)
        if not blended:
            innovation = source.frequency - match.frequency.value
            track.frequency = match.frequency.corrected(innovation, (_CENTRE_STD * width) ** 2)
            track.width = math.sqrt(track.width * width)
            if match.azimuth and source.azimuth is not None:
                innovation, variance = (
                    _innovation(match.azimuth, source),
                    _variance(source.azimuth_std),
                )
                track.azimuth = match.azimuth.corrected(innovation, variance)
        track.source, track.time, track.end = source, (burst.start + burst.end) / 2, burst.end
        track.windows += 1


def _width(source: Source, result: WindowResult) -> float:
    return max(source.bandwidth, _LEAST_BINS * result.resolution)


def _variance(std: float | None) -> float:
    return _LEAST_ANGLE_STD**2 + min(180.0, std or 0.0) ** 2


def _first_bearing(source: Source) -> Motion | None:
    if source.azimuth is None:
        return None
    return Motion(source.azimuth, _variance(source.azimuth_std), _FIRST_RATE_STD**2)


def _innovation(azimuth: Motion, source: Source) -> float:
    return float(angular_difference(azimuth.value, source.azimuth or 0.0))


def _nearest_lobe(source: Source, azimuth: float) -> Source:
    """Return a source at whichever of its grating lobes, all equally likely, is nearest."""
    own = Ambiguity("grating lobe", source.azimuth or 0.0, source.elevation or 0.0)
    lobes = [other for other in source.ambiguities if other.kind == own.kind]
    best = min(
        [own, *lobes], key=lambda lobe: abs(float(angular_difference(azimuth, lobe.azimuth)))
    )
    if best is own:
        return source
    others = tuple(own if other is best else other for other in source.ambiguities)
    return replace(source, azimuth=best.azimuth, elevation=best.elevation, ambiguities=others)
