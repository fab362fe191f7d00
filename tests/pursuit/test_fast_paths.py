"""Each fast part of the pursuit against its formula, written out with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import arrayloc
from arrayloc.arrays.manifold import Search
from arrayloc.pursuit import beamformer, scan, tiles
from arrayloc.model.snapshots import Cells
from arrayloc.pursuit.detection import windows
from arrayloc.model.covariance import Emitter, Field
from arrayloc.pursuit.support import Beam
from arrayloc.model.free_power import SPREADS, Room
from arrayloc.pursuit.refinement import steer
from arrayloc.spectra.stft import summed_products
from tests import scenes

POSITIONS = scenes.ring(5, 0.05)
HERTZ = 2000 + 0.01 * np.arange(96)  # so close that every cell has the same response
SEARCH = Search(arrayloc.Array(POSITIONS, scenes.SOUND))
EMITTERS = [
    Emitter(10, np.full(40, 30.0), (40.0, 0.0)),
    Emitter(30, np.linspace(5, 50, 45), (100.0, 0.0)),
    Emitter(60, np.full(20, 8.0), (250.0, 0.0)),
]


def response(hertz, azimuth, elevation=0.0):
    delays = scenes.extra_path(POSITIONS, azimuth, elevation) / scenes.SOUND
    return np.exp(-2j * np.pi * np.outer(hertz, delays))


def covariances(emitters):
    total = np.tile(np.eye(5, dtype=complex), (len(HERTZ), 1, 1))
    for emitter in emitters:
        heard = response(HERTZ[emitter.span], *emitter.direction)
        total[emitter.span] += np.einsum("f,fp,fq->fpq", emitter.density, heard, heard.conj())
    return total


@pytest.fixture(params=[1, 3], ids=["one look", "three"])
def field(request):
    white = scenes.noise(np.random.default_rng(0), len(HERTZ), 5, request.param)
    snapshots = (np.linalg.cholesky(covariances(EMITTERS)) @ white).T.copy()
    cells = Cells(HERTZ, snapshots, float(request.param), 1.0)
    return Field(cells, np.ones(len(HERTZ)), SEARCH, slice(0, len(HERTZ)))


def nulled_beam(field, nulled, azimuth):
    """Return each cell's energy in the beam, the beam's gain, and the energy in all directions."""
    inverse, heard = np.linalg.inv(covariances(nulled)), response(HERTZ, azimuth)
    snapshots = field.cells.snapshots
    gain = np.einsum("fp,fpq,fq->f", heard.conj(), inverse, heard).real
    outputs = np.einsum("fp,fpq,rqf->rf", heard.conj(), inverse, snapshots)
    totals = np.einsum("rpf,fpq,rqf->f", snapshots.conj(), inverse, snapshots).real
    return np.sum(np.abs(outputs) ** 2, axis=0) / gain, gain, totals


def test_a_beam_has_the_others_nulled(field):
    beam = Beam.of(field, EMITTERS[1], EMITTERS[::2], reach=100)
    expected = nulled_beam(field, EMITTERS[::2], 100)
    assert_allclose([beam.energies, beam.gain, beam.totals], expected, rtol=1e-3)


@pytest.mark.parametrize("nulled", [[], EMITTERS[1:2], EMITTERS], ids=["none", "one", "all"])
def test_so_has_each_beam_of_the_grid(field, nulled, monkeypatch):
    monkeypatch.setattr(beamformer, "_UNEVEN", 0.0)
    former = beamformer.Beamformer(field, SEARCH)
    beams, totals = former.residual(field, nulled)
    for energies, (azimuth, _) in zip(beams.T, former.grid, strict=True):
        expected = nulled_beam(field, nulled, azimuth)
        assert_allclose(energies, expected[0], rtol=0.03, atol=0.03)
        assert_allclose(totals, expected[2], rtol=1e-3)


def test_each_window_gets_its_best_beam():
    beams = np.random.default_rng(0).exponential(size=(200, 37)).astype(np.float32) ** 8
    starts, stops = windows(200, 1)
    expected = [
        beams[a:b].sum(axis=0, dtype=float).max() for a, b in zip(starts, stops, strict=True)
    ]
    assert_allclose(scan._best_energies(beams, starts, stops), expected, rtol=1e-5)


def test_steering_ends_at_the_likelihoods_peak(field):
    def likelihood(emitters):
        determinants = np.linalg.slogdet(covariances(emitters))[1].sum()
        return -nulled_beam(field, emitters, 0)[2].sum() - field.cells.looks * determinants

    start = [replace(each, direction=(each.direction[0] + 2, 0.0)) for each in EMITTERS]
    best = steer(field, start, [], settled=1e-6)
    for i, emitter in enumerate(best):
        spread = np.sqrt(emitter.variance[0])
        turned = [
            replace(emitter, direction=(emitter.direction[0] + s * spread, 0.0)) for s in (-1, 1)
        ]
        scaled = [replace(emitter, density=emitter.density * factor) for factor in (0.98, 1.02)]
        losses = [
            likelihood(best) - likelihood([*best[:i], e, *best[i + 1 :]]) for e in turned + scaled
        ]
        assert min(losses) > 0
        assert losses[0] == pytest.approx(losses[1], rel=0.05)
        assert losses[0] == pytest.approx(0.5, rel=0.4)


def test_tiles_follow_the_angular_gaussian_law():
    rng, hertz = np.random.default_rng(0), 500 + 400.0 * np.arange(8)
    cells, vectors = np.sort(rng.choice([0, 1, 3, 4, 7], 150)), scenes.noise(rng, 150, 5)
    grid = np.column_stack([rng.uniform(0, 360, 1100), rng.uniform(0, 60, 1100)])
    room = Room(SEARCH, hertz)
    white = room.whitened(vectors, cells)

    apart = np.linalg.norm(POSITIONS[:, None] - POSITIONS, axis=-1) / scenes.SOUND
    diffuse = np.linalg.matrix_power(np.sinc(2 * hertz[:, None, None] * apart), 2)
    diffuse = 5 * diffuse / np.trace(diffuse, axis1=1, axis2=2)[:, None, None] + 0.03 * np.eye(5)

    def density(matrices):
        inverses = np.linalg.inv(matrices)[cells]
        forms = np.einsum("ip,ipq,iq->i", vectors.conj(), inverses, vectors).real
        return 1 / (np.linalg.det(matrices).real[cells] * forms**5)

    few, many = room.likelihoods(white, cells, grid[:3]), room.clean_likelihoods(white, cells, grid)
    for i, direction in enumerate(grid[:3]):
        heard = response(hertz, *direction)
        source = heard[:, :, None] * heard[:, None].conj()
        expected = [density(source + spread * diffuse) / density(diffuse) for spread in SPREADS]
        assert_allclose(few[i], expected, rtol=2e-3)
        assert_allclose(many[:, i], expected[0], rtol=2e-3)


def test_a_tile_is_compared_with_its_neighbours():
    spectra = scenes.noise(np.random.default_rng(0), 7, 3, 40).astype(np.complex64)
    coherence = tiles._over_neighbours(tiles._alignments(spectra), tiles._energies(spectra))
    assert np.count_nonzero(coherence) == 5 * 36
    for frame, cell in [(1, 2), (3, 20), (5, 37)]:
        around = spectra[frame - 1 : frame + 2, :, cell - 1 : cell + 2]
        own, matrix = spectra[frame, :, cell], np.einsum("tpk,tqk->pq", around, around.conj())
        vector = tiles._main_directions(spectra, np.array([frame]), np.array([cell]))[0]
        assert_allclose(vector, matrix @ own, rtol=1e-4)
        others = matrix - np.outer(own, own.conj())
        share = own.conj() @ others @ own / (np.vdot(own, own) * np.trace(others))
        assert coherence[frame, cell] == pytest.approx(share.real, rel=1e-4)
    expected = np.einsum("tpk,tqk->kpq", spectra, spectra.conj())
    assert_allclose(summed_products(spectra), expected, atol=1e-4)
