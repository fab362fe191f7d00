"""The short-time Fourier transform (STFT): half-overlapping tapered frames, read in one pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from arrayloc.spectra.fft import ifft, irfft, workspace
from arrayloc.spectra.halving import real_workspace
from arrayloc.spectra.tapers import frame_window
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices, Signal

Reader = Callable[[int, int], Signal]  # from start and stop to samples, (sensors, time)

TIME_BANDWIDTH = 3.0
_CHUNK_VALUES = 2**17  # transformed at once; they stay in the processor's cache
_READ_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Stft:
    """Frames of `length` samples within unbroken `runs` (start, stop) of a recording.

    `time_bandwidth` is that of the Slepian taper behind the window; 0 is no taper at all.
    `level` is the samples' rough size, by which their squares are kept within single precision.
    `imbalance`, (sensors,), is how much of its own conjugate is taken out of each.
    """

    read: Reader
    runs: Sequence[tuple[int, int]]
    sensors: int
    length: int
    real: bool
    time_bandwidth: float = TIME_BANDWIDTH
    level: float = 1.0
    imbalance: Complexes | None = None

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
            for chunk in self.chunks(self.samples_of(batch), batch):
                spectra[done : done + len(chunk)] = chunk[..., bins]
                done += len(chunk)
        return spectra

    def batches(self) -> list[Indices]:
        """Return the frames' starts, in groups small enough to read at once."""
        size = max(_READ_VALUES // (self.sensors * self.length), 2)
        return [run[i : i + size] for run in self.starts for i in range(0, len(run), size)]

    def samples_of(self, batch: Indices) -> Signal:
        """Return those that a batch of frames covers, (sensors, time)."""
        return self.read(int(batch[0]), int(batch[-1]) + self.length)

    def chunks(
        self, samples: Signal, batch: Indices, offsets: Signal | None = None
    ) -> Iterator[Complexes]:
        """Yield the DFTs of a batch's frames, over `level`, a few at a time and in one buffer."""
        size = max(_CHUNK_VALUES // (self.sensors * self.length), 4)
        transform = self._transformer(samples, offsets, 1 / self.level)
        for i in range(0, len(batch), size):
            yield transform(batch[i : i + size] - batch[0])

    def cut(self, row: Signal, sensor: int, offset: complex, window: Floats, into: Signal) -> None:
        """Write one sensor's samples `into` a buffer as a frame has them.

        The `window` may have any length. It has the samples' precision, and is over the `level`.
        """
        offset, share = np.array([offset, self._shares[sensor]], row.dtype)
        _cut_frames(_own(row), np.zeros(1, np.intp), offset, share, window, into[None, None], 0)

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
            spectra = change(self._transformer(padded)(starts), first + starts)
            frames = (irfft(spectra, self.length) if self.real else ifft(spectra)) * self.window
            joined = (frames[:-1, :, hop:] + frames[1:, :, :hop]).transpose(1, 0, 2)
            end = min(last, stop)
            result[:, first:end] = joined.reshape(outputs, -1)[:, : end - first]
        return result

    @property
    def _shares(self) -> Signal:
        return np.zeros(self.sensors) if self.imbalance is None else self.imbalance

    def _pieces(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield each run's ends with those of its pieces, which are whole numbers of hops."""
        hop = self.length // 2
        size = hop * max(_READ_VALUES // (8 * self.sensors * self.length), 1)
        for start, stop in self.runs:
            for first in range(start, stop, size):
                yield start, stop, first, first + min(size, -((first - stop) // hop) * hop)

    def _transformer(
        self, samples: Signal, offsets: Signal | None = None, scale: float = 1.0
    ) -> Callable[[Indices], Complexes]:
        """Return a function from frames' starts to their DFTs, in a buffer that it reuses."""
        plan, rows = real_workspace if self.real else workspace, list(map(_own, samples))
        window = (scale * self.window).astype(samples.real.dtype)
        offsets = np.asarray(np.zeros(len(rows)) if offsets is None else offsets, samples.dtype)
        shares = self._shares.astype(samples.dtype)

        def transformed(starts: Indices) -> Complexes:
            frames, transform = plan((len(starts), self.sensors, self.length), samples.dtype)
            for sensor, row in enumerate(rows):
                _cut_frames(row, starts, offsets[sensor], shares[sensor], window, frames, sensor)
            return transform()

        return transformed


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
    row: Signal,
    starts: Indices,
    offset: complex,
    share: complex,
    window: Floats,
    frames: Signal,
    sensor: int,
) -> None:
    for i, start in enumerate(starts):
        samples, frame = row[start:], frames[i, sensor]
        for k in range(len(window)):
            value = samples[k] - offset
            frame[k] = (value - share * value.conjugate() if share else value) * window[k]
