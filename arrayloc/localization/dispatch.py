"""Checks a recording or measurements against the options, and sets up the search of them."""

from dataclasses import replace

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.arrays.manifold import CURVATURE, ELEVATION, SLOWNESS, Manifold, one_sensor
from arrayloc.emitters.spectrum_rules import Rules
from arrayloc.localization.listing import Layout, result_of
from arrayloc.localization.options import Options
from arrayloc.localization.routes import LARGEST_GAPPY_WINDOW, search_exactly, search_samples
from arrayloc.localization.stages import Outcome, Task
from arrayloc.recordings.measurements import Measurements
from arrayloc.recordings.plausibility import check_geometry
from arrayloc.recordings.recording import Recording, subarray
from arrayloc.recordings.screening import FEWEST_SAMPLES, Screened, screen
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.results.result import Result
from arrayloc.support.errors import InputError
from arrayloc.support.types import Signal
from arrayloc.support.units import format_hertz
from arrayloc_hw.advice import option

# Phase errors of about 20 degrees leave this fit; and real echoes are seldom so many a source.
_POOR_FIT, _MANY_ECHOES = 0.9, 2


def from_recording(
    recording: Recording, options: Options, earlier: list[Diagnostic], *, calibrated: bool
) -> Result:
    """Find the sources in samples, of which the `earlier` diagnostics are already known."""
    screened = screen(recording)
    if "extracted" in recording.settings:  # it is tuned to its source, and filtered around it
        options = replace(options, keep_dc=True)
    rate, carrier, length = (
        recording.sample_rate,
        recording.center_frequency,
        recording.samples.shape[1],
    )
    diagnostics = earlier + screened.diagnostics
    diagnostics += check_geometry(recording.array, sample_rate=rate, center_frequency=carrier)
    diagnostics += _check_band(options, rate, carrier, real=screened.real)
    array = recording.array and subarray(recording.array, screened.channels.tolist())
    if array and array.aperture and not screened.real and not carrier:
        diagnostics.append(Diagnostic("no_carrier"))
    if array and recording.settings.get("alignment") == "none":
        diagnostics.append(Diagnostic("unaligned"))
    manifold = _manifold(array, options, diagnostics)

    def clock(sample: float) -> float:
        before = max(int(np.ceil(sample)) - 1, 0) if sample >= length else int(sample)
        return recording.time_at(before) + float(sample - before) / rate

    clipped = any(each.code == "clipping" for each in diagnostics)
    rules = _rules(options, real=screened.real, clipped=clipped)
    task = Task(options, manifold, rules, clock, rate, carrier, length)
    outcome = search_samples(screened, task)
    from_radio = recording.settings.get("device") and not screened.real
    if from_radio and manifold.axes and not calibrated and _ill_fitted(outcome):
        diagnostics.append(Diagnostic("uncalibrated"))
    return result_of(outcome, task, diagnostics, _layout(screened))


def from_measurements(measurements: Measurements, options: Options) -> Result:
    """Find the sources behind measurements. The residual is the proxy ``A^H (y - A x)``."""
    operator = measurements._operator
    sensors, length = operator.shape
    if length < FEWEST_SAMPLES or sensors * length > LARGEST_GAPPY_WINDOW:
        raise InputError(
            f"sensing must cover at least {FEWEST_SAMPLES} samples a sensor, and at most "
            f"{LARGEST_GAPPY_WINDOW} in all; got {sensors} by {length}"
        )
    rate, carrier = measurements.sample_rate, measurements.center_frequency
    diagnostics = _check_band(options, rate, carrier, real=operator.real)
    manifold, rules = (
        _manifold(measurements.array, options, diagnostics),
        _rules(options, real=operator.real),
    )
    task = Task(
        options, manifold, rules, lambda sample: float(sample / rate), rate, carrier, length
    )
    values = measurements.values * operator.scale
    layout = Layout(
        lambda signal, _: signal, lambda fit: operator.spread(values - operator.measure(fit))
    )
    return result_of(search_exactly(values, operator, length, task), task, diagnostics, layout)


def _ill_fitted(outcome: Outcome) -> bool:
    """Return whether the waves look as a radio's unknown phases and delays would make them."""
    fits = (each.source.plane_wave_fit or 1.0 for each in outcome.findings)
    echoes = sum(each.kind == "echo" for each in outcome.artefacts)
    return min(fits, default=1.0) < _POOR_FIT or echoes > _MANY_ECHOES * len(outcome.findings)


def _rules(options: Options, *, real: bool, clipped: bool = False) -> Rules:
    return Rules(real, clipped=clipped, keep_dc=options.keep_dc, spacing=options.spacing or 0.0)


def _check_band(options: Options, rate: float, carrier: float, *, real: bool) -> list[Diagnostic]:
    if options.resolution and options.resolution > rate / 4:
        raise InputError(
            f"resolution must be at most a quarter of the sample rate, {format_hertz(rate / 4)}"
        )
    if options.band is None:
        return []
    low, high = carrier - (0 if real else rate / 2), carrier + rate / 2
    if options.band[1] <= low or options.band[0] >= high:
        raise InputError(
            f"the band {' to '.join(map(format_hertz, options.band))} is outside the recording: "
            f"the recording covers {format_hertz(low)} to {format_hertz(high)}, in absolute hertz"
        )
    beyond = options.band[0] < low or options.band[1] > high
    return [diagnostic("band_outside", low=low, high=high)] * beyond


def _manifold(array: Array | None, options: Options, diagnostics: list[Diagnostic]) -> Manifold:
    """Return the locations to search, which are none unless the array can tell them apart."""
    if array is not None and array.aperture:
        nearest, furthest = options.distance or (np.inf, np.inf)
        slowest, fastest = options.speed or (array.speed, array.speed)
        manifold = Manifold(
            array,
            options.azimuth_range,
            options.elevation or (0.0, 0.0),
            curvature=(1 / furthest, 1 / nearest),
            slowness=(array.speed / fastest, array.speed / slowest),
        )
        _check_speed(manifold)
        return manifold
    for name in ("azimuth", "elevation", "distance", "speed"):
        if getattr(options, name):
            raise InputError(
                f"{option(name)} needs an array of two or more sensors; give {option('array')}"
            )
    if array is not None and len(array) > 1:
        diagnostics.append(Diagnostic("no_aperture"))
    return one_sensor()


def _check_speed(manifold: Manifold) -> None:
    """Refuse to search a plane wave's speed together with an angle that has the same effect."""
    if SLOWNESS not in manifold.axes or CURVATURE in manifold.axes:
        return
    if manifold.dimensions == 1:
        raise InputError(
            "a line of sensors cannot tell a plane wave's speed from its azimuth; give one speed"
        )
    if manifold.dimensions == 2 and ELEVATION in manifold.axes:
        raise InputError(
            "a flat array cannot tell a plane wave's speed from its elevation; give a range for "
            f"{option('speed')} or for {option('elevation')}, but not for both"
        )


def _layout(screened: Screened) -> Layout:
    recording, samples = screened.recording, screened.recording.samples

    def placed(signal: Signal, start: int) -> Signal:
        whole = np.zeros(samples.shape[2 - signal.ndim :], samples.dtype)
        rows = screened.channels if signal.ndim == 2 else ...
        whole[rows, start : start + signal.shape[-1]] = signal
        return whole

    def residual(fit: Signal) -> Signal:
        left = np.asarray(samples[:, :]) - fit
        return left if recording.observed is None else np.where(recording.observed[:, :], left, 0)

    return Layout(placed, residual)
