"""What `localize` returns."""

from dataclasses import dataclass, field
from typing import Literal, Protocol

from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Signal


@dataclass(frozen=True)
class Ambiguity:
    """Another direction, in degrees, that the array cannot tell from the one reported."""

    kind: Literal["mirror", "grating lobe"]
    azimuth: float
    elevation: float


@dataclass(frozen=True)
class Source:
    """One emitter. Everything about direction is None without an array.

    Attributes
    ----------
    frequency, bandwidth
        Absolute centre and full width of its band, in hertz.
    power_db
        Its mean square at one sensor, in dB relative to a sample of magnitude 1.
    snr_db
        Its mean density over the noise's, within its band, at one sensor.
    azimuth, elevation
        Degrees from the array to the source: counter-clockwise from +x in [0, 360), and up from
        the xy plane.
    azimuth_std, elevation_std
        Standard deviations in degrees, from noise and from the misfit seen. None for an angle
        that was not searched.
    plane_wave_fit
        The share of its power, from 0 to 1, that one plane wave from that direction explains.
    ambiguities
        The other directions that would give the same samples.
    """

    frequency: float
    bandwidth: float
    power_db: float
    snr_db: float
    azimuth: float | None = None
    elevation: float | None = None
    azimuth_std: float | None = None
    elevation_std: float | None = None
    plane_wave_fit: float | None = None
    ambiguities: tuple[Ambiguity, ...] = ()


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectrum that was searched, averaged over the sensors.

    Attributes
    ----------
    frequencies
        (cells,) absolute hertz, ascending.
    density, floor
        (cells,) power per hertz of the samples, unsmoothed, and of the noise beneath the sources.
    """

    frequencies: Floats
    density: Floats
    floor: Floats


class Separation(Protocol):
    """Splits the samples among the sources, when asked."""

    def waveform(self, index: int) -> Signal:
        """Return one source at the origin, (time,)."""

    def at_sensors(self) -> Signal:
        """Return all the sources together as the sensors heard them, (sensors, time)."""

    def residual(self) -> Signal:
        """Return the observed samples less all the sources, (sensors, time)."""


@dataclass(frozen=True, eq=False)
class Result:
    """The sources in a recording.

    Attributes
    ----------
    sources
        Strongest first.
    warnings
        Whatever bears on how far to trust them, a sentence each.
    spectrum
        The spectrum that was searched, and its noise floor.
    """

    sources: list[Source]
    warnings: list[str]
    spectrum: Spectrum = field(repr=False)
    _separation: Separation = field(repr=False)

    def waveform(self, index: int) -> Signal:
        """Return source `index` alone, as heard at the origin: (time,), on the input's scale."""
        count = len(self.sources)
        if not -count <= index < count:
            raise InputError(f"there is no source {index}: {count} found, numbered from 0")
        return self._separation.waveform(index % count)

    @property
    def reconstruction(self) -> Signal:
        """All the sources as the sensors heard them, unobserved samples too: (sensors, time)."""
        return self._separation.at_sensors()

    @property
    def residual(self) -> Signal:
        """The samples less all the sources, and zero where unobserved: (sensors, time)."""
        return self._separation.residual()
