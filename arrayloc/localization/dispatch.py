"""Chooses the route for a recording, and hands its findings back on the recording's own terms."""

from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.arrays.plausibility import geometry_warnings
from arrayloc.pursuit.findings import Findings
from arrayloc.pursuit.loop import MOST_SOURCES
from arrayloc.pursuit.options import Options
from arrayloc.pursuit.routes import Task, pursue_stream, pursue_tiles, pursue_window
from arrayloc.pursuit.stream import Stream, frame_length
from arrayloc.pursuit.tiles import activity_of, tile_length
from arrayloc.pursuit.window import TAPER_BINS, TAPER_LEAKAGE, Window
from arrayloc.recordings.measurements import Measurements
from arrayloc.recordings.recording import Recording, subarray
from arrayloc.recordings.screening import FEWEST_SAMPLES, Screened, screen
from arrayloc.results.result import Result
from arrayloc.spectra.frames import TIME_BANDWIDTH, Frames
from arrayloc.spectra.sensing import Everything, Subset
from arrayloc.spectra.slepian import OVERSAMPLING, Frame, Sensing
from arrayloc.support.errors import InputError
from arrayloc.support.types import Signal
from arrayloc.support.units import format_hertz

# Past these the one-pass route is as accurate, and much faster.
LONGEST_WINDOW = 2**15
LARGEST_WINDOW = 2**18  # samples of all the sensors
# Missing samples can be solved for only in a window, which is then worth its cost for longer.
LARGEST_GAPPY_WINDOW = 2**19


def from_recording(recording: Recording, options: Options) -> Result:
    """Find the sources in samples."""
    screened = screen(recording)
    warnings = list(screened.warnings)
    rate, carrier = recording.sample_rate, recording.center_frequency
    warnings += geometry_warnings(recording.array, sample_rate=rate, center_frequency=carrier)
    _check_band(options, rate, carrier, screened.real, warnings)
    task = Task(options, _usable_array(recording.array, screened, options, warnings))
    stream = _tile_stream(screened, task)
    if stream and task.array:
        findings = pursue_tiles(stream, recording.samples.shape[1], task)
        if findings is not None:
            return _result(findings, options, warnings, _InRecording(findings, screened, 0))
    elif stream and (options.n_sources or 1) == 1:
        task = replace(task, activity=activity_of(stream, options.band))

    (start, stop), sensors = screened.runs[0], len(screened.channels)
    size = (stop - start) * sensors
    exact = len(screened.runs) == 1 and size <= LARGEST_GAPPY_WINDOW
    observed = screened.observed(start, stop) if exact else None
    if exact and (
        observed is not None or (stop - start <= LONGEST_WINDOW and size <= LARGEST_WINDOW)
    ):
        samples = screened.read(start, stop).astype(float if screened.real else complex)
        if observed is not None and observed.sum() < FEWEST_SAMPLES:
            raise InputError(
                f"only {observed.sum()} samples are observed; {FEWEST_SAMPLES} are needed"
            )
        sensing = Everything() if observed is None else Subset(observed)
        findings = pursue_window(_window(samples, sensing, stop - start, recording, task), task)
    else:
        screened = screened.between_gaps(warnings)
        stream = Stream(_frames(screened, task, warnings), rate, carrier)
        findings, start = pursue_stream(stream, recording.samples.shape[1], task), 0
    return _result(findings, options, warnings, _InRecording(findings, screened, start))


def from_measurements(measurements: Measurements, options: Options) -> Result:
    """Find the sources behind compressed measurements."""
    operator, warnings = measurements._operator, list[str]()
    sensors, length = operator.shape
    if length < FEWEST_SAMPLES or sensors * length > LARGEST_GAPPY_WINDOW:
        raise InputError(
            f"sensing must cover at least {FEWEST_SAMPLES} samples a sensor, and at most "
            f"{LARGEST_GAPPY_WINDOW} in all; got {sensors} by {length}"
        )
    rate, carrier = measurements.sample_rate, measurements.center_frequency
    _check_band(options, rate, carrier, operator.real, warnings)
    task = Task(options, _directional(measurements.array, options, warnings))
    window = _window(measurements.values * operator.scale, operator, length, measurements, task)
    findings = pursue_window(window, task)
    return _result(findings, options, warnings, _BehindMeasurements(findings, window))


def _result(
    findings: Findings,
    options: Options,
    warnings: list[str],
    separation: "_InRecording | _BehindMeasurements",
) -> Result:
    found = len(findings.sources)
    if options.n_sources and found < options.n_sources:
        warnings.append(f"Only {found} of the {options.n_sources} sources asked for can be found.")
    if found == MOST_SOURCES and not options.n_sources:
        warnings.append(
            f"The search stopped at {found} sources; narrow the band to see any others."
        )
    return Result(findings.sources, warnings + findings.warnings, findings.spectrum, separation)


def _tile_stream(screened: Screened, task: Task) -> Stream | None:
    """Return frames in which to look for talkers, unless the options ask for the paper's way."""
    options, recording = task.options, screened.recording
    by_the_paper = (options.model, options.dictionary) != ("coupled", "slepian") or any(
        (options.resolution, options.leakage, options.ridge, options.spacing)
    )
    if not screened.real or recording.observed is not None or by_the_paper:
        return None
    total = sum(stop - start for start, stop in screened.runs)
    length = tile_length(total, _crossing_time(task) * recording.sample_rate)
    sensors, level = len(screened.channels), screened.level
    frames = Frames(screened.read, screened.runs, sensors, length, real=True, level=level)
    return Stream(frames, recording.sample_rate, recording.center_frequency)


def _crossing_time(task: Task) -> float:
    return task.array.aperture / task.array.speed if task.array else 0.0


def _window(
    values: Signal, sensing: Sensing, length: int, origin: Recording | Measurements, task: Task
) -> Window:
    options, rate = task.options, origin.sample_rate
    oversampling = OVERSAMPLING if options.dictionary == "slepian" else 1
    frame = Frame(length, not np.iscomplexobj(values), oversampling)
    taper_bins = max(options.resolution * length / rate, 2) if options.resolution else TAPER_BINS
    # Narrow tapers cannot leak as little as wide ones.
    leakage = options.leakage or float(
        np.clip(300 * np.exp(-np.pi * taper_bins), TAPER_LEAKAGE, 0.3)
    )
    spatial = task.array is not None
    return Window(
        values, sensing, frame, rate, origin.center_frequency, spatial, taper_bins, leakage
    )


def _frames(screened: Screened, task: Task, warnings: list[str]) -> Frames:
    options, rate = task.options, screened.recording.sample_rate
    lengths = np.array([stop - start for start, stop in screened.runs])
    typical = np.sort(lengths)[np.searchsorted(np.cumsum(np.sort(lengths)), lengths.sum() / 10)]
    # A first Slepian taper leaks about exp(3.3 - 2 pi NW).
    time_bandwidth = (
        (3.3 - np.log(options.leakage)) / (2 * np.pi) if options.leakage else TIME_BANDWIDTH
    )
    delay = _crossing_time(task) * rate
    wanted = 2 * time_bandwidth * rate / options.resolution if options.resolution else None
    sensors = len(screened.channels)
    length = frame_length(int(typical), int(lengths.sum()), sensors, delay, wanted)
    if skipped := int(lengths[lengths < length].sum()):
        warnings.append(
            f"{skipped} samples lie in segments shorter than {length}, and are left out."
        )
    taper = time_bandwidth if options.dictionary == "slepian" else 0.0
    return Frames(
        screened.read, screened.runs, sensors, length, screened.real, taper, screened.level
    )


def _check_band(
    options: Options, rate: float, carrier: float, real: bool, warnings: list[str]
) -> None:
    if options.resolution and options.resolution > rate / 4:
        raise InputError(
            f"resolution must be at most a quarter of the sample rate, {format_hertz(rate / 4)}"
        )
    if options.band is None:
        return
    low, high = carrier - (0 if real else rate / 2), carrier + rate / 2
    covered = f"the recording covers {format_hertz(low)} to {format_hertz(high)}"
    if options.band[1] <= low or options.band[0] >= high:
        asked = " to ".join(map(format_hertz, options.band))
        raise InputError(f"the band {asked} is outside the recording: {covered}, in absolute hertz")
    if options.band[0] < low or options.band[1] > high:
        warnings.append(f"Part of the band asked for is outside the recording: {covered}.")


def _usable_array(
    array: Array | None, screened: Screened, options: Options, warnings: list[str]
) -> Array | None:
    recording = screened.recording
    if array is not None:
        array = subarray(array, screened.channels.tolist())
        if not screened.real and not recording.center_frequency and array.aperture:
            warnings.append(
                "Complex samples have no centre frequency, so 0 Hz is taken; if they were tuned, "
                "the directions are wrong until it is given."
            )
        if recording.settings.get("alignment") == "none":
            warnings.append(
                "The channels were captured unaligned, so directions need a calibration."
            )
    return _directional(array, options, warnings)


def _directional(array: Array | None, options: Options, warnings: list[str]) -> Array | None:
    """Return the array if it can tell directions."""
    if array is not None and array.aperture:
        return array
    if options.azimuth or options.elevation:
        raise InputError("azimuth and elevation need an array of two or more sensors; give one")
    if array is not None and len(array) > 1:
        warnings.append("The sensors are all in one place, so there are no directions.")
    return None


@dataclass(frozen=True, eq=False)
class _InRecording:
    """The sources' signals in the recording's shape; those found begin at sample `start`."""

    findings: Findings
    screened: Screened
    start: int

    def waveform(self, index: int) -> Signal:
        return self._placed(self.findings.waveforms.waveform(index))

    def at_sensors(self) -> Signal:
        samples = self.screened.recording.samples
        heard = np.zeros(samples.shape, samples.dtype)
        live = self.findings.waveforms.at_sensors() / self.findings.weights[:, None]
        heard[self.screened.channels] = self._placed(live)
        return heard

    def residual(self) -> Signal:
        recording = self.screened.recording
        left = np.asarray(recording.samples[:, :]) - self.at_sensors()
        return left if recording.observed is None else np.where(recording.observed[:, :], left, 0)

    def _placed(self, signal: Signal) -> Signal:
        samples = self.screened.recording.samples
        whole = np.zeros((*signal.shape[:-1], samples.shape[1]), samples.dtype)
        whole[..., self.start : self.start + signal.shape[-1]] = signal
        return whole


@dataclass(frozen=True, eq=False)
class _BehindMeasurements:
    """The sources' signals, and as the residual the proxy ``A^H (y - A x)``."""

    findings: Findings
    window: Window

    def waveform(self, index: int) -> Signal:
        return self.findings.waveforms.waveform(index)

    def at_sensors(self) -> Signal:
        return self.findings.waveforms.at_sensors()

    def residual(self) -> Signal:
        sensing = self.window.sensing
        return sensing.spread(self.window.measurements - sensing.measure(self.at_sensors()))
