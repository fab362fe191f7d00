"""A receiving site that is built up one transmitter at a time, and remembers what was sent."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import fft

import arrayloc
from tests import scenes

seeded = pytest.mark.parametrize("seed", range(2))
with_and_without_array = pytest.mark.parametrize("array", [True, False], ids=["array", "one"])


class Sent(NamedTuple):
    wave: np.ndarray  # complex baseband, at the origin
    azimuth: float


class Site:
    """Sensors with noise of variance 1. Without a carrier their samples are real."""

    def __init__(
        self, seed, positions=None, *, length=2**14, rate=200e3, carrier=150e6, speed=scenes.LIGHT
    ):
        self.rng, self.rate, self.carrier = np.random.default_rng(seed), rate, carrier
        self.array = None if positions is None else arrayloc.Array(positions, speed)
        self.positions, self.speed = positions, speed
        self.time, self.offsets = np.arange(length) / rate, fft.fftfreq(length, 1 / rate)
        self.field = np.zeros((1 if positions is None else len(positions), length), complex)
        self.sent = []

    def send(self, modulation, offset, level_db, azimuth=None, elevation=0.0):
        """Add a transmitter whose power while it is on is `level_db` over all of the noise's."""
        wave = modulation(self.rng, self.time)
        power = np.abs(wave) ** 2
        scale = np.sqrt(10 ** (level_db / 10) / power[power > 0.01 * power.max()].mean())
        azimuth = self.rng.uniform(0, 360) if azimuth is None else azimuth
        self.sent.append(Sent(scale * wave * np.exp(2j * np.pi * offset * self.time), azimuth))
        self._arrive(fft.fft(self.sent[-1].wave), azimuth, elevation)
        return self.sent[-1]

    def reflect(self, sent, gain_db, late, azimuth, elevation=0.0):
        gain = 10 ** (gain_db / 20) * np.exp(2j * np.pi * (self.rng.random() - late * self.offsets))
        self._arrive(gain * fft.fft(sent.wave), azimuth, elevation)

    def surround(self, level_db, *, tilt_db=6.0, lean=0.3, envelope=1.0):
        """Add ambient noise, which falls across the band and is stronger from one side.

        It is drawn from the covariance of 240 waves from all over the sphere.
        """
        colour = 10 ** ((level_db - tilt_db * self.offsets / self.rate) / 20)
        spectra = fft.fft(envelope * scenes.noise(self.rng, *self.field.shape))
        if self.positions is not None:
            azimuths = 137.508 * np.arange(240)
            elevations = np.degrees(np.arcsin(np.linspace(-1, 1, 240)))
            paths = np.array(list(map(self._delays, azimuths, elevations)))
            shares = 1 + lean * np.cos(np.radians(azimuths) - self.rng.uniform(0, 2 * np.pi))
            for bins in np.array_split(np.argsort(self.offsets), 256):
                waves = np.exp(-2j * np.pi * (self.carrier + self.offsets[bins].mean()) * paths)
                values, vectors = np.linalg.eigh(waves.T * shares @ waves.conj() / shares.sum())
                root = vectors * np.sqrt(values.clip(0)) @ vectors.conj().T
                spectra[:, bins] = root @ spectra[:, bins]
        self.field += fft.ifft(spectra * colour * (bool(self.carrier) | (self.offsets > 0)))

    def record(self, front_end=lambda samples: samples):
        """Return what the receiver writes, after its `front_end` has acted on signal and noise."""
        if self.carrier:
            samples = self.field + scenes.noise(self.rng, *self.field.shape)
        else:
            samples = np.sqrt(2) * self.field.real + self.rng.normal(size=self.field.shape)
        return arrayloc.Recording(front_end(samples), self.rate, self.carrier, self.array)

    def share(self, sent, source):
        """Return the share of a transmitter's power that lies in a source's band."""
        power = np.abs(fft.fft(sent.wave)) ** 2
        away = np.abs(self.carrier + self.offsets - source.frequency)
        return power[away <= source.bandwidth / 2 + 2 * self.offsets[1]].sum() / power.sum()

    def pair(self, sources, *, degrees=3.0, share=0.7):
        """Return each transmitter's source, or None, using no source twice."""
        left, paired = list(sources), []
        for sent in self.sent:
            fitting = [
                source
                for source in left
                if self.share(sent, source) >= share
                and (self.array is None or scenes.apart(source.azimuth, sent.azimuth) <= degrees)
            ]
            paired.append(min(fitting, key=lambda source: source.bandwidth, default=None))
            left = [source for source in left if source is not paired[-1]]
        return paired

    def match(self, result, **limits):
        """Assert that the sources are the transmitters, one to one; return them in that order."""
        paired = self.pair(result.sources, **limits)
        assert None not in paired, result
        assert len(result.sources) == len(paired), result
        return paired

    def _delays(self, azimuth, elevation):
        if self.positions is None:
            return np.zeros(1)
        return scenes.extra_path(self.positions, azimuth, elevation) / self.speed

    def _arrive(self, spectrum, azimuth, elevation):
        cycles = np.outer(self._delays(azimuth, elevation), self.carrier + self.offsets)
        self.field += fft.ifft(spectrum * np.exp(-2j * np.pi * cycles))


def radio(seed, array=True, *, carrier=150e6, **options):
    """Five antennas on a ring 0.7 wavelengths across, or one antenna."""
    ring = scenes.ring(5, 0.35 * scenes.LIGHT / carrier)
    return Site(seed, ring if array else None, carrier=carrier, **options)


def hall(seed, array=True, *, length=2**15):
    """Six microphones on a ring 16 cm across, or one microphone."""
    ring = scenes.ring(6, 0.08) if array else None
    return Site(seed, ring, length=length, rate=16e3, carrier=0.0, speed=scenes.SOUND)
