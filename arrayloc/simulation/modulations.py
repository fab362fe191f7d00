"""What each kind of emitter sends: complex, centred on zero frequency, of mean square 1."""

import numpy as np
from numpy.random import Generator

from arrayloc.simulation.scene import Kind
from arrayloc.spectra.fft import fft, ifft
from arrayloc.support.types import Complexes, Floats

_QPSK_ROLL_OFF = 0.2
_OFDM_SIZE, _OFDM_USED, _OFDM_PREFIX = 128, 96, 16
# Shares of the bandwidth. By Carson's rule it is twice the message's top frequency plus twice the
# peak deviation, here taken as 2.5 standard deviations; that holds over 99% of the power.
_FM_MESSAGE, _FM_DEVIATION = 0.1, 0.16


def envelope(kind: Kind, length: int, width: float, random: Generator) -> Complexes:
    """Return (length,) samples that occupy `width` cycles a sample."""
    if kind == "tone":
        return np.full(length, np.exp(2j * np.pi * random.random()))
    make = {"noise": _noise, "qpsk": _qpsk, "fm": _fm, "ofdm": _ofdm}[kind]
    samples = make(length, width, random)
    return samples / float(np.sqrt(np.mean(np.abs(samples) ** 2)))


def _noise(length: int, width: float, random: Generator) -> Complexes:
    count = int(length * width) + 1
    return _stretch(random.normal(size=2 * count).view(complex), length, width)


def _qpsk(length: int, width: float, random: Generator) -> Complexes:
    count = max(1, round(length * width / (1 + _QPSK_ROLL_OFF)))
    symbol_rates = np.abs(np.fft.fftfreq(length)) * length / count
    skirt = np.clip((symbol_rates - (1 - _QPSK_ROLL_OFF) / 2) / _QPSK_ROLL_OFF, 0, 1)
    return _stretch(_symbols(count, random), length, width, np.cos(np.pi / 2 * skirt))


def _fm(length: int, width: float, random: Generator) -> Complexes:
    message = _noise(length, 2 * _FM_MESSAGE * width, random).real
    cycles = np.cumsum(message) * _FM_DEVIATION * width / np.sqrt(np.mean(message**2))
    return np.asarray(np.exp(2j * np.pi * (cycles + random.random())))


def _ofdm(length: int, width: float, random: Generator) -> Complexes:
    count = max(1, round(length * width * _OFDM_SIZE / _OFDM_USED))
    carriers = _symbols((count // _OFDM_SIZE + 1, _OFDM_SIZE), random)
    carriers[:, _OFDM_USED // 2 + 1 : -_OFDM_USED // 2] = 0
    bodies = ifft(carriers)
    sent = np.hstack([bodies[:, -_OFDM_PREFIX:], bodies]).ravel()
    return _stretch(sent[:count], length, width)


def _symbols(shape: int | tuple[int, int], random: Generator) -> Complexes:
    return np.exp(0.5j * np.pi * (random.integers(4, size=shape) + 0.5))


def _stretch(
    sequence: Complexes, length: int, width: float, shaping: Floats | float = 1.0
) -> Complexes:
    """Spread a sequence over `length` samples, through a filter that passes only `width`."""
    bins = np.rint(np.fft.fftfreq(length) * length).astype(np.intp)
    passed = np.abs(bins) <= length * width / 2
    return ifft(fft(sequence)[bins % len(sequence)] * passed * shaping)
