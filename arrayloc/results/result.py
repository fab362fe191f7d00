"""What `localize` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Protocol

from arrayloc.results.diagnostics import Diagnostic
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Signal

ArtefactKind = Literal[
    "echo", "image", "intermodulation", "clipping", "dc spike", "drift", "leakage", "outside"
]
DISTORTION = "intermodulation", "clipping"  # the kinds that an overdriven receiver makes


@dataclass(frozen=True)
class Ambiguity:
    """Another direction that the array cannot tell from the one reported.

    Attributes
    ----------
    kind
        ``"mirror"`` for the reflection in a line or plane of sensors, or ``"grating lobe"`` where
        sensors are over half a wavelength apart.
    azimuth, elevation
        Degrees, as a `Source` has them.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, load_array, localize, simulate
    >>> line, sound = load_array("ula:4:5cm", speed=343), Emitter(1500, 500, snr_db=30, azimuth=60)
    >>> scene = Scene([sound], sample_rate=8000, duration=0.5, real=True, array=line)
    >>> (other,) = localize(simulate(scene)).sources[0].ambiguities
    >>> other.kind, round(other.azimuth)
    ('mirror', 300)
    """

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
        Its mean square at one sensor over the whole recording, in dB relative to a sample of
        magnitude 1.
    snr_db
        Its mean density over the noise's, within its band and while it is on, at one sensor.
    azimuth, elevation
        Degrees from the array to the source: counter-clockwise from +x in [0, 360), and up from
        the xy plane.
    azimuth_std, elevation_std
        Standard deviations in degrees, from noise and from the misfit seen. None for an angle
        that was not searched.
    plane_wave_fit
        The share of its power, from 0 to 1, that one wave from that direction explains. None if
        the source is too weak for that to be measured.
    ambiguities
        The other directions that would give the same samples.
    kind
        ``"tone"`` for a steady, unmodulated line, and else ``"band"``.
    start, end
        Seconds from the first sample to when it first comes on, and to when it last goes off.
    duty
        The share of that time for which it is on.
    distance, distance_std, position
        Metres from the array's origin, their standard deviation, and its x, y and z. None unless
        distances were searched. The deviation may exceed a distance too great to measure.
    speed, speed_std
        The wave's metres a second across the array, and their standard deviation. None unless
        speeds were searched.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, load_array, localize, simulate
    >>> emitter = Emitter(434.2e6, 100e3, azimuth=40)
    >>> tuning = {"sample_rate": 1e6, "center_frequency": 434e6}
    >>> scene = Scene([emitter], duration=0.01, array=load_array("uca:5:0.26"), **tuning)
    >>> (source,) = localize(simulate(scene)).sources
    >>> round(source.frequency / 1e6, 2), round(source.azimuth), source.kind
    (434.2, 40, 'band')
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
    kind: Literal["band", "tone"] = "band"
    start: float | None = None
    end: float | None = None
    duty: float = 1.0
    distance: float | None = None
    distance_std: float | None = None
    position: tuple[float, float, float] | None = None
    speed: float | None = None
    speed_std: float | None = None


def is_measured(value: float, std: float) -> bool:
    """Return whether a distance or a speed is finite: its inverse is three deviations from 0."""
    return value > 3 * std


def least_value(value: float, std: float) -> float:
    """Return the least that a distance or a speed can be: its inverse two deviations higher."""
    return value / (1 + 2 * std / value)


@dataclass(frozen=True)
class Artefact:
    """Something in the recording that is explained, and is no emitter of its own.

    Attributes
    ----------
    kind
        ``"echo"``, ``"image"``, ``"intermodulation"`` or ``"clipping"``; the receiver's
        ``"dc spike"`` or ``"drift"``; the ``"leakage"`` of a much stronger source into the bins
        around it; or a source ``"outside"`` the azimuths asked for.
    frequency, bandwidth, power_db, azimuth, elevation
        As a `Source` has them. Only for an echo or a source outside is the direction a true one.
    source
        The index of the source behind it, if that is listed.

    Examples
    --------
    >>> from arrayloc import Emitter, Recording, Scene, localize, simulate
    >>> scene = Scene([Emitter(100e3, 20e3, snr_db=45)], sample_rate=1e6, duration=0.02)
    >>> samples = simulate(scene).samples
    >>> (image,) = localize(Recording(samples + 0.03 * samples.conj(), sample_rate=1e6)).artefacts
    >>> image.kind, round(image.frequency / 1e3), image.source
    ('image', -100, 0)
    """

    kind: ArtefactKind
    frequency: float
    bandwidth: float
    power_db: float
    azimuth: float | None = None
    elevation: float | None = None
    source: int | None = None


@dataclass(frozen=True)
class Burst:
    """One unbroken time on the air.

    Attributes
    ----------
    source
        The emitter as it was then, with the power of that time alone.
    peak
        The second at which it was strongest.
    margin
        Nats by which the emitter passed the threshold of detection.
    speech
        Whether it is a talker's, which pauses and goes on, and not a packet.
    """

    source: Source
    peak: float
    margin: float
    speech: bool = False

    @property
    def start(self) -> float:
        """Seconds."""
        return self.source.start or 0.0

    @property
    def end(self) -> float:
        """Seconds."""
        return self.source.end or 0.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectrum that was searched, averaged over the sensors.

    Attributes
    ----------
    frequencies
        (bins,) absolute hertz, ascending.
    density, floor
        (bins,) power per hertz of the samples, unsmoothed, and of the noise beneath the sources.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, localize, simulate
    >>> scene = Scene([Emitter(100e3, 2e3)], sample_rate=1e6, duration=0.01)
    >>> spectrum = localize(simulate(scene)).spectrum
    >>> round(float(spectrum.frequencies[spectrum.density.argmax()]), -4)
    100000.0
    """

    frequencies: Floats
    density: Floats
    floor: Floats


@dataclass(frozen=True, eq=False)
class SpatialSpectrum:
    """How much of the sources' power seems to come from each place, by Capon's method.

    Attributes
    ----------
    axes
        One or two coordinates, each with its values. They are ``azimuth``, and ``elevation`` if
        that was searched, in degrees; or ``x_slowness`` and ``y_slowness``, in seconds a metre
        toward the source, if speeds were; or two of ``x``, ``y`` and ``z``, in metres, if
        distances were.
    level_db
        Shaped as the axes are. It is 0 where one wave explains all of a source's band, however
        weak the source, and at least -20.
    fixed
        The coordinate that is the same all over the map, and its value.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, load_array, localize, simulate
    >>> ring, sound = load_array("uca:6:10cm", speed=343), Emitter(1500, 500, azimuth=40)
    >>> scene = Scene([sound], sample_rate=8000, duration=0.5, real=True, array=ring)
    >>> spectrum = localize(simulate(scene)).spatial_spectrum
    >>> round(spectrum.axes["azimuth"][spectrum.level_db.argmax()])
    40
    """

    axes: Mapping[str, Floats]
    level_db: Floats
    fixed: Mapping[str, float]


class Maps(Protocol):
    """Works out the spatial spectrum of the sources, when asked."""

    def spatial_spectrum(self) -> SpatialSpectrum:
        """Return it over the coordinates that suit the search."""

    def over_azimuth(self, azimuths: Floats) -> Floats:
        """Return its level in dB at these degrees, whatever else was searched."""


class Separation(Protocol):
    """Splits the samples among the sources, when asked."""

    def waveform(self, index: int) -> Signal:
        """Return one source at the origin, (time,)."""

    def at_sensors(self) -> Signal:
        """Return all the sources together at the sensors, (sensors, time)."""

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
        Whatever bears on how far to trust them, a sentence each: the text of `diagnostics`.
    spectrum
        The spectrum that was searched, and its noise floor.
    artefacts
        What was found, explained and set aside, strongest first.
    diagnostics
        The `warnings` as records, in the same order.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, localize, simulate
    >>> result = localize(simulate(Scene([Emitter(100e3, 20e3)], sample_rate=1e6, duration=0.01)))
    >>> len(result.sources), result.warnings, result.waveform(0).shape
    (1, [], (10000,))
    """

    sources: list[Source]
    warnings: list[str]
    spectrum: Spectrum = field(repr=False)
    _separation: Separation = field(repr=False)
    artefacts: list[Artefact] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list, repr=False)
    _bursts: list[tuple[Burst, ...]] = field(default_factory=list, repr=False)
    _maps: Maps | None = field(default=None, repr=False)

    @cached_property
    def spatial_spectrum(self) -> SpatialSpectrum | None:
        """The map of where the sources are; None if there is no array, or no source."""
        return self._maps.spatial_spectrum() if self._maps else None

    def waveform(self, index: int) -> Signal:
        """Return source `index` alone, as it is at the origin: (time,), on the input's scale.

        Parameters
        ----------
        index
            Its place in `sources`, from 0.
        """
        count = len(self.sources)
        if not -count <= index < count:
            raise InputError(f"there is no source {index}: {count} found, numbered from 0")
        return self._separation.waveform(index % count)

    @property
    def reconstruction(self) -> Signal:
        """All the sources at the sensors, unobserved samples too: (sensors, time)."""
        return self._separation.at_sensors()

    @property
    def residual(self) -> Signal:
        """The samples less all the sources, and zero where unobserved: (sensors, time)."""
        return self._separation.residual()
