from itertools import pairwise

import numpy as np
import pytest

from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.alignment import LEAST_PEAK_DB, lags
from tests.hw.radios.virtual import device, ramp, runs_of, virtual_radio  # noqa: F401


def pair(first=None, second=None, **both):
    """Return two radios, of two channels and one, that are parts of one array."""
    return [
        device(serial="a", channels=2, elements=3, **both, **first or {}),
        device(serial="b", channels=1, first=2, **both, **second or {}),
    ]


def receive(spec, duration, **options):
    with Radio(spec, sample_rate=2e5, **options) as radio:
        return radio.receive(duration)


def coherence(samples):
    """Return how alike the first and the last channel are, sample for sample."""
    one, other = np.asarray(samples)[[0, -1]]
    return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


def test_radios_are_aligned_by_pps_through_each_ones_losses():
    radios = pair({"overflow": "30000:500", "short": 900}, {"gap": "60000:7"}, signal="ramp")
    recording = receive(radios, 0.4, pps=True, channels=[2, 0, 1])
    runs = runs_of(recording, elements=[2, 0, 1])
    assert [b[0] - sum(a) for a, b in pairwise(runs)] == [500, 7]
    assert [run.time for run in recording.segments] == pytest.approx([a / 2e5 for a, _ in runs])
    assert recording.settings["alignment"] == "time"


def test_a_radio_that_needs_a_stream_a_channel_is_aligned_by_its_clock():
    recording = receive(ramp(streams="separate", channels=3, short=5000), 0.5)
    assert runs_of(recording) == [(0, 100_000)]
    assert recording.settings["alignment"] == "time"


@pytest.mark.parametrize("timestamps", ["true", "false"])
def test_radios_without_a_common_time_are_aligned_on_a_switched_reference(timestamps):
    radios = pair({}, {"delays": 1234}, signal="noise", timestamps=timestamps)
    with Radio(radios, sample_rate=2e5, reference_switch="noise_source") as radio:
        quiet = radio.receive(0.05)
        radio.tune(settings={"noise_source": True})
        noisy = radio.receive(0.05)
    assert quiet.settings["alignment"] == "correlation"
    assert not any("narrow" in note for note in quiet.notes)
    assert coherence(quiet.samples) < 0.05
    assert coherence(noisy.samples) > 0.98  # One sample of slip would leave nothing.


def test_they_are_aligned_again_after_a_loss_of_unknown_length():
    radios = pair({}, {"overflow": "140000:333"}, emitter0="0:200k:20:0:90", timestamps="false")
    recording = receive(radios, 0.5)
    assert len(recording.segments) == len(recording.settings["correlations"]) == 2
    for run in recording.segments:
        assert coherence(recording.samples[:, run.start : run.start + run.length]) > 0.98
    assert recording.settings["health"]["losses"] == {"an overflow": 1}


def test_narrow_signals_from_the_air_align_only_roughly_and_it_says_so():
    recording = receive(pair(), 0.01)
    assert recording.settings["correlations"][0]["sharp"] == [False]
    assert "some samples apart" in recording.notes[0]


def test_radios_that_cannot_be_aligned_say_so():
    recording = receive(pair(signal="noise"), 0.01)
    assert recording.settings["alignment"] == "none"
    assert "NOT aligned" in " ".join(recording.notes)


@pytest.mark.parametrize(
    ("arguments", "align", "message"),
    [
        ({}, "correlation", "no wideband signal"),
        ({}, "time", "no samples with the same time"),
        ({"timestamps": "false"}, "time", "timestamps are absent"),
    ],
)
def test_an_alignment_that_was_asked_for_is_made_or_refused(arguments, align, message):
    with pytest.raises(DeviceError, match=message):
        receive(pair(signal="noise", **arguments), 0.01, align=align, timeout=0.6)


def noise(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]


@pytest.mark.parametrize("lag", [-5000, -1, 0, 777])
def test_the_lag_of_a_weak_signal_is_found_under_a_strong_tone(lag):
    common, tone = noise(50_000), 30 * np.exp(0.3j * np.arange(2**15))
    rows = (
        np.stack([common[8000 - delay :][: 2**15] for delay in (0, lag)]) + noise(2, 2**15) + tone
    )
    [found] = lags(rows.astype("c8"))
    assert (found.samples, found.sharp) == (lag, True)
    assert found.peak_db > LEAST_PEAK_DB


@pytest.mark.parametrize("scale", [0, 1])
def test_a_tone_or_silence_gives_no_lag(scale):
    rows = scale * (noise(2, 2**15) + 30 * np.exp(0.3j * np.arange(2**15)) + 5)
    assert lags(rows.astype("c8"))[0].peak_db < LEAST_PEAK_DB
