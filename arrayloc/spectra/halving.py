"""The DFT of real frames, from a complex one of half their length.

FFTW does this itself only in plans that it has measured. Its estimated ones take twice as long.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from arrayloc.spectra.fft import workspace
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats


def real_workspace(
    shape: tuple[int, ...], dtype: np.dtype[Any]
) -> tuple[Floats, Callable[[], Complexes]]:
    """Return what `workspace` does, for real frames of an even length."""
    half, paired = shape[-1] // 2, np.result_type(dtype, np.complex64)
    pairs, transform = workspace((*shape[:-1], half), paired, staggered=False)

    def unpaired() -> Complexes:
        spectra = np.empty((*shape[:-1], half + 1), pairs.dtype)
        weights = _weights(half, pairs.dtype)
        _unpair(transform().reshape(-1, half), weights, spectra.reshape(-1, half + 1))
        return spectra

    return pairs.view(dtype), unpaired


@lru_cache(maxsize=8)
def _weights(half: int, dtype: np.dtype[Any]) -> Complexes:
    return np.asarray((1 - 1j * np.exp(-1j * np.pi * np.arange(half) / half)) / 2, dtype)


@kernel
def _unpair(paired: Complexes, weights: Complexes, spectra: Complexes) -> None:
    """Part the DFTs of the even and the odd samples, and join them as those of the whole."""
    half = paired.shape[1]
    for i in range(len(paired)):
        row, spectrum = paired[i], spectra[i]
        spectrum[0], spectrum[half] = row[0].real + row[0].imag, row[0].real - row[0].imag
        for k in range(half - 1):
            mirrored = row[np.uintp(half - 1 - k)].conjugate()  # unsigned, to spare a check
            spectrum[k + 1] = mirrored + weights[k + 1] * (row[k + 1] - mirrored)
