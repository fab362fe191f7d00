from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import QuadMesh

from arrayloc import Array, Source, SpatialSpectrum
from arrayloc.results.result import Ambiguity
from arrayloc.views.figures import figure_bytes, new_figure
from arrayloc.views.map_plot import draw_places
from tests.places import LINE

pytestmark = pytest.mark.filterwarnings("error")

SIDE, AZIMUTHS = np.linspace(-1, 1, 21), np.arange(0.0, 360, 10)
SOURCE = Source(1e3, 1e3, 0, 20, azimuth=30, elevation=0, azimuth_std=0.5)
NEAR = replace(SOURCE, azimuth=np.degrees(np.arctan2(4, 3)), distance=0.5, distance_std=0.01)


def peaked(axes, place, **fixed):
    """Return a map that is at its floor everywhere but at one place."""
    levels = np.full([len(values) for values in axes.values()], -15.0)
    levels[tuple(np.abs(v - p).argmin() for v, p in zip(axes.values(), place, strict=True))] = -4
    return SpatialSpectrum(axes, levels, fixed)


def draw(source, spectrum, heading=None):
    figure = new_figure("", width=6)
    place = figure.add_gridspec()[0]
    draw_places(figure, place, {7: source}, spectrum, Array(LINE, 343), heading)
    assert figure_bytes(figure).startswith(b"\x89PNG")
    return figure.axes[0]


def darkest(axes):
    [mesh] = [each for each in axes.collections if isinstance(each, QuadMesh)]
    corners, levels = mesh.get_coordinates(), mesh.get_array()
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    return np.asarray(corners[row : row + 2, column : column + 2]).mean(axis=(0, 1))


def numbers(axes):
    return np.array([text.get_position() for text in axes.texts if text.get_text() == "7"])


def test_the_dials_lobe_lies_under_the_ray_and_its_range_is_stated():
    dial = draw(SOURCE, peaked({"azimuth": AZIMUTHS}, [30], elevation=0))
    angles, radii = dial.lines[0].get_data()
    assert (angles[radii.argmax()], radii.max()) == pytest.approx((numbers(dial)[0, 0], 1))
    assert numbers(dial)[0, 0] == pytest.approx(np.radians(30))
    assert "−15 to −4 dB" in dial.figure.get_supxlabel()


def test_only_the_uncertainty_is_shaded_on_the_dial():
    dial = draw(SOURCE, peaked({"azimuth": AZIMUTHS}, [30], elevation=0))
    [wedge], [sensors] = dial.patches, dial.collections
    assert np.degrees(wedge.get_width()) == pytest.approx(4 * SOURCE.azimuth_std)
    assert len(sensors.get_offsets()) == len(LINE)
    assert dial.get_title() == "Azimuth, with +x up"


@pytest.mark.parametrize("heading", [0, 100])
def test_the_compass_points_lie_at_their_azimuths(heading):
    dial = draw(SOURCE, None, heading)
    marks = {text.get_text(): text.get_position() for text in dial.texts}
    for letter, bearing in zip("NESW", [0, 90, 180, 270], strict=True):
        rim = dial.transData.transform((np.radians(heading - bearing), 1))
        assert dial.transAxes.transform(marks[letter]) == pytest.approx(rim)
    assert "azimuths, not compass bearings" in dial.figure.get_supxlabel()
    assert "hollow" not in dial.figure.get_supxlabel()


def test_the_skys_peak_lies_under_the_mark():
    spectrum = peaked({"azimuth": AZIMUTHS, "elevation": np.arange(0.0, 91, 5)}, [30, 65])
    dial = draw(replace(SOURCE, elevation=65, elevation_std=1), spectrum)
    np.testing.assert_allclose([darkest(dial), *numbers(dial)], [[np.radians(30), 25]] * 2)


def test_slowness_points_to_the_source_and_circles_give_the_speed():
    spectrum = peaked(
        {"x_slowness": SIDE / 200, "y_slowness": SIDE / 200}, [1.5e-3, 2e-3], elevation=0
    )
    axes = draw(replace(SOURCE, azimuth=NEAR.azimuth, speed=400, speed_std=1), spectrum)
    np.testing.assert_allclose([darkest(axes), *numbers(axes)], [[1.5, 2]] * 2)
    assert [circle.radius for circle in axes.patches] == pytest.approx([2, 4])
    assert [text.get_text() for text in axes.texts[:2]] == ["500 m/s", "250 m/s"]


def test_a_plane_in_metres_has_the_source_its_mirror_and_the_sensors():
    mirrored = replace(NEAR, ambiguities=(Ambiguity("mirror", 360 - NEAR.azimuth, 0),))
    axes = draw(mirrored, peaked({"x": SIDE, "y": SIDE}, [0.3, 0.4], z=0))
    np.testing.assert_allclose(darkest(axes), [0.3, 0.4])
    np.testing.assert_allclose(numbers(axes), [[0.3, 0.4], [0.3, -0.4]])
    np.testing.assert_allclose(axes.collections[1].get_offsets(), LINE[:, :2])
    assert "hollow" in axes.figure.get_supxlabel()


def test_a_source_off_an_upright_plane_says_where_it_is():
    axes = draw(NEAR, peaked({"x": SIDE, "z": SIDE}, [0.3, 0], y=0.7), heading=90)
    np.testing.assert_allclose(numbers(axes), [[0.3, 0]], atol=1e-9)
    assert (axes.get_title(), axes.get_ylabel()) == ("The plane y = 0.7 m", "z (m)")
    assert [text.get_text() for text in axes.texts] == ["y = 0.4 m", "7"]


def test_a_source_too_far_to_range_is_a_ray_and_not_a_point():
    axes = draw(
        replace(NEAR, distance=90, distance_std=200), peaked({"x": SIDE, "y": SIDE}, [0, 0], z=0)
    )
    [ray] = axes.lines
    np.testing.assert_allclose(ray.get_xydata(), [[0, 0], [0.75, 1]])


@pytest.mark.parametrize(("heading", "north"), [(0, [1, 0]), (90, [0, 1]), (180, [-1, 0])])
def test_an_arrow_points_north(heading, north):
    arrow = draw(NEAR, peaked({"x": SIDE, "y": SIDE}, [0, 0], z=0), heading).texts[-1]
    assert 10 * np.subtract(arrow.xy, arrow.get_position()) == pytest.approx(north, abs=1e-9)
