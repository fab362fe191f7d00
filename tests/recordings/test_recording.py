from dataclasses import FrozenInstanceError, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from arrayloc import Array, InputError, Recording
from arrayloc.recordings.recording import PICKED_CHANNELS
from arrayloc_hw.stored import Segment

SAMPLES = np.arange(300.0).reshape(3, 100)
ARRAY = Array([[0, 0], [1, 0], [0, 2]], 343)
NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)
RUNS = (Segment(0, 40, 0), Segment(40, 30, 10, 2e6), Segment(70, 30, None, reference=True))


@pytest.fixture
def broken():
    return Recording(SAMPLES, 10, 1e6, ARRAY, SAMPLES % 7 > 0, segments=RUNS, start_time=NOON)


@pytest.mark.parametrize(
    ("given", "kept"),
    [("i2", "f4"), ("i8", "f8"), ("f2", "f4"), (">f8", "f8"), ("c8", "c8"), (">c16", "c16")],
)
def test_one_sensor_becomes_a_row_of_floats(given, kept):
    recording = Recording(np.arange(5).astype(given), sample_rate=1)
    assert_array_equal(recording.samples, np.arange(5, dtype=kept)[None], strict=True)
    assert recording.segments == (Segment(0, 5),)


def test_is_frozen_and_copies_nothing(broken):
    assert broken.samples is SAMPLES
    assert replace(broken, sample_rate=20).segments == RUNS
    with pytest.raises(FrozenInstanceError):
        broken.sample_rate = 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample_rate": None}, "sample rate is missing"),
        ({"sample_rate": 0}, "above 0"),
        *(({"sample_rate": bad}, "sample_rate must be") for bad in (-1, np.nan, np.inf, "fast")),
        ({"center_frequency": np.nan}, "center_frequency must be"),
        ({"samples": SAMPLES.T}, "look transposed"),
        ({"samples": SAMPLES.T, "array": ARRAY}, "look transposed"),
        ({"samples": SAMPLES[:2], "array": ARRAY}, "3 sensors but the recording has 2"),
        ({"array": ARRAY.positions}, "must be an arrayloc.Array"),
        ({"samples": []}, "empty"),
        ({"samples": SAMPLES[None]}, r"must be \(sensors, time\)"),
        ({"samples": [[1, 2], [3]]}, "same length"),
        ({"samples": "capture.h5"}, "arrayloc.read"),
        ({"samples": np.ma.masked_less(SAMPLES, 5)}, "observed=~x.mask"),
        ({"observed": np.ones(SAMPLES.shape)}, "boolean"),
        ({"observed": np.ones(100, bool)}, "samples' shape"),
        ({"sample_rate": 1e-300, "start_time": NOON}, "after the year 9999"),
        ({"segments": RUNS[:2]}, "cover all 100"),
        ({"segments": [Segment(0, 120), Segment(120, -20)]}, "follow one another"),
    ],
)
def test_says_what_is_wrong(changes, message):
    with pytest.raises(InputError, match=message):
        Recording(**{"samples": SAMPLES, "sample_rate": 1, **changes})


def test_times_count_the_gaps_that_are_known(broken):
    assert [broken.time_at(index) for index in (0, 39, 40, 70, 100)] == [0, 3.9, 10, 13, 16]
    assert [broken.index_at(time) for time in (0, 3.9, 7, 10.51, 13, 99)] == [
        0,
        39,
        40,
        45,
        70,
        100,
    ]


def test_an_excerpt_keeps_everything_right(broken):
    part = broken.excerpt(50, 80, channels=[2, 0])
    assert_array_equal(part.samples, SAMPLES[[2, 0], 50:80])
    assert_array_equal(part.observed, part.samples % 7 > 0)
    assert_array_equal(part.array.positions, [[0, 2, 0], [0, 0, 0]])
    assert part.center_frequency == 2e6
    assert part.segments == (Segment(0, 20, 0), Segment(20, 10, None, 1e6, reference=True))
    assert part.start_time == NOON + timedelta(seconds=11)
    assert part.excerpt(channels=[0]).settings[PICKED_CHANNELS] == [2]


def test_a_brief_excerpt_is_a_view(broken):
    part = replace(broken, array=None).excerpt(39, 41)
    assert np.shares_memory(part.samples, SAMPLES)
    assert part.time_at(1) == pytest.approx(6.1)


@pytest.mark.parametrize(
    "request_", [{"start": 100}, {"start": -1}, {"channels": [3]}, {"channels": [1, 1]}]
)
def test_an_impossible_excerpt(broken, request_):
    with pytest.raises(InputError):
        broken.excerpt(**request_)
