"""Peaks and band edges in a spectrum whose values follow a Gamma law.

A cell that averages `looks` independent periodogram values of mean ``m`` has the log-likelihood
``-looks (log m + value / m)``. Every search here runs on prefix sums of that.
"""

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices, Mask

# A cut must gain this many nats more than the log of the number of places to put it. Noise then
# gets a false cut in about one spectrum of a hundred.
_CUT_MARGIN = 6.0
_CHANCE_GAIN = 1.0  # nats; a stretch with less is not worth refining


def pick_peaks(
    scores: Floats,
    starts: Indices,
    stops: Indices,
    count: int,
    spacing: float,
    sure: float = np.inf,
) -> Indices:
    """Return the indices of the `count` best windows, and of any more above `sure`, best first.

    No two of them overlap, or have centres within `spacing` cells. This is the paper's P.
    """
    chosen: list[int] = []
    left = np.flatnonzero(scores >= (min(sure, scores.max()) if count == 1 else -np.inf))
    while len(left):
        best = left[scores[left].argmax()]
        if scores[best] <= (-np.inf if len(chosen) < count else sure):
            break
        chosen.append(best)
        low, high = starts[left], stops[left]
        apart = (low >= stops[best]) | (high <= starts[best])
        left = left[apart & (np.abs(low + high - starts[best] - stops[best]) >= 2 * spacing)]
    return np.array(chosen, np.intp)


def band_edges(ratios: Floats, start: int, stop: int) -> tuple[int, int]:
    """Return the likeliest band near cells `start` to `stop`, between two stretches of noise.

    This is the paper's G, with the noise's level known: `ratios` (cells,) are values over it.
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
    """Return how many cells belong to a band, given the nats that each in turn gains if it does.

    It is the median of the posterior, which errs less than its peak when the band is weak.
    """
    sums = np.append(0.0, np.cumsum(gains))
    chances = np.exp(np.maximum(sums - sums.max(), -30))
    return float(
        np.interp(chances.sum() / 2, np.cumsum(chances) - chances / 2, np.arange(len(sums)))
    )


def _likeliest_run(gains: Floats, inside: int) -> tuple[int, int]:
    """Return the start and stop of the run with the greatest sum that holds cell `inside`."""
    sums = np.concatenate([[0.0], np.cumsum(gains)])
    return int(np.argmin(sums[: inside + 1])), inside + 1 + int(np.argmax(sums[inside + 1 :]))


def partition(energies: Floats, looks: Floats, *, shortest: int = 1) -> Indices:
    """Return the boundaries, from 0 to the number of cells, of stretches of constant level.

    The paper's three-segment likelihood cuts out the most distinct stretch, and is then applied
    to each piece in turn for as long as a cut is significant.

    Parameters
    ----------
    energies, looks
        (cells,) the sum of a cell's periodogram values, and how many it holds.
    shortest
        Least length of a stretch, in cells.
    """
    penalty = np.log(len(energies)) + _CUT_MARGIN
    is_cut = np.zeros(len(energies) + 1, bool)
    is_cut[[0, -1]] = True
    whole_until = np.zeros(len(energies), np.intp)  # of stretches, by start, found to need no cut
    for _ in range(3):  # settling the cuts can leave a stretch that needs cutting again
        if not _add_cuts(energies, looks, shortest, penalty, is_cut, whole_until):
            break
        _settle(energies, looks, shortest, penalty / 2, is_cut)
    return np.flatnonzero(is_cut)


def levels(energies: Floats, looks: Floats, boundaries: Indices) -> Floats:
    """Return the mean level, (cells,), of the stretch that each cell lies in."""
    starts = boundaries[:-1]
    means = np.add.reduceat(energies, starts) / np.maximum(np.add.reduceat(looks, starts), 1e-9)
    return np.repeat(means, np.diff(boundaries))


@kernel
def _add_cuts(
    energies: Floats,
    looks: Floats,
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
            gain, start, stop = _best_stretch(energies[low:high], looks[low:high], shortest)
            if gain > penalty:
                is_cut[low + start] = is_cut[low + stop] = added = True
                continue
        whole_until[low], low = high, high
    return added


@kernel
def _settle(energies: Floats, looks: Floats, shortest: int, penalty: float, is_cut: Mask) -> None:
    """Move each cut to its best place between its neighbours, or drop it if it gains little."""
    low, cut = 0, _next_cut(is_cut, 0)
    while cut < len(energies):
        high = _next_cut(is_cut, cut)
        gain, place = _best_cut(energies[low:high], looks[low:high], shortest)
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
def _prefix_sums(energies: Floats, looks: Floats) -> Floats:
    """Return the running sums, (cells + 1, 2), with the energies in units of their mean level."""
    sums = np.zeros((len(energies) + 1, 2))
    energies = energies if energies.sum() > 1e-280 else looks  # silence is level too
    scale = looks.sum() / energies.sum()
    energy = count = 0.0
    for cell in range(len(energies)):
        energy, count = energy + scale * energies[cell], count + looks[cell]
        sums[cell + 1, 0], sums[cell + 1, 1] = energy, count
    return sums


@kernel
def _gain(sums: Floats, start: int, stop: int, best: float) -> float:
    """Return the nats gained by giving cells `start` to `stop` a level of their own.

    Nearly all fall short of `best` by a bound that needs no logarithm, and then give 0.
    """
    energy, looks = sums[stop, 0] - sums[start, 0], sums[stop, 1] - sums[start, 1]
    total = sums[-1, 1]
    inside = min(energy, (energy + looks) / 2)
    outside = total - max(energy, (energy + looks) / 2)
    if (energy - looks) ** 2 * (inside + outside) < 2 * best * inside * outside:
        return 0.0
    rest = total - looks
    if min(looks, rest) < 1e-6:
        return 0.0
    level, other = max(energy / looks, 1e-16), max((total - energy) / rest, 1e-16)
    return float(-looks * np.log(level) - rest * np.log(other))


@kernel
def _best_cut(energies: Floats, looks: Floats, shortest: int) -> tuple[float, int]:
    sums = _prefix_sums(energies, looks)
    best, place = _CHANCE_GAIN, 0
    for cut in range(shortest, len(energies) - shortest + 1):
        gain = _gain(sums, 0, cut, best)
        if gain > best:
            best, place = gain, cut
    return best, place


@kernel
def _best_stretch(energies: Floats, looks: Floats, shortest: int) -> tuple[float, int, int]:
    """Search windows of every size coarsely, then move each end of the best a cell at a time."""
    cells, sums = len(energies), _prefix_sums(energies, looks)
    best, start, stop = _CHANCE_GAIN, 0, cells
    widths = [shortest]
    while widths[-1] < cells:
        widths.append(max(3 * widths[-1] // 2, widths[-1] + 1))
    for width in widths[-2::-1]:  # a wide one's gain soon rules out the narrow ones
        step = max(width // 2, 1)
        for first in range(0, cells - width + step, step):
            low = min(first, cells - width)
            gain = _gain(sums, low, low + width, best)
            if gain > best:
                best, start, stop = gain, low, low + width
    for _ in range(2 if best > _CHANCE_GAIN else 0):
        reach = stop - start
        for low in range(max(start - reach, 0), stop - shortest + 1):
            gain = _gain(sums, low, stop, best)
            if gain > best:
                best, start = gain, low
        for high in range(start + shortest, min(stop + reach, cells) + 1):
            gain = _gain(sums, start, high, best)
            if gain > best:
                best, stop = gain, high
    return best, start, stop
