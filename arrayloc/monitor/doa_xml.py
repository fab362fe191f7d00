"""The strongest source as KrakenSDR's ``doa.xml``, which DF Aggregator reads."""

import math
from xml.etree.ElementTree import Element, SubElement, tostring

from arrayloc.monitor.board import Board
from arrayloc.results.result import Source

_POWER_OFFSET_DB = 100
_LEAST_STD = 0.01  # degrees
# To ten hertz, which hides a synthesizer's last step and keeps the channels of a 6.25 kHz raster.
_CARRIER_DIGITS = -1


def doa_xml(board: Board) -> bytes:
    """Return the document. It is whole even with no source, since a failure deactivates a station.

    Kraken's angle runs counter-clockwise from +x, like ours; the reader subtracts it from the
    heading. With no current bearing, power and confidence are 0, which the reader passes over.
    """
    latest, station = board.latest, board.station
    source = next((each for each in latest.sources.values() if each.azimuth is not None), None)
    current = None if board.stale else source
    milliseconds = 0 if latest.time is None else round(1e3 * latest.time.timestamp())
    # Stations are paired only if their frequencies are equal, so this cannot be an estimate.
    hertz = station.frequency or round(board.recorder.receiver.center_frequency, _CARRIER_DIGITS)
    root = Element("DATA")
    name = "".join(filter(str.isprintable, station.name))
    _add(root, STATION_ID=name, TIME=milliseconds, GPS_TIME=0, FREQUENCY=round(hertz) / 1e6)
    _add(
        SubElement(root, "LOCATION"),
        LATITUDE=station.latitude or 0.0,
        LONGITUDE=station.longitude or 0.0,
        HEADING=(station.heading or 0.0) % 360,
        SPEED=0.0,
    )
    _add(
        root,
        DOA=round(source.azimuth or 0.0, 2) % 360 if source else 0.0,
        PWR=round(max(current.power_db + _POWER_OFFSET_DB, 0.0), 1) if current else 0.0,
        CONF=_confidence(current) if current else 0,
        LATENCY=round(1e3 * latest.duration),
        PROCESSING_TIME=round(1e3 * latest.processing),
        ADC_OVERDRIVE=sum(1 << channel for channel in board.clipping),
        NUM_CORRELATED_SOURCES=0,
        SNR_DB=round(current.snr_db, 1) if current else 0.0,
    )
    return bytes(tostring(root, encoding="utf-8"))


def _add(parent: Element, **values: object) -> None:
    for tag, value in values.items():
        SubElement(parent, tag).text = str(value)


def _confidence(source: Source) -> int:
    """Return hundredths of the dB by which the bearing's distribution peaks over its mean."""
    std = min(180.0, max(source.azimuth_std or 180.0, _LEAST_STD))
    return max(round(1000 * math.log10(360 / (std * math.sqrt(2 * math.pi)))), 0)
