"""The array manifold: the steering vector, and its Jacobian, over the locations that are searched.

`arrays.steering` has the equation. A single sensor is the trivial manifold: nothing is searched,
and its steering vector is 1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from arrayloc.arrays.array import Array, angles_of, toward
from arrayloc.arrays.steering import centred, propagation, steering_table, steering_vectors
from arrayloc.support.types import Complexes, Floats, Interval

AZIMUTH, ELEVATION, CURVATURE, SLOWNESS = range(4)

# The rms phase, in radians, between neighbouring beams. Halfway between two, a tenth of the
# power is lost.
PHASE_STEP = 0.63
COARSEST_DEGREES = 15.0
_NEAREST = 2.0  # apertures over the distance, for the nearest source that is looked for unasked
_FLAT = 1e-4  # an array this thin, for its size, has a mirror image


class Location(NamedTuple):
    """The parameter vector of a manifold.

    Attributes
    ----------
    azimuth, elevation
        The direction of arrival, in degrees.
    curvature
        The inverse of the distance from the origin, per metre; 0 for a plane wave.
    slowness
        The array's own speed over the wave's.
    """

    azimuth: float = 0.0
    elevation: float = 0.0
    curvature: float = 0.0
    slowness: float = 1.0


@dataclass(frozen=True, eq=False)
class Manifold:
    """An array, and the range of each parameter of a `Location`; equal ends hold it fixed.

    Attributes
    ----------
    sector
        The azimuths of interest: degrees, counter-clockwise from the first to the second. All
        azimuths are searched, so that a source outside is still nulled, but of two that the array
        cannot tell apart the one within is taken.
    """

    array: Array
    sector: Interval = (0.0, 360.0)
    elevation: Interval = (0.0, 0.0)
    curvature: Interval = (0.0, 0.0)
    slowness: Interval = (1.0, 1.0)

    @property
    def sensors(self) -> int:
        """How many there are."""
        return len(self.array)

    @cached_property
    def ranges(self) -> Floats:
        """The least and greatest value of each parameter, (4, 2)."""
        around = (self.sector[0], self.sector[0] + 360.0 * bool(self.array.aperture))
        return np.array([around, self.elevation, self.curvature, self.slowness])

    @cached_property
    def axes(self) -> list[int]:
        """The parameters that are searched, by their places in a `Location`."""
        return [axis for axis, (low, high) in enumerate(self.ranges) if low < high]

    @cached_property
    def prior_information(self) -> Floats:
        """The inverse variance, (axes,), of a parameter that could be anywhere in its range."""
        return np.asarray(12 / np.ptp(self.ranges[self.axes], axis=1) ** 2)

    @cached_property
    def scatter(self) -> Floats:
        """The covariance of the sensors' positions, (3, 3) square metres."""
        offsets = self.array.positions - self.array.positions.mean(axis=0)
        return np.asarray(offsets.T @ offsets / self.sensors)

    @cached_property
    def dimensions(self) -> int:
        """How many the sensors span: 0 for one, 1 for a line, 2 for a plane."""
        spreads = np.linalg.eigvalsh(self.scatter)
        return int(np.sum(spreads > _FLAT**2 * spreads[-1]))

    @property
    def crossing(self) -> float:
        """The seconds that the slowest wave takes to cross the array."""
        return self.array.aperture * self.slowness[1] / self.array.speed

    @cached_property
    def delay_spread(self) -> float:
        """The rms delay across the sensors, in seconds, for the plane wave that has the most."""
        spread = math.sqrt(max(np.linalg.eigvalsh(self.scatter)[-1], 0.0))
        return spread * self.slowness[1] / self.array.speed

    @cached_property
    def normal(self) -> Floats | None:
        """The unit normal of the array's mirror plane, on the side that is reported."""
        size = 3 if ELEVATION in self.axes and self.dimensions > 1 else 2  # a line has a cone
        spreads, vectors = np.linalg.eigh(self.scatter[:size, :size])
        if spreads[0] > _FLAT**2 * spreads[-1] or not spreads[-1]:
            return None
        normal = np.append(vectors[:, 0], 0.0)[:3]
        off_plane = abs(self.array.positions[0] @ normal) > _FLAT * self.array.aperture
        if self.curvature[1] and off_plane:  # an image is then at another distance from the origin
            return None
        if self.array.pattern is not None and not self.array.pattern.symmetric(normal):
            return None
        # Above the plane; if that is upright, toward +y; if it holds the y axis too, toward +x.
        leading = next(part for part in normal[::-1] if abs(part) > _FLAT)
        return np.asarray(normal * np.sign(leading))

    def steering(self, frequencies: Floats, location: Location, *, jacobian: bool) -> Complexes:
        """Return the steering vector, (1, sensors, frequencies), then each axis's derivative."""
        vectors = steering_vectors(frequencies, *self.terms(location)[:, : None if jacobian else 1])
        vectors = vectors if self.array.coupling is None else self.array.coupling @ vectors
        if self.array.pattern is not None:
            self.array.pattern.apply(vectors, frequencies, location.azimuth)
        return vectors

    def table(self, frequencies: Floats, locations: Floats) -> Complexes:
        """Return the steering vectors, (frequencies, sensors, n) in single precision, of (n, 4)."""
        terms = propagation(self.array.positions, self.array.speed, locations, jacobian=False)
        table = steering_table(frequencies, *centred(terms)[:, :, 0].mT)
        coupling = self.array.coupling
        table = table if coupling is None else coupling.astype(np.complex64) @ table
        if self.array.pattern is not None:
            self.array.pattern.apply_to_table(table, frequencies, locations[:, AZIMUTH])
        return table

    def terms(self, location: Location) -> Floats:
        """Return the delays and the amplitudes with their derivatives, (2, 1 + axes, sensors)."""
        if (terms := self._terms.get(location)) is None:
            terms = centred(self._propagation([location]))[:, 0]
            terms = terms.take([0, *(1 + axis for axis in self.axes)], axis=1)
            self._terms[location] = terms
        return terms

    def delays(self, location: Location) -> Floats:
        """Return the seconds, (sensors,), by which the wave reaches each after the average one."""
        return np.asarray(self.terms(location)[0, 0])

    def to_origin(self, frequencies: Floats, location: Location) -> Complexes:
        """Return the factor, (frequencies,), from the wave at the average sensor to the origin."""
        delays, amplitudes = self._propagation([location])[:, 0, 0]
        phases = np.exp(2j * np.pi * frequencies * delays.mean())
        return np.asarray(phases / np.sqrt(np.mean(amplitudes**2)))

    def steps(self, frequency: float) -> Floats:
        """Return the change in each parameter, (4,), from one beam to the next at `frequency`."""
        phases = 2 * np.pi * abs(frequency) * self._sensitivity
        if self.array.pattern is not None:
            phases[AZIMUTH] += self.array.pattern.slope(frequency)
        return np.asarray(PHASE_STEP / np.maximum(phases, PHASE_STEP / self._coarsest))

    def with_curvature(self, frequency: float) -> "Manifold":
        """Return one that searches distance too, if a near source would not pass for a far one.

        It would if, from an aperture away, its wavefront's bend were under a step of the grid.
        """
        reach = self.array.aperture + float(np.linalg.norm(self.array.positions.mean(axis=0)))
        bend = 2 * np.pi * abs(frequency) * self._sensitivity[CURVATURE]
        if self.curvature[1] or bend < PHASE_STEP * reach or self.sensors <= len(self.axes) + 2:
            return self
        return replace(self, curvature=(0.0, _NEAREST / reach))

    def confine(self, parameters: Iterable[float]) -> Location:
        """Return the nearest location within the ranges, on the reported side of any mirror.

        A parameter that is not searched stays as it is.
        """
        values = [float(value) for value in parameters]
        if abs(values[ELEVATION]) > 90:  # a step over the zenith
            values[:2] = values[0] + 180, math.copysign(180, values[1]) - values[1]
        if self.normal is not None:
            image = self.mirrored(np.array(values))
            values = image.tolist() if self.prefers(image, np.array(values)) else values
        values[AZIMUTH] = values[AZIMUTH] % 360 % 360  # a tiny negative angle first rounds to 360
        for axis in self.axes[1:]:
            values[axis] = float(min(max(values[axis], self.ranges[axis, 0]), self.ranges[axis, 1]))
        return Location(*values)

    def correlation(self, frequencies: Floats, first: Location, second: Location) -> float:
        """Return the squared correlation of two steering vectors, averaged over `frequencies`."""
        one = self.steering(frequencies, first, jacobian=False)[0]
        other = self.steering(frequencies, second, jacobian=False)[0]
        overlaps = np.vecdot(one.T, other.T)
        norms = np.vdot(one, one) * np.vdot(other, other)
        return float((np.vdot(overlaps, overlaps) / norms).real) * len(frequencies)

    def correlations(self, frequencies: Floats, location: Location, others: Floats) -> Floats:
        """Return the `correlation`, (n,), of a location with each of `others`, (n, 4)."""
        own = self.steering(frequencies, location, jacobian=False)[0].T[:, None]
        table = self.table(frequencies, others)
        overlaps = np.abs(own.conj() @ table)[:, 0] ** 2
        norms = np.vecdot(own, own).real * (table.real**2 + table.imag**2).sum(axis=1)
        return np.asarray((overlaps / norms).sum(axis=0) / len(frequencies))

    def mirrored(self, locations: Floats) -> Floats:
        """Return the images of `locations`, (..., 4), in the mirror plane."""
        assert self.normal is not None
        unit, images = toward(locations[..., 0], locations[..., 1]), locations.copy()
        images[..., :2] = angles_of(unit - 2 * (unit @ self.normal)[..., None] * self.normal)
        return images

    def prefers(self, images: Floats, locations: Floats) -> Any:
        """Return whether to report each of `images` rather than the location that it mirrors."""
        assert self.normal is not None
        gain = self._ranges_held(images) - self._ranges_held(locations)
        behind = toward(locations[..., 0], locations[..., 1]) @ self.normal < 0
        return (gain > 0) | ((gain == 0) & behind)

    def in_sector(self, azimuth: Any, margin: float = 0.0) -> Any:
        """Return whether azimuths lie within `margin` degrees of the sector."""
        first, last = self.sector
        return (azimuth - first + margin) % 360 <= last - first + 2 * margin

    def _ranges_held(self, locations: Floats) -> Any:
        (low, high), elevation = self.elevation, locations[..., ELEVATION]
        level = (low - 1e-9 <= elevation) & (elevation <= high + 1e-9)
        return 2 * level + self.in_sector(locations[..., AZIMUTH])

    def _propagation(self, locations: list[Location]) -> Floats:
        array = self.array
        return propagation(array.positions, array.speed, np.array(locations), jacobian=True)

    @cached_property
    def _sensitivity(self) -> Floats:
        """The most rms delay, in seconds, that a unit of each parameter adds; (4,)."""
        probes = [
            Location(45.0 * i, 30.0 * j, 0, self.slowness[1]) for i in range(4) for j in (0, 3)
        ]
        bending = self._propagation(probes)[0, :, 1 + CURVATURE].std(axis=1).max()
        angle = math.radians(self.delay_spread)
        return np.array([angle, angle, bending, self.delay_spread / self.slowness[1]])

    @cached_property
    def _coarsest(self) -> Floats:
        spans = np.ptp(self.ranges[CURVATURE:], axis=1) + 1e-9
        return np.array([COARSEST_DEGREES, COARSEST_DEGREES, *spans])

    @cached_property
    def _terms(self) -> dict[Location, Floats]:
        return {}


@cache
def one_sensor() -> Manifold:
    """Return the trivial manifold."""
    return Manifold(Array([[0.0, 0.0, 0.0]]))
