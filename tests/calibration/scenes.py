"""Imperfect arrays, worked out with NumPy alone: nothing here uses arrayloc's own models.

Signals are made longer than needed and then cut, so a delayed channel does not wrap around.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

import arrayloc
from tests.scenes import LIGHT, noise

FAR = 1e7  # metres to a source
RATE, CARRIER = 2.4e6, 433.92e6
WAVELENGTH = LIGHT / CARRIER
TURNS = 2 * np.pi * np.arange(5) / 5
CIRCLE = 0.26 * np.stack([np.cos(TURNS), np.sin(TURNS), 0 * TURNS], axis=1)
LINE = np.outer(np.arange(5) - 2, [0.45 * WAVELENGTH, 0, 0])


@dataclass(frozen=True)
class Rig:
    """An array and its receivers. `ripples` is (gain or phase, cycles or shift, channel).

    `field` replaces free space: given the sensors, a distant source's place and the wavenumbers, it
    returns the wave at each sensor, (sensors, frequencies).
    """

    described: np.ndarray
    actual: np.ndarray
    coupling: np.ndarray
    delay: np.ndarray
    gain_db: np.ndarray
    phase: np.ndarray
    ripples: np.ndarray
    ripple_size: float = 1.0
    rate: float = RATE
    carrier: float = CARRIER
    speed: float = LIGHT
    real: bool = False
    field: Callable | None = None

    def channels(self, cycles):
        """The receivers' factors (channels, frequencies), at cycles a sample."""
        count, shift = self.ripples.transpose(1, 0, 2)[..., None]
        waves = self.ripple_size * np.sin(2 * np.pi * (count * cycles + shift))
        decibels, degrees = self.gain_db[:, None] + waves[0], self.phase[:, None] + 10 * waves[1]
        late = 360 * np.outer(self.delay, cycles)
        return 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees - late))

    def perfect(self):
        zeros = np.zeros(len(self.delay))
        ideal = dict.fromkeys(["delay", "gain_db", "phase"], zeros)
        return replace(
            self, actual=self.described, coupling=np.eye(len(zeros)), ripple_size=0, **ideal
        )

    def record(self, *signals, length=65536, seed=0, **keywords):
        """Record signals (direction, low, high, SNR in dB), with edges in cycles a sample.

        A direction is None for a splitter, an azimuth, or a pair. Equal edges make a tone.
        """
        random = np.random.default_rng([seed, 1])
        size = length + 16384
        cycles = np.fft.fftfreq(size)

        spectra = noise(random, len(self.delay), size)
        for direction, low, high, snr_db in signals:
            spectrum = noise(random, size) * ((low <= cycles) & (cycles <= high))
            if low == high:
                spectrum[np.abs(cycles - low).argmin()] = np.sqrt(size)
            spectra += 10 ** (snr_db / 20) * spectrum * self._heard(direction, cycles)
        if self.real:
            spectra *= cycles > 0
        samples = np.fft.ifft(spectra * self.channels(cycles))[:, :length] * np.sqrt(size) / 100
        array = arrayloc.Array(self.described, self.speed)
        samples = samples.real if self.real else samples
        return arrayloc.Recording(samples, self.rate, self.carrier, array, **keywords)

    def _heard(self, direction, cycles):
        if direction is None:
            return np.ones((len(self.delay), 1))
        around, up = np.radians(direction if np.ndim(direction) else (direction, 0))
        far = FAR * np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
        wavenumbers = 2 * np.pi * (self.carrier + self.rate * cycles) / self.speed
        return self.coupling @ (self.field or free_space)(self.actual, far, wavenumbers)


def free_space(places, source, wavenumbers):
    further = np.linalg.norm(source - places, axis=1) - FAR
    return np.exp(-1j * np.outer(further, wavenumbers))


def roof(seed, *, strength=0.2, distances=(0.5, 1.0)):
    """Four point reflectors, each of which sends `strength` of the wave to the array's middle."""
    random = np.random.default_rng([seed, 2])
    ranges, headings = random.uniform(*distances, 4), random.uniform(0, 2 * np.pi, 4)
    reflectors = (ranges * [np.cos(headings), np.sin(headings), 0 * headings]).T
    reflections = strength * ranges * np.exp(2j * np.pi * random.random(4))

    def field(sensors, source, wavenumbers):
        apart = np.linalg.norm(sensors[:, None] - reflectors, axis=-1)[..., None]
        lit = reflections[:, None] * free_space(reflectors, source, wavenumbers)
        echoes = np.sum(lit * np.exp(-1j * apart * wavenumbers) / apart, axis=1)
        return free_space(sensors, source, wavenumbers) + echoes

    return field


def cardioids(sensors, source, wavenumbers):
    """Sensors that face outward, with a null behind each."""
    facing = sensors @ source / FAR / np.linalg.norm(sensors, axis=1)
    return (0.5 + 0.5 * facing[:, None]) * free_space(sensors, source, wavenumbers)


def rigid_sphere(sensors, source, wavenumbers):
    """Rayleigh's series for the pressure on a hard sphere about the origin."""
    radius, orders = np.linalg.norm(sensors[0]), np.arange(24)[:, None]
    legendre = special.eval_legendre(orders, sensors @ source / FAR / radius)
    return legendre.T @ _sphere_modes((radius * wavenumbers).tobytes())


@lru_cache(maxsize=2)
def _sphere_modes(packed):
    sizes, orders = np.maximum(np.abs(np.frombuffer(packed)), 1e-2), np.arange(24)[:, None]
    slopes = special.spherical_jn(orders, sizes, True) - 1j * special.spherical_yn(
        orders, sizes, True
    )
    return (2 * orders + 1) * 1j ** (orders - 1) / (sizes**2 * slopes)


SOUND = {"rate": 16000, "carrier": 0, "speed": 343, "real": True, "delays": 5}


def rig(seed=0, *, positions=CIRCLE, delays=500, coupling_db=None, misplaced=0.0, **more):
    """Any phases, gains within 3 dB, and ripples of 1 dB and 10 degrees with 1 to 4 cycles.

    Each sensor couples to every other, neighbours at `coupling_db` and the rest as 1 / distance,
    with a phase for each pair. Each lies `misplaced` metres from where it is described.
    """
    random, count = np.random.default_rng([seed, 0]), len(positions)
    coupling = np.eye(count, dtype=complex)
    phases = np.triu(random.uniform(0, 2 * np.pi, (count, count)), 1)
    if coupling_db is not None:
        apart = np.linalg.norm(positions[:, None] - positions, axis=-1) + np.diag([np.inf] * count)
        coupling += (
            10 ** (coupling_db / 20) * apart.min() / apart * np.exp(1j * (phases + phases.T))
        )
    headings = random.uniform(0, 2 * np.pi, count)
    moves = misplaced * np.stack([np.cos(headings), np.sin(headings), 0 * headings], axis=1)
    return Rig(
        positions,
        positions + moves,
        coupling,
        random.uniform(-delays, delays, count),
        random.uniform(-3, 3, count),
        random.uniform(-180, 180, count),
        random.uniform([[1], [0]], [[4], [1]], (2, 2, count)),
        **more,
    )


SPLIT = (None, -0.5, 0.5, 20)


def left_after(rig, calibration, *, edge=0.49):
    """Return the rms degrees, the delay in samples and the rms decibels left in each channel.

    They are read off the corrected samples of a reference with no noise to speak of.
    """
    from arrayloc.corrections.apply import calibrated

    corrected, _ = calibrated(rig.record((None, -0.5, 0.5, 120), seed=999), calibration)
    [run] = [run for run in corrected.segments if not run.reference]
    frames = corrected.samples[:, run.start : run.start + run.length // 4096 * 4096]
    spectra = np.fft.fft(frames.reshape(len(frames), -1, 4096) * np.hanning(4096))
    cycles = np.fft.fftfreq(4096)
    inside = (np.abs(cycles) < edge) & ((cycles > 0.5 - edge) | (not rig.real))
    crossed = np.sum(spectra * spectra[0].conj(), axis=1)[:, inside]
    logs = np.log(crossed[1:] / crossed[0])
    delay = np.polyfit(cycles[inside], logs.imag.T, 1)[0] / (2 * np.pi)
    rms = [np.sqrt(np.mean(part**2, axis=1)) for part in (logs.imag, logs.real)]
    return np.degrees(rms[0]), np.abs(delay), 20 / np.log(10) * rms[1]


def miss(found, truth):
    return abs((found - truth + 180) % 360 - 180)
