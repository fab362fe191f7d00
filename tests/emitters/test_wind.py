"""Infrasound in wind, whose noise is red, gusty, and each sensor's own."""

import numpy as np
import pytest
from scipy import fft

import arrayloc
from tests import scenes

RATE, LENGTH = 50.0, 15_000
HERTZ = fft.rfftfreq(LENGTH, 1 / RATE)


def coloured(rng, amplitudes, *shape):
    return fft.irfft(fft.rfft(rng.normal(size=(*shape, LENGTH))) * amplitudes)


def windy(seed, sensors, azimuth=None):
    """Return unequally sheltered sensors, with any steady wave from 1 to 6 Hz about as loud."""
    rng = np.random.default_rng([seed, sensors])
    positions = np.column_stack([rng.uniform(-80, 80, (sensors, 2)), np.zeros(sensors)])
    swell, red = coloured(rng, np.exp(-((HERTZ / 0.05) ** 2)), sensors), (HERTZ + 0.05) ** (-7 / 6)
    levels = np.exp(0.6 * swell / swell.std()) * 10 ** rng.uniform(-0.2, 0.2, (sensors, 1))
    samples = levels * coloured(rng, red, sensors)
    if azimuth is not None:
        delays = scenes.extra_path(positions, azimuth) / scenes.SOUND
        wave = fft.rfft(coloured(rng, red * (np.abs(HERTZ - 3.5) < 2.5)))
        samples += fft.irfft(wave * np.exp(-2j * np.pi * np.outer(delays, HERTZ)))
    return arrayloc.Recording(samples, RATE, array=arrayloc.Array(positions, scenes.SOUND))


@pytest.mark.parametrize("sensors", [4, 8])
@pytest.mark.parametrize("seed", range(4))
def test_gusts_are_no_sources(seed, sensors):
    assert arrayloc.localize(windy(seed, sensors)).sources == []


@pytest.mark.parametrize("sensors", [4, 8])
def test_a_wave_is_one_row_among_gusts(sensors):
    (source,) = arrayloc.localize(windy(9, sensors, 230)).sources
    assert source.azimuth == pytest.approx(230, abs=0.1)
    assert source.frequency == pytest.approx(3.5, abs=0.3)
