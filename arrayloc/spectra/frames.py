"""Long recordings in one pass: half-overlapping tapered frames, and their cross-spectra."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from arrayloc.spectra.fft import fft, ifft, irfft, rfft
from arrayloc.spectra.tapers import frame_window
from arrayloc.types import Complexes, Floats, Indices, Signal

Reader = Callable[[int, int], Signal]  # from start and stop to samples, (sensors, time)

TIME_BANDWIDTH = 3.0
_CHUNK_VALUES = 2**17  # transformed at once; they stay in the processor's cache
_READ_VALUES = 2**21
_DC_BINS = 8  # either side of zero, that the taper spreads a constant over
_MOST_THREADS = 4


@dataclass(frozen=True, eq=False)
class CrossSpectra:
    """Cross-spectral matrices of a whole recording.

    Attributes
    ----------
    matrices
        (bins, sensors, sensors), in the DFT's order; white noise of variance 1 gives the identity.
    looks
        Independent values behind each.
    offset
        The density at zero frequency, over all the sensors, of the constant that was taken out.
    """

    matrices: Complexes
    looks: float
    offset: float


@dataclass(frozen=True, eq=False)
class Frames:
    """Frames of `length` samples within unbroken `runs` (start, stop) of a recording.

    `time_bandwidth` is that of the Slepian taper behind the window; 0 is no taper at all.
    """

    read: Reader
    runs: Sequence[tuple[int, int]]
    sensors: int
    length: int
    real: bool
    time_bandwidth: float = TIME_BANDWIDTH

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

    def spectra(self, starts: Indices) -> Complexes:
        """Return the DFTs, (frames, sensors, bins), of the frames at these ascending starts."""
        samples = self.read(int(starts[0]), int(starts[-1]) + self.length)
        return self._transformed(samples, starts - starts[0])

    def batches(self) -> list[Indices]:
        """Return the frames' starts, in groups small enough to read at once."""
        size = max(_READ_VALUES // (self.sensors * self.length), 2)
        return [run[i : i + size] for run in self.starts for i in range(0, len(run), size)]

    def cross_spectra(self, *, keep_offset: bool) -> CrossSpectra:
        """Average the frames' cross-spectra, less any constant offset unless it is kept."""
        batches = self.batches()
        threads = min(len(batches), os.cpu_count() or 1, _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            shares = [batches[i::threads] for i in range(threads)]
            parts = list(pool.map(lambda share: self._accumulate(share, keep_offset), shares))
        lower = sum(part[0] for part in parts).transpose(2, 0, 1)  # type: ignore[union-attr]
        scale = 2 / self.length / sum(map(len, self.starts))
        matrices = scale * (lower + np.tril(lower, -1).conj().transpose(0, 2, 1))
        # The taper's ends cost a run about one frame's worth of looks, less a half.
        looks = sum(max((run[-1] - run[0]) / self.length + 0.5, 1) for run in self.starts)
        return CrossSpectra(matrices, float(looks), scale * sum(part[1] for part in parts))

    def filtered(
        self, change: Callable[[Complexes], Complexes], outputs: int, total: int
    ) -> Signal:
        """Return the recording, (outputs, total), with `change` applied to the frames' spectra.

        `change` maps (frames, sensors, bins) to (frames, outputs, bins). Samples outside the
        runs are zero.
        """
        hop = self.length // 2
        result = np.zeros((outputs, total), self.read(0, 1).dtype)
        for start, stop, first, last in self._pieces():
            padded = np.zeros((self.sensors, (last - first + 2 * hop)), result.dtype)
            low, high = max(first - hop, start), min(last + hop, stop)
            padded[:, low - first + hop : high - first + hop] = self.read(low, high)
            spectra = change(self._transformed(padded, np.arange(0, last - first + 1, hop)))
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

    def _transformed(self, samples: Signal, starts: Indices) -> Complexes:
        frames = np.empty((len(starts), self.sensors, self.length), samples.dtype)
        window = self.window.astype(samples.real.dtype)
        for frame, start in zip(frames, starts, strict=True):
            np.multiply(samples[:, start : start + self.length], window, out=frame)
        return (rfft if self.real else fft)(frames)

    def _accumulate(self, batches: list[Indices], keep_offset: bool) -> tuple[Complexes, float]:
        bins = self.length // 2 + 1 if self.real else self.length
        lower = np.zeros((self.sensors, self.sensors, bins), complex)
        near = np.arange(0 if self.real else -_DC_BINS, _DC_BINS + 1)
        pattern = fft(self.window)[near] / self.window.sum()
        size = max(_CHUNK_VALUES // (self.sensors * self.length), 4)
        offset = 0.0
        for batch in batches:
            samples = self.read(int(batch[0]), int(batch[-1]) + self.length)
            at_zero = []
            for i in range(0, len(batch), size):
                spectra = self._transformed(samples, batch[i : i + size] - batch[0])
                at_zero.append(spectra[..., near].astype(complex))
                spectra[..., near] = 0
                _add_products(spectra, lower)
            central = np.concatenate(at_zero)
            if not keep_offset and len(batch) > 1:
                constant = central[..., near == 0].mean(axis=0)
                central -= constant * pattern
                offset += len(batch) * float(np.sum(np.abs(constant) ** 2))
            lower[..., near] += np.einsum(
                "tpf,tqf,pq->pqf", central, central.conj(), np.tri(self.sensors)
            )
        return lower, offset


@njit(cache=True, nogil=True, fastmath=True)
def _add_products(spectra: Complexes, lower: Complexes) -> None:
    """Add ``z z^H`` of each frame to the lower triangles, summing briefly in the frames' type."""
    frames, sensors, bins = spectra.shape
    partial = np.empty(bins, spectra.dtype)
    for p in range(sensors):
        for q in range(p + 1):
            partial[:] = 0
            for frame in range(frames):
                left, right = spectra[frame, p], spectra[frame, q]
                for k in range(bins):
                    partial[k] += left[k] * right[k].conjugate()
            for k in range(bins):
                lower[p, q, k] += partial[k]
