"""Regularised least squares on a union of Slepian spaces, without forming a Slepian vector.

A band's Slepian space is spanned by the in-band atoms of a twice oversampled Fourier frame. Give
each atom a variance ``S(f)``, zero out of band. The paper's estimate
``Psi (Psi^H A^H A Psi + gamma I)^-1 Psi^H A^H y`` is then, with gamma the noise over ``S``,

    x = S F A^H C^-1 y,        C = A F^H (noise + S) F A^H,

where ``F`` is a zero-padded FFT. Conjugate gradients find ``C^-1 y`` with four FFTs a step.
Where every sample is seen, they find instead the rest of the period, which is the same fit.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from arrayloc.spectra.descent import MOST_STEPS, Descent, Linear, conjugate_gradients
from arrayloc.spectra.fft import fft, filtered, ifft, irfft, rfft
from arrayloc.spectra.gram import exact_inverse
from arrayloc.spectra.prior import Gain, Prior
from arrayloc.spectra.vectors import energy
from arrayloc.support.types import Complexes, Floats, Signal

OVERSAMPLING = 2
_WHITE = 4.0  # a background within this factor of its median is white enough for the Gram matrix
_IN_THE_NOISE = 1 / 3  # of a continuation's error, as measured, shows where there is only noise
# Of the noise in one bin. What an exact solve leaves is dropped, and is coherent with the noise. So
# little cannot move the level of any stretch of bins by half its standard deviation.
_DROPPED = 1 / 16
_NOTABLE = 0.3  # of the noise; a weaker atom is left out of the Gram matrix
_STEP_COST = 200  # of a step, for each atom and sensor, in complex products of a Cholesky factor


class Sensing(Protocol):
    """How measurements ``y = A x`` come from samples ``x``, (sensors, time).

    Rows of ``A`` have unit mean square norm.
    """

    @property
    def share(self) -> float:
        """Measurements over samples."""

    @property
    def white(self) -> float:
        """1 if noise is added to the measurements, and 0 if it is part of the samples."""

    def measure(self, samples: Signal) -> Signal:
        """Return ``A x``."""

    def spread(self, measurements: Signal) -> Signal:
        """Return ``A^H y``, (sensors, time)."""


@dataclass(frozen=True)
class FourierFrame:
    """The Fourier atoms for `length` samples, `oversampling` to a DFT bin, lowest first."""

    length: int
    real: bool
    oversampling: int = OVERSAMPLING

    @property
    def period(self) -> int:
        """Samples after which every atom repeats."""
        return self.oversampling * self.length

    @cached_property
    def bins(self) -> Floats:
        """Each atom's frequency in DFT bins, (atoms,), in the order of `analyse`."""
        if self.real:
            return np.arange(self.period // 2 + 1) / self.oversampling
        return np.fft.fftfreq(self.period, 1 / self.length)

    def analyse(self, samples: Signal) -> Complexes:
        """Return the correlations (..., atoms) of `samples` (..., time) with the atoms."""
        return (rfft if self.real else fft)(samples, self.period)

    def synthesise(self, spectrum: Complexes) -> Signal:
        """Return a whole period (..., period), of which the first `length` samples were seen."""
        return irfft(spectrum, self.period) if self.real else ifft(spectrum)

    def filtered(self, samples: Signal, gain: Gain) -> Signal:
        """Return as many `samples` (..., time), after `gain` on their correlations."""
        return filtered(samples, self.period, gain, slice(samples.shape[-1]))


@dataclass(frozen=True)
class Restored:
    """A `spectrum`, (sensors, atoms), and its cost in `steps` of conjugate gradients."""

    spectrum: Complexes
    steps: float


def restore(
    measurements: Signal, sensing: Sensing, frame: FourierFrame, prior: Prior, *, tolerance: float
) -> Restored:
    """Return the spectrum of the samples and what the fit puts around them.

    That fills the gaps and the rest of the period, so that nothing is cut off and nothing leaks.
    `tolerance` bounds the energy that still does, in units of the noise in one sample.
    """
    exact, factoring = _exact_inverse(sensing, frame, prior, measurements.shape)
    if sensing.share == 1 and not sensing.white and not exact:
        unseen, _, steps = _continuation(measurements, frame, prior, tolerance)
        return Restored(frame.analyse(np.concatenate([measurements, unseen], axis=1)), steps)
    tolerance = min(tolerance, _DROPPED) if exact else tolerance
    weights, left, steps = _weights(measurements, sensing, frame, prior, exact, tolerance)
    # With samples missing, the residual is scaled up so that a source outside the fit keeps its
    # full height; what the gaps then spread of it is the aliasing.
    multiply = prior.multiplier(prior.aliasing(sensing.share))
    spectrum = multiply(frame.analyse(sensing.spread(weights)))
    # An exact solution leaves only rounding, which would leak from the strongest bands if kept.
    # Where rounding spoils the solution itself, nearly all is left.
    solved = exact and np.linalg.norm(left) < np.linalg.norm(measurements) / 2
    if not solved:
        spectrum = spectrum + frame.analyse(sensing.spread(left))
    return Restored(spectrum, factoring + steps)


def fit(
    measurements: Signal, sensing: Sensing, frame: FourierFrame, prior: Prior, *, tolerance: float
) -> Complexes:
    """Return ``F A^H C^-1 y``, (sensors, atoms), whose product with some waves is their fit.

    An error that is nothing beside a strong band may be much beside the noise, so what the
    solution leaves over is shared out too, frequency by frequency.
    """
    exact, _ = _exact_inverse(sensing, frame, prior, measurements.shape)
    weights = _weights(measurements, sensing, frame, prior, exact, tolerance).solution
    correlations = frame.analyse(sensing.spread(weights))
    if sensing.white:
        return correlations
    explained = frame.filtered(sensing.spread(weights), prior.multiplier(0))
    left = frame.analyse(sensing.spread(measurements - sensing.measure(explained)))
    return correlations + prior.divider(prior.aliasing(sensing.share))(left)


def _weights(
    measurements: Signal,
    sensing: Sensing,
    frame: FourierFrame,
    prior: Prior,
    exact: Linear | None,
    tolerance: float,
) -> Descent:
    """Return ``C^-1 y``, and the part of ``y`` that it leaves unexplained."""
    noise = sensing.white * float(prior.background.min())
    multiply = prior.multiplier(-noise)

    def through(gain: Gain, values: Signal) -> Signal:
        return sensing.measure(frame.filtered(sensing.spread(values), gain))

    def covariance(values: Signal) -> Signal:
        return through(multiply, values) + noise * values if noise else through(multiply, values)

    # Dividing by the spectrum would be exact but for the window's ends and the gaps.
    rough = exact or partial(through, prior.divider(prior.aliasing(sensing.share)))
    error = tolerance if exact else tolerance * sensing.share
    return conjugate_gradients(covariance, rough, measurements, error=error)


def _continuation(samples: Signal, frame: FourierFrame, prior: Prior, tolerance: float) -> Descent:
    """Return the likeliest rest of the period, (sensors, period - length), after all the samples.

    It is the same fit as `_weights` gives, in under half the steps: only the window's ends are
    in question, and the error that the steps reduce is the leakage itself.
    """
    if frame.period == frame.length:
        return Descent(samples[:, :0], samples[:, :0], 0)
    if prior.allows_single_precision(tolerance):
        samples = samples.astype(np.float32 if frame.real else np.complex64)
    divide, multiply = prior.divider(0), prior.multiplier(0)
    leakage = filtered(samples, frame.period, divide, slice(frame.length, None))
    product, rough = (partial(frame.filtered, gain=gain) for gain in (divide, multiply))
    left = _IN_THE_NOISE * tolerance / float(np.median(prior.background[::16]))
    return conjugate_gradients(product, rough, -leakage, error=tolerance, left=left)


def _exact_inverse(
    sensing: Sensing, frame: FourierFrame, prior: Prior, shape: tuple[int, ...]
) -> tuple[Linear | None, float]:
    """Return nearly ``C^-1`` by the Gram matrix, if that is quicker and the noise is white.

    Also return its cost, in steps of conjugate gradients.
    """
    noise = float(np.median(prior.background[::16]))
    if sensing.white or prior.background.min() < noise / _WHITE:
        return None, 0.0
    used, vectors = prior.waves.atoms, prior.waves.vectors
    if prior.waves.sensors == 1:
        used = np.flatnonzero(prior.strongest > (1 + _NOTABLE) * noise)
        vectors = np.sqrt(prior.strongest[used] - noise).astype(complex)[None, None]
    elif prior.background.max() > _WHITE * noise:
        return None, 0.0
    strengths = np.array([energy(row) for row in vectors], ndmin=2) * (sensing.share / noise)
    rows, places = np.nonzero(strengths > _NOTABLE)
    size = len(places) * (2 if frame.real else 1)
    if not size:
        return None, 0.0
    # As measured for conjugate gradients, which gaps slow down.
    steps = min(3 * strengths.max() ** 0.2 / max(sensing.share, 0.2), MOST_STEPS)
    cost = (size**3 / 3 + 30 * size**2 * shape[0]) / (_STEP_COST * shape[0] * frame.period)
    if cost > steps:
        return None, 0.0
    atoms, chosen = used[places], vectors[rows, :, places]
    if frame.real:
        atoms, chosen = np.append(atoms, -atoms % frame.period), np.vstack([chosen, chosen.conj()])
    observed = sensing.measure(np.ones(shape)) > 0
    if shape[0] != chosen.shape[1]:  # channels that are no array: each on its own
        return None, 0.0
    inverse = exact_inverse(observed, frame.period, atoms, chosen, noise)
    if inverse is None or not frame.real:
        return inverse, cost
    return lambda values: inverse(values).real, cost
