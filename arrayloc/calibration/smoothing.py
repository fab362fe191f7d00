"""From noisy factors at many frequencies to a `Response`."""

import numpy as np
from scipy.linalg import eigh

from arrayloc.arrays.array import angular_difference
from arrayloc.corrections.response import NEPERS_PER_DB, Response
from arrayloc.support.types import Complexes, Floats

# Steps of the ripple's table across the whole sample rate: at most this many, so that the filter
# that corrects it stays short; and in any band at most this many, so that the file does.
_STEPS_PER_RATE, _MOST_STEPS = 256, 128
_VALUES_PER_STEP = 4
# Neighbouring bins share their noise, so cross-validation must count each freedom this many times.
_COST_OF_FREEDOM = 3.0
_STIFFNESSES = np.logspace(-3, 9, 49)
# The delay is sought this many reciprocal bandwidths either side of zero.
_REACH = 4


def fit_response(
    frequencies: Floats, factors: Complexes, weights: Floats, sample_rate: float, carrier: float
) -> Response:
    """Return the smooth response nearest to `factors`, whose delays must already be small.

    The delay is the slope of the straight line through the fitted phase, and the ripple is what
    that line leaves. Phases are stated at the carrier if the band holds it, or else at its middle.

    Parameters
    ----------
    frequencies
        (bins,) absolute hertz, ascending.
    factors, weights
        (channels, bins): the values, and their inverse variances to any scale.
    """
    low, high = float(frequencies[0]), float(frequencies[-1])
    centre = carrier if low < carrier < high else (low + high) / 2
    cycles = (frequencies - centre) / sample_rate
    width = (high - low) / sample_rate

    # A rough line first, so that the phase about it needs no unwrapping.
    trials = np.linspace(-_REACH, _REACH, 16 * _REACH + 1) / width
    trials = trials[np.abs(trials) * np.diff(cycles).min() < 0.5]  # further ones are aliases
    phasors = weights * np.exp(1j * np.angle(factors))
    sums = phasors @ np.exp(2j * np.pi * np.outer(cycles, trials))
    best = np.abs(sums).argmax(axis=1)
    delay, phase = trials[best], np.angle(sums[np.arange(len(sums)), best])
    logs = np.log(factors * np.exp(2j * np.pi * np.outer(delay, cycles) - 1j * phase[:, None]))

    steps = int(min(_MOST_STEPS, width * _STEPS_PER_RATE, len(cycles) / _VALUES_PER_STEP))
    points = np.linspace(cycles[0], cycles[-1], max(steps, 1) + 1)
    basis = np.maximum(1 - np.abs(cycles[:, None] - points) / (points[1] - points[0]), 0)
    curves = np.array([_smoothed(basis, *row) for row in zip(logs, weights, strict=True)])
    slope, level = np.polyfit(points, curves.imag.T, 1)
    gain = curves.real.mean(axis=1)
    return Response(
        sample_rate,
        centre,
        (low, high),
        delay=delay - slope / (2 * np.pi),
        gain_db=gain / NEPERS_PER_DB,
        phase=angular_difference(0, np.degrees(phase + level)),
        ripple_db=(curves.real - gain[:, None]) / NEPERS_PER_DB,
        ripple_phase=np.degrees(curves.imag - level[:, None] - np.outer(slope, points)),
    )


def _smoothed(basis: Floats, values: Complexes, weights: Floats) -> Complexes:
    """Return a penalised spline's points, each part as stiff as cross-validation finds best."""
    count, size = basis.shape
    weights = weights * size / weights.sum()
    fit = basis.T @ (weights[:, None] * basis)
    bends = np.diff(np.eye(size), 2, axis=0)
    # In these modes both the fit and the penalty are diagonal, so each stiffness costs little.
    shares, modes = eigh(fit, fit + bends.T @ bends)
    shares = np.clip(shares, 0, 1)
    gains = 1 / (shares + np.outer(_STIFFNESSES, 1 - shares))
    spare = np.maximum(1 - _COST_OF_FREEDOM * (gains @ shares) / count, 1e-6)
    parts = []
    for part in (values.real, values.imag):
        curves = (gains * (modes.T @ (basis.T @ (weights * part)))) @ modes.T
        misfits = (curves @ basis.T - part) ** 2 @ weights
        parts.append(curves[np.argmin(misfits / spare**2)])
    return np.asarray(parts[0] + 1j * parts[1])
