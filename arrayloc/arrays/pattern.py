"""The measured response: each sensor's complex gain over azimuth and frequency.

It multiplies the steering vector that the geometry gives. At each of a few frequencies the gain is
a Fourier series in azimuth, ``sum of c[m] exp(1j m azimuth)``, and between them it is linear.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.support.types import Complexes, Floats, Indices, Interval

# The rms difference in gain under which two sides are alike: more than a file's rounding leaves,
# and a hundredth of the sensor errors that a calibration is meant to remove.
_SYMMETRIC = 1e-3


@dataclass(frozen=True, eq=False)
class Pattern:
    """What reflectors, a rigid body or the sensors' own directivity do to a wave.

    It is the same at every elevation. Known directions show the gains only relative to one another,
    so their rms over the sensors is about 1.

    Attributes
    ----------
    band
        (low, high) absolute hertz. Beyond, the gains keep their last values.
    coefficients
        (frequencies, sensors, 2 M + 1) complex, at even steps across the band, for the harmonics
        from -M to M.
    sectors
        (n, 2) degrees, counter-clockwise from the first to the second: where it was measured.
    """

    band: Interval
    coefficients: Complexes
    sectors: Floats

    @property
    def harmonics(self) -> Indices:
        """The order of each coefficient, (2 M + 1,)."""
        highest: int = self.coefficients.shape[2] // 2
        return np.arange(-highest, highest + 1)

    def at(self, frequency: ArrayLike, azimuth: ArrayLike) -> Complexes:
        """Return the gains (..., sensors) at absolute hertz and degrees that broadcast together."""
        lower, upper, share = self._neighbours(np.asarray(frequency, float))
        share = share[..., None, None]
        series = (1 - share) * self.coefficients[lower] + share * self.coefficients[upper]
        return np.asarray((series @ self._waves(azimuth)[..., None])[..., 0])

    def with_derivative(self, frequencies: Floats, azimuth: float) -> Complexes:
        """Return the gains, then their change for each degree: (2, sensors, frequencies)."""
        waves = self._waves(azimuth)
        nodes = (
            self.coefficients @ np.stack([waves, 1j * np.radians(self.harmonics) * waves], 1)
        ).T
        lower, upper, share = self._neighbours(frequencies)
        return np.asarray((1 - share) * nodes.take(lower, 2) + share * nodes.take(upper, 2))

    def apply(self, vectors: Complexes, frequencies: Floats, azimuth: float) -> None:
        """Multiply in place a steering vector and any derivatives, of which azimuth's is first.

        `vectors` is (terms, sensors, frequencies).
        """
        gains, derivative = self.with_derivative(frequencies, azimuth)
        change = vectors[0] * derivative
        vectors *= gains
        vectors[1:2] += change

    def apply_to_table(self, table: Complexes, frequencies: Floats, azimuths: Floats) -> None:
        """Multiply in place steering vectors, (frequencies, sensors, azimuths)."""
        distinct, places = np.unique(azimuths, return_inverse=True)
        lower, upper, share = self._neighbours(frequencies)
        waves, share = self._waves(distinct).T, share.astype(np.float32)[:, None, None]
        # One interval at a time, since a table may fill much of the memory.
        for node in np.unique(lower):
            rows = np.flatnonzero(lower == node)
            ends = (self.coefficients[[node, upper[rows[0]]]] @ waves).astype(np.complex64)
            first, last = ends.take(places, axis=2)
            table[rows] *= first + share[rows] * (last - first)

    def slope(self, frequency: float) -> float:
        """Return the rms change of the gains for each degree, less what all sensors share."""
        lower, upper, _ = self._neighbours(np.asarray(frequency))
        return float(self._slopes[[lower, upper]].max())

    def covers(self, azimuth: float) -> bool:
        """Return whether an azimuth, in degrees, lies where it was measured."""
        first, last = self.sectors.T
        return bool(np.any((azimuth - first) % 360 <= last - first))

    def symmetric(self, normal: Floats) -> bool:
        """Return whether it is the same on both sides of the plane with this unit normal, (3,)."""
        if abs(normal[2]) > 1 - _SYMMETRIC:
            return True
        along = np.degrees(np.arctan2(normal[1], normal[0])) + 90
        turned = self.coefficients * self._waves(along)
        odd = np.linalg.norm(turned - turned[..., ::-1], axis=2)
        return bool(abs(normal[2]) < _SYMMETRIC and odd.max() < _SYMMETRIC)

    def of_sensors(self, sensors: list[int]) -> "Pattern":
        """Return that of some sensors, in the order given."""
        return replace(self, coefficients=self.coefficients[:, sensors])

    @cached_property
    def _slopes(self) -> Floats:
        waves = self._waves(np.linspace(0, 360, len(self.harmonics), endpoint=False)).T
        gains = (self.coefficients @ waves).mT
        changes = (self.coefficients * np.radians(self.harmonics) @ waves).mT
        powers = np.vecdot(gains, gains).real + np.finfo(float).tiny
        shared = np.abs(np.vecdot(gains, changes)) ** 2 / powers
        apart = np.maximum(np.vecdot(changes, changes).real - shared, 0)
        return np.asarray(np.sqrt(apart.sum(axis=1) / powers.sum(axis=1)))

    def _waves(self, azimuth: ArrayLike) -> Complexes:
        return np.asarray(np.exp(1j * np.radians(azimuth)[..., None] * self.harmonics))

    def _neighbours(self, frequencies: Floats) -> tuple[Indices, Indices, Floats]:
        """Return the rows on either side of each frequency, and the upper one's share."""
        last = len(self.coefficients) - 1
        places = np.asarray(np.interp(frequencies, self.band, [0, last]))
        lower = places.astype(np.intp)
        return lower, np.minimum(lower + 1, last), np.asarray(places - lower)
