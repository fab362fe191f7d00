"""The proxy: what is left in every band and beam once the sources found are nulled."""

import numpy as np

from arrayloc.arrays.search import PHASE_STEP, Search
from arrayloc.jit import kernel
from arrayloc.pursuit.detection import Detector, windows
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.spectra.bands import pick_peaks
from arrayloc.spectra.nulls import energy, inner
from arrayloc.types import Complexes, Floats

_MOST_RESPONSES = 2**24  # kept for the grid; past this the grid is made coarser
_MOST_BEAM_VALUES = 2**23  # formed in one scan; past this neighbouring cells are pooled
# Single precision cannot say how little of a beam gets through a deep null.
_DEEPEST_NULL = 1e-4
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
        """Return the `count` best windows as emitters of no power yet, best first."""
        totals = field.energies[field.searched]
        if field.search is None:
            totals = totals / (1 + field.snr(found, field.searched))
            beams: Floats = totals[:, None]
        else:
            nulls, white = field.nulls(found, field.searched), field.white[field.searched]
            residual = nulls.apply(white)
            beams = self._beams(residual, nulls.rows)
            if (uneven := _unevenness(residual, nulls.rows, field.cells.looks)).any():
                beams /= 1 + uneven[:: self._pool][: len(beams), None]
            totals = totals - energy(inner(nulls.rows, white))
            totals = totals[: len(beams) * self._pool].reshape(len(beams), -1).sum(axis=1)
        looks = field.cells.looks * self._pool
        scores, best = self.detector.gains(beams, totals, looks, self._starts, self._stops)
        scores -= self._thresholds

        first, pool = field.searched.start, self._pool
        for emitter in barred:
            low, high = (emitter.start - first) / pool, (emitter.stop - first) / pool
            scores[(self._starts < high) & (self._stops > low)] = -np.inf
        return [
            Emitter(
                first + int(self._starts[i]) * pool,
                np.zeros((self._stops[i] - self._starts[i]) * pool),
                None if field.search is None else field.search.confine(self._grid[best[i]]),
                evidence=float(scores[i]),
            )
            for i in pick_peaks(scores, self._starts, self._stops, count, self._spacing / pool)
        ]

    def _lay_grid(self, search: Search, frequencies: Floats, field: Field) -> None:
        """Tabulate the responses once for each group of cells that can share them."""
        cells, (_, rows, sensors) = len(frequencies), field.cells.snapshots.shape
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
        leads = search.array.leads(*grid.T).T
        phases = (2 * np.pi * (np.multiply.outer(middles, leads) % 1)).astype(np.float32)
        table = np.cos(phases) + 1j * np.sin(phases)
        if search.array.coupling is not None:
            table = search.array.coupling.astype(np.complex64) @ table
            table /= np.sqrt(np.mean(np.abs(table) ** 2, axis=1, keepdims=True))
        self._weights = (table.conj() / np.sqrt(sensors)).astype(np.complex64)

    def _beams(self, residual: Complexes, nulled: Complexes) -> Floats:
        """Return ``|a^H R^-1 z|^2 / a^H R^-1 a``, (pools, beams), which is `looks` for noise."""
        power = self._beam_power(residual)
        if nulled.shape[1]:
            power /= np.maximum(1 - self._beam_power(nulled) / self._pool, _DEEPEST_NULL)
        return power

    def _beam_power(self, vectors: Complexes) -> Floats:
        pools, sensors = max(len(vectors) // self._pool, 1), vectors.shape[2]
        rows = vectors[: pools * self._pool].reshape(pools, -1, sensors)
        if rows.shape[1] > sensors:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        rows = rows.astype(np.complex64)
        power = np.zeros((pools, len(self._grid)), np.float32)
        size = self._group // self._pool
        for weights, start in zip(self._weights, range(0, pools, size), strict=False):
            group = rows[start : start + size]
            beams = (group.reshape(-1, sensors) @ weights).reshape(len(group), -1, len(self._grid))
            _add_power(beams, power[start : start + size])
        return power


def _unevenness(residual: Complexes, nulled: Complexes, looks: float) -> Floats:
    """Return how far, (cells,), a beam could be raised by the sensors' floors not being alike.

    Receivers ripple each in its own way. That is no wave, but given time it is significant.
    """
    cells, _, sensors = residual.shape
    size = max(cells // _STRETCHES, 1)

    def powers(vectors: Complexes) -> Floats:
        parts = vectors[: cells // size * size].view(float).reshape(cells // size, -1, 2 * sensors)
        return np.asarray(
            np.einsum("gri,gri->gi", parts, parts).reshape(-1, sensors, 2).sum(axis=2)
        )

    passed = np.maximum(size - powers(nulled), size / 10) if nulled.size else size
    levels = powers(residual) / passed
    variance = levels.var(axis=1) / np.maximum(levels.mean(axis=1) ** 2, 1e-300)
    spread = np.sqrt(np.clip(variance - _CHANCE_VARIANCE / (size * looks), 0, _MOST_RIPPLE**2))
    return np.asarray(_UNEVEN * spread[np.minimum(np.arange(cells) // size, len(spread) - 1)])


@kernel
def _add_power(beams: Complexes, power: Floats) -> None:
    for cell in range(beams.shape[0]):
        for row in range(beams.shape[1]):
            for beam in range(beams.shape[2]):
                value = beams[cell, row, beam]
                power[cell, beam] += value.real * value.real + value.imag * value.imag
