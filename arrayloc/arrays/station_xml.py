"""FDSN StationXML as geometry: where each channel of a seismic or infrasound array was."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from arrayloc.arrays.geometry import ChannelEpoch, Geometry, geographic
from arrayloc.support.errors import InputError
from arrayloc_hw.files.facts import parse_time
from arrayloc_hw.files.names import natural_order

# Responses make these files far larger than other geometry.
_LARGEST_BYTES = 2**26
_POINTING_DOWN = 90


def is_station_xml(path: Path) -> bool:
    """Return whether a file opens as StationXML does, in any kind of Unicode."""
    try:
        with path.open("rb") as file:
            return b"FDSNStationXML" in file.read(4096).replace(b"\0", b"")
    except OSError:
        return False


def load_station_xml(path: Path) -> Geometry:
    """Return the latest place of each sensor, in the order of their codes, and all the epochs.

    The channels of one station and location count as one sensor.
    """
    from defusedxml import ElementTree

    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"it is over {_LARGEST_BYTES >> 20} MB; fetch it without the responses")
    try:
        epochs = tuple(_epochs(ElementTree.fromstring(path.read_bytes().lstrip(b" \t\r\n"))))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"it is not plain, valid XML: {error}") from None
    if not epochs:
        raise InputError("it lists no station; fetch it at the level of channels")
    oldest_first = sorted(epochs, key=lambda epoch: epoch.start.timestamp() if epoch.start else 0)
    sensors = {".".join(epoch.code.split(".")[:3]): epoch.coordinates for epoch in oldest_first}
    places = [sensors[code] for code in sorted(sensors, key=natural_order)]
    return replace(geographic(places), epochs=epochs)


def _epochs(root: Any) -> Iterator[ChannelEpoch]:
    for network in root.iterfind("{*}Network"):
        for station in network.iterfind("{*}Station"):
            code = f"{network.get('code', '')}.{station.get('code', '')}"
            channels = station.findall("{*}Channel")
            for channel in channels:
                location = channel.get("locationCode", "").strip(" -")
                yield _epoch(f"{code}.{location}.{channel.get('code', '')}", channel)
            if not channels:
                yield _epoch(code, station)


def _epoch(code: str, element: Any) -> ChannelEpoch:
    """Return a station or a channel. A channel's elevation already allows for its depth."""

    def number(path: str) -> float | None:
        text = element.findtext("/".join(f"{{*}}{step}" for step in path.split("/")))
        try:
            return float(text) if text else None
        except ValueError:
            raise InputError(f"the {path} of {code} is not a number; correct it") from None

    longitude, latitude = number("Longitude"), number("Latitude")
    if longitude is None or latitude is None:
        raise InputError(f"{code} has no Longitude or no Latitude; add them")
    sensitivity = number("Response/InstrumentSensitivity/Value")
    if sensitivity and number("Dip") == _POINTING_DOWN:
        sensitivity = -sensitivity
    start, end = (parse_time(element.get(name)) for name in ("startDate", "endDate"))
    coordinates = longitude, latitude, number("Elevation") or 0.0
    return ChannelEpoch(code, coordinates, start, end, sensitivity)
