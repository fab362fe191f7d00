"""The proxy: a grid of beams in every bin and block, with the components found so far nulled."""

from itertools import compress

import numpy as np

from arrayloc.arrays.grid import grid_over
from arrayloc.arrays.manifold import PHASE_STEP
from arrayloc.model.component import Component, joint_span, overlapping_groups
from arrayloc.model.covariance import CovarianceModel
from arrayloc.spectra.vectors import energy
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats

_MOST_TABLE_VALUES = 2**24  # past this the grid is made coarser
_MOST_BEAM_VALUES = 2**23  # formed in one scan; past this neighbouring bins are pooled
_CACHED_VALUES = 2**15  # formed at once; they stay in the processor's cache
# Single precision cannot say how little of a beam gets through a deep null.
_DEEPEST_NULL = 1e-4
_RIVAL = 0.25  # of the best beam's excess; a source between two beams leaves less
_CLEAR_OF_CLUTTER = 2.5  # times the most that is left; in a crowd, sidelobes add up to false peaks
_PATTERN_GROUPS = 12  # across a window, over which a beam's pattern is averaged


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
        middles = (np.arange(groups) + 0.5) * self._group - 0.5
        table = manifold.table(frequencies[0] + middles * snapshots.spacing, self.grid.locations)
        if coherence:
            whiteners = coherence.whiteners[coherence.pieces(span.start + middles.astype(np.intp))]
            table = whiteners.astype(np.complex64) @ table
        plain = coherence is None and manifold.array.coupling is None and not manifold.array.pattern
        table *= (sensors if plain else np.sum(np.abs(table) ** 2, axis=1, keepdims=True)) ** -0.5
        self._weights = np.conjugate(table, out=table)

    def residual(self, model: CovarianceModel, found: list[Component]) -> tuple[Floats, Floats]:
        """Return ``|a^H R^-1 z|^2 / a^H R^-1 a``, (pools, blocks, beams), and ``z^H R^-1 z``.

        The second is (pools, blocks). For noise, the first is the snapshots in a pool.
        """
        first, pool, blocks = self.span.start, self.pool, model.snapshots.blocks
        residual = model.white(self.span)
        totals, nulled = energy(residual), []
        for bins in self._occupied(found):
            inverse = model.inverse(
                found, slice(first + bins.start, first + bins.stop), projecting=True
            )
            columns = slice(bins.start * blocks, bins.stop * blocks)
            part = np.ascontiguousarray(residual[..., columns])
            totals[columns] -= energy(inverse.projected(part))
            residual[..., columns] = inverse.apply(part)
            nulled.append((bins.start, inverse.directions()))
            totals[columns] += model.unseen_noise(nulled[-1][1])

        beams = self._power(residual, 0, blocks)
        for start, directions in nulled:
            through = self._power(directions, start // self._group, blocks)
            through *= -1 / pool
            through += 1
            beams[start // pool :][: len(through)] /= through.clip(_DEEPEST_NULL, None, out=through)
        return beams, totals[: len(beams) * pool * blocks].reshape(-1, pool, blocks).sum(axis=1)

    def lobes(self, excess: Floats, pools: slice) -> list[int]:
        """Return the best beam, and any rivals that the patterns of those before do not explain.

        `excess`, (beams,), is the energy above the noise's in those `pools`.
        """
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

    def _occupied(self, found: list[Component]) -> list[slice]:
        """Return stretches that hold the components, counted in the span and begun on a group."""
        first, size = self.span.start, (self.span.stop - self.span.start) // self.pool * self.pool
        stretches: list[slice] = []
        for group in overlapping_groups([each for each in found if each.touches(self.span)]):
            span = joint_span(group)
            start = max(span.start - first, 0) // self._group * self._group
            if stretches and start < stretches[-1].stop:
                start = stretches.pop().start
            stretches.append(
                slice(start, min(-((first - span.stop) // self.pool) * self.pool, size))
            )
        return [each for each in stretches if each.start < each.stop]

    def _power(self, vectors: Complexes, group: int, blocks: int) -> Floats:
        """Return the power, (pools, blocks, beams), of `vectors` that begin with that `group`."""
        count, sensors, columns = vectors.shape
        pools, beams = columns // blocks // self.pool, self._weights.shape[2]
        rows = vectors[..., : pools * self.pool * blocks].reshape(count, sensors, pools, -1, blocks)
        rows = rows.transpose(2, 4, 0, 3, 1).reshape(pools * blocks, count * self.pool, sensors)
        if rows.shape[1] > 2 * sensors:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        size, depth = self._group // self.pool * blocks, rows.shape[1]
        groups = -(-len(rows) // size)
        # For matrices so small, real products are nearly twice as fast as complex ones.
        padded = np.zeros((groups * size, depth, 2, sensors), np.float32)
        padded[: len(rows), :, 0], padded[: len(rows), :, 1] = rows.real, rows.imag
        power = np.zeros((groups * size, beams), np.float32)
        batch = max(_CACHED_VALUES // max(depth * beams, 1), 1)
        together = max(batch // size, 1)
        for start in range(0, groups, together):
            stop = min(start + together, groups)
            weights = self._weights[group + start : group + stop].view(np.float32)
            for low in range(start * size, stop * size, batch):
                part = slice(low, min(low + batch, stop * size))
                formed = padded[part].reshape(stop - start, -1, sensors) @ weights
                _add_power(formed.view(np.complex64).reshape(-1, depth, 2, beams), power[part])
        return power[: len(rows)].reshape(pools, blocks, beams)


@kernel
def _add_power(beams: Complexes, power: Floats) -> None:
    """Add the power of `beams`, (bins, rows, 2, beams): those of a real and an imaginary part."""
    for k in range(beams.shape[0]):
        for row in range(beams.shape[1]):
            for beam in range(beams.shape[3]):
                first, second = beams[k, row, 0, beam], beams[k, row, 1, beam]
                real, imag = first.real - second.imag, first.imag + second.real
                power[k, beam] += real * real + imag * imag
