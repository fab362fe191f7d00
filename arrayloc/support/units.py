"""Quantities as people type and read them. Imports nothing heavy."""

import math
import re
from decimal import Decimal
from typing import Literal

from arrayloc.support.errors import InputError

Unit = Literal["Hz", "s", "m", "m/s", "deg", "deg/s", "dB"]

_RATE_PREFIXES = {"": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9", "g": "1e9"}
_RATE_NAMES = ("", "Hz", "hz", "HZ", "S/s", "sps", "Sps", "SPS")
# Of the small "m" only "mHz" is taken: "2.4m" and "2.4mhz" are likelier slips for mega.
_SCALES: dict[Unit, dict[str, str]] = {
    "Hz": {"mHz": "1e-3"}
    | {prefix + name: scale for prefix, scale in _RATE_PREFIXES.items() for name in _RATE_NAMES},
    "s": {"s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", "min": "60", "h": "3600"},
    "m": {"m": "1", "mm": "1e-3", "cm": "1e-2", "km": "1e3", "in": "0.0254", "ft": "0.3048"},
    "m/s": {"m/s": "1", "km/s": "1e3"},
    "deg": {"deg": "1", "°": "1"},
    "deg/s": {"deg/s": "1", "°/s": "1"},
    "dB": {"dB": "1", "db": "1"},
}
_EXAMPLES: dict[Unit, str] = {
    "Hz": "a frequency such as 2.4e6, 2.4M or 2.4MHz",
    "s": "a time such as 1.5, 20ms or 2min",
    "m": "a length such as 0.26, 26cm or 260mm",
    "m/s": "a speed such as 343 or 1.5km/s",
    "deg": "an angle in degrees, such as 45 or -12.5",
    "deg/s": "a rate in degrees a second, such as 10 or -2.5",
    "dB": "a level in decibels, such as 20 or -3.5dB",
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(\S*)")


def parse_quantity(text: str, unit: Unit) -> float:
    """Return a finite number of `unit` from text that may carry a prefix or a unit of its own.

    >>> parse_quantity("2.4MHz", "Hz"), parse_quantity("20 ms", "s")
    (2400000.0, 0.02)
    """
    if match := _QUANTITY.fullmatch(text.strip().replace("−", "-")):
        number, suffix = match.groups()
        scale = _SCALES[unit].get(suffix) if suffix else "1"
        # In decimal, so that 433.92M is exactly 433.92e6.
        if scale and math.isfinite(value := float(Decimal(number) * Decimal(scale))):
            return value
    raise InputError(f"{text!r} is not {_EXAMPLES[unit]}")


def prefix_for(hertz: float) -> tuple[float, str]:
    """Return the scale and the name of the unit that suits a frequency.

    >>> prefix_for(433.92e6)
    (1000000.0, 'MHz')
    """
    units = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))
    return next((unit for unit in units if abs(hertz) >= unit[0]), (1.0, "Hz"))


def format_hertz(hertz: float, *, digits: int = 9) -> str:
    """Return a frequency with its unit, to at most `digits` significant digits.

    >>> format_hertz(433.92e6), format_hertz(12345.678, digits=3)
    ('433.92 MHz', '12.3 kHz')
    """
    scale, name = prefix_for(float(f"{hertz:.{digits}g}"))
    return f"{hertz / scale:.{digits}g} {name}"


def format_seconds(seconds: float) -> str:
    """Return a time with its unit, to four significant digits.

    >>> format_seconds(0.05), format_seconds(1200)
    ('50 ms', '1200 s')
    """
    if 0 < abs(seconds) < 1:
        return f"{seconds * 1e3:.4g} ms"
    return f"{float(f'{seconds:.4g}'):.9g} s"
