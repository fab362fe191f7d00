"""Finds the peaks of the proxy, over boxes of every width and duration: the paper's P."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.beamformer import Beamformer
from arrayloc.pursuit.detection import Detector, windows
from arrayloc.pursuit.loop import MOST_ATOMS
from arrayloc.spectra.bands import partition
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices

SURE = 100.0  # nats, which no error in the floor or the other components' edges comes near
_COMPARABLE = 0.01  # of the best peak's nats; a weaker one may be its skirt
_LEAST_NATS = 5.0  # no threshold is lower, so a box with fewer is not worth keeping
_MOST_CANDIDATES = 2**16
_SMALLEST_BOX = 4  # bins times blocks: the main lobe of the frames' taper


@dataclass(frozen=True)
class _Box:
    pools: slice
    blocks: slice
    margin: float


class PeakFinder:
    """Scans the bins of `span` for bands no narrower than `narrowest` bins."""

    def __init__(
        self, model: CovarianceModel, span: slice, false_alarm: float, narrowest: int
    ) -> None:
        self.beamformer, self._narrowest = Beamformer(model, span), narrowest
        snapshots, beams = model.snapshots, len(self.beamformer.grid.locations)
        self.detector = Detector(span, snapshots.blocks, beams, snapshots.sensors, false_alarm)

    def peaks(
        self, model: CovarianceModel, found: list[Component], count: int, barred: list[Component]
    ) -> list[Component]:
        """Return the `count` best boxes as components of no power yet, best first.

        Any other peak that is sure to be picked next comes with them, which saves scanning again.
        """
        if model.noise.coherence is not self.beamformer.coherence:
            self.beamformer = Beamformer(model, self.detector.span)
        beams, totals = self.beamformer.residual(model, found)
        model.effort.spend(beams.size * beams.shape[1].bit_length(), rank=0)
        if model.noise.coherence:
            surge = np.ones(1) if model.noise.surge is None else model.noise.surge
            beams = np.divide(beams, (1 + model.noise.tolerance) * surge[:, None], dtype=np.float32)
            totals = totals / surge
        boxes = self._boxes(beams, totals, model.snapshots.count, count, barred)
        return [peak for box in boxes for peak in self._in_box(model, beams, totals, box)]

    def _boxes(
        self, beams: Floats, totals: Floats, snapshots: float, count: int, barred: list[Component]
    ) -> Iterator[_Box]:
        """Yield the `count` best boxes, and any more that are sure, such that none overlap."""
        pool, first = self.beamformer.pool, self.detector.span.start
        margins, starts, stops, begins, ends = self._candidates(beams, totals, snapshots)
        for peak in barred:
            on = np.flatnonzero(peak.activity)
            low, high = (peak.start - first) / pool, (peak.stop - first) / pool
            margins[(starts < high) & (stops > low) & (begins <= on[-1]) & (ends > on[0])] = -np.inf

        # Between the beams of a coarse grid, one source passes for several.
        sure = np.inf if self.beamformer.grid.coarse else max(0.0, _COMPARABLE * margins.max())
        left = np.flatnonzero(margins >= (min(sure, margins.max()) if count == 1 else -np.inf))
        if len(left) > _MOST_CANDIDATES:  # the others wait for the next scan
            left = left[np.argpartition(-margins[left], _MOST_CANDIDATES)[:_MOST_CANDIDATES]]
        for picked in range(MOST_ATOMS):
            best = left[margins[left].argmax()] if len(left) else None
            if best is None or margins[best] <= (-np.inf if picked < count else sure):
                return
            yield _Box(
                slice(starts[best], stops[best]), slice(begins[best], ends[best]), margins[best]
            )
            apart = (starts[left] >= stops[best]) | (stops[left] <= starts[best])
            left = left[apart | (begins[left] >= ends[best]) | (ends[left] <= begins[best])]

    def _candidates(self, beams: Floats, totals: Floats, snapshots: float) -> list[Any]:
        """Return the likely boxes: their margins, and the starts and stops of pools and blocks."""
        pool, blocks = self.beamformer.pool, beams.shape[1]
        nats, places, times = [], [], []
        for (begin, end), summed, others in _durations(beams, totals):
            duration = end - begin
            narrowest = max(self._narrowest, _SMALLEST_BOX // duration * (blocks > 1))
            starts, stops = windows(len(beams), max(narrowest // pool, 1))
            energies, inside = _best_energies(summed, starts, stops), snapshots * pool * duration
            ratios = self.detector.log_ratios(energies, others, inside, starts, stops)
            # Where nothing stands out, a count that is given is made up of steady boxes.
            (kept,) = (ratios > (_LEAST_NATS if duration < blocks else 0)).nonzero()
            if duration == blocks and len(kept) < MOST_ATOMS:
                kept = np.arange(len(ratios))
            nats.append(ratios[kept])
            places.append([starts[kept], stops[kept]])
            times.append([begin, end])
        starts, stops = np.concatenate(places, axis=1)
        begins, ends = np.repeat(np.transpose(times), [len(each) for each in nats], axis=1)
        thresholds = self.detector.threshold((stops - starts) * pool, ends - begins)
        return [np.concatenate(nats) - thresholds, starts, stops, begins, ends]

    def _in_box(
        self, model: CovarianceModel, beams: Floats, totals: Floats, box: _Box
    ) -> Iterator[Component]:
        """Yield a box's best beam. A sure box also gives its rivals, and its other bands."""
        former, activity = self.beamformer, np.zeros(beams.shape[1])
        activity[box.blocks] = 1
        count = model.snapshots.count * former.pool * activity.sum()
        spectra = beams[box.pools, box.blocks].sum(axis=1, dtype=float)
        excess = spectra.sum(axis=0) - count * len(spectra)

        def peak(pools: slice, beam: int, margin: float) -> Component:
            start = former.span.start + int(pools.start) * former.pool
            location = model.manifold.confine(former.grid.locations[beam])
            spectrum = np.zeros((pools.stop - pools.start) * former.pool)
            return Component(start, spectrum, activity, location, margin=float(margin))

        sure = box.margin > SURE and not former.grid.coarse
        for beam in former.lobes(excess, box.pools) if sure else [int(excess.argmax())]:
            yield peak(box.pools, beam, box.margin)
        if not sure:
            return
        own = np.ascontiguousarray(spectra[:, excess.argmax()])
        cuts = partition(own, np.full(len(own), count))
        sums, widths = np.add.reduceat(spectra, cuts[:-1]), np.diff(cuts)
        others = totals[box.pools, box.blocks].sum(axis=1)
        margins = self.detector.log_ratios(sums.max(axis=1), others, count, cuts[:-1], cuts[1:])
        margins -= self.detector.threshold(widths * former.pool, int(activity.sum()))
        levels = np.concatenate([[0], sums.max(axis=1) / widths, [0]])
        margins[(levels[1:-1] < levels[:-2]) | (levels[1:-1] < levels[2:])] = 0
        for i in np.argsort(-margins)[: np.sum(margins > 0) * (len(widths) > 1)]:
            pools = slice(box.pools.start + cuts[i], box.pools.start + cuts[i + 1])
            yield peak(pools, int(sums[i].argmax()), margins[i])


def _durations(beams: Floats, totals: Floats) -> Iterator[tuple[tuple[int, int], Floats, Floats]]:
    """Yield spans of blocks, doubling in length and overlapping by half, with the sums of both."""
    blocks, length = beams.shape[1], 1
    parts = list(zip(np.ascontiguousarray(beams.swapaxes(0, 1)), totals.T.copy(), strict=True))
    yield from (((block, block + 1), *part) for block, part in enumerate(parts))
    for _ in range((blocks - 1).bit_length()):
        longer = []
        for i, (one, other) in enumerate(pairwise(parts)):
            pair = one[0] + other[0], one[1] + other[1]
            yield (i * length, min((i + 2) * length, blocks)), *pair
            longer += [pair] * (i % 2 == 0)
        parts, length = longer + parts[2 * len(longer) :], 2 * length


@kernel
def _best_energies(beams: Floats, starts: Indices, stops: Indices) -> Floats:
    """Return the energy of each window of bins in its best beam."""
    sums = np.empty((len(beams) + 1, beams.shape[1]))
    sums[0] = 0
    for k in range(len(beams)):
        for beam in range(beams.shape[1]):
            sums[k + 1, beam] = sums[k, beam] + beams[k, beam]
    best = np.empty(len(starts))
    for window in range(len(starts)):
        start, stop, peak = starts[window], stops[window], np.int32(0)
        for beam in range(beams.shape[1]):
            # Positive floats are ordered as their bits are, and integers compare many at a time.
            bits = np.float32(sums[stop, beam] - sums[start, beam]).view(np.int32)
            peak = max(peak, bits)
        best[window] = np.int32(peak).view(np.float32)
    return best
