"""The proxy: a grid of beams in every bin and block, with the components found so far nulled."""

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from arrayloc.arrays.grid import grid_over
from arrayloc.arrays.manifold import PHASE_STEP
from arrayloc.model.component import Component, changed_nulls
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.beam_power import beam_power
from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.spectra.vectors import add_combinations, energy
from arrayloc.support.threads import map_if_large
from arrayloc.support.types import Complexes, Floats, Mask

MAIN_LOBE = 0.5  # correlation of two steering vectors within one beam
_MOST_TABLE_VALUES = 2**24  # past this the grid is made coarser
_MOST_BEAM_VALUES = 2**23  # formed in one scan; past this neighbouring bins are pooled
_GROUP_VALUES = 2**14  # of the snapshots; nulls are applied to whole groups, which are kept small
_PART_VALUES = 2**17  # fewer are not worth a thread, and many more would not stay in its cache
# Single precision cannot say how little of a beam gets through a deep null.
_DEEPEST_NULL = 1e-4
_ROUNDING = 1e-6  # of single precision
_SAME_FLOOR = 1e-3  # a change by this share leaves the depth of a null as it is
_RIVAL = 0.25  # of the best beam's excess; a source between two beams leaves less
_CLEAR_OF_CLUTTER = 2.5  # times the most that is left; in a crowd, sidelobes add up to false peaks
_PATTERN_GROUPS = 12  # across a window, over which a beam's pattern is averaged


@dataclass(frozen=True, eq=False)
class Proxy:
    """A `Beamformer.residual`, in which noise gives `count` with these `weights` on the blocks."""

    beams: Floats
    weights: Floats
    totals: Floats
    count: float


@dataclass(frozen=True, eq=False)
class _Scan:
    """A residual, and what it was made of."""

    snapshots: Snapshots
    level: Floats
    floor: Floats
    nulled: list[Component]
    beams: Floats
    totals: Floats


class Beamformer:
    """A table of steering vectors over `span`, one for each group of bins that can share it.

    Attributes
    ----------
    pool
        How many bins are summed in each row of beams.
    """

    def __init__(self, model: CovarianceModel, span: slice) -> None:
        snapshots, manifold, coherence = model.snapshots, model.manifold, model.noise.coherence
        frequencies, (rows, sensors, _, blocks) = (
            snapshots.frequencies[span],
            snapshots.values.shape,
        )
        self.span, self.coherence, bins = span, coherence, len(frequencies)
        shared = PHASE_STEP / (2 * np.pi * manifold.delay_spread * snapshots.spacing + 1e-300)
        self._group = 2 ** int(np.log2(np.clip(shared, 1, coherence.size if coherence else bins)))
        self._group = min(self._group, 2 ** int(np.log2(bins)))
        groups = -(-bins // self._group)
        most = _MOST_TABLE_VALUES // (groups * sensors)
        self.grid, self.pool = grid_over(manifold, float(np.abs(frequencies).max()), most), 1

        beams = len(self.grid.locations)
        for _ in range(self._group.bit_length() - 1):
            if (
                bins // self.pool * blocks * min(self.pool * rows, sensors) * beams
                > _MOST_BEAM_VALUES
            ):
                self.pool *= 2
        small = 1 << (_GROUP_VALUES // (rows * sensors * blocks)).bit_length()
        self._group = min(self._group, max(self.pool, small))
        middles = (np.arange(-(-bins // self._group)) + 0.5) * self._group - 0.5
        table = manifold.table(frequencies[0] + middles * snapshots.spacing, self.grid.locations)
        if coherence:
            whiteners = coherence.whiteners[coherence.pieces(span.start + middles.astype(np.intp))]
            table = whiteners.astype(np.complex64) @ table
        plain = coherence is None and manifold.array.coupling is None and not manifold.array.pattern
        table *= (sensors if plain else np.sum(np.abs(table) ** 2, axis=1, keepdims=True)) ** -0.5
        self._weights = np.conjugate(table, out=table)
        self._last: _Scan | None = None

    def residual(self, model: CovarianceModel, found: list[Component]) -> tuple[Floats, Floats]:
        """Return ``|a^H R^-1 z|^2 / a^H R^-1 a``, (pools, blocks, beams), and ``z^H R^-1 z``.

        The second is (pools, blocks). For noise, the first is the snapshots in a pool. The next
        scan reads both, so they must not be changed.
        """
        pool, size = self.pool, (self.span.stop - self.span.start) // self.pool * self.pool
        shape = size // pool, model.snapshots.blocks
        if model.snapshots.sensors == 1:  # as `Beam` has it
            totals = model.nulled_alone(found, self.span)[0]
            totals = totals[:size].reshape(-1, pool, shape[1]).sum(axis=1) if pool > 1 else totals
            return totals[..., None].astype(np.float32), totals
        floor, occupied = model.noise.floor[self.span][:size], self._pools_under(found)
        beams, totals = np.empty((*shape, len(self.grid.locations)), np.float32), np.empty(shape)
        last, stale = self._last, np.ones(size // pool, bool)
        if last and last.snapshots is model.snapshots and last.level is model.noise.level:
            # The last scan holds where the nulls are the same; where there are none, on any floor.
            ratios = (last.floor / floor).reshape(-1, pool)
            stale = np.ptp(ratios, axis=1) > _ROUNDING * ratios[:, 0]
            stale |= occupied & (np.abs(ratios[:, 0] - 1) > _SAME_FLOOR)
            stale |= self._pools_under(changed_nulls(found, last.nulled))
            np.multiply(last.beams, ratios[:, :1, None].astype(np.float32), out=beams)
            np.multiply(last.totals, ratios[:, :1], out=totals)

        def scan(part: tuple[slice, InverseCovariance | None]) -> None:
            pools = slice(part[0].start // pool, part[0].stop // pool)
            beams[pools], totals[pools] = self._scan(model, *part)

        parts = self._parts(model, found, stale, occupied)
        map_if_large(scan, parts, model.snapshots.values.size * stale.mean())
        self._last = _Scan(model.snapshots, model.noise.level, floor, list(found), beams, totals)
        return beams, totals

    def lobes(self, excess: Floats, pools: slice) -> list[int]:
        """Return the best beam, and any rivals that the patterns of those before do not explain.

        `excess`, (beams,), is the energy above the noise's in those `pools`.
        """
        if len(excess) == 1:
            return [0]
        start = pools.start * self.pool // self._group
        stop = -(-pools.stop * self.pool // self._group)
        weights = self._weights[start : stop : -(-(stop - start) // _PATTERN_GROUPS)]
        lobes, patterns, most = [int(excess.argmax())], [], -(-weights.shape[1] // 2)
        for _ in range(most):
            overlaps = weights[:, None, :, lobes[-1]].conj() @ weights
            patterns.append(np.mean(np.abs(overlaps[:, 0]) ** 2, axis=0))
            table = np.array(patterns)
            powers = np.linalg.solve(table[:, lobes], excess[lobes])
            left = excess - powers @ table
            if left.max() <= _RIVAL * np.abs(powers).max() or len(lobes) == most:
                break
            lobes.append(int(left.argmax()))
        return lobes[:1] + list(compress(lobes[1:], powers[1:] > _CLEAR_OF_CLUTTER * left.max()))

    def nearest(self, model: CovarianceModel, component: Component) -> int:
        """Return the beam that passes most of a component, in the middle of its band."""
        steering, middle = model.own_steering(component), component.width // 2
        weights = self._weights[(component.start + middle - self.span.start) // self._group]
        return int(energy(steering[:, :, middle] @ weights).argmax())

    def _pools_under(self, components: list[Component]) -> Mask:
        covered = np.zeros(self.span.stop - self.span.start, bool)
        for each in components:
            if each.touches(self.span):
                covered[each.overlap(self.span)[1]] = True
        whole = covered[: len(covered) // self.pool * self.pool]
        return np.asarray(whole.reshape(-1, self.pool).any(axis=1))

    def _parts(
        self, model: CovarianceModel, found: list[Component], stale: Mask, occupied: Mask
    ) -> list[tuple[slice, InverseCovariance | None]]:
        """Return the bins of `stale` pools that are alike in `occupied`, with any nulls in them.

        They count from the start of the span, and each part begins on a group of bins.
        """
        group, parts = self._group, list[tuple[slice, InverseCovariance | None]]()
        most = max(_PART_VALUES // model.decorrelated.values[:, :, :group].size, 1)
        firsts = np.arange(0, len(stale), group // self.pool)
        kinds = np.maximum.reduceat(stale * (1 + occupied), firsts)
        cuts = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
        for start, stop in pairwise(cuts.tolist()):
            for first in range(start, stop, most) if kinds[start] else []:
                last = min(first + most, stop)
                bins = slice(first * group, min(last * group, len(stale) * self.pool))
                span = self._in_model(bins)
                nulled = any(each.touches(span) for each in found)
                parts.append(
                    (bins, model.inverse(found, span, projecting=True) if nulled else None)
                )
        return parts

    def _in_model(self, bins: slice) -> slice:
        return slice(self.span.start + bins.start, self.span.start + bins.stop)

    def _scan(
        self, model: CovarianceModel, bins: slice, inverse: InverseCovariance | None
    ) -> tuple[Floats, Floats]:
        """Return the `residual` in these bins of the span."""
        white, blocks = model.white(self._in_model(bins)), model.snapshots.blocks
        total = energy(white)
        if inverse:
            projected, directions = inverse.projected(white), inverse.directions()
            total += model.unseen_noise(directions) - energy(projected)
        totals = total.reshape(-1, self.pool, blocks).sum(axis=1)
        if not inverse:
            return self._power(white, bins.start, blocks), totals
        add_combinations(white, projected, directions, -1)
        through = 1 - self._power(directions, bins.start, blocks) / self.pool
        beams = self._power(white, bins.start, blocks)
        beams /= np.maximum(through, _DEEPEST_NULL, out=through)
        return beams, totals

    def _power(self, vectors: Complexes, start: int, blocks: int) -> Floats:
        """Return the power, (pools, blocks, beams), of `vectors` from the span's bin `start` on."""
        values = vectors.reshape(*vectors.shape[:2], -1, blocks)
        return beam_power(values, self._weights[start // self._group :], self._group, self.pool)
