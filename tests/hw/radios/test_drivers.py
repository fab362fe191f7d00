"""The habits of real drivers, as the virtual radio imitates them."""

import numpy as np
import pytest

from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import InputError
from arrayloc_hw.radios.soapy.counter import SampleCounter
from arrayloc_hw.radios.soapy.device import QUIRKS
from tests.hw.radios.virtual import device, level, ramp, runs_of, virtual_radio  # noqa: F401

RATE = 2e5
OVERHEAD = "0:160k:30:0:90"  # An emitter that all the antennas hear alike.


@pytest.fixture
def imitate(monkeypatch):
    """Have the virtual radio treated as another driver is."""
    return lambda driver: monkeypatch.setitem(QUIRKS, "virtual", QUIRKS[driver])


def receive(spec, duration=0.05, **options):
    with Radio(spec, sample_rate=RATE, **options) as radio:
        return radio.receive(duration)


def boards(channels=1, second=None, **both):
    both = {"channels": channels, "elements": 2 * channels, "emitter0": OVERHEAD, **both}
    return [device(serial="a", **both), device(serial="b", first=channels, **both, **second or {})]


def mismatch(recording):
    """Return, for each segment, the last channel's difference from the first over their power.

    Their own noise leaves 0.0025. A phase of 3° would double that, as would 0.04 of a sample.
    """
    rows = np.asarray(recording.samples)[[0, -1]]
    parts = [rows[:, run.start : run.start + run.length] for run in recording.segments]
    return np.array([np.var(one - other) / np.var(one) for one, other in parts])


def test_a_usrp_is_tuned_and_started_at_a_stated_time(imitate):
    imitate("uhd")
    recording = receive(ramp(start="timed"), center_frequency=1e9)
    assert runs_of(recording) == [(0, 10_000)]
    assert recording.notes == (
        "The driver said: command time set",
        "The driver said: command time cleared",
    )


def test_usrps_start_together_and_again_after_each_overflow(imitate):
    imitate("uhd")
    radios = boards(ticks=100, second={"overflow": "10k:300:200k:0"})
    recording = receive(
        radios, 0.9, pps=True, center_frequency=915e6, tune_args={"OFFSET": 1_234_567}
    )
    assert mismatch(recording).max() < 0.004
    assert recording.settings["health"]["losses"] == {"an overflow": 2}
    assert (len(recording.segments), recording.settings["continuity"]) == (3, "timestamps")
    assert not any("calibration" in note for note in recording.notes)


def test_the_time_is_set_after_a_stream_has_chosen_the_master_clock(imitate):
    imitate("uhd")
    recording = receive(boards(2, master_clock="auto"), pps=True, timeout=1)
    assert recording.settings["alignment"] == "time"
    assert mismatch(recording).max() < 0.004


def test_gaps_that_are_no_whole_number_of_samples_add_up_exactly():
    overflows = ":".join(f"{2000 + 500 * n}:100" for n in range(36))
    recording = receive(ramp(ticks=10, overflow=overflows), 0.1)
    starts = np.array([start for start, _ in runs_of(recording)])
    times = np.array([run.time for run in recording.segments]) * RATE
    assert len(times) == 37
    # A ramp tells the last whole sample before each instant, and the instants are on ticks.
    assert abs(times - starts).max() < 1
    assert times * 10 == pytest.approx((times * 10).round(), abs=0.02)


def test_a_rate_that_is_slightly_off_never_makes_a_gap():
    counter, gaps = SampleCounter(1e6 * (1 + 1e-6)), []
    for read in range(100):
        gaps.append(counter.place(read * 50_000_000, after_loss=False))
        counter.advance(50_000, after_unknown_loss=False)
    assert (set(gaps), counter.position) == ({0}, 5_000_000)


@pytest.mark.parametrize(
    ("arguments", "warned"), [({"ticks": 4}, True), ({"timestamps": "false"}, True), ({}, False)]
)
def test_without_a_common_time_a_loss_that_spoils_a_calibration_is_told(arguments, warned):
    recording = receive(boards(second={"overflow": "240k:333"}, **arguments), 0.8)
    assert (recording.settings["alignment"], len(recording.segments)) == ("correlation", 2)
    assert any("calibration from before" in note for note in recording.notes) == warned


@pytest.mark.parametrize("channels", [[0, 1], [1, 0], [1]])
def test_a_limesdr_is_really_where_it_says_after_any_step(imitate, channels):
    imitate("lime")
    spec = device(channels=2, oscillator="shared", emitter0="0:4k:30:0:90", paced="false")
    with Radio(spec, sample_rate=RATE, channels=channels) as radio:
        for carrier in (434e6, 434.05e6, 29.95e6, 29.9e6, 30.05e6, 500e6, 500.1e6):
            radio.tune(carrier)
            recording = radio.receive(0.02)
            peaks = abs(np.fft.fft(recording.samples)).argmax(axis=1)
            assert abs(np.fft.fftfreq(4000, 1 / RATE)[peaks]).max() < 2500
            assert (recording.center_frequency, recording.notes) == (carrier, ())


def test_more_gain_is_louder_though_the_stages_are_reductions():
    spec = device(stages="reductions", signal="noise", paced="false")
    quiet, loud, loudest = (receive(spec, gain=gain) for gain in (5, 25, 60))
    assert level(loud) - level(quiet) == pytest.approx(20, abs=0.2)
    assert (loud.settings["gain_db"], loud.notes) == ([25] * 5, ())
    assert loudest.settings["channels"][0]["gain_stages"] == {"IFGR": 20, "RFGR": 0}
    assert loudest.notes == ("The gain is 48 dB, not the 60 asked for.",)


def test_gain_stages_are_set_by_name():
    with Radio(device(signal="noise"), sample_rate=RATE, gain={"LNA": 4, "VGA": 6}) as radio:
        first = radio.receive(0.02)
        radio.tune(gain={"VGA": 26.4})
        second = radio.receive(0.02)
    assert (level(first), level(second)) == pytest.approx((-50, -30), abs=0.2)
    assert second.settings["channels"][0]["gain_stages"] == {"LNA": 4, "VGA": 26}
    assert second.notes == ("The gain stage VGA is 26, not the 26.4 asked for.",)


@pytest.mark.parametrize(
    ("gain", "message"),
    [({"TIA": 3}, "choose among LNA, VGA"), ({"LNA": 31}, "0 to 30"), ({"LNA": np.nan}, "finite")],
)
def test_a_bad_gain_stage_is_refused(gain, message):
    with pytest.raises(InputError, match=message):
        Radio(ramp(), gain=gain)


def test_a_bladerf_is_not_asked_about_its_agc_once_the_gain_is_set():
    with Radio(device(agc="probed", signal="noise"), sample_rate=RATE, gain=10) as radio:
        first = radio.receive(0.02)
        radio.tune(1e9)
        assert (level(first), level(radio.receive(0.02))) == pytest.approx((-50, -50), abs=0.2)


def test_a_loss_that_soapyremote_only_logs_starts_a_segment():
    recording = receive(ramp(timestamps="false", datagrams="4000:357"))
    assert runs_of(recording) == [(0, 3000), (3357, 7000)]
    assert recording.settings["health"]["losses"] == {"dropped network packets": 1}


@pytest.mark.parametrize(("dithering", "steady"), [("switchable", True), ("always", False)])
def test_dongles_stop_dithering_or_are_warned_of(imitate, dithering, steady):
    imitate("rtlsdr")
    recording = receive(boards(dithering=dithering), 0.1, center_frequency=100e6)
    assert (mismatch(recording).max() < 0.004) == steady
    assert any("dithering" in note for note in recording.notes) != steady
    assert recording.settings["continuity"] == "unknown"  # Their timestamps are not believed.
