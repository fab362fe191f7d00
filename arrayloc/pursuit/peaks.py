"""Finds the peaks of the proxy, over boxes of every width and duration: the paper's P."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.beamformer import Beamformer, Proxy
from arrayloc.pursuit.boxes import Boxes, best_energies, disjoint, durations, windows
from arrayloc.pursuit.detection import SURE, Detector
from arrayloc.pursuit.loop import MOST_ATOMS
from arrayloc.pursuit.skirts import are_skirts
from arrayloc.spectra.bands import partition
from arrayloc.support.types import Mask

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
        count = snapshots.count * snapshots.bins * snapshots.blocks
        self.detector = Detector(
            span, snapshots.blocks, beams, snapshots.sensors, count, false_alarm
        )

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
        weights = np.ones(beams.shape[1])
        if model.noise.coherence:
            weights = weights if model.noise.surge is None else 1 / model.noise.surge
            totals, weights = totals * weights, weights / (1 + model.noise.tolerance)
            weights = weights if model.noise.gusts is None else weights / model.noise.gusts
        proxy = Proxy(beams, weights, totals, model.snapshots.count * self.beamformer.pool)
        boxes = self._candidates(proxy)
        if found and model.manifold.axes:
            boxes.margins[are_skirts(model, self.beamformer, proxy, boxes, found)] = 0
        for peak in barred:
            boxes.margins[self._overlapping(boxes, peak)] = -np.inf
        return [
            peak for box in self._best(boxes, count) for peak in self._in_box(model, proxy, box)
        ]

    def _overlapping(self, boxes: Boxes, peak: Component) -> Mask:
        pool, first = self.beamformer.pool, self.detector.span.start
        low, high = (peak.start - first) / pool, (peak.stop - first) / pool
        on, across = np.flatnonzero(peak.activity), (boxes.starts < high) & (boxes.stops > low)
        return np.asarray(across & (boxes.begins <= on[-1]) & (boxes.ends > on[0]))

    def _best(self, boxes: Boxes, count: int) -> Iterator[_Box]:
        """Yield the `count` best boxes, and any more that are sure, such that none overlap."""
        margins = boxes.margins
        # Between the beams of a coarse grid, one source passes for several.
        sure = np.inf if self.beamformer.grid.coarse else max(0.0, _COMPARABLE * margins.max())
        left = np.flatnonzero(margins >= (min(sure, margins.max()) if count == 1 else -np.inf))
        if len(left) > _MOST_CANDIDATES:  # the others wait for the next scan
            left = left[np.argpartition(-margins[left], _MOST_CANDIDATES)[:_MOST_CANDIDATES]]
        left = left[np.argsort(-margins[left])]
        corners = boxes.corners(left).T.copy()
        for picked, i in enumerate(disjoint(corners, MOST_ATOMS)):
            if (margin := float(margins[left[i]])) <= (-np.inf if picked < count else sure):
                return
            start, stop, begin, end = corners[i].tolist()
            yield _Box(slice(start, stop), slice(begin, end), margin)

    def _candidates(self, proxy: Proxy) -> Boxes:
        """Return the likely boxes."""
        pool, (pools, blocks) = self.beamformer.pool, proxy.totals.shape
        scores, places, times = [], [], []
        for (begin, end), beams, totals in durations(proxy.beams, proxy.totals, proxy.weights):
            duration = end - begin
            narrowest = max(self._narrowest, _SMALLEST_BOX // duration * (blocks > 1))
            narrowest = max(narrowest // pool, 1)
            (starts, stops), energies = windows(pools, narrowest), best_energies(beams, narrowest)
            ratios = self.detector.log_ratios(
                energies, totals, proxy.count * duration, starts, stops
            )
            # Where nothing stands out, a count that is given is made up of steady boxes.
            (kept,) = (ratios > (_LEAST_NATS if duration < blocks else 0)).nonzero()
            if duration == blocks and len(kept) < MOST_ATOMS:
                kept = np.arange(len(ratios))
            scores.append([energies[kept], ratios[kept]])
            places.append([starts[kept], stops[kept]])
            times.append([begin, end])
        starts, stops = np.concatenate(places, axis=1)
        begins, ends = np.repeat(np.transpose(times), [len(each) for each, _ in places], axis=1)
        energies, nats = np.concatenate(scores, axis=1)
        thresholds = self.detector.threshold((stops - starts) * pool, ends - begins)
        return Boxes(starts, stops, begins, ends, energies, nats - thresholds)

    def _in_box(self, model: CovarianceModel, proxy: Proxy, box: _Box) -> Iterator[Component]:
        """Yield a box's best beam. A sure box also gives its rivals, and its other bands."""
        former, activity = self.beamformer, np.zeros(len(proxy.weights))
        activity[box.blocks], duration = 1, box.blocks.stop - box.blocks.start
        count = proxy.count * duration
        spectra = proxy.weights[box.blocks] @ proxy.beams[box.pools, box.blocks]
        excess = spectra.sum(axis=0) - count * len(spectra)

        def peak(pools: slice, beam: int, margin: float) -> Component:
            start = former.span.start + int(pools.start) * former.pool
            location = model.manifold.confine(former.grid.locations[beam].tolist())
            spectrum = np.zeros((pools.stop - pools.start) * former.pool)
            return Component(start, spectrum, activity, location, margin=float(margin))

        sure = box.margin > SURE and not former.grid.coarse
        for beam in former.lobes(excess, box.pools) if sure else [int(excess.argmax())]:
            yield peak(box.pools, beam, box.margin)
        if not sure:
            return
        cuts = partition(spectra[:, excess.argmax()].copy(), np.full(len(spectra), count))
        if len(cuts) == 2:
            return
        sums, starts, stops = np.add.reduceat(spectra, cuts[:-1]), cuts[:-1], cuts[1:]
        best, others = sums.max(axis=1), proxy.totals[box.pools, box.blocks].sum(axis=1)
        margins = self.detector.log_ratios(best, others, count, starts, stops)
        margins -= self.detector.threshold((stops - starts) * former.pool, duration)
        levels = [0, *(best / (stops - starts)).tolist(), 0]
        for i in (-margins).argsort().tolist():
            if margins[i] > 0 and levels[i] <= levels[i + 1] >= levels[i + 2]:
                pools = slice(box.pools.start + starts[i], box.pools.start + stops[i])
                yield peak(pools, int(sums[i].argmax()), margins[i])
