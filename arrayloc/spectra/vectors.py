"""Products of vectors across the sensors, in every frequency cell at once.

Vectors are held as (how many, sensors, cells). Cells come last, so that the innermost loop is
long and uses the processor's wide registers, however few the sensors are.
"""

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats


def energy(vectors: Complexes) -> Floats:
    """Return the summed squared magnitudes, (cells,), of `vectors`, (..., cells)."""
    total = np.zeros(vectors.shape[-1])
    if vectors.size:
        _add_squares(np.ascontiguousarray(vectors, complex).reshape(-1, len(total)), total)
    return total


def inner(left: Complexes, right: Complexes, *, lower: bool = False) -> Complexes:
    """Return ``x^H y``, (m, n, cells), for (m, sensors, cells) and (n, sensors, cells).

    With `lower`, those above the diagonal are left at zero.
    """
    products = np.zeros((len(left), len(right), left.shape[2]), complex)
    _add_inner(np.ascontiguousarray(left), np.ascontiguousarray(right), lower, products)
    return products


def add_combinations(total: Complexes, weights: Complexes, vectors: Complexes) -> Complexes:
    """Add `vectors`, (m, sensors, cells), times `weights`, (m, n, cells), to `total`; return it.

    `total` is contiguous, (n, sensors, cells).
    """
    _add_combinations(np.ascontiguousarray(weights), np.ascontiguousarray(vectors), total)
    return total


@kernel
def _add_squares(rows: Complexes, total: Floats) -> None:
    for row in range(len(rows)):
        for cell in range(len(total)):
            value = rows[row, cell]
            total[cell] += value.real * value.real + value.imag * value.imag


@kernel
def _add_inner(left: Complexes, right: Complexes, lower: bool, products: Complexes) -> None:
    for i in range(len(left)):
        for j in range(i + 1 if lower else len(right)):
            for p in range(left.shape[1]):
                for cell in range(left.shape[2]):
                    products[i, j, cell] += left[i, p, cell].conjugate() * right[j, p, cell]


@kernel
def _add_combinations(weights: Complexes, vectors: Complexes, total: Complexes) -> None:
    for j in range(len(total)):
        for p in range(total.shape[1]):
            for i in range(len(vectors)):
                for cell in range(total.shape[2]):
                    total[j, p, cell] += weights[i, j, cell] * vectors[i, p, cell]
