"""The steps of the pursuit for components whose power is free in every bin, such as talkers.

Each bin belongs to one talker or to the reverberation, so the likelihood is that of a mixture:
the product over the bins of ``1 - sum(shares) + sum(share * likelihood ratio)``.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import eigh

from arrayloc.arrays.array import angles_of, angular_difference, toward
from arrayloc.arrays.grid import grid_over
from arrayloc.arrays.manifold import AZIMUTH, CURVATURE, Location
from arrayloc.model.free_power import SPREADS, FreePowerModel
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Mask

_OVERLAP = 6.0  # bins that count as one, since neighbours share samples
_TRIAL_SHARE = 0.05  # of the bins, given to a location to see what it gains
# Bins that two talkers share point between them, and gain up to this share of the best one's nats.
_SHARED_BINS = 0.04
_SAME = 0.97  # correlation of two steering vectors, above which they are one talker
_SCANNED_BINS = 1000  # enough to see where a talker is; all of them place it
_MOST_VALUES = 2**22  # bins times beams
_FACTORS = 8  # likelihood ratios whose product stays within double precision
_AROUND, _NEARLY = 2.5, 0.3  # steps of the grid, and a share of the best gain, for a first guess
_MOST_STEPS = 12
_SETTLED = 0.3  # standard deviations in the last step; Newton's next would be far shorter
_NUDGE = 1 / 30  # of the grid's step, for derivatives
_BANDS = 12  # whose disagreement gives the variance of a location


@dataclass(frozen=True, eq=False)
class Talker:
    """A component whose power is free in every bin.

    Attributes
    ----------
    shares
        Of all the bins, those that are its clean ones and its reverberant ones.
    variance
        (4,) of each parameter of its location.
    power
        Nats that the model would lose without it, by which talkers are ranked.
    """

    location: Location
    shares: Floats
    variance: Floats
    power: float = 0.0
    margin: float = 0.0
    orders: int = 0

    @property
    def key(self) -> Hashable:
        """Its direction, to a few degrees."""
        return round(self.location.azimuth / 3), round(self.location.elevation / 6)


class MixtureSteps:
    """Searches a `model` for talkers."""

    def __init__(self, model: FreePowerModel, false_alarm: float) -> None:
        self.model, data, manifold = model, model.data, model.manifold
        self._white = model.whitened(data.vectors, data.bins)
        # The likelihood's peak is narrower than a beam, so the steps are half those of a beam scan.
        self.grid = grid_over(manifold, data.usual_top, _MOST_VALUES // _SCANNED_BINS, fineness=2)
        self._stride = -(-len(data.bins) // _SCANNED_BINS)
        white, bins = self._white[:, :: self._stride], data.bins[:: self._stride]
        self._on_grid = model.clean_likelihoods(white, bins, self.grid.locations)
        self._ratios: dict[Location, Floats] = {}
        self._fitted: list[Talker] = []
        self._threshold = float(np.log(len(self.grid.locations) / false_alarm))
        # The middle, a nudge up each axis, a nudge down each, and up each pair.
        nudges = np.diag(_NUDGE * self.grid.steps)[manifold.axes]
        self._stencil = np.array(
            [0 * nudges[0], *nudges, *-nudges, *map(sum, combinations(nudges, 2))]
        )

    def identify(self, found: list[Talker], count: int, barred: list[Talker]) -> list[Talker]:
        """Return the `count` locations that would best explain the bins that `found` do not."""
        weights = _TRIAL_SHARE / self.parts(found)[:, :: self._stride].sum(axis=0)
        odds = _products_of_odds(self._on_grid, weights, 1 - _TRIAL_SHARE)
        nats = np.log(odds).sum(axis=0) * (self._stride / _OVERLAP)
        threshold = self._threshold + _shared(found) / 4  # a trial share gains far from all
        peaks: list[Talker] = []
        for talker in [*found, *barred]:
            nats[self._near(self.grid.locations, talker.location)] = -np.inf
        for _ in range(count):
            if nats[best := int(np.argmax(nats))] == -np.inf:
                break
            shares, location = (
                np.full(len(SPREADS), _TRIAL_SHARE / len(SPREADS)),
                self._summit(nats, best),
            )
            peaks.append(
                Talker(location, shares, np.zeros(4), margin=float(nats[best]) - threshold)
            )
            nats[self._near(self.grid.locations, location)] = -np.inf
        return peaks

    def estimate(self, found: list[Talker], new: list[Talker]) -> list[Talker]:
        """Fit the locations and shares of all the talkers together."""
        if not new and set(found) == set(self._fitted):
            return found
        room = max(1 - sum(each.shares.sum() for each in new), 0.2)
        talkers = [replace(each, shares=each.shares * room) for each in found] + new
        for _ in range(_MOST_STEPS if talkers else 0):
            before, talkers = talkers, self._improved(talkers)
            if max(map(self._squared_sigmas, before, talkers)) < _SETTLED**2:
                break
        distinct: list[Talker] = []
        for talker in sorted(talkers, key=lambda each: -each.shares.sum()):
            others = np.reshape([each.location for each in distinct], (-1, 4))
            if not (distinct and self._near(others, talker.location).any()):
                distinct.append(talker)
        self._fitted = self._judged(distinct)
        return self._fitted

    def parts(self, talkers: list[Talker]) -> Floats:
        """Return the terms of each bin's likelihood, (1 + talkers, chosen): the noise's first."""
        bins = self.model.data.bins
        parts = np.empty((1 + len(talkers), len(bins)))
        parts[0] = max(1 - sum(each.shares.sum() for each in talkers), 1e-3)
        for part, talker in zip(parts[1:], talkers, strict=True):
            if talker.location not in self._ratios:
                ratios = self.model.likelihoods(self._white, bins, np.array([talker.location]))
                self._ratios[talker.location] = ratios[0].astype(float)
            part[:] = talker.shares @ self._ratios[talker.location]
        return parts

    def _summit(self, nats: Floats, best: int) -> Location:
        """Return the centroid of the beams around the `best` that gain nearly as much."""
        locations, steps = self.grid.locations, self.grid.steps
        units = toward(*locations[:, :2].T)
        around = units @ units[best] > np.cos(np.radians(_AROUND * steps[AZIMUTH]))
        weights = np.maximum(nats[around] - nats[best] + _NEARLY * abs(nats[best]), 0) + 1e-9
        middle, summit = weights @ units[around], locations[best].copy()
        centroid = [*angles_of(middle / np.linalg.norm(middle))]
        centroid += [*np.average(locations[around, CURVATURE:], axis=0, weights=weights)]
        summit[self.model.manifold.axes] = np.take(centroid, self.model.manifold.axes)
        return self.model.manifold.confine(summit)

    def _improved(self, talkers: list[Talker]) -> list[Talker]:
        """Update the shares by expectation-maximisation, and the locations by Newton's method."""
        trials = np.array([each.location for each in talkers])[:, None] + self._stencil
        ratios = self.model.likelihoods(self._white, self.model.data.bins, trials.reshape(-1, 4))
        ratios = ratios.reshape(len(talkers), len(self._stencil), len(SPREADS), -1)
        at_best = ratios[:, 0].reshape(-1, ratios.shape[-1]).astype(float)
        shares = _fitted_shares(at_best, np.concatenate([each.shares for each in talkers]))
        weights = 1 / (shares @ at_best + max(1 - shares.sum(), 1e-3))
        improved = []
        for talker, own, around in zip(
            talkers, shares.reshape(len(talkers), -1), ratios, strict=True
        ):
            changes = np.einsum("s,dsi->di", own.astype(np.float32), around[1:] - around[0])
            improved.append(self._stepped(talker, own, changes * weights))
        return improved

    def _stepped(self, talker: Talker, shares: Floats, changes: Floats) -> Talker:
        """Step, given each bin's relative change of likelihood at the stencil's outer points."""
        manifold, axes = self.model.manifold, self.model.manifold.axes
        steps = self.grid.steps[axes]  # the units of all that follows
        scores = (changes[: len(axes)] - changes[len(axes) : 2 * len(axes)]) / (2 * _NUDGE)
        scatter = np.vecdot(scores[:, None], scores) + 1e-3 * np.eye(len(axes))
        curvature = scatter - _second_differences(changes.sum(axis=1), len(axes)) / _NUDGE**2
        # Far from its peak the likelihood is convex. This least curvature steps halfway there.
        sharpness, modes = eigh(curvature, scatter, check_finite=False)
        inverse = modes / np.maximum(sharpness, 1 / manifold.sensors) @ modes.T
        parameters, variance = np.array(talker.location), np.zeros(4)
        parameters[axes] += steps * (inverse @ scores.sum(axis=1)).clip(-1, 1)
        # The room bends each band's direction in its own way, which averaging does not undo.
        bands = np.arange(_BANDS) * scores.shape[1] // _BANDS
        shifts = inverse @ np.add.reduceat(scores, bands, axis=1)
        variance[axes] = steps**2 * np.maximum(
            np.vecdot(shifts, shifts), _OVERLAP * inverse.diagonal()
        )
        return Talker(manifold.confine(parameters), shares, variance)

    def _squared_sigmas(self, before: Talker, after: Talker) -> float:
        """Return the square of how far a step moved a talker, in its standard deviations."""
        axes = self.model.manifold.axes
        moves = angular_difference(before.location, after.location)[axes]
        return float(moves**2 @ (1 / after.variance[axes]))

    def _judged(self, talkers: list[Talker]) -> list[Talker]:
        """Return the talkers with what is lost when the others take each one's bins."""
        parts = self.parts(talkers)
        shares = np.array([each.shares.sum() for each in talkers])
        ratios = parts[1:] / np.maximum(shares, 1e-12)[:, None]
        losses = []
        for i in range(len(talkers)):
            others = np.delete(ratios, i, axis=0)
            kept = _fitted_shares(others, np.delete(shares, i))
            without = kept @ others + max(1 - kept.sum(), 1e-3)
            losses.append(float(np.sum(np.log(parts.sum(axis=0) / without))) / _OVERLAP)
        talkers = [replace(each, power=loss) for each, loss in zip(talkers, losses, strict=True)]
        threshold = self._threshold + _shared(talkers)
        return [replace(each, margin=each.power - threshold) for each in talkers]

    def _near(self, locations: Floats, location: Location) -> Mask:
        """Return which `locations` are too close to be another talker in the same room."""
        data = self.model.data
        middle = data.snapshots.frequencies[data.bins[[len(data.bins) * 3 // 4]]]
        return self.model.manifold.correlations(middle, location, locations) > _SAME


def _shared(talkers: list[Talker]) -> float:
    """Return the nats that a location between two of `talkers` could gain."""
    return _SHARED_BINS * max((each.power for each in talkers), default=0.0)


def _second_differences(changes: Floats, axes: int) -> Floats:
    """Return the matrix, (axes, axes), from a function's changes at a stencil's outer points."""
    up, down, pairs = np.split(changes, [axes, 2 * axes])
    matrix = np.diag(up + down)
    for (i, j), both in zip(combinations(range(axes), 2), pairs, strict=True):
        matrix[i, j] = matrix[j, i] = both - up[i] - up[j]
    return matrix


def _fitted_shares(ratios: Floats, shares: Floats) -> Floats:
    """Return a mixture's shares, (parts,), after a few steps; `ratios` are (parts, chosen)."""
    for _ in range(4):
        total = shares @ ratios + max(1 - shares.sum(), 1e-3)
        shares = shares * (ratios @ (1 / total)) / ratios.shape[1]
    return shares


@kernel
def _products_of_odds(ratios: Floats, weights: Floats, rest: float) -> Floats:
    """Return ``rest + weights * ratios``, (chosen, beams), multiplied over a few bins at a time.

    That spares most of the logarithms of a likelihood.
    """
    products = np.ones((-(-len(ratios) // _FACTORS), ratios.shape[1]))
    for i in range(len(ratios)):
        row, weight = products[i // _FACTORS], weights[i]
        for beam in range(len(row)):
            row[beam] *= rest + weight * ratios[i, beam]
    return products
