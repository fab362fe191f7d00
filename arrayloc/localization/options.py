"""The choices that steer a search, checked once."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

import numpy as np

from arrayloc.pursuit.loop import Method
from arrayloc.support.errors import InputError
from arrayloc.support.types import Interval

MOST_SOURCES = 64
_LEAST_END = 0.001  # of a distance or a speed, whose inverse is what is searched

Dictionary = Literal["slepian", "fourier"]
SpaceTime = Literal["coupled", "separable"]

_CHOICES = {
    "method": ("omp", "cosamp"),
    "dictionary": ("slepian", "fourier"),
    "model": ("coupled", "separable"),
}


@dataclass(frozen=True)
class Options:
    """The options of `arrayloc.localize`, which documents them."""

    n_sources: int | None = None
    method: Method = "omp"
    dictionary: Dictionary = "slepian"
    model: SpaceTime = "coupled"
    band: Interval | None = None
    azimuth: Interval | None = None
    elevation: Interval | None = None
    false_alarm: float = 0.01
    keep_dc: bool = False
    resolution: float | None = None
    leakage: float | None = None
    ridge: float | None = None
    spacing: float | None = None
    distance: Interval | None = None
    speed: Interval | None = None

    def __post_init__(self) -> None:
        count = self.n_sources
        whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (whole and 1 <= count <= MOST_SOURCES):
            raise InputError(
                f"the number of sources must be a whole number from 1 to {MOST_SOURCES}, "
                f"or left out to have it found; got {count!r}"
            )
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(
                    f"{name} must be {' or '.join(choices)}; got {getattr(self, name)!r}"
                )
        limits = {
            "false_alarm": 1,
            "leakage": 0.5,
            "resolution": np.inf,
            "ridge": np.inf,
            "spacing": np.inf,
        }
        for name, limit in limits.items():
            value = getattr(self, name)
            if value is None and name != "false_alarm":
                continue
            if not (isinstance(value, Real) and 0 < float(value) < limit):
                bound = f" and below {limit}" if limit < np.inf else ""
                raise InputError(f"{name} must be a number above 0{bound}; got {value!r}")
        for name in ("band", "azimuth", "elevation", "distance", "speed"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _pair(name, getattr(self, name)))
        if self.band and self.band[0] >= self.band[1]:
            raise InputError(f"band must run from low to high, in hertz; got {self.band}")
        if self.elevation and not -90 <= self.elevation[0] <= self.elevation[1] <= 90:
            raise InputError(f"elevation must run upward within -90 to 90; got {self.elevation}")
        if self.azimuth and not 0 < abs(self.azimuth[1] - self.azimuth[0]) <= 360:
            raise InputError(f"azimuth must span more than 0 and at most 360; got {self.azimuth}")
        for name, unit in [("distance", "metres"), ("speed", "metres a second")]:
            if (ends := getattr(self, name)) and not _LEAST_END <= ends[0] <= ends[1]:
                raise InputError(
                    f"{name} must run upward from {_LEAST_END} or more, in {unit}; got {ends}"
                )

    @property
    def by_the_paper(self) -> bool:
        """Whether any of the paper's own choices is made, which means its steady model too."""
        numbers = self.resolution, self.leakage, self.ridge, self.spacing
        return (self.model, self.dictionary) != ("coupled", "slepian") or any(numbers)

    @property
    def azimuth_range(self) -> Interval:
        """The azimuths to search, ascending: 350 to 10 becomes 350 to 370."""
        low, high = self.azimuth or (0.0, 360.0)
        return low, low + ((high - low) % 360 or 360)


def _pair(name: str, value: Interval) -> Interval:
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        low = high = np.nan
    if isinstance(value, str) or not np.isfinite([low, high]).all():
        raise InputError(f"{name} must be a pair of numbers, (low, high); got {value!r}")
    return low, high
