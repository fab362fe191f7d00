"""Each solver against the same method written with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from arrayloc.lines.atoms import Dictionary
from arrayloc.lines.convex import minimise
from arrayloc.lines.greedy import omp
from arrayloc.lines.music import pseudospectrum

LENGTH, PENALTY = 24, 1.0
TIME = np.arange(LENGTH)
DICTIONARY = Dictionary(LENGTH, 10, 1.0)
MATRIX = np.exp(2j * np.pi * np.outer(TIME, np.arange(10 * LENGTH)) / (10 * LENGTH)) / LENGTH**0.5


def scene(seed, rows=()):
    generator = np.random.default_rng(seed)
    bins = np.array([3, 5, 15]) + generator.random(3)
    amplitudes = np.exp(2j * np.pi * generator.random((*rows, 3)))
    noise = generator.normal(size=(*rows, LENGTH, 2)) @ [0.1, 0.1j]
    return amplitudes @ np.exp(2j * np.pi * np.outer(bins, TIME) / LENGTH) + noise


def lasso(samples):
    """Accelerated proximal gradient over the whole grid, whose squared norm is 10."""
    weights = ahead = np.zeros(MATRIX.shape[1], complex)
    for step in range(4000):
        free = ahead + MATRIX.conj().T @ (samples - MATRIX @ ahead) / 10
        shrunk = free * np.maximum(1 - PENALTY / 10 / np.abs(free), 0)
        weights, ahead = shrunk, shrunk + step / (step + 3) * (shrunk - weights)
    return MATRIX @ weights


def semidefinite(samples):
    """Minimise |x - y|^2 / 2 + penalty (t + trace T) / 2 with [[T, x], [x^H, t]] >= 0, by ADMM."""
    cone = dual = np.zeros((LENGTH + 1, LENGTH + 1), complex)
    for _ in range(1500):
        target = cone - dual
        column = np.array([np.diagonal(target[:-1, :-1], -lag).mean() for lag in TIME])
        column[0] -= PENALTY / 2
        denoised = (samples + 2 * target[:-1, -1])[:, None] / 3
        corner = target[-1:, -1:] - PENALTY / 2
        block = np.block([[toeplitz(column), denoised], [denoised.conj().T, corner]])
        values, vectors = np.linalg.eigh(block + dual)
        cone = vectors * np.maximum(values, 0) @ vectors.conj().T
        dual = dual + block - cone
    return denoised[:, 0]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("sliding", "reference"), [(False, lasso), (True, semidefinite)])
def test_convex_methods_reach_the_optimum(seed, sliding, reference):
    samples = scene(seed)
    spikes = minimise(samples, PENALTY, DICTIONARY, sliding=sliding)
    assert_allclose(samples - spikes.residual, reference(samples), atol=1e-3)
    assert_allclose(spikes.weights @ DICTIONARY.atoms(spikes.bins), reference(samples), atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_omp_picks_what_the_textbook_picks(seed):
    samples = residual = scene(seed)
    support = []
    for _ in range(3):
        support.append(np.argmax(np.abs(MATRIX.conj().T @ residual)))
        residual = samples - MATRIX[:, support] @ np.linalg.pinv(MATRIX[:, support]) @ samples
    assert_allclose(omp(samples, 3, DICTIONARY), np.array(support) / 10)


@pytest.mark.parametrize("rows", [8, 40])
def test_pseudospectrum_is_one_over_the_share_in_the_noise_subspace(rows):
    snapshots = scene(0, (rows,))
    noise = np.linalg.svd(snapshots.T)[0][:, 3:]
    expected = 1 / np.sum(np.abs(noise.conj().T @ MATRIX) ** 2, axis=0)
    assert_allclose(pseudospectrum(snapshots, 3, np.zeros(0), DICTIONARY), expected)
