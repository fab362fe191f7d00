"""One reference in, the channels' response to it out; or the reason why it will not do."""

from itertools import groupby

import numpy as np

from arrayloc.calibration.conditions import Conditions
from arrayloc.calibration.correlation import TONE_BINS, Common, common_signal, whole_lags
from arrayloc.calibration.records import SPLITTER, Entry, Quality, Reference, name_channels
from arrayloc.calibration.response import NEPERS_PER_DB, Response
from arrayloc.calibration.smoothing import fit_response
from arrayloc.errors import InputError
from arrayloc.recording import Recording
from arrayloc.screening import MOST_SENSORS, Screened
from arrayloc.threads import single_threaded_blas
from arrayloc.types import Floats, Indices, Interval, Mask, Signal
from arrayloc.units import format_hertz

FEWEST_SAMPLES = 1024
_MOST_VALUES = 2**23  # samples of all channels; by then the noise is far below any drift
_LEAST_OBSERVED = 0.99

_DEAD_POWER = 1e-3  # of the median channel's
_CLIPPED_SHARE, _FEWEST_CLIPPED = 1e-3, 8
_PURE_TONE = 0.9999  # of the power: it repeats its peaks exactly, and clipping would have spread it
# A bin holds the reference if that is the greater part of it, and above the taper's leakage.
_PRESENT, _DYNAMIC_RANGE = 0.5, 1e-6
LEAST_COHERENCE = 0.75  # an SNR of 5 dB
_MOST_WEIGHT = 1e3  # no bin counts for more than an SNR of 30 dB, so that a spur cannot rule
# Signals are separate if this share of the spectrum lies empty between them. One that holds this
# share of the bins is taken for the reference without asking.
_GAP, _DOMINANT = 0.02, 0.9
_RESIDUAL_CELLS = 64
# Degrees rms. No receiver's filters leave or need so much; a second emitter or an echo does.
_MOST_RESIDUAL, _LARGE_RIPPLE = 30.0, 20.0


class BadReferenceError(InputError):
    """A reference that is weak, incoherent or clipped, or that some channel lacks."""


@single_threaded_blas()
def measure(recording: Recording, reference: Reference, band: Interval | None = None) -> Entry:
    """Return the channels' response to a reference as it reached them, its direction included."""
    count = recording.samples.shape[0]
    if not 2 <= count <= MOST_SENSORS:
        raise InputError(f"calibration compares 2 to {MOST_SENSORS} channels, and here are {count}")
    spans = reference_spans(recording, reference)
    conditions = Conditions.of(recording, spans[0][0])
    rate, carrier = recording.sample_rate, recording.center_frequency
    runs, clipped = _read(recording, spans)
    _refuse_dead(runs, conditions)

    limits = _band_in_cycles(band, conditions)
    lags, ambiguous = whole_lags(max(runs, key=lambda run: run.shape[1]), limits)
    common = common_signal(_aligned(runs, lags))
    _refuse_clipped(clipped, common, conditions)
    bins, warnings = _reference_bins(common, limits, conditions, told=band is not None)
    hertz = carrier + rate * common.cycles[bins]
    tone = np.ptp(np.flatnonzero(bins)) < TONE_BINS
    if tone and lags.any():  # any lag fits a tone, so the ones found mean nothing
        lags, whole = np.zeros_like(lags), common_signal(runs)
        nearest = np.abs(whole.cycles - common.cycles[bins].mean()) * len(whole.cycles)
        common, bins = whole, nearest < TONE_BINS / 2
        hertz = carrier + rate * common.cycles[bins]
    step = rate / len(common.cycles)
    common = common.within(bins)
    coherence = _checked_coherence(common, conditions)

    factors = common.amplitudes / common.amplitudes[0]
    noise = np.maximum(1 / np.maximum(common.coherence, 1e-6) - 1, 1 / _MOST_WEIGHT)
    weights = 1 / (noise + noise[0])
    if tone:
        power = np.abs(common.amplitudes[0]) ** 2
        weights, frequency = np.tile(power, (count, 1)), float(np.average(hertz, weights=power))
        around = (frequency - step * TONE_BINS / 2, frequency + step * TONE_BINS / 2)
        response = Response.constant(np.average(factors, 1, power), rate, frequency, around)
    else:
        response = fit_response(hertz, factors, weights, rate, carrier)
        warnings += _doubts(response, ambiguous=ambiguous)
    quality = Quality(coherence, *_residuals(factors / response.at(hertz), weights, conditions))
    response = response.delayed(lags.astype(float), carrier)
    return Entry(conditions, (reference,), response, quality, warnings=tuple(warnings))


def reference_spans(recording: Recording, reference: Reference) -> list[tuple[int, int]]:
    """Return the runs to measure: those of the first stretch that can hold this reference.

    Where a capture marked its reference, that is the splitter and the rest is from the air.
    """
    tuned = [run for run in recording.segments if not run.center_frequency or
             run.center_frequency == recording.center_frequency]  # fmt: skip
    marked = reference == SPLITTER and any(run.reference for run in tuned)
    for is_marked, runs in groupby(tuned, lambda run: run.reference):
        if is_marked == marked:
            return [(run.start, run.start + run.length) for run in runs]
    raise InputError("these samples are all of the splitter; choose a stretch from the air")


def _read(recording: Recording, spans: list[tuple[int, int]]) -> tuple[list[Signal], Floats]:
    """Return the runs less their means, and the share of each channel that sits at its limit."""
    count = recording.samples.shape[0]
    source, room = Screened(recording, np.arange(count), spans, []), _MOST_VALUES // count
    runs, observed = [], 0.0
    for start, stop in spans:
        stop = min(stop, start + room)
        if stop - start >= FEWEST_SAMPLES:
            runs.append(source.read(start, stop))
            mask = source.observed(start, stop)
            observed += stop - start if mask is None else mask.all(axis=0).sum()
            room -= stop - start
    if not runs:
        longest = max(stop - start for start, stop in spans)
        raise BadReferenceError(
            f"the reference is too short: {longest} samples in a row, and {FEWEST_SAMPLES} are needed"
        )
    whole = np.hstack(runs)
    if observed < _LEAST_OBSERVED * whole.shape[1]:
        raise BadReferenceError(
            f"only {observed / whole.shape[1]:.0%} of the reference is observed on all channels; "
            "choose a whole stretch with --start and --duration"
        )
    parts = np.abs(np.ascontiguousarray(whole).view(whole.real.dtype))
    peaks = parts.max(axis=1, keepdims=True)
    hits = np.sum(parts >= peaks, axis=1)
    # Scaled together, so that single precision neither overflows nor underflows.
    scale, mean = 1 / (peaks.max() or 1), whole.mean(axis=1, keepdims=True)
    return [(run - mean) * scale for run in runs], hits * (hits >= _FEWEST_CLIPPED) / parts.shape[1]


def _band_in_cycles(band: Interval | None, conditions: Conditions) -> Interval:
    rate, carrier = conditions.sample_rate, conditions.center_frequency
    lowest = 0.0 if conditions.real else -0.5
    if band is None:
        return lowest, 0.5
    low, high = ((edge - carrier) / rate for edge in band)
    if high <= lowest or low >= 0.5:
        raise InputError(
            f"the band {_span(*band)} is outside the recording, which covers "
            f"{_span(carrier + lowest * rate, carrier + rate / 2)}, in absolute hertz"
        )
    return max(low, lowest), min(high, 0.5)


def _aligned(runs: list[Signal], lags: Indices) -> list[Signal]:
    starts = lags - lags.min()
    return [
        np.array([row[start : start + length] for row, start in zip(run, starts, strict=True)])
        for run in runs
        if (length := run.shape[1] - starts.max()) > 0
    ]


def _refuse_dead(runs: list[Signal], conditions: Conditions) -> None:
    powers = np.sum([run.var(axis=1) for run in runs], axis=0)
    if not powers.any():
        raise BadReferenceError("the reference is silent: every channel is dead or constant")
    if (dead := powers < _DEAD_POWER * np.median(powers[powers > 0])).any():
        raise BadReferenceError(
            f"{_named(dead, conditions)}: dead, or over 30 dB below the others; check the cable "
            "and the receiver, or choose the others with --channels"
        )


def _refuse_clipped(shares: Floats, common: Common, conditions: Conditions) -> None:
    strongest = np.sort(common.powers)[:, -TONE_BINS * (1 + conditions.real) :].sum(axis=1)
    clipped = (shares >= _CLIPPED_SHARE) & (strongest < _PURE_TONE * common.powers.sum(axis=1))
    if clipped.any():
        raise BadReferenceError(
            f"the reference is clipped on {_named(clipped, conditions)}, in up to "
            f"{shares[clipped].max():.1%} of the samples; lower its level or the gain"
        )


def _reference_bins(
    common: Common, limits: Interval, conditions: Conditions, *, told: bool
) -> tuple[Mask, list[str]]:
    """Return the bins that hold the reference. Unless `told` its band, it must be one signal."""
    cycles, power = common.cycles, common.powers.sum(axis=0)
    half = 0.5 / len(cycles)
    inside = (limits[0] - half <= cycles) & (cycles <= limits[1] + half)
    # The bins at the ends of the spectrum mix frequencies from either side.
    inside &= (0.5 - np.abs(cycles) > 5 * half) & (not conditions.real or cycles > 5 * half)
    # Two channels must have it. Whether all do is judged later, so that those without are named.
    coherence = np.sort(common.coherence, axis=0)[-2]
    bins = inside & (coherence > _PRESENT) & (power > _DYNAMIC_RANGE * power.max())
    if not bins.any():
        raise BadReferenceError(_faint(float(np.median(coherence[inside])) if inside.any() else 0))
    found = np.flatnonzero(bins)
    breaks = np.diff(found) > max(_GAP * len(cycles), TONE_BINS / 2)
    signals = sorted(np.split(found, np.flatnonzero(breaks) + 1), key=len, reverse=True)
    if told or len(signals) == 1:
        return bins, []
    _checked_coherence(common.within(bins), conditions)
    hertz = conditions.center_frequency + conditions.sample_rate * cycles
    spans = [_span(hertz[signal[0]], hertz[signal[-1]]) for signal in signals]
    if len(signals[0]) < _DOMINANT * len(found):
        raise BadReferenceError(
            f"there are {len(signals)} separate signals: {'; '.join(spans[:5])}"
            f"{'; ...' * (len(spans) > 5)}. Choose the reference with --band, which may span "
            "several if all are the reference"
        )
    warning = f"The signal at {spans[0]} was taken for the reference, and narrower ones left out."
    return np.isin(np.arange(len(cycles)), signals[0]), [warning]


def _checked_coherence(common: Common, conditions: Conditions) -> Floats:
    coherence: Floats = np.average(common.coherence, axis=1, weights=common.powers)
    poor = coherence < LEAST_COHERENCE
    if poor.all():
        raise BadReferenceError(_faint(coherence.max()))
    if poor.any():
        raise BadReferenceError(
            f"the reference is weak or incoherent on {_named(poor, conditions)}: a coherence of "
            f"{coherence.min():.2f}, where {LEAST_COHERENCE} is needed; check the cable and the "
            "clock there, or choose the others with --channels"
        )
    return coherence


def _faint(coherence: float) -> str:
    return (
        f"the reference is too weak, or incoherent between the channels: a coherence of "
        f"{coherence:.2f}, where {LEAST_COHERENCE} is needed. Check that it is on and well above "
        "the noise, that a tone is not at the carrier itself, and that the channels share a clock"
    )


def _doubts(response: Response, *, ambiguous: bool) -> list[str]:
    doubts = []
    if ambiguous:
        doubts.append(
            "The reference repeats itself, so other whole-sample offsets fit it as well as those "
            "found; noise makes a better reference."
        )
    if (ripple := response.ripple_phase.std(axis=1).max()) > _LARGE_RIPPLE:
        doubts.append(
            f"The phase ripples by {ripple:.0f}° rms, more than receivers do; an echo or another "
            "emitter may have been taken for ripple."
        )
    return doubts


def _residuals(left: Signal, weights: Floats, conditions: Conditions) -> tuple[Floats, Floats]:
    """Return the rms decibels and degrees of what the fit left, in cells that average the noise."""
    starts = np.arange(0, left.shape[1], max(left.shape[1] // _RESIDUAL_CELLS, TONE_BINS // 2))
    totals = np.add.reduceat(weights, starts, axis=1)
    cells = np.add.reduceat(weights * np.log(left), starts, axis=1) / totals
    gain, phase = (np.sqrt(np.average(part**2, 1, totals)) for part in (cells.real, cells.imag))
    if (rough := np.degrees(phase) > _MOST_RESIDUAL).any():
        raise BadReferenceError(
            f"no smooth response fits {_named(rough, conditions)}: {np.degrees(phase).max():.0f}° "
            "rms is left; choose a --band that holds the reference alone, and avoid echoes"
        )
    return gain / NEPERS_PER_DB, np.degrees(phase)


def _named(chosen: Mask, conditions: Conditions) -> str:
    return name_channels([conditions.channels[row] for row in np.flatnonzero(chosen)])


def _span(low: float, high: float) -> str:
    return f"{format_hertz(low, digits=6)} to {format_hertz(high, digits=6)}"
