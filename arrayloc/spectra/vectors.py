"""Products of vectors across the sensors, in every frequency bin at once.

Vectors are held as (how many, sensors, bins). Bins come last, so that the innermost loop is
long and uses the processor's wide registers, however few the sensors are.
"""

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices

_CACHED_BINS = 256  # of all the sensors; they stay in the nearest cache


def energy(vectors: Complexes) -> Floats:
    """Return the summed squared magnitudes, (bins,), of `vectors`, (..., bins)."""
    total = np.zeros(vectors.shape[-1])
    if vectors.size:
        _add_squares(np.ascontiguousarray(vectors, complex).reshape(-1, len(total)), total)
    return total


def scaled_columns(vectors: Complexes, start: int, scale: Floats) -> Complexes:
    """Return the bins of `vectors`, (n, sensors, all bins), from `start` on, times `scale`."""
    scaled = np.empty((*vectors.shape[:2], len(scale)), complex)
    _fill_scaled(np.ascontiguousarray(vectors, complex), start, scale, scaled)
    return scaled


def inner(left: Complexes, right: Complexes, *, lower: bool = False) -> Complexes:
    """Return ``x^H y``, (m, n, bins), for (m, sensors, bins) and (n, sensors, bins).

    With `lower`, those above the diagonal are left at zero.
    """
    products = np.zeros((len(left), len(right), left.shape[2]), complex)
    _add_inner(np.ascontiguousarray(left), np.ascontiguousarray(right), lower, products)
    return products


def beam_outputs(steering: Complexes, values: Complexes, start: int) -> Complexes:
    """Return ``a^H z``, (m, n, bins, blocks), for `steering` vectors, (m, sensors, bins).

    They apply to the `values`, (n, sensors, all bins, blocks), from the bin `start` on.
    """
    if values.shape[3] == 1:  # the bins then make the longer loop
        return inner(steering, values[:, :, start : start + steering.shape[2], 0])[..., None]
    outputs = np.zeros((len(steering), len(values), steering.shape[2], values.shape[3]), complex)
    _add_outputs(np.ascontiguousarray(steering), np.ascontiguousarray(values), start, outputs)
    return outputs


def add_combinations(total: Complexes, weights: Complexes, vectors: Complexes) -> Complexes:
    """Add `vectors`, (m, sensors, bins), times `weights`, (m, n, bins), to `total`; return it.

    `total` is contiguous, (n, sensors, bins).
    """
    _add_combinations(np.ascontiguousarray(weights), np.ascontiguousarray(vectors), total)
    return total


def piecewise_products(matrices: Complexes, cuts: Indices, vectors: Complexes) -> Complexes:
    """Return `vectors`, (..., sensors, bins), times the next of `matrices` after each of `cuts`."""
    rows = np.ascontiguousarray(vectors, complex).reshape(-1, *vectors.shape[-2:])
    products = np.empty(rows.shape, complex)
    _fill_products(np.ascontiguousarray(matrices, complex), cuts, rows, products)
    return products.reshape(vectors.shape)


@kernel
def _fill_products(
    matrices: Complexes, cuts: Indices, rows: Complexes, products: Complexes
) -> None:
    for piece, matrix in enumerate(matrices):
        last = cuts[piece] if piece < len(cuts) else rows.shape[2]
        for start in range(cuts[piece - 1] if piece else 0, last, _CACHED_BINS):
            stop = min(start + _CACHED_BINS, last)
            for row in range(len(rows)):
                for p in range(len(matrix)):
                    total = products[row, p, start:stop]
                    total[:] = 0
                    for q in range(len(matrix)):
                        if matrix[p, q]:  # whiteners are triangular
                            _add_multiple(total, matrix[p, q], rows[row, q, start:stop])


@kernel
def _add_multiple(total: Complexes, factor: complex, values: Complexes) -> None:
    for k in range(len(total)):
        total[k] += factor * values[k]


@kernel
def _fill_scaled(vectors: Complexes, start: int, scale: Floats, scaled: Complexes) -> None:
    for i in range(len(vectors)):
        for p in range(vectors.shape[1]):
            own, row = vectors[i, p, start:], scaled[i, p]
            for k in range(len(scale)):
                row[k] = complex(own[k].real * scale[k], own[k].imag * scale[k])


@kernel
def _add_squares(rows: Complexes, total: Floats) -> None:
    for row in range(len(rows)):
        for k in range(len(total)):
            value = rows[row, k]
            total[k] += value.real * value.real + value.imag * value.imag


@kernel
def _add_inner(left: Complexes, right: Complexes, lower: bool, products: Complexes) -> None:
    for i in range(len(left)):
        for j in range(i + 1 if lower else len(right)):
            for p in range(left.shape[1]):
                for k in range(left.shape[2]):
                    products[i, j, k] += left[i, p, k].conjugate() * right[j, p, k]


@kernel
def _add_outputs(steering: Complexes, values: Complexes, start: int, outputs: Complexes) -> None:
    for i in range(len(steering)):
        for j in range(len(values)):
            for p in range(steering.shape[1]):
                for k in range(steering.shape[2]):
                    weight, row = steering[i, p, k].conjugate(), values[j, p, start + k]
                    total = outputs[i, j, k]
                    for block in range(len(row)):
                        total[block] += weight * row[block]


@kernel
def _add_combinations(weights: Complexes, vectors: Complexes, total: Complexes) -> None:
    for j in range(len(total)):
        for p in range(total.shape[1]):
            for i in range(len(vectors)):
                for k in range(total.shape[2]):
                    total[j, p, k] += weights[i, j, k] * vectors[i, p, k]
