"""The noise floor under one sensor's spectrum, told from the signals by shape alone.

A floor may droop toward the ends of the spectrum or rise toward them, but no faster than a power
of the distance to the end. Whatever rises faster is a signal, and stays one until it falls again.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from arrayloc.spectra.bands import levels, partition, rims
from arrayloc.spectra.gamma import gamma_quantile
from arrayloc.support.types import Floats, Mask

# The steepest floor goes as the fourth power of the distance to the end: 12 dB an octave, twice
# the slope of brown noise.
_STEEPEST = 4.0
_SNAPSHOTS_PER_POINT = 48
_FEWEST_POINTS, _MOST_POINTS = 8, 256
_SIGMAS = 3.5  # beyond which a point is not noise, among a few hundred
_LEAST_STEP = 0.2  # about 1 dB: receivers ripple by less
_SIDE = 3  # points on either side of an edge that are compared
_EDGE = 0.4  # nearly 2 dB: the least step that opens a channel
_GUARD, _GUARD_DEPTH = 0.02, 2.5  # a gap of this share of a channel, and this deep, divides it
_NARROWEST = 12  # points in a channel; fewer cannot show that it fades
# A fade is a parabola, so it is 20 dB deep for at most a tenth of its width.
_FADE_DEPTH, _FADED = 0.01, 0.12
_STOPBAND, _LEAST_PASSED = 10**4.5, 0.2  # 45 dB, and a share of the spectrum
_CUTOFF = 0.8  # of a passband's level, within which it is flat enough to be a floor
_FILLED = 1 / 3  # of a channel, at least, stands above the noise


@dataclass(frozen=True, eq=False)
class Outline:
    """A spectrum, as `of` takes it, averaged down to a few hundred points.

    Attributes
    ----------
    places, heights
        (points,) from 0 to 1 across the spectrum, and the log of the density there.
    spread
        The standard deviation of a height.
    """

    places: Floats
    heights: Floats
    spread: float
    energies: Floats
    count: float

    @classmethod
    def of(cls, energies: Floats, count: float) -> "Outline":
        """Outline `energies`, (bins,), which each sum `count` periodogram values."""
        bins = len(energies)
        wanted = np.clip(bins * count // _SNAPSHOTS_PER_POINT, _FEWEST_POINTS, _MOST_POINTS)
        size = max(bins // int(wanted), 1)
        starts = np.linspace(0, bins - size, bins // size).astype(int)
        groups = energies[starts[:, None] + np.arange(size)]
        # Clipping at a multiple of the median keeps a tone from lifting its whole group.
        medians = np.sort(groups)[:, size // 2]
        ceiling = medians * max(gamma_quantile(count, 4) / gamma_quantile(count, 0), 4)
        means = np.minimum(groups, ceiling[:, None]).mean(axis=1) / count
        heights = np.log(np.maximum(means, means.max() * 1e-30 + 1e-300))
        return cls(
            (starts + size / 2) / bins, heights, float(1 / np.sqrt(size * count)), energies, count
        )

    def floor(self) -> Floats:
        """Return the noise density, (bins,)."""
        raised = self._raised() | self._mirrored()._raised()[::-1]
        for start, stop in self._channels:
            raised[start:stop] = True
        if raised.all():
            raised = self.heights > np.quantile(self.heights, 0.1)
        smooth = self._smoothed(~raised) + self.spread**2 / 2  # the log's bias
        return np.asarray(
            np.exp(
                np.interp(
                    (np.arange(len(self.energies)) + 0.5) / len(self.energies), self.places, smooth
                )
            )
        )

    @cached_property
    def channels(self) -> list[slice]:
        """The bins from each abrupt rise out of the noise to the abrupt fall back into it.

        A transmitter's filter makes such edges, and fading does not. So whatever lies between
        them is one signal, even where it sinks into the noise on the way.
        """
        size = len(self.energies) / len(self.places)
        fading = [ends for ends in self._channels if self._may_be_fading(slice(*ends))]
        spans = [slice(int(start * size), int(stop * size)) for start, stop in fading]
        return [span for span in spans if not self._has_guard_band(span)]

    @cached_property
    def _steady(self) -> Floats:
        """The heights without lines."""
        return _running_median(self.heights, 5)

    @property
    def _margin(self) -> float:
        return max(_SIGMAS * self.spread, _LEAST_STEP)

    def _mirrored(self) -> "Outline":
        return replace(self, places=1 - self.places[::-1], heights=self.heights[::-1])

    @cached_property
    def _channels(self) -> list[tuple[int, int]]:
        last = len(self.places) - 1
        falls = [(last - i, foot, step) for i, foot, step in self._mirrored()._rises()[::-1]]
        clear = max(_EDGE, 1.5 * self._margin)
        channels, end = [], 0
        for start, foot, step in self._rises():
            if start < end or step < clear:
                continue
            ends = [
                i
                for i, level, drop in falls
                # A fall within the signal is slight, or lands well above the noise.
                if i > start and drop > min(clear, step / 2) and level < foot + min(drop, step) / 2
            ]
            if ends and np.mean(self._steady[start : ends[0]] > foot + self._margin) > _FILLED:
                end = ends[0]
                channels += [(start, end + 1)] * (end - start >= _NARROWEST)
        return channels

    def _rises(self) -> list[tuple[int, float, float]]:
        """Return the point, the level before and the height of each abrupt step up from a flat."""
        around = _surroundings(self._steady, _SIDE + 1)
        below, above = around[:, _SIDE], around[:, _SIDE + 2]
        steps = above - below
        beside = np.maximum(np.abs(below - around[:, 0]), around[:, -1] - above)
        edges = np.flatnonzero((steps > self._margin) & (steps > 2 * beside))
        return [(int(i), float(below[i]), float(steps[i])) for i in edges]

    def _may_be_fading(self, points: slice) -> bool:
        """Return whether no more of these points lie in deep valleys than fades would put there."""
        heights = self.heights[points]
        sides = np.minimum(rims(heights), self._steady[points].max())  # two spurs make no valley
        return bool(np.mean(heights < sides + np.log(_FADE_DEPTH)) <= _FADED)

    def _has_guard_band(self, bins: slice) -> bool:
        """Return whether these bins are several channels, parted by gaps too narrow to outline."""
        energies = self.energies[bins]
        counts = np.full(len(energies), self.count)
        cuts = partition(energies, counts)
        fine = levels(energies, counts, cuts)
        reach = 16  # a window's skirts are as wide as 16 bins
        return any(
            stop - start > _GUARD * len(fine)
            and min(fine[max(start - reach, 0) : start].max(), fine[stop : stop + reach].max())
            > _GUARD_DEPTH * fine[start]
            for start, stop in pairwise(cuts[1:-1])
        )

    def _raised(self) -> Mask:
        """Mark the points from each rise that is too steep for a floor to the fall that ends it."""
        allowance, steady, margin = _STEEPEST * _stretched(self.places), self._steady, self._margin
        # The lowest that a floor through some earlier (later) point could be at this one.
        from_left = allowance + np.minimum.accumulate(steady - allowance)
        from_right = np.minimum.accumulate((steady + allowance)[::-1])[::-1] - allowance
        rising, falling = steady > from_left + margin, steady > from_right + margin

        raised = np.zeros(len(steady), bool)
        point = 0
        while rising[point:].any():
            start = point + int(np.argmax(rising[point:]))
            above = steady[start:] - steady[np.argmin((steady - allowance)[: start + 1])]
            top = np.maximum.accumulate(above)
            landed = np.append(False, falling[start:-1] & ~falling[start + 1 :])
            ends = (above < np.minimum(margin, top / 2)) | (landed & (above < top / 2))
            point = start + max(int(np.argmax(ends)), 1) if ends.any() else len(steady)
            raised[start:point] = True
        return raised

    def _smoothed(self, usable: Mask) -> Floats:
        """Fit local lines through the usable points, less those that stand out above the fit."""
        places, heights = self.places, self.heights
        scale, kernel = _smoothing_kernel(places.tobytes(), max(0.02, 0.3 * self.spread))
        fit = np.interp(places, places[usable], _running_median(heights[usable], 9))
        for _ in range(2):
            kept = usable & (heights < fit + 2.5 * self.spread)
            terms = np.stack([np.ones(len(scale)), scale, scale**2, heights, heights * scale])
            total, x, xx, y, xy = ((terms * kept) @ kernel)[:, kept]
            x, xx, y, xy = x / total, xx / total, y / total, xy / total
            slope = (xy - x * y) / (xx - x**2 + 1e-5)
            fit = np.interp(places, places[kept], y + slope * (scale[kept] - x))
        return np.asarray(fit)


@lru_cache(maxsize=8)
def _smoothing_kernel(places: bytes, width: float) -> tuple[Floats, Floats]:
    """Return the places on a scale that is finer near the ends, where floors bend; and weights."""
    scale = np.frombuffer(places) + 0.05 * _stretched(np.frombuffer(places))
    return scale, np.exp(-np.minimum(((scale - scale[:, None]) / width) ** 2 / 2, 50))


def _stretched(places: Floats) -> Floats:
    """Map (0, 1) to a scale on which the log of any floor has a bounded slope."""
    return np.asarray(np.sign(places - 0.5) * -np.log(2 * np.minimum(places, 1 - places)))


def _running_median(values: Floats, width: int) -> Floats:
    return np.sort(_surroundings(values, width // 2))[:, width // 2]


def _surroundings(values: Floats, reach: int) -> Floats:
    """Return those within `reach` of each, (values, 2 reach + 1), with the ends repeated."""
    return values.take(np.arange(len(values))[:, None] + np.arange(-reach, reach + 1), mode="clip")


def passband(spectrum: Floats, *, real: bool) -> slice:
    """Return the bins that a receiver's filter lets through, or all if there is no sign of one.

    Such a filter is centred on the carrier, passes a good part of the spectrum, and has a stopband
    further below its passband than the noise is below any but the strongest signal.
    """
    size = max(len(spectrum) // _MOST_POINTS * 4, 1)
    coarse = np.sort(spectrum[: len(spectrum) // size * size].reshape(-1, size))[:, size // 2]
    stopband = coarse[-2:].max() if real else max(coarse[:2].max(), coarse[-2:].max())
    passed = np.flatnonzero(coarse > np.sqrt(_STOPBAND) * stopband)
    if len(passed) < _LEAST_PASSED * len(coarse) or np.ptp(passed) >= len(passed):
        return slice(0, len(spectrum))
    centred = passed[0] <= 1 if real else abs(passed[0] + passed[-1] + 1 - len(coarse)) <= 2
    if not centred or np.quantile(coarse[passed], 0.2) < _STOPBAND * stopband:
        return slice(0, len(spectrum))
    passed = np.flatnonzero(coarse > _CUTOFF * np.quantile(coarse[passed], 0.3))
    return slice(0 if real else int(passed[0] + 1) * size, int(passed[-1]) * size)
