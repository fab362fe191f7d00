"""The directions in which to look, and those that an array cannot tell apart."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from arrayloc.arrays.array import Array, toward
from arrayloc.arrays.waves import many_waves, one_wave
from arrayloc.support.types import Complexes, Floats, Interval, Mask

Direction = tuple[float, float]  # azimuth and elevation, degrees

# The rms phase, in radians, between neighbouring beams. Halfway between two, a tenth of the
# power is lost.
PHASE_STEP = 0.63
_DEGREE = math.pi / 180
_COARSEST_DEGREES = 15.0
_FLAT = 1e-4  # an array this thin, for its size, has a mirror image
# A lobe that matches the source's response this well cannot be ruled out on a real array.
_LOBE_COHERENCE = 0.98
_BESIDE_A_LOBE = 0.75  # the nearest beam of the grid then matches at least this well


def angles_of(unit: Floats) -> Floats:
    """Return azimuth in [0, 360) and elevation, (..., 2) degrees, of unit vectors (..., 3)."""
    azimuth = np.degrees(np.arctan2(unit[..., 1], unit[..., 0])) % 360 % 360
    return np.stack([azimuth, np.degrees(np.arcsin(np.clip(unit[..., 2], -1, 1)))], -1)


@dataclass(frozen=True, eq=False)
class Search:
    """An array, with its origin at its centroid, and the ranges of angles to search.

    Attributes
    ----------
    azimuth
        Degrees, counter-clockwise from the first to the second, which is at most 360 greater.
    elevation
        Degrees; equal ends hold it fixed.
    """

    array: Array
    azimuth: Interval = (0.0, 360.0)
    elevation: Interval = (0.0, 0.0)

    @cached_property
    def axes(self) -> list[int]:
        """The angles that are searched: 0 for azimuth, 1 for elevation."""
        return [i for i, (low, high) in enumerate((self.azimuth, self.elevation)) if low < high]

    @cached_property
    def delay_spread(self) -> float:
        """The rms delay across the sensors, in seconds, from the direction that has the most."""
        return float(np.sqrt(np.linalg.eigvalsh(self._scatter)[-1])) / self.array.speed

    @cached_property
    def normal(self) -> Floats | None:
        """The unit normal of the array's mirror plane, on the side that is reported."""
        dimensions = 3 if 1 in self.axes else 2
        spreads, vectors = np.linalg.eigh(self._scatter[:dimensions, :dimensions])
        if dimensions == 3 and spreads[1] <= _FLAT**2 * spreads[2]:  # a line has a cone of them
            spreads, vectors = np.linalg.eigh(self._scatter[:2, :2])
        if spreads[0] > _FLAT**2 * spreads[-1] or not spreads[-1]:
            return None
        normal = np.append(vectors[:, 0], 0.0)[:3]
        # Above the plane; if that is upright, toward +y; if it holds the y axis too, toward +x.
        leading = next(part for part in normal[::-1] if abs(part) > _FLAT)
        return np.asarray(normal * np.sign(leading))

    def step(self, frequency: float) -> float:
        """Return the degrees between neighbouring beams at this frequency."""
        phase_per_degree = np.radians(2 * np.pi * frequency * self.delay_spread)
        return float(PHASE_STEP / max(phase_per_degree, PHASE_STEP / _COARSEST_DEGREES))

    def grid(self, step: float) -> Floats:
        """Return directions, (beams, 2) degrees, about `step` apart as the array sees them."""
        if step not in self._grids:
            self._grids[step] = self._new_grid(step)
        return self._grids[step]

    def _new_grid(self, step: float) -> Floats:
        spreads = np.sqrt([np.linalg.eigvalsh(self._scatter[:2, :2])[-1], self._scatter[2, 2]])
        wide, tall = spreads / spreads.max()
        fine = np.linspace(*self.elevation, 181)
        up = np.radians(fine)
        density = np.maximum(np.hypot(wide * np.sin(up), tall * np.cos(up)), step / 20)
        climbed = np.cumsum(density) * (fine[1] - fine[0])
        elevations = np.interp(_midpoints(0, climbed[-1], step), climbed, fine)
        across = np.maximum(wide * np.cos(np.radians(elevations)), step / 60)
        rings = [_midpoints(*self.azimuth, step / each) % 360 for each in across]
        directions = np.column_stack(
            [np.concatenate(rings), np.repeat(elevations, list(map(len, rings)))]
        )
        return directions[~self._yields_to_mirror(directions)]

    def confine(self, direction: Floats) -> Direction:
        """Return the nearest direction within the ranges, on the reported side of any mirror."""
        azimuth, elevation = map(float, direction)
        if abs(elevation) > 90:  # a step over the zenith
            azimuth, elevation = azimuth + 180, math.copysign(180, elevation) - elevation
        if self.normal is not None:
            behind = np.dot(_unit(azimuth, elevation), self.normal) < 0
            if behind or not self._holds(azimuth, elevation):
                mirrored = self._mirrored(np.array([azimuth, elevation])).tolist()
                azimuth, elevation = mirrored if self._holds(*mirrored) else (azimuth, elevation)
        middle, half = sum(self.azimuth) / 2, (self.azimuth[1] - self.azimuth[0]) / 2
        azimuth = middle + min(max((azimuth - middle + 180) % 360 - 180, -half), half)
        return azimuth % 360 % 360, min(max(elevation, self.elevation[0]), self.elevation[1])

    def leads(self, direction: Direction) -> Floats:
        """Return the leads in seconds, then their slopes a degree: (1 + axes, sensors)."""
        if (leads := self._leads.get(direction)) is None:
            azimuth, elevation = direction
            level = _DEGREE * math.cos(_DEGREE * elevation)
            units = (
                _unit(*direction),
                _unit(azimuth + 90, 0, level),
                _unit(azimuth, elevation + 90, _DEGREE),
            )
            leads = np.array([units[0], *(units[1 + axis] for axis in self.axes)]) @ self._delays
            self._leads[direction] = leads
        return leads

    def delay(self, direction: Direction) -> float:
        """Return the rms delay across the sensors, in seconds."""
        leads = self.leads(direction)[0]
        return math.sqrt(leads @ leads / len(leads))

    def response(self, frequencies: Floats, direction: Direction, *, slopes: bool) -> Complexes:
        """Return the response, (1, sensors, frequencies), then its slope a degree on each axis."""
        heard = one_wave(frequencies, self.leads(direction)[: None if slopes else 1])
        return heard if self.array.coupling is None else self.array.coupling @ heard

    def beams(self, frequencies: Floats, directions: Floats) -> Complexes:
        """Return the responses, (frequencies, sensors, n) in single precision, to (n, 2) angles."""
        heard = many_waves(frequencies, self._delays.T @ toward(*directions.T).T)
        coupling = self.array.coupling
        return heard if coupling is None else coupling.astype(np.complex64) @ heard

    def coherence(self, frequencies: Floats, direction: Direction, others: Floats) -> Floats:
        """Return how alike, from 0 to 1, `direction` and `others` (n, 2) are at `frequencies`."""
        own = self.response(frequencies, direction, slopes=False)[0].T[:, None]
        beams = self.beams(frequencies, others)
        overlaps = np.abs(own.conj() @ beams)[:, 0] ** 2
        norms = np.vecdot(own, own).real * (beams.real**2 + beams.imag**2).sum(axis=1)
        return np.asarray((overlaps / norms).sum(axis=0) / len(frequencies))

    def likeness(self, frequencies: Floats, first: Direction, second: Direction) -> float:
        """Return the `coherence` of two directions."""
        if self.array.coupling is None:
            apart = self.leads(first)[:1] - self.leads(second)[:1]
            overlaps = one_wave(frequencies, apart)[0].sum(axis=0)
            return float(np.vdot(overlaps, overlaps).real) / len(frequencies) / len(self.array) ** 2
        one = self.response(frequencies, first, slopes=False)[0]
        other = self.response(frequencies, second, slopes=False)[0]
        overlaps = np.vecdot(one.T, other.T)
        norms = np.vdot(one, one) * np.vdot(other, other)
        return float((np.vdot(overlaps, overlaps) / norms).real) * len(frequencies)

    def mirror(self, direction: Direction) -> Direction | None:
        """Return the mirror image of `direction`, if the array has one apart from it."""
        if self.normal is None or abs(toward(*direction) @ self.normal) < 1e-3:
            return None
        azimuth, elevation = self._mirrored(np.array(direction))
        return float(azimuth), float(elevation)

    def grating_lobes(
        self, frequencies: Floats, direction: Direction
    ) -> list[tuple[Direction, float]]:
        """Return the other lobes that match `direction` across a band, with their coherence."""
        step = self.step(float(frequencies.max()))
        if step * 4 > 60:  # the main lobe fills the sky
            return []
        middle = frequencies[len(frequencies) // 2 :][:1]
        grid = self.grid(
            max((laid for laid in self._grids if step / 2 < laid <= step), default=step)
        )
        likeness = self.coherence(middle, direction, grid)
        starts = grid[np.argsort(-likeness)[: np.sum(likeness > _BESIDE_A_LOBE)]]
        starts = starts[self.coherence(frequencies, direction, starts) > _BESIDE_A_LOBE]
        leads = self.array.leads(*starts.T)
        lobes: list[tuple[Direction, float]] = []
        known = direction
        while True:
            # Within one lobe the phases have not slipped a whole turn at any sensor.
            elsewhere = np.abs(leads - self.leads(known)[0]).max(axis=1) * middle > 0.3
            starts, leads = starts[elsewhere], leads[elsewhere]
            if not len(starts) or len(lobes) == 8:
                return lobes
            known, coherence = self._climb(frequencies, direction, starts[0], step)
            starts, leads = starts[1:], leads[1:]
            slip = np.abs(self.leads(known)[0] - self.leads(direction)[0]).max() * middle
            if coherence > _LOBE_COHERENCE and slip > 0.3:
                lobes.append((known, coherence))

    def _climb(
        self, frequencies: Floats, direction: Direction, start: Floats, step: float
    ) -> tuple[Direction, float]:
        """Return the direction near `start` that is most like `direction`, and how like."""
        moves = np.linspace(-1, 1, 5)
        offsets = np.meshgrid(*(moves if axis in self.axes else [0.0] for axis in (0, 1)))
        for size in 2 * step / 3.0 ** np.arange(7):
            trials = start + size * np.reshape(offsets, (2, -1)).T
            trials[:, 1] = np.clip(trials[:, 1], *self.elevation)
            start = trials[np.argmax(self.coherence(frequencies, direction, trials))]
        peak = self.confine(start)
        return peak, self.likeness(frequencies, direction, peak)

    @cached_property
    def _leads(self) -> dict[Direction, Floats]:
        return {}

    @cached_property
    def _grids(self) -> dict[float, Floats]:
        return {}

    @cached_property
    def _delays(self) -> Floats:
        """The positions in seconds, (3, sensors)."""
        return np.ascontiguousarray(self.array.positions.T / self.array.speed)

    @cached_property
    def _scatter(self) -> Floats:
        return self.array.positions.T @ self.array.positions / len(self.array)

    def _mirrored(self, directions: Floats) -> Floats:
        assert self.normal is not None
        unit = toward(directions[..., 0], directions[..., 1])
        return angles_of(unit - 2 * (unit @ self.normal)[..., None] * self.normal)

    def _holds(self, azimuth: Any, elevation: Any) -> Any:
        """Return whether the angles, which are numbers or arrays, lie within the ranges."""
        (first, last), (low, high) = self.azimuth, self.elevation
        around = (azimuth - first) % 360 <= last - first
        return around & (low - 1e-9 <= elevation) & (elevation <= high + 1e-9)

    def _yields_to_mirror(self, directions: Floats) -> Mask:
        if self.normal is None:
            return np.zeros(len(directions), bool)
        behind = toward(*directions.T) @ self.normal < 0
        return np.asarray(behind & self._holds(*self._mirrored(directions).T))


def _unit(azimuth: float, elevation: float, length: float = 1.0) -> tuple[float, float, float]:
    """Return `toward` times `length`, for one direction, without NumPy's overhead."""
    around, up = _DEGREE * azimuth, _DEGREE * elevation
    level = length * math.cos(up)
    return level * math.cos(around), level * math.sin(around), length * math.sin(up)


def _midpoints(low: float, high: float, step: float) -> Floats:
    """Return the middles of an even number of equal parts: never an end, where slopes vanish."""
    parts = max(2 * math.ceil((high - low) / step / 2), 1)
    return low + (np.arange(parts) + 0.5) * (high - low) / parts
