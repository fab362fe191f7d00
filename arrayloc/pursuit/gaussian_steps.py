"""The steps of the pursuit for components with a spectrum and an activity."""

from dataclasses import replace
from weakref import WeakSet

import numpy as np

from arrayloc.model.beam import Beam
from arrayloc.model.component import Component, without
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.noise_floor import FloorMeter, quiet_bins
from arrayloc.pursuit.beamformer import MAIN_LOBE
from arrayloc.pursuit.detection import SLIGHT, SURE
from arrayloc.pursuit.fitting import Fitter, Restore, moved_by
from arrayloc.pursuit.misfit import CLEAR, Corrector, is_relocated
from arrayloc.pursuit.peaks import PeakFinder
from arrayloc.pursuit.relocation import unplaced

_CAUGHT = 0.5  # of a strong wave's power; a beam of the grid that points at it catches far more
_SPREAD = 0.1  # of a wave's density, at most, that its wavering puts beside it
_BY_A_NULL = 0.25  # correlation with a component that is nulled
# Nats a snapshot, over the whole spectrum, that new components must gain for the noise's coherence
# to be measured again. That is what an error of 1% in its covariance costs.
_TELLING = 1e-4


class GaussianSteps:
    """Searches `span` of a `model` whose noise is, to begin with, what the spectrum's shape shows.

    `narrowest` is the least width of a peak, in bins, and the rest are as `Fitter` has them.
    `only_misfit_left` says whether the last scan's peaks were all faint, and under components.
    """

    def __init__(
        self,
        model: CovarianceModel,
        span: slice,
        *,
        false_alarm: float,
        narrowest: int,
        valley: float,
        restore: Restore | None,
    ) -> None:
        shape, array = model.noise.floor, model.snapshots.sensors > 1
        if array:  # the other directions show its changes in time
            level = model.noise.level
            shape = shape * level.mean()
            surge = np.maximum(level / level.mean(), 1) if np.ptp(level) else None
            model = replace(model, noise=replace(model.noise, level=level**0, surge=surge))
        model = replace(model, noise=FloorMeter().noise_beside(model, []))
        self.finder = PeakFinder(model, span, false_alarm, narrowest)
        quiet = quiet_bins(model.noise.floor, shape) if array else np.zeros(len(shape), bool)
        self._fitter = Fitter(model, self.finder.detector, valley, quiet, shape, restore)
        self._fitter.measure_coherence([])
        self._corrector = Corrector(self._fitter)
        self._latest: list[Component] = []
        self._tried = WeakSet[Component]()  # for further gain errors, and unchanged since
        self.only_misfit_left = False

    @property
    def model(self) -> CovarianceModel:
        """The snapshots and their noise, as they now stand."""
        return self._fitter.model

    def identify(
        self, found: list[Component], count: int, barred: list[Component]
    ) -> list[Component]:
        """Null `found`, and return the `count` best peaks of what is left."""
        peaks = self.finder.peaks(self.model, found, count, barred)
        self.only_misfit_left = all(
            peak.margin < SURE and any(each.meets(peak) for each in found) for peak in peaks
        )
        if peaks and peaks[0].margin > 0 and not self._is_sidelobe(peaks[0], found):
            return peaks
        return self.unplaced(found + barred) + peaks

    def unplaced(self, found: list[Component]) -> list[Component]:
        """Return the strong waves, apart from `found`, for which no beam stands out."""
        return unplaced(self.model, self.finder.detector.span, self._fitter.raised, found)

    def estimate(self, found: list[Component], new: list[Component]) -> list[Component]:
        """Find the supports of the `new` peaks, and refit them with the components they overlap."""
        self._latest = self._extended(found, new) if new else self._finished(found)
        return self._latest

    def _extended(self, found: list[Component], new: list[Component]) -> list[Component]:
        fitter, fixed, moving = self._fitter, found, list[Component]()
        peaks: dict[Component, Component] = {}  # by the newcomer that each became
        unnulled: list[Component] = []  # changed since the scan, or waiting for the next
        for peak in new:
            if self._overtaken(peak, peaks, found) or self.model.effort.exhausted:
                continue
            if any(each.meets(peak) for each in unnulled):
                continue
            newcomer = fitter.with_support(peak, fixed + moving)
            if peaks and self._in_doubt(peak, newcomer, list(peaks)):
                unnulled.append(newcomer)
                continue
            if any(self._is_spread_of(each, newcomer) for each in fixed + moving):
                continue
            peaks[newcomer] = peak
            near = [each for each in fixed + moving if self._interact(each, newcomer)]
            rest = without(fixed + moving, *near)
            if corrected := self._corrector.corrected_for(newcomer, near, rest):
                unnulled += corrected
                joining = corrected
            else:
                near = moved_by([newcomer], near)
                joining = near + [newcomer] * self._has_room(newcomer, fixed + moving)
            fixed, moving = without(fixed, *near), without(moving, *near) + joining
        fitted = (
            fitter.refit(moving, fixed, list(peaks), self._corrector.with_own_misfit)
            if moving
            else fixed
        )
        snapshots = self.model.snapshots
        gained = sum(max(each.margin, 0) for each in peaks)
        if gained > _TELLING * snapshots.count * snapshots.blocks * snapshots.bins:
            fitter.measure_coherence(fitted)
        return fitted

    def _finished(self, found: list[Component]) -> list[Component]:
        """Return `found` with their gain errors, and with locations as exact as the data allow."""
        fitter = self._fitter
        found = fitter.polished(found, pruned=without(self._latest, *found))
        changed = False
        # Strongest first, lest a weak component take on a strong one's misfit.
        for rank in range(len(found) * (self.model.snapshots.sensors > 1)):
            if self.model.effort.overdrawn:
                break
            for component in sorted(found, key=lambda each: -each.power)[rank : rank + 1]:
                if component in self._tried or not self._corrector.is_clear(component):
                    continue
                self._tried.add(component)
                others = without(found, component)
                corrected = self._corrector.corrected(component, others)
                if corrected.orders > component.orders or is_relocated(corrected, component):
                    near = moved_by([corrected], others)
                    found = fitter.refit([corrected, *near], without(others, *near), [corrected])
                    changed = True
        return fitter.polished(found, pruned=[]) if changed else found

    def _is_sidelobe(self, peak: Component, found: list[Component]) -> bool:
        """Return whether it is faint, and catches little of a strong wave in the floor."""
        raised = self._fitter.raised[peak.span].all()
        if not raised or peak.margin > SURE or any(each.touches(peak.span) for each in found):
            return False
        beam = Beam.of(self.model, peak, [])
        return bool(beam.energies.sum() < _CAUGHT * beam.totals.sum())

    def _is_spread_of(self, strong: Component, newcomer: Component) -> bool:
        """Return whether it is barely significant, in the beam of a stronger, imperfect wavefront.

        Such a wavefront also wavers in time. Two waves would share that out, and neither be right.
        """
        if newcomer.margin > SLIGHT or not (strong.orders and strong.covers(newcomer)):
            return False
        weaker = newcomer.power_while_on < _SPREAD * strong.density_under(newcomer)
        return weaker and self.model.correlation(strong, newcomer) > MAIN_LOBE

    def _has_room(self, newcomer: Component, others: list[Component]) -> bool:
        """Return whether it leaves a direction, in most of its support, to measure the noise in."""
        sensors = self.model.snapshots.sensors
        near = [each for each in others if each.meets(newcomer)]
        if sensors == 1 or len(near) < sensors - 1:
            return True
        depth = sum(
            (each.spectrum_over(newcomer.span) > 0)[:, None]
            * (each.activity[newcomer.activity > 0] > 0)
            for each in near
        )
        return bool(np.mean(depth < sensors - 1) > 0.5)

    def _overtaken(
        self, peak: Component, peaks: dict[Component, Component], found: list[Component]
    ) -> bool:
        """Return whether `peak` has to wait for a scan with the newcomers so far in the model.

        It does if the support of one from another box reaches it. So does a rival in the same box
        that lies by a null, where beams do not have the pattern that singled it out.
        """
        rivals = [each for each, seen in peaks.items() if seen.box == peak.box]
        if rivals and any(self.model.correlation(peak, each) > _BY_A_NULL for each in found):
            return True
        return any(each.meets(peak) and each not in rivals for each in peaks)

    def _in_doubt(self, peak: Component, newcomer: Component, earlier: list[Component]) -> bool:
        """Return whether `peak` has to wait, since `earlier` ones of its scan may explain it."""
        near = [each for each in earlier if each.meets(newcomer)]
        faded = newcomer.margin < SURE < peak.margin
        return faded or bool(self._corrector.outweighing(newcomer, near))

    def _interact(self, old: Component, new: Component) -> bool:
        if not old.touches(new.span):
            return False
        clear = max(self.model.beam_snr(old), self.model.beam_snr(new)) > CLEAR
        return clear or self._fitter.coupled(old, new)
