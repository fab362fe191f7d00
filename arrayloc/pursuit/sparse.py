"""The steps of the pursuit for sources that take turns in time and frequency.

Each tile belongs to one source or to the room, so the model is a mixture.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from arrayloc.arrays.array import toward, turn
from arrayloc.arrays.search import Direction, angles_of
from arrayloc.pursuit.room import SPREADS, Room
from arrayloc.pursuit.tiles import Tiles
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Mask

_OVERLAP = 6.0  # tiles that count as one, since neighbours share samples
_TRIAL_SHARE = 0.05  # of the tiles, given to a direction to see what it gains
# In a room so live that all tiles are smeared, an echo gains up to this share of what the best
# talker does.
_ECHO = 0.25
_OVERLAPS = 0.04  # likewise the tiles that two talkers share, which point between them
_SAME = 0.97  # coherence between two directions' responses, above which they are one talker
_SCANNED_TILES = 1000  # enough to see where a talker is; all of them place it
_MOST_VALUES = 2**22  # tiles times beams
_FACTORS = 8  # likelihood ratios whose product stays within double precision
_AROUND, _NEARLY = 2.5, 0.3  # steps of the grid, and a share of the best gain, for a first guess
_MOST_STEPS = 12
_SETTLED = 0.3  # standard deviations in the last step; Newton's next would be far shorter
_NUDGE = 1 / 30  # of the grid's step, for derivatives
# For one angle and for two: the middle, a nudge up each, a nudge down each, and up both.
_STENCILS = {
    1: np.array([[0], [1], [-1]]),
    2: np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]]),
}
_BANDS = 12  # whose disagreement gives the variance of a direction


@dataclass(frozen=True, eq=False)
class Talker:
    """A source within the model.

    Attributes
    ----------
    shares
        Of all the tiles, those that are its clean ones and its smeared ones.
    variance
        (axes,) square degrees.
    power
        Nats that the model would lose without it, by which talkers are ranked.
    """

    direction: Direction
    shares: Floats
    variance: Floats
    power: float = 0.0
    evidence: float = 0.0
    listed: bool = True

    @property
    def key(self) -> Hashable:
        """Its direction, to a few degrees."""
        return round(self.direction[0] / 3), round(self.direction[1] / 6)


class SparseModel:
    """A mixture of talkers and the room."""

    def __init__(self, tiles: Tiles, room: Room, false_alarm: float) -> None:
        self.tiles, self.room, self.search = tiles, room, room.search
        self._white = room.whitened(tiles.vectors, tiles.cells)
        self._step = self.search.step(room.frequencies[tiles.cells[len(tiles.cells) * 9 // 10]]) / 2
        while (
            len(grid := self.search.grid(self._step)) * _SCANNED_TILES > _MOST_VALUES
            and self._step < 20
        ):
            self._step *= 1.2
        self._grid, self._nudge = grid, _NUDGE * self._step
        self._stride = -(-len(tiles.cells) // _SCANNED_TILES)
        white, cells = self._white[:, :: self._stride], tiles.cells[:: self._stride]
        self._on_grid = room.clean_likelihoods(white, cells, grid)
        self._ratios: dict[Direction, Floats] = {}
        self._fitted: list[Talker] = []
        self._threshold = float(np.log(len(grid) / false_alarm))

    def identify(self, found: list[Talker], count: int, barred: list[Talker]) -> list[Talker]:
        """Return the `count` directions that would best explain the tiles that `found` do not."""
        weights = _TRIAL_SHARE / self.parts(found)[:, :: self._stride].sum(axis=0)
        odds = _products_of_odds(self._on_grid, weights, 1 - _TRIAL_SHARE)
        gains = np.log(odds).sum(axis=0) * (self._stride / _OVERLAP)
        toll = self._threshold + _echo(found) / 4  # a trial share gains far from all
        peaks: list[Talker] = []
        for talker in [*found, *barred]:
            gains[self._near(self._grid, talker.direction)] = -np.inf
        while len(peaks) < count and gains.max() > -np.inf:
            best = int(np.argmax(gains))
            shares = np.full(len(SPREADS), _TRIAL_SHARE / len(SPREADS))
            direction = self._summit(gains, best)
            peaks.append(Talker(direction, shares, np.zeros(0), evidence=float(gains[best]) - toll))
            gains[self._near(self._grid, direction)] = -np.inf
        return peaks

    def estimate(self, found: list[Talker], new: list[Talker]) -> list[Talker]:
        """Fit the directions and shares of all the talkers together."""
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
            if not any(
                self._near(np.array([each.direction]), talker.direction)[0] for each in distinct
            ):
                distinct.append(talker)
        self._fitted = self._judged(distinct)
        return self._fitted

    def parts(self, talkers: list[Talker]) -> Floats:
        """Return the terms of each tile's likelihood, (1 + talkers, tiles): the room's first."""
        parts = np.empty((1 + len(talkers), len(self.tiles.cells)))
        parts[0] = max(1 - sum(each.shares.sum() for each in talkers), 1e-3)
        for part, talker in zip(parts[1:], talkers, strict=True):
            if talker.direction not in self._ratios:
                ratios = self.room.likelihoods(
                    self._white, self.tiles.cells, np.array([talker.direction])
                )
                self._ratios[talker.direction] = ratios[0].astype(float)
            part[:] = talker.shares @ self._ratios[talker.direction]
        return parts

    def _summit(self, gains: Floats, best: int) -> Direction:
        """Return the centroid of the beams around the `best` that gain nearly as much."""
        units = toward(*self._grid.T)
        around = units @ units[best] > np.cos(np.radians(_AROUND * self._step))
        weights = np.maximum(gains[around] - gains[best] + _NEARLY * abs(gains[best]), 0) + 1e-9
        middle = weights @ units[around]
        return self.search.confine(angles_of(middle / np.linalg.norm(middle)))

    def _improved(self, talkers: list[Talker]) -> list[Talker]:
        """Update the shares by expectation-maximisation, and turn by a step of Newton's method."""
        stencil = _STENCILS[len(self.search.axes)] @ np.eye(2)[self.search.axes]
        directions = np.array([each.direction for each in talkers])[:, None] + self._nudge * stencil
        ratios = self.room.likelihoods(self._white, self.tiles.cells, directions.reshape(-1, 2))
        ratios = ratios.reshape(len(talkers), len(stencil), len(SPREADS), -1)
        at_best = ratios[:, 0].reshape(-1, ratios.shape[-1]).astype(float)
        shares = _fitted_shares(at_best, np.concatenate([each.shares for each in talkers]))
        weights = 1 / (shares @ at_best + max(1 - shares.sum(), 1e-3))
        improved = []
        for talker, own, around in zip(
            talkers, shares.reshape(len(talkers), -1), ratios, strict=True
        ):
            changes = np.einsum("s,dsi->di", own.astype(np.float32), around[1:] - around[0])
            improved.append(self._turned(talker, own, changes * weights))
        return improved

    def _turned(self, talker: Talker, shares: Floats, changes: Floats) -> Talker:
        """Step, given each tile's relative change of likelihood at the stencil's outer points."""
        axes = self.search.axes
        scores = (changes[: len(axes)] - changes[len(axes) : 2 * len(axes)]) / (2 * self._nudge)
        scatter = np.vecdot(scores[:, None], scores) + 1e-4 * np.eye(len(axes))
        curvature = scatter - _second_differences(changes.sum(axis=1)) / self._nudge**2
        # Far from its peak the likelihood is convex. This least curvature steps halfway there.
        sharpness, modes = eigh(curvature, scatter, check_finite=False)
        inverse = modes / np.maximum(sharpness, 1 / len(self.search.array)) @ modes.T
        angles = np.array(talker.direction)
        angles[axes] += (inverse @ scores.sum(axis=1)).clip(-self._step, self._step)
        # The room bends each band's direction in its own way, which averaging does not undo.
        bands = np.arange(_BANDS) * scores.shape[1] // _BANDS
        pulls = inverse @ np.add.reduceat(scores, bands, axis=1)
        variance = np.maximum(np.vecdot(pulls, pulls), _OVERLAP * inverse.diagonal())
        return Talker(self.search.confine(angles), shares, variance)

    def _squared_sigmas(self, before: Talker, after: Talker) -> float:
        """Return the square of how far a step turned a talker, in its standard deviations."""
        turns = turn(before.direction, after.direction)[self.search.axes]
        return float(turns**2 @ (1 / after.variance))

    def _judged(self, talkers: list[Talker]) -> list[Talker]:
        """Return the talkers with what is lost when the others take each one's tiles."""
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
        toll = self._threshold + _echo(talkers)
        return [replace(each, evidence=each.power - toll) for each in talkers]

    def _near(self, directions: Floats, direction: Direction) -> Mask:
        """Return which `directions` are too close to be another talker in the same room."""
        middle = self.room.frequencies[self.tiles.cells[[len(self.tiles.cells) * 3 // 4]]]
        return self.search.coherence(middle, direction, directions) > _SAME


def _echo(talkers: list[Talker]) -> float:
    """Return the nats that an echo of the best of `talkers` could gain."""
    best = max(talkers, key=lambda each: each.power, default=None)
    return (
        0.0
        if best is None
        else best.power * max(_ECHO * float(best.shares[-1] / best.shares.sum()), _OVERLAPS)
    )


def _second_differences(changes: Floats) -> Floats:
    """Return the matrix, (axes, axes), from a function's changes at a stencil's outer points."""
    if len(changes) == 2:
        return np.array([[changes.sum()]])
    right, up, left, down, both = changes
    return np.array([[right + left, both - right - up], [both - right - up, up + down]])


def _fitted_shares(ratios: Floats, shares: Floats) -> Floats:
    """Return a mixture's shares, (parts,), after a few steps; `ratios` are (parts, tiles)."""
    for _ in range(4):
        total = shares @ ratios + max(1 - shares.sum(), 1e-3)
        shares = shares * (ratios @ (1 / total)) / ratios.shape[1]
    return shares


@kernel
def _products_of_odds(ratios: Floats, weights: Floats, rest: float) -> Floats:
    """Return ``rest + weights * ratios``, (tiles, beams), multiplied over a few tiles at a time.

    That spares most of the logarithms of a likelihood.
    """
    products = np.ones((-(-len(ratios) // _FACTORS), ratios.shape[1]))
    for tile in range(len(ratios)):
        row, weight = products[tile // _FACTORS], weights[tile]
        for beam in range(len(row)):
            row[beam] *= rest + weight * ratios[tile, beam]
    return products
