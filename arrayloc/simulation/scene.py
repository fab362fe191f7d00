"""A scene: a receiver, and the emitters that it receives."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Literal, get_args

import numpy as np

from arrayloc.arrays.array import Array, toward
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import naming
from arrayloc.support.units import format_hertz

Kind = Literal["noise", "tone", "qpsk", "fm", "ofdm"]

# Over all channels. `simulate` returns them in memory, where this many take 512 MiB.
_MOST_SAMPLES = 2**26
# Ambient noise needs a decomposition of the sensors' coherence at many frequencies.
_MOST_AMBIENT_SENSORS = 256
# A source nearer to a sensor than this share of its distance would have no bounded level there.
NEAREST = 1e-3
# Single precision spans only some 140 dB, so a level past this is a slip, such as a plain ratio.
_LARGEST_DB = 200
# Metres. Far larger numbers overflow when squared.
_FARTHEST = 1e30


@dataclass(frozen=True)
class Echo:
    """A later copy of an emitter, from a fixed direction of its own.

    Attributes
    ----------
    delay
        Seconds after the direct wave, at the array's origin.
    gain_db
        Its level relative to the direct wave's, at the array's origin.
    azimuth, elevation
        Degrees from the array to where the echo seems to come from.
    distance
        Metres from the array's origin to that image of the emitter; None is a plane wave.

    Examples
    --------
    >>> from arrayloc import Echo, Emitter
    >>> wall = Echo(delay=0.007, gain_db=-9, azimuth=200)
    >>> Emitter(2000, 500, azimuth=60, echoes=[wall]).echoes[0].azimuth
    200
    """

    delay: float
    _: KW_ONLY
    gain_db: float = -6.0
    azimuth: float = 0.0
    elevation: float = 0.0
    distance: float | None = None

    def __post_init__(self) -> None:
        _check_numbers(self)
        _check_place(self)
        if self.delay < 0:
            raise InputError(f"an echo's delay cannot be negative; got {self.delay:g} s")


@dataclass(frozen=True)
class Emitter:
    """One transmitter or sound. Its level and its times are those at the array's origin.

    Attributes
    ----------
    frequency
        Absolute hertz at the centre of its band.
    bandwidth
        Its full occupied width, in hertz. A tone has none.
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
    start
        Seconds at which it comes on.
    stop
        Seconds at which it goes off; None is never.
    period
        Seconds from one burst to the next, from `start` on; None leaves it steady.
    duty
        The share of each period for which it is on.
    distance
        Metres from the array's origin. The wave is then spherical, and its amplitude falls in
        inverse proportion to range. None is a plane wave.
    speed
        Metres a second for this emitter and its echoes; None is the array's.
    echoes
        Later copies of it.

    Examples
    --------
    >>> from arrayloc import Emitter
    >>> beeper = Emitter(2000, 500, snr_db=30, azimuth=60, period=0.5, duty=0.4)
    >>> beeper.kind
    'noise'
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
    period: float | None = None
    duty: float = 0.5
    distance: float | None = None
    speed: float | None = None
    echoes: Sequence[Echo] = ()

    def __post_init__(self) -> None:
        _check_numbers(self)
        if self.kind not in get_args(Kind):
            raise InputError(f"kind must be one of {', '.join(get_args(Kind))}; got {self.kind!r}")
        if self.kind == "tone" and self.bandwidth:
            raise InputError("a tone has no bandwidth; leave that out")
        if self.kind != "tone" and self.bandwidth <= 0:
            raise InputError(f'{self.kind} needs a bandwidth above zero; or set kind = "tone"')
        _check_place(self)
        if self.start < 0 or (self.stop is not None and self.stop <= self.start):
            raise InputError("start must be zero or later, and stop must come after it")
        for name in ("period", "speed"):
            if (value := getattr(self, name)) is not None and value <= 0:
                raise InputError(f"{name} must be above zero; got {value:g}")
        if not 0 < self.duty < 1:
            raise InputError(f"duty is a share of the period, between 0 and 1; got {self.duty:g}")
        if self.period is None and self.duty != Emitter.duty:
            raise InputError("duty has no effect without a period; add one")
        object.__setattr__(self, "echoes", tuple(self.echoes))


@dataclass(frozen=True)
class Scene:
    """What `simulate` records.

    Attributes
    ----------
    emitters
        An empty list gives noise alone.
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
    gain_error_db
        The standard deviation of a fixed random gain in each channel.
    phase_error
        The standard deviation, in degrees, of a fixed random phase in each channel.
    seed
        Equal scenes give equal samples.
    ambient_db
        The level, in dB above that noise, of white noise that arrives equally from all directions
        in space. Sensors ``d`` apart have the coherence ``sin(k d) / (k d)`` in it at wavenumber
        ``k``. None is none; an emitter's `snr_db` takes no account of it.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, load_array, simulate
    >>> ring = load_array("uca:6:5cm", speed=343)
    >>> scene = Scene([Emitter(1500, 2000)], sample_rate=16000, duration=1, real=True, array=ring)
    >>> simulate(scene).samples.shape
    (6, 16000)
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
    ambient_db: float | None = None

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
        if self.channels * self.crossing * self.sample_rate > _MOST_SAMPLES / 4:
            raise InputError("waves take too many samples to cross the array; check its speed")
        if self.ambient_db is not None and self.channels > _MOST_AMBIENT_SENSORS:
            raise InputError(f"ambient_db is for arrays of up to {_MOST_AMBIENT_SENSORS} sensors")
        for number, emitter in enumerate(self.emitters):
            with naming(f"emitter {number}"):
                self._check_emitter(emitter)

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

    @property
    def crossing(self) -> float:
        """The most seconds that any wave can take between the origin and a sensor."""
        if self.array is None:
            return 0.0
        slowest = min([self.array.speed, *(each.speed for each in self.emitters if each.speed)])
        return float(np.linalg.norm(self.array.positions, axis=1).max()) / slowest

    def _check_emitter(self, emitter: Emitter) -> None:
        low, high = self.band
        half = emitter.bandwidth / 2
        if emitter.frequency - half < low or emitter.frequency + half > high:
            raise InputError(
                f"its band at {format_hertz(emitter.frequency)} is not within the recording's, "
                f"{format_hertz(low)} to {format_hertz(high)}; frequencies are absolute"
            )
        if emitter.start * self.sample_rate > self.length - 1:
            raise InputError(f"it starts after the scene's {self.duration:g} s have ended")
        if emitter.period and emitter.period * emitter.duty * self.sample_rate < 1:
            raise InputError("it is keyed on for less than a sample; lengthen its period or duty")
        if any(echo.delay > self.duration for echo in emitter.echoes):
            raise InputError(f"an echo's delay is longer than the scene's {self.duration:g} s")
        paths: list[Echo | Emitter] = [emitter, *emitter.echoes]
        if self.array is None:
            placed = any(path.azimuth or path.elevation or path.distance for path in paths)
            if placed or emitter.azimuth_rate or emitter.speed:
                raise InputError(
                    "it has a direction, distance or speed but the scene has no array; add one"
                )
            return
        for path in paths:
            if path.distance:
                place = path.distance * toward(path.azimuth, path.elevation)
                nearest = np.linalg.norm(self.array.positions - place, axis=1).min()
                if nearest < NEAREST * path.distance:
                    raise InputError("it lies on a sensor; give it another distance or direction")


def _check_place(path: Echo | Emitter) -> None:
    if abs(path.elevation) > 90:
        raise InputError(f"elevation must lie from -90 to 90 degrees; got {path.elevation:g}")
    if path.distance is not None and not 0 < path.distance < _FARTHEST:
        raise InputError(
            f"distance must be above 0 and below {_FARTHEST:g} m; got {path.distance:g}"
        )


def _check_numbers(record: Echo | Emitter | Scene) -> None:
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{field.name} must be finite; got {value}")
        if field.name.endswith("_db") and abs(value or 0) > _LARGEST_DB:
            raise InputError(f"{field.name} is in decibels, up to {_LARGEST_DB}; got {value:g}")
