"""What the least squares expects of each Fourier atom: its covariance across the sensors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.spectra.vectors import add_combinations, energy, inner, scale_in_place
from arrayloc.support.types import Complexes, Floats, Indices, Mask

Gain = Callable[[Complexes], Complexes]  # changes a spectrum, (sensors, atoms), and returns it

_SINGLE_ROUNDING, _SINGLE_RANGE = 1e-7, 1e20  # the second leaves room for sums of squares
_CONJUGATE = 0.01  # with more rounding than this, conjugate gradients need more steps


@dataclass(frozen=True, eq=False)
class Waves:
    """What the sensors share: the covariance ``sum(v v^H)`` at some of the atoms.

    Waves for one sensor serve any number of channels, each on its own.

    Attributes
    ----------
    atoms
        (used,) which ones, ascending.
    vectors
        (rows, sensors, used): each ``v``, a steering vector times the root of a density.
    """

    atoms: Indices
    vectors: Complexes

    @classmethod
    def joined(cls, parts: list["Waves"]) -> "Waves":
        """Return the sum of `parts`, in as few rows as their bands allow."""
        if len(parts) == 1:
            return parts[0]
        atoms = np.unique(np.concatenate([part.atoms for part in parts]))
        rows: list[Complexes] = []
        busy: list[Mask] = []
        for part in parts:
            places = np.searchsorted(atoms, part.atoms)
            for vector in part.vectors:
                used = vector.any(axis=0)
                free = next(
                    (i for i, taken in enumerate(busy) if not taken[places[used]].any()), -1
                )
                if free < 0:
                    rows.append(np.zeros((len(vector), len(atoms)), complex))
                    busy.append(np.zeros(len(atoms), bool))
                rows[free][:, places[used]], busy[free][places[used]] = vector[:, used], True
        return cls(atoms, np.array(rows)) if rows else parts[0]

    @property
    def sensors(self) -> int:
        """How many there are."""
        return int(self.vectors.shape[1])

    @cached_property
    def densities(self) -> Floats:
        """The sum over the rows and the sensors, (used,)."""
        return energy(self.vectors)

    def amplitudes(self, spectrum: Complexes) -> Complexes:
        """Return ``v^H q``, (rows, channels, used), for `spectrum` (sensors, atoms)."""
        shape = len(spectrum) // self.sensors, self.sensors, len(self.atoms)
        return inner(self.vectors, spectrum.take(self.atoms, axis=1).reshape(shape))

    def product(self, spectrum: Complexes) -> Complexes:
        """Return ``sum(v v^H) q`` at the atoms used, (sensors, used)."""
        amplitudes = self.amplitudes(spectrum)
        total = np.zeros((amplitudes.shape[1], *self.vectors.shape[1:]), complex)
        return add_combinations(total, amplitudes, self.vectors).reshape(
            len(spectrum), len(self.atoms)
        )


@dataclass(frozen=True, eq=False)
class Prior:
    """The covariance ``background I`` plus that of the `waves`.

    `background`, (atoms,), is the density that the sensors do not share; white noise of variance
    1 has density 1.
    """

    background: Floats
    waves: Waves

    @cached_property
    def strongest(self) -> Floats:
        """The density, (atoms,), that a beam would have if all the waves were in it."""
        total = self.background.copy()
        total[self.waves.atoms] += self.waves.densities
        return total

    def allows_single_precision(self, tolerance: float) -> bool:
        """Return whether rounding to it, times the covariance's range, is within `tolerance`."""
        least, most = float(self.background.min()), float(self.strongest.max())
        held = least > 1 / _SINGLE_RANGE and most < _SINGLE_RANGE
        return held and _SINGLE_ROUNDING * most < min(tolerance, _CONJUGATE) * least

    def multiplier(self, added: float) -> Gain:
        """Return the product with the covariance plus ``added I``."""
        if not self._shared:
            return _scaling(self.strongest + added)
        scale, atoms = _scaling(self.background + added), self.waves.atoms

        def multiply(spectrum: Complexes) -> Complexes:
            shared = self.waves.product(spectrum)
            shared += scale(spectrum).take(atoms, axis=1)
            spectrum[:, atoms] = shared
            return spectrum

        return multiply

    def divider(self, added: float) -> Gain:
        """Return the inverse of `multiplier`."""
        if not self._shared:
            return _scaling(1 / (self.strongest + added))
        reciprocal, atoms = 1 / (self.background + added), self.waves.atoms
        scale = _scaling(reciprocal)
        inverse = InverseCovariance.of(
            self.waves.vectors * np.sqrt(reciprocal[atoms]).astype(complex)
        )

        def divide(spectrum: Complexes) -> Complexes:
            spectrum[:, atoms] = inverse.apply(scale(spectrum).take(atoms, axis=1)[None])[0]
            return spectrum

        return divide

    def aliasing(self, share: float) -> float:
        """Return the white density that taking only `share` of the measurements adds.

        It is the value at which the atoms' degrees of freedom add up to the measurements.
        """
        if share >= 1:
            return 0.0
        sensors = self.waves.sensors
        background, strongest = self.background[::4], self.strongest[::4]
        low, high = (1 / share - 1) * np.array([background.min(), strongest.max()])
        while high > 1.002 * low:
            added = np.sqrt(low * high)
            free = np.mean(
                added / (strongest + added) + (sensors - 1) * added / (background + added)
            )
            low, high = (added, high) if free < (1 - share) * sensors else (low, added)
        return float(low)

    @property
    def _shared(self) -> bool:
        return bool(self.waves.vectors.size) and self.waves.sensors > 1


def _scaling(factors: Floats) -> Gain:
    return lambda spectrum: scale_in_place(spectrum, factors)
