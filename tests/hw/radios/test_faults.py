"""Every fault, with each stored sample checked against the ramp that the radio played."""

import time

import numpy as np
import pytest

import arrayloc
from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.soapy import group
from tests.hw.radios.virtual import device, ramp, runs_of, virtual_radio  # noqa: F401

RATE = 1e6
SETTLING = 5000  # Samples dropped at the start, which the radio's fault positions include.


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.h5"


def record(path, spec, duration=0.3, bits=32, **options):
    with Radio(spec, sample_rate=RATE, **options) as radio:
        return radio.record(path, duration, bits=bits)


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize(
    "faults", [{}, {"short": 700}, {"timeout": 2}, {"short": 90, "timeout": 3}, {"start": "timed"}]
)
def test_short_reads_timeouts_and_a_refused_start_lose_nothing(path, faults, bits):
    recording = record(path, ramp(**faults), bits=bits)
    assert runs_of(recording) == [(0, 300_000)]
    assert recording.notes == ()
    assert recording.settings["continuity"] == "timestamps"


@pytest.mark.parametrize(
    ("fault", "cause"), [("overflow", "an overflow"), ("gap", "a timestamp jump")]
)
@pytest.mark.parametrize("at", [1, 32_768, 100_001])
@pytest.mark.parametrize("lost", [1, 70_000])
def test_a_loss_starts_a_segment_at_the_right_time(path, fault, cause, at, lost):
    recording = record(path, ramp(**{fault: f"{SETTLING + at}:{lost}"}))
    assert runs_of(recording) == [(0, at), (at + lost, 300_000 - at)]
    assert recording.segments[1].time == pytest.approx((at + lost) / RATE, abs=1e-9)
    assert recording.settings["health"]["losses"] == {cause: 1}
    assert recording.settings["health"]["lost_samples"] == lost
    assert cause in recording.notes[0]


def test_many_faults_at_once(path):
    spec = ramp(overflow="15000:10:15011:500:90000:0", gap="15600:3:70000:1", short=3000, timeout=5)
    assert runs_of(record(path, spec, 0.1)) == [
        (0, 10_000),
        (10_010, 1),
        (10_511, 89),
        (10_603, 54_397),
        (65_001, 19_999),
        (85_000, 15_514),
    ]


@pytest.mark.parametrize("timestamps", ["false", "stuck"])
def test_without_timestamps_an_overflow_still_breaks_the_samples(path, timestamps):
    recording = record(path, ramp(timestamps=timestamps, overflow="55000:777"))
    assert runs_of(recording) == [(0, 50_000), (50_777, 250_000)]
    assert [run.time for run in recording.segments] == [0, None]
    assert recording.settings["continuity"] == "unknown"
    assert "no usable timestamps" in recording.notes[0]


def test_without_timestamps_a_silent_gap_shows_against_the_hosts_clock(path):
    recording = record(path, device(signal="ramp", timestamps="false", gap="55000:700k"), 0.2)
    assert any("computer's clock" in note for note in recording.notes)


@pytest.mark.parametrize("timestamps", ["true", "false"])
def test_a_reader_that_falls_behind_loses_nothing_silently(monkeypatch, timestamps):
    monkeypatch.setattr(group, "BUFFER_BYTES", 2**21)
    with Radio(
        device(signal="ramp", buffer=0.05, timestamps=timestamps), sample_rate=RATE
    ) as radio:
        time.sleep(0.4)
        recording = radio.receive(0.2)
    runs = runs_of(recording)
    assert runs[-1][0] + runs[-1][1] > 400_000
    assert recording.settings["health"]["losses"]


@pytest.mark.parametrize(("fault", "message"), [("stall", "stalled"), ("unplug", "unplugged")])
def test_a_radio_that_stops_leaves_all_that_it_sent(path, fault, message):
    with pytest.raises(DeviceError, match=message):
        record(path, ramp(**{fault: SETTLING + 123_456}), timeout=0.5)
    recording = arrayloc.read(path)
    assert runs_of(recording) == [(0, 123_456)]
    assert message in recording.notes[-1]


def test_a_radio_that_never_sends_replaces_no_file(path):
    path.write_text("precious")
    with Radio(ramp(stall=0), timeout=0.2) as radio, pytest.raises(DeviceError, match="stalled"):
        radio.record(path, 1, overwrite=True)
    assert path.read_text() == "precious"


def test_clipping_is_counted_in_each_channel(path):
    recording = record(path, device(paced="false", channels=3), 0.1, gain=[20, 44, 50])
    samples = np.asarray(recording.samples)
    expected = (np.maximum(abs(samples.real), abs(samples.imag)) >= 0.999).sum(axis=1)
    assert expected[0] == 0 < expected[1] < expected[2]
    assert recording.settings["health"]["clipped"] == expected.tolist()
    assert "channel 2" in recording.notes[0]
    level = 10 * np.log10(np.mean(abs(samples[0]) ** 2))
    assert recording.settings["health"]["level_db"][0] == pytest.approx(level, abs=0.7)
