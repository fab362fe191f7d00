from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import arrayloc
from arrayloc import InputError, Segment, scan
from tests.tracking.scenes import CARRIER, RATE, WINDOW, emitter, scene, spans, turn


def test_noise_has_no_tracks():
    found = scan(scene(2.0))
    assert (found.tracks, found.warnings, found.failures) == ([], [], {})


@pytest.mark.parametrize("snr_db", [8, 20, 45])
def test_bursts_shorter_than_a_window_get_their_own_times_and_levels(snr_db):
    # Two in one window, and one astride two.
    on = [(0.045, 0.055), (0.065, 0.078), (0.155, 0.175)]
    found = scan(scene(0.3, emitter(10e3, 30e3, snr_db, on=on)), window=WINDOW)
    assert spans(found) == pytest.approx(np.array(on), abs=5e-4)
    power_db = snr_db + 10 * np.log10(30e3 / RATE) - 40
    assert [track.source.power_db for track in found.tracks] == pytest.approx([power_db] * 3, abs=1)


@pytest.mark.parametrize("seed", [2, 9, 16, 27])
def test_clicks_make_no_track_where_a_short_pause_or_the_windows_end_hides_the_switching(seed):
    on = [(0.045, 0.055), (0.065, 0.078)]
    found = scan(scene(0.2, emitter(10e3, 30e3, 55, on=on), seed=seed), window=WINDOW)
    assert spans(found) == pytest.approx(np.array(on), abs=5e-4)


def test_a_burst_is_timed_within_the_band_of_a_steady_stronger_source():
    emitters = emitter(0, 40e3, 25, 30), emitter(5e3, 20e3, 18, 150, on=[(0.05, 0.07)])
    found = scan(scene(0.16, *emitters, array=True), window=WINDOW)
    assert spans(found) == pytest.approx(np.array([(0, 0.16), (0.05, 0.07)]), abs=5e-4)
    assert [track.source.azimuth for track in found.tracks] == pytest.approx([30, 150], abs=0.15)


def test_bursts_that_take_turns_in_overlapping_bands_get_their_own_bands():
    emitters = emitter(0, 50e3, on=[(0.002, 0.015)]), emitter(10e3, 15e3, on=[(0.022, 0.039)])
    found = scan(scene(WINDOW, *emitters), window=WINDOW)
    assert [track.source.bandwidth for track in found.tracks] == pytest.approx(
        [50e3, 15e3], rel=0.03
    )


def test_a_fade_is_bridged_and_a_long_silence_is_not():
    recording = scene(1.2, emitter(-20e3, 10e3, on=[(0, 0.3), (0.38, 0.5), (0.9, 2)]))
    assert spans(scan(recording)) == pytest.approx(np.array([(0, 0.5), (0.9, 1.2)]), abs=5e-4)
    assert len(scan(recording, max_gap=0.5).tracks) == 1
    assert len(scan(recording, max_gap=0.01).tracks) == 3


def test_a_strong_emitter_that_moves_through_zero_is_one_track():
    [track] = scan(scene(0.5, emitter(10e3, 30e3, 30, 340, rate=100), array=True)).tracks
    truth = [340 + 100 * (each.start + each.end) / 2 for each in track.detections]
    assert np.abs(turn(truth, [each.source.azimuth for each in track.detections])).max() < 1.5
    assert abs(turn(5, track.source.azimuth)) < 3


def test_two_emitters_in_one_band_cross():
    emitters = emitter(10e3, 20e3, 12, 70, rate=40), emitter(10e3, 20e3, 12, 110, rate=-40)
    found = scan(scene(1.0, *emitters, array=True))
    ends = [[t.detections[i].source.azimuth for i in (0, -1)] for t in found.tracks[:2]]
    # In each of the two windows in which they are merged, a faint source is left beside them.
    assert len(found.tracks) <= 4
    for track in found.tracks[2:]:
        assert 0.4 < track.start < track.end < 0.6
        assert track.source.power_db < found.tracks[0].source.power_db - 12
    assert np.array(sorted(ends)) == pytest.approx(np.array([[71, 109], [109, 71]]), abs=2)


def test_gaps_retunes_and_references_keep_their_places():
    segments = [
        Segment(0, 10_000, 0.0),
        Segment(10_000, 10_000, 5.0),
        Segment(20_000, 10_000, 5.1, reference=True),
        Segment(30_000, 10_000, 5.2, CARRIER + 1e6),
    ]
    began = datetime(2024, 5, 1, tzinfo=UTC)
    recording = scene(0.4, emitter(10e3, 10e3), segments=segments, start_time=began)
    found = scan(recording)
    assert spans(found) == pytest.approx(np.array([(0, 0.1), (5, 5.1), (5.2, 5.3)]))
    offsets = [track.source.frequency - CARRIER for track in found.tracks]
    assert offsets == pytest.approx([10e3, 10e3, 1010e3], abs=100)
    assert found.tracks[1].start_time == began + timedelta(seconds=5)

    found = scan(recording, band=(CARRIER + 1e6, CARRIER + 1.04e6))
    assert len(found.tracks) == 1
    assert "200 ms were tuned away" in found.warnings[0]


def test_times_count_from_the_start_of_the_file(tmp_path):
    arrayloc.write(tmp_path / "a.h5", scene(0.5, emitter(0.2e5, 20e3, on=[(0.1, 0.3)])))
    found = scan(tmp_path / "a.h5", start=0.2, duration=0.25)
    assert spans(found) == pytest.approx(np.array([(0.2, 0.3)]), abs=1e-3)
    assert found.tracks[0].file == str(tmp_path / "a.h5")


def test_missing_samples_neither_stop_the_scan_nor_break_a_track(tmp_path):
    samples = scene(0.3, emitter(20e3, 10e3)).samples
    samples[:, 8000:12500] = np.nan
    np.save(tmp_path / "a.npy", samples)
    with pytest.raises(InputError, match=r"in the window from 0\.04096 s: .* NaN"):
        scan(tmp_path / "a.npy", sample_rate=RATE, window=0.04096)
    found = scan(tmp_path / "a.npy", sample_rate=RATE, window=0.04096, unobserved="nan")
    assert spans(found) == pytest.approx(np.array([(0, 0.3)]))
    assert any("In 1 of 7 windows" in text and "Too few" in text for text in found.warnings)


def test_a_warning_of_every_window_is_given_once():
    recording = scene(0.2, emitter(10e3, 10e3, azimuth=40), array=True)
    samples = recording.samples * np.array([[1], [1], [0], [1], [1]], np.float32)
    [warning] = scan(replace(recording, samples=samples)).warnings
    assert warning.startswith("Channel 2 is dead")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windw": 1}, "windw is not an option"),
        ({"max_gap": -1}, "0 seconds or more"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "one or the other"),
        ({"sample_rate": 1e6}, "applies to files"),
        ({"checkpoint": "."}, "only the scan of a file"),
        ({"n_sources": 0}, "number of sources"),
        ({"band": (1, 2)}, "outside the recording"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        scan(scene(0.05), **options)


def test_bare_samples_are_refused():
    with pytest.raises(InputError, match="takes a Recording"):
        scan(np.zeros(1000))


@pytest.mark.parametrize(("strong_db", "array"), [(40, False), (60, False), (60, True)])
def test_a_faint_band_far_below_a_burst_is_a_spur_unless_it_has_a_bearing(strong_db, array):
    burst = emitter(-25e3, 20e3, strong_db, 30, on=[(0.05, 0.07)])
    recording = scene(0.3, burst, emitter(25e3, 10e3, 3, 150), array=array)
    found, whole = (scan(recording, window=WINDOW, keep_spurs=each) for each in (False, True))
    spurs = int(strong_db > 50 and not array)
    assert (len(found.tracks), len(whole.tracks)) == (2 - spurs, 2)
    told = [each.figures for each in found.diagnostics if each not in whole.diagnostics]
    assert told == [{"count": 1}] * spurs
    assert sum("keep_spurs=True" in each for each in found.warnings) == spurs
