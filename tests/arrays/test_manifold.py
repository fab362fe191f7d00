import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arrayloc
from arrayloc.arrays.grid import grid_over
from arrayloc.arrays.manifold import Location, Manifold, one_sensor
from tests import scenes

SOLID = np.random.default_rng(0).normal(size=(5, 3))
HERTZ = np.append(np.arange(50.0, 120), [133, 135, 140])
EVERYTHING = {"elevation": (-90, 90), "curvature": (0, 0.2), "slowness": (0.5, 2)}
COUPLING = np.eye(5) + 0.2 * scenes.noise(np.random.default_rng(1), 5, 5)


def assert_is_heard(manifold, location, expected):
    """Check both of the manifold's paths against `expected`, (frequencies, sensors)."""
    to_origin = manifold.to_origin(HERTZ, location)[:, None]
    (vector,) = manifold.steering(HERTZ, location, jacobian=False)
    np.testing.assert_allclose(vector.T, expected * to_origin, atol=1e-4)
    table = manifold.table(HERTZ, np.array([Location(), location]))
    np.testing.assert_allclose(table[..., 1], expected * to_origin, atol=1e-4)


@given(azimuth=st.floats(0, 360), elevation=st.floats(-89, 89))
def test_the_nearer_sensor_hears_first(azimuth, elevation):
    array, delays = arrayloc.Array(SOLID, 343), scenes.extra_path(SOLID, azimuth, elevation) / 343
    expected = np.exp(-2j * np.pi * np.outer(HERTZ, delays))
    np.testing.assert_allclose(array.response(HERTZ, azimuth, elevation), expected, atol=1e-4)

    manifold, location = Manifold(array, elevation=(-90, 90)), Location(azimuth, elevation)
    np.testing.assert_allclose(manifold.delays(location), delays - delays.mean(), atol=1e-7)
    assert_is_heard(manifold, location, expected)


@pytest.mark.parametrize("coupling", [np.eye(5), COUPLING], ids=["uncoupled", "coupled"])
def test_a_near_source_is_heard_as_its_distances_say(coupling):
    point, speed = np.array([-3.0, 4.0, 2.0]), 280.0
    reach, distances = np.linalg.norm(point), np.linalg.norm(SOLID - point, axis=1)
    heard = reach / distances * np.exp(-2j * np.pi * np.outer(HERTZ, distances - reach) / speed)
    location = Location(*np.degrees(np.arctan2([4, 2], [-3, 5])), 1 / reach, 343 / speed)
    manifold = Manifold(arrayloc.Array(SOLID, 343, coupling=coupling), **EVERYTHING)
    assert_is_heard(manifold, location, heard @ coupling.T)


@pytest.mark.parametrize(
    ("ranges", "coupling", "axes"),
    [(EVERYTHING, None, [0, 1, 2, 3]), ({"slowness": (0.5, 2)}, COUPLING, [0, 3])],
    ids=["every parameter", "some, with coupling"],
)
@given(
    azimuth=st.floats(0, 360),
    elevation=st.floats(-89, 89),
    curvature=st.floats(0, 0.2),
    slowness=st.floats(0.5, 2),
)
def test_the_jacobian_matches_finite_differences(ranges, coupling, axes, **parameters):
    manifold = Manifold(arrayloc.Array(SOLID, 343, coupling=coupling), **ranges)
    location = Location(**parameters)
    vector, *derivatives = manifold.steering(HERTZ, location, jacobian=True)
    np.testing.assert_allclose(vector, manifold.steering(HERTZ, location, jacobian=False)[0])
    for nudge, derivative in zip(1e-5 * np.eye(4)[axes], derivatives, strict=True):
        (after,), (before,) = (
            manifold.steering(HERTZ, Location(*location + side * nudge), jacobian=False)
            for side in (1, -1)
        )
        np.testing.assert_allclose(derivative, (after - before) / 2e-5, atol=1e-6)


def test_one_sensor_has_nothing_to_search_and_a_steering_vector_of_one():
    manifold = one_sensor()
    assert (manifold.axes, manifold.dimensions, manifold.normal) == ([], 0, None)
    steering = manifold.steering(HERTZ, Location(), jacobian=True)
    np.testing.assert_allclose(steering, np.ones((1, 1, len(HERTZ))))
    assert steering.shape == (1, 1, len(HERTZ))
    assert grid_over(manifold, 1e9, 100).locations.tolist() == [list(Location())]
    assert_is_heard(manifold, Location(), np.ones((len(HERTZ), 1)))


@pytest.mark.parametrize(
    ("positions", "ranges", "asked", "reported"),
    [
        (scenes.line(4, 1), {}, (300, 0), (60, 0)),
        (scenes.line(4, 1), {"sector": (180, 360)}, (60, 0), (300, 0)),
        (scenes.line(4, 1)[:, [1, 0, 2]], {}, (120, 0), (60, 0)),
        (scenes.ring(4, 1), {"elevation": (-90, 90)}, (10, -30), (10, 30)),
        (scenes.ring(4, 1), {"elevation": (0, 90)}, (10, 95), (190, 85)),
        (scenes.ring(4, 1), {"sector": (350, 370)}, (30, 0), (30, 0)),
        (scenes.ring(4, 1), {"elevation": (0, 40)}, (10, 60), (10, 40)),
        (scenes.ring(4, 1), {}, (-1e-15, 0), (0, 0)),
    ],
)
def test_directions_are_confined_by_the_documented_rules(positions, ranges, asked, reported):
    manifold = Manifold(arrayloc.Array(positions), **ranges)
    assert manifold.confine(Location(*asked)) == pytest.approx(Location(*reported))


def test_a_sector_may_pass_through_zero():
    manifold = Manifold(arrayloc.Array(scenes.ring(4, 1)), sector=(350, 370))
    azimuths = np.array([345, 355, 5, 12, 30])
    assert azimuths[manifold.in_sector(azimuths)].tolist() == [355, 5]
    assert azimuths[manifold.in_sector(azimuths, margin=3)].tolist() == [355, 5, 12]


@pytest.mark.parametrize("sector", [(0, 360), (350, 370)])
@given(azimuth=st.floats(0, 360), elevation=st.floats(0, 90))
def test_the_grid_leaves_no_direction_far_from_a_beam(sector, azimuth, elevation):
    manifold = Manifold(arrayloc.Array(scenes.ring(8, 0.3), 343), sector, elevation=(0, 90))
    grid, location = grid_over(manifold, 2000.0, 10_000), Location(azimuth, elevation)
    assert not grid.coarse
    assert manifold.correlations(np.array([2000.0]), location, grid.locations).max() > 0.8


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
