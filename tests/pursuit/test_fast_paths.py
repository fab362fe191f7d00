"""Each fast part of the pursuit against its formula, written out with dense matrices."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import arrayloc
from arrayloc.arrays.manifold import AZIMUTH, Location, one_sensor
from arrayloc.emitters import dependence
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.noise_floor import FloorMeter
from arrayloc.pursuit import boxes
from arrayloc.pursuit.beamformer import Beamformer
from arrayloc.pursuit.refinement import refine
from arrayloc.spectra.beam_power import beam_power
from arrayloc.spectra.fft import centred_fft
from arrayloc.spectra.legendre import legendre_polynomials
from arrayloc.spectra.vectors import piecewise_products
from tests.emitters import signals
from tests.emitters.site import radio
from tests.model import dense
from tests.scenes import noise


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


def test_a_scan_in_parts_on_threads_is_as_if_it_were_whole(scene, monkeypatch):
    monkeypatch.setattr("arrayloc.pursuit.beamformer._GROUP_VALUES", 40)
    whole = Beamformer(scene.model, dense.SPAN).residual(scene.model, scene.components)
    monkeypatch.setattr("arrayloc.pursuit.beamformer._PART_VALUES", 1)
    monkeypatch.setattr("arrayloc.support.threads._LARGE", 0)
    parts = Beamformer(scene.model, dense.SPAN).residual(scene.model, scene.components)
    for ours, expected in zip(parts, whole, strict=True):
        assert_allclose(ours, expected, rtol=1e-4, atol=1e-4)


def test_a_later_scan_is_as_if_it_were_the_first(scene):
    model, former = scene.model, Beamformer(scene.model, dense.SPAN)
    first, rest = scene.components[:1], scene.components[1:]
    turned = [replace(rest[0], location=rest[0].location._replace(azimuth=200.0)), *rest[1:]]
    scans = [([], 1), (first, 2), (first, 2), (first, 1), (rest, 1), (turned, 1), ([], 1), ([], 3)]
    for nulled, tilt in scans:
        floor = model.noise.floor * np.geomspace(1, tilt, model.snapshots.bins)
        now = replace(model, noise=replace(model.noise, floor=floor))
        afresh = Beamformer(now, dense.SPAN).residual(now, nulled)
        for ours, expected in zip(former.residual(now, nulled), afresh, strict=True):
            assert_allclose(ours, expected, rtol=1e-4, atol=1e-4)


def test_a_later_measurement_of_the_floor_is_as_if_it_were_the_first(scene):
    meter, (first, *rest) = FloorMeter(), scene.components
    narrower = replace(first, spectrum=first.spectrum[:15])
    level = np.ones_like(scene.model.noise.level)  # as an array's always is
    model, floors = replace(scene.model, noise=replace(scene.model.noise, level=level)), []
    for nulled in ([], [first], [first, *rest], [narrower, *rest], [narrower], rest, []):
        floors.append(meter.noise_beside(model, nulled).floor)
        assert_allclose(floors[-1], FloorMeter().noise_beside(model, nulled).floor)
    assert floors[0].max() > 10 * floors[2].max()


@pytest.mark.parametrize(
    ("rows", "sensors", "blocks", "pool"), [(3, 4, 5, 2), (1, 8, 1, 1), (1, 9, 1, 4), (7, 12, 1, 2)]
)
def test_the_power_of_the_beams_is_that_of_their_outputs(rows, sensors, blocks, pool):
    rng = np.random.default_rng(0)
    values, weights = noise(rng, rows, sensors, 30, blocks), noise(rng, 4, sensors, 11)
    outputs = np.einsum("rpkt,kpb->rktb", values, weights.repeat(8, axis=0)[:30])
    powers = np.sum(np.abs(outputs[:, : 30 // pool * pool]) ** 2, axis=0)
    expected = powers.reshape(-1, pool, blocks, 11).sum(axis=1)
    assert_allclose(beam_power(values, weights.astype(np.complex64), 8, pool), expected, rtol=1e-3)


@pytest.mark.parametrize("cuts", [[], [300], [0, 5, 5, 700]])
def test_each_piece_of_the_spectrum_is_multiplied_by_its_own_matrix(cuts):
    rng = np.random.default_rng(0)
    matrices, vectors = noise(rng, len(cuts) + 1, 4, 4), noise(rng, 2, 3, 4, 700)
    matrices[0] = np.tril(matrices[0])
    own = matrices[np.searchsorted(cuts, np.arange(700), "right")]
    expected = np.einsum("kpq,...qk->...pk", own, vectors)
    assert_allclose(piecewise_products(matrices, np.array(cuts, int), vectors), expected)


@pytest.mark.parametrize("blocks", [1, 4])
def test_one_sensors_nulls_are_those_of_the_factored_inverse(blocks):
    scene, span = dense.scene(rows=2, blocks=blocks), dense.SPAN
    snapshots = scene.model.snapshots.as_one_sensor()
    model = CovarianceModel(snapshots, scene.model.noise, one_sensor())
    nulled = [replace(each, gain_errors=None) for each in scene.components]
    inverse, white = model.inverse(nulled, span, projecting=True), model.white(span)
    passed = inverse.apply(np.ones_like(white))[0, 0].real
    totals = np.abs(white[0, 0]) ** 2 * passed + model.unseen_noise(inverse.directions())
    assert passed.min() < 0.5
    assert_allclose(np.reshape(model.nulled_alone(nulled, span), (2, -1)), [totals, passed])


@pytest.mark.parametrize("length", [8, 9])
def test_the_centred_transform_is_numpys(length):
    values = noise(np.random.default_rng(0), 2, length)
    assert_allclose(centred_fft(values), np.fft.fftshift(np.fft.fft(values), -1))


def test_one_power_is_smoothed_before_it_weights_the_other():
    first, second = noise(np.random.default_rng(0), 2, 50)
    smoothed = [np.mean(np.abs(first[max(k - 7, 0) : k + 8]) ** 2) for k in range(50)]
    expected = np.abs(second) ** 2 @ smoothed
    assert dependence._smoothed_product(first, second, 7) == pytest.approx(expected)


def test_the_polynomials_are_legendres():
    places = np.linspace(-1, 1, 50)
    expected = np.polynomial.legendre.legvander(places, 23).T
    assert_allclose(legendre_polynomials(places, 24), expected, atol=1e-12)


def test_leaving_out_the_time_axis_costs_a_keyed_source_no_accuracy(monkeypatch):
    site = radio(0, length=2**15)
    sent = site.send(signals.keyed(signals.qpsk, (0.03, 0.1)), 20e3, 10)
    recording = site.record()
    (quick,) = arrayloc.localize(recording).sources
    monkeypatch.setattr("arrayloc.pursuit.refinement.can_average", lambda *_: False)
    (slow,) = arrayloc.localize(recording).sources
    assert quick.azimuth != slow.azimuth
    assert abs(quick.azimuth - slow.azimuth) < slow.azimuth_std / 3
    assert quick.azimuth_std == pytest.approx(slow.azimuth_std, rel=0.01)
    assert abs(quick.azimuth - sent.azimuth) < 3 * quick.azimuth_std < 0.15


@pytest.mark.parametrize(("places", "narrowest"), [(200, 1), (129, 4), (97, 30), (3, 1), (5, 64)])
def test_each_window_gets_its_best_beam(places, narrowest):
    beams = np.random.default_rng(0).exponential(size=(37, places)).astype(np.float32) ** 8
    ends = np.transpose(boxes.windows(places, narrowest))
    expected = [beams[:, start:stop].sum(axis=1, dtype=float).max() for start, stop in ends]
    assert_allclose(boxes.best_energies(beams, narrowest), expected, rtol=1e-5)
    assert ends[-1].tolist() == [0, places]


def test_some_window_holds_most_of_any_band_and_little_else():
    starts, stops = boxes.windows(150, 1)
    for low, high in combinations(range(151), 2):
        shared = np.minimum(stops, high) - np.maximum(starts, low)
        assert np.max(shared.clip(0) ** 2 / ((stops - starts) * (high - low))) > 0.55


@pytest.mark.parametrize("blocks", [1, 2, 5, 8, 13])
def test_each_span_of_time_gets_the_sum_of_its_blocks(blocks):
    beams = np.random.default_rng(0).exponential(size=(20, blocks, 3)).astype(np.float32)
    totals, weights = beams.sum(axis=2, dtype=float), np.linspace(1, 2, blocks)
    spans = list(boxes.durations(beams, totals, weights))
    assert spans[-1][0] == (0, blocks)
    for (begin, end), summed, total in spans:
        expected = np.einsum("ktb,t->bk", beams[:, begin:end], weights[begin:end])
        assert_allclose(summed, expected, rtol=1e-5)
        assert_allclose(total, totals[:, begin:end].sum(axis=1))


def test_the_sum_in_a_box_is_that_of_its_cells():
    values = np.random.default_rng(0).normal(size=(30, 6))
    corners = np.array([(4, 9, 0, 6), (0, 1, 2, 3), (7, 30, 1, 5), (12, 13, 5, 6)])
    sums = boxes.Boxes(*corners.T, np.zeros(4), np.zeros(4)).sums(values, np.array([0, 2, 3]))
    assert_allclose(sums, [values[a:b, c:d].sum() for a, b, c, d in corners[[0, 2, 3]]])


def test_boxes_are_chosen_in_order_so_that_none_overlap():
    ends = np.array([[0, 8, 0, 2], [7, 9, 1, 3], [8, 9, 0, 3], [0, 8, 2, 4], [9, 12, 0, 1]])
    assert boxes.disjoint(ends, 9) == [0, 2, 3, 4]
    assert boxes.disjoint(ends, 2) == [0, 2]


def turned(component, degrees):
    return replace(component, location=Location(component.location.azimuth + degrees))


def test_the_information_in_pieces_is_as_if_it_were_whole(scene, monkeypatch):
    whole = refine(scene.model, scene.components, [], 0.01)
    monkeypatch.setattr("arrayloc.pursuit.refinement._MOST_PRODUCTS", 100)
    for ours, expected in zip(refine(scene.model, scene.components, [], 0.01), whole, strict=True):
        assert_allclose(ours.location, expected.location, rtol=1e-8)
        assert_allclose(ours.variance, expected.variance, rtol=1e-6)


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
        assert 0.4 < losses[0] < 0.7  # 0.5 on average; the sample's own curvature varies
