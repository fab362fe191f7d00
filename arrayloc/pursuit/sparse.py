"""The steps of the pursuit for sources that take turns in time and frequency.

Each tile belongs to one source or to the room, and its power is its own affair, so only its
direction counts. That follows the angular Gaussian law of ``a a^H + spread * diffuse``, where
`diffuse` is the coherence of sound from all sides.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.array import toward
from arrayloc.arrays.search import Direction, Search
from arrayloc.jit import kernel
from arrayloc.pursuit.tiles import Tiles
from arrayloc.types import Complexes, Floats, Indices, Mask

# The room's level relative to a source's, in its clean tiles and in its smeared ones.
_SPREADS = np.array([0.02, 0.2])
_SENSOR_NOISE = 0.03  # added to the diffuse field, which is singular at low frequencies
_OVERLAP = 6.0  # tiles that count as one, since neighbours share samples
_TRIAL_SHARE = 0.05  # of the tiles, given to a direction to see what it gains
# In a room so live that all tiles are smeared, an echo gains up to this share of what the best
# talker does.
_ECHO = 0.25
_OVERLAPS = 0.04  # likewise the tiles that two talkers share, which point between them
_SAME = 0.97  # coherence between two directions' responses, above which they are one talker
_SCANNED_TILES = 2000  # enough to see where a talker is; all of them place it
_MOST_VALUES = 2**23  # tiles times beams
_MOST_STEPS = 12
_NUDGE = 0.05  # degrees, for slopes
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


class Room:
    """How much likelier a tile is under a source than under the diffuse field."""

    def __init__(self, search: Search, frequencies: Floats) -> None:
        self.search, self.frequencies = search, frequencies
        places = search.array.positions
        delays = np.linalg.norm(places[:, None] - places, axis=-1) / search.array.speed
        diffuse = np.sinc(2 * frequencies[:, None, None] * delays)
        diffuse = diffuse @ diffuse  # a tile's main direction favours the field's strong modes
        diffuse /= np.einsum("fpp->f", diffuse)[:, None, None] / len(places)
        diffuse += _SENSOR_NOISE * np.eye(len(places))
        self._whiteners = np.linalg.inv(np.linalg.cholesky(diffuse)).astype(np.complex64)

    def whitened(self, vectors: Complexes, cells: Indices) -> Complexes:
        """Return unit vectors, (tiles, sensors), in which the diffuse field has no direction."""
        white = np.einsum("ipq,iq->ip", self._whiteners[cells], vectors)
        white /= np.abs(white).max(axis=1, keepdims=True) + 1e-30
        return np.asarray(white / (np.linalg.norm(white, axis=1, keepdims=True) + 1e-30))

    def likelihoods(
        self, white: Complexes, cells: Indices, directions: Floats, spreads: Floats | None = None
    ) -> Floats:
        """Return the ratios, (spreads, tiles, directions), for tiles in order of `cells`."""
        array, spreads = self.search.array, _SPREADS if spreads is None else spreads
        phases = (
            2 * np.pi * self.frequencies[:, None, None] * array.leads(*directions.T).T
        ).astype(np.float32)
        heard = np.cos(phases) + 1j * np.sin(phases)
        if array.coupling is not None:
            heard = array.coupling.astype(np.complex64) @ heard
        heard = self._whiteners @ heard
        ratios = np.empty((len(spreads), len(cells), len(directions)), np.float32)
        _angular_ratios(white, cells, heard, spreads, ratios)
        return ratios


class SparseModel:
    """A mixture of talkers and the room."""

    def __init__(self, tiles: Tiles, room: Room, false_alarm: float) -> None:
        self.tiles, self.room, self.search = tiles, room, room.search
        self._white = room.whitened(tiles.vectors, tiles.cells)
        self._step = self.search.step(float(np.quantile(room.frequencies[tiles.cells], 0.9))) / 2
        while (
            len(grid := self.search.grid(self._step)) * _SCANNED_TILES > _MOST_VALUES
            and self._step < 20
        ):
            self._step *= 1.2
        self._grid = grid
        self._stride = -(-len(tiles.cells) // _SCANNED_TILES)
        white, cells = self._white[:: self._stride].copy(), tiles.cells[:: self._stride].copy()
        self._on_grid = room.likelihoods(white, cells, grid, _SPREADS[:1])[0]
        self._threshold = float(np.log(len(grid) / false_alarm))

    def identify(self, found: list[Talker], count: int, barred: list[Talker]) -> list[Talker]:
        """Return the `count` directions that would best explain the tiles that `found` do not."""
        present = self.parts(found).sum(axis=0)[:: self._stride].astype(np.float32)
        odds = (_TRIAL_SHARE / present)[:, None] * self._on_grid
        odds += 1 - _TRIAL_SHARE
        gains = np.log(odds, out=odds).sum(axis=0) * (self._stride / _OVERLAP)
        toll = self._threshold + _echo(found) / 4  # a trial share gains far from all
        peaks: list[Talker] = []
        for talker in [*found, *barred]:
            gains[self._near(self._grid, talker.direction)] = -np.inf
        while len(peaks) < count and gains.max() > -np.inf:
            best = int(np.argmax(gains))
            shares = np.full(len(_SPREADS), _TRIAL_SHARE / len(_SPREADS))
            direction = self.search.confine(self._grid[best])
            peaks.append(Talker(direction, shares, np.zeros(0), evidence=float(gains[best]) - toll))
            gains[self._near(self._grid, direction)] = -np.inf
        return peaks

    def estimate(self, found: list[Talker], new: list[Talker]) -> list[Talker]:
        """Fit the directions and shares of all the talkers together."""
        room = max(1 - sum(each.shares.sum() for each in new), 0.2)
        talkers = [replace(each, shares=each.shares * room) for each in found] + new
        for _ in range(_MOST_STEPS if talkers else 0):
            before, talkers = talkers, self._improved(talkers)
            turns = [
                toward(*a.direction) @ toward(*b.direction)
                for a, b in zip(before, talkers, strict=True)
            ]
            if min(turns) > np.cos(np.radians(0.3 if new else 0.05)):
                break
        distinct: list[Talker] = []
        for talker in sorted(talkers, key=lambda each: -each.shares.sum()):
            if not any(
                self._near(np.array([each.direction]), talker.direction)[0] for each in distinct
            ):
                distinct.append(talker)
        return self._judged(distinct)

    def parts(self, talkers: list[Talker]) -> Floats:
        """Return the terms of each tile's likelihood, (1 + talkers, tiles): the room's first."""
        shares = np.reshape([each.shares for each in talkers], (-1, len(_SPREADS)))
        directions = np.reshape([each.direction for each in talkers], (-1, 2))
        ratios = self.room.likelihoods(self._white, self.tiles.cells, directions)
        rest = np.full((1, len(self._white)), max(1 - shares.sum(), 1e-3))
        return np.concatenate([rest, np.einsum("ls,sil->li", shares, ratios)])

    def _improved(self, talkers: list[Talker]) -> list[Talker]:
        """Update the shares by expectation-maximisation, and turn by one Gauss-Newton step."""
        axes = self.search.axes
        nudges = np.vstack([np.zeros(2), _NUDGE * np.eye(2)[axes]])
        directions = np.array([each.direction for each in talkers])[:, None] + nudges
        ratios = self.room.likelihoods(self._white, self.tiles.cells, directions.reshape(-1, 2))
        ratios = ratios.reshape(len(_SPREADS), -1, len(talkers), len(nudges)).transpose(3, 2, 0, 1)
        at_best = ratios[0].reshape(-1, ratios.shape[-1]).astype(float)
        shares = _fitted_shares(at_best, np.concatenate([each.shares for each in talkers]))
        total = shares @ at_best + max(1 - shares.sum(), 1e-3)
        bands = np.linspace(0, len(total), _BANDS, endpoint=False).astype(int)

        improved = []
        for i, (talker, own) in enumerate(
            zip(talkers, shares.reshape(len(talkers), -1), strict=True)
        ):
            scores = own @ (ratios[1:, i] - ratios[0, i]) / (_NUDGE * total)
            inverse = np.linalg.inv(scores @ scores.T + 1e-4 * np.eye(len(axes)))
            angles = np.array(talker.direction)
            angles[axes] += np.clip(inverse @ scores.sum(axis=1), -self._step, self._step)
            # The room bends each band's direction in its own way, which averaging does not undo.
            pulls = inverse @ np.add.reduceat(scores, bands, axis=1)
            variance = np.maximum(np.sum(pulls**2, axis=1), _OVERLAP * np.diag(inverse))
            improved.append(Talker(self.search.confine(angles), own, variance))
        return improved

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
        middle = self.room.frequencies[self.tiles.cells[[len(self._white) * 3 // 4]]]
        return self.search.coherence(middle, direction, directions) > _SAME


def _echo(talkers: list[Talker]) -> float:
    """Return the nats that an echo of the best of `talkers` could gain."""
    best = max(talkers, key=lambda each: each.power, default=None)
    return (
        0.0
        if best is None
        else best.power * max(_ECHO * float(best.shares[-1] / best.shares.sum()), _OVERLAPS)
    )


def _fitted_shares(ratios: Floats, shares: Floats) -> Floats:
    """Return a mixture's shares, (parts,), after a few steps; `ratios` are (parts, tiles)."""
    for _ in range(4):
        total = shares @ ratios + max(1 - shares.sum(), 1e-3)
        shares = shares * (ratios @ (1 / total)) / ratios.shape[1]
    return shares


@kernel
def _angular_ratios(
    white: Complexes, cells: Indices, heard: Complexes, spreads: Floats, ratios: Floats
) -> None:
    """Fill in ``1 / (det R (z^H R^-1 z)^P)`` for ``R = I + a a^H / spread``."""
    sensors, beams = heard.shape[1:]
    real, imag = np.ascontiguousarray(heard.real), np.ascontiguousarray(heard.imag)
    x, y, norms, left = np.zeros((4, beams), np.float32)
    for i, cell in enumerate(cells):
        x[:] = y[:] = norms[:] = 0
        for p in range(sensors):
            u, v = white[i, p].real, white[i, p].imag
            for b in range(beams):
                x[b] += u * real[cell, p, b] + v * imag[cell, p, b]
                y[b] += u * imag[cell, p, b] - v * real[cell, p, b]
                norms[b] += (
                    real[cell, p, b] * real[cell, p, b] + imag[cell, p, b] * imag[cell, p, b]
                )
        for s in range(len(spreads)):
            spread, ratio = np.float32(spreads[s]), ratios[s, i]
            for b in range(beams):
                width = spread + norms[b]
                ratio[b] = spread / width
                left[b] = width / max(width - x[b] * x[b] - y[b] * y[b], spread)
            for _ in range(sensors):
                for b in range(beams):
                    ratio[b] = min(ratio[b] * left[b], np.float32(1e25))
