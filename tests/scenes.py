"""Scenes for the tests and benchmarks, made from distances alone, without arrayloc's geometry."""

from typing import NamedTuple

import numpy as np

import arrayloc

LIGHT, SOUND = 299_792_458.0, 343.0
RATE, CARRIER = 2.4e6, 433.92e6
_LONGER = 4  # signals repeat only after this many windows, so they leak as real ones do


class Band(NamedTuple):
    frequency: float
    bandwidth: float
    snr_db: float
    azimuth: float = 0.0
    elevation: float = 0.0


def line(count, spacing):
    return np.outer(np.arange(count) - (count - 1) / 2, [spacing, 0, 0])


def ring(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1)


def extra_path(positions, azimuth, elevation=0.0):
    """Metres by which each sensor is further than the origin from a very distant point."""
    far = 1e6 * np.abs(positions).max()
    around, up = np.radians([azimuth, elevation])
    point = far * np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    return np.linalg.norm(positions - point, axis=1) - far


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def render(
    bands, *, positions=None, length=4096, rate=RATE, carrier=CARRIER, speed=LIGHT, seed=0,
    gains=1.0, echo=None,
):  # fmt: skip
    """Return a recording in noise of variance 1, and each band's waveform at the origin.

    Without a carrier it is real. `echo` is (turn in degrees, amplitude, seconds late).
    """
    rng = np.random.default_rng(seed)
    size = _LONGER * length
    hertz = carrier + np.fft.fftfreq(size, 1 / rate)
    heard = np.zeros((1 if positions is None else len(positions), size), complex)
    waveforms = []
    for band in bands:
        inside = np.flatnonzero(
            np.abs(hertz - band.frequency) <= max(band.bandwidth, rate / size) / 2
        )
        lines = np.zeros(size, complex)
        lines[inside] = noise(rng, len(inside))
        wave = np.fft.ifft(lines)[:length]
        power = 10 ** (band.snr_db / 10) * max(band.bandwidth / rate, 1 / length)
        scale = np.sqrt(power / np.mean(np.abs(wave) ** 2))
        waveforms.append(scale * wave if carrier else 2 * scale * wave.real)
        for turn, amplitude, late in [(0, 1, 0)] + [echo] * bool(echo):
            delays = np.zeros(1)
            if positions is not None:
                delays = extra_path(positions, band.azimuth + turn, band.elevation) / speed
            phases = np.outer(delays, hertz[inside]) + late * (hertz[inside] - band.frequency)
            heard[:, inside] += scale * amplitude * lines[inside] * np.exp(-2j * np.pi * phases)
    signal = np.fft.ifft(heard)[:, :length] * np.reshape(gains, (-1, 1))
    if carrier:
        samples = signal + noise(rng, *signal.shape)
    else:
        samples = 2 * signal.real + rng.normal(size=signal.shape)
    array = None if positions is None else arrayloc.Array(positions, speed)
    return arrayloc.Recording(samples, rate, carrier, array), waveforms


def spread(count, snr_db, *, occupied=0.04, seed=0, rate=RATE, carrier=CARRIER):
    """Bands of unequal widths, well apart, at random azimuths: the paper's experiment."""
    rng = np.random.default_rng([seed, count])
    widths = rng.uniform(0.6, 1.4, count)
    centres = (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count - 0.5
    return [
        Band(carrier + centre * rate, width * rate, snr_db, rng.uniform(0, 360))
        for centre, width in zip(centres, widths * occupied / widths.sum(), strict=True)
    ]


def shared_band(azimuths, snrs_db, seed=0):
    """Sources in one band 40% of the carrier wide, on a line of 16 with an 8 degree beam."""
    bands = [Band(1e9, 4e8, snr, azimuth) for azimuth, snr in zip(azimuths, snrs_db, strict=True)]
    positions = line(16, LIGHT / 2.4e9)
    return bands, *render(bands, positions=positions, length=1024, rate=1e9, carrier=1e9, seed=seed)


def microphones(seed=0, elevations=(0, 0, 0)):
    """Three sounds of several octaves each, on a ring of 8 microphones."""
    rng = np.random.default_rng([seed, 8])
    azimuths = (rng.uniform(0, 360) + 120 * np.arange(3) + rng.uniform(-40, 40, 3)) % 360
    lows, highs = rng.uniform(300, 1000, 3), rng.uniform(3000, 6000, 3)
    bands = [
        Band((low + high) / 2, high - low, 5, azimuth, elevation)
        for low, high, azimuth, elevation in zip(lows, highs, azimuths, elevations, strict=True)
    ]
    options = {"rate": 16e3, "carrier": 0.0, "speed": SOUND, "seed": seed}
    return bands, *render(bands, positions=ring(8, 0.1), **options)


def apart(first, second):
    """Degrees between two azimuths."""
    return np.abs((np.subtract(first, second) + 180) % 360 - 180)
