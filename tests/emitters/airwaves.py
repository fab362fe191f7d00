"""Each modulation at a rate that suits it, and whole bands as a receiver would meet them."""

from functools import partial

import numpy as np

from tests import scenes
from tests.emitters import signals
from tests.emitters.site import Site, radio

# The sample rate, the carrier, the samples taken and the nominal width
TUNINGS = {
    "ssb": (24e3, 14.2e6, 2**15, 2.4e3),
    "morse": (12e3, 7.02e6, 2**15, 100),
    "mfsk": (12e3, 10.14e6, 2**15, 1e3),
    "rtty": (12e3, 4.58e6, 2**15, 1e3),
    "dmr": (192e3, 446e6, 2**16, 8e3),
    "squitters": (10e6, 1090e6, 2**16, 2e6),
    "dsss": (8e6, 915e6, 2**15, 2e6),
    "qam_bursts": (2e6, 868e6, 2**15, 300e3),
    "fmcw": (5e6, 1.3e9, 2**15, 1e6),
    "vor": (96e3, 113e6, 2**15, 2e3),
}


def alone(name, seed, array):
    """One transmitter, 15 to 35 dB over the noise in its own width."""
    rate, carrier, length, width = TUNINGS[name]
    site = radio(seed, array, rate=rate, carrier=carrier, length=length)
    offset = site.rng.choice([-1, 1]) * site.rng.uniform(0.15, 0.28) * rate
    level_db = site.rng.uniform(15, 35) + 10 * np.log10(width / rate)
    site.send(getattr(signals, name), offset, level_db)
    return site


def short_wave(seed, array):
    """Four amateurs under atmospheric noise, on seven whips in an L."""
    arms = [[0, 0, 0]] + [p for d in (6, 14, 24) for p in ([d, 0, 0], [0, d, 0])]
    site = Site(
        seed, np.array(arms, float) if array else None, length=2**15, rate=24e3, carrier=14.1e6
    )
    site.surround(10)
    modes = [(signals.ssb, 20), (signals.morse, 8), (signals.mfsk, 14), (signals.rtty, 14)]
    for (mode, level_db), offset in zip(
        modes, site.rng.permutation([-8e3, -3e3, 3e3, 8e3]), strict=True
    ):
        site.send(mode, offset + site.rng.uniform(-300, 300), level_db + site.rng.uniform(-5, 5))
    return site


def repeater(seed, array):
    """Two handsets in the two slots of a channel and a third in the next, on a square of four."""
    square = scenes.ring(4, 0.2) if array else None
    site = Site(seed, square, length=2**16, rate=192e3, carrier=446e6)
    first = site.rng.uniform(0, 360)
    for slot, offset, turn in [(0, 25e3, 0), (1, 25e3, 100), (0, 37.5e3, 220)][not array :]:
        site.send(partial(signals.dmr, slot=slot), offset, site.rng.uniform(5, 18), first + turn)
    return site


def crowded_band(seed, array):
    """Spread spectrum, packets with a wall's echo and a radar, on six scattered antennas."""
    scattered = np.c_[np.random.default_rng(6).uniform(-0.09, 0.09, (6, 2)), np.zeros(6)]
    site = Site(seed, scattered if array else None, length=2**16, rate=10e6, carrier=2.44e9)
    site.send(signals.dsss, -3e6, site.rng.uniform(5, 15))
    packets = site.send(signals.qam_bursts, 1e6, site.rng.uniform(5, 15))
    site.reflect(packets, -15, 1e-7, packets.azimuth + site.rng.uniform(60, 300))
    site.send(signals.fmcw, 3.2e6, site.rng.uniform(0, 10))
    return site


def harbour(seed, array):
    """A ship, an echo sounder and a modem in sea noise, on a line of eight hydrophones."""
    line = scenes.line(8, 0.04) if array else None
    site = Site(seed, line, length=2**15, rate=48e3, carrier=0.0, speed=1500.0)
    site.surround(6, tilt_db=20)
    sweep = partial(signals.fmcw, width=2e3, period=0.02)
    pings = signals.keyed(sweep, *[(start, start + 0.02) for start in (0.1, 0.3, 0.5)])
    sounds = [(partial(signals.hiss, width=3e3), 4e3), (signals.mfsk, 10e3), (pings, 16e3)]
    for sound, hertz in sounds:
        site.send(sound, hertz, site.rng.uniform(5, 15), site.rng.uniform(35, 145))
    return site


BANDS = {each.__name__: each for each in (short_wave, repeater, crowded_band, harbour)}
