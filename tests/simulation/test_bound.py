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


def slow_bounds(array, emitters, unknown, *, hertz, snapshots):
    """Slepian and Bangs's formula, with central differences of the covariance matrix."""
    steps = {"snr_db": 1e-4, "azimuth": 1e-4, "elevation": 1e-4, "distance": 1e-5, "speed": 1e-3}
    names = ["snr_db", "azimuth", *unknown]

    def covariance(waves, frequency):
        total = np.eye(len(array), dtype=complex)
        for wave in waves:
            around, up = np.radians([wave.azimuth, wave.elevation])
            unit = np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
            ranges = np.linalg.norm(wave.distance * unit - array.positions, axis=1)
            vector = np.exp(-2j * np.pi * frequency * ranges / wave.speed) * wave.distance / ranges
            total += 10 ** (wave.snr_db / 10) * np.outer(vector, vector.conj())
        return total

    def moved(which, name, by):
        changed = replace(which, **{name: getattr(which, name) + by * steps[name]})
        return [changed if each is which else each for each in emitters]

    fisher = 0
    for f in hertz:
        slopes = [
            np.linalg.solve(
                covariance(emitters, f),
                covariance(moved(each, name, 0.5), f) - covariance(moved(each, name, -0.5), f),
            )
            / steps[name]
            for each in emitters
            for name in names
        ]
        fisher += np.einsum("ipq,jqp->ij", slopes, slopes).real * snapshots / len(hertz)
    return np.sqrt(np.diag(np.linalg.inv(fisher))).reshape(len(emitters), -1)[:, 1:]


def sound(emitters, positions):
    array = arrayloc.Array(positions, 343)
    return arrayloc.Scene(emitters, array=array, sample_rate=8000, duration=0.5, real=True)


@pytest.mark.parametrize(
    "unknown", [["distance"], ["speed"], ["distance", "speed"], ["elevation", "distance", "speed"]]
)
def test_unknown_distances_and_speeds_match_finite_differences(unknown):
    near = arrayloc.Emitter(1500, 1000, snr_db=5, azimuth=60, elevation=20, distance=0.9, speed=300)
    emitters = [near, replace(near, snr_db=0, azimuth=75, elevation=5, distance=2.5, speed=400)]
    both = sound(emitters, np.random.default_rng(0).uniform(-0.2, 0.4, (7, 3)))
    hertz = np.arange(1005, 2000, 10)
    expected = slow_bounds(both.array, emitters, unknown, hertz=hertz, snapshots=500)
    bounds = arrayloc.direction_bounds(both, **dict.fromkeys(unknown, True))
    assert bounds == pytest.approx(expected, rel=3e-3)
    assert (bounds[:, 0] > arrayloc.direction_bounds(both)).all()


def test_a_plane_wave_has_no_distance_and_a_line_cannot_part_speed_from_azimuth():
    far = [arrayloc.Emitter(1500, 1000, snr_db=40, azimuth=60)]
    ((azimuth, distance),) = arrayloc.direction_bounds(
        sound(far, scenes.ring(6, 0.2)), distance=True
    )
    assert azimuth < 0.1
    assert distance == np.inf
    assert np.isinf(arrayloc.direction_bounds(sound(far, scenes.line(8, 0.1)), speed=True)).all()


def test_echoes_are_refused():
    with pytest.raises(arrayloc.InputError, match="echoes"):
        bound_of(replace(STEADY, echoes=[arrayloc.Echo(1e-6, azimuth=20)]))
