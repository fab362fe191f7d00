"""One beam with the other components nulled: ``|a^H R^-1 z|^2 / a^H R^-1 a`` in each bin."""

from dataclasses import dataclass

import numpy as np

from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.types import Floats


@dataclass(frozen=True, eq=False)
class Profile:
    """A beam along one axis, frequency or time, summed over some of the other.

    Attributes
    ----------
    energies
        (places,) with the mean ``count (1 + snr * gain)``.
    gain
        (places,) what the array adds to a source's SNR, nulls and all.
    totals
        (places,) energy in every direction; noise gives `count` for each sensor.
    """

    energies: Floats
    gain: Floats
    totals: Floats
    count: float


@dataclass(frozen=True, eq=False)
class Beam:
    """A `Profile`'s three arrays over both axes, (bins of `span`, blocks)."""

    span: slice
    energies: Floats
    gain: Floats
    totals: Floats
    count: float
    sensors: int

    @classmethod
    def of(
        cls,
        model: CovarianceModel,
        component: Component,
        others: list[Component],
        span: slice | None = None,
    ) -> "Beam":
        """Point at `component`, over its own bins or those of `span`."""
        span, snapshots = span or component.span, model.snapshots
        steering = model.white_steering(component, span)[0].repeat(snapshots.blocks, axis=2)
        # One product gives the steering vectors' overlaps with themselves and with the snapshots.
        both, rank = np.concatenate([steering, model.white(span)]), len(steering)
        products, totals = inner(steering, both), energy(both[rank:])
        model.effort.spend(both.size, rank)
        if others := [each for each in others if each.touches(span)]:
            inverse = model.inverse(others, span, projecting=True)
            projected = np.ascontiguousarray(inverse.projected(both))
            products -= inner(projected[:rank], projected)
            totals -= energy(projected[rank:])
            totals += model.unseen_noise(inverse.directions()) if snapshots.blocks > 1 else 0
        passed = np.maximum(products[:, :rank].trace().real, 1e-15)
        gain = np.maximum(energy(products[:, :rank]) / passed, 1e-15)
        arrays = energy(products[:, rank:]) / passed, gain, totals
        energies, gain, totals = (each.reshape(-1, snapshots.blocks) for each in arrays)
        if model.noise.coherence and (surge := model.noise.surge) is not None:
            energies, gain, totals = energies / surge, gain / surge, totals / surge
        return cls(span, energies, gain, totals, snapshots.count, snapshots.sensors)

    def over_frequency(self, activity: Floats) -> Profile:
        """Return the spectrum of the blocks in which `activity` is on."""
        on = (activity > 0).astype(float)
        gain = self.gain @ activity / on.sum()
        return Profile(self.energies @ on, gain, self.totals @ on, self.count * on.sum())

    def over_time(self, bins: slice) -> Profile:
        """Return the level of each block within `bins`, which count from the span's start."""
        energies, gain, totals = self.energies[bins], self.gain[bins], self.totals[bins]
        count = self.count * len(energies)
        return Profile(energies.sum(axis=0), gain.mean(axis=0), totals.sum(axis=0), count)

    def outside(self, activity: Floats) -> float:
        """Return the energy in the other directions while `activity` is on."""
        return float(np.sum(self.totals - self.energies, where=activity > 0))

    def excess(self, activity: Floats) -> float:
        """Return the energy by which it outdoes the mean of the other directions meanwhile."""
        inside = float(np.sum(self.energies, where=activity > 0))
        return inside - self.outside(activity) / (self.sensors - 1)
