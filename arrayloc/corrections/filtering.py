"""Undoes a `Response` on the samples of one unbroken run."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arrayloc.corrections.response import Response
from arrayloc.recordings.screening import Screened
from arrayloc.spectra.fft import fast_length, fft, ifft, irfft, rfft
from arrayloc.support.types import Floats, Mask, Signal

# Where the ends of the spectrum meet, a fractional delay jumps. The filter turns smoothly from one
# side to the other within this share of the rate, which takes so many taps either way.
_SEAM, _REACH = 0.004, 512
_BLOCK = 8192
# A run fades in and out over so many samples, lest its ends ring; as many again let the filter
# settle. Around a missing sample, too, that many are spoilt.
SETTLING = 16


@dataclass(frozen=True, eq=False)
class Correction:
    """The correction of samples `start` up to `stop` of a recording, all in one segment.

    Unless `filtered`, only whole-sample offsets, gains and phases are undone, which mixes no
    samples.
    """

    source: Screened
    start: int
    stop: int
    response: Response
    filtered: bool

    @cached_property
    def valid(self) -> range:
        """The corrected samples for which every channel has what it needs within the run."""
        margin = 2 * SETTLING * self.filtered
        shared = self._shared
        return range(max(shared.start + margin, self.start), min(shared.stop - margin, self.stop))

    def samples(self, start: int, stop: int) -> Signal:
        """Return corrected samples (channels, time), from within `valid`."""
        recording = self.source.recording
        if not self.filtered:
            factors = _constants(self.response, recording.center_frequency, self.source.real)
            return np.asarray(self._aligned(start, stop) * factors[:, None])
        size = min(fast_length(stop - start + 2 * _REACH), _BLOCK)
        step = size - 2 * _REACH
        blocks = -(-(stop - start) // step)
        padded = self._faded(start - _REACH, start + blocks * step + _REACH)
        frames = sliding_window_view(padded, size, axis=1)[:, ::step]
        taps = _taps(self.response, recording.center_frequency, self.source.real)
        taps = taps.astype(padded.dtype)[:, None]
        filtered: Signal = (
            irfft(rfft(frames) * rfft(taps, size), size)
            if self.source.real
            else ifft(fft(frames) * fft(taps, size))
        )
        return filtered[..., 2 * _REACH :].reshape(len(padded), -1)[:, : stop - start]

    def observed(self, start: int, stop: int) -> Mask:
        """Return which corrected samples, from within `valid`, rest on observed ones."""
        mask, guard = self.source.recording.observed, SETTLING * self.filtered
        assert mask is not None
        first, last = self._extent(start - guard, stop + guard)
        aligned = self._shifted(np.asarray(mask[:, first:last]), stop - start + 2 * guard)
        return np.asarray(sliding_window_view(aligned, 2 * guard + 1, axis=1).all(axis=-1))

    @cached_property
    def _shared(self) -> range:
        offsets = self.response.offsets
        return range(self.start - offsets.min(), self.stop - offsets.max())

    def _extent(self, start: int, stop: int) -> tuple[int, int]:
        offsets = self.response.offsets
        return int(start + offsets.min()), int(stop + offsets.max())

    def _shifted(self, values: Signal, length: int) -> Signal:
        starts = self.response.offsets - self.response.offsets.min()
        return np.array([row[at : at + length] for row, at in zip(values, starts, strict=True)])

    def _aligned(self, start: int, stop: int) -> Signal:
        return self._shifted(self.source.read(*self._extent(start, stop)), stop - start)

    def _faded(self, start: int, stop: int) -> Signal:
        """Return aligned samples, which fade to zero where the run ends."""
        first, last = max(start, self._shared.start), min(stop, self._shared.stop)
        aligned = self._aligned(first, last)
        ramp = np.sin(np.pi / 2 * (np.arange(SETTLING) + 0.5) / SETTLING) ** 2
        for edge, gains in [(self._shared.start, ramp), (self._shared.stop - SETTLING, ramp[::-1])]:
            places = edge + np.arange(SETTLING)
            inside = (first <= places) & (places < last)
            aligned[:, places[inside] - first] *= gains[inside]
        return np.pad(aligned, [(0, 0), (first - start, stop - last)])


def _constants(response: Response, carrier: float, real: bool) -> Signal:
    """Return the factors that best undo the response, once the channels are aligned."""
    aligned = response.delayed(-response.offsets.astype(float), carrier)
    factors = 1 / aligned.at(response.frequency)[:, 0]
    return np.asarray(np.copysign(np.abs(factors), factors.real) if real else factors)


@lru_cache(maxsize=8)
def _taps(response: Response, carrier: float, real: bool) -> Signal:
    """Return the filters (channels, taps) that undo all but the whole-sample offsets."""
    aligned = response.delayed(-response.offsets.astype(float), carrier)

    def wanted(cycles: Floats) -> Signal:
        factors = 1 / aligned.at(carrier + response.sample_rate * (abs(cycles) if real else cycles))
        return np.where(real & (cycles < 0), factors.conj(), factors)

    cycles = np.fft.fftfreq(8 * _REACH)
    spectrum = wanted(cycles)
    # A jump left in would become a notch, different in each channel, and pass for a source.
    for below, above in [(0.5, -0.5), (-1e-12, 0.0)][: 1 + real]:
        jump = np.log(wanted(np.array([above])) / wanted(np.array([below])))
        away = np.clip(((cycles - above + 0.5) % 1 - 0.5) / _SEAM, -1, 1)
        spectrum *= np.exp(jump * ((1 + np.sin(np.pi / 2 * away)) / 2 - (away >= 0)))
    impulse: Signal = ifft(spectrum).real if real else ifft(spectrum)
    lags = np.arange(-_REACH, _REACH + 1)
    # Flat in the middle, so that a smooth ripple is matched exactly and not blurred.
    window = np.sin(np.pi / 2 * np.minimum(4 / 3 * (1 - np.abs(lags) / (_REACH + 1)), 1)) ** 2
    return np.asarray(impulse[:, lags] * window)
