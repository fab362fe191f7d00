"""Parsers for ``typer.Option(parser=...)``: quantities, ranges and lists of channels.

Annotate a quantity as ``float``, a range as ``Range`` and a list of channels as ``Channels``.
"""

import re
from collections import Counter

import typer

from arrayloc.support.errors import InputError
from arrayloc.support.units import Unit, parse_quantity

# Far beyond any array, yet small enough that a slip such as 0-99999999999 costs nothing.
_HIGHEST_CHANNEL = 65535


class Range(tuple[float, float]):
    """(low, high). Typer would take a plain tuple for two separate arguments."""


class Channels(tuple[int, ...]):
    """Channel numbers from 0, in the order given."""


def hertz(text: str | float) -> float:
    """Parse a frequency or a sample rate: 2.4e6, 2.4M, 2.4MHz, 2.4MS/s."""
    return _quantity(text, "Hz")


def seconds(text: str | float) -> float:
    """Parse a time: 1.5, 20ms, 2min."""
    return _quantity(text, "s")


def metres_per_second(text: str | float) -> float:
    """Parse a speed: 343, 1.5km/s."""
    return _quantity(text, "m/s")


def speed_or_range(text: str | float) -> float | Range:
    """Parse one speed, or a range of them to search: 343, 250:700, 300:20km/s."""
    return Range(_ends(str(text), "m/s")) if ":" in str(text) else metres_per_second(text)


def metres_range(text: str) -> Range:
    """Parse a range of distances: 0.3:10, 30cm:2m."""
    return Range(_ends(text, "m"))


def degrees(text: str | float) -> float:
    """Parse an angle."""
    return _quantity(text, "deg")


def hertz_range(text: str) -> Range:
    """Parse a band: 433.8M:434M, -200k:200k."""
    low, high = _ends(text, "Hz")
    if low >= high:
        raise typer.BadParameter(
            f"{text!r} runs from {low:g} to {high:g} Hz; put the lower first, each with its prefix"
        )
    return Range((low, high))


def degrees_range(text: str) -> Range:
    """Parse a range of angles: 0:90, -30:30. An azimuth may run through zero, as in 330:30."""
    return Range(_ends(text, "deg"))


def channel_list(text: str) -> Channels:
    """Parse channel numbers and inclusive runs of them.

    >>> channel_list("0-2,5"), channel_list("3-1")
    ((0, 1, 2, 5), (3, 2, 1))
    """
    channels: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match:
            raise typer.BadParameter(f"{text!r} is not a list of channels such as 0-3 or 0,2,4-6")
        first, last = int(match[1]), int(match[2] or match[1])
        if max(first, last) > _HIGHEST_CHANNEL:
            raise typer.BadParameter(f"channels are numbered from 0 to at most {_HIGHEST_CHANNEL}")
        step = 1 if last >= first else -1
        channels += range(first, last + step, step)
        channel, count = Counter(channels).most_common(1)[0]
        if count > 1:
            raise typer.BadParameter(f"channel {channel} is listed twice")
    return Channels(channels)


def _ends(text: str, unit: Unit) -> tuple[float, float]:
    ends = text.split(":")
    if len(ends) != 2:
        raise typer.BadParameter(f"{text!r} is not a range; write LOW:HIGH")
    return _quantity(ends[0], unit), _quantity(ends[1], unit)


def _quantity(text: str | float, unit: Unit) -> float:
    """Parse what was typed, or pass an option's default through."""
    try:
        return parse_quantity(str(text), unit)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
