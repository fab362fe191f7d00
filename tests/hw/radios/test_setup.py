from collections import deque
from datetime import UTC, datetime

import numpy as np
import pytest

import arrayloc
from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios.opening import open_receiver
from arrayloc_hw.radios.recorder import Recorder
from arrayloc_hw.radios.setup import Setup
from arrayloc_hw.radios.soapy import clocks, controls
from tests.hw.radios.virtual import device, level, ramp, runs_of, virtual_radio  # noqa: F401


def receive(spec, duration=0.01, **options):
    with Radio(spec, **options) as radio:
        return radio.receive(duration)


def test_settings_are_made_and_read_back():
    before = datetime.now(UTC)
    recording = receive(
        device(signal="ramp"),
        channels=[3, 0],
        sample_rate=2e6,
        center_frequency=915e6,
        gain=[10, 31],
        antenna=["B", "A"],
        bandwidth=1.5e6,
        clock_source="external",
        time_source="external",
        settings={"noise_source": True, "azimuth0": 12},
        stream_args={"mtu": 363},
    )
    assert runs_of(recording, elements=[3, 0]) == [(0, 20_000)]
    assert (recording.sample_rate, recording.center_frequency) == (2e6, 915e6)
    assert recording.notes == ()
    assert before < recording.start_time < datetime.now(UTC)
    assert recording.array.positions[1] == pytest.approx([0.26, 0, 0])
    settings = recording.settings
    assert settings["gain_db"] == [10, 31]
    assert [
        (c["channel"], c["antenna"], c["bandwidth"], c["agc"]) for c in settings["channels"]
    ] == [
        (3, "B", 1.5e6, False),
        (0, "A", 1.5e6, False),
    ]
    assert settings["devices"][0]["clock_source"] == "external"
    assert settings["devices"][0]["time_source"] == "external"
    assert settings["device_settings"]["noise_source"] == "true"
    assert settings["alignment"] == "one stream"


def test_what_did_not_take_is_stored_as_it_is_and_warned_of():
    recording = receive(ramp(), sample_rate=1_000_000.4, gain=70, settings={"biastee": "true"})
    assert (recording.sample_rate, recording.settings["gain_db"]) == (1e6, [60] * 5)
    assert recording.notes == (
        "The setting biastee=true reads back as ''; the driver may not know it.",
        "The sample rate is 1000000 Hz, not the 1000000.4 asked for.",
        "The gain is 60 dB, not the 70 asked for.",
    )


@pytest.mark.parametrize(
    ("spec", "options", "error", "message"),
    [
        (ramp(), {"channels": [5]}, InputError, "no channel 5"),
        (ramp(), {"gain": [1, 2]}, InputError, "2 values for 5 channels"),
        (ramp(), {"antenna": "C"}, InputError, "choose among A, B"),
        (ramp(), {"clock_source": "gps"}, InputError, "internal, external"),
        (ramp(), {"sample_rate": -1}, InputError, "above 0"),
        (ramp(), {"array": "uca:4:1"}, InputError, "4 sensors but 5 channels"),
        (ramp(), {"reference_switch": "a=b"}, InputError, "ON:OFF"),
        (ramp(), {"center_frequency": 7e9}, DeviceError, "cannot set the carrier.*synthesizer"),
        (ramp(), {"stream_args": {"spp": "1"}}, DeviceError, "no argument spp"),
        (ramp(cabled="false"), {"clock_source": "external"}, DeviceError, "did not lock"),
        (ramp(cabled="false"), {"pps": True}, DeviceError, "no PPS pulse"),
        (ramp(timestamps="false"), {"pps": True}, DeviceError, "cannot set its time"),
        (ramp(timestamps="false", start="timed"), {}, DeviceError, "needs a start time"),
        (ramp(colour="red"), {}, DeviceError, "no argument colour"),
        ([ramp(), ramp()], {}, InputError, "named twice"),
        ([ramp(), "replay:x.h5"], {}, InputError, "only SoapySDR"),
        ("soapy:driver=absent", {}, DeviceError, "no radio was found"),
        ("soapy:virtual", {}, InputError, "KEY=VALUE"),
        ("usrp", {}, InputError, "not a device"),
    ],
)
def test_what_cannot_be_done_is_refused(monkeypatch, spec, options, error, message):
    monkeypatch.setattr(controls, "LOCK_WAIT", 0.02)
    monkeypatch.setattr(clocks, "PULSE_WAIT", 0.02)
    with pytest.raises(error, match=message):
        Radio(spec, **options)


def test_each_call_carries_on_from_the_last(tmp_path):
    with Radio(ramp(), sample_rate=1e6) as radio:
        parts = [radio.receive(0.001), radio.record(tmp_path / "a.h5", 0.05), radio.receive(0.04)]
    whole = arrayloc.Recording(np.hstack([part.samples for part in parts]), 1e6)
    assert runs_of(whole) == [(0, 91_000)]
    assert (parts[2].start_time - parts[0].start_time).total_seconds() == pytest.approx(0.051)
    with pytest.raises(DeviceError, match="closed"):
        radio.receive(1)


@pytest.mark.parametrize("paced", ["true", "false"])
def test_no_sample_from_before_a_tune_comes_after_it(paced):
    with Radio(device(signal="noise", paced=paced, channels=2), sample_rate=2e5, gain=10) as radio:
        assert level(radio.receive(0.02)) == pytest.approx(-50, abs=0.3)
        radio.tune(100e6, gain=40)
        recording = radio.receive(0.02)
    assert level(recording) == pytest.approx(-20, abs=0.3)
    assert (recording.center_frequency, recording.settings["gain_db"]) == (100e6, [40, 40])


def test_reference_stretches_are_recorded_as_such_and_can_be_watched(tmp_path):
    setup = Setup(sample_rate=2e5, gain=[10], reference_switch="noise_source")
    tap = deque(maxlen=2)
    with (
        open_receiver([device(signal="noise", channels=2)], setup) as receiver,
        Recorder(receiver, tmp_path / "a.h5") as recorder,
    ):
        for reference in (True, False):
            recorder.run(20_000)
            receiver.change(reference=reference, keep_backlog=True)
            while not (block := recorder.step()) or block.reference != reference:
                continue
        recorder.calibration = "text"
        recorder.run(20_000, watch=tap.append)
    recording = arrayloc.read(tmp_path / "a.h5")
    assert [run.reference for run in recording.segments] == [False, True, False]
    for run in recording.segments:
        for start in (run.start, run.start + run.length - 2000):
            edge = recording.excerpt(start, start + 2000)
            assert level(edge) == pytest.approx(-30 if run.reference else -50, abs=0.5)
    assert (recording.calibration, recording.settings["health"]["losses"]) == ("text", {})
    np.testing.assert_array_equal(tap[-1].samples, recording.samples[:, tap[-1].start :])
