"""Near sources and unknown speeds."""

from pathlib import Path

import numpy as np
import pytest

import arrayloc
from arrayloc import InputError, localize
from arrayloc.simulation.scene_file import load_scene
from tests import scenes
from tests.places import CAMERA, LINE, RING, Wave, at, infrasound, record
from tests.pursuit.checks import codes

LOW, HIGH = (0.5, 3), (1, 4)


def by_azimuth(result):
    return sorted(result.sources, key=lambda source: source.azimuth)


def test_two_sources_in_one_band_before_a_line():
    points = at(60, 0.6), at(110, 1.5)
    result = localize(record(LINE, *map(Wave, points)), distance=(0.2, 10))
    assert codes(result) == []
    for source, point in zip(by_azimuth(result), points, strict=True):
        assert source.position == pytest.approx(point, abs=0.005)
        assert source.distance == pytest.approx(np.linalg.norm(point), rel=0.003)
        assert source.speed is source.speed_std is None
        [mirror] = source.ambiguities
        assert mirror.azimuth == pytest.approx(360 - source.azimuth)


def test_distance_parts_two_sources_on_one_bearing():
    result = localize(record(LINE, Wave(at(80, 0.5)), Wave(at(80, 2))), distance=(0.2, 10))
    assert sorted(each.distance for each in result.sources) == pytest.approx([0.5, 2], rel=0.01)


def test_a_flat_array_gives_all_three_coordinates():
    point = 0.2, -0.1, 0.7
    [source] = localize(record(CAMERA, Wave(point)), distance=(0.3, 5), elevation=(0, 90)).sources
    assert source.position == pytest.approx(point, abs=0.002)


def test_distance_is_from_the_origin_and_not_from_the_middle_of_the_sensors():
    shifted = LINE + np.array([0.44, 0, 0])
    [source] = localize(record(shifted, Wave((0.6, 0.8, 0))), distance=(0.3, 5)).sources
    assert (source.distance, source.azimuth) == pytest.approx((1, 53.13), rel=0.003)


def scaled_errors(name, truth, recordings, **search):
    sources = [localize(each, 1, **search).sources[0] for each in recordings]
    return np.array([(getattr(s, name) - truth) / getattr(s, f"{name}_std") for s in sources])


def test_the_deviation_of_distance_is_that_of_its_errors():
    wave = Wave(at(70, 2), snr_db=5)
    recordings = [record(LINE, wave, length=2048, seed=seed) for seed in range(24)]
    assert (
        0.7
        < np.sqrt(np.mean(scaled_errors("distance", 2, recordings, distance=(0.3, 10)) ** 2))
        < 1.4
    )


def test_the_deviation_of_speed_is_that_of_its_errors():
    recordings = [infrasound((70, 420, LOW), seed=seed) for seed in range(24)]
    assert (
        0.7 < np.sqrt(np.mean(scaled_errors("speed", 420, recordings, speed=(250, 800)) ** 2)) < 1.4
    )


def test_a_source_too_far_to_range_is_said_to_lie_beyond_some_distance():
    result = localize(record(LINE, Wave(at(110), snr_db=5)), distance=(0.3, 5000))
    [source], [beyond] = result.sources, result.diagnostics
    assert source.azimuth == pytest.approx(110, abs=0.15)
    assert (beyond.code, beyond.source) == ("too_far", 0)
    assert f"beyond {beyond.figures['least']:.3g} m" in result.warnings[0]
    # The claim is worth making: at half that distance the curvature is measured.
    nearer = beyond.figures["least"] / 2
    result = localize(record(LINE, Wave(at(110, nearer), snr_db=5)), distance=(0.3, 5000))
    assert codes(result) == []
    [source] = result.sources
    assert 20 < nearer == pytest.approx(source.distance, abs=source.distance_std)
    assert source.distance_std < nearer / 3


def test_a_value_held_back_by_its_range_says_so():
    result = localize(record(LINE, Wave(at(70, 2.2))), distance=(0.3, 2))
    assert [source.distance for source in result.sources] == pytest.approx([2])
    assert "distance_at_limit" in codes(result)
    result = localize(infrasound((70, 420, LOW)), speed=(250, 410))
    assert [source.speed for source in result.sources] == pytest.approx([410], abs=0.5)
    assert "speed_at_limit" in codes(result)


def test_a_curved_wavefront_is_one_source_and_draws_advice():
    result = localize(record(LINE, Wave(at(60, 0.6))))
    [source], [advice] = result.sources, result.diagnostics
    assert source.azimuth == pytest.approx(60, abs=0.1)
    assert source.distance is source.distance_std is source.position is None
    assert (advice.code, advice.figures) == (
        "curved_wavefront",
        {"distance": pytest.approx(0.6, rel=0.02)},
    )


def test_a_source_half_an_aperture_away_draws_that_advice_too():
    assert codes(localize(record(LINE, Wave(at(53.13, 0.5)), seed=1))) == ["curved_wavefront"]


@pytest.mark.parametrize(("positions", "distance"), [(LINE, 100), (RING, 2)])
def test_a_wavefront_that_is_nearly_flat_draws_none(positions, distance):
    result = localize(record(positions, Wave(at(60, distance))))
    assert (len(result.sources), codes(result)) == (1, [])


def test_each_source_has_its_own_speed():
    result = localize(infrasound((40, 340, LOW), (200, 480, HIGH)), speed=(250, 800))
    assert codes(result) == []
    assert [each.azimuth for each in by_azimuth(result)] == pytest.approx([40, 200], abs=0.1)
    assert [each.speed for each in by_azimuth(result)] == pytest.approx([340, 480], rel=0.005)
    assert {each.distance for each in result.sources} == {None}


def test_a_scan_gives_each_track_its_speed():
    recording = infrasound((40, 340, LOW), (200, 480, HIGH), length=3 * 2048)
    found = arrayloc.scan(recording, window=102.4, speed=(250, 800))
    tracks = sorted(found.tracks, key=lambda track: track.source.azimuth)
    for track, speed in zip(tracks, [340, 480], strict=True):
        speeds = [track.source.speed, *(each.source.speed for each in track.detections)]
        assert speeds == pytest.approx([speed] * 4, rel=0.007)


def test_curvature_lets_a_line_measure_speed_too():
    recording = record(LINE, Wave(at(60, 0.7), speed=400))
    [source] = localize(recording, distance=(0.3, 5), speed=(300, 500)).sources
    assert (source.azimuth, source.distance, source.speed) == pytest.approx(
        (60, 0.7, 400), rel=0.01
    )


def test_a_wave_that_reaches_all_sensors_at_once_has_no_bearing():
    result = localize(infrasound((40, 1e9, LOW)), speed=(250, 1e6))
    [source], [fast] = result.sources, result.diagnostics
    assert fast.code == "too_fast"
    assert 2e4 < fast.figures["least"] < source.speed
    assert source.azimuth_std > 15


@pytest.mark.parametrize(
    ("speed", "code"),
    [
        (5000, "off_the_level"),
        (290, "other_speed"),
        (250, "other_speed"),
    ],
)
def test_a_wave_of_another_speed_is_one_source_and_draws_advice(speed, code):
    result = localize(infrasound((40, speed, (0.5, 4)), seed=1))
    [source], [advice] = result.sources, result.diagnostics
    assert scenes.apart(source.azimuth, 40) < 2
    assert advice.code == code
    assert advice.figures["speed"] == pytest.approx(speed, rel=0.015)
    assert "a range for speed" in result.warnings[0]


def test_a_brief_wave_of_another_speed_is_one_source_though_first_fitted_in_pieces():
    scene = load_scene(Path(__file__).parents[2] / "data/scenes/infrasound.toml")
    result = localize(arrayloc.simulate(scene).excerpt(4096, 8192))
    [source], [advice] = result.sources, result.diagnostics
    assert source.azimuth == pytest.approx(130, abs=1)
    assert advice.figures["speed"] == pytest.approx(420, rel=0.04)


@pytest.mark.parametrize(("speed", "seed"), [(5000, 0), (600, 1)])
def test_a_fast_wave_leaves_no_faint_rows(speed, seed):
    assert len(localize(infrasound((40, speed, (0.5, 4)), seed=seed)).sources) == 1


@pytest.mark.parametrize(
    ("positions", "search", "words"),
    [
        (LINE, {"speed": (300, 400)}, "speed from its azimuth"),
        (RING, {"speed": (300, 400), "elevation": (0, 90)}, "speed from its elevation"),
        (RING[:1], {"distance": (1, 2)}, "needs an array of two or more"),
        (RING, {"distance": (0, 2)}, "distance must run upward"),
        (RING, {"speed": (400, 300)}, "speed must run upward"),
        (RING, {"distance": (1, np.inf)}, "distance must be a pair"),
    ],
)
def test_a_search_that_has_no_answer_is_refused(positions, search, words):
    with pytest.raises(InputError, match=words):
        localize(record(positions), **search)
