"""The noise of the model: ``N(t, f) = level(t) floor(f) coherence(f)``."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from arrayloc.model.snapshots import Snapshots, flattened
from arrayloc.spectra.vectors import piecewise_products
from arrayloc.support.types import Complexes, Floats, Indices

_SLACK = 1.25  # the factor to which a tolerance is itself known


@dataclass(frozen=True, eq=False)
class Coherence:
    """How the noise is shared among the sensors: a covariance whose diagonal averages 1.

    Attributes
    ----------
    whiteners
        (pieces, sensors, sensors): the inverse of a square root of it, in each piece.
    start, size
        The first bin of the first piece, and the bins in each. The outer pieces serve beyond.
    tolerance
        By what share the noise in a beam may exceed what this describes.
    """

    whiteners: Complexes
    start: int
    size: int
    tolerance: float = 0.0

    def pieces(self, bins: Indices) -> Indices:
        """Return the piece that each of `bins` lies in."""
        return self._firsts.searchsorted(bins, "right")

    @cached_property
    def roots(self) -> Complexes:
        """The inverses of the whiteners."""
        return np.linalg.inv(self.whiteners)

    def agrees_with(self, other: "Coherence") -> bool:
        """Return whether the two differ in no beam by more than the `other`'s tolerance."""
        if self.size != other.size or self.tolerance > _SLACK * other.tolerance:
            return False
        ratios = np.linalg.svd(other.whiteners @ self.roots, compute_uv=False) ** 2
        return bool(np.abs(np.log(ratios)).max() < other.tolerance)

    def whitened(self, snapshots: Snapshots) -> Snapshots:
        """Return `snapshots` on axes along which the noise is independent."""
        if snapshots not in self._whitened:
            bins = np.arange(snapshots.bins).repeat(snapshots.blocks)
            values = self.times(self.whiteners, flattened(snapshots.values), bins)
            whitened = replace(snapshots, values=values.reshape(snapshots.values.shape))
            self._whitened[snapshots] = whitened
        return self._whitened[snapshots]

    def times(self, matrices: Complexes, vectors: Complexes, bins: Indices) -> Complexes:
        """Return `vectors`, (..., sensors, bins), each times its piece's one of `matrices`.

        `bins` says which bin each column belongs to, in ascending order.
        """
        return piecewise_products(matrices, bins.searchsorted(self._firsts), vectors)

    @cached_property
    def _firsts(self) -> Indices:
        """The first bin of each piece but the first."""
        return self.start + self.size * np.arange(1, len(self.whiteners))

    @cached_property
    def _whitened(self) -> WeakKeyDictionary[Snapshots, Snapshots]:
        return WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Noise:
    """All that is not a source.

    Attributes
    ----------
    floor
        (bins,) its density at the average sensor.
    level
        (blocks,) the factor by which it rises over the whole spectrum at once.
    coherence
        None if it is independent between the sensors, and alike in all.
    surge
        (blocks,) the factor by which the ambient part exceeds its mean, where there is one. It
        swells in every beam, but not in the dimensions that only the sensors' own noise fills.
    gusts
        (blocks,) the factor by which a beam's noise exceeds that of the other directions, where
        there is one. A beam leans on the sensors that are usually quiet, and wind may strike those.
    """

    floor: Floats
    level: Floats
    coherence: Coherence | None = None
    surge: Floats | None = None
    gusts: Floats | None = None

    @property
    def tolerance(self) -> float:
        """By what share the noise in a beam may exceed the model's."""
        return self.coherence.tolerance if self.coherence else 0.0

    @property
    def varies(self) -> bool:
        """Whether it changes in time."""
        return self.surge is not None or bool(np.ptp(self.level))

    def density(self, span: slice) -> Floats:
        """Return its density, (bins of `span`, blocks)."""
        return self.floor[span, None] * self.level

    def whitened(self, vectors: Complexes, bins: Indices, *, adjoint: bool = False) -> Complexes:
        """Return `vectors`, (..., sensors, bins), on axes along which the noise is independent."""
        if self.coherence is None or not len(bins):
            return vectors
        whiteners = self.coherence.whiteners
        return self.coherence.times(whiteners.conj().mT if adjoint else whiteners, vectors, bins)
