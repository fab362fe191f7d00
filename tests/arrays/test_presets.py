import numpy as np
import pytest

from arrayloc.arrays.geometry_file import load_array
from arrayloc.support.errors import InputError


def test_a_circle_is_numbered_counter_clockwise_from_x():
    expected = [[2, 0, 0], [0, 2, 0], [-2, 0, 0], [0, -2, 0]]
    np.testing.assert_allclose(load_array("uca:4:2").positions, expected, atol=1e-12)


def test_a_kraken_is_numbered_clockwise_from_x():
    x, y, _ = load_array("Kraken:26cm").positions.T
    np.testing.assert_allclose(np.hypot(x, y), 0.26)
    np.testing.assert_allclose(np.degrees(np.arctan2(y, x)), [0, -72, -144, 144, 72], atol=1e-9)


def test_a_line_runs_toward_x():
    array = load_array("ula:2:0.5", speed=343)
    assert (array.positions.tolist(), array.speed) == ([[-0.25, 0, 0], [0.25, 0, 0]], 343)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("uca:5", "uca:COUNT:RADIUS"),
        ("kraken", "kraken:RADIUS"),
        ("kraken:5:0.26", "kraken:RADIUS"),
        ("uca:0.26:5", "whole number"),
        ("ula:999999999:1", "from 2 to 4096"),
        ("ula:4:-1", "above zero"),
        ("ula:4:wide", "not a length"),
        ("circle:5:1", "no geometry file .* or a preset"),
    ],
)
def test_a_bad_preset_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        load_array(spec)
