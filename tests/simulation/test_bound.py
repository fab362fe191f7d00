from dataclasses import replace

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
    sensors, snapshots = 8, 100
    phase_variance = 6 * (1 + sensors) / (snapshots * sensors**2 * (sensors**2 - 1))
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


def bound_of(*emitters, spacing=0.5, **fields):
    return arrayloc.direction_bounds(replace(scene(emitters, scenes.line(8, spacing)), **fields))[0]


STEADY = arrayloc.Emitter(3e8, 1e4, snr_db=0, azimuth=60)


def test_a_keyed_emitter_counts_only_while_it_is_on():
    keyed = replace(STEADY, period=1e-3, duty=0.25)
    assert bound_of(keyed) == pytest.approx(2 * bound_of(STEADY))
    in_turn = replace(keyed, azimuth=61, start=5e-4)
    assert bound_of(keyed, in_turn) == pytest.approx(bound_of(keyed))


def test_a_slower_wave_is_as_good_as_a_larger_array():
    slow = replace(STEADY, speed=scenes.LIGHT / 2)
    assert bound_of(slow) == pytest.approx(bound_of(STEADY, spacing=1.0))


def test_distance_matters_only_nearby():
    assert bound_of(replace(STEADY, distance=1e6)) == pytest.approx(bound_of(STEADY), rel=1e-4)
    assert bound_of(replace(STEADY, distance=2)) != pytest.approx(bound_of(STEADY), rel=0.02)


def test_ambient_noise_is_white_at_half_a_wavelength_and_coloured_below():
    weaker = replace(STEADY, snr_db=-10 * np.log10(2))
    assert bound_of(STEADY, ambient_db=0) == pytest.approx(bound_of(weaker), rel=0.01)
    assert bound_of(STEADY, spacing=0.1, ambient_db=0) > 1.1 * bound_of(weaker, spacing=0.1)


def test_echoes_are_refused():
    with pytest.raises(arrayloc.InputError, match="echoes"):
        bound_of(replace(STEADY, echoes=[arrayloc.Echo(1e-6, azimuth=20)]))
