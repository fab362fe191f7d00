"""Small recordings for scans. Delays are worked out here, not by the library's simulator."""

import numpy as np

from arrayloc import Array, Recording
from tests.scenes import LIGHT, noise

RATE, CARRIER = 100e3, 300e6
ANGLES = 2 * np.pi * np.arange(5) / 5
POSITIONS = 0.4 * np.stack([np.cos(ANGLES), np.sin(ANGLES)], axis=1)
WINDOW = 4096 / RATE


def emitter(offset, width, snr_db=20, azimuth=0, on=((0, np.inf),), rate=0):
    """One that is on for these stretches of seconds, and turns at `rate` degrees a second."""
    return offset, width, snr_db, azimuth, on, rate


def scene(seconds, *emitters, array=False, seed=0, **more):
    random, length = np.random.default_rng(seed), round(seconds * RATE)
    time, frequencies = np.arange(length) / RATE, np.fft.fftfreq(length, 1 / RATE)
    samples = noise(random, 5 if array else 1, length)
    for offset, width, snr_db, azimuth, on, rate in emitters:
        inside = np.abs(frequencies - offset) <= width / 2
        sent = np.fft.ifft(np.fft.fft(noise(random, length)) * inside) * 10 ** (snr_db / 20)
        sent *= sum((start <= time) & (time < stop) for start, stop in on)
        angle = np.radians(azimuth + rate * time)
        nearer = POSITIONS @ [np.cos(angle), np.sin(angle)] if array else 0
        samples += sent * np.exp(2j * np.pi * (CARRIER + offset) * nearer / LIGHT)
    geometry = Array(POSITIONS) if array else None
    return Recording((samples / 100).astype(np.complex64), RATE, CARRIER, geometry, **more)


def spans(found):
    return np.array([(track.start, track.end) for track in found.tracks])


def turn(start, end):
    return (np.subtract(end, start) + 180) % 360 - 180
