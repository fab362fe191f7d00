import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arrayloc
from arrayloc.arrays.manifold import Search
from tests import scenes

SOLID = np.random.default_rng(0).normal(size=(5, 3))


@given(azimuth=st.floats(0, 360), elevation=st.floats(-89, 89))
def test_the_nearer_sensor_hears_first(azimuth, elevation):
    array, frequencies = (
        arrayloc.Array(SOLID, 343),
        np.append(np.arange(50.0, 120), [133, 135, 140]),
    )
    delays = scenes.extra_path(SOLID, azimuth, elevation) / 343
    expected = np.exp(-2j * np.pi * np.outer(frequencies, delays))
    np.testing.assert_allclose(array.response(frequencies, azimuth, elevation), expected, atol=1e-4)

    search = Search(array, elevation=(-90, 90))
    beams = search.beams(frequencies, np.array([[0, 0], [azimuth, elevation]]))
    np.testing.assert_allclose(beams[..., 1], expected, atol=1e-4)
    heard = search.response(frequencies, (azimuth, elevation), slopes=True).transpose(2, 0, 1)
    np.testing.assert_allclose(heard[:, 0], expected, atol=1e-4)
    for axis, nudge in enumerate(1e-5 * np.eye(2), 1):
        moved = array.response(frequencies, azimuth + nudge[0], elevation + nudge[1])
        np.testing.assert_allclose(heard[:, axis], (moved - heard[:, 0]) / 1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("positions", "ranges", "asked", "reported"),
    [
        (scenes.line(4, 1), {}, (300, 0), (60, 0)),
        (scenes.line(4, 1), {"azimuth": (180, 360)}, (60, 0), (300, 0)),
        (scenes.line(4, 1)[:, [1, 0, 2]], {}, (120, 0), (60, 0)),
        (scenes.ring(4, 1), {"elevation": (-90, 90)}, (10, -30), (10, 30)),
        (scenes.ring(4, 1), {"elevation": (0, 90)}, (10, 95), (190, 85)),
        (scenes.ring(4, 1), {"azimuth": (350, 370)}, (30, 0), (10, 0)),
        (scenes.ring(4, 1), {}, (-1e-15, 0), (0, 0)),
    ],
)
def test_directions_are_confined_by_the_documented_rules(positions, ranges, asked, reported):
    search = Search(arrayloc.Array(positions), **ranges)
    assert search.confine(np.array(asked, float)) == pytest.approx(reported)


@given(azimuth=st.floats(0, 360), elevation=st.floats(0, 90))
def test_the_grid_leaves_no_direction_far_from_a_beam(azimuth, elevation):
    search = Search(arrayloc.Array(scenes.ring(8, 0.3), 343), elevation=(0, 90))
    grid = search.grid(search.step(2000))
    assert search.coherence(np.array([2000.0]), (azimuth, elevation), grid).max() > 0.8


@pytest.mark.parametrize(
    ("positions", "speed", "cause"),
    [
        ([1, 2, 3], 1, "sensors, 3"),
        ([[0, np.nan]], 1, "NaN"),
        ([["a", "b"]], 1, "numbers"),
        ([[0, 0]], 0, "speed"),
    ],
)
def test_bad_arrays_are_refused(positions, speed, cause):
    with pytest.raises(arrayloc.InputError, match=cause):
        arrayloc.Array(positions, speed)
