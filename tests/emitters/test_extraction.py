from datetime import UTC, datetime

import numpy as np
import pytest

from arrayloc.emitters.extraction import tune
from arrayloc.recordings.recording import Recording
from arrayloc.results.result import Source
from arrayloc_hw.stored import Segment

RATE = 48_000
TIMES = np.arange(RATE) / RATE
INNER = slice(100, -100)


def source(frequency, bandwidth):
    return Source(frequency, bandwidth, power_db=0, snr_db=20)


@pytest.mark.parametrize("offset", [-990, 0, 400, 990])
@pytest.mark.parametrize("real", [False, True])
def test_a_tone_in_the_band_keeps_its_frequency_phase_and_power(real, offset):
    carrier = 0 if real else 1e6
    tone = np.exp(2j * np.pi * (7000 + offset) * TIMES + 1j)
    waveform = np.sqrt(2) * tone.real if real else tone
    tuned = tune(waveform, source(carrier + 7000, 2000), Recording(waveform, RATE, carrier))
    assert (tuned.sample_rate, tuned.center_frequency) == (3000, carrier + 7000)
    expected = np.exp(2j * np.pi * offset * np.arange(3000) / 3000 + 1j)
    np.testing.assert_allclose(tuned.samples[0, INNER], expected[INNER], atol=1e-3)


def test_what_lies_outside_the_band_does_not_alias_into_it():
    waveform = np.exp(2j * np.pi * 9100 * TIMES)
    tuned = tune(waveform, source(7000, 2000), Recording(waveform, RATE))
    assert np.abs(tuned.samples[0, INNER]).max() < 1e-4


def test_segments_keep_their_times_and_are_not_joined():
    waveform = (TIMES < 0.5).astype(complex)
    segments = [Segment(0, 24_000, 0.0), Segment(24_000, 24_000, 7.0)]
    start_time = datetime(2020, 1, 1, tzinfo=UTC)
    recording = Recording(waveform, RATE, segments=segments, start_time=start_time)
    tuned = tune(waveform, source(0, 2000), recording)
    assert tuned.segments == (Segment(0, 1500, 0.0), Segment(1500, 1500, 7.0))
    assert tuned.start_time == start_time
    assert not tuned.samples[0, 1500:].any()


@pytest.mark.parametrize(("bandwidth", "rate"), [(0, 1200), (45_000, RATE)])
def test_the_narrowest_and_widest_sources_stay_usable(bandwidth, rate):
    waveform = np.ones(RATE, complex)
    assert tune(waveform, source(0, bandwidth), Recording(waveform, RATE)).sample_rate == rate
