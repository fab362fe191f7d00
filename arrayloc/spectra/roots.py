"""Sums of ``z z^H`` in every bin, and their square roots, which stand in for the snapshots.

A sum is held as its lower triangle, (sensors, sensors, bins), and a root as (rows, sensors, bins).
"""

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes

_CACHED_VALUES = 2**16  # multiplied at once; they stay in the processor's cache


def add_products(spectra: Complexes, lower: Complexes) -> None:
    """Add ``z z^H`` of each of `spectra`, (frames, sensors, bins), to the sum `lower`."""
    _add_products(spectra, lower)


def factor_in_place(lower: Complexes, rounding: float) -> None:
    """Turn a sum into its root. A share `rounding` of its trace keeps it positive."""
    _factor_in_place(lower, rounding)


def summed_products(spectra: Complexes) -> Complexes:
    """Return ``z z^H``, (bins, sensors, sensors), summed over `spectra` (frames, sensors, bins)."""
    _, sensors, bins = spectra.shape
    lower = np.zeros((sensors, sensors, bins), complex)
    size = max(_CACHED_VALUES // (sensors * bins), 4)
    for i in range(0, len(spectra), size):
        _add_products(spectra[i : i + size], lower)
    return _hermitian(lower)


def square_root(spectra: Complexes) -> Complexes:
    """Return as many rows as sensors that have the same sum of ``z z^H`` as the rows given.

    Both are (rows, sensors, bins).
    """
    lower = np.zeros((spectra.shape[1], *spectra.shape[1:]), complex)
    _add_products(np.ascontiguousarray(spectra), lower)
    _factor_in_place(lower, 4 * np.finfo(float).eps)
    return lower


def joined_blocks(values: Complexes) -> Complexes:
    """Return a `square_root`, (rows, sensors, bins), of (rows, sensors, bins, blocks)."""
    count, sensors, bins, blocks = values.shape
    if count * blocks <= sensors:
        return values.transpose(3, 0, 1, 2).reshape(-1, sensors, bins)
    lower = np.zeros((sensors, sensors, bins), complex)
    _add_over_blocks(np.ascontiguousarray(values), lower)
    _factor_in_place(lower, 4 * np.finfo(float).eps)
    return lower


def _hermitian(lower: Complexes) -> Complexes:
    """Return whole matrices, (bins, sensors, sensors), from lower triangles with the bins last."""
    matrices = lower.transpose(2, 0, 1)
    return np.asarray(matrices + np.tril(matrices, -1).conj().mT)


@kernel
def _add_products(spectra: Complexes, lower: Complexes) -> None:
    """Add ``z z^H`` of each frame to the lower triangles, summing briefly in the frames' type."""
    frames, sensors, bins = spectra.shape
    partial = np.empty(bins, spectra.dtype)
    for p in range(sensors):
        for q in range(p + 1):
            partial[:] = 0
            for frame in range(frames):
                left, right = spectra[frame, p], spectra[frame, q]
                for k in range(bins):
                    partial[k] += left[k] * right[k].conjugate()
            for k in range(bins):
                lower[p, q, k] += partial[k]


@kernel
def _add_over_blocks(values: Complexes, lower: Complexes) -> None:
    count, sensors, bins, blocks = values.shape
    for row in range(count):
        for k in range(bins):
            for p in range(sensors):
                for q in range(p + 1):
                    total = 0j
                    for block in range(blocks):
                        total += values[row, p, k, block] * values[row, q, k, block].conjugate()
                    lower[p, q, k] += total


@kernel
def _factor_in_place(matrices: Complexes, rounding: float) -> None:
    """Turn lower triangles, (sensors, sensors, bins), into the columns of their Cholesky factors.

    A share `rounding` of the trace is added to the diagonal, lest a matrix fall short of positive.
    """
    sensors, _, bins = matrices.shape
    loading = np.full(bins, 1e-300)
    for p in range(sensors):
        loading += rounding * matrices[p, p].real
    for j in range(sensors):
        for p in range(j, sensors):
            column = matrices[p, j].copy()
            for i in range(j):
                left, right = matrices[i, p], matrices[i, j]
                for k in range(bins):
                    column[k] -= left[k] * right[k].conjugate()
            if p == j:
                column[:] = np.sqrt(np.maximum(column.real, 0) + loading)
            else:
                column *= 1 / matrices[j, j].real
            matrices[p, j] = 0
            matrices[j, p] = column
