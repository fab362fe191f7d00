"""Arrays from a preset or a geometry file: a table, TOML, StationXML or Acoular's XML."""

import re
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from arrayloc.arrays.array import SPEED_OF_LIGHT, SPEED_OF_SOUND, Array
from arrayloc.arrays.geometry import METRES_PER, MOST_SENSORS, Geometry
from arrayloc.arrays.presets import FORMS, is_preset, microphone_board, preset_positions
from arrayloc.arrays.station_xml import is_station_xml, load_station_xml
from arrayloc.arrays.table import parse_table
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import Section, naming, parse_toml, read_text

# An origin this many array sizes away belongs to a map grid. Waveforms are given at the origin.
_DISTANT_ORIGIN = 100
# Metres. No array is larger than the Moon's orbit, and far larger numbers overflow when squared.
_FARTHEST = 1e9


def load_array(spec: str | PathLike[str], *, speed: float | None = None) -> Array:
    """Return the array that a preset or a geometry file describes.

    Parameters
    ----------
    spec
        ``uca:COUNT:RADIUS``, ``ula:COUNT:SPACING``, ``kraken:RADIUS``, a microphone board such as
        ``respeaker-usb``, or the path of a CSV, TOML, StationXML or Acoular XML file.
    speed
        Metres a second. By default the file's, that of sound in air for a microphone board, or
        else that of light.

    Returns
    -------
    Array
        Its positions are (sensors, 3) metres.

    Examples
    --------
    >>> from arrayloc import load_array
    >>> load_array("ula:8:4cm", speed=343).aperture
    0.28
    """
    geometry = load_geometry(spec)
    if speed is None:
        speed = geometry.speed or SPEED_OF_LIGHT
    return Array(geometry.positions, speed)


def load_geometry(spec: str | PathLike[str]) -> Geometry:
    """Return what a preset or a geometry file states, for a caller that settles the speed."""
    path = Path(spec)
    if not path.exists():
        if is_preset(fspath(spec)):
            speed = SPEED_OF_SOUND if microphone_board(fspath(spec)) else None
            return Geometry(preset_positions(fspath(spec)), speed)
        raise InputError(
            f"there is no geometry file {path}; name one, or a preset: {', '.join(FORMS.values())}"
        )
    if path.is_file() and is_station_xml(path):
        with naming(path):
            return load_station_xml(path)
    text = read_text(path)
    with naming(path):
        if text.lstrip().startswith("<"):
            geometry = _parse_xml(text)
        elif path.suffix.lower() == ".toml" or re.search(r"^positions\s*=", text, re.MULTILINE):
            geometry = parse_geometry(parse_toml(text))
        else:
            geometry = parse_table(text)
        return _near_origin(geometry)


def parse_geometry(values: dict[str, object]) -> Geometry:
    """Return the geometry in a TOML table of `positions`, and perhaps `unit`, `speed`, `name`."""
    section = Section(values, keys=["positions", "unit", "speed", "name"], required=["positions"])
    unit = section.text("unit").lower() if "unit" in section else "m"
    if unit not in METRES_PER:
        raise InputError(f"the unit {unit!r} is not known; use m, cm, mm, km, in or ft")
    speed = section.quantity("speed", "m/s") if "speed" in section else None
    checked = Array(section.values["positions"], SPEED_OF_LIGHT if speed is None else speed)
    return Geometry(checked.positions * METRES_PER[unit], speed)


def _parse_xml(text: str) -> Geometry:
    """Read Acoular's layout: a ``<pos x= y= z=>`` element for each microphone, in metres."""
    from defusedxml import ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"it is not plain, valid XML: {error}") from None
    points = [
        {key.lower(): value for key, value in element.attrib.items()}
        for element in root.iter()
        if element.tag.rpartition("}")[2].lower() == "pos"
    ]
    if not any("x" in point for point in points):
        raise InputError('it holds no positions; each sensor needs <pos x="" y="" z=""/>')
    rows = []
    for number, point in enumerate(points, 1):
        try:
            rows.append([float(point[axis].replace("−", "-")) for axis in "xyz"])
        except (KeyError, ValueError):
            raise InputError(f"<pos> number {number} needs plain numbers for x, y and z") from None
    return Geometry(Array(rows).positions)


def _near_origin(geometry: Geometry) -> Geometry:
    """Check the array's size, and move map coordinates to its centre."""
    positions = geometry.positions
    if len(positions) > MOST_SENSORS:
        raise InputError(f"it has {len(positions)} sensors, and at most {MOST_SENSORS} are allowed")
    if np.abs(positions).max() > _FARTHEST:
        raise InputError("a number in it is too large to be a position in metres")
    centre, size = positions.mean(0), np.ptp(positions, axis=0).max()
    if not size or np.linalg.norm(centre) < _DISTANT_ORIGIN * size:
        return geometry
    note = "The geometry's origin lies far from the sensors, and was moved to their centre."
    return replace(geometry, positions=positions - centre, notes=(*geometry.notes, note))
