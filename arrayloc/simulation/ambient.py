"""Noise that arrives equally from all directions, and so is coherent between nearby sensors."""

import numpy as np
from numpy.random import Generator

from arrayloc.simulation.scene import Scene
from arrayloc.spectra.fft import ifft
from arrayloc.support.types import Complexes

# The coherence is held constant while the aperture changes by this share of a wavelength or, once
# it is longer than one, of itself. No pair's coherence is then off by more than about 0.02.
_STEP = 1 / 64


def ambient_noise(scene: Scene, length: int, random: Generator) -> Complexes:
    """Return (channels, length) samples of a diffuse field, of mean square 1 in each channel."""
    spectra = random.standard_normal((scene.channels, 2 * length)).view(complex)
    spectra *= np.sqrt(length / 2)
    if (array := scene.array) is not None:
        lags = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1) / array.speed
        frequencies = np.abs(scene.center_frequency + np.fft.fftfreq(length, 1 / scene.sample_rate))
        order = np.argsort(frequencies)
        wavelengths = frequencies[order] * lags.max()
        steps = (np.minimum(wavelengths, 1) + np.log(np.maximum(wavelengths, 1))) // _STEP
        for bins in np.split(order, np.flatnonzero(np.diff(steps)) + 1):
            frequency = frequencies[bins].mean()
            powers, modes = np.linalg.eigh(np.sinc(2 * frequency * lags))
            # The symmetric root changes smoothly with frequency, as the modes alone need not.
            root = (modes * np.sqrt(powers.clip(0))) @ modes.T
            spectra[:, bins] = root @ spectra[:, bins]
    for channel in spectra:
        channel[:] = ifft(channel)
    return spectra
