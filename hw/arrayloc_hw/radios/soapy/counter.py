"""Where in time a stream's samples lie, by its timestamps and by the host's clock."""

import math
import time
from fractions import Fraction

# The fraction by which a radio's clock may run slow against the host's.
_DRIFT = 2e-4
# Two timestamps, each rounded to a nanosecond, give an interval that is wrong by less than this.
_STAMP_ERROR = 1.5e-9


class SampleCounter:
    """Counts the samples of a stream that runs at `rate` hertz, and those that it lost.

    Attributes
    ----------
    position, fraction
        When the next sample is taken, in samples on the radio's clock: the nearest whole number,
        and the rest. The rest changes when a radio resumes between two of its former samples.
    timed
        Whether timestamps have been seen to advance.
    shortfall
        Seconds by which the samples fall short of the host's clock.
    """

    def __init__(self, rate: float) -> None:
        self.position = 0
        self.fraction = 0.0
        self.timed = False
        self.shortfall = 0.0
        self._rate = rate
        self._anchor: tuple[int, int] | None = None  # The last timestamp, and its position.
        self._origin = math.inf  # The host's clock at position 0, and when that was estimated.
        self._estimated = 0.0

    def place(self, stamp: int, *, after_loss: bool) -> float | None:
        """Move on to a timestamp in nanoseconds, and return the samples that were skipped.

        The result is negative if time ran backward, and None if it stood still.
        """
        if self._anchor is None:
            if not self.position:
                exact = stamp * Fraction(self._rate) / 10**9
                self.position, self.fraction = round(exact), float(exact - round(exact))
            self._anchor = stamp, self.position
            return 0.0
        last, position = self._anchor
        if stamp == last:
            return None
        self.timed = True
        # From the last stamp only, so that a rate that is slightly off never adds up to a sample.
        gap = (stamp - last) * self._rate / 1e9 - (self.position - position)
        whole = round(gap)
        unbroken = whole == 0 and not (after_loss and gap > 0)
        if unbroken or abs(gap - whole) < _STAMP_ERROR * self._rate:
            gap = whole
        if gap > 0:
            whole = round(self.fraction + gap)
            self.position, self.fraction = self.position + whole, self.fraction + gap - whole
        self._anchor = stamp, self.position
        return gap

    def advance(self, count: int, *, after_unknown_loss: bool) -> None:
        """Count samples just read. The promptest reads tie them to the host's clock."""
        self.position += count
        now = time.monotonic()
        latest = now - self.position / self._rate
        drifted = self._origin + _DRIFT * (now - self._estimated)
        self._origin = latest if after_unknown_loss else min(latest, drifted)
        self._estimated = now
        self.shortfall = latest - self._origin

    def taken(self, position: int) -> float:
        """Return about when a sample was taken, on the host's monotonic clock."""
        return self._origin + position / self._rate
