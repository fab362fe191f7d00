import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from arrayloc.spectra.gram import exact_inverse
from arrayloc.spectra.nulls import Nulls
from arrayloc.spectra.sensing import Everything, Operator, Subset
from arrayloc.spectra.slepian import Frame, Prior, fit, solve
from tests import reference, scenes


def band_prior(frame, bands, density, rng=None, sensors=1):
    vectors = np.zeros((len(frame.bins), len(bands), sensors), complex)
    for row, (low, high) in enumerate(bands):
        inside = (frame.bins >= low) & (frame.bins <= high)
        vectors[inside, row] = np.sqrt(density) * (scenes.noise(rng, sensors) if rng else 1)
    return Prior(np.ones(len(frame.bins)), vectors)


def project(samples, frame, prior):
    correlations = fit(samples, Everything(), frame, prior, tolerance=1e-18)
    return frame.synthesise(prior.sources(correlations))[:, : frame.length]


@given(seed=st.integers(0, 99), sources=st.integers(1, 5), sensors=st.integers(1, 6))
def test_nulls_are_the_inverse_covariance(seed, sources, sensors):
    rng = np.random.default_rng(seed)
    vectors, probes = 5 * scenes.noise(rng, 3, sources, sensors), scenes.noise(rng, 3, 1, sensors)
    vectors[1, 0] = 0
    covariance = np.eye(sensors) + np.einsum("flp,flq->fpq", vectors, vectors.conj())
    nulls = Nulls.of(vectors)
    np.testing.assert_allclose(
        nulls.apply(probes).mT, np.linalg.solve(covariance, probes.mT), atol=1e-9
    )
    np.testing.assert_allclose(nulls.log_determinant, np.linalg.slogdet(covariance)[1], atol=1e-9)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("kind", ["all", "mask", "matrix"])
@pytest.mark.parametrize("band", [(4.3, 7.1), (3.2, 28)])
def test_least_squares_match_a_dense_solution(real, sensors, kind, band):
    rng, frame = np.random.default_rng(1), Frame(64, real)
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

    weights, _ = solve(sensing.measure(samples), sensing, frame, prior, tolerance=1e-14)
    np.testing.assert_allclose(sensing.spread(weights).ravel(), expected, atol=1e-6)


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
    frame = Frame(1024, real=False)
    prior = band_prior(frame, [(99.3, 131.8), (-301.1, -279.2)], 1e10)
    inside = reference.slepian_basis(1024, 115.55 / 1024, 15.25 / 1024, extra=2).T
    outside = reference.slepian_basis(1024, 0.3, 0.01).T[:8]
    for vector in inside[::4]:
        assert np.linalg.norm(vector - project(vector[None], frame, prior)) < 1e-4
    assert np.linalg.norm(project(outside.sum(axis=0)[None], frame, prior)) < 1e-3


def test_a_band_is_nulled_by_120_db_and_projection_is_idempotent():
    rng, frame = np.random.default_rng(3), Frame(4096, real=False)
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
