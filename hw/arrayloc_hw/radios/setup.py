"""What a user can ask of a receiver."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError

ALIGNMENTS = ("auto", "time", "correlation", "none")

# Decibels, for all channels or for each; or the values of named stages, for all channels.
GainSetting = Sequence[float] | Mapping[str, float]
T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Setup:
    """None leaves a setting as the device has it. `arrayloc.Radio` describes each."""

    channels: Sequence[int] | None = None
    sample_rate: float | None = None
    center_frequency: float | None = None
    gain: GainSetting | None = None
    antenna: Sequence[str] | None = None
    bandwidth: float | None = None
    clock_source: str | None = None
    time_source: str | None = None
    pps: bool = False
    settings: Mapping[str, str] | None = None
    stream_args: Mapping[str, str] | None = None
    tune_args: Mapping[str, str] | None = None
    align: str = "auto"
    reference_switch: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        for name in ("sample_rate", "center_frequency", "bandwidth", "timeout"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{option(name)} must be above 0; got {value:g}")
        gains = self.gain.values() if isinstance(self.gain, Mapping) else self.gain
        if not all(map(math.isfinite, gains or ())):
            raise InputError(f"{option('gain')} must be a finite number of decibels")
        if self.align not in ALIGNMENTS:
            raise InputError(
                f"{option('align')} must be one of {', '.join(ALIGNMENTS)}; got {self.align!r}"
            )

    def refuse_all_but(self, allowed: Collection[str], receiver: str) -> None:
        """Raise if anything is asked that this kind of receiver cannot do."""
        for field in fields(self):
            if field.name not in allowed and getattr(self, field.name) != field.default:
                raise InputError(f"{option(field.name)} does not apply to {receiver}; leave it out")

    def chosen_channels(self, count: int) -> list[int]:
        """Return the channels asked for out of `count`, by default all."""
        chosen = list(range(count) if self.channels is None else self.channels)
        for channel in chosen:
            if channel not in range(count):
                raise InputError(f"there is no channel {channel}; choose among 0 to {count - 1}")
        if not 0 < len(chosen) == len(set(chosen)):
            raise InputError(f"list at least one channel, and each once; got {chosen}")
        return chosen


def per_channel(name: str, values: Sequence[T], count: int) -> list[T]:
    """Return a value for each of `count` channels, given one for all or one for each."""
    if len(values) not in (1, count):
        raise InputError(
            f"{option(name)} has {len(values)} values for {count} channels; "
            "give one, or one for each"
        )
    return list(values) * (count // len(values))


def parse_pairs(text: str) -> dict[str, str]:
    """Parse SoapySDR's style of arguments.

    >>> parse_pairs("driver=uhd, addr=192.168.10.2")
    {'driver': 'uhd', 'addr': '192.168.10.2'}
    """
    pairs = [item.partition("=") for item in text.split(",") if item.strip()]
    for key, equals, value in pairs:
        if not (key.strip() and equals):
            raise InputError(f"{key + equals + value!r} must be written KEY=VALUE")
    return {key.strip(): value.strip() for key, _, value in pairs}
