"""What a calibration holds."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from arrayloc.arrays.pattern import Pattern
from arrayloc.corrections.conditions import Conditions
from arrayloc.corrections.response import Response
from arrayloc.support.errors import InputError
from arrayloc.support.types import Complexes, Floats
from arrayloc.support.units import parse_quantity

SPLITTER: Literal["splitter"] = "splitter"
Direction = tuple[float, float]  # azimuth and elevation, in degrees
Reference = Literal["splitter"] | Direction


@dataclass(frozen=True, eq=False)
class Quality:
    """How good the reference was in each channel; of several references, the worst.

    Attributes
    ----------
    coherence
        (channels,) the share of the power in the reference's band that is the common signal.
    residual_db, residual_phase
        (channels,) rms decibels and degrees between the measured response and the fitted one.
    """

    coherence: Floats
    residual_db: Floats
    residual_phase: Floats


@dataclass(frozen=True, eq=False)
class Sensors:
    """The array as known directions showed it, in the order of the channels.

    Attributes
    ----------
    wiring
        For each channel, the sensor of the described array that it is really cabled to.
    positions
        (channels, 3) metres.
    coupling
        (channels, channels) as in `Array`, with a unit diagonal.
    """

    wiring: tuple[int, ...]
    positions: Floats
    coupling: Complexes


@dataclass(frozen=True)
class HeldOut:
    """The errors of azimuth, in degrees, at a known direction that was left out of the fit.

    `before` has only the channels corrected; `after` all that the calibration holds.
    """

    azimuth: float
    elevation: float
    uncalibrated: float
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class Entry:
    """The calibration for one carrier, gain and time.

    Attributes
    ----------
    conditions, references, quality
        How it was made, from what, and how well.
    response
        Of the channels; from the splitter's place onward if there was one.
    cables
        What known directions showed between the sensors and the splitter's place. Unlike
        `response`, it outlasts a new tuning.
    sensors
        Wiring, positions and coupling, where there were enough directions.
    held_out
        A check at each direction, where there were several.
    warnings
        Whatever bears on how far to trust it, a sentence each.
    pattern
        The measured response, where it predicts directions better than positions and coupling do.
        `sensors` then holds only the wiring.
    """

    conditions: Conditions
    references: tuple[Reference, ...]
    response: Response
    quality: Quality
    cables: Response | None = None
    sensors: Sensors | None = None
    held_out: tuple[HeldOut, ...] = ()
    warnings: tuple[str, ...] = ()
    pattern: Pattern | None = None


def as_reference(value: Any) -> Reference:
    """Return a reference given as "splitter", an azimuth, a pair of angles, or such text.

    >>> as_reference("Splitter"), as_reference(-90), as_reference("40,10")
    ('splitter', (270.0, 0.0), (40.0, 10.0))
    """
    try:
        if isinstance(value, str):
            if value.strip().lower() == SPLITTER:
                return SPLITTER
            angles = [parse_quantity(part, "deg") for part in value.split(",")]
        else:
            angles = (
                [float(each) for each in value] if hasattr(value, "__len__") else [float(value)]
            )
    except (TypeError, ValueError, OverflowError):
        angles = []
    azimuth, elevation = [*angles, 0.0][:2] if len(angles) in (1, 2) else (math.nan, math.nan)
    if not (math.isfinite(azimuth) and abs(elevation) <= 90):
        raise InputError(
            "a reference is splitter, or AZIMUTH[,ELEVATION] in degrees with the elevation within "
            f"90; got {value!r:.60}"
        )
    return azimuth % 360, elevation


def describe_reference(reference: Reference) -> str:
    """Return a reference in words."""
    if reference == SPLITTER:
        return SPLITTER
    azimuth, elevation = reference
    return f"azimuth {azimuth:g}°" + f", elevation {elevation:g}°" * bool(elevation)


def name_channels(numbers: list[int]) -> str:
    """Return "channel 2" or "channels 2, 3"."""
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
