"""Modulations as their standards define them, made without arrayloc's simulator.

Each takes a generator and the sample times, and returns a complex baseband waveform.
"""

import numpy as np
from scipy import fft, ndimage

from tests.scenes import noise


def filtered(wave, time, low, high):
    hertz = fft.fftfreq(len(time), time[1])
    return fft.ifft(fft.fft(wave) * ((low <= hertz) & (hertz <= high)))


def _held(values, time, baud):
    return np.resize(values, int(time[-1] * baud) + 1)[(time * baud).astype(int)]


def _drawn(rng, alphabet, time, baud):
    return _held(rng.choice(alphabet, int(time[-1] * baud) + 1), time, baud)


def _softened(keying, time, seconds):
    return ndimage.uniform_filter1d(keying.astype(float), max(round(seconds / time[1]), 1))


def _deviated(hertz, time):
    return np.exp(2j * np.pi * time[1] * np.cumsum(hertz))


def _raised_cosine(symbols, time, baud, rolloff):
    """Root raised-cosine pulses, one for each symbol."""
    places = np.round(np.arange(int(time[-1] * baud)) / baud / time[1]).astype(int)
    impulses = np.zeros(len(time), complex)
    impulses[places] = np.resize(symbols, len(places))
    past = (np.abs(fft.fftfreq(len(time), time[1])) / baud - (1 - rolloff) / 2) / rolloff
    return fft.ifft(fft.fft(impulses) * np.cos(np.pi / 2 * past.clip(0, 1))) / (baud * time[1])


def hiss(rng, time, width=10e3):
    return filtered(noise(rng, len(time)), time, -width / 2, width / 2)


def carrier(rng, time):
    return np.full(len(time), np.exp(2j * np.pi * rng.random()))


def qpsk(rng, time, baud=8e3):
    return _raised_cosine(1j ** rng.integers(4, size=int(time[-1] * baud)), time, baud, 0.35)


def speech(rng, time, top=2700.0):
    """Syllables of 120 to 250 ms, each with its own pitch and formants. The signal is analytic."""
    wave, start = np.zeros(len(time), complex), rng.uniform(0, 0.05)
    while start < time[-1] - 0.05:
        seconds, pitch = rng.uniform(0.12, 0.25), rng.uniform(105, 210)
        inside = (start <= time) & (time < start + seconds)
        within = time[inside] - start
        cycles = pitch * (within + rng.uniform(-0.1, 0.1) * within**2 / seconds)
        numbers = np.arange(np.ceil(300 / pitch), top / pitch)[:, None]
        formants = rng.uniform([350, 1000, 2200], [800, 2000, 3000])
        gains = (np.array([1, 0.6, 0.3]) / np.hypot(1, (numbers * pitch - formants) / 120)).sum(1)
        buzz = gains @ np.exp(2j * np.pi * (numbers * cycles + rng.random(numbers.shape)))
        wave[inside] = buzz * np.sin(np.pi * within / seconds)
        start += seconds + rng.uniform(0.02, 0.15)
    return wave


def ssb(rng, time):
    """Speech on the upper sideband, 300 to 2700 Hz, centred on 0."""
    return speech(rng, time) * np.exp(-2j * np.pi * 1500 * time)


def fm_voice(rng, time):
    """Noise in the band of speech, on a carrier that it swings by about 2.5 kHz."""
    audio = filtered(noise(rng, len(time)), time, 300, 3000).real
    return _deviated(1250 * audio / audio.std(), time)


def ook(rng, time):
    """A remote control's square keying, at 5000 baud."""
    return _drawn(rng, [0, 1], time, 5000) + 0j


def wide_fsk(rng, time):
    """Two tones 80 kHz apart, at 9600 baud."""
    return _deviated(40e3 * _drawn(rng, [-1, 1], time, 9600), time)


def morse(rng, time):
    """Random letters at 25 words a minute, with edges of 5 ms."""
    units = []
    while len(units) < time[-1] / 0.048 + 1:
        for dash in rng.integers(2, size=rng.integers(1, 5)):
            units += [1] * (1 + 2 * dash) + [0]
        units += [0, 0]
    return _softened(_held(units, time, 1 / 0.048), time, 0.005) + 0j


def mfsk(rng, time):
    """One of 16 tones 62.5 Hz apart, at 31.25 baud."""
    return _deviated(62.5 * _drawn(rng, np.arange(16) - 7.5, time, 31.25), time)


def rtty(rng, time):
    """Two tones 850 Hz apart, at 50 baud."""
    return _deviated(425 * _drawn(rng, [-1, 1], time, 50), time)


def dmr(rng, time, slot=0):
    """4-FSK at 4800 baud, on for 27.5 ms of every 60."""
    levels = rng.choice([-3, -1, 1, 3], int(time[-1] * 4800))
    keying = _softened((time - 0.03 * slot - 0.00125) % 0.06 < 0.0275, time, 5e-4)
    return keying * _deviated(648 * _raised_cosine(levels, time, 4800, 0.2).real, time)


def squitters(rng, time, count=4):
    """ADS-B: a preamble and 112 bits in the positions of 0.5 us pulses, at random times."""
    chips = np.zeros(int(time[-1] * 2e6) + 1)
    for start in 250 * rng.choice(len(chips) // 250, count, replace=False):
        chips[start + np.array([0, 2, 7, 9])] = 1
        chips[start + 16 + 2 * np.arange(112) + rng.integers(2, size=112)] = 1
    return filtered(_held(chips, time, 2e6), time, -2e6, 2e6)


def dsss(rng, time, chip_rate=1e6):
    """BPSK spread by the Barker code of 11 chips, and filtered to its main lobe."""
    barker = [1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1]
    chips = np.kron(rng.choice([-1, 1], int(time[-1] * chip_rate / 11) + 1), barker)
    return filtered(_held(chips, time, chip_rate), time, -chip_rate, chip_rate)


def qam_bursts(rng, time, baud=250e3):
    """Packets of 16-QAM: 32 alternating symbols, 200 of data, and a pause of 100 to 600."""
    symbols = []
    while len(symbols) < time[-1] * baud:
        data = rng.choice([-3, -1, 1, 3], (200, 2)) @ [1, 1j]
        symbols += [0] * rng.integers(100, 600) + [3, -3] * 16 + list(data)
    return _raised_cosine(symbols, time, baud, 0.25)


def ofdm(rng, time, size=192):
    """Forty subcarriers around an empty one, with steady pilots, a cyclic prefix and no filter."""
    symbols = np.zeros((len(time) // size + 1, size), complex)
    symbols[:, np.r_[1:21, -20:0]] = np.exp(2j * np.pi * rng.random((len(symbols), 40)))
    symbols[:, [-16, -5, 5, 16]] = 1.4
    waves = np.fft.ifft(symbols)
    return np.concatenate([waves[:, -size // 4 :], waves], axis=1).ravel()[: len(time)]


def fmcw(rng, time, width=1e6, period=1e-3):
    """A sawtooth sweep."""
    return _deviated(width * ((time / period + rng.random()) % 1 - 0.5), time)


def vor(rng, time):
    """An air beacon: AM by 30 Hz, and by a 9960 Hz subcarrier that swings 480 Hz."""
    subcarrier = np.cos(2 * np.pi * 9960 * time + 16 * np.sin(2 * np.pi * 30 * time))
    return 1 + 0.3 * np.cos(2 * np.pi * (30 * time + rng.random())) + 0.3 * subcarrier + 0j


def keyed(modulation, *spans, ramp=0.0):
    """Return a modulation that is on only for these (start, end) seconds."""

    def on_and_off(rng, time):
        keying = sum((start <= time) & (time < end) for start, end in spans)
        return modulation(rng, time) * _softened(keying, time, ramp)

    return on_and_off


def hopping(modulation, channels, dwell):
    """Return a modulation that visits these offsets in a random order, over and over."""

    def hops(rng, time):
        offsets = _held(rng.permutation(channels), time, 1 / dwell)
        return modulation(rng, time) * _deviated(offsets, time)

    return hops
