import numpy as np
import pytest
from numpy.testing import assert_allclose

import arrayloc
from arrayloc import InputError

LENGTH, RATE = 256, 512.0  # a bin is 2 Hz
TIME = np.arange(LENGTH) / RATE
HERTZ = np.array([-100.37, 31.13, 255.51])  # the last is a quarter of a bin from wrapping round
AMPLITUDES = np.array([3, 2j, -1])
METHODS = ["omp", "cosamp", "l1", "atomic", "music", "nulled-music"]
# Half a step of the grid for the greedy methods; the others go between its points.
TOLERANCE = {"omp": 0.11, "cosamp": 0.11} | dict.fromkeys(METHODS[2:], 0.01)


def tones(hertz=HERTZ, amplitudes=AMPLITUDES):
    return np.asarray(amplitudes) @ np.exp(2j * np.pi * np.outer(hertz, TIME))


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, LENGTH, 2)) @ [1, 1j] / np.sqrt(2)


def find(samples, count, **options):
    return arrayloc.lines.find(samples, count, **{"sample_rate": RATE} | options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [0, 0.01])
def test_finds_complex_lines_strongest_first(method, level):
    lines = find(tones() + level * noise(), 3, center_frequency=1e6, method=method)
    assert_allclose(lines.frequencies - 1e6, HERTZ, atol=TOLERANCE[method])
    assert_allclose(lines.amplitudes, AMPLITUDES, rtol=2 * TOLERANCE[method])


@pytest.mark.parametrize("method", METHODS)
def test_real_samples_have_positive_lines_and_may_have_an_offset(method):
    hertz, amplitudes = [40.3, 0, 170.9], [3j, 2, 1]
    lines = find(tones(hertz, amplitudes).real + 0.01 * noise().real, 3, method=method)
    assert_allclose(lines.frequencies, hertz, atol=2 * TOLERANCE[method])
    assert_allclose(lines.amplitudes, amplitudes, rtol=4 * TOLERANCE[method])


@pytest.mark.parametrize("method", METHODS[:3])
def test_kernel_basis_fits_a_line_of_its_own_shape(method):
    from scipy.signal.windows import dpss

    shaped = tones([20.0], [1000]) * dpss(LENGTH, 0.5) + tones([-150.0], [1]) * dpss(LENGTH, 0.5)
    lines = find(shaped, 2, method=method, basis="kernel")
    assert_allclose(lines.frequencies, [20, -150], atol=0.11)
    assert abs(find(shaped, 2, method=method).frequencies[1] + 150) > 10


@pytest.mark.parametrize("method", METHODS[:4])
def test_lines_near_the_noise_are_still_reported(method):
    lines = find(tones(amplitudes=[0.22, 0.21, 0.2]) + noise(), 4, method=method)
    assert len(lines.frequencies) == 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_is_no_matter(method, scale):
    samples = tones() + 0.1 * noise()
    plain, scaled = find(samples, 3, method=method), find(scale * samples, 3, method=method)
    assert_allclose(scaled.frequencies, plain.frequencies, atol=1e-5)
    assert_allclose(scaled.amplitudes / scale, plain.amplitudes, rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_silence_has_no_lines(method):
    lines = find(np.zeros(LENGTH), 2, method=method)
    assert lines.frequencies.shape == lines.amplitudes.shape == (0,)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("samples", [np.eye(1, LENGTH)[0], np.ones(LENGTH), noise()])
def test_samples_that_are_no_lines_give_an_answer(method, samples):
    lines = find(samples, 2, method=method)
    assert len(lines.frequencies) <= 2
    assert np.isfinite(lines.amplitudes).all()


@pytest.mark.parametrize("method", METHODS[4:])
def test_music_parts_lines_within_a_bin_given_realisations(method):
    amplitudes = noise(8)[:, :2] * [2, 1]
    lines = find(tones([50, 51], amplitudes) + 0.01 * noise(8), 2, method=method, spacing=0.4)
    assert_allclose(lines.frequencies, [50, 51], atol=1e-3)
    assert_allclose(lines.amplitudes, amplitudes, atol=5e-3)


def test_nulling_uncovers_a_weak_line_on_the_flank_of_a_strong_one():
    amplitudes = np.exp(2j * np.pi * np.random.default_rng(1).random((8, 2))) * [100, 0.4]
    samples = tones([50, 51], amplitudes) + noise(8)
    plain, nulled = (find(samples, 2, method=method, spacing=0.4) for method in METHODS[4:])
    assert np.abs(plain.frequencies - 51).min() > 0.5
    assert_allclose(nulled.frequencies, [50, 51], atol=0.2)


def test_oversampling_sets_the_grid():
    assert find(tones([20.7], [1]), 1, oversampling=2).frequencies == pytest.approx([21])


@pytest.mark.parametrize(
    ("samples", "count", "options", "message"),
    [
        (tones(), 0, {}, "n_lines must be"),
        (tones(), 2.0, {}, "n_lines must be"),
        (tones(), 33, {}, "n_lines must be"),
        (tones()[:20], 3, {}, "too few"),
        (tones(), 1, {"method": "esprit"}, "method must be"),
        (tones(), 1, {"basis": "slepian"}, "basis must be"),
        (tones(), 1, {"method": "atomic", "basis": "kernel"}, "no kernel basis"),
        (tones(), 1, {"oversampling": 1}, "oversampling must be"),
        (tones(), 1, {"sample_rate": 0}, "sample_rate must be"),
        (tones(), 1, {"center_frequency": np.nan}, "center_frequency must be"),
        (tones(), 1, {"spacing": -1}, "spacing must be"),
        (tones() * np.nan, 1, {}, "NaN"),
        ([], 1, {}, "empty"),
        (["a"] * 16, 1, {}, "numbers"),
        (noise(4), 1, {}, r"must be \(time,\)"),
        (np.ones(2**16, complex), 5, {}, "at most 52428"),
        (np.ones(2**14, complex), 5, {"method": "atomic"}, "at most 13107"),
        (np.ones(2**13), 1, {"method": "music"}, "eigenvectors.*at most 4096"),
        (np.broadcast_to(1j, (4096, 4096)), 1, {"method": "music"}, "at most 1024"),
    ],
)
def test_bad_input_is_refused(samples, count, options, message):
    with pytest.raises(InputError, match=message):
        find(samples, count, **options)
