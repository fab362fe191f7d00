"""The sample rate and the gaps that a list of each sample's time shows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.stored import Segment

# Times are often rounded too coarsely for one step to show the period, so this many are spanned.
_STEPS_SPANNED = 16


@dataclass(frozen=True)
class Sampling:
    """Samples for each unit of time, and the unbroken runs with their times in that unit."""

    rate: float
    segments: tuple[Segment, ...]


def sampling(times: NDArray[np.float64]) -> Sampling | None:
    """Return the sampling, or None unless the (samples,) times are even, apart from gaps.

    The rate is the roundest that the times allow.

    >>> sampling(np.round(np.arange(500) / 16000, 5)).rate
    16000.0
    """
    if len(times) < 3 or not np.isfinite(times).all():
        return None
    times = times - times[0]
    steps, span = np.diff(times), min(_STEPS_SPANNED, len(times) // 8 + 1)
    period = float(np.median(times[span:] - times[:-span])) / span
    if steps.min() < 0 or not period > 0:
        return None
    # Where rounding makes a time repeat, the next step is the rounding's and is no gap.
    after_repeats = steps[1:][steps[:-1] == 0].max(initial=0)
    usual = max(period, float(np.quantile(steps, 0.9, method="lower")), float(after_repeats))
    gaps = np.flatnonzero(steps > max(1.5 * period, 1.25 * usual)) + 1
    # Finer rounding doubles a step now and then, but unlike lost samples keeps to a straight line.
    if len(gaps) > 2:
        indices = np.arange(len(times))
        slope = np.polyfit(indices, times, 1)[0]
        gaps = gaps if np.ptp(times - slope * indices) > 1.1 * usual else gaps[:0]
    runs = list(pairwise([0, *gaps.tolist(), len(times)]))
    elapsed = float(sum(times[end - 1] - times[first] for first, end in runs))
    if not elapsed > 0:
        return None
    rate = (len(times) - len(runs)) / elapsed
    error = max(np.ptp(times[a:b] - np.arange(b - a) / rate) for a, b in runs)
    if error > 2 * usual:
        return None
    doubt = rate * max(error * len(runs) / elapsed, 1e-12)
    roundings = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    rate = next((rounded for rounded in roundings if abs(rounded - rate) <= doubt), rate)
    return Sampling(rate, tuple(Segment(a, b - a, float(times[a])) for a, b in runs))
