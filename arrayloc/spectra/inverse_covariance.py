"""The inverse of ``R = I + V V^H`` at every frequency, kept in factored form.

Each column of ``V`` is a source's steering vector, scaled by the root of its SNR. Applying the
inverse nulls each source as deeply as it stands above the noise: the regularised least squares of
the pursuit, one frequency at a time.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.spectra.vectors import add_combinations, inner
from arrayloc.support.jit import kernel
from arrayloc.support.simd import add_dots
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
        return self._solved(self.vectors.copy(), conjugate=True)

    def projected(self, vectors: Complexes) -> Complexes:
        """Return ``U^H x``, (sources, any, bins), for `vectors`, (any, sensors, bins)."""
        return self._solved(inner(self.vectors, vectors))

    def amplitudes(self, vectors: Complexes, projected: Complexes | None = None) -> Complexes:
        """Return ``V^H R^-1 x``, (sources, any, bins): the best guess of each source in ``x``."""
        projected = self.projected(vectors) if projected is None else projected.copy()
        return self._solved(projected, conjugate=True, transposed=True)

    def apply(self, vectors: Complexes) -> Complexes:
        """Return ``R^-1 x`` for each ``x`` in `vectors`."""
        nulled = np.array(vectors, complex, order="C")
        return add_combinations(nulled, self.amplitudes(nulled), self.vectors, -1)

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

    def _solved(
        self, values: Complexes, *, conjugate: bool = False, transposed: bool = False
    ) -> Complexes:
        """Multiply `values`, (sources, any, bins), in place by that form of ``K^-1``."""
        _substitute(self.factor, values, conjugate, transposed)
        return values


@kernel
def _factorise(gram: Complexes) -> None:
    """Turn the lower triangle of ``V^H V`` into the factor, by Cholesky's method."""
    for j in range(len(gram)):
        for i in range(j, len(gram) if j else 0):
            add_dots(gram[i, j], gram[j, :j], gram[i, :j], True, -1)
        pivots = gram[j, j]
        for k in range(len(pivots)):
            pivots[k] = 1 / np.sqrt(1 + max(pivots[k].real, 0.0))
        for i in range(j + 1, len(gram)):
            _scale(gram[i, j], pivots)


@kernel
def _substitute(factor: Complexes, values: Complexes, conjugate: bool, transposed: bool) -> None:
    sources, columns, _ = values.shape
    for column in range(columns):
        for step in range(sources):
            i = sources - 1 - step if transposed else step
            first, last = (i + 1, sources) if transposed else (0, i)  # those already solved for
            if step:
                entries = factor[first:last, i] if transposed else factor[i, first:last]
                add_dots(values[i, column], entries, values[first:last, column], conjugate, -1)
            _scale(values[i, column], factor[i, i])


@kernel
def _scale(values: Complexes, factors: Complexes) -> None:
    """Multiply by `factors` that are real."""
    for k in range(len(values)):
        values[k] = complex(values[k].real * factors[k].real, values[k].imag * factors[k].real)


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
