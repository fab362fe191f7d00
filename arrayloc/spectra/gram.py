"""The least squares solved outright, for bands narrow enough that their Gram matrix is small.

The inner product of two atoms over the observed samples is a look-up in the transform of the
mask. Conjugate gradients need more steps the deeper the null, but this costs the same at any depth.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from arrayloc.spectra.fft import fft, ifft
from arrayloc.support.types import Complexes, Indices, Mask, Signal


def gram_matrix(observed: Mask, period: int, atoms: Indices, vectors: Complexes) -> Complexes:
    """Return the inner products, (n, n), of ``vectors[i] exp(2j pi atoms[i] t / period)``.

    `observed` is (sensors, time) and `vectors` (n, sensors). Atoms are scaled by ``period**-0.5``.
    """
    lags = np.subtract.outer(atoms + period, atoms)

    def overlaps(mask: Mask, products: Complexes) -> Complexes:
        products *= np.tile(fft(mask.astype(complex), period) / period, 2).take(lags)
        return products

    if (observed == observed[0]).all():
        return overlaps(observed[0], vectors.conj() @ vectors.T)
    gram = np.zeros(lags.shape, complex)
    for mask, steering in zip(observed, vectors.T, strict=True):
        gram += overlaps(mask, np.outer(steering.conj(), steering))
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
        # The transpose is the conjugate, and in the order that LAPACK works in without a copy.
        factor = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
    except LinAlgError:
        return None

    def apply(samples: Signal) -> Complexes:
        correlations = np.vecdot(vectors, fft(samples, period).T[atoms])
        amplitudes = cho_solve(factor, correlations.conj(), check_finite=False).conj()
        spectrum = np.zeros((len(samples), period), complex)
        np.add.at(spectrum.T, atoms, amplitudes[:, None] * vectors)
        return np.asarray((samples - observed * ifft(spectrum)[:, : samples.shape[1]]) / noise)

    return apply
