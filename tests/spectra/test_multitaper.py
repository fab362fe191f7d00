import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal.windows import dpss

import arrayloc
from arrayloc.spectra.multitaper import count_tapers, taper_power
from arrayloc.spectra.tapers import frame_window, slepian_tapers
from tests import reference, scenes


@pytest.mark.parametrize(("leakage", "count"), [(1e-3, 36), (1e-6, 32), (1e-9, 29)])
def test_tapers_are_counted_as_published(leakage, count):
    assert count_tapers(2000, 0.01, leakage) == count


def test_tapers_match_scipys():
    ours = slepian_tapers(500, 0.02, range(12, 24))
    windows, concentrations = dpss(500, 10, 24, return_ratios=True)
    np.testing.assert_allclose(np.abs(np.sum(ours.windows * windows[12:], axis=1)), 1)
    np.testing.assert_allclose(ours.concentrations, concentrations[12:], atol=1e-12)


def test_tapers_stay_orthogonal_at_a_million_samples():
    tapers = slepian_tapers(2**20, 4 / 2**20, range(5))
    np.testing.assert_allclose(tapers.windows @ tapers.windows.T, np.eye(5), atol=1e-9)
    assert tapers.concentrations[0] > 1 - 1e-9


@given(length=st.integers(300, 700), product=st.floats(3, 60), real=st.booleans())
def test_both_methods_match_the_mean_of_periodograms(length, product, real):
    samples = scenes.noise(np.random.default_rng(length), 2, length)
    samples = samples.real if real else samples
    count = count_tapers(length, product / length, 1e-3)
    ours = taper_power(samples, product / length, 1e-3)
    expected = reference.multitaper(samples, product / length, count)
    np.testing.assert_allclose(ours, expected[:, : ours.shape[1]], rtol=1e-5)


@pytest.mark.parametrize("length", [4096, 4095])
@pytest.mark.parametrize("real", [True, False])
def test_density_integrates_to_the_mean_square(real, length):
    samples = 3 * scenes.noise(np.random.default_rng(0), length)
    samples = samples.real if real else samples
    frequencies, density = arrayloc.multitaper(samples, sample_rate=8e3, bandwidth=200)
    assert frequencies[0] == pytest.approx(0 if real else -4e3, abs=2)
    total = density.sum() * (frequencies[1] - frequencies[0])
    assert total == pytest.approx(np.mean(np.abs(samples) ** 2), rel=0.01)


def test_a_weak_band_shows_beside_one_100_db_stronger():
    bands = [
        scenes.Band(scenes.CARRIER + 2e5, 5e4, 120),
        scenes.Band(scenes.CARRIER + 5e5, 5e4, 20),
    ]
    recording, _ = scenes.render(bands)
    frequencies, density = arrayloc.multitaper(
        recording.samples[0], sample_rate=scenes.RATE, center_frequency=scenes.CARRIER,
        bandwidth=12e3, leakage=1e-12,
    )  # fmt: skip
    levels = 10 * np.log10(density * scenes.RATE)
    for offset, expected in [(2e5, 120), (3.5e5, 0), (5e5, 20)]:
        near = np.abs(frequencies - scenes.CARRIER - offset) < 1.5e4
        assert levels[near].mean() == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        ([1.0, np.nan] * 50, {}, "NaN"),
        (["a"] * 100, {}, "numbers"),
        (np.ones(100), {"bandwidth": 200}, "bandwidth"),
        (np.ones(100), {"bandwidth": 1}, "no taper"),
        (np.ones(100), {"leakage": 0}, "leakage"),
    ],
)
def test_bad_arguments_are_named(samples, options, cause):
    with pytest.raises(arrayloc.InputError, match=cause):
        arrayloc.multitaper(samples, **{"sample_rate": 100, "bandwidth": 10} | options)


def test_frames_give_every_sample_the_same_weight():
    window = frame_window(256, 3.0)
    np.testing.assert_allclose(window[:128] ** 2 + window[128:] ** 2, 1)
