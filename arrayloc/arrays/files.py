"""Arrays from a preset or a geometry file."""

from dataclasses import dataclass
from os import PathLike, fspath

import numpy as np

from arrayloc.arrays.array import SPEED_OF_LIGHT, Array
from arrayloc.arrays.presets import is_preset, preset_positions
from arrayloc.types import Floats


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
    """

    positions: Floats
    speed: float | None = None
    notes: tuple[str, ...] = ()


def load_array(spec: str | PathLike[str], *, speed: float | None = None) -> Array:
    """Return the array that a preset or a geometry file describes."""
    geometry = load_geometry(spec)
    if speed is None:
        speed = geometry.speed or SPEED_OF_LIGHT
    return Array(geometry.positions, speed)


def load_geometry(spec: str | PathLike[str]) -> Geometry:
    """Return what a preset or a geometry file states, for a caller that settles the speed."""
    if is_preset(fspath(spec)):
        return Geometry(preset_positions(fspath(spec)))
    return Geometry(np.loadtxt(fspath(spec), delimiter=",", skiprows=1, ndmin=2))
