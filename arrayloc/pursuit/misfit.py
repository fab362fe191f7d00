"""Decides what is a component's own misfit, and not another source, and corrects it for that.

Gain errors, echoes and a wrong location all leave a residual that is coherent with the component.
"""

from dataclasses import replace

import numpy as np

from arrayloc.model.beam import Beam
from arrayloc.model.component import Component, without
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.detection import SLIGHT
from arrayloc.pursuit.fitting import Fitter
from arrayloc.pursuit.relocation import relocated
from arrayloc.pursuit.self_calibration import principal_gains, self_calibrate
from arrayloc.support.types import Floats

# SNR in its beam above which a component's waveform is known well enough for any misfit to be
# put down to it, and not to other weak sources.
CLEAR = 3.0
_PARTS = 8  # of a band, in each of which a wavefront of any shape keeps nearly one steering vector
_SNAPSHOTS_PER_SENSOR = 16  # in such a part, for noise to leave its eigenvalues nearly equal
_LEAST_RISE = 1.0  # 3 dB; the floor that a spectrum's shape gives is good to about 1 dB
_MOST_CALIBRATIONS = 6  # steps in which gain errors may come to explain a peak
_COHERENT = 0.25  # of the peak; they must explain half, and their own beams may be half noise
_PROGRESS = 0.85  # of the peak, at most, that each of those steps may leave


class Corrector:
    """Corrects components of the `fitter`'s model."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter

    @property
    def model(self) -> CovarianceModel:
        """The snapshots and their noise, as they now stand."""
        return self._fitter.model

    def corrected(self, component: Component, others: list[Component]) -> Component:
        """Return `component` with its errors fitted again, with more of them, or out of range."""
        calibrated = self_calibrate(self.model, component, others, grow=True)
        if not (calibrated.orders or self._leaves_much(component)):
            return calibrated
        return relocated(self.model, component, calibrated, others)

    def with_own_misfit(self, component: Component, others: list[Component]) -> Component:
        """Return it corrected, if it raises the floor and that explains most of the rise.

        The next scan would find the same misfit as peaks. Another source is not coherent with it.
        """
        if component.orders:
            return component
        rise = self._rise(component, self.model.noise.floor[component.span])
        if rise < _LEAST_RISE or not self._is_alone(component):
            return component
        corrected = self.corrected(component, others)
        beam = Beam.of(self.model.averaged, corrected.averaged, [])
        outside = (beam.totals - beam.energies)[:, 0] / (beam.count * (beam.sensors - 1))
        left = self._rise(component, outside * self.model.noise.floor[component.span])
        return corrected if left < rise / 2 else component

    def corrected_for(
        self, newcomer: Component, near: list[Component], rest: list[Component]
    ) -> list[Component]:
        """Return `near` corrected so as to explain most of the newcomer; nothing if they cannot.

        Their misfit is coherent with them, and another source is not.
        """
        if newcomer.margin < SLIGHT or not self.outweighing(newcomer, near):
            return []

        def excess(nulled: list[Component]) -> float:
            return Beam.of(self.model, newcomer, nulled + rest).excess(newcomer.activity)

        beam = Beam.of(self.model, newcomer, near + rest)
        whole = beam.excess(newcomer.activity)
        theirs = (Beam.of(self.model, each, [], newcomer.span) for each in near)
        if all(beam.coherent_with(each, newcomer.activity) < _COHERENT * whole for each in theirs):
            return []
        near = self._fitter.refined(near, rest)
        left, stronger = excess(near), self.outweighing(newcomer, near)
        others = without(near, *stronger)
        for _ in range(_MOST_CALIBRATIONS):
            if left < whole / 2:
                break
            for i, each in enumerate(stronger):
                around = without(stronger, each) + others + rest
                corrected = self.corrected(each, around)
                if is_relocated(corrected, each):
                    # The weaker ones may be pieces of it. If not, they are found again.
                    kept = [corrected, *(c for c in without(near, each) if c.power > each.power)]
                    if excess(kept) < whole / 2:
                        return kept
                    corrected = each
                stronger[i] = corrected
            before, left = left, excess(stronger + others)
            if left > _PROGRESS * before:
                break
        return stronger + others if left < whole / 2 else []

    def outweighing(self, newcomer: Component, near: list[Component]) -> list[Component]:
        """Return those of `near` of whose misfit the newcomer could be made."""

        def outweighs(component: Component) -> bool:
            twice = component.density_under(newcomer) > 2 * newcomer.power_while_on
            if self.model.beam_snr(component) > CLEAR and (twice or component.orders):
                return twice
            rivals = sum(each.density_under(component) for each in without(near, component))
            alone = component.meets(newcomer) and rivals < 2 * component.power_while_on
            return alone and self._dominates(component)

        return list(filter(outweighs, near)) if self.model.snapshots.sensors > 1 else []

    def is_clear(self, component: Component) -> bool:
        """Return whether it is strong enough for any misfit to be put down to it."""
        return self.model.beam_snr(component) > CLEAR or self._dominates(component)

    def _rise(self, component: Component, floor: Floats) -> float:
        """Return the share by which a `floor` over its bins exceeds the noise, by its power."""
        ratios = floor / self._fitter.shape[component.span]
        return float(component.spectrum @ ratios) / component.power_while_on - 1

    def _leaves_much(self, component: Component) -> bool:
        """Return whether its band holds one wave, much of which has gone into the floor."""
        return bool(self._fitter.raised[component.span].mean() > 0.5 and self._is_alone(component))

    def _dominates(self, component: Component) -> bool:
        """Return whether one wave stands out in its band, with its steering vector or any other."""
        return self._is_alone(component) or principal_gains(self.model, component)[0] > 1 + CLEAR

    def _is_alone(self, component: Component) -> bool:
        """Return whether its band holds one wave; a narrow part shows that of any wavefront."""
        snapshots = self.model.snapshots
        least = _SNAPSHOTS_PER_SENSOR * snapshots.sensors / snapshots.count
        width = max(component.width // _PARTS, int(np.ceil(least / component.on.bit_count())))
        first = max(component.width - width, 0) // 2
        middle = component.spectrum[first : first + width]
        part = replace(component, start=component.start + first, spectrum=middle)
        return principal_gains(self.model, part)[0] > 1 + CLEAR


def is_relocated(corrected: Component, before: Component) -> bool:
    """Return whether its correction was a location out of range."""
    return not corrected.orders and corrected.location[1:] != before.location[1:]
