import numpy as np
import pytest

import arrayloc
from tests import scenes


def scene(emitters, positions):
    array = arrayloc.Array(positions)
    return arrayloc.Scene(
        emitters, array=array, sample_rate=1e6, center_frequency=3e8, duration=0.01
    )


def test_one_source_on_a_line_matches_the_textbook():
    emitter = arrayloc.Emitter(3e8, 1e4, snr_db=0, azimuth=60)
    sensors, looks = 8, 100
    phase_variance = 6 * (1 + sensors) / (looks * sensors**2 * (sensors**2 - 1))
    slope = 2 * np.pi * 3e8 * 0.5 / scenes.LIGHT * np.sin(np.radians(60))
    bound = arrayloc.direction_bounds(scene([emitter], scenes.line(sensors, 0.5)))
    assert bound == pytest.approx([np.degrees(np.sqrt(phase_variance) / slope)], rel=1e-3)


def test_neighbours_cost_accuracy_only_where_they_share_band_and_time():
    def bound(**other):
        first = arrayloc.Emitter(3e8, 1e4, azimuth=60, stop=0.005)
        second = arrayloc.Emitter(**{"frequency": 3e8, "bandwidth": 1e4, "azimuth": 63} | other)
        return arrayloc.direction_bounds(scene([first, second], scenes.line(8, 0.5)))[0]

    assert bound(start=0.005) == pytest.approx(bound(frequency=3.001e8))
    assert bound() > 2 * bound(start=0.005)


def test_what_cannot_be_measured_has_no_bound():
    flat = scene([arrayloc.Emitter(3e8, 1e4, azimuth=60)], scenes.ring(5, 0.4))
    ((azimuth, elevation),) = arrayloc.direction_bounds(flat, elevation=True)
    assert azimuth < 1
    assert elevation == np.inf
