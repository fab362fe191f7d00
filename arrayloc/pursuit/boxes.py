"""The boxes that the proxy is summed over: windows of bins, in spans of blocks, of every size.

A window is one, two or three cells, and a cell is a power of two of bins. So each size is at most
twice the last, and from 8 on at most half again; and windows of one size overlap by half or more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices


@dataclass(frozen=True, eq=False)
class Boxes:
    """Some boxes, (n,): their pools, their blocks, and the energy and margin of their best beam."""

    starts: Indices
    stops: Indices
    begins: Indices
    ends: Indices
    energies: Floats
    margins: Floats

    def corners(self, which: Indices) -> Indices:
        """Return the start, stop, begin and end, (4, n), of some of them."""
        return np.array([each[which] for each in (self.starts, self.stops, self.begins, self.ends)])

    def sums(self, values: Floats, which: Indices) -> Floats:
        """Return the sum of `values`, (pools, blocks), in some of them."""
        starts, stops, begins, ends = self.corners(which)
        first, last = starts.min(), stops.max()
        starts, stops = starts - first, stops - first
        sums = np.zeros((last - first + 1, values.shape[1] + 1))
        values[first:last].cumsum(axis=0).cumsum(axis=1, out=sums[1:, 1:])
        ahead, behind = (sums[stops, each] - sums[starts, each] for each in (ends, begins))
        return np.asarray(ahead - behind)


@lru_cache(maxsize=32)
def windows(places: int, narrowest: int) -> tuple[Indices, Indices]:
    """Return the starts and stops of those among so many `places`, from about `narrowest` up."""
    starts, stops = [], []
    for size, cells in _shapes(places, narrowest).tolist():
        starts.append(np.arange(0, max(places - (cells - 1) * size, 1), size))
        stops.append(np.minimum(starts[-1] + cells * size, places))
    return np.concatenate(starts), np.concatenate(stops)


def best_energies(beams: Floats, narrowest: int) -> Floats:
    """Return the energy of each of the `windows` in the best of `beams`, (beams, places)."""
    best = np.zeros(len(windows(beams.shape[1], narrowest)[0]), np.float32)
    # Positive floats are ordered as their bits are, and integers compare many at a time.
    _fill_best(beams, _shapes(beams.shape[1], narrowest), best.view(np.int32))
    return best


def durations(
    beams: Floats, totals: Floats, weights: Floats
) -> Iterator[tuple[tuple[int, int], Floats, Floats]]:
    """Yield spans of blocks, doubling in length and overlapping by half, with the sums of both.

    `beams` are (pools, blocks, beams) with `weights`, (blocks,), and their sums (beams, pools).
    `totals` are (pools, blocks).
    """
    blocks, length = beams.shape[1], 1
    turned = np.ascontiguousarray(beams.transpose(1, 2, 0))
    turned = turned * weights.astype(np.float32)[:, None, None] if (weights != 1).any() else turned
    parts = list(zip(turned, totals.T.copy(), strict=True))
    yield from (((block, block + 1), *part) for block, part in enumerate(parts))
    for _ in range((blocks - 1).bit_length()):
        longer = []
        for i, (one, other) in enumerate(pairwise(parts)):
            pair = one[0] + other[0], one[1] + other[1]
            yield (i * length, min((i + 2) * length, blocks)), *pair
            longer += [pair] * (i % 2 == 0)
        parts, length = longer + parts[2 * len(longer) :], 2 * length


def disjoint(boxes: Indices, most: int) -> list[int]:
    """Return the first `most` of `boxes` that overlap none so chosen.

    They are (n, 4): the start and stop along one axis, and then along the other.
    """
    return list(_disjoint(boxes, most).tolist())


@lru_cache(maxsize=32)
def _shapes(places: int, narrowest: int) -> Indices:
    """Return the bins in a cell and the cells in a window, (sizes, 2), for each size of window."""
    shapes = [(1, 1), (1, 2), (2, 2)]
    shapes += [(4 << octave, cells) for octave in range(places.bit_length()) for cells in (2, 3)]
    widths = np.prod(shapes, axis=1)
    first, last = widths.searchsorted([0.8 * min(narrowest, places), places])
    return np.array(shapes[first : last + 1])


@kernel
def _fill_best(beams: Floats, shapes: Indices, bits: Indices) -> None:
    sums, size, done = beams, 1, 0
    for shape in range(len(shapes)):
        while size < shapes[shape, 0]:
            sums, size = _in_pairs(sums), 2 * size
        cells = min(shapes[shape, 1], sums.shape[1])
        count = sums.shape[1] - cells + 1
        _raise_to_best(sums, cells, bits[done : done + count])
        done += count


@kernel
def _raise_to_best(sums: Floats, cells: int, bits: Indices) -> None:
    two, three = np.float32(cells > 1), np.float32(cells > 2)
    for beam in range(len(sums)):
        first, second, third = sums[beam], sums[beam, min(cells - 1, 1) :], sums[beam, cells - 1 :]
        for k in range(len(bits)):
            energy = np.float32(first[k] + two * second[k] + three * third[k])
            bits[k] = max(bits[k], energy.view(np.int32))


@kernel
def _in_pairs(cells: Floats) -> Floats:
    """Return the sums of each two columns; an odd one at the end stands alone."""
    pairs = np.empty((len(cells), (cells.shape[1] + 1) // 2), np.float32)
    for row in range(len(cells)):
        pairs[row, -1] = cells[row, -1]
        for k in range(cells.shape[1] // 2):
            pairs[row, k] = cells[row, 2 * k] + cells[row, 2 * k + 1]
    return pairs


@kernel
def _disjoint(boxes: Indices, most: int) -> Indices:
    chosen, count = np.empty(most, np.intp), 0
    for i in range(len(boxes)):
        free = count < most
        for j in chosen[:count]:
            across = boxes[i, 0] < boxes[j, 1] and boxes[j, 0] < boxes[i, 1]
            if not free or (across and boxes[i, 2] < boxes[j, 3] and boxes[j, 2] < boxes[i, 3]):
                free = False
                break
        if free:
            chosen[count] = i
            count += 1
    return chosen[:count]
