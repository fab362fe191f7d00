"""The data as the model sees them: the sensors' values by frequency and time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.spectra.floor import Outline
from arrayloc.spectra.roots import joined_blocks
from arrayloc.spectra.vectors import energy
from arrayloc.support.types import Complexes, Floats, Indices


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Evenly spaced frequency bins, in one or more blocks of time, all taken as independent.

    Attributes
    ----------
    frequencies
        (bins,) absolute hertz, ascending.
    values
        (rows, sensors, bins, blocks). The sum of ``z z^H`` over the rows is `count` times the
        sample covariance, scaled so that white noise of variance 1 gives the identity.
    count
        Independent snapshots behind each bin of each block.
    edges
        (blocks + 1,) the sample at which each block begins, and the end of the last.
    bin_power
        The mean square of the samples that a density of 1 in one bin accounts for.
    blur
        The rms width in hertz over which a bin mixes its neighbours.
    continued
        (channels, 2 * bins): for an exact window, the spectrum of its continuation to twice the
        length.
    finer
        The same data in a single block, if that can be had with more bins.
    reverberant
        Whether they were heard in a room, whose echoes are the noise.
    """

    frequencies: Floats
    values: Complexes
    count: float
    edges: Indices
    bin_power: float
    blur: float = 0.0
    continued: Complexes | None = None
    finer: "Snapshots | None" = None
    reverberant: bool = False

    @property
    def sensors(self) -> int:
        """How many sensors there are."""
        return int(self.values.shape[1])

    @property
    def bins(self) -> int:
        """How many frequency bins there are."""
        return len(self.frequencies)

    @property
    def blocks(self) -> int:
        """How many blocks of time there are."""
        return int(self.values.shape[3])

    @cached_property
    def spacing(self) -> float:
        """Hertz between bins."""
        return float(self.frequencies[-1] - self.frequencies[0]) / (self.bins - 1)

    @cached_property
    def energies(self) -> Floats:
        """The summed squares over the rows and the sensors, (bins, blocks)."""
        return energy(flattened(self.values)).reshape(self.bins, self.blocks)

    @cached_property
    def strongest(self) -> float:
        """The greatest of the `energies`."""
        return float(self.energies.max())

    @cached_property
    def outline(self) -> Outline:
        """The coarse shape of the mean spectrum."""
        return Outline.of(self.energies.sum(axis=1) / self.sensors, self.count * self.blocks)

    def as_one_sensor(self) -> "Snapshots":
        """Return the mean power of the channels as one sensor's, for when they are no array.

        The count stays the same, since the channels may be copies of one another.
        """
        if self.sensors == 1:
            return self
        values = np.sqrt(self.energies / self.sensors)[None, None].astype(complex)
        return replace(self, values=values, finer=self.finer and self.finer.as_one_sensor())

    @cached_property
    def averaged(self) -> "Snapshots":
        """The same data without their time axis."""
        values = joined_blocks(self.values)[..., None]
        return replace(
            self, values=values, count=self.count * self.blocks, edges=self.edges[[0, -1]]
        )


def flattened(values: Complexes) -> Complexes:
    """Return (..., bins, blocks) as (..., bins * blocks), which is how the algebra takes them."""
    return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])
