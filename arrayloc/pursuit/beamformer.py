"""Beams in a grid of directions at every cell, with the sources found so far nulled."""

from itertools import compress

import numpy as np

from arrayloc.arrays.search import PHASE_STEP, Search
from arrayloc.pursuit.field import Emitter, Field, joint_span
from arrayloc.spectra.vectors import energy
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats

_MOST_RESPONSES = 2**24  # kept for the grid; past this the grid is made coarser
_MOST_BEAM_VALUES = 2**23  # formed in one scan; past this neighbouring cells are pooled
_CACHED_VALUES = 2**15  # formed at once; they stay in the processor's cache
# Single precision cannot say how little of a beam gets through a deep null.
_DEEPEST_NULL = 1e-4
_RIVAL = 0.25  # of the best beam's excess; a source between two beams leaves less
_CLEAR_OF_CLUTTER = 2.5  # times the most that is left; in a crowd, sidelobes add up to false peaks
_PATTERN_GROUPS = 12  # across a window, over which a beam's pattern is averaged
_STRETCHES = 32  # of the spectrum, in which the sensors' floors are compared
_CHANCE_VARIANCE = 4.0  # times its mean, which the variance between equal floors seldom passes
_MOST_RIPPLE = 0.25  # about 1 dB rms; more is what is left of a source
_UNEVEN = 1.5  # times their spread, which nulls hide in part, is what uneven floors put in a beam


class Beamformer:
    """A table of responses, one for each group of the cells searched that can share it.

    Attributes
    ----------
    grid
        (beams, 2) degrees.
    pool
        How many cells are summed in each row of beams.
    coarse
        Whether the grid had to be made coarser than the highest frequencies need.
    """

    def __init__(self, field: Field, search: Search) -> None:
        frequencies, spacing = field.cells.frequencies[field.searched], field.cells.spacing
        cells, (rows, sensors, _) = len(frequencies), field.cells.snapshots.shape
        shared = PHASE_STEP / (2 * np.pi * search.delay_spread * spacing)
        self._group = 2 ** int(np.log2(np.clip(shared, 1, cells)))
        groups = -(-cells // self._group)
        step, self.coarse = search.step(float(np.abs(frequencies).max())), False
        while len(grid := search.grid(step)) * groups * sensors > _MOST_RESPONSES and step < 90:
            step, self.coarse = 1.3 * step, True
        self.grid, self.pool = grid, 1

        def values(pool: int) -> int:
            return int(cells // pool * min(pool * rows, sensors) * len(grid))

        while values(self.pool) > _MOST_BEAM_VALUES and self.pool < self._group:
            self.pool *= 2
        middles = frequencies[0] + ((np.arange(groups) + 0.5) * self._group - 0.5) * spacing
        table = search.beams(middles, grid)
        coupled = search.array.coupling is not None
        table *= (np.sum(np.abs(table) ** 2, axis=1, keepdims=True) if coupled else sensors) ** -0.5
        self._weights = np.conjugate(table, out=table)

    def residual(self, field: Field, found: list[Emitter]) -> tuple[Floats, Floats]:
        """Return ``|a^H R^-1 z|^2 / a^H R^-1 a``, (pools, beams), and ``z^H R^-1 z``, (pools,).

        For noise, the first is the looks in a pool.
        """
        first, pool = field.searched.start, self.pool
        residual = field.white[..., field.searched].copy()
        totals, passed = field.energies[field.searched].copy(), np.ones(residual.shape[1:])
        # Nulls are needed only where there are emitters, from the start of a group.
        span = joint_span(found) if found else slice(first, first)
        low = (span.start - first) // self._group * self._group
        cells = slice(low, min(-((first - span.stop) // pool) * pool, len(totals)))
        nulls = field.nulls(found, slice(first + cells.start, first + cells.stop))
        totals[cells] -= energy(nulls.taken(residual[..., cells]))
        residual[..., cells] = nulls.apply(residual[..., cells])
        directions = nulls.directions()
        passed[:, cells] -= _sensor_energies(directions)

        beams = self._power(residual, 0)
        through = self._power(directions, low // self._group)
        through *= -1 / pool
        through += 1
        beams[low // pool :][: len(through)] /= through.clip(_DEEPEST_NULL, None, out=through)
        if (uneven := _unevenness(_sensor_energies(residual), passed, field.cells.looks)).any():
            beams /= 1 + uneven[::pool][: len(beams), None].astype(np.float32)
        totals = totals[: len(beams) * pool]
        return beams, totals if pool == 1 else totals.reshape(-1, pool).sum(axis=1)

    def lobes(self, excess: Floats, pools: slice) -> list[int]:
        """Return the best beam, and any rivals that the patterns of those before do not explain.

        `excess`, (beams,), is the energy above the noise's in those `pools`.
        """
        start = pools.start * self.pool // self._group
        stop = -(-pools.stop * self.pool // self._group)
        weights = self._weights[start : stop : -(-(stop - start) // _PATTERN_GROUPS)]
        lobes, patterns = [int(excess.argmax())], []
        while True:
            overlaps = weights[:, None, :, lobes[-1]].conj() @ weights
            patterns.append(np.mean(np.abs(overlaps[:, 0]) ** 2, axis=0))
            table = np.array(patterns)
            powers = np.linalg.solve(table[:, lobes], excess[lobes])
            left = excess - powers @ table
            if left.max() <= _RIVAL * np.abs(powers).max() or 2 * len(lobes) >= weights.shape[1]:
                clear = powers > _CLEAR_OF_CLUTTER * left.max()
                return lobes[:1] + list(compress(lobes[1:], clear[1:]))
            lobes.append(int(left.argmax()))

    def _power(self, vectors: Complexes, group: int) -> Floats:
        """Return the power, (pools, beams), of `vectors`, whose cells begin with that `group`'s."""
        count, sensors, cells = vectors.shape
        pools, size, beams = cells // self.pool, self._group // self.pool, len(self.grid)
        rows = vectors[..., : pools * self.pool].transpose(2, 0, 1)
        rows = rows.reshape(pools, count * self.pool, sensors)
        if rows.shape[1] > sensors:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        groups, depth = -(-pools // size), rows.shape[1]
        # For matrices so small, real products are nearly twice as fast as complex ones.
        padded = np.zeros((groups * size, depth, 2, sensors), np.float32)
        padded[:pools, :, 0], padded[:pools, :, 1] = rows.real, rows.imag
        power = np.zeros((groups * size, beams), np.float32)
        batch = max(_CACHED_VALUES // max(size * depth * beams, 1), 1)
        for start in range(0, groups, batch):
            stop = min(start + batch, groups)
            part = slice(start * size, stop * size)
            weights = self._weights[group + start : group + stop].view(np.float32)
            formed = padded[part].reshape(stop - start, -1, sensors) @ weights
            _add_power(formed.view(np.complex64).reshape(-1, depth, 2, beams), power[part])
        return power[:pools]


def _sensor_energies(vectors: Complexes) -> Floats:
    """Return the summed squares, (sensors, cells), of `vectors`, (any, sensors, cells)."""
    count, sensors, cells = vectors.shape
    return energy(vectors.reshape(count, sensors * cells)).reshape(sensors, cells)


def _unevenness(powers: Floats, passed: Floats, looks: float) -> Floats:
    """Return how far, (cells,), a beam could be raised by the sensors' floors not being alike.

    Receivers ripple each in its own way. That is no wave, but given time it is significant.
    `powers` are (sensors, cells), and `passed` is the share of each that the nulls let through.
    """
    cells = powers.shape[1]
    size = max(cells // _STRETCHES, 1)
    starts, whole = np.arange(0, cells - size + 1, size), cells // size * size
    levels = np.add.reduceat(powers[:, :whole], starts, axis=1)
    levels /= np.maximum(np.add.reduceat(passed[:, :whole], starts, axis=1), size / 10)
    variance = levels.var(axis=0) / np.maximum(levels.mean(axis=0) ** 2, 1e-300)
    spread = np.sqrt((variance - _CHANCE_VARIANCE / (size * looks)).clip(0, _MOST_RIPPLE**2))
    return np.repeat(_UNEVEN * spread, np.diff(starts, append=cells))


@kernel
def _add_power(beams: Complexes, power: Floats) -> None:
    """Add the power of `beams`, (cells, rows, 2, beams): those of a real and an imaginary part."""
    for cell in range(beams.shape[0]):
        for row in range(beams.shape[1]):
            for beam in range(beams.shape[3]):
                first, second = beams[cell, row, 0, beam], beams[cell, row, 1, beam]
                real, imag = first.real - second.imag, first.imag + second.real
                power[cell, beam] += real * real + imag * imag
