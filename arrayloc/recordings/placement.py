"""Settles which array a file's channels belong to: its positions, its speed and its heading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from arrayloc.arrays.array import SPEED_OF_LIGHT, SPEED_OF_SOUND, Array
from arrayloc.arrays.geometry import Geometry, geographic
from arrayloc.recordings.station_codes import matched
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Interval
from arrayloc_hw.advice import option
from arrayloc_hw.files.formats import identify
from arrayloc_hw.files.recognition import RAW
from arrayloc_hw.stored import HEADING, Stored


@dataclass(frozen=True)
class Placement:
    """A file's contents with their array.

    Attributes
    ----------
    stored
        With the heading that goes with the array among its settings, and notes on what was done.
    of_chosen
        Whether the array lists the chosen channels, and not all of the file's.
    """

    stored: Stored
    array: Array | None
    of_chosen: bool


def place(
    stored: Stored,
    given: Array | Geometry | None,
    *,
    speed: float | None,
    channels: Sequence[int] | None,
    path: Path,
) -> Placement:
    """Return the array that the user has `given`, or else the file's own, if there is either."""
    if isinstance(given, Geometry):
        stored, given = matched(stored, given, channels)
    notes, settings = list(stored.notes), dict(stored.settings)
    geometry = _own_geometry(stored, notes) if given is None else given
    if isinstance(geometry, Geometry) and geometry.heading is not None:
        settings[HEADING] = geometry.heading
    elif given is not None and HEADING in settings:
        notes.append(
            f"Did not use the file's heading, {settings.pop(HEADING)}°, since the array given may "
            "have other axes."
        )
    array = _array(stored, geometry, speed, notes)
    # Geometry given with a choice of channels describes those; a file's own describes them all.
    of_chosen = given is not None and channels is not None and len(given.positions) == len(channels)
    if array is not None and not of_chosen and len(array) != stored.samples.shape[0]:
        raise InputError(_mismatch(path, stored, len(array), channels))
    if given is not None and _contradicts(given.positions, stored.positions):
        notes.append("Used the positions given, which differ from those stored in the file.")
    if array is not None and stored.speed not in (None, array.speed):
        notes.append(
            f"Used the speed given, {array.speed:.12g} m/s, in place of the file's "
            f"{stored.speed:.12g} m/s."
        )
    return Placement(replace(stored, notes=tuple(notes), settings=settings), array, of_chosen)


def nominal_speed(searched: Interval) -> float:
    """Return the speed to give an array whose waves are searched within a range of speeds.

    It is then only the speed of the ambient noise: that of sound or light if the range holds it.
    """
    low, high = searched
    held = (each for each in (SPEED_OF_SOUND, SPEED_OF_LIGHT) if low <= each <= high)
    return next(held, float(np.sqrt(low * high)))


def _contradicts(given: Floats, own: Floats | None) -> bool:
    """Return whether both place as many sensors, and differ by a thousandth of the array's size."""
    if own is None or own.shape != given.shape:
        return False
    return bool(np.abs(given - own).max() > 1e-3 * np.ptp(own, axis=0).max())


def _own_geometry(stored: Stored, notes: list[str]) -> Geometry | None:
    if stored.positions is not None:
        return Geometry(stored.positions)
    if stored.coordinates is None or len(stored.coordinates) == 1:
        return None
    if not np.ptp(stored.coordinates, axis=0).any():
        notes.append("Left the positions unset, since all the channels have the same coordinates.")
        return None
    return geographic(stored.coordinates)


def _array(
    stored: Stored, geometry: Array | Geometry | None, speed: float | None, notes: list[str]
) -> Array | None:
    """Return the array, with the first speed stated by the user, the geometry or the file."""
    if geometry is None:
        if speed is not None:
            raise InputError(
                f"{option('speed')} has no effect without the sensors' positions; "
                f"give {option('array')}"
            )
        return None
    if isinstance(geometry, Array):
        if speed is None:
            return geometry
        return Array(
            geometry.positions, speed, coupling=geometry.coupling, pattern=geometry.pattern
        )
    notes += geometry.notes
    if speed is None:
        speed = geometry.speed or stored.speed
    if speed is None:
        radio = stored.samples.dtype.kind == "c" or bool(stored.center_frequency)
        speed = SPEED_OF_LIGHT if radio else SPEED_OF_SOUND
        medium = "light" if radio else f"sound in air, {SPEED_OF_SOUND:g} m/s"
        notes.append(f"Assumed the speed of {medium}; {option('speed')} sets another.")
    return Array(geometry.positions, speed)


def _mismatch(path: Path, stored: Stored, sensors: int, channels: Sequence[int] | None) -> str:
    count = stored.samples.shape[0]
    cause = f"the array has {sensors} sensors but the recording has {count} channel"
    cause += "s" * (count > 1)
    if channels is not None:
        return f"{cause}, of which {len(channels)} are chosen; give one position for each of those"
    if count == 1 and path.is_file() and identify(path) is RAW:
        interleaved = option("interleaved", sensors)
        return f"{cause}; give {interleaved} if it holds them all, or name a file for each"
    choose = f", or choose some with {option('channels')}" * (count > sensors)
    if count == 2 * sensors and stored.samples.dtype.kind != "c":
        return f"{cause}; give {option('iq', True)} if they are pairs of I and Q{choose}"
    return f"{cause}; give one position a channel{choose}"
