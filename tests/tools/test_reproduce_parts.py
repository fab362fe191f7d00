"""The scenes, the metrics and the printed algorithm that the paper's experiments rest on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal.windows import dpss
from scipy.stats import rayleigh

from tests import reference
from tools.reproduce import metrics, printed, signals
from tools.reproduce.signals import Bands

LENGTH = 500
TIME = np.arange(LENGTH)


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def test_sinusoids_are_their_plain_sum(generator):
    frequencies, amplitudes = generator.random(7), signals.gaussian(generator, 2, 7)
    expected = amplitudes @ np.exp(2j * np.pi * np.outer(frequencies - 0.5, TIME))
    assert_allclose(signals.sinusoids(frequencies, amplitudes, LENGTH), expected, atol=1e-9)


def test_bands_fill_their_share_and_keep_apart(generator):
    for _ in range(20):
        bands = signals.spread_bands(generator, 10, 0.04)
        assert bands.widths.sum() == pytest.approx(0.04)
        gaps = np.diff(bands.centres, append=bands.centres[0] + 1)
        assert gaps.min() >= 2 * bands.widths.max()


def test_snr_is_of_the_densities_within_the_band(generator):
    (clean,) = signals.sources(generator, Bands(np.array([0.7]), np.array([0.2])), 4096)[0]
    inside = np.abs(np.fft.fftfreq(4096) - 0.2) < 0.1
    density = np.mean(np.abs(np.fft.fft(clean, norm="ortho"))[inside] ** 2)
    assert density / signals.noise_variance(10, 1, 0.2) == pytest.approx(10, rel=0.02)


def test_the_sensor_nearer_the_source_hears_first():
    bands = Bands(np.array([0.6]), np.array([0.2]), np.array([0.0]))
    far, _, near = signals.sources(np.random.default_rng(0), bands, LENGTH, 3)[0]
    # They are one sample apart, in which the carrier turns half a cycle.
    assert_allclose(far[1:], -near[:-1], atol=1e-9)


def test_errors_follow_the_papers_equations():
    truth = Bands(np.array([0.2, 0.6]), np.array([0.02, 0.04]))
    found = Bands(np.array([0.9, 0.205]), np.array([0.01, 0.03]))
    assert_allclose(metrics.band_errors(truth, found), [0.5, (0.005 + 0.02) / 2, 0.5 / 2])
    assert_allclose(metrics.band_errors(truth, Bands(np.zeros(0), np.zeros(0))), [0, 0.015, 0])


def test_a_curve_is_good_only_up_to_its_first_failure():
    good = np.array([True, True, False, True])
    assert (metrics.last_good([1, 2, 3, 4], good), metrics.first_good([1, 2, 3, 4], good)) == (2, 4)
    assert np.isnan(metrics.last_good([1], np.array([False])))


def test_edges_maximise_the_rayleigh_likelihood(generator):
    power = generator.exponential(size=40) * np.where(np.abs(np.arange(40) - 22) < 7, 8, 1)

    def likelihood(cuts):
        pieces = np.split(np.sqrt(power), cuts)
        return sum(rayleigh.logpdf(p, scale=np.sqrt(np.mean(p**2) / 2)).sum() for p in pieces)

    candidates = [(start, stop) for start in range(1, 21) for stop in range(21, 40)]
    assert printed.edges(power, 20, 20) == max(candidates, key=likelihood)


@pytest.mark.parametrize("share", [1, 0.4])
@pytest.mark.parametrize("fourier", [False, True])
def test_least_squares_is_the_dense_formula(generator, share, fourier):
    spans, ridge = [(-10, 10), (40, 55)], 1e-6
    starts, stops = np.array(spans).T
    bands = Bands(0.5 + (starts + stops - 1) / 2 / LENGTH, (stops - starts - 2) / LENGTH)
    samples = signals.sources(generator, bands, LENGTH).sum(axis=0)[0]
    observed = generator.random(LENGTH) < share
    rows = [
        np.exp(2j * np.pi * np.outer(range(start, stop), TIME) / LENGTH) / LENGTH**0.5
        if fourier
        else dpss(LENGTH, (stop - start) / 2, stop - start + 8)
        * np.exp(1j * np.pi * (start + stop - 1) * TIME / LENGTH)
        for start, stop in spans
    ]
    basis = np.vstack(rows).T
    seen = basis[observed].conj().T
    gram = seen @ seen.conj().T + ridge * np.eye(len(seen))
    expected = basis @ np.linalg.solve(gram, seen @ samples[observed])

    settings = printed.Settings(0.1, ridge, fourier=fourier)
    fit = printed.LeastSquares(samples[None], observed[None], settings)
    (estimate,) = [fit.extended([printed.Box(*span)]) for span in spans][-1]
    assert_allclose(estimate, expected, atol=1e-9 if fourier else 5e-3)


def test_least_squares_on_a_line_is_the_dense_formula(generator):
    samples, observed = signals.gaussian(generator, 8, 64), generator.random((8, 64)) < 0.6
    boxes = [printed.Box(3, 9, 0.2), printed.Box(6, 11, 0.7)]
    rows = [
        np.kron(
            dpss(8, 1, 3) * np.exp(2j * np.pi * box.spatial * np.arange(8)),
            np.exp(2j * np.pi * np.outer(range(box.start, box.stop), range(64)) / 64) / 8,
        )
        for box in boxes
    ]
    basis = np.vstack(rows).T
    seen = basis[observed.ravel()].conj().T
    weights = np.linalg.solve(seen @ seen.conj().T + 0.1 * np.eye(33), seen @ samples[observed])
    fit = printed.LeastSquares(samples, observed, printed.Settings(0.1, 0.1, fourier=True))
    assert_allclose(fit.extended(boxes).ravel(), basis @ weights, atol=1e-5)


@pytest.mark.parametrize("method", [printed.omp, printed.cosamp])
def test_the_printed_methods_find_bearings_from_half_the_samples(generator, method):
    truth = Bands(np.array([0.3, 0.8]), np.array([0.02, 0.02]), np.array([50.0, 115.0]))
    samples = signals.sources(generator, truth, 512, 16).sum(axis=0)
    samples += signals.gaussian(generator, 16, 512)
    settings = printed.Settings(0.02, 0.1, taper_bins=6)
    observed = generator.random(samples.shape) < 0.5
    assert metrics.angle_errors(truth, method(samples, 2, settings, observed)).max() < 2


def test_printed_omp_needs_slepian_nulls_for_a_wide_range(generator):
    truth = Bands(np.array([0.3, 0.35]), np.array([0.025, 0.02]))
    samples = [[1e4, 1]] @ signals.sources(generator, truth, 4096)[:, 0]
    samples += 0.3 * signals.gaussian(generator, 4096)
    slepian, fourier = (
        printed.omp(samples, 2, printed.Settings(0.025, 1e-10, 1e-10, each)) for each in (0, 1)
    )
    assert_allclose(slepian.centres, truth.centres, atol=1e-3)
    assert metrics.band_errors(truth, fourier)[metrics.DETECTED] == 0.5


def test_printed_omp_finds_the_bands_that_the_literal_one_does(generator):
    truth = Bands(np.array([0.2, 0.45, 0.8]), np.array([0.03, 0.02, 0.025]))
    samples = signals.sources(generator, truth, 2048).sum(axis=0)[0]
    samples += 2 * signals.gaussian(generator, 2048)
    literal = reference.omp(samples, 3, taper_bins=printed.TAPER_BINS, reach=96)
    centres, widths = np.array(sorted(literal)).T
    found = printed.omp(samples[None], 3, printed.Settings(64 / 2048, 0.1))
    order = np.argsort(found.centres)
    assert_allclose(found.centres[order], centres + 0.5, atol=2 / 2048)
    # The literal one stops before the pruning, which reads the tapers' skirts without the noise.
    assert_allclose(found.widths[order], widths, atol=printed.TAPER_BINS / 4 / 2048)
