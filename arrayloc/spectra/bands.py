"""Peaks and band edges in a spectrum whose values follow a Gamma law.

A bin that averages ``n`` independent periodogram values of mean ``m`` has the log-likelihood
``-n (log m + value / m)``. Every search here runs on prefix sums of that.
"""

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices, Mask

# A cut must gain this many nats more than the log of the number of places to put it. Noise then
# gets a false cut in about one spectrum of a hundred.
_CUT_MARGIN = 6.0
SKIRT_POWER = 0.005  # beyond each edge of the occupied bandwidth, which holds 99% of the power
_QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_CHANCE_GAIN = 1.0  # nats; a stretch with less is not worth refining


def without_skirts(spectrum: Floats, share: float = SKIRT_POWER) -> slice:
    """Return the bins that hold all but an outer `share` of the power on either side."""
    return slice(*_inner_bins(np.ascontiguousarray(spectrum, float), share))


def rims(heights: Floats) -> Floats:
    """Return for each of `heights` the lesser of the greatest on either side, with itself."""
    return np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])


def even_shares(frequencies: Floats, weights: Floats) -> Floats:
    """Return a few of `frequencies`, each of which stands for an equal share of `weights`."""
    return np.asarray(frequencies[weights.cumsum().searchsorted(_QUANTILES * weights.sum())])


def band_edges(ratios: Floats, start: int, stop: int) -> tuple[int, int]:
    """Return the likeliest band near bins `start` to `stop`, between two stretches of noise.

    This is the paper's G, with the noise's level known: `ratios` (bins,) are values over it.
    """
    level = ratios[start:stop].mean()
    for _ in range(8):
        if level <= 1:
            break
        edges = _likeliest_run(ratios * (1 - 1 / level) - np.log(level), (start + stop) // 2)
        if edges == (start, stop):
            break
        start, stop = edges
        level = ratios[start:stop].mean()
    return start, stop


def edge_median(gains: Floats) -> float:
    """Return how many bins belong to a band, given the nats that each in turn gains if it does.

    It is the median of the posterior, which errs less than its peak when the band is weak.
    """
    return _posterior_median(gains)


def _likeliest_run(gains: Floats, inside: int) -> tuple[int, int]:
    """Return the start and stop of the run with the greatest sum that holds bin `inside`."""
    sums = np.concatenate([[0.0], np.cumsum(gains)])
    return int(np.argmin(sums[: inside + 1])), inside + 1 + int(np.argmax(sums[inside + 1 :]))


def partition(energies: Floats, counts: Floats, *, shortest: int = 1) -> Indices:
    """Return the boundaries, from 0 to the number of bins, of stretches of constant level.

    The paper's three-segment likelihood cuts out the most distinct stretch, and is then applied
    to each piece in turn for as long as a cut is significant.

    Parameters
    ----------
    energies, counts
        (bins,) the sum of a bin's periodogram values, and how many it holds.
    shortest
        Least length of a stretch, in bins.
    """
    is_cut = np.zeros(len(energies) + 1, bool)
    _mark_cuts(energies, counts, shortest, is_cut)
    return is_cut.nonzero()[0]


def levels(energies: Floats, counts: Floats, boundaries: Indices) -> Floats:
    """Return the mean level, (bins,), of the stretch that each bin lies in."""
    starts = boundaries[:-1]
    means = np.add.reduceat(energies, starts) / np.maximum(np.add.reduceat(counts, starts), 1e-9)
    return np.repeat(means, np.diff(boundaries))


@kernel
def _inner_bins(spectrum: Floats, share: float) -> tuple[int, int]:
    total = 0.0
    for k in range(len(spectrum)):
        total += spectrum[k]
    start, stop, below, above = 0, len(spectrum), spectrum[0], spectrum[-1]
    while start < stop - 1 and below < share * total:
        start += 1
        below += spectrum[start]
    while start < stop - 1 and above <= share * total:
        stop -= 1
        above += spectrum[stop - 1]
    return start, stop


@kernel
def _posterior_median(gains: Floats) -> float:
    """Return it with each count's chance spread evenly about that count."""
    chances, best, half = np.zeros(len(gains) + 1), 0.0, 0.0
    for k in range(len(gains)):
        chances[k + 1] = chances[k] + gains[k]
        best = max(best, chances[k + 1])
    for k in range(len(chances)):
        chances[k] = np.exp(max(chances[k] - best, -30))
        half += chances[k] / 2
    left = half - chances[0] / 2
    for k in range(len(gains)):
        step = (chances[k] + chances[k + 1]) / 2
        if left <= step:
            return float(k + left / step)
        left -= step
    return float(len(gains))


@kernel
def _mark_cuts(energies: Floats, counts: Floats, shortest: int, is_cut: Mask) -> None:
    penalty = np.log(len(energies)) + _CUT_MARGIN
    is_cut[0] = is_cut[-1] = True
    whole_until = np.zeros(len(energies), np.intp)  # of stretches, by start, found to need no cut
    for _ in range(3):  # settling the cuts can leave a stretch that needs cutting again
        if not _add_cuts(energies, counts, shortest, penalty, is_cut, whole_until):
            break
        _settle(energies, counts, shortest, penalty / 2, is_cut)


@kernel
def _add_cuts(
    energies: Floats,
    counts: Floats,
    shortest: int,
    penalty: float,
    is_cut: Mask,
    whole_until: Indices,
) -> bool:
    """Cut each stretch for as long as that is significant; return whether any was."""
    low, added = 0, False
    while low < len(energies):
        high = _next_cut(is_cut, low)
        if whole_until[low] != high and high - low >= 2 * shortest:
            gain, start, stop = _best_stretch(energies[low:high], counts[low:high], shortest)
            if gain > penalty:
                is_cut[low + start] = is_cut[low + stop] = added = True
                continue
        whole_until[low], low = high, high
    return added


@kernel
def _settle(energies: Floats, counts: Floats, shortest: int, penalty: float, is_cut: Mask) -> None:
    """Move each cut to its best place between its neighbours, or drop it if it gains little."""
    low, cut = 0, _next_cut(is_cut, 0)
    while cut < len(energies):
        high = _next_cut(is_cut, cut)
        gain, place = _best_cut(energies[low:high], counts[low:high], shortest)
        is_cut[cut], cut = False, high
        if gain > penalty:
            low += place
            is_cut[low] = True


@kernel
def _next_cut(is_cut: Mask, place: int) -> int:
    place += 1
    while not is_cut[place]:
        place += 1
    return place


@kernel
def _prefix_sums(energies: Floats, counts: Floats) -> Floats:
    """Return the running sums, (bins + 1, 2), with the energies in units of their mean level."""
    sums = np.empty((len(energies) + 1, 2))
    energy = count = sums[0, 0] = sums[0, 1] = 0.0
    for k in range(len(energies)):
        energy, count = energy + energies[k], count + counts[k]
        sums[k + 1, 0], sums[k + 1, 1] = energy, count
    for k in range(len(sums)):  # silence is level too
        sums[k, 0] = sums[k, 0] * (count / energy) if energy > 1e-280 else sums[k, 1]
    return sums


@kernel
def _gain(sums: Floats, start: int, stop: int, best: float) -> float:
    """Return the nats gained by giving bins `start` to `stop` a level of their own.

    Nearly all fall short of `best` by a bound that needs no logarithm, and then give 0.
    """
    low, high = np.uintp(start), np.uintp(stop)  # unsigned, to spare a check
    energy, count = sums[high, 0] - sums[low, 0], sums[high, 1] - sums[low, 1]
    total = sums[-1, 1]
    inside = min(energy, (energy + count) / 2)
    outside = total - max(energy, (energy + count) / 2)
    if (energy - count) ** 2 * (inside + outside) < 2 * best * inside * outside:
        return 0.0
    rest = total - count
    if min(count, rest) < 1e-6:
        return 0.0
    level, other = max(energy / count, 1e-16), max((total - energy) / rest, 1e-16)
    return float(-count * np.log(level) - rest * np.log(other))


@kernel
def _best_cut(energies: Floats, counts: Floats, shortest: int) -> tuple[float, int]:
    sums = _prefix_sums(energies, counts)
    best, place = _CHANCE_GAIN, 0
    for cut in range(shortest, len(energies) - shortest + 1):
        gain = _gain(sums, 0, cut, best)
        if gain > best:
            best, place = gain, cut
    return best, place


@kernel
def _best_stretch(energies: Floats, counts: Floats, shortest: int) -> tuple[float, int, int]:
    """Search windows of every size coarsely, then move each end of the best a bin at a time."""
    bins, sums = len(energies), _prefix_sums(energies, counts)
    best, start, stop = _CHANCE_GAIN, 0, bins
    widths = [shortest]
    while widths[-1] < bins:
        widths.append(max(3 * widths[-1] // 2, widths[-1] + 1))
    for width in widths[-2::-1]:  # a wide one's gain soon rules out the narrow ones
        step = max(width // 2, 1)
        for first in range(0, bins - width + step, step):
            low = min(first, bins - width)
            gain = _gain(sums, low, low + width, best)
            if gain > best:
                best, start, stop = gain, low, low + width
    for _ in range(2 if best > _CHANCE_GAIN else 0):
        reach = stop - start
        for low in range(max(start - reach, 0), stop - shortest + 1):
            gain = _gain(sums, low, stop, best)
            if gain > best:
                best, start = gain, low
        for high in range(start + shortest, min(stop + reach, bins) + 1):
            gain = _gain(sums, start, high, best)
            if gain > best:
                best, stop = gain, high
    return best, start, stop
