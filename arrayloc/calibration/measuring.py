"""One reference in, the channels' response to it out; or the reason why it will not do."""

from itertools import groupby

import numpy as np

from arrayloc.calibration.correlation import (
    TONE_BINS,
    Common,
    common_signal,
    frame_length,
    whole_lags,
)
from arrayloc.calibration.reference_band import (
    LEAST_COHERENCE,
    BadReferenceError,
    checked_coherence,
    format_band,
    named,
    reference_bins,
    without_spurs,
)
from arrayloc.calibration.smoothing import fit_response
from arrayloc.corrections.conditions import Conditions
from arrayloc.corrections.entries import SPLITTER, Entry, Quality, Reference
from arrayloc.corrections.response import NEPERS_PER_DB, Response
from arrayloc.recordings.recording import Recording
from arrayloc.recordings.screening import MOST_SENSORS, Screened
from arrayloc.support.errors import InputError
from arrayloc.support.threads import single_threaded_blas
from arrayloc.support.types import Floats, Interval, Signal
from arrayloc_hw.advice import option

FEWEST_SAMPLES = 1024
_MOST_VALUES = 2**23  # samples of all channels; by then the noise is far below any drift
_LEAST_OBSERVED = 0.99
_LIVE_SAMPLES, _LIVE_SECONDS = 2**17, 2.0  # whichever is less

_DEAD_POWER = 1e-3  # of the median channel's
_CLIPPED_SHARE, _FEWEST_CLIPPED = 1e-3, 8
_PURE_TONE = 0.9999  # of the power: it repeats its peaks exactly, and clipping would have spread it
_MOST_WEIGHT = 1e3  # no bin counts for more than an SNR of 30 dB
_AS_COHERENT = 2.0  # times the incoherent share
_RESIDUAL_BINS = 64
# Degrees rms. No receiver's filters leave or need so much; a second emitter or an echo does.
_MOST_RESIDUAL, _LARGE_RIPPLE = 30.0, 20.0
RIPPLE_WARNING = (
    f"The phase ripples by over {_LARGE_RIPPLE:g}° rms, more than receivers do; an echo or another "
    "emitter may have been taken for ripple."
)


@single_threaded_blas()
def measure(
    recording: Recording, reference: Reference, band: Interval | None = None, *, nulls: bool = False
) -> Entry:
    """Return the channels' response to a reference as it reached them, its direction included.

    With `nulls`, all but two channels may lack the reference, as sensors that face away from it do.
    """
    count = recording.samples.shape[0]
    if not 2 <= count <= MOST_SENSORS:
        raise InputError(f"calibration compares 2 to {MOST_SENSORS} channels, and here are {count}")
    spans = reference_spans(recording, reference)
    conditions = Conditions.of(recording, spans[0][0])
    rate, carrier = recording.sample_rate, recording.center_frequency
    runs, clipped = _read(recording, spans)
    _refuse_dead(runs, conditions, nulls=nulls)

    length = frame_length(runs)
    limits = _band_in_cycles(band, conditions, least=TONE_BINS / 2 / length)
    lags, ambiguous = whole_lags(max(runs, key=lambda run: run.shape[1]), limits)
    common = common_signal(runs, lags, length)
    _refuse_clipped(clipped, common, conditions)
    bins, warnings = reference_bins(common, limits, conditions, told=band is not None, nulls=nulls)
    common, tone = common.within(bins), False
    if np.ptp(np.flatnonzero(bins)) < TONE_BINS:
        # A narrow signal is less coherent out of line. Any lag fits a tone, so none is known.
        unaligned = common_signal(runs, 0 * lags, length).within(bins)
        losses = [1 - each.total_coherence.min() for each in (common, unaligned)]
        if bins.sum() == 1 or losses[1] < _AS_COHERENT * losses[0] + 1 / _MOST_WEIGHT:
            common, tone, lags = unaligned, True, 0 * lags
    else:
        common = without_spurs(common)
    hertz, step = carrier + rate * common.cycles, rate / length
    coherence = checked_coherence(common, conditions, nulls=nulls)

    # The noise of the channel that the others are compared with would go into them all.
    clear = coherence >= LEAST_COHERENCE
    anchor = int(coherence.argmax()) if nulls else 0
    factors = common.amplitudes / common.amplitudes[anchor]
    noise = np.maximum(1 / np.maximum(common.coherence, 1e-6) - 1, 1 / _MOST_WEIGHT)
    weights = 1 / (noise + noise[anchor])
    if tone:
        power = np.abs(common.amplitudes[anchor]) ** 2
        weights, frequency = np.tile(power, (count, 1)), float(np.average(hertz, weights=power))
        around = (frequency - step * TONE_BINS / 2, frequency + step * TONE_BINS / 2)
        response = Response.constant(np.average(factors, 1, power), rate, frequency, around)
    else:
        response = fit_response(hertz, factors, weights, rate, carrier)
        warnings += _doubts(
            response.of_channels(np.flatnonzero(clear).tolist()), ambiguous=ambiguous
        )
    left = np.where(clear[:, None], factors / response.at(hertz), 1)
    quality = Quality(coherence, *_residuals(left, weights, conditions))
    if anchor:
        response = response.times(response.of_channels([0] * count).inverse())
    response = response.delayed(lags.astype(float), carrier)
    return Entry(conditions, (reference,), response, quality, warnings=tuple(warnings))


def reference_length(sample_rate: float) -> int:
    """Return the samples to take of a live reference, unless the user says."""
    return max(min(_LIVE_SAMPLES, round(_LIVE_SECONDS * sample_rate)), 4 * FEWEST_SAMPLES)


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
            f"the reference is too short: {longest} samples in a row, of {FEWEST_SAMPLES} needed"
        )
    whole = np.hstack(runs)
    if observed < _LEAST_OBSERVED * whole.shape[1]:
        raise BadReferenceError(
            f"only {observed / whole.shape[1]:.0%} of the reference is observed on all channels; "
            f"choose a whole stretch with {option('start')} and {option('duration')}"
        )
    parts = np.abs(np.ascontiguousarray(whole).view(whole.real.dtype))
    peaks = parts.max(axis=1, keepdims=True)
    hits = np.sum(parts >= peaks, axis=1)
    # Scaled together, so that single precision neither overflows nor underflows.
    scale, mean = 1 / (peaks.max() or 1), whole.mean(axis=1, keepdims=True)
    return [(run - mean) * scale for run in runs], hits * (hits >= _FEWEST_CLIPPED) / parts.shape[1]


def _band_in_cycles(band: Interval | None, conditions: Conditions, least: float) -> Interval:
    """Return the band in cycles a sample, widened to the `least` that can be resolved."""
    rate, carrier = conditions.sample_rate, conditions.center_frequency
    lowest = 0.0 if conditions.real else -0.5
    if band is None:
        return lowest, 0.5
    low, high = ((edge - carrier) / rate for edge in band)
    if high <= lowest or low >= 0.5:
        raise InputError(
            f"the band {format_band(*band)} is outside the recording, which covers "
            f"{format_band(carrier + lowest * rate, carrier + rate / 2)}, in absolute hertz"
        )
    more = max(least - (high - low), 0) / 2
    return max(low - more, lowest), min(high + more, 0.5)


def _refuse_dead(runs: list[Signal], conditions: Conditions, *, nulls: bool) -> None:
    powers = np.sum([run.var(axis=1) for run in runs], axis=0)
    if not powers.any():
        raise BadReferenceError("the reference is silent: every channel is dead or constant")
    # A channel in a null still has its own noise.
    dead = powers <= (0 if nulls else _DEAD_POWER * np.median(powers[powers > 0]))
    if dead.any():
        raise BadReferenceError(
            f"{named(dead, conditions)}: dead, or over 30 dB below the others; check the cable "
            f"and the receiver, or choose the others with {option('channels')}"
        )


def _refuse_clipped(shares: Floats, common: Common, conditions: Conditions) -> None:
    strongest = np.sort(common.powers)[:, -TONE_BINS * (1 + conditions.real) :].sum(axis=1)
    clipped = (shares >= _CLIPPED_SHARE) & (strongest < _PURE_TONE * common.powers.sum(axis=1))
    if clipped.any():
        raise BadReferenceError(
            f"the reference is clipped on {named(clipped, conditions)}, in up to "
            f"{shares[clipped].max():.1%} of the samples; lower its level or the gain"
        )


def _doubts(response: Response, *, ambiguous: bool) -> list[str]:
    doubts = []
    if ambiguous:
        doubts.append(
            "The reference repeats itself, so other whole-sample offsets fit it as well as those "
            "found; noise makes a better reference."
        )
    if response.ripple_phase.std(axis=1).max() > _LARGE_RIPPLE:
        doubts.append(RIPPLE_WARNING)
    return doubts


def _residuals(left: Signal, weights: Floats, conditions: Conditions) -> tuple[Floats, Floats]:
    """Return the rms decibels and degrees of what the fit left, averaged over groups of bins."""
    starts = np.arange(0, left.shape[1], max(left.shape[1] // _RESIDUAL_BINS, TONE_BINS // 2))
    totals = np.add.reduceat(weights, starts, axis=1)
    means = np.add.reduceat(weights * np.log(left), starts, axis=1) / totals
    gain, phase = (np.sqrt(np.average(part**2, 1, totals)) for part in (means.real, means.imag))
    if (rough := np.degrees(phase) > _MOST_RESIDUAL).any():
        raise BadReferenceError(
            f"no smooth response fits {named(rough, conditions)}: {np.degrees(phase).max():.0f}° "
            f"rms is left; choose the reference alone with {option('band')}, and avoid echoes"
        )
    return gain / NEPERS_PER_DB, np.degrees(phase)
