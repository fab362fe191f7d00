"""A source's band as a slow complex signal, which shows how it changes within one window."""

from dataclasses import dataclass

import numpy as np

from arrayloc.recordings.recording import Recording
from arrayloc.results.result import Result
from arrayloc.spectra.fft import fast_length, fft, ifft
from arrayloc.support.types import Complexes, Signal

_MOST_SENSORS = 2  # all hear the same envelope, so more would cost time and add little
_PADDING = 1.125  # keeps the window's end from wrapping round into its start
_SOFT_SHARE = 0.1  # of a band, at each edge: keeps a burst from ringing into the silence beside it


@dataclass(frozen=True, eq=False)
class Baseband:
    """`values`, (rows, steps), that span a window, and how many in a row are independent."""

    values: Complexes
    looks: float


class Basebands:
    """Cuts bands out of an unbroken `window`, or out of the waveforms in its `result`."""

    def __init__(self, window: Recording, result: Result) -> None:
        self._window, self._result = window, result
        self._length = window.samples.shape[1]
        self._size = fast_length(int(_PADDING * self._length))
        self._spectra: dict[int | None, Complexes] = {}

    def band(self, frequency: float, width: float, *, source: int | None = None) -> Baseband:
        """Return `width` hertz about `frequency`: as the sensors heard it, or of one `source`."""
        if source not in self._spectra:
            signal = self._liveliest() if source is None else self._result.waveform(source)[None]
            self._spectra[source] = fft(signal - signal.mean(axis=1, keepdims=True), self._size)
        spectra, window = self._spectra[source], self._window
        edges = frequency - window.center_frequency + np.array([-0.5, 0.5]) * width
        low, high = np.round(edges / window.sample_rate * self._size).astype(int)
        bins = np.arange(low, high + 1)
        inward = (0.5 - np.abs(np.linspace(-0.5, 0.5, len(bins) + 2)[1:-1])) / _SOFT_SHARE
        taper = np.sin(np.pi / 2 * np.minimum(inward, 1)).astype(spectra.real.dtype) ** 2
        # Powers of two, so that few plans are ever made.
        steps, share = 1 << len(bins).bit_length(), self._length / self._size
        values = ifft(spectra.take(bins, axis=1, mode="wrap") * taper, steps)
        return Baseband(values[:, : round(steps * share)], float(taper.sum()) * share)

    def _liveliest(self) -> Signal:
        """Return the samples of a few channels, none of them dead."""
        samples = np.asarray(self._window.samples[:, :])
        glimpse = samples[:, :: max(self._length // 256, 1)]
        return samples[np.argsort(-glimpse.std(axis=1))[:_MOST_SENSORS]]
