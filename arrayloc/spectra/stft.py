"""The short-time Fourier transform (STFT): half-overlapping tapered frames, read in one pass."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from arrayloc.spectra.fft import ifft, irfft, workspace
from arrayloc.spectra.halving import real_workspace
from arrayloc.spectra.roots import add_products, factor_in_place
from arrayloc.spectra.tapers import frame_window
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices, Signal

Reader = Callable[[int, int], Signal]  # from start and stop to samples, (sensors, time)

TIME_BANDWIDTH = 3.0
_CHUNK_VALUES = 2**17  # transformed at once; they stay in the processor's cache
_READ_VALUES = 2**21
_MOST_THREADS = 4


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


@dataclass(frozen=True, eq=False)
class Stft:
    """Frames of `length` samples within unbroken `runs` (start, stop) of a recording.

    `time_bandwidth` is that of the Slepian taper behind the window; 0 is no taper at all.
    `level` is the samples' rough size, by which their squares are kept within single precision.
    """

    read: Reader
    runs: Sequence[tuple[int, int]]
    sensors: int
    length: int
    real: bool
    time_bandwidth: float = TIME_BANDWIDTH
    level: float = 1.0

    @cached_property
    def window(self) -> Floats:
        """The taper, (length,), whose squares add to 1 across overlapping frames."""
        if not self.time_bandwidth:
            return np.full(self.length, np.sqrt(0.5))
        return frame_window(self.length, self.time_bandwidth)

    @cached_property
    def starts(self) -> list[Indices]:
        """Where the frames of each run begin: evenly, from one end of it to the other."""
        return [
            np.linspace(start, stop - self.length, -(2 * (start - stop) // self.length) - 1)
            .round()
            .astype(np.intp)
            for start, stop in self.runs
            if stop - start >= self.length
        ]

    @property
    def blur(self) -> float:
        """The rms width of the taper's spectrum, in cycles a sample."""
        return float(np.linalg.norm(np.diff(self.window)) / np.linalg.norm(self.window) / 2 / np.pi)

    def spectra(self, batches: list[Indices], bins: slice) -> Complexes:
        """Return `bins` of the DFTs over `level`, (frames, sensors, bins), in single precision."""
        shape = sum(map(len, batches)), self.sensors, bins.stop - bins.start
        spectra, done = np.empty(shape, np.complex64), 0
        for batch in batches:
            for chunk in self._chunks(self._read(batch), batch):
                spectra[done : done + len(chunk)] = chunk[..., bins]
                done += len(chunk)
        return spectra

    def batches(self) -> list[Indices]:
        """Return the frames' starts, in groups small enough to read at once."""
        size = max(_READ_VALUES // (self.sensors * self.length), 2)
        return [run[i : i + size] for run in self.starts for i in range(0, len(run), size)]

    def in_blocks(
        self, blocks: int, bins: Indices, *, keep_offset: bool, paired: bool = False
    ) -> BlockSpectra:
        """Return these DFT `bins` of the frames, shared evenly among `blocks`.

        Any constant offset is taken out, unless it is to be kept. If `paired`, each even bin is
        summed with the next; the blocks must then hold more frames than there are sensors.
        """
        starts, batches = np.concatenate(self.starts), self.batches()
        firsts = np.arange(blocks + 1) * len(starts) // blocks
        sizes, width = np.diff(firsts), self.length // 2 + 1 if self.real else self.length
        few = sizes.max() <= self.sensors  # the frames themselves are then the smaller root
        shape = int(sizes.max() if few else self.sensors), self.sensors, width
        total = np.zeros((blocks, *shape[:2], width >> paired), complex)
        whole, removed = np.zeros((int(paired), *shape), complex), 0.0

        def summed(batch: Indices) -> tuple[int, Complexes, float]:
            samples, done = self._read(batch), int(np.searchsorted(starts, batch[0]))
            offsets = np.zeros(self.sensors) if keep_offset else tapered_mean(samples)
            low, last = np.searchsorted(firsts, [done, done + len(batch) - 1], "right") - 1
            part = np.zeros((last + 1 - low, *shape), complex)
            for chunk in self._chunks(samples, batch, offsets):
                for block in range(low, last + 1):
                    begin, end = (firsts[block : block + 2] - done).clip(0)
                    if few:
                        frames = chunk[begin:end]
                        part[block - low, max(done - firsts[block], 0) :][: len(frames)] = frames
                    elif begin < min(end, len(chunk)):
                        add_products(chunk[begin:end], part[block - low])
                done += len(chunk)
            return low, part, len(batch) * float(np.sum(np.abs(offsets.astype(complex)) ** 2))

        with ThreadPoolExecutor(min(len(batches), os.cpu_count() or 1, _MOST_THREADS)) as pool:
            mapped = pool.map if len(batches) > 1 else map
            for low, part, offset in mapped(summed, batches):
                if paired:
                    _add_in_pairs(part, total[low:], whole[0])
                else:
                    total[low : low + len(part)] += part
                removed += offset
            factor = partial(factor_in_place, rounding=4 * np.finfo(self.read(0, 1).dtype).eps)
            list(mapped(factor, [] if few else [*total, *whole]))
        # The taper's ends cost a run about one frame's worth of snapshots, less a half.
        count = sum(max((run[-1] - run[0]) / self.length + 0.5, 1) for run in self.starts)
        inner = starts[firsts[1:-1]] + self.length // 4
        edges = np.concatenate([starts[:1], inner, starts[-1:] + self.length])

        def roots(sums: Complexes, bins: Indices, frames: Indices) -> Complexes:
            scales = self.level * np.sqrt(2 * count / len(sums) / self.length / frames)
            values = np.empty((*shape[:2], len(bins), len(sums)), complex)
            _with_blocks_last(sums, bins % sums.shape[3], scales, values)
            return values

        return BlockSpectra(
            roots(total, bins[::2] // 2 if paired else bins, sizes),
            count / blocks * (1 + paired),
            edges,
            removed / len(starts),
            roots(whole, bins, sizes.sum(keepdims=True)) if paired else None,
        )

    def filtered(
        self, change: Callable[[Complexes, Indices], Complexes], outputs: int, total: int
    ) -> Signal:
        """Return the recording, (outputs, total), with `change` applied to the frames' spectra.

        `change` maps (frames, sensors, bins), and the sample at the middle of each frame, to
        (frames, outputs, bins). Samples outside the runs are zero.
        """
        hop = self.length // 2
        result = np.zeros((outputs, total), self.read(0, 1).dtype)
        for start, stop, first, last in self._pieces():
            padded = np.zeros((self.sensors, (last - first + 2 * hop)), result.dtype)
            low, high = max(first - hop, start), min(last + hop, stop)
            padded[:, low - first + hop : high - first + hop] = self.read(low, high)
            starts = np.arange(0, last - first + 1, hop)
            spectra = change(self._transformed(padded, starts), first + starts)
            frames = (irfft(spectra, self.length) if self.real else ifft(spectra)) * self.window
            joined = (frames[:-1, :, hop:] + frames[1:, :, :hop]).transpose(1, 0, 2)
            end = min(last, stop)
            result[:, first:end] = joined.reshape(outputs, -1)[:, : end - first]
        return result

    def _pieces(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield each run's ends with those of its pieces, which are whole numbers of hops."""
        hop = self.length // 2
        size = hop * max(_READ_VALUES // (4 * self.sensors * self.length), 1)
        for start, stop in self.runs:
            for first in range(start, stop, size):
                yield start, stop, first, first + min(size, -((first - stop) // hop) * hop)

    def _transformed(
        self, samples: Signal, starts: Indices, offsets: Signal | None = None, scale: float = 1.0
    ) -> Complexes:
        """Return the frames' DFTs, in a buffer that the next call overwrites."""
        plan = real_workspace if self.real else workspace
        frames, transform = plan((len(starts), self.sensors, self.length), samples.dtype)
        window = (scale * self.window).astype(samples.real.dtype)
        for sensor, row in enumerate(samples):
            offset = samples.dtype.type(0 if offsets is None else offsets[sensor])
            _cut_frames(_own(row), starts, offset, window, frames, sensor)
        return transform()

    def _read(self, batch: Indices) -> Signal:
        return self.read(int(batch[0]), int(batch[-1]) + self.length)

    def _chunks(
        self, samples: Signal, batch: Indices, offsets: Signal | None = None
    ) -> Iterator[Complexes]:
        """Yield the DFTs of a batch's frames, over `level`, a few at a time and in one buffer."""
        size = max(_CHUNK_VALUES // (self.sensors * self.length), 4)
        for i in range(0, len(batch), size):
            starts = batch[i : i + size] - batch[0]
            chunk = samples[:, starts[0] : starts[-1] + self.length]
            yield self._transformed(chunk, starts - starts[0], offsets, 1 / self.level)


def tapered_mean(samples: Signal) -> Signal:
    """Return each sensor's mean under a Hann taper, into which strong signals hardly leak."""
    taper = _hann(samples.shape[1], samples.real.dtype)
    return np.array([_weighted_sum(_own(row), taper) for row in samples])


def _own(row: Signal) -> Signal:
    """Return `row` in the one layout that the kernels are compiled for."""
    return np.require(row, requirements=["C", "W"])


@kernel
def _weighted_sum(row: Signal, weights: Floats) -> Any:
    total = row[0] * 0.0
    for k in range(len(row)):
        total += row[k] * weights[k]
    return total


@lru_cache(maxsize=8)
def _hann(length: int, dtype: np.dtype[Any]) -> Signal:
    taper = np.hanning(length)
    return np.asarray(taper / taper.sum(), dtype)


@kernel
def _cut_frames(
    row: Signal, starts: Indices, offset: complex, window: Floats, frames: Signal, sensor: int
) -> None:
    for i, start in enumerate(starts):
        samples, frame = row[start:], frames[i, sensor]
        for k in range(len(window)):
            frame[k] = (samples[k] - offset) * window[k]


@kernel
def _with_blocks_last(spectra: Complexes, bins: Indices, scales: Floats, roots: Complexes) -> None:
    for row in range(roots.shape[0]):
        for p in range(roots.shape[1]):
            for k in range(len(bins)):
                for block in range(len(scales)):
                    roots[row, p, k, block] = scales[block] * spectra[block, row, p, bins[k]]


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
