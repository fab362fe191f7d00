"""Sounds from given points at given speeds, made from distances alone."""

from typing import NamedTuple

import numpy as np

import arrayloc
from tests import scenes

FAR = 1e8  # metres
LINE = scenes.line(12, 0.08)
RING = scenes.ring(8, 0.1)
CAMERA = np.vstack([scenes.ring(7, 0.45), scenes.ring(5, 0.2)])
STATIONS = np.array(
    [[0, 0, 0], [70, 10, 0], [25, 65, 0], [-50, 45, 0], [-60, -30, 0], [15, -70, 0], [-20, 12, 0]]
)


class Wave(NamedTuple):
    point: tuple[float, float, float]
    band: tuple[float, float] = (500, 2000)
    snr_db: float = 20
    speed: float = scenes.SOUND


def at(azimuth, distance=FAR, elevation=0):
    around, up = np.radians([azimuth, elevation])
    unit = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
    return tuple(distance * each for each in unit)


def record(positions, *waves, rate=8000, length=4096, seed=0):
    """Return real samples in noise of variance 1. Each SNR is that at the origin."""
    rng, size = np.random.default_rng(seed), 4 * length
    hertz = np.fft.rfftfreq(size, 1 / rate)
    heard = np.zeros((len(positions), len(hertz)), complex)
    for point, (low, high), snr_db, speed in waves:
        lines = scenes.noise(rng, len(hertz)) * (low <= hertz) * (hertz <= high)
        reach, ranges = np.linalg.norm(point), np.linalg.norm(positions - point, axis=1)[:, None]
        phases = np.exp(-2j * np.pi * hertz * (ranges - reach) / speed)
        heard += np.sqrt(size * 10 ** (snr_db / 10)) * lines * phases * reach / ranges
    samples = np.fft.irfft(heard)[:, :length] + rng.normal(size=(len(positions), length))
    return arrayloc.Recording(samples, rate, array=arrayloc.Array(positions, scenes.SOUND))


def infrasound(*waves, length=4096, seed=0):
    """Return distant waves, each an azimuth, a speed and a band, at seven stations."""
    placed = [Wave(at(azimuth), band, 15, speed) for azimuth, speed, band in waves]
    return record(STATIONS, *placed, rate=20, length=length, seed=seed)
