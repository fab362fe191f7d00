"""What a description of an array states, and the units and frames that it may use."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats

MOST_SENSORS = 4096
# The heading of an array whose +x points east and whose +y points north.
EAST = 90.0
GEOGRAPHIC_NOTE = "Latitude and longitude became x east and y north of the array's centre."

_SPELLINGS = {
    1.0: "m metre metres meter meters",
    1e-2: "cm centimetre centimetres centimeter centimeters",
    1e-3: "mm millimetre millimetres millimeter millimeters",
    1e3: "km kilometre kilometres kilometer kilometers",
    0.0254: "in inch inches",
    0.3048: "ft foot feet",
}
METRES_PER = {word: scale for scale, words in _SPELLINGS.items() for word in words.split()}

# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


@dataclass(frozen=True)
class ChannelEpoch:
    """Where a seismic or infrasound channel was, over some span of time.

    Attributes
    ----------
    code
        ``NETWORK.STATION.LOCATION.CHANNEL``, or the first two for a station without channels.
    coordinates
        Degrees of longitude and of latitude, and metres of height.
    sensitivity
        Counts for each unit of motion or pressure; negative if the sensor points down.
    """

    code: str
    coordinates: tuple[float, float, float]
    start: datetime | None
    end: datetime | None
    sensitivity: float | None


@dataclass(frozen=True, eq=False)
class Geometry:
    """What a preset or a file states of an array.

    Attributes
    ----------
    positions
        (sensors, 3) metres, in the order of the channels.
    speed
        Metres a second, if the file gives it.
    notes
        What was inferred rather than read, a sentence each.
    heading
        The compass bearing of +x in degrees, if the axes are tied to the Earth.
    names
        Each sensor's, where a table has a column of them.
    epochs
        All that a StationXML file lists. A recording's codes and time choose among them.
    """

    positions: Floats
    speed: float | None = None
    notes: tuple[str, ...] = ()
    heading: float | None = None
    names: tuple[str, ...] = ()
    epochs: tuple[ChannelEpoch, ...] = ()


def geographic(coordinates: ArrayLike) -> Geometry:
    """Return the geometry of (sensors, 3) degrees of longitude and latitude, and metres up."""
    places = np.asarray(coordinates, float)
    if not np.isfinite(places).all():
        raise InputError("a sensor's latitude, longitude or height is not a number; correct it")
    return Geometry(east_north_up(*places.T), notes=(GEOGRAPHIC_NOTE,), heading=EAST)


def east_north_up(longitude: Floats, latitude: Floats, height: Floats) -> Floats:
    """Return (sensors, 3) metres from the sensors' centre, given WGS 84 degrees and metres.

    Up is the height less its mean, without the Earth's curve, so that a level array stays flat.
    """
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise InputError(
            "a latitude is beyond 90 or a longitude beyond 360; give both in decimal degrees, "
            "and check that their columns are not swapped"
        )
    around, up = np.radians(longitude), np.radians(latitude)
    normal = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)
    radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(up) ** 2)
    places = (radius + height)[:, None] * normal
    places[:, 2] -= _ECCENTRICITY_SQUARED * radius * np.sin(up)

    x, y, z = normal.mean(0)
    around, up = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = [-np.sin(around), np.cos(around), 0.0]
    north = [-np.sin(up) * np.cos(around), -np.sin(up) * np.sin(around), np.cos(up)]
    offsets = places - places.mean(0)
    return np.column_stack([offsets @ east, offsets @ north, height - height.mean()])
