import numpy as np
import pytest

from arrayloc.arrays.geometry_file import load_array
from arrayloc.arrays.presets import microphone_board
from arrayloc.support.errors import InputError


def test_a_circle_is_numbered_counter_clockwise_from_x():
    expected = [[2, 0, 0], [0, 2, 0], [-2, 0, 0], [0, -2, 0]]
    np.testing.assert_allclose(load_array("uca:4:2").positions, expected, atol=1e-12)


def test_a_kraken_is_numbered_clockwise_from_x():
    x, y, _ = load_array("Kraken:26cm").positions.T
    np.testing.assert_allclose(np.hypot(x, y), 0.26)
    np.testing.assert_allclose(np.degrees(np.arctan2(y, x)), [0, -72, -144, 144, 72], atol=1e-9)


def test_a_kerberos_is_the_mirror_of_a_circle_of_four():
    expected = [[2, 0, 0], [0, -2, 0], [-2, 0, 0], [0, 2, 0]]
    np.testing.assert_allclose(load_array("kerberos:2").positions, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "channels", "millimetres"),
    [
        ("respeaker-usb", [1, 2, 3, 4], {0: (-32, 0), 1: (0, -32), 3: (0, 32)}),
        ("ReSpeaker-XVF3800", [2, 3, 4, 5], {0: (33, -33), 1: (33, 33), 3: (-33, -33)}),
        ("minidsp-uma8", range(7), {0: (0, 0), 1: (0, 43), 2: (37, 21), 6: (-37, 21)}),
        ("minidsp-uma16", range(16), {0: (-21, -63), 7: (-63, 63), 8: (63, 63), 15: (21, -63)}),
    ],
)
def test_a_microphone_board_has_its_figures_and_channels(name, channels, millimetres):
    positions = 1000 * load_array(name).positions
    assert list(microphone_board(name).microphones) == list(channels)
    assert len(np.unique(positions, axis=0)) == len(channels)
    np.testing.assert_allclose(positions.mean(0), 0, atol=1e-9)
    np.testing.assert_allclose(positions[[*millimetres], :2], [*millimetres.values()], atol=0.51)


def test_a_line_runs_toward_x():
    array = load_array("ula:2:0.5", speed=343)
    assert (array.positions.tolist(), array.speed) == ([[-0.25, 0, 0], [0.25, 0, 0]], 343)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("uca:5", "uca:COUNT:RADIUS"),
        ("kraken", "kraken:RADIUS"),
        ("kraken:5:0.26", "kraken:RADIUS"),
        ("respeaker-usb:0.03", "respeaker-usb, alone"),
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
