"""The power of many beams in many bins, ``sum of |w^H z|^2``, as products of real matrices.

Few snapshots are multiplied by the weights. Of many, the covariance is multiplied by ``w w^H``.
"""

import numpy as np

from arrayloc.spectra.roots import square_root
from arrayloc.support.jit import kernel
from arrayloc.support.simd import add_dots
from arrayloc.support.types import Complexes, Floats

_CACHED_VALUES = 2**15  # formed at once; they stay in the processor's cache


def beam_power(values: Complexes, weights: Complexes, group: int, pool: int) -> Floats:
    """Return the power, (pools, blocks, beams), in single precision.

    Parameters
    ----------
    values
        (rows, sensors, bins, blocks) snapshots, of which each `pool` bins are summed.
    weights
        (groups, sensors, beams) conjugated, in single precision, for each `group` of bins in turn.
    """
    count, sensors, bins, blocks = values.shape
    pools, beams = bins // pool, weights.shape[2]
    size, groups = group // pool * blocks, -(-pools * pool // group)
    rows = np.ascontiguousarray(values[:, :, : pools * pool])
    if sensors <= min(2 * count * pool, size):
        products = np.zeros((sensors**2, groups * size), np.float32)
        _fill_products(rows, pool, products)
        by_group = products.reshape(-1, groups, size).transpose(1, 2, 0)
        power = by_group @ _outer_products(weights[:groups])
        np.maximum(power, 0, out=power)
    else:
        if count * pool > sensors:
            rows = rows.reshape(count, sensors, pools, pool, blocks).transpose(0, 3, 1, 2, 4)
            rows = square_root(rows.reshape(count * pool, sensors, -1))
            rows, count, pool = rows.reshape(sensors, sensors, pools, blocks), sensors, 1
        padded = np.zeros((groups * size, count * pool, sensors), np.complex64)
        _gather(rows, pool, padded)
        power = _of_rows(padded, weights[:groups])
    return np.asarray(power.reshape(-1, beams)[: pools * blocks].reshape(pools, blocks, beams))


def _outer_products(weights: Complexes) -> Floats:
    """Return the factor for each real number of a covariance, (groups, sensors^2, beams)."""
    groups, sensors, beams = weights.shape
    outer = weights[:, :, None] * weights[:, None].conj()
    row, column = np.arange(sensors)[:, None, None], np.arange(sensors)[:, None]
    parts = np.where(row < column, -outer.imag, outer.real) * np.float32(1 + (row != column))
    return np.asarray(parts.reshape(groups, -1, beams))


def _of_rows(rows: Complexes, weights: Complexes) -> Floats:
    """Return the power, (cells, beams), of `rows`, (cells, depth, sensors), in equal groups."""
    (cells, depth, sensors), (groups, _, beams) = rows.shape, weights.shape
    power, size = np.zeros((cells, beams), np.float32), cells // groups
    batch = max(_CACHED_VALUES // (depth * beams), 1)
    together = max(batch // size, 1)
    for start in range(0, groups, together):
        own = weights[start : start + together]
        # For matrices so small, real products are nearly twice as fast as complex ones.
        both = np.empty((len(own), sensors, 2, beams), np.complex64)
        both[:, :, 0] = own
        np.multiply(own, np.complex64(1j), out=both[:, :, 1])
        real = both.view(np.float32).reshape(len(own), 2 * sensors, -1)
        for low in range(start * size, (start + len(own)) * size, batch):
            part = slice(low, min(low + batch, (start + len(own)) * size))
            formed = rows[part].view(np.float32).reshape(len(own), -1, 2 * sensors) @ real
            _add_power(formed.view(np.complex64).reshape(-1, depth, beams), power[part])
    return power


@kernel
def _fill_products(rows: Complexes, pool: int, products: Floats) -> None:
    """Fill in each covariance: real parts on and below the diagonal, and imaginary ones above."""
    count, sensors, bins, blocks = rows.shape
    flat = rows.reshape(count, sensors, bins * blocks)
    span = pool * blocks * max(256 // (pool * blocks), 1)  # columns that stay in the cache
    sums = np.zeros(span, np.complex128)
    for start in range(0, bins * blocks, span):
        stop = min(start + span, bins * blocks)
        for p in range(sensors):
            for q in range(p + 1):
                sums[:] = 0
                add_dots(sums, flat[:, q, start:stop], flat[:, p, start:stop], True, 1)
                real = products[p * sensors + q, start // pool :]
                imaginary = products[q * sensors + p, start // pool :]
                _add_pooled(sums[: stop - start], pool, blocks, real, imaginary)


@kernel
def _add_pooled(sums: Complexes, pool: int, blocks: int, real: Floats, imaginary: Floats) -> None:
    """Add each `pool` bins of `sums`, (bins * blocks,), to one; the imaginary parts negated."""
    if pool == 1:  # one long loop
        blocks = len(sums)
    for k in range(len(sums) // blocks):
        own, first = sums[k * blocks :], k // pool * blocks
        one, other = real[first:], imaginary[first:]
        for block in range(blocks):
            other[block] -= own[block].imag
        for block in range(blocks):
            one[block] += own[block].real


@kernel
def _gather(rows: Complexes, pool: int, cells: Complexes) -> None:
    """Put `rows`, (rows, sensors, bins, blocks), into `cells`, (cells, rows * pool, sensors)."""
    count, sensors, bins, blocks = rows.shape
    for k in range(bins):
        for row in range(count):
            for p in range(sensors):
                for block in range(blocks):
                    cell = k // pool * blocks + block
                    cells[cell, row * pool + k % pool, p] = rows[row, p, k, block]


@kernel
def _add_power(beams: Complexes, power: Floats) -> None:
    """Add the power of `beams`, (cells, rows, beams), over the rows."""
    for k in range(beams.shape[0]):
        for row in range(beams.shape[1]):
            for beam in range(beams.shape[2]):
                value = beams[k, row, beam]
                power[k, beam] += value.real * value.real + value.imag * value.imag
