"""The inverse of ``R = I + V V^H`` at every frequency, kept in factored form.

Each column of ``V`` is a source's steering vector, scaled by the root of its SNR. Applying the
inverse nulls each source as deeply as it stands above the noise: the regularised least squares of
the pursuit, one frequency at a time.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.spectra.vectors import add_combinations, inner
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices


@dataclass(frozen=True, eq=False)
class InverseCovariance:
    """``R^-1 = I - U U^H``, where ``U = V K^-H`` and ``K K^H = I + V^H V``.

    Attributes
    ----------
    vectors
        (sources, sensors, bins): ``V``; zero where a source is absent.
    factor
        (sources, sources, bins): ``K``, which is lower triangular, with its diagonal inverted.
    """

    vectors: Complexes
    factor: Complexes

    @classmethod
    def of(cls, vectors: Complexes) -> "InverseCovariance":
        """Factor the inverse for `vectors`."""
        vectors = np.ascontiguousarray(vectors, complex)
        factor = inner(vectors, vectors, lower=True)
        _factorise(factor)
        return cls(vectors, factor)

    def at(self, bins: Indices) -> "InverseCovariance":
        """Return the inverse in these bins alone."""
        return InverseCovariance(self.vectors.take(bins, axis=2), self.factor.take(bins, axis=2))

    def log_determinant(self) -> float:
        """Return that of ``R``, summed over the bins."""
        return -2 * float(np.log(self.factor.diagonal().real.T).sum())

    def directions(self) -> Complexes:
        """Return ``U``, (sources, sensors, bins)."""
        return _substituted(self.factor.conj(), self.vectors.copy(), False)

    def filters(self) -> Complexes:
        """Return ``R^-1 V``, (sources, sensors, bins): the sources' Wiener filters."""
        return _substituted(self.factor.conj(), self.directions(), True)

    def projected(self, vectors: Complexes) -> Complexes:
        """Return ``U^H x``, (any, sources, bins), for `vectors`, (any, sensors, bins)."""
        return _substituted(self.factor, inner(self.vectors, vectors), False).swapaxes(0, 1)

    def amplitudes(self, vectors: Complexes) -> Complexes:
        """Return ``V^H R^-1 x``, (sources, any, bins): the best guess of each source in ``x``."""
        return _substituted(self.factor, self.projected(vectors).swapaxes(0, 1), True)

    def apply(self, vectors: Complexes, amplitudes: Complexes | None = None) -> Complexes:
        """Return ``R^-1 x`` for each ``x`` in `vectors`, whose `amplitudes` may be at hand."""
        nulled = np.array(vectors, complex, order="C")
        amplitudes = self.amplitudes(nulled) if amplitudes is None else amplitudes
        return add_combinations(nulled, -amplitudes, self.vectors)

    def information(self, vectors: Complexes, kinds: int, counts: Floats) -> Floats:
        """Return the Fisher information of Gaussian sources, (components * kinds) squared.

        Parameters
        ----------
        vectors
            (components * kinds, sensors, bins): each component's column of ``V``, then its
            derivative by each parameter of its location. Its first parameter is its log power.
        counts
            (bins,) independent snapshots that each bin stands for.
        """
        scale = np.where(np.arange(len(vectors)) % kinds, 1, 0.5)
        traces = _summed_traces(inner(vectors, self.apply(vectors)), kinds, counts)
        return np.asarray(2 * scale * traces * scale[:, None])


@kernel
def _factorise(gram: Complexes) -> None:
    """Turn the lower triangle of ``V^H V`` into the factor, by Cholesky's method."""
    for j in range(len(gram)):
        for i in range(j, len(gram)):
            for k in range(j):
                _subtract_product(gram[i, j], gram[j, k], gram[i, k], True)
        pivots = gram[j, j]
        for k in range(len(pivots)):
            pivots[k] = 1 / np.sqrt(1 + max(pivots[k].real, 0.0))
        for i in range(j + 1, len(gram)):
            _scale(gram[i, j], pivots)


@kernel
def _substituted(factor: Complexes, values: Complexes, adjoint: bool) -> Complexes:
    """Multiply `values`, (sources, any, bins), in place by ``K^-1``, or by its adjoint."""
    sources, columns, _ = values.shape
    for column in range(columns):
        for step in range(sources):
            i = sources - 1 - step if adjoint else step
            for j in range(i + 1, sources) if adjoint else range(i):
                entries = factor[j, i] if adjoint else factor[i, j]
                _subtract_product(values[i, column], entries, values[j, column], adjoint)
            _scale(values[i, column], factor[i, i])
    return values


# On rows of their own, the compiler can tell that the operands are apart, and vectorises.
@kernel
def _subtract_product(total: Complexes, left: Complexes, right: Complexes, conjugate: bool) -> None:
    sign = -1.0 if conjugate else 1.0
    for k in range(len(total)):
        total[k] -= complex(left[k].real, sign * left[k].imag) * right[k]


@kernel
def _scale(values: Complexes, factors: Complexes) -> None:
    for k in range(len(values)):
        values[k] *= factors[k]


@kernel
def _summed_traces(overlaps: Complexes, kinds: int, counts: Floats) -> Floats:
    """Sum ``counts tr(R^-1 dR_i R^-1 dR_j) / 2`` over the bins.

    Parameter ``i`` changes ``R`` by ``u v^H + v u^H``, where ``u`` is vector ``i`` and ``v`` the
    first vector of its component.
    """
    h, total = overlaps, np.zeros(overlaps.shape[:2])
    for i in range(len(total)):
        for j in range(len(total)):
            v, w = i - i % kinds, j - j % kinds
            for c in range(len(counts)):
                total[i, j] += counts[c] * (h[v, j, c] * h[w, i, c] + h[v, w, c] * h[j, i, c]).real
    return total
