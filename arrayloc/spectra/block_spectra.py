"""The cross-spectral matrices of an STFT in each block of time, summed in one pass, on threads."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from arrayloc.spectra.roots import add_products, factor_in_place
from arrayloc.spectra.stft import Stft, tapered_mean
from arrayloc.support.jit import kernel
from arrayloc.support.threads import map_if_large, on_threads
from arrayloc.support.types import Complexes, Floats, Indices

_TILE = 32  # bins; the blocks lie a power of two apart, and would oust each other from the cache


@dataclass(frozen=True, eq=False)
class BlockSpectra:
    """The frames of each block of time, or what stands for them.

    Attributes
    ----------
    roots
        (rows, sensors, bins, blocks). The sum of ``z z^H`` over the rows is `count` times the
        block's cross-spectral matrix, which is the identity for white noise of variance 1.
    count
        Independent snapshots behind each matrix.
    edges
        (blocks + 1,) the sample at which each block begins, and the end of the last.
    offset
        The mean square, summed over the sensors, of the constant that was taken out.
    unpaired
        If the bins are paired, the roots of all the blocks as one, bin by bin.
    """

    roots: Complexes
    count: float
    edges: Indices
    offset: float
    unpaired: Complexes | None = None


def block_spectra(
    stft: Stft, blocks: int, bins: Indices, *, keep_offset: bool, paired: bool = False
) -> BlockSpectra:
    """Return these DFT `bins` of the frames, shared evenly among `blocks`.

    Any constant offset is taken out, unless it is to be kept. If `paired`, each even bin is
    summed with the next; the blocks must then hold more frames than there are sensors.
    """
    cut = _Blocks(stft, blocks, keep_offset)
    total = np.zeros((blocks, *cut.shape[:2], cut.shape[2] >> paired), complex)
    whole, removed = np.zeros((int(paired), *cut.shape), complex), 0.0
    for first, part, offset in on_threads(cut.summed, stft.batches()):
        if paired:
            _add_in_pairs(part, total[first:], whole[0])
        else:
            total[first : first + len(part)] += part
        removed += offset
    factor = partial(factor_in_place, rounding=4 * float(np.finfo(part.dtype).eps))
    map_if_large(factor, [] if cut.few else [*total, *whole], total.size)
    return BlockSpectra(
        cut.scaled(total, bins[::2] // 2 if paired else bins, cut.sizes),
        cut.count / blocks * (1 + paired),
        cut.edges,
        removed / len(cut.starts),
        cut.scaled(whole, bins, cut.sizes.sum(keepdims=True)) if paired else None,
    )


class _Blocks:
    """The frames of an STFT, shared evenly among `blocks`.

    Attributes
    ----------
    starts, sizes
        The sample at which each frame begins, and how many frames each block has.
    few
        Whether a block's frames are so few that they are the smaller root of their sum.
    shape
        That of a block's sum, or of its frames: (rows, sensors, bins).
    """

    def __init__(self, stft: Stft, blocks: int, keep_offset: bool) -> None:
        self._stft, self._keep_offset = stft, keep_offset
        self.starts = np.concatenate(stft.starts)
        self._firsts = np.arange(blocks + 1) * len(self.starts) // blocks
        self.sizes = np.diff(self._firsts)
        self.few = self.sizes.max() <= stft.sensors
        width = stft.length // 2 + 1 if stft.real else stft.length
        self.shape = min(int(self.sizes.max()), stft.sensors), stft.sensors, width

    @cached_property
    def count(self) -> float:
        """Independent snapshots in all. The taper's ends cost a run one frame's, less a half."""
        length = self._stft.length
        return float(sum(max((run[-1] - run[0]) / length + 0.5, 1) for run in self._stft.starts))

    @property
    def edges(self) -> Indices:
        """As `BlockSpectra` has them."""
        starts, length = self.starts, self._stft.length
        inner = starts[self._firsts[1:-1]] + length // 4
        return np.concatenate([starts[:1], inner, starts[-1:] + length])

    def summed(self, batch: Indices) -> tuple[int, Complexes, float]:
        """Return a batch's first block, its part of each from there, and its offsets' squares."""
        stft, firsts = self._stft, self._firsts
        samples, done = stft.samples_of(batch), int(np.searchsorted(self.starts, batch[0]))
        offsets = np.zeros(stft.sensors) if self._keep_offset else tapered_mean(samples)
        first, last = np.searchsorted(firsts, [done, done + len(batch) - 1], "right") - 1
        part = np.zeros((last + 1 - first, *self.shape), np.result_type(samples, np.complex64))
        for chunk in stft.chunks(samples, batch, offsets):
            for block, own in enumerate(part, first):
                frames = chunk[max(firsts[block] - done, 0) : max(firsts[block + 1] - done, 0)]
                if self.few:
                    own[max(done - firsts[block], 0) :][: len(frames)] = frames
                elif len(frames):
                    add_products(frames, own)
            done += len(chunk)
        return first, part, len(batch) * float(np.sum(np.abs(offsets.astype(complex)) ** 2))

    def scaled(self, roots: Complexes, bins: Indices, frames: Indices) -> Complexes:
        """Return `bins` of blocks' `roots`, of so many `frames`, as `BlockSpectra` has them."""
        scales = self._stft.level * np.sqrt(
            2 * self.count / len(roots) / self._stft.length / frames
        )
        values = np.empty((*self.shape[:2], len(bins), len(roots)), complex)
        fill = partial(_with_blocks_last, roots, bins % roots.shape[3], scales, values)
        map_if_large(fill, range(len(values)), values.size)
        return values


@kernel
def _with_blocks_last(
    spectra: Complexes, bins: Indices, scales: Floats, roots: Complexes, row: int
) -> None:
    for p in range(roots.shape[1]):
        for first in range(0, len(bins), _TILE):
            for block in range(len(scales)):
                own = spectra[block, row, p]
                for k in range(first, min(first + _TILE, len(bins))):
                    roots[row, p, k, block] = scales[block] * own[bins[k]]


@kernel
def _add_in_pairs(sums: Complexes, paired: Complexes, whole: Complexes) -> None:
    """Add each block's lower triangles to `paired`, two bins to one, and all to `whole`."""
    for block in range(len(sums)):
        for p in range(sums.shape[1]):
            for q in range(p + 1):
                own, pairs, bins = sums[block, p, q], paired[block, p, q], whole[p, q]
                for k in range(len(pairs)):
                    pairs[k] += own[2 * k] + own[2 * k + 1]
                for k in range(len(bins)):
                    bins[k] += own[k]
