import numpy as np
import pytest
from matplotlib.colors import to_hex

from arrayloc.arrays.array import Array
from arrayloc.arrays.geometry_file import load_array
from arrayloc.results.result import Result, Spectrum
from arrayloc.support.errors import InputError
from arrayloc.views.array_plot import array_figure, beam_pattern
from arrayloc.views.figures import figure_bytes, save_figure
from arrayloc.views.palette import colour
from arrayloc.views.source_plot import result_figure
from tests.views.examples import BAND_ONLY, LOCATED, UNSURE

pytestmark = pytest.mark.filterwarnings("error")


def result(sources, level=1e-9, bins=20_000):
    density = level * np.random.default_rng(0).exponential(size=bins)
    spectrum = Spectrum(np.linspace(433e6, 435e6, bins), density, np.full(bins, level))
    return Result(sources, [], spectrum, None)


def badges(axes):
    return [(t.get_text(), to_hex(t.get_bbox_patch().get_edgecolor())) for t in axes.texts]


def test_a_source_has_one_colour_and_stands_at_its_band_and_bearing():
    spectrum, dial = result_figure(result([LOCATED]), load_array("ula:4:0.3")).axes
    assert set(badges(spectrum)) == set(badges(dial)) == {("0", colour(0))}
    assert spectrum.texts[0].get_position()[0] == pytest.approx(433.92)
    assert [np.degrees(text.get_position()[0]) for text in dial.texts] == pytest.approx([30, 330])
    assert np.degrees(dial.patches[0].get_width()) == pytest.approx(4 * 0.25)


def test_elevation_is_the_distance_from_the_rim():
    _, dial = result_figure(result([UNSURE])).axes
    assert dial.texts[0].get_position() == pytest.approx((np.radians(200), 90 - 35))


def test_the_spectrum_is_smoothed_without_bias():
    [axes] = result_figure(result([BAND_ONLY])).axes
    levels = axes.lines[0].get_ydata()
    assert levels.mean() == pytest.approx(-90, abs=0.1)
    assert levels.std() < 1


@pytest.mark.parametrize(
    "shown", [result([]), result([], level=0), result([LOCATED, UNSURE], bins=4)]
)
def test_empty_silent_and_tiny_results_are_drawn(shown):
    assert figure_bytes(result_figure(shown, title=r"$\bad$.h5")).startswith(b"\x89PNG")


def test_the_format_follows_the_name(tmp_path):
    figure = array_figure(Array([[0, 0, 0], [0, 0, 1]], speed=343))
    save_figure(figure, tmp_path / "array.PDF")
    assert (tmp_path / "array.PDF").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match=r"end its name in \.png"):
        save_figure(figure, tmp_path / "array.txt")


def test_channel_numbers_stand_at_their_sensors():
    array = load_array("kraken:0.26")
    sensors, _ = array_figure(array, (433e6, 435e6)).axes
    assert [text.get_text() for text in sensors.texts] == list("01234")
    np.testing.assert_allclose([t.xy for t in sensors.texts], array.positions[:, :2], atol=1e-6)


def test_a_lines_beam_pattern_is_the_dirichlet_kernel():
    azimuths = np.array([10.0, 45, 80, 100, 250])
    half_phase = np.pi / 2 * np.cos(np.radians(azimuths))
    expected = (np.sin(8 * half_phase) / (8 * np.sin(half_phase))) ** 2
    pattern = beam_pattern(load_array("ula:8:0.5", speed=343), 343, 90, azimuths)
    np.testing.assert_allclose(pattern, expected)


@pytest.mark.parametrize(("heading", "up"), [(None, 0), (100, 100)])
def test_the_dial_points_as_the_monitors_does(heading, up):
    _, dial = result_figure(result([LOCATED]), heading=heading).axes
    dial.apply_aspect()
    centre, top, left = dial.transData.transform(
        [(0, 0), (np.radians(up), 1), (np.radians(up + 90), 1)]
    )
    radius = np.linalg.norm(top - centre)
    assert [*(top - centre), *(left - centre)] == pytest.approx([0, radius, -radius, 0], abs=1e-6)
