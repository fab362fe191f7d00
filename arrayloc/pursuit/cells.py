"""The data as the pursuit sees them: snapshots of the sensors in each frequency cell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.spectra.floor import Outline
from arrayloc.spectra.vectors import energy
from arrayloc.support.types import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Cells:
    """Independent, evenly spaced frequency cells.

    Attributes
    ----------
    frequencies
        (cells,) absolute hertz, ascending.
    snapshots
        (rows, sensors, cells). The sum of ``z z^H`` over a cell's rows is `looks` times its
        cross-spectral matrix, scaled so that white noise of variance 1 gives the identity.
    looks
        Independent snapshots behind each cell.
    weight
        Mean square of the samples that a density of 1 in one cell accounts for.
    blur
        Width in hertz over which a cell mixes its neighbours' responses, rms.
    continued
        (channels, 2 * cells): for one window, the spectrum of its continuation to twice the length.
    """

    frequencies: Floats
    snapshots: Complexes
    looks: float
    weight: float
    blur: float = 0.0
    continued: Complexes | None = None

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def sensors(self) -> int:
        """How many sensors there are."""
        return int(self.snapshots.shape[1])

    @cached_property
    def energies(self) -> Floats:
        """The summed squares of each cell's snapshots, (cells,)."""
        return energy(self.snapshots)

    @cached_property
    def outline(self) -> Outline:
        """The coarse shape of the spectrum, over all the sensors."""
        return Outline.of(self.energies, self.looks)

    @cached_property
    def spacing(self) -> float:
        """Hertz between cells."""
        return float(self.frequencies[-1] - self.frequencies[0]) / (len(self) - 1)

    def pooled(self) -> "Cells":
        """Return the mean power of the channels as one sensor's, for when they are no array.

        The looks stay the same, since the channels may be copies of one another.
        """
        rows = self.snapshots.reshape(-1, 1, len(self))
        return self if self.sensors == 1 else replace(self, snapshots=rows / np.sqrt(self.sensors))


def sensor_weights(spectra: Floats, looks: float) -> Floats | None:
    """Return factors, (sensors,), that even out the sensors' noise; None if it is even already.

    `spectra` are (sensors, cells) densities of `looks` looks each. The quieter half of the
    spectrum stands for the noise.
    """
    sensors, cells = spectra.shape
    size = max(cells // 64, 1)
    groups = spectra[:, : cells // size * size].reshape(sensors, -1, size).mean(axis=2)
    logs = np.log(groups + 1e-30 * groups.max())
    level = logs.mean(axis=0)
    excess = np.median((logs - level)[:, level <= np.median(level)], axis=1)
    # A median over half of the looks has a variance of pi / looks; allow four sigma.
    if np.abs(excess).max() < 4 * np.sqrt(np.pi / (cells * looks)):
        return None
    return np.asarray(np.exp(-(excess - excess.mean()) / 2))
