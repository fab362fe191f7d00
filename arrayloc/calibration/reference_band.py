"""Where in the spectrum the reference lies, and whether it is good enough there."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arrayloc.calibration.correlation import TONE_BINS, Common
from arrayloc.corrections.conditions import Conditions
from arrayloc.corrections.entries import name_channels
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Interval, Mask
from arrayloc.support.units import format_hertz
from arrayloc_hw.advice import option

LEAST_COHERENCE = 0.75  # an SNR of 5 dB
# A bin holds the reference if that is the greater part of it, and above the taper's leakage.
_PRESENT, _DYNAMIC_RANGE = 0.5, 1e-6
# Signals are separate if this share of the spectrum lies empty between them. One that holds this
# share of the bins is taken for the reference without asking.
_GAP, _DOMINANT = 0.02, 0.9
# A spur departs from the median of so many bins by this many times the usual, plus these radians.
_NEIGHBOURS, _SPUR, _LEAST_SPUR = 4 * TONE_BINS + 1, 6.0, 0.05


class BadReferenceError(InputError):
    """A reference that is weak, incoherent or clipped, or that some channel lacks."""


def reference_bins(
    common: Common, limits: Interval, conditions: Conditions, *, told: bool, nulls: bool
) -> tuple[Mask, list[str]]:
    """Return the bins that hold the reference. Unless `told` its band, it must be one signal."""
    cycles, power = common.cycles, common.powers.sum(axis=0)
    half = 0.5 / len(cycles)
    inside = (limits[0] <= cycles) & (cycles <= limits[1])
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
    if conditions.real and not conditions.center_frequency:  # one voice leaves such gaps
        return bins, ["The sound has gaps in its spectrum; all of it was taken for the reference."]
    checked_coherence(common.within(bins), conditions, nulls=nulls)
    hertz = conditions.center_frequency + conditions.sample_rate * cycles
    spans = [format_band(hertz[signal[0]], hertz[signal[-1]]) for signal in signals]
    if len(signals[0]) < _DOMINANT * len(found):
        raise BadReferenceError(
            f"there are {len(signals)} separate signals: {'; '.join(spans[:5])}"
            f"{'; ...' * (len(spans) > 5)}. Choose the reference with {option('band')}, which "
            "may span several if all are the reference"
        )
    warning = f"The signal at {spans[0]} was taken for the reference, and narrower ones left out."
    return np.isin(np.arange(len(cycles)), signals[0]), [warning]


def without_spurs(common: Common) -> Common:
    """Leave out the few bins that disagree with their neighbours: another emitter's lines."""
    if len(common.cycles) < 2 * _NEIGHBOURS:
        return common
    clear = common.amplitudes[
        common.total_coherence >= min(LEAST_COHERENCE, common.total_coherence.max())
    ]
    units = np.exp(1j * np.angle(clear * clear[0].conj()))
    padded = np.pad(units, [(0, 0), (_NEIGHBOURS // 2,) * 2], "reflect")
    near = sliding_window_view(padded, _NEIGHBOURS, axis=1)
    astray = np.abs(units - np.median(near.real, axis=-1) - 1j * np.median(near.imag, axis=-1))
    usual = np.median(astray, axis=1, keepdims=True)
    kept = (astray < _SPUR * usual + _LEAST_SPUR).all(axis=0)
    # At either end a mere slope departs from the median too, but a spur also makes a jump.
    steps = np.abs(np.diff(units))
    smooth = steps < _SPUR * np.median(steps, axis=1, keepdims=True) + _LEAST_SPUR
    for end in (slice(_NEIGHBOURS), slice(-_NEIGHBOURS, None)):
        kept[end] |= smooth[:, end].all()
    return common.within(kept)


def checked_coherence(common: Common, conditions: Conditions, *, nulls: bool) -> Floats:
    """Return each channel's coherence in the reference's bins, or refuse the reference.

    With `nulls`, it is enough that two channels have it.
    """
    coherence = common.total_coherence
    poor = coherence < LEAST_COHERENCE
    if poor.all():
        raise BadReferenceError(_faint(coherence.max()))
    if poor.any() and not (nulls and np.sum(~poor) >= 2):
        raise BadReferenceError(
            f"the reference is weak or incoherent on {named(poor, conditions)}: a coherence of "
            f"{coherence.min():.2f}, where {LEAST_COHERENCE} is needed; check the cable and the "
            f"clock there, or choose the others with {option('channels')}"
        )
    return coherence


def _faint(coherence: float) -> str:
    return (
        f"the reference is too weak, or incoherent between the channels: a coherence of "
        f"{coherence:.2f}, where {LEAST_COHERENCE} is needed. Check that it is on and well above "
        "the noise, that a tone is not at the carrier itself, and that the channels share a clock"
    )


def named(chosen: Mask, conditions: Conditions) -> str:
    """Return the channels of these rows in words, by the user's numbers."""
    return name_channels([conditions.channels[row] for row in np.flatnonzero(chosen)])


def format_band(low: float, high: float) -> str:
    """Return a band in words."""
    return f"{format_hertz(low, digits=6)} to {format_hertz(high, digits=6)}"
