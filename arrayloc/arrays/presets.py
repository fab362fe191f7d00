"""Common arrays, named by a few words such as ``uca:5:0.26`` or ``respeaker-usb``."""

from dataclasses import dataclass

import numpy as np

from arrayloc.arrays.array import toward
from arrayloc.arrays.geometry import MOST_SENSORS
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats
from arrayloc.support.units import parse_quantity


@dataclass(frozen=True, eq=False)
class MicrophoneBoard:
    """A ready-made array.

    Attributes
    ----------
    positions
        (microphones, 3) metres.
    microphones, channels
        The channels that are its raw microphones, and how many it sends in all.
    """

    positions: Floats
    microphones: range
    channels: int


def _flat(millimetres: list[tuple[int, int]]) -> Floats:
    return np.array([(x / 1000, y / 1000, 0) for x, y in millimetres])


_UMA16_ROWS = (-63, -21, 21, 63)
# docs/arrays.md says where each one's figures come from.
_BOARDS = {
    "respeaker-usb": MicrophoneBoard(0.032 * toward([180, 270, 0, 90]), range(1, 5), 6),
    "respeaker-xvf3800": MicrophoneBoard(
        _flat([(33, -33), (33, 33), (-33, 33), (-33, -33)]), range(2, 6), 6
    ),
    "minidsp-uma8": MicrophoneBoard(
        np.vstack([np.zeros(3), 0.043 * toward(90 - 60 * np.arange(6))]), range(7), 8
    ),
    "minidsp-uma16": MicrophoneBoard(
        _flat(
            [(x, y) for y in _UMA16_ROWS for x in (-21, -63)]
            + [(x, y) for y in _UMA16_ROWS[::-1] for x in (63, 21)]
        ),
        range(16),
        16,
    ),
}
# Circles that are numbered clockwise, and how many antennas each has.
_CLOCKWISE = {"kraken": 5, "kerberos": 4}
FORMS = {
    "uca": "uca:COUNT:RADIUS",
    "ula": "ula:COUNT:SPACING",
    **{name: f"{name}:RADIUS" for name in _CLOCKWISE},
    **{name: name for name in _BOARDS},
}


def is_preset(spec: str) -> bool:
    """Return whether `spec` starts with the name of a preset."""
    return spec.partition(":")[0].strip().lower() in FORMS


def microphone_board(spec: str) -> MicrophoneBoard | None:
    """Return the board that `spec` names, if it names one."""
    return _BOARDS.get(spec.strip().lower())


def preset_positions(spec: str) -> Floats:
    """Return the (sensors, 3) positions of a preset, in metres, centred on the origin.

    ``uca:COUNT:RADIUS`` is a circle with sensor 0 on +x, numbered counter-clockwise.
    ``kraken:RADIUS`` and ``kerberos:RADIUS`` are circles of five and four with antenna 0 on +x,
    numbered clockwise as those radios' own programs expect. ``ula:COUNT:SPACING`` is a line along
    x, numbered toward +x. A microphone board goes by its name alone.

    >>> preset_positions("ula:3:4cm")[:, 0].tolist()
    [-0.04, 0.0, 0.04]
    """
    if board := microphone_board(spec):
        return board.positions.copy()
    name, *numbers = (part.strip() for part in spec.split(":"))
    name = name.lower()
    form = FORMS[name]
    if len(numbers) != form.count(":"):
        size = "alone" if name in _BOARDS else "with the size in metres"
        raise InputError(f"the array {spec!r} must be written {form}, {size}")
    count = _CLOCKWISE.get(name) or _count(numbers[0], form)
    metres = parse_quantity(numbers[-1], "m")
    if metres <= 0:
        raise InputError(f"the size in {spec!r} must be above zero")
    if name == "ula":
        return np.outer(metres * (np.arange(count) - (count - 1) / 2), [1.0, 0.0, 0.0])
    sense = -1 if name in _CLOCKWISE else 1
    return metres * toward(sense * 360 * np.arange(count) / count)


def _count(text: str, form: str) -> int:
    if not (text.isdecimal() and len(text) < 10 and 2 <= int(text) <= MOST_SENSORS):
        raise InputError(
            f"COUNT in {form} must be a whole number from 2 to {MOST_SENSORS}; got {text!r}"
        )
    return int(text)
