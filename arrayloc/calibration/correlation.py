"""The signal that the channels have in common: its lags, and its share of each frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arrayloc.spectra.fft import fast_length, fft, ifft
from arrayloc.support.types import Complexes, Floats, Indices, Interval, Mask, Signal

# The bins that a tone fills: this taper's main lobe, beyond which it leaks less than -74 dB.
TONE_BINS = 8
_KAISER_BETA = 10.0
_FRAMES = 64  # end to end in the samples, which makes chance coherence small
_SHORTEST_FRAME, _LONGEST_FRAME = 32, 2**14
_MOST_MATRIX_VALUES = 2**22
_CHUNK_VALUES = 2**19
_FACTOR_STEPS = 30

_LONGEST_CORRELATED = 2**18
# The strongest bins are cut down to the level of this one, so that a spur cannot set the lag.
_LOUD_BINS = 128
_CLEAR_PEAK = 50.0  # times the mean power of the correlation; noise alone reaches about 30
# Shares of the highest peak's power: another peak that rivals it, and the dip that parts them.
_RIVAL_PEAK, _VALLEY = 0.8, 0.2


@dataclass(frozen=True, eq=False)
class Common:
    """The one signal that best explains what the channels share, bin by bin.

    Attributes
    ----------
    cycles
        (bins,) cycles a sample, ascending.
    amplitudes
        (channels, bins) of that signal, each bin with a phase of its own.
    powers
        (channels, bins) of all that each channel holds.
    """

    cycles: Floats
    amplitudes: Complexes
    powers: Floats

    @property
    def coherence(self) -> Floats:
        """The share (channels, bins) of the power that is the common signal."""
        tiny = np.finfo(float).tiny
        return np.asarray(np.minimum(np.abs(self.amplitudes) ** 2 / (self.powers + tiny), 1))

    @property
    def total_coherence(self) -> Floats:
        """The share (channels,) of the power in all the bins that is the common signal."""
        weights = self.powers + np.finfo(float).tiny
        return np.asarray(np.average(self.coherence, axis=1, weights=weights))

    def within(self, bins: Mask) -> "Common":
        """Return it in some of the bins."""
        return Common(self.cycles[bins], self.amplitudes[:, bins], self.powers[:, bins])


def whole_lags(samples: Signal, band: Interval) -> tuple[Indices, bool]:
    """Return the samples by which each channel lags the first, and whether other lags fit too.

    `band` is in cycles a sample. Lags are found up to a third of the samples.
    """
    samples = samples[:, :_LONGEST_CORRELATED]
    count, length = samples.shape
    reach = length // 3
    size = fast_length(length + reach)
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / (length / 20)
    taper = (np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2).astype(np.float32)
    cycles = np.fft.fftfreq(size)
    inside = (band[0] <= cycles) & (cycles <= band[1])
    spectra = [fft(row * taper, size) * inside for row in samples]
    loud = size - 1 - min(_LOUD_BINS, int(inside.sum()) // 4)

    def against(anchor: int) -> tuple[Indices, Mask, Mask]:
        lags, clear, rivalled = np.zeros(count, np.intp), *np.zeros((2, count), bool)
        for channel in set(range(count)) - {anchor}:
            cross = spectra[channel].astype(complex) * spectra[anchor].conj()
            sizes = np.abs(cross)
            ceiling = np.partition(sizes, loud)[loud] + np.finfo(float).tiny
            cross *= ceiling / np.maximum(sizes, ceiling)
            power = np.abs(np.roll(ifft(cross), reach)[: 2 * reach + 1]) ** 2
            lags[channel] = power.argmax() - reach
            clear[channel] = power.max() > _CLEAR_PEAK * power.mean()
            valleys_passed = np.cumsum(power < _VALLEY * power.max())
            rivalled[channel] = valleys_passed[power >= _RIVAL_PEAK * power.max()].std() > 0
        return lags - lags[0], clear, rivalled

    lags, clear, rivalled = against(0)
    # If the first channel is at fault or in a null, the others must still line up.
    if not clear[1:].all() and count > 2:
        loudest = int(np.argmax([np.vdot(each, each).real for each in spectra]))
        trials = [(lags, clear, rivalled), *map(against, {1, loudest} - {0})]
        lags, clear, rivalled = max(trials, key=lambda trial: trial[1].sum())
    return lags, bool((rivalled & (clear | ~clear.any())).any())


def frame_length(runs: list[Signal]) -> int:
    """Return the number of bins in which to analyse these unbroken runs, each (channels, time)."""
    count, lengths = len(runs[0]), [run.shape[1] for run in runs]
    wanted = min(sum(lengths) / _FRAMES, max(lengths) / 4, _MOST_MATRIX_VALUES / count**2)
    return int(np.clip(2 ** int(np.log2(wanted)), _SHORTEST_FRAME, _LONGEST_FRAME))


def common_signal(runs: list[Signal], lags: Indices, length: int) -> Common:
    """Return what the channels share, in `length` bins, once their `lags` are taken out."""
    count, starts = len(lags), lags - lags.min()
    taper = np.kaiser(length, _KAISER_BETA).astype(np.float32)
    matrices = np.zeros((length, count, count), complex)
    step = max(_CHUNK_VALUES // (count * length), 1)
    for run in runs:
        if (shared := run.shape[1] - starts.max()) >= length:
            aligned = np.array([row[at : at + shared] for row, at in zip(run, starts, strict=True)])
            frames = sliding_window_view(aligned, length, axis=1)[:, :: length // 4]
            for first in range(0, frames.shape[1], step):
                bins = fft(frames[:, first : first + step] * taper).transpose(2, 0, 1)
                bins = np.ascontiguousarray(bins, complex)
                matrices += bins @ bins.conj().mT
    matrices = np.fft.fftshift(matrices, axes=0)
    powers = np.einsum("fpp->fp", matrices).real
    cycles = np.fft.fftshift(np.fft.fftfreq(length))
    return Common(cycles, _one_factor(matrices, powers).T, powers.T)


def _one_factor(matrices: Complexes, powers: Floats) -> Complexes:
    """Return the vectors v for which v v^H best fits each matrix off its diagonal.

    The diagonal holds each channel's own noise, which would bias an eigenvector's gains. Two
    channels cannot show whose noise is whose, and are taken to have the same SNR.
    """
    scales = np.sqrt(powers + np.finfo(float).tiny)
    coherences = matrices / scales[:, :, None] / scales[:, None, :]
    vectors = np.linalg.eigh(coherences)[1][:, :, -1]
    coherences *= 1 - np.eye(powers.shape[1])
    for _ in range(_FACTOR_STEPS):
        sizes = np.abs(vectors) ** 2
        others = sizes.sum(axis=1, keepdims=True) - sizes + 1e-12
        vectors = (vectors + np.einsum("fpq,fq->fp", coherences, vectors) / others) / 2
    return np.asarray(vectors * scales)
