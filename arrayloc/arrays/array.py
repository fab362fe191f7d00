"""A sensor array, and the one definition of its angles and delays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.arrays.pattern import Pattern
from arrayloc.support.errors import InputError
from arrayloc.support.types import Complexes, Floats

SPEED_OF_LIGHT = 299_792_458.0
SPEED_OF_SOUND = 343.0


def toward(azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Floats:
    """Return unit vectors (..., 3) from the array to sources at these angles, in degrees.

    Azimuth runs counter-clockwise from +x, and elevation up from the xy plane.
    """
    around, up = np.radians(azimuth), np.radians(elevation)
    unit, level = np.empty((*np.broadcast(around, up).shape, 3)), np.cos(up)
    unit[..., 0], unit[..., 1], unit[..., 2] = (
        np.cos(around) * level,
        np.sin(around) * level,
        np.sin(up),
    )
    return unit


def angles_of(unit: Floats) -> Floats:
    """Return azimuth in [0, 360) and elevation, (..., 2) degrees, of unit vectors (..., 3)."""
    azimuth = np.degrees(np.arctan2(unit[..., 1], unit[..., 0])) % 360 % 360
    return np.stack([azimuth, np.degrees(np.arcsin(np.clip(unit[..., 2], -1, 1)))], -1)


def angular_difference(start: ArrayLike, end: ArrayLike) -> Floats:
    """Return the shorter rotation from one azimuth to another: degrees in [-180, 180)."""
    return np.asarray((np.subtract(end, start) + 180.0) % 360.0 - 180.0)


@dataclass(frozen=True, eq=False, init=False)
class Array:
    """Where the sensors are, and how fast waves cross them.

    Parameters
    ----------
    positions
        (sensors, 3) or (sensors, 2) metres, in the order of the channels.
    speed
        Metres a second.
    coupling
        (sensors, sensors) complex: what each channel (row) receives of each sensor (column).
        Calibration fills it in; None is the identity.
    pattern
        Each channel's measured gain over azimuth and frequency, which follows the coupling.
        Calibration fills it in; None is a gain of 1.

    Examples
    --------
    >>> from arrayloc import Array
    >>> pair = Array([[0, 0], [3.43, 0]], speed=343)
    >>> pair.leads(azimuth=0).round(3).tolist()
    [0.0, 0.01]
    """

    positions: Floats
    speed: float
    coupling: Complexes | None
    pattern: Pattern | None

    def __init__(
        self,
        positions: ArrayLike,
        speed: float = SPEED_OF_LIGHT,
        *,
        coupling: ArrayLike | None = None,
        pattern: Pattern | None = None,
    ) -> None:
        places = _checked_positions(positions)
        if not (np.isfinite(speed) and speed > 0):
            raise InputError(f"speed must be positive, in metres a second; got {speed}")
        mixing = None if coupling is None else np.array(coupling, complex)
        if mixing is not None and mixing.shape != (len(places),) * 2:
            raise InputError(f"coupling must be {len(places)} by {len(places)}; got {mixing.shape}")
        if pattern is not None and not (
            isinstance(pattern, Pattern) and pattern.coefficients.shape[1] == len(places)
        ):
            raise InputError(f"pattern must be that of a calibration of {len(places)} sensors")
        object.__setattr__(self, "positions", places)
        object.__setattr__(self, "speed", float(speed))
        object.__setattr__(self, "coupling", mixing)
        object.__setattr__(self, "pattern", pattern)

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def aperture(self) -> float:
        """The largest distance between two sensors, in metres."""
        return float(np.linalg.norm(self.positions[:, None] - self.positions, axis=-1).max())

    def leads(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Floats:
        """Return the seconds (..., sensors) by which a wave reaches each before the origin.

        Parameters
        ----------
        azimuth
            Degrees from the array to the source, counter-clockwise from +x.
        elevation
            Degrees up from the xy plane.
        """
        return toward(azimuth, elevation) @ self.positions.T / self.speed

    def response(
        self, frequency: ArrayLike, azimuth: ArrayLike, elevation: ArrayLike = 0.0
    ) -> Complexes:
        """Return the steering vector (..., sensors): each channel's response to a unit plane wave.

        The arguments broadcast together. The sensor at ``z`` sees ``exp(+2j pi f u.z / speed)``,
        with ``u`` pointing to the source, before any coupling and pattern.

        Parameters
        ----------
        frequency
            Absolute hertz.
        azimuth
            Degrees from the array to the source, counter-clockwise from +x.
        elevation
            Degrees up from the xy plane.
        """
        cycles = np.asarray(frequency)[..., None] * self.leads(azimuth, elevation)
        steering: Complexes = np.exp(2j * np.pi * cycles)
        if self.coupling is not None:
            steering = steering @ self.coupling.T
        return steering if self.pattern is None else steering * self.pattern.at(frequency, azimuth)


def beam_pattern(array: Array, frequency: float, steered: float, azimuths: Floats) -> Floats:
    """Return the power passed from each azimuth, 1 at the one `steered` to, at zero elevation."""
    weights, steering = array.response(frequency, steered), array.response(frequency, azimuths)
    return np.asarray(np.abs(steering @ weights.conj() / np.vdot(weights, weights)) ** 2)


def _checked_positions(positions: ArrayLike) -> Floats:
    """Return a read-only (sensors, 3) copy."""
    try:
        places = np.array(positions, float)
    except (TypeError, ValueError):
        raise InputError("positions must be numbers, one row of x, y, z for each sensor") from None
    if places.ndim != 2 or places.shape[1] not in (2, 3) or not len(places):
        raise InputError(
            f"positions must be (sensors, 3) or (sensors, 2), a row a sensor; got {places.shape}"
        )
    if not np.isfinite(places).all():
        raise InputError("positions hold NaN or infinite values; give every sensor a place")
    places = np.hstack([places, np.zeros((len(places), 3 - places.shape[1]))])
    places.flags.writeable = False
    return places
