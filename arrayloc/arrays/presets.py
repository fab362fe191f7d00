"""Common arrays, named by a few words such as ``uca:5:0.26``."""

import numpy as np

from arrayloc.arrays.array import toward
from arrayloc.arrays.geometry import MOST_SENSORS
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats
from arrayloc.support.units import parse_quantity

FORMS = {"uca": "uca:COUNT:RADIUS", "ula": "ula:COUNT:SPACING", "kraken": "kraken:RADIUS"}
_KRAKEN_CHANNELS = 5


def is_preset(spec: str) -> bool:
    """Return whether `spec` starts with the name of a preset."""
    return spec.partition(":")[0].strip().lower() in FORMS


def preset_positions(spec: str) -> Floats:
    """Return the (sensors, 3) positions of a preset, in metres, centred on the origin.

    ``uca:COUNT:RADIUS`` is a circle with sensor 0 on +x, numbered counter-clockwise.
    ``kraken:RADIUS`` is a circle of five with antenna 0 on +x, numbered clockwise as the KrakenSDR
    expects. ``ula:COUNT:SPACING`` is a line along x, numbered toward +x.

    >>> preset_positions("ula:3:4cm")[:, 0].tolist()
    [-0.04, 0.0, 0.04]
    """
    name, *numbers = (part.strip() for part in spec.split(":"))
    name = name.lower()
    form = FORMS[name]
    if len(numbers) != form.count(":"):
        raise InputError(f"the array {spec!r} must be written {form}, with the size in metres")
    count = _KRAKEN_CHANNELS if name == "kraken" else _count(numbers[0], form)
    size = parse_quantity(numbers[-1], "m")
    if size <= 0:
        raise InputError(f"the size in {spec!r} must be above zero")
    if name == "ula":
        return np.outer(size * (np.arange(count) - (count - 1) / 2), [1.0, 0.0, 0.0])
    sense = -1 if name == "kraken" else 1
    return size * toward(sense * 360 * np.arange(count) / count)


def _count(text: str, form: str) -> int:
    if not (text.isdecimal() and len(text) < 10 and 2 <= int(text) <= MOST_SENSORS):
        raise InputError(
            f"COUNT in {form} must be a whole number from 2 to {MOST_SENSORS}; got {text!r}"
        )
    return int(text)
