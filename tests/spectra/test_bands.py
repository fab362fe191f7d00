import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayloc.spectra.bands import band_edges, edge_median, levels, partition, without_skirts
from arrayloc.spectra.floor import Outline, passband
from tests import reference


@given(seed=st.integers(0, 999), start=st.integers(20, 120), width=st.integers(20, 90))
def test_edges_match_an_exhaustive_search(seed, start, width):
    values = np.random.default_rng(seed).gamma(4, 1 / 4, 256)
    values[start : start + width] *= 30
    expected = reference.three_segments(values)
    assert band_edges(values, start + 5, start + 12) == pytest.approx(expected, abs=1)
    cuts = partition(4 * values, np.full(256, 4.0))
    assert np.abs(cuts[:, None] - expected).min(axis=0).max() <= 1


def test_partition_finds_steps_over_120_db():
    truth = np.repeat([1, 1e12, 1, 100, 1], [300, 100, 40, 100, 460])
    values, counts = truth * np.random.default_rng(0).exponential(size=1000), np.ones(1000)
    cuts = partition(values, counts)
    np.testing.assert_allclose(cuts, [0, 300, 400, 440, 540, 1000], atol=2)
    assert np.median(np.abs(np.log(levels(values, counts, cuts) / truth))) < 0.1


def test_noise_is_seldom_cut():
    rng = np.random.default_rng(1)
    cut = [len(partition(rng.exponential(size=2000), np.ones(2000))) > 2 for _ in range(200)]
    assert np.mean(cut) < 0.05


def test_the_edge_is_the_posteriors_median():
    assert edge_median(np.array([9.0] * 5 + [-9.0] * 5)) == pytest.approx(5)
    assert edge_median(np.array([9.0] * 5 + [0.0] * 4 + [-9.0] * 5)) == pytest.approx(7)


def test_the_skirts_hold_half_a_percent_each():
    spectrum = np.repeat([0.3, 100, 0.1], [20, 10, 60])  # of 1012, so 5.06 is left on either side
    assert without_skirts(spectrum) == slice(16, 40)


@given(seed=st.integers(0, 999), bins=st.integers(1, 60))
def test_skirts_and_edges_match_their_running_sums(seed, bins):
    rng = np.random.default_rng(seed)
    spectrum, gains = rng.exponential(size=bins) ** 6, 3 * rng.normal(size=bins)
    low, high = np.searchsorted(np.cumsum(spectrum) / spectrum.sum(), [0.05, 0.95])
    assert without_skirts(spectrum, 0.05) == slice(low, high + 1)
    chances = np.exp(np.cumsum([0, *gains]))
    median = np.interp(chances.sum() / 2, np.cumsum(chances) - chances / 2, np.arange(bins + 1))
    assert edge_median(gains) == pytest.approx(median, abs=1e-6)


PLACES = np.linspace(-1, 1, 8192)


@pytest.mark.parametrize(
    ("floor_db", "signal"),
    [
        (-12 * PLACES**4, 0),
        (-30 * PLACES**4, 100 * (np.abs(PLACES - 0.3) < 0.05)),
        (0 * PLACES, 30 * (np.abs(PLACES) < 0.94)),
        (0 * PLACES, 10 * (PLACES < -0.6) + 300 * np.exp(-(((PLACES - 0.2) / 0.1) ** 2))),
        (-10 * np.log10(PLACES + 1.02), 0),
    ],
)
def test_the_floor_follows_the_noise_and_not_the_signals(floor_db, signal):
    values = 10 ** (floor_db / 10) * (1 + signal) * np.random.default_rng(2).exponential(size=8192)
    error = np.abs(10 * np.log10(Outline.of(values, 1.0).floor()) - floor_db)
    assert np.quantile(error, 0.95) < 2


@pytest.mark.parametrize(
    ("centre", "half_width", "depth_db", "expected"),
    [(0, 0.5, 60, (2176, 6016)), (0, 0.5, 30, None), (0.3, 0.5, 60, None), (0, 0.1, 60, None)],
    ids=["a filter", "shallow", "off the carrier", "narrow"],
)
def test_only_a_deep_wide_centred_band_is_a_passband(centre, half_width, depth_db, expected):
    shape = np.where(np.abs(PLACES - centre) < half_width, 10 ** (depth_db / 10), 1)
    spectrum = shape * np.random.default_rng(3).exponential(size=8192)
    assert passband(spectrum, real=False) == slice(*expected or (0, 8192))
