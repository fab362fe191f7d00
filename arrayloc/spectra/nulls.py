"""The inverse of ``R = I + sum(v v^H)`` at every frequency, kept in factored form.

Each ``v`` is a source's response across the sensors, scaled by the root of its SNR. Applying the
inverse nulls each source as deeply as it stands above the noise: the regularised least squares
of the pursuit, one frequency at a time.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.jit import kernel
from arrayloc.types import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Nulls:
    """``R^-1 = I - sum(u u^H)``.

    Attributes
    ----------
    rows
        (cells, sources, sensors): the vectors ``u``; zero where a source is absent.
    log_determinant
        (cells,) of ``R``.
    """

    rows: Complexes
    log_determinant: Floats

    @classmethod
    def of(cls, vectors: Complexes) -> "Nulls":
        """Factor the inverse for `vectors`, (cells, sources, sensors)."""
        rows = np.array(vectors, complex, order="C")
        return cls(rows, _factor(rows))

    def apply(self, vectors: Complexes) -> Complexes:
        """Return ``R^-1 x`` for each ``x`` in `vectors`, (cells, any, sensors)."""
        nulled = np.array(vectors, complex, order="C")
        if self.rows.shape[1]:
            _subtract(self.rows, nulled)
        return nulled


def energy(vectors: Complexes) -> Floats:
    """Return the summed squared magnitudes, (cells,), of `vectors`, (cells, ...)."""
    parts = (
        np.ascontiguousarray(vectors, complex).reshape(len(vectors), vectors[0].size).view(float)
    )
    return np.asarray(np.einsum("fi,fi->f", parts, parts))


def inner(left: Complexes, right: Complexes) -> Complexes:
    """Return ``x^H y``, (cells, m, n), for (cells, m, sensors) and (cells, n, sensors)."""
    products = np.zeros((len(left), left.shape[1], right.shape[1]), complex)
    _inner(np.ascontiguousarray(left), np.ascontiguousarray(right), products)
    return products


def information(nulled: Complexes, vectors: Complexes, kinds: int, looks: float) -> Floats:
    """Return the Fisher information of Gaussian sources, (components * kinds) squared.

    Parameters
    ----------
    vectors
        (cells, components * kinds, sensors): each component's ``v``, then its derivative by each
        angle. The first parameter of a component is twice its log amplitude.
    nulled
        ``R^-1`` times `vectors`.
    """
    scale = np.tile(np.append(0.5, np.ones(kinds - 1)), vectors.shape[1] // kinds)
    overlaps = vectors.conj() @ nulled.transpose(0, 2, 1)
    return np.asarray(2 * looks * _summed_products(overlaps, kinds) * np.outer(scale, scale))


@kernel
def _summed_products(overlaps: Complexes, kinds: int) -> Floats:
    """Sum ``tr(R^-1 dR_i R^-1 dR_j) / 2`` over the cells.

    Parameter ``i`` changes ``R`` by ``u v^H + v u^H``, where ``u`` is vector ``i`` and ``v`` the
    first vector of its component.
    """
    size = overlaps.shape[1]
    total, firsts = np.zeros((size, size)), np.arange(size) // kinds * kinds
    for h in overlaps:
        for i in range(size):
            for j in range(size):
                v, w = firsts[i], firsts[j]
                total[i, j] += (h[v, j] * h[w, i] + h[v, w] * h[j, i]).real
    return total


@kernel
def _inner(left: Complexes, right: Complexes, products: Complexes) -> None:
    for cell in range(len(left)):
        for i in range(left.shape[1]):
            for j in range(right.shape[1]):
                total = 0j
                for sensor in range(left.shape[2]):
                    total += left[cell, i, sensor].conjugate() * right[cell, j, sensor]
                products[cell, i, j] = total


@kernel
def _factor(rows: Complexes) -> Floats:
    """Turn each ``v`` into its ``u`` by Sherman and Morrison's formula; return log det R."""
    cells, sources, sensors = rows.shape
    log_determinant = np.zeros(cells)
    original = np.empty(sensors, np.complex128)
    for cell in range(cells):
        for new in range(sources):
            present = False
            for p in range(sensors):
                original[p] = rows[cell, new, p]
                present |= original[p] != 0
            if not present:
                continue
            for old in range(new):
                overlap = 0j
                for p in range(sensors):
                    overlap += rows[cell, old, p].conjugate() * original[p]
                for p in range(sensors):
                    rows[cell, new, p] -= overlap * rows[cell, old, p]
            heard = 0.0
            for p in range(sensors):
                heard += (original[p].conjugate() * rows[cell, new, p]).real
            growth = 1.0 + max(heard, 0.0)
            log_determinant[cell] += np.log(growth)
            for p in range(sensors):
                rows[cell, new, p] *= 1.0 / np.sqrt(growth)
    return log_determinant


@kernel
def _subtract(rows: Complexes, vectors: Complexes) -> None:
    cells, sources, sensors = rows.shape
    overlaps = np.empty(sources, np.complex128)
    for cell in range(cells):
        for i in range(vectors.shape[1]):
            for j in range(sources):
                total = 0j
                for p in range(sensors):
                    total += rows[cell, j, p].conjugate() * vectors[cell, i, p]
                overlaps[j] = total
            for j in range(sources):
                if overlaps[j] != 0:
                    for p in range(sensors):
                        vectors[cell, i, p] -= overlaps[j] * rows[cell, j, p]
