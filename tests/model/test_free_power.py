"""The fast parts of the model of speech against their formulas."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arrayloc.arrays.manifold import Location
from arrayloc.model import coherent_bins
from arrayloc.model.free_power import SPREADS, FreePowerModel, reverberation
from tests import scenes
from tests.model.dense import MANIFOLD, POSITIONS, steering


def test_bins_follow_the_angular_gaussian_law():
    rng, hertz = np.random.default_rng(0), 500 + 400.0 * np.arange(8)
    bins, vectors = np.sort(rng.choice([0, 1, 3, 4, 7], 150)), scenes.noise(rng, 150, 5)
    grid = np.array([Location(*angles) for angles in rng.uniform(0, [360, 60], (1100, 2))])
    data = SimpleNamespace(snapshots=SimpleNamespace(frequencies=hertz, blocks=1), floor=np.ones(8))
    model = FreePowerModel(data, reverberation(data, MANIFOLD.array), MANIFOLD)
    white = model.whitened(vectors, bins)

    apart = np.linalg.norm(POSITIONS[:, None] - POSITIONS, axis=-1) / scenes.SOUND
    diffuse = np.linalg.matrix_power(np.sinc(2 * hertz[:, None, None] * apart), 2)
    diffuse = 5 * diffuse / np.trace(diffuse, axis1=1, axis2=2)[:, None, None] + 0.03 * np.eye(5)

    def density(matrices):
        inverses = np.linalg.inv(matrices)[bins]
        forms = np.einsum("ip,ipq,iq->i", vectors.conj(), inverses, vectors).real
        return 1 / (np.linalg.det(matrices).real[bins] * forms**5)

    few, many = model.likelihoods(white, bins, grid[:3]), model.clean_likelihoods(white, bins, grid)
    for i, location in enumerate(grid[:3]):
        heard = steering(hertz, *location[:2])
        source = heard[:, :, None] * heard[:, None].conj()
        expected = [density(source + spread * diffuse) / density(diffuse) for spread in SPREADS]
        assert_allclose(few[i], expected, rtol=2e-3)
        assert_allclose(many[:, i], expected[0], rtol=2e-3)


def test_a_bin_is_compared_with_its_neighbours():
    spectra = scenes.noise(np.random.default_rng(0), 7, 3, 40).astype(np.complex64)
    along, energies = coherent_bins._alignments(spectra), coherent_bins.bin_energies(spectra)
    coherence = coherent_bins._over_neighbours(along, energies)
    assert np.count_nonzero(coherence) == 5 * 36
    for frame, k in [(1, 2), (3, 20), (5, 37)]:
        around = spectra[frame - 1 : frame + 2, :, k - 1 : k + 2]
        own, matrix = spectra[frame, :, k], np.einsum("tpk,tqk->pq", around, around.conj())
        vector = coherent_bins._main_directions(spectra, np.array([frame]), np.array([k]))[0]
        assert_allclose(vector, matrix @ own, rtol=1e-4)
        others = matrix - np.outer(own, own.conj())
        share = own.conj() @ others @ own / (np.vdot(own, own) * np.trace(others))
        assert coherence[frame, k] == pytest.approx(share.real, rel=1e-4)
