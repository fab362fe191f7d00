"""A scene: a receiver, and the emitters that it hears."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Literal, get_args

from arrayloc.arrays.array import Array
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import naming
from arrayloc.support.units import format_hertz

Kind = Literal["noise", "tone", "qpsk", "fm", "ofdm"]

# A scene is made in memory, and this many samples over all channels need some 4 GB.
_MOST_SAMPLES = 2**26
# Single precision spans only some 140 dB, so a level past this is a slip, such as a plain ratio.
_LARGEST_DB = 200


@dataclass(frozen=True)
class Emitter:
    """One far transmitter or sound.

    Attributes
    ----------
    frequency, bandwidth
        Absolute centre and full occupied width, in hertz. A tone has no width.
    kind
        ``noise`` is Gaussian and flat, ``qpsk`` has root-raised-cosine pulses, ``fm`` carries
        noise at constant power, and ``ofdm`` has a cyclic prefix.
    snr_db
        Its mean density over the noise's, within its band, at one sensor. For a tone, its power
        over that of all the noise.
    azimuth, elevation
        Degrees from the array to the emitter, at time zero.
    azimuth_rate
        Degrees a second, counter-clockwise.
    start, stop
        Seconds at which it comes on and goes off; None is never.
    """

    frequency: float
    bandwidth: float = 0.0
    _: KW_ONLY
    kind: Kind = "noise"
    snr_db: float = 20.0
    azimuth: float = 0.0
    elevation: float = 0.0
    azimuth_rate: float = 0.0
    start: float = 0.0
    stop: float | None = None

    def __post_init__(self) -> None:
        _check_numbers(self)
        if self.kind not in get_args(Kind):
            raise InputError(f"kind must be one of {', '.join(get_args(Kind))}; got {self.kind!r}")
        if self.kind == "tone" and self.bandwidth:
            raise InputError("a tone has no bandwidth; leave that out")
        if self.kind != "tone" and self.bandwidth <= 0:
            raise InputError(f'{self.kind} needs a bandwidth above zero; or set kind = "tone"')
        if abs(self.elevation) > 90:
            raise InputError(f"elevation must lie from -90 to 90 degrees; got {self.elevation:g}")
        if self.start < 0 or (self.stop is not None and self.stop <= self.start):
            raise InputError("start must be zero or later, and stop must come after it")


@dataclass(frozen=True)
class Scene:
    """What `simulate` records.

    Attributes
    ----------
    emitters
        None at all gives noise alone.
    sample_rate, center_frequency
        Hertz. Real samples have no centre frequency.
    duration
        Seconds.
    array
        None is one sensor.
    real
        Whether the samples are real passband and not complex baseband.
    noise_db
        The noise's mean square in each channel before droop, in dB relative to a sample of 1.
    droop_db
        How far the receiver's response falls at the edge of the band, as frequency to the fourth.
    gain_error_db, phase_error
        Standard deviations of a fixed random gain and phase (degrees) in each channel.
    seed
        Equal scenes give equal samples.
    """

    emitters: Sequence[Emitter] = ()
    _: KW_ONLY
    sample_rate: float
    duration: float
    center_frequency: float = 0.0
    array: Array | None = None
    real: bool = False
    noise_db: float = -50.0
    droop_db: float = 0.0
    gain_error_db: float = 0.0
    phase_error: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        _check_numbers(self)
        for name in ("center_frequency", "droop_db", "gain_error_db", "phase_error", "seed"):
            if getattr(self, name) < 0:
                raise InputError(f"{name} cannot be negative")
        total = self.channels * self.sample_rate * self.duration
        if self.sample_rate <= 0 or total < self.channels:
            raise InputError("sample_rate and duration must be positive and give a sample or more")
        if total > _MOST_SAMPLES:
            raise InputError(
                f"the scene has {total:.3g} samples over all channels, and the limit is "
                f"{_MOST_SAMPLES:.3g}; shorten the duration"
            )
        if self.real and self.center_frequency:
            raise InputError("real samples have no center_frequency; leave one of the two out")
        if self.array is not None:
            self._check_array(self.array)
        for number, emitter in enumerate(self.emitters):
            with naming(f"emitter {number}"):
                self._check_heard(emitter)

    @property
    def channels(self) -> int:
        """The number of sensors."""
        return 1 if self.array is None else len(self.array)

    @property
    def length(self) -> int:
        """The number of samples in each channel."""
        return round(self.duration * self.sample_rate)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest absolute frequencies that are recorded, in hertz."""
        half = self.sample_rate / 2
        return (0.0 if self.real else self.center_frequency - half), self.center_frequency + half

    def _check_array(self, array: Array) -> None:
        farthest = math.hypot(*abs(array.positions).max(0))
        if self.channels * self.sample_rate * farthest / array.speed > _MOST_SAMPLES / 4:
            raise InputError("waves take too many samples to cross the array; check its speed")

    def _check_heard(self, emitter: Emitter) -> None:
        low, high = self.band
        half = emitter.bandwidth / 2
        if emitter.frequency - half < low or emitter.frequency + half > high:
            raise InputError(
                f"its band at {format_hertz(emitter.frequency)} is not within the recording's, "
                f"{format_hertz(low)} to {format_hertz(high)}; frequencies are absolute"
            )
        if emitter.start * self.sample_rate > self.length - 1:
            raise InputError(f"it starts after the scene's {self.duration:g} s have ended")
        if self.array is None and (emitter.azimuth or emitter.elevation or emitter.azimuth_rate):
            raise InputError("it has a direction but the scene has no array; add one")


def _check_numbers(record: Emitter | Scene) -> None:
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{field.name} must be finite; got {value}")
        if field.name.endswith("_db") and abs(value) > _LARGEST_DB:
            raise InputError(f"{field.name} is in decibels, up to {_LARGEST_DB}; got {value:g}")
