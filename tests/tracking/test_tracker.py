from dataclasses import replace

import numpy as np
import pytest

from arrayloc.results.result import Ambiguity, Burst, Source
from arrayloc.tracking.motion import Motion
from arrayloc.tracking.sightings import Sighting, WindowResult
from arrayloc.tracking.summary import summarise
from arrayloc.tracking.tracker import Tracker


def source(frequency=100.0, azimuth=None, bandwidth=10.0, **more):
    if azimuth is not None:
        more = {"azimuth": azimuth % 360, "elevation": 0.0, "azimuth_std": 0.3} | more
    return Source(frequency, bandwidth, -20.0, 20.0, **more)


def window(time, seen):
    """One second with these sources, or lists of the bursts of one, timed within the second."""

    def burst(each):
        start, end = time + (each.start or 0), time + (each.end or 1)
        return Burst(replace(each, start=start, end=end), (start + end) / 2, 100.0)

    emitters = [each if isinstance(each, list) else [each] for each in seen]
    sightings = tuple(Sighting(tuple(map(burst, bursts))) for bursts in emitters)
    return WindowResult(time, time + 1, 0.1, sightings)


def numbers(windows, max_gap=None):
    tracker = Tracker(1.0, max_gap)
    return [[each.track for each in tracker.update(window(*seen))] for seen in enumerate(windows)]


def test_the_filter_matches_one_written_with_matrices():
    random = np.random.default_rng(0)
    motion, state, spread = Motion(3.0, 2.0, 5.0), np.array([3.0, 0.0]), np.diag([2.0, 5.0])
    for time, measured, variance in random.uniform(0.2, 3, (20, 3)):
        step = np.array([[1, time], [0, 1]])
        wander = 0.3**2 * np.array([[time**3 / 3, time**2 / 2], [time**2 / 2, time]])
        state, spread = step @ state, step @ spread @ step.T + wander
        gain = spread[0] / (spread[0, 0] + variance)
        state, spread = state + gain * (measured - state[0]), spread - np.outer(gain, spread[0])
        motion = motion.later(time, 0.3)
        motion = motion.corrected(measured - motion.value, variance)
    assert [motion.value, motion.rate] == pytest.approx(state)
    assert [motion.variance, motion.covariance, motion.rate_variance] == pytest.approx(
        spread[np.triu_indices(2)]
    )


@pytest.mark.parametrize("rate", [9, -9])
def test_a_track_goes_round_and_round(rate):
    assert numbers([[source(azimuth=rate * n)] for n in range(100)]) == [[0]] * 100


@pytest.mark.parametrize(
    ("silent", "max_gap", "last"), [(3, None, 0), (4, None, 1), (9, 9, 0), (1, 0, 1)]
)
def test_a_track_outlasts_only_a_short_fade(silent, max_gap, last):
    assert numbers([[source()]] * 3 + [[]] * silent + [[source()]], max_gap)[-1] == [last]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("blur", [0, 4, 12])
def test_bearings_that_cross_keep_their_tracks_even_if_they_merge(seed, blur):
    random, windows = np.random.default_rng(seed), []
    for n in range(40):
        pair = np.array([-20 + n, 20 - n]) + random.normal(0, 0.3, 2)
        merged = abs(pair[0] - pair[1]) < blur
        windows.append([source(azimuth=a) for a in ([pair.mean()] if merged else pair)])
    found = numbers(windows)
    assert found[0] == found[-1] == [0, 1]


def test_frequencies_that_cross_keep_their_tracks():
    windows = [[source(100 + 3 * n), source(200 - 3 * n)] for n in range(35)]
    windows[16:18] = [[source(150, bandwidth=14)]] * 2
    assert numbers(windows)[-1] == [0, 1]


@pytest.mark.parametrize(
    "other",
    [source(130, 40), source(100, 70), source(100, 40, elevation=35.0)],
    ids=["band", "azimuth", "elevation"],
)
def test_another_emitter_gets_another_track(other):
    assert numbers([[source(100, 40)]] * 3 + [[other]])[-1] == [1]


def test_without_bearings_a_tone_does_not_continue_a_wide_band():
    assert numbers([[source(bandwidth=80)], [source(bandwidth=0.2)]]) == [[0], [1]]


def test_a_jump_to_a_grating_lobe_is_undone():
    tracker = Tracker(1.0)
    for time, (azimuth, lobe) in enumerate([(40, 140), (140, 40)]):
        seen = source(azimuth=azimuth, ambiguities=(Ambiguity("grating lobe", lobe, 0.0),))
        [link] = tracker.update(window(time, [seen]))
        assert (link.track, link.burst.source.azimuth) == (0, 40)
        assert [other.azimuth for other in link.burst.source.ambiguities] == [140]


def test_bursts_are_tracks_of_their_own_unless_a_gap_is_given():
    def bursts(*shares):
        return [[source(start=start, end=end) for start, end in shares]]

    windows = [bursts((0.1, 0.3), (0.8, 1)), bursts((0, 0.1), (0.5, 0.6))]
    assert numbers(windows) == [[0, 1], [1, 2]]
    assert numbers(windows, max_gap=0.45) == [[0, 1], [1, 1]]


def test_without_a_bearing_a_burst_does_not_continue_a_far_weaker_track():
    spur = replace(source(), power_db=-80.0, snr_db=2.0)
    swell = replace(spur, power_db=-60.0)
    assert numbers([[spur], [source()], [spur], [swell]]) == [[0], [1], [0], [0]]


def test_a_silence_shows_in_a_recording_much_shorter_than_the_usual_window():
    bursts = [source(end=0.3), source(start=0.5, end=0.7)]
    assert [each.track for each in Tracker(30.0).update(window(0, [bursts]))] == [0, 1]


def test_a_track_is_in_order_of_time_though_its_bursts_are_of_two_sightings():
    stronger = [source(300.0, end=0.2), source(start=0.5)]
    seen = window(0, [stronger, source(end=0.5)])
    tracks, _ = summarise([seen], Tracker(1.0, 1.0), file=None, start_time=None, keep_spurs=True)
    assert sorted((each.start, each.end) for each in tracks) == [(0, 0.2), (0, 1)]


def test_a_clear_burst_does_not_continue_a_faint_track_after_a_silence():
    faint = replace(source(end=0.3), power_db=-38.0, snr_db=2.0)
    assert numbers([[faint], [source(start=0.4, end=0.6)]]) == [[0], [1]]
    assert numbers([[faint], [replace(faint, start=0.4, end=0.6)]]) == [[0], [0]]


@pytest.mark.parametrize(
    ("step_db", "azimuth", "number"), [(15, None, 0), (25, None, 1), (25, 9, 0)]
)
def test_after_a_silence_only_a_bearing_links_signals_of_very_unlike_power(
    step_db, azimuth, number
):
    faint = replace(source(azimuth=azimuth, end=0.3), power_db=-20.0 - step_db, snr_db=2.0)
    assert numbers([[faint], [source(azimuth=azimuth, start=0.4)]]) == [[0], [number]]
