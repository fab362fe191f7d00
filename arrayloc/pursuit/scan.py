"""The proxy: what is left in every band and beam once the sources found are nulled."""

import numpy as np

from arrayloc.pursuit.beamformer import Beamformer
from arrayloc.pursuit.detection import Detector, windows
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.spectra.bands import pick_peaks
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices

SURE = 100.0  # nats, which no error in the floor or the other sources' edges comes near
_COMPARABLE = 0.1  # of the best peak's nats; a weaker one may be its skirt


class Scanner:
    """Finds the peaks of the residual over windows of cells and a grid of directions."""

    def __init__(self, field: Field, false_alarm: float, narrowest: int, spacing: float) -> None:
        self._beamformer = former = field.search and Beamformer(field, field.search)
        self._pool, beams = (former.pool, len(former.grid)) if former else (1, 1)
        self._spacing, cells = spacing / self._pool, field.searched.stop - field.searched.start
        self.detector = Detector(cells, beams, field.cells.sensors, false_alarm)
        self._starts, self._stops = windows(
            max(cells // self._pool, 1), max(narrowest // self._pool, 1)
        )
        self._thresholds = self.detector.threshold((self._stops - self._starts) * self._pool)

    @property
    def coarse(self) -> bool:
        """Whether the grid had to be made coarser than the highest frequencies need."""
        return bool(self._beamformer and self._beamformer.coarse)

    def peaks(
        self, field: Field, found: list[Emitter], count: int, barred: list[Emitter]
    ) -> list[Emitter]:
        """Return the `count` best windows as emitters of no power yet, best first.

        Any other peak that is sure to be picked next comes with them, which saves scanning again.
        """
        if self._beamformer:
            beams, totals = self._beamformer.residual(field, found)
        else:
            totals = field.energies[field.searched] / (1 + field.snr(found, field.searched))
            beams = totals[:, None].astype(np.float32)
        starts, stops, first, pool = self._starts, self._stops, field.searched.start, self._pool
        energies = _best_energies(beams, starts, stops)
        scores = self.detector.gains(energies, totals, field.cells.looks * pool, starts, stops)
        scores -= self._thresholds
        for emitter in barred:
            low, high = (emitter.start - first) / pool, (emitter.stop - first) / pool
            scores[(starts < high) & (stops > low)] = -np.inf

        sure = max(SURE, _COMPARABLE * scores.max())
        return [
            peak
            for i in pick_peaks(scores, starts, stops, count, self._spacing, sure)
            for peak in self._in_window(field, beams, slice(starts[i], stops[i]), float(scores[i]))
        ]

    def _in_window(self, field: Field, beams: Floats, pools: slice, score: float) -> list[Emitter]:
        """Return the peak in a window's best beam and, if it is a sure one, those of its rivals."""
        start = field.searched.start + int(pools.start) * self._pool
        density = np.zeros((pools.stop - pools.start) * self._pool)
        if not (self._beamformer and field.search):
            return [Emitter(start, density, evidence=score)]
        excess = beams[pools].sum(axis=0, dtype=float) - field.cells.looks * len(density)
        lobes = self._beamformer.lobes(excess, pools) if score > SURE else [int(excess.argmax())]
        directions = map(field.search.confine, self._beamformer.grid[lobes])
        return [Emitter(start, density, direction, evidence=score) for direction in directions]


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
