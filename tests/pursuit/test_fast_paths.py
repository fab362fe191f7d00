"""Each fast part of the pursuit against its formula, written out with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arrayloc.arrays.manifold import AZIMUTH, Location
from arrayloc.pursuit import peaks
from arrayloc.pursuit.beamformer import Beamformer
from arrayloc.pursuit.detection import windows
from arrayloc.pursuit.refinement import refine
from tests.model import dense


@pytest.fixture(params=dense.KINDS)
def scene(request):
    return dense.scene(**dense.KINDS[request.param])


@pytest.mark.parametrize("which", [[], [1], [0, 1, 2]], ids=["none", "one", "all"])
def test_each_beam_of_the_grid_has_the_others_nulled(scene, which):
    former, nulled = Beamformer(scene.model, dense.SPAN), [scene.components[i] for i in which]
    beams, totals = former.residual(scene.model, nulled)
    for energies, location in zip(beams.transpose(2, 0, 1), former.grid.locations, strict=True):
        expected = scene.beam(nulled, location[AZIMUTH])
        assert_allclose(energies, expected[0], rtol=0.03, atol=0.03)
        assert_allclose(totals, expected[2], rtol=1e-3)


def test_each_window_gets_its_best_beam():
    beams = np.random.default_rng(0).exponential(size=(200, 37)).astype(np.float32) ** 8
    starts, stops = windows(200, 1)
    expected = [
        beams[a:b].sum(axis=0, dtype=float).max() for a, b in zip(starts, stops, strict=True)
    ]
    assert_allclose(peaks._best_energies(beams, starts, stops), expected, rtol=1e-5)


@pytest.mark.parametrize("blocks", [1, 2, 5, 8, 13])
def test_each_span_of_time_gets_the_sum_of_its_blocks(blocks):
    beams = np.random.default_rng(0).exponential(size=(6, blocks, 3))
    spans = list(peaks._durations(beams))
    assert spans[-1][0] == slice(0, blocks)
    for span, summed in spans:
        assert_allclose(summed, beams[:, span].sum(axis=1))


def turned(component, degrees):
    return replace(component, location=Location(component.location.azimuth + degrees))


def test_refinement_ends_at_the_likelihoods_peak(scene):
    best = refine(scene.model, [turned(each, 2) for each in scene.components], [], settled=1e-6)
    for i, component in enumerate(best):
        spread = np.sqrt(component.variance[AZIMUTH])
        others = [turned(component, side * spread) for side in (-1, 1)]
        others += [replace(component, spectrum=component.spectrum * by) for by in (0.98, 1.02)]
        losses = [
            scene.log_likelihood(best) - scene.log_likelihood([*best[:i], other, *best[i + 1 :]])
            for other in others
        ]
        assert min(losses) > 0
        assert losses[0] == pytest.approx(losses[1], rel=0.05)
        assert losses[0] == pytest.approx(0.5, rel=0.4)
