"""The least squares solved outright, for bands narrow enough that their Gram matrix is small.

The inner product of two atoms over the observed samples is a look-up in the transform of the
mask. Conjugate gradients need more steps the deeper the null, but this costs the same at any depth.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from arrayloc.spectra.fft import fft, ifft
from arrayloc.types import Complexes, Indices, Mask, Signal


def gram_matrix(observed: Mask, period: int, atoms: Indices, vectors: Complexes) -> Complexes:
    """Return the inner products, (n, n), of ``vectors[i] exp(2j pi atoms[i] t / period)``.

    `observed` is (sensors, time) and `vectors` (n, sensors). Atoms are scaled by ``period**-0.5``.
    """
    lags = atoms[:, None] - atoms  # negative ones index from the end, as they should
    if (observed == observed[0]).all():
        kernel = fft(observed[0].astype(complex), period) / period
        return np.asarray(kernel[lags] * (vectors.conj() @ vectors.T))
    gram = np.zeros(lags.shape, complex)
    for kernel, heard in zip(
        fft(observed.astype(complex), period) / period, vectors.T, strict=True
    ):
        gram += kernel[lags] * np.outer(heard.conj(), heard)
    return gram


def exact_inverse(
    observed: Mask, period: int, atoms: Indices, vectors: Complexes, noise: float
) -> Callable[[Signal], Complexes] | None:
    """Return the product with ``(noise I + Psi Psi^H)^-1``, for the atoms of `gram_matrix`.

    None if rounding leaves the matrix singular.
    """
    gram = gram_matrix(observed, period, atoms, vectors)
    gram[np.diag_indices_from(gram)] += noise
    try:
        factor = cho_factor(gram, lower=True, overwrite_a=True, check_finite=False)
    except LinAlgError:
        return None

    def apply(samples: Signal) -> Complexes:
        correlations = np.sum(vectors.conj() * fft(samples, period).T[atoms], axis=1)
        amplitudes = cho_solve(factor, correlations, check_finite=False)
        spectrum = np.zeros((period, len(samples)), complex)
        np.add.at(spectrum, atoms, amplitudes[:, None] * vectors)
        return np.asarray((samples - observed * ifft(spectrum.T)[:, : samples.shape[1]]) / noise)

    return apply
