"""The test for a source: one beam that is stronger, over a window of cells, than noise allows."""

from dataclasses import dataclass

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices

# The floor counts as this many independent values. One sensor has nothing else to go by, and
# then needs about 1 dB of excess however long it listens. An array also measures the noise in
# the window itself, in the beams that point elsewhere, so it need not trust the floor far.
_TRUST_ONE_SENSOR = 1000.0
_TRUST_ARRAY = 32.0

# Tests of overlapping windows and beams are far from independent, and a gain of t nats has a
# chance well under exp(-t). On noise, this many nats keep false alarms just under the rate asked.
_SLACK = 2.8
_OCTAVES = 1 / (1 - 0.5**0.5)  # the sum of their shares


@dataclass(frozen=True)
class Detector:
    """A generalised likelihood ratio test, allowing for every window and beam that is tried.

    Attributes
    ----------
    cells, beams, sensors
        How many are searched.
    false_alarm
        The chance that noise alone gives a source.
    """

    cells: int
    beams: int
    sensors: int
    false_alarm: float

    def threshold(self, widths: Floats | Indices | int) -> Floats:
        """Return the nats that a window of each width, in cells, must gain.

        Each octave of widths gets a share of the false alarms that falls with the root of the
        width, since a wide source has more cells in which to show itself.
        """
        places = _OCTAVES * self.cells / np.sqrt(widths)
        return np.asarray(np.log(places * self.beams / self.false_alarm) - _SLACK)

    def gains(
        self, energies: Floats, totals: Floats, looks: float, starts: Indices, stops: Indices
    ) -> Floats:
        """Return each window's log-likelihood ratio.

        Parameters
        ----------
        energies
            (windows,) in each one's beam; noise gives `looks` for each cell.
        totals
            (cells,) energy in all directions; noise gives `looks` for each sensor.
        """
        trust = _TRUST_ARRAY if self.sensors > 1 else _TRUST_ONE_SENSOR
        return _gains(energies, totals, starts, stops, float(looks), self.sensors, trust)


def windows(cells: int, narrowest: int) -> tuple[Indices, Indices]:
    """Return starts and stops of windows, each size half again the last, overlapping by half."""
    starts, stops = [], []
    width = min(narrowest, cells)
    while True:
        step = max(width // 2, 1)
        starts.append(np.minimum(np.arange(0, cells - width + step, step), cells - width))
        stops.append(starts[-1] + width)
        if width == cells:
            return np.concatenate(starts), np.concatenate(stops)
        width = min(max(3 * width // 2, 2 * width if width < 8 else 0), cells)


@kernel
def _gains(
    peaks: Floats,
    totals: Floats,
    starts: Indices,
    stops: Indices,
    looks: float,
    sensors: int,
    trust: float,
) -> Floats:
    """Compare two levels, one for the beam and one for the noise, with a single level for both."""
    sums = np.zeros(len(totals) + 1)
    for cell in range(len(totals)):
        sums[cell + 1] = sums[cell] + totals[cell]
    gains = np.zeros(len(starts))
    for window in range(len(starts)):
        count = looks * (stops[window] - starts[window])
        rest = count * (sensors - 1) + trust
        outside = sums[stops[window]] - sums[starts[window]] - peaks[window] if sensors > 1 else 0.0
        expected = count * (max(outside, 0.0) + trust)
        above = max(peaks[window] * rest - expected, 0.0)
        if above * above * (count - 0.7) > 6 * expected * expected:  # else not worth logarithms
            excess = above / expected
            pooled = np.log1p(excess * count / (count + rest))
            gains[window] = (count + rest) * pooled - count * np.log1p(excess)
    return gains
