import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from arrayloc.spectra.gram import exact_inverse
from arrayloc.spectra.prior import Prior, Waves
from arrayloc.spectra.sensing import Everything, Operator, Subset
from arrayloc.spectra.slepian import FourierFrame, fit, restore
from tests import reference, scenes


def band_prior(frame, bands, density, rng=None, sensors=1):
    parts = []
    for low, high in bands:
        inside = np.flatnonzero((frame.bins >= low) & (frame.bins <= high))
        response = scenes.noise(rng, sensors, 1) if rng else np.ones((1, 1), complex)
        parts.append(Waves(inside, np.tile(np.sqrt(density) * response, (1, 1, len(inside)))))
    return Prior(np.ones(len(frame.bins)), Waves.joined(parts))


def project(samples, frame, prior):
    correlations = fit(samples, Everything(), frame, prior, tolerance=1e-18)
    fitted = np.zeros_like(correlations)
    fitted[:, prior.waves.atoms] = prior.waves.product(correlations)
    return frame.synthesise(fitted)[:, : frame.length]


def test_joined_waves_have_the_sum_of_their_covariances():
    rng = np.random.default_rng(0)
    spans = [range(2, 9), range(12, 20), range(6, 15), range(0, 2)]
    parts = [Waves(np.array(span), scenes.noise(rng, 2, 3, len(span))) for span in spans]
    joined, spectrum = Waves.joined(parts), scenes.noise(rng, 3, 24)
    expected = np.zeros_like(spectrum)
    for part in parts:
        steering = spectrum[:, part.atoms]
        expected[:, part.atoms] += np.einsum(
            "lpf,lqf,qf->pf", part.vectors, part.vectors.conj(), steering
        )
    assert len(joined.vectors) == 4
    np.testing.assert_allclose(joined.product(spectrum), expected[:, joined.atoms])


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("kind", ["all", "mask", "matrix"])
@pytest.mark.parametrize("band", [(4.3, 7.1), (3.2, 28)])
def test_least_squares_match_a_dense_solution(real, sensors, kind, band):
    rng, frame = np.random.default_rng(1), FourierFrame(64, real)
    prior = band_prior(frame, [band, (6.6, 9.9)], 1e4, rng, sensors)
    samples = rng.normal(size=(sensors, 64)) if real else scenes.noise(rng, sensors, 64)
    covariance, matrix, sensing = (
        reference.covariance(frame, prior),
        np.eye(samples.size),
        Everything(),
    )
    if kind == "mask":
        sensing = Subset(rng.random(samples.shape) < 0.6)
        matrix = matrix[sensing.observed.ravel()]
    if kind == "matrix":
        matrix = rng.normal(size=(samples.size // 2, samples.size)) / np.sqrt(samples.size)
        sensing = Operator(aslinearoperator(matrix), samples.shape, 1.0, real)
    dense = matrix @ (covariance - np.eye(samples.size)) @ matrix.T + np.eye(len(matrix))
    expected = matrix.T @ np.linalg.solve(dense, matrix @ samples.ravel())

    correlations = fit(sensing.measure(samples), sensing, frame, prior, tolerance=1e-14)
    np.testing.assert_allclose(
        correlations, frame.analyse(expected.reshape(sensors, -1)), atol=1e-5
    )


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("band", [(4.3, 7.1), (3.2, 120)])
def test_the_continuation_matches_a_dense_solution(real, sensors, band):
    rng, frame = np.random.default_rng(1), FourierFrame(256, real)
    prior = band_prior(frame, [band, (6.6, 9.9)], 100, rng, sensors)
    samples = rng.normal(size=(sensors, 256)) if real else scenes.noise(rng, sensors, 256)
    weights = np.linalg.solve(reference.covariance(frame, prior), samples.ravel())
    expected = prior.multiplier(0)(frame.analyse(weights.reshape(sensors, -1)))
    restored = restore(samples, Everything(), frame, prior, tolerance=1e-14).spectrum
    np.testing.assert_allclose(restored, expected, atol=1e-4)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("density", [1e2, 2e4])
def test_single_precision_continues_a_window_as_double_does(real, sensors, density):
    rng, frame = np.random.default_rng(1), FourierFrame(1024, real)
    prior = band_prior(frame, [(30, 400)], density, rng, sensors)
    white = rng.normal(size=(sensors, 2048)) if real else scenes.noise(rng, sensors, 2048)
    coloured = prior.multiplier(0)(frame.analyse(white)) / np.sqrt(prior.strongest)
    samples = frame.synthesise(coloured)[:, :1024]
    assert prior.allows_single_precision(0.05)
    assert not prior.allows_single_precision(1e-9)
    quick, exact = (restore(samples, Everything(), frame, prior, tolerance=t) for t in (0.05, 1e-9))
    assert (
        np.sum(np.abs(quick.spectrum - exact.spectrum) ** 2 / prior.strongest) / frame.period < 0.1
    )


@pytest.mark.parametrize("guess", [0.6, 1.25])
def test_noise_between_two_bands_keeps_its_level_whatever_the_prior_guessed(guess):
    frame, samples = FourierFrame(4096, False), scenes.noise(np.random.default_rng(0), 1, 4096)
    prior = band_prior(frame, [(100, 140), (300, 340)], 1e9)
    prior.background[(frame.bins > 140) & (frame.bins < 300)] = guess
    gap = (frame.bins > 170) & (frame.bins < 270)
    restored = restore(samples, Everything(), frame, prior, tolerance=30).spectrum
    ratio = np.linalg.norm(restored[:, gap]) / np.linalg.norm(frame.analyse(samples)[:, gap])
    assert ratio**2 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("shared_mask", [True, False])
def test_the_gram_matrix_gives_the_exact_inverse(shared_mask):
    rng, atoms = np.random.default_rng(2), np.array([3, 4, 5, 5, 60])
    observed = np.broadcast_to(rng.random((1 if shared_mask else 2, 32)) < 0.7, (2, 32))
    vectors, samples = 9 * scenes.noise(rng, 5, 2), scenes.noise(rng, 2, 32) * observed
    waves = np.exp(2j * np.pi * np.outer(atoms, np.arange(32)) / 64) / 8
    basis = (vectors[:, :, None] * waves[:, None] * observed).reshape(5, -1).T
    expected = np.linalg.solve(0.5 * np.eye(64) + basis @ basis.conj().T, samples.ravel())
    inverse = exact_inverse(observed, 64, atoms, vectors, 0.5)
    np.testing.assert_allclose(inverse(samples).ravel(), expected, atol=1e-10)


def test_projection_holds_the_slepian_vectors_of_its_bands_and_no_others():
    frame = FourierFrame(1024, real=False)
    prior = band_prior(frame, [(99.3, 131.8), (-301.1, -279.2)], 1e10)
    inside = reference.slepian_basis(1024, 115.55 / 1024, 15.25 / 1024, extra=2).T
    outside = reference.slepian_basis(1024, 0.3, 0.01).T[:8]
    for vector in inside[::4]:
        assert np.linalg.norm(vector - project(vector[None], frame, prior)) < 1e-4
    assert np.linalg.norm(project(outside.sum(axis=0)[None], frame, prior)) < 1e-3


def test_a_band_is_nulled_by_120_db_and_projection_is_idempotent():
    rng, frame = np.random.default_rng(3), FourierFrame(4096, real=False)
    tones = np.exp(2j * np.pi * np.outer(rng.uniform(400.2, 450.7, 200), np.arange(4096)) / 4096)
    samples, prior = scenes.noise(rng, 1, 200) @ tones, band_prior(frame, [(399, 452)], 1e12)
    once = project(samples, frame, prior)
    assert np.linalg.norm(samples - once) < 1e-6 * np.linalg.norm(samples)
    assert np.linalg.norm(project(once, frame, prior) - once) < 1e-6 * np.linalg.norm(once)


def test_sensing_agrees_with_its_adjoint():
    rng = np.random.default_rng(4)
    samples, matrix = scenes.noise(rng, 2, 16), scenes.noise(rng, 9, 32)
    for sensing in (
        Subset(rng.random((2, 16)) < 0.5),
        Operator(aslinearoperator(matrix), (2, 16), 0.3, False),
    ):
        values = sensing.measure(scenes.noise(rng, 2, 16))
        assert np.vdot(values, sensing.measure(samples)) == pytest.approx(
            np.vdot(sensing.spread(values), samples)
        )
