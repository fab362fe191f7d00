"""The factored model against its formulas, written out with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arrayloc.arrays.manifold import Location
from arrayloc.model.beam import Beam
from tests.model import dense
from tests.scenes import noise

KINDS = pytest.mark.parametrize("kind", dense.KINDS)


@KINDS
@pytest.mark.parametrize("span", [dense.SPAN, slice(37, 66), slice(82, 90)], ids=str)
def test_the_inverse_is_that_of_the_dense_covariance(kind, span):
    scene = dense.scene(**dense.KINDS[kind])
    model, covariances = scene.model, scene.covariances(scene.components)[span]
    inverse = model.inverse(scene.components, span)

    # In units of the noise, R is L^-1 R L^-H, with L the noise's Cholesky factor.
    root = np.linalg.cholesky(scene.noise[span])
    expected = root.conj().mT @ np.linalg.solve(covariances, scene.values[span])
    assert_allclose(
        inverse.apply(model.white(span)).T, expected.reshape(-1, *expected.shape[2:]), atol=1e-4
    )
    determinants = np.linalg.slogdet(covariances)[1] - np.linalg.slogdet(scene.noise[span])[1]
    assert inverse.log_determinant() == pytest.approx(determinants.sum(), rel=1e-6, abs=1e-9)


def test_components_that_never_meet_share_a_row():
    scene = dense.scene(blocks=4)
    assert len(scene.model.stack(scene.components[:2], dense.SPAN)) == 1  # apart in time
    assert len(scene.model.stack(scene.components[::2], dense.SPAN)) == 1  # in frequency
    assert len(scene.model.stack(scene.components, dense.SPAN)) == 2


@KINDS
def test_a_beam_has_the_others_nulled(kind):
    scene = dense.scene(**dense.KINDS[kind])
    beam = Beam.of(scene.model, scene.components[1], scene.components[::2], dense.SPAN)
    expected = scene.beam(scene.components[::2], 100)
    assert_allclose([beam.energies, beam.gain, beam.totals], expected, rtol=1e-3)


def test_steering_vectors_are_not_kept_once_the_noise_is_shared_differently():
    white, ambient = dense.scene(3), dense.scene(3, ambient=True)
    before = white.model.stack(white.components, dense.SPAN)
    after = replace(white.model, noise=ambient.model.noise).stack(white.components, dense.SPAN)
    assert_allclose(after, ambient.model.stack(white.components, dense.SPAN))
    assert not np.allclose(after, before)


@pytest.mark.parametrize(("copied", "share"), [(True, (0.9, 1)), (False, (0, 0.15))])
def test_an_echo_is_coherent_with_its_source_and_another_source_is_not(copied, share):
    rng, scene = np.random.default_rng(0), dense.scene(4)
    own, other = 10 * noise(rng, 2, 4, 1, len(dense.HERTZ))
    other = own * np.exp(0.1j * np.arange(len(dense.HERTZ))) if copied else other
    first, second = (dense.steering(dense.HERTZ, azimuth).T for azimuth in (40, 160))
    values = own * first + other / 3 * second + noise(rng, 4, *first.shape)
    model = replace(scene.model, snapshots=replace(scene.model.snapshots, values=values[..., None]))
    source = replace(scene.components[0], start=0, spectrum=np.full(len(dense.HERTZ), 100.0))
    beam = Beam.of(model, replace(source, location=Location(160.0)), [source])
    coherent = beam.coherent_with(Beam.of(model, source, []), source.activity)
    assert share[0] < coherent / beam.energies.sum() < share[1]


@pytest.mark.parametrize("rows", [1, 3])
def test_joining_the_blocks_keeps_the_covariance(rows):
    scene = dense.scene(rows, blocks=4)
    joined = scene.model.snapshots.averaged
    assert (joined.count, joined.edges.tolist()) == (4 * rows, [0, 4000])
    assert_allclose(
        np.einsum("rpft,rqft->fpq", joined.values, joined.values.conj()),
        np.einsum("ftpr,ftqr->fpq", scene.values, scene.values.conj()),
    )
