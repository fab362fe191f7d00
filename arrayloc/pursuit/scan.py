"""The proxy: what is left in every band and beam once the sources found are nulled."""

import numpy as np

from arrayloc.arrays.search import PHASE_STEP, Search
from arrayloc.jit import kernel
from arrayloc.pursuit.detection import Detector, windows
from arrayloc.pursuit.field import Emitter, Field, joint_span
from arrayloc.spectra.bands import pick_peaks
from arrayloc.spectra.vectors import energy
from arrayloc.types import Complexes, Floats, Indices

_MOST_RESPONSES = 2**24  # kept for the grid; past this the grid is made coarser
_MOST_BEAM_VALUES = 2**23  # formed in one scan; past this neighbouring cells are pooled
_CACHED_VALUES = 2**15  # formed at once; they stay in the processor's cache
# Single precision cannot say how little of a beam gets through a deep null.
_DEEPEST_NULL = 1e-4
SURE = 100.0  # nats, which no error in the floor or the other sources' edges comes near
_COMPARABLE = 0.1  # of the best peak's nats; a weaker one may be its skirt
_RIVAL = 0.4  # of the best beam's excess; a source between two beams leaves far less
_SIDELOBES = 0.6  # of a beam's excess, at most, may be the sidelobes of stronger ones
_LOBE_GROUPS = 12  # across a window, over which the beam pattern is averaged
_STRETCHES = 32  # of the spectrum, in which the sensors' floors are compared
_CHANCE_VARIANCE = 4.0  # times its mean, which the variance between equal floors seldom passes
_MOST_RIPPLE = 0.25  # about 1 dB rms; more is what is left of a source
_UNEVEN = 1.5  # times their spread, which nulls hide in part, is what uneven floors put in a beam


class Scanner:
    """Finds the peaks of the residual over windows of cells and a grid of directions.

    Attributes
    ----------
    coarse
        Whether the grid had to be made coarser than the highest frequencies need.
    """

    def __init__(self, field: Field, false_alarm: float, narrowest: int, spacing: float) -> None:
        frequencies = field.cells.frequencies[field.searched]
        self._spacing = spacing
        self.coarse = False
        self._pool = 1
        self._grid: Floats = np.zeros((1, 2))
        if field.search is not None:
            self._lay_grid(field.search, frequencies, field)
        self.detector = Detector(
            len(frequencies), len(self._grid), field.cells.sensors, false_alarm
        )
        pools = max(len(frequencies) // self._pool, 1)
        self._starts, self._stops = windows(pools, max(narrowest // self._pool, 1))
        self._thresholds = self.detector.threshold((self._stops - self._starts) * self._pool)

    def peaks(
        self, field: Field, found: list[Emitter], count: int, barred: list[Emitter]
    ) -> list[Emitter]:
        """Return the `count` best windows as emitters of no power yet, best first.

        Any other peak that is sure to be picked next comes with them, which saves scanning again.
        """
        if field.search is None:
            totals = field.energies[field.searched] / (1 + field.snr(found, field.searched))
            beams: Floats = totals[:, None].astype(np.float32)
        else:
            beams, totals = self._residual_beams(field, found)
        looks = field.cells.looks * self._pool
        energies = _best_energies(beams, self._starts, self._stops)
        scores = self.detector.gains(energies, totals, looks, self._starts, self._stops)
        scores -= self._thresholds

        first, pool = field.searched.start, self._pool
        for emitter in barred:
            low, high = (emitter.start - first) / pool, (emitter.stop - first) / pool
            scores[(self._starts < high) & (self._stops > low)] = -np.inf
        sure = max(SURE, _COMPARABLE * scores.max())
        peaks = []
        for i in pick_peaks(scores, self._starts, self._stops, count, self._spacing / pool, sure):
            start, stop = int(self._starts[i]), int(self._stops[i])
            excess = beams[start:stop].sum(axis=0) - looks * (stop - start)
            density = np.zeros((stop - start) * pool)
            for beam in self._lobes(excess, start, stop) if scores[i] > sure else [excess.argmax()]:
                direction = field.search and field.search.confine(self._grid[beam])
                evidence = float(scores[i]) * (
                    1 if excess.max() <= 0 else float(excess[beam] / excess.max())
                )
                peaks.append(Emitter(first + start * pool, density, direction, evidence=evidence))
        return peaks

    def _lobes(self, excess: Floats, start: int, stop: int) -> list[int]:
        """Return a window's best beam, and any nearly as strong that are no sidelobes of those before."""
        lobes = [int(excess.argmax())]
        if len(excess) == 1:
            return lobes
        groups = slice(start * self._pool // self._group, -(-stop * self._pool // self._group))
        weights = self._weights[groups][:: -(-(groups.stop - groups.start) // _LOBE_GROUPS)]
        explained, strong = np.zeros(len(excess)), excess > _RIVAL * excess.max()
        while len(lobes) < weights.shape[1] // 2:
            pattern = np.abs(weights[:, None, :, lobes[-1]].conj() @ weights) ** 2
            explained += excess[lobes[-1]] * pattern.mean(axis=(0, 1))
            if not (left := excess * (strong & (explained < _SIDELOBES * excess))).any():
                break
            lobes.append(int(left.argmax()))
        return lobes

    def _lay_grid(self, search: Search, frequencies: Floats, field: Field) -> None:
        """Tabulate the responses once for each group of cells that can share them."""
        cells, (rows, sensors, _) = len(frequencies), field.cells.snapshots.shape
        shared = PHASE_STEP / (2 * np.pi * search.delay_spread * field.cells.spacing)
        self._group = 2 ** int(np.log2(np.clip(shared, 1, cells)))
        groups = -(-cells // self._group)
        step = search.step(float(np.abs(frequencies).max()))
        while len(grid := search.grid(step)) * groups * sensors > _MOST_RESPONSES and step < 90:
            step, self.coarse = 1.3 * step, True
        self._grid = grid

        def values(pool: int) -> int:
            return int(cells // pool * min(pool * rows, sensors) * len(grid))

        while values(self._pool) > _MOST_BEAM_VALUES and self._pool < self._group:
            self._pool *= 2
        middles = (
            frequencies[0] + ((np.arange(groups) + 0.5) * self._group - 0.5) * field.cells.spacing
        )
        self._weights = search.beams(middles, grid)
        np.conjugate(self._weights, out=self._weights)
        norms = sensors
        if search.array.coupling is not None:
            norms = np.sum(np.abs(self._weights) ** 2, axis=1, keepdims=True)
        self._weights *= norms**-0.5

    def _residual_beams(self, field: Field, found: list[Emitter]) -> tuple[Floats, Floats]:
        """Return ``|a^H R^-1 z|^2 / a^H R^-1 a``, (pools, beams), and ``z^H R^-1 z``, (pools,).

        For noise, the first is the looks in a pool.
        """
        first, pool = field.searched.start, self._pool
        residual, totals = (
            field.white[..., field.searched].copy(),
            field.energies[field.searched].copy(),
        )
        # Nulls are needed only where there are emitters, in whole groups.
        span = joint_span(found) if found else slice(first, first)
        low = (span.start - first) // self._group * self._group
        cells = slice(low, min(-((first - span.stop) // pool) * pool, len(totals)))
        nulls = field.nulls(found, slice(first + cells.start, first + cells.stop))
        totals[cells] -= energy(nulls.taken(residual[..., cells]))
        residual[..., cells] = nulls.apply(residual[..., cells])
        directions, passed = nulls.directions(), np.ones(residual.shape[1:])
        passed[:, cells] -= energy(
            directions.reshape(len(directions), passed[:, cells].size)
        ).reshape(len(passed), -1)

        beams = self._beam_power(residual, 0)
        lost = self._beam_power(directions, low // self._group)
        beams[low // pool :][: len(lost)] /= np.maximum(1 - lost / pool, _DEEPEST_NULL)
        if (uneven := _unevenness(residual, passed, field.cells.looks)).any():
            beams /= 1 + uneven[::pool][: len(beams), None]
        return beams, totals[: len(beams) * pool].reshape(-1, pool).sum(axis=1)

    def _beam_power(self, vectors: Complexes, group: int) -> Floats:
        """Return the power, (pools, beams), of `vectors`, whose cells begin with that `group`'s."""
        count, sensors, cells = vectors.shape
        pools, size, beams = cells // self._pool, self._group // self._pool, len(self._grid)
        rows = vectors[..., : pools * self._pool].transpose(2, 0, 1)
        rows = rows.reshape(pools, count * self._pool, sensors)
        if rows.shape[1] > sensors:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        groups, depth = -(-pools // size), rows.shape[1]
        padded = np.zeros((groups * size, depth, sensors), np.complex64)
        padded[:pools] = rows
        power = np.zeros((groups * size, beams), np.float32)
        batch = max(_CACHED_VALUES // max(size * depth * beams, 1), 1)
        for start in range(0, groups, batch):
            stop = min(start + batch, groups)
            part, weights = (
                slice(start * size, stop * size),
                self._weights[group + start : group + stop],
            )
            formed = padded[part].reshape(stop - start, -1, sensors) @ weights
            _add_power(formed.reshape(-1, depth, beams), power[part])
        return power[:pools]


def _unevenness(residual: Complexes, passed: Floats, looks: float) -> Floats:
    """Return how far, (cells,), a beam could be raised by the sensors' floors not being alike.

    Receivers ripple each in its own way. That is no wave, but given time it is significant.
    `passed`, (sensors, cells), is the share of each sensor's noise that the nulls let through.
    """
    sensors, cells = passed.shape
    size = max(cells // _STRETCHES, 1)
    starts, whole = np.arange(0, cells - size + 1, size), cells // size * size
    powers = energy(residual.reshape(len(residual), -1)).reshape(sensors, cells)
    levels = np.add.reduceat(powers[:, :whole], starts, axis=1)
    levels /= np.maximum(np.add.reduceat(passed[:, :whole], starts, axis=1), size / 10)
    variance = levels.var(axis=0) / np.maximum(levels.mean(axis=0) ** 2, 1e-300)
    spread = np.sqrt((variance - _CHANCE_VARIANCE / (size * looks)).clip(0, _MOST_RIPPLE**2))
    return np.repeat(_UNEVEN * spread, np.diff(starts, append=cells))


@kernel
def _add_power(beams: Complexes, power: Floats) -> None:
    for cell in range(beams.shape[0]):
        for row in range(beams.shape[1]):
            for beam in range(beams.shape[2]):
                value = beams[cell, row, beam]
                power[cell, beam] += value.real * value.real + value.imag * value.imag


@kernel
def _best_energies(beams: Floats, starts: Indices, stops: Indices) -> Floats:
    """Return the energy of each window of cells in its best beam."""
    sums = np.empty((len(beams) + 1, beams.shape[1]))
    sums[0] = 0
    for cell in range(len(beams)):
        for beam in range(beams.shape[1]):
            sums[cell + 1, beam] = sums[cell, beam] + beams[cell, beam]
    best = np.empty(len(starts))
    for window in range(len(starts)):
        start, stop, peak = starts[window], stops[window], np.int32(0)
        for beam in range(beams.shape[1]):
            # Positive floats are ordered as their bits are, and integers compare many at a time.
            bits = np.float32(sums[stop, beam] - sums[start, beam]).view(np.int32)
            peak = max(peak, bits)
        best[window] = np.int32(peak).view(np.float32)
    return best
