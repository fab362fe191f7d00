from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayloc import InputError, Recording, Segment
from arrayloc.tracking.windows import plan_windows, window_length


@given(st.lists(st.tuples(st.integers(1, 3000), st.booleans()), max_size=6), st.integers(64, 900))
def test_windows_cover_each_searchable_sample_once_and_cross_no_gap(runs, length):
    runs = [(100, False), *runs]
    starts = [0, *accumulate(size for size, _ in runs)]
    segments = [Segment(s, n, reference=r) for s, (n, r) in zip(starts, runs, strict=False)]
    recording = Recording(np.zeros(starts[-1]), 1.0, segments=segments)
    covered = np.zeros(starts[-1], int)
    for start, stop in plan_windows(recording, (0, starts[-1]), length, None).spans:
        assert not any(start < edge < stop for edge in starts)
        assert 64 <= stop - start < length + max(length // 2, 64)
        covered[start:stop] += 1
    wanted = [size >= 64 and not reference for size, reference in runs]
    assert covered.tolist() == np.repeat(wanted, np.diff(starts)).tolist()


@pytest.mark.parametrize(
    ("rate", "channels", "total", "length"),
    [
        (2.4e6, 5, 1e9, 2**18),
        (50e6, 5, 2.2e5, 2**14),  # a brief recording still shows how a bearing changes
        (50e6, 1, 2.2e5, 2**21),  # and one sensor has no bearing to show
        (100, 4, 1e5, 4096),
        (50e6, 32, 1e9, 2**16),
    ],
)
def test_the_usual_window(rate, channels, total, length):
    crossing = 1e-9 * (channels > 1)
    usual = window_length(None, sample_rate=rate, channels=channels, crossing=crossing, total=total)
    assert usual == length


@pytest.mark.parametrize("seconds", [0, -1, 1e-6, 100, float("nan"), "1"])
def test_a_window_past_the_limits_is_refused(seconds):
    with pytest.raises(InputError, match="window must last from"):
        window_length(seconds, sample_rate=1e6, channels=4, crossing=0, total=1e9)
