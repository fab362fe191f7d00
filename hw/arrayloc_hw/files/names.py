"""What recording programs put in the names of their files."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal

_NUMBER = r"(\d{1,12}(?:\.\d{1,9})?)"
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc")
_RTL_433 = re.compile(rf"(?<![^_-]){_NUMBER}M_{_NUMBER}k(?![^\W_])")
_WITH_UNIT = re.compile(rf"(?<![^_\- ]){_NUMBER}([kmg]?)(hz|sps)(?![^\W_])", re.IGNORECASE)
_KIWI = re.compile(r"\d{8}T\d{6}Z_(\d{1,12})_(?:.*_)?iq\b")
# Only gqrx, and names that mark their time with Z, are known to keep UTC.
_UTC_TIME = re.compile(r"gqrx_(\d{8})_(\d{6})|(\d{8})[T_](\d{6})Z")
# SDR#, HDSDR, SDRuno, SDRconnect, SDR++ and KiwiSDR, for IQ as opposed to demodulated sound.
_IQ_RECORDER = re.compile(r"(?<![^\W_])IQ(?![^\W_])|Hz_RF\b|^SDRuno_|^baseband_", re.IGNORECASE)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


@dataclass(frozen=True)
class NameHints:
    """What a file's name says, in hertz; `format` is the name of a raw sample type."""

    sample_rate: float | None = None
    center_frequency: float | None = None
    start_time: datetime | None = None
    format: str | None = None
    iq: bool = False


def name_hints(name: str) -> NameHints:
    """Read the names that gqrx, rtl_433 and KiwiSDR give, and any number with Hz or sps.

    >>> hints = name_hints("g001_433.92M_250k.cu8")
    >>> hints.center_frequency, hints.sample_rate
    (433920000.0, 250000.0)
    """
    time = _start_time(name)
    if match := _GQRX.search(name):
        return NameHints(float(match[2]) or None, float(match[1]), time, "cf32", iq=True)
    if match := _RTL_433.search(name):
        return NameHints(_hertz(match[2], "k") or None, _hertz(match[1], "m"), time, iq=True)
    if match := _KIWI.search(name):
        return NameHints(None, float(match[1]), time, iq=True)
    found: dict[str, list[float]] = {"sps": [], "hz": []}
    for number, prefix, unit in _WITH_UNIT.findall(name):
        found[unit.lower()].append(_hertz(number, prefix))
    # Of two frequencies in one name, either might be the carrier.
    rate, carrier = (values[0] if len(values) == 1 else None for values in found.values())
    return NameHints(rate or None, carrier, time, iq=bool(_IQ_RECORDER.search(name)))


def natural_order(name: str) -> list[str | int]:
    """Return a key that sorts ch2 before ch10."""
    return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"(\d{1,18})", name))]


def _hertz(number: str, prefix: str) -> float:
    return float(Decimal(number) * _PREFIXES[prefix.lower()])


def _start_time(name: str) -> datetime | None:
    if match := _UTC_TIME.search(name):
        with suppress(ValueError):
            digits = "".join(filter(None, match.groups()))
            return datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    return None
