"""Sums of ``z z^H`` in every bin, and their square roots, which stand in for the snapshots.

A sum is held as its lower triangle, (sensors, sensors, bins), and a root as (rows, sensors, bins).
"""

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.simd import add_dots
from arrayloc.support.types import Complexes

_CACHED_VALUES = 2**16  # multiplied at once; they stay in the processor's cache
_CACHED_BINS = 64  # of every frame and sensor, in the nearest cache


def add_products(spectra: Complexes, lower: Complexes) -> None:
    """Add ``z z^H`` of each of `spectra`, (frames, sensors, bins), to `lower`, of their type."""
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
        part = np.zeros(lower.shape, spectra.dtype)  # single precision is good for a short sum
        _add_products(np.ascontiguousarray(spectra[i : i + size]), part)
        lower += part
    return _hermitian(lower)


def square_root(spectra: Complexes) -> Complexes:
    """Return as many rows as sensors that have the same sum of ``z z^H`` as the rows given.

    Both are (rows, sensors, bins).
    """
    lower = np.zeros((spectra.shape[1], *spectra.shape[1:]), complex)
    _add_products(np.ascontiguousarray(spectra, complex), lower)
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
    for start in range(0, spectra.shape[2], _CACHED_BINS):
        stop = start + _CACHED_BINS
        for p in range(spectra.shape[1]):
            for q in range(p + 1):
                one, other = spectra[:, q, start:stop], spectra[:, p, start:stop]
                add_dots(lower[p, q, start:stop], one, other, True, 1)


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
        for k in range(bins):
            loading[k] += rounding * matrices[p, p, k].real
    for j in range(sensors):
        pivots = matrices[j, j]
        add_dots(pivots, matrices[:j, j], matrices[:j, j], True, -1)
        for k in range(bins):
            pivots[k] = np.sqrt(max(pivots[k].real, 0) + loading[k])
        for p in range(j + 1, sensors):
            column, root = matrices[p, j], matrices[j, p]
            add_dots(column, matrices[:j, j], matrices[:j, p], True, -1)
            for k in range(bins):
                root[k], column[k] = column[k] * (1 / pivots[k].real), 0
