"""Products of vectors across the sensors, in every frequency bin at once.

Vectors are held as (how many, sensors, bins). Bins come last, so that the innermost loop is
long and uses the processor's wide registers, however few the sensors are.
"""

from functools import partial

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.simd import add_dots
from arrayloc.support.threads import map_if_large
from arrayloc.support.types import Complexes, Floats, Indices

_CACHED_BINS = 512  # of all the vectors and sensors; they stay in the processor's cache


def energy(vectors: Complexes) -> Floats:
    """Return the summed squared magnitudes, (bins,), of `vectors`, (..., bins)."""
    total = np.zeros(vectors.shape[-1])
    if vectors.size:
        _add_squares(_dense(vectors).reshape(-1, len(total)), total)
    return total


def scaled_columns(vectors: Complexes, start: int, scale: Floats) -> Complexes:
    """Return the bins of `vectors`, (n, sensors, all bins), from `start` on, times `scale`."""
    scaled = np.empty((*vectors.shape[:2], len(scale)), complex)
    _fill_scaled(_dense(vectors), start, scale, scaled)
    return scaled


def scale_in_place(rows: Complexes, scale: Floats) -> Complexes:
    """Multiply contiguous `rows`, (n, bins) of either precision, by `scale`; and return them."""
    _scale_rows(rows, scale)
    return rows


def inner(left: Complexes, right: Complexes, first: int = 0, *, lower: bool = False) -> Complexes:
    """Return ``x^H y``, (m, n, bins), for (m, sensors, bins) and (n, sensors, as many or more).

    The bins of `right` count from its `first`. With `lower`, the upper triangle is left at zero.
    """
    products = np.zeros((len(left), len(right), left.shape[2]), complex)
    _add_inner(_dense(left), _dense(right), first, lower, products)
    return products


def beam_outputs(steering: Complexes, values: Complexes, start: int) -> Complexes:
    """Return ``a^H z``, (m, n, bins, blocks), for `steering` vectors, (m, sensors, bins).

    They apply to the `values`, (n, sensors, all bins, blocks), from the bin `start` on.
    """
    if values.shape[3] == 1:  # the bins then make the longer loop
        return inner(steering, values[..., 0], start)[..., None]
    outputs = np.zeros((len(steering), len(values), steering.shape[2], values.shape[3]), complex)
    _add_outputs(_dense(steering), _dense(values), start, outputs)
    return outputs


def add_combinations(
    total: Complexes, weights: Complexes, vectors: Complexes, sign: int = 1
) -> Complexes:
    """Add `vectors`, (m, sensors, bins), times `weights`, (m, n, bins), to `total`; return it.

    `total` is contiguous, (n, sensors, bins). A `sign` of -1 subtracts them.
    """
    _add_combinations(_dense(weights), _dense(vectors), sign, total)
    return total


def add_waves(
    total: Complexes, first: int, steering: Complexes, by_bin: Floats, by_block: Floats
) -> None:
    """Add `steering` vectors, (n, sensors, bins), with the power ``by_bin * by_block`` to `total`.

    That is contiguous, (n, sensors, as many bins or more, blocks), and they start at its `first`.
    """
    _add_waves(_dense(steering), by_bin, by_block, first, total)


def summed_over_blocks(vectors: Complexes, weights: Floats) -> Complexes:
    """Return `vectors`, (..., bins, blocks), summed with `weights`, (bins, blocks)."""
    if weights.shape[1] == 1:
        return np.asarray(vectors[..., 0] * weights[:, 0])
    return np.asarray(np.vecdot(weights.astype(complex), vectors))


def piecewise_products(matrices: Complexes, cuts: Indices, vectors: Complexes) -> Complexes:
    """Return `vectors`, (..., sensors, bins), times the next of `matrices` after each of `cuts`."""
    rows = _dense(vectors).reshape(-1, *vectors.shape[-2:])
    products = np.empty(rows.shape, complex)
    fill = partial(_fill_products, _dense(matrices), cuts)
    halves = slice(len(rows) // 2), slice(len(rows) // 2, None)
    map_if_large(lambda own: fill(rows[own], products[own]), halves, rows.size)
    return products.reshape(vectors.shape)


def _dense(vectors: Complexes) -> Complexes:
    """Return them in the one type and layout that the kernels are compiled for."""
    return np.ascontiguousarray(vectors, complex)


@kernel
def _fill_products(
    matrices: Complexes, cuts: Indices, rows: Complexes, products: Complexes
) -> None:
    for piece in range(len(matrices)):
        last = cuts[piece] if piece < len(cuts) else rows.shape[2]
        for start in range(cuts[piece - 1] if piece else 0, last, _CACHED_BINS):
            stop = min(start + _CACHED_BINS, last)
            for p in range(rows.shape[1]):
                terms = rows.shape[1]
                while terms and not matrices[piece, p, terms - 1]:  # whiteners are triangular
                    terms -= 1
                for row in range(len(rows)):
                    total = products[row, p, start:stop]
                    total[:] = 0
                    add_dots(total, matrices[piece, p], rows[row, :terms, start:stop], False, 1)


@kernel
def _fill_scaled(vectors: Complexes, start: int, scale: Floats, scaled: Complexes) -> None:
    for i in range(len(vectors)):
        for p in range(vectors.shape[1]):
            own, row = vectors[i, p, start:], scaled[i, p]
            for k in range(len(scale)):
                row[k] = complex(own[k].real * scale[k], own[k].imag * scale[k])


@kernel
def _scale_rows(rows: Complexes, scale: Floats) -> None:
    for i in range(len(rows)):
        for k in range(len(scale)):
            rows[i, k] = complex(rows[i, k].real * scale[k], rows[i, k].imag * scale[k])


@kernel
def _add_waves(
    steering: Complexes, by_bin: Floats, by_block: Floats, first: int, total: Complexes
) -> None:
    by_bin, by_block = np.sqrt(by_bin), np.sqrt(by_block)
    for i in range(len(steering)):
        for p in range(steering.shape[1]):
            own, cells = steering[i, p], total[i, p, first:]
            if len(by_block) == 1:  # the bins then make the longer loop
                for k in range(len(own)):
                    cells[k, 0] += own[k] * (by_bin[k] * by_block[0])
                continue
            for k in range(len(own)):
                wave = own[k] * by_bin[k]
                for block in range(len(by_block)):
                    cells[k, block] += wave * by_block[block]


@kernel
def _add_squares(rows: Complexes, total: Floats) -> None:
    for row in range(len(rows)):
        for k in range(len(total)):
            value = rows[row, k]
            total[k] += value.real * value.real + value.imag * value.imag


@kernel
def _add_inner(
    left: Complexes, right: Complexes, first: int, lower: bool, products: Complexes
) -> None:
    for start in range(0, left.shape[2], _CACHED_BINS):
        stop = min(start + _CACHED_BINS, left.shape[2])
        for i in range(len(left)):
            for j in range(i + 1 if lower else len(right)):
                one, other = left[i, :, start:stop], right[j, :, first + start : first + stop]
                add_dots(products[i, j, start:stop], one, other, True, 1)


@kernel
def _add_outputs(steering: Complexes, values: Complexes, start: int, outputs: Complexes) -> None:
    for i in range(len(steering)):
        for j in range(len(values)):
            for k in range(steering.shape[2]):
                add_dots(outputs[i, j, k], steering[i, :, k], values[j, :, start + k], True, 1)


@kernel
def _add_combinations(weights: Complexes, vectors: Complexes, sign: int, total: Complexes) -> None:
    for start in range(0, total.shape[2], _CACHED_BINS):
        stop = start + _CACHED_BINS
        for j in range(len(total)):
            for p in range(total.shape[1]):
                one, other = weights[:, j, start:stop], vectors[:, p, start:stop]
                add_dots(total[j, p, start:stop], one, other, False, sign)
