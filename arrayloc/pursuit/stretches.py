"""Cuts a beam's profile, along frequency or time, into stretches of constant level."""

from dataclasses import dataclass

import numpy as np

from arrayloc.model.beam import Profile
from arrayloc.pursuit.detection import Detector
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices, Mask

# Nats at which a stretch beside a component belongs to it: 3.5 sigma, as its place is given.
PRESENT = 6.0
FAINT = 40.0  # nats; below this, cutting the spectrum into stretches may miss a band's edges


@dataclass(frozen=True, eq=False)
class Stretches:
    """Parts of a profile, in order: their places within it, nats gained, and SNRs at one sensor."""

    starts: Indices
    stops: Indices
    nats: Floats
    snrs: Floats

    @classmethod
    def of(
        cls, profile: Profile, detector: Detector, tolerance: float, cuts: Indices
    ) -> "Stretches":
        """Return those between `cuts`."""
        starts, stops = cuts[:-1], cuts[1:]
        energies = np.add.reduceat(profile.energies[: cuts[-1]], starts) / (1 + tolerance)
        nats = detector.log_ratios(energies, profile.totals, profile.count, starts, stops)
        return cls(starts, stops, nats, _snrs(profile.energies, profile.count, profile.gain, cuts))

    def __getitem__(self, which: slice | Mask) -> "Stretches":
        """Return some of them."""
        return Stretches(self.starts[which], self.stops[which], self.nats[which], self.snrs[which])

    def per_place(self) -> Floats:
        """Return the SNR in each place from the first stretch to the last; 0 between them."""
        levels, edges = np.zeros((len(self.snrs), 2)), np.empty((len(self.snrs), 2), np.intp)
        levels[:, 0], edges[:, 0], edges[:, 1] = self.snrs, self.starts, self.stops
        return levels.ravel()[:-1].repeat(edges.ravel()[1:] - edges.ravel()[:-1])

    def margin(self, detector: Detector, duration: int) -> float:
        """Return the nats that they gain as one component of that `duration`, over threshold."""
        if not len(self.nats):
            return -np.inf
        threshold = detector.threshold(int(self.stops[-1] - self.starts[0]), duration)
        return float(self.nats.sum()) - PRESENT * (len(self.nats) - 1) - float(threshold)


@kernel
def _snrs(energies: Floats, count: float, gain: Floats, cuts: Indices) -> Floats:
    """Return the SNR in each stretch: a rough mean, then one step of Fisher scoring."""
    snrs = np.empty(len(cuts) - 1)
    for i in range(len(snrs)):
        own, gains = energies[cuts[i] : cuts[i + 1]] / count - 1, gain[cuts[i] : cuts[i + 1]]
        rough, score, information = max(own.sum() / gains.sum(), 0.0), 0.0, 0.0
        for k in range(len(own)):
            weight = gains[k] / (1 + rough * gains[k]) ** 2
            score, information = score + weight * own[k], information + weight * gains[k]
        snrs[i] = max(score / information, 1e-9)
    return snrs
