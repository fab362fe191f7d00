"""Scenes that the method finds hard. Tests hold some, and tools/measure_limits.py counts errors."""

from functools import partial

import numpy as np

from tests.emitters import signals
from tests.emitters.site import hall, radio


def clipped_at(rail):
    return lambda samples: samples.view(float).clip(-rail, rail).view(complex)


def compressed_at(knee):
    """Return an amplifier whose gain is 3 dB down at this input power."""
    return lambda samples: samples / np.sqrt(1 + np.abs(samples) ** 2 / knee)


def late_echoes(seed, count):
    site = radio(seed, length=2**15)
    sent = site.send(signals.hiss, 50e3, 20)
    for _ in range(count):
        site.reflect(sent, -12, site.rng.uniform(1e-3, 4e-3), site.rng.uniform(0, 360))
    return site, site.record()


def fading_channel(seed, array):
    site = radio(seed, array, length=2**16)
    sent = site.send(partial(signals.hiss, width=100e3), 10e3, 30)
    site.reflect(sent, -2.5, 2e-5, site.rng.uniform(0, 360) if array else 0)
    return site, site.record()


def saturated_amplifier(seed, level_db, array=True):
    """A steady and a keyed signal, each 5 dB past the knee."""
    site = radio(seed, array)
    site.send(signals.fm_voice, 20e3, level_db)
    site.send(signals.keyed(signals.fm_voice, (0.02, 0.06)), 45e3, level_db)
    return site, site.record(compressed_at(0.3 * 10 ** (level_db / 10)))


def clipping_burst(seed):
    site = radio(seed, array=False, length=2**16)
    site.send(signals.keyed(signals.rtty, (0.1, 0.2)), 31e3, 32)
    for offset in (-71e3, -13e3, 92e3):  # clear of the strong products
        site.send(signals.carrier, offset, -18)
    return site, site.record(clipped_at(20))


def tone_and_echo(seed):
    site = hall(seed, length=2**13 + 600)
    sent = site.send(signals.carrier, site.rng.uniform(1e3, 2.5e3), 24)
    site.reflect(sent, -12, 5e-3, sent.azimuth + 160)
    return site, site.record().excerpt(300, 2**13 + 300)
