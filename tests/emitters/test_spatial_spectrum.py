"""The four kinds of map: where they peak, and their levels against Capon's formula."""

from functools import cache

import numpy as np
import pytest

import arrayloc
from arrayloc.monitor.analyst import _analyse
from tests import scenes
from tests.places import CAMERA, FAR, LINE, RING, STATIONS, Wave, at, infrasound, record

UPPER = (2200, 3200)
UPRIGHT = CAMERA[:, [0, 2, 1]]
NEAR = {"distance": (0.3, 5)}
# Name: the recording, the search, each source's place on the map, and the map's fixed coordinate.
CASES = {
    "azimuth": (
        lambda: record(RING, Wave(at(40), snr_db=40), Wave(at(200), UPPER, 10)),
        {},
        [{"azimuth": 40}, {"azimuth": 200}],
        {"elevation": 0},
    ),
    "sky": (
        lambda: record(RING, Wave(at(39, FAR, 30)), Wave(at(201, FAR, 60), UPPER)),
        {"elevation": (0, 90)},
        [{"azimuth": 39, "elevation": 30}, {"azimuth": 201, "elevation": 60}],
        {},
    ),
    "slowness": (
        lambda: infrasound((90, 400, (0.5, 2)), (180, 500, (2.5, 4))),
        {"speed": (250, 800)},
        [{"x_slowness": 0, "y_slowness": 1 / 400}, {"x_slowness": -1 / 500, "y_slowness": 0}],
        {"elevation": 0},
    ),
    "level plane": (
        lambda: record(CAMERA, Wave((0.7, 0.3, 0)), Wave((-0.2, -0.6, 0), UPPER)),
        NEAR,
        [{"x": 0.7, "y": 0.3}, {"x": -0.2, "y": -0.6}],
        {"z": 0},
    ),
    "facing plane": (
        lambda: record(UPRIGHT, Wave((0.2, 0.7, 0.1)), Wave((-0.3, 0.7, -0.2), UPPER)),
        NEAR | {"elevation": (-90, 90)},
        [{"x": 0.2, "z": 0.1}, {"x": -0.3, "z": -0.2}],
        {"y": 0.7},
    ),
}


@cache
def searched(name):
    recording = CASES[name][0]()
    return recording, arrayloc.localize(recording, **CASES[name][1])


@pytest.mark.parametrize("name", CASES)
def test_the_map_peaks_at_each_source_however_weak_and_nowhere_else(name):
    _, _, places, fixed = CASES[name]
    spectrum = searched(name)[1].spatial_spectrum
    assert list(spectrum.axes) == list(places[0])
    assert spectrum.fixed == pytest.approx(fixed, abs=0.003)
    assert spectrum.level_db.shape == tuple(map(len, spectrum.axes.values()))
    assert -20.001 < spectrum.level_db.min() < spectrum.level_db.max() < 0.001

    grid = dict(
        zip(spectrum.axes, np.meshgrid(*spectrum.axes.values(), indexing="ij"), strict=True)
    )
    elsewhere = np.ones(spectrum.level_db.shape, bool)
    for place in places:
        steps = [abs(grid[k] - place[k]) / np.diff(spectrum.axes[k])[0] for k in place]
        steps = np.max(steps, axis=0)
        around = steps < 20
        assert steps[around][spectrum.level_db[around].argmax()] <= 1
        assert spectrum.level_db[around].max() > -4
        elsewhere &= ~around
    assert spectrum.level_db[elsewhere].max() < -5


def point_and_speed(place):
    """Return a point and a speed whose wave comes from this place on a map."""
    if "azimuth" in place:
        return at(place["azimuth"], FAR, place["elevation"]), scenes.SOUND
    if "x_slowness" in place:
        slowness = np.array([place["x_slowness"], place["y_slowness"], 0]) + 1e-15
        return FAR * slowness / np.linalg.norm(slowness), 1 / np.linalg.norm(slowness)
    return [place[axis] for axis in "xyz"], scenes.SOUND


def capon(positions, spectra, point, speed):
    ranges, powers = np.linalg.norm(positions - point, axis=1), []
    for frequency, matrix in zip(spectra.frequencies, spectra.matrices, strict=True):
        vector = np.exp(-2j * np.pi * frequency * (ranges - ranges[0]) / speed) / ranges
        vector /= np.linalg.norm(vector)
        loaded = 0.99 * matrix / np.linalg.norm(matrix, 2) + 0.01 * np.eye(len(matrix))
        powers.append(1 / np.vdot(vector, np.linalg.solve(loaded, vector)).real)
    return 10 * np.log10(np.mean(powers))


@pytest.mark.parametrize("name", CASES)
def test_the_levels_are_capons(name):
    recording, result = searched(name)
    spectrum, rng = result.spatial_spectrum, np.random.default_rng(0)
    spectra = [each.cross_spectra() for each in result._maps.findings]
    levels = spectrum.level_db
    for flat in [levels.argmax(), *rng.integers(levels.size, size=12)]:
        index = np.unravel_index(flat, levels.shape)
        place = {k: v[i] for (k, v), i in zip(spectrum.axes.items(), index, strict=True)}
        wave = point_and_speed(place | spectrum.fixed)
        expected = max(capon(recording.array.positions, each, *wave) for each in spectra)
        assert levels[index] == pytest.approx(expected, abs=0.01)


def test_the_map_is_of_the_data_and_shows_a_source_that_is_not_listed():
    result = arrayloc.localize(record(LINE, Wave(at(60)), Wave(at(120))), azimuth=(30, 90))
    assert len(result.sources) == 1
    spectrum = result.spatial_spectrum
    outside, between = np.interp([120, 90], spectrum.axes["azimuth"], spectrum.level_db)
    assert outside > between + 10


def test_a_source_too_far_to_range_does_not_shrink_a_near_one_to_a_dot():
    recording = record(LINE, Wave(at(90, 1)), Wave(at(130), UPPER))
    result = arrayloc.localize(recording, distance=(0.3, 5000))
    assert len(result.sources) == 2
    assert result.spatial_spectrum.axes["y"][-1] == pytest.approx(1.5, rel=0.01)


def test_a_very_fast_wave_is_a_peak_and_does_not_fill_the_map():
    spectrum = arrayloc.localize(infrasound((40, 1e9, (0.5, 3))), speed=(250, 1e6)).spatial_spectrum
    assert spectrum.level_db[60, 60] > -1
    assert np.median(spectrum.level_db) < -12


def test_there_is_no_map_without_an_array_or_without_a_source():
    single = arrayloc.localize(record(RING[:1], Wave(at(0))))
    assert (len(single.sources), single.spatial_spectrum) == (1, None)
    assert arrayloc.localize(record(STATIONS, rate=20)).spatial_spectrum is None


@pytest.mark.parametrize(("name", "azimuths"), [("azimuth", [40, 200]), ("slowness", [90, 180])])
def test_the_monitors_map_is_over_azimuth_whatever_is_searched(name, azimuths):
    levels = _analyse(searched(name)[0], 0.0, CASES[name][1]).spatial_db
    peaks = (levels > np.roll(levels, 1)) & (levels > np.roll(levels, -1)) & (levels > -3)
    assert list(np.flatnonzero(peaks) * 360 / len(levels)) == azimuths
