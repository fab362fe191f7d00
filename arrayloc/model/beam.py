"""One beam with the other components nulled: ``|a^H R^-1 z|^2 / a^H R^-1 a`` in each bin."""

import math
from dataclasses import dataclass

import numpy as np

from arrayloc.model.component import Component, joint_span, overlapping_groups
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.snapshots import flattened
from arrayloc.spectra.bands import partition
from arrayloc.spectra.vectors import beam_outputs, energy, inner
from arrayloc.support.types import Complexes, Floats, Indices

_WORTH_SKIPPING = 2**13  # values between two nulls; fewer take less time than a second solve
_PART = 16  # snapshots; independent signals then seem to share a sixteenth of their energy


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

    def cuts(self) -> Indices:
        """Return its ends, and the places between at which its level changes significantly."""
        return partition(self.energies, np.full(len(self.energies), self.count))


@dataclass(frozen=True, eq=False)
class Beam:
    """A `Profile`'s three arrays over both axes, (bins of `span`, blocks).

    Its `outputs`, (rows, bins, blocks), are the values behind the energies, each to some scale.
    """

    span: slice
    energies: Floats
    gain: Floats
    totals: Floats
    outputs: Complexes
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
        if snapshots.sensors == 1:  # its beam lies in every null, which would take its noise too
            totals, gain = model.nulled_alone(others, span)
            return cls(span, totals, gain, totals, snapshots.values[:, 0, span], snapshots.count, 1)
        steering, data = model.white_steering(component, span)[0], model.decorrelated
        values, blocks, rank = flattened(data.values), snapshots.blocks, len(steering)
        density, totals = model.noise.density(span).ravel(), data.energies[span].flatten()
        # The steering vectors' overlaps with the snapshots, and with themselves.
        outputs = flattened(beam_outputs(steering, data.values, span.start))
        overlaps = inner(steering, steering).repeat(blocks, axis=2)
        model.effort.spend(outputs.size * snapshots.sensors, rank)
        near = [each for each in others if each.touches(span)]
        for group in overlapping_groups(near, _WORTH_SKIPPING // values[..., :blocks].size):
            joint = joint_span(group)
            low, high = max(joint.start, span.start), min(joint.stop, span.stop)
            bins = slice(low - span.start, high - span.start)
            columns = slice(bins.start * blocks, bins.stop * blocks)
            directions = model.inverse(group, slice(low, high), projecting=True).directions()
            lost = inner(directions, steering[..., bins].repeat(blocks, axis=2)).swapaxes(0, 1)
            nulled = inner(directions, values, low * blocks)
            outputs[..., columns] -= inner(lost, nulled.swapaxes(0, 1))
            overlaps[..., columns] -= inner(lost, lost)
            totals[columns] += model.unseen_noise(directions) * density[columns] - energy(nulled)
        passed = np.maximum(overlaps.real.trace(), 1e-15)
        gain = np.maximum(energy(overlaps) / passed, 1e-15)
        totals /= density
        energies = energy(outputs) / (passed * density)
        arrays = [each.reshape(-1, blocks) for each in (energies, gain, totals)]
        if model.noise.coherence and (surge := model.noise.surge) is not None:
            arrays = [each / surge for each in arrays]
        if (gusts := model.noise.gusts) is not None:
            arrays[:2] = (each / gusts for each in arrays[:2])
        first = outputs[0].reshape(-1, *arrays[0].shape)
        return cls(span, arrays[0], arrays[1], arrays[2], first, snapshots.count, snapshots.sensors)

    def over_frequency(self, activity: Floats) -> Profile:
        """Return the spectrum of the blocks in which `activity` is on."""
        if len(activity) == 1:  # nothing to sum
            gain = self.gain[:, 0] * activity[0]
            return Profile(self.energies[:, 0], gain, self.totals[:, 0], self.count)
        on = (activity > 0).astype(float)
        duration = np.count_nonzero(on)
        gain = self.gain.dot(activity / duration)
        return Profile(self.energies.dot(on), gain, self.totals.dot(on), self.count * duration)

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

    def coherent_with(self, other: "Beam", activity: Floats) -> float:
        """Return the energy meanwhile that is a multiple of the `other`'s output, in the same bins.

        The multiple may change from one small part of the band to the next.
        """
        on = activity > 0
        own, theirs = self.outputs[..., on], other.outputs[..., on]
        own = own * np.sqrt(self.energies[:, on] / (np.sum(np.abs(own) ** 2, axis=0) + 1e-300))
        starts = np.arange(0, len(self.energies), math.ceil(_PART / (self.count * on.sum())))
        cross, power = (
            np.add.reduceat(np.sum(theirs.conj() * each, axis=(0, 2)), starts)
            for each in (own, theirs)
        )
        return float(np.sum(np.abs(cross / np.sqrt(power.real + 1e-300)) ** 2))
