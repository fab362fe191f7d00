"""The test for a component: a beam that is stronger, over a box of bins and blocks, than noise.

With ``n`` snapshots in the box, the energy ``e`` in the beam, and the energy ``r`` in ``m``
snapshots of noise alone, the generalised log-likelihood ratio is

    (n + m) log((e + r) / (n + m)) - n log(e / n) - m log(r / m).

The noise's snapshots are those of the other directions, and the floor, which counts as a few more.
"""

import math
from dataclasses import dataclass

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats, Indices

# Nats over the threshold that small errors in the model may account for; and that no error in the
# floor or the other components' edges comes near.
SLIGHT, SURE = 25.0, 100.0
# The floor counts as this many snapshots. One sensor has nothing else to go by, and then needs
# about 1 dB of excess however long it listens. An array need not trust the floor far.
TRUST_ONE_SENSOR = 1000.0
_TRUST_ARRAY = 32.0
_SMOOTHED = 1 / 6  # of the spectrum, over which one sensor's floor is averaged; it counts no more

# Tests of overlapping boxes and beams are far from independent, and a ratio of t nats has a
# chance well under exp(-t). On noise, this many nats keep false alarms just under the rate asked.
_SLACK = 2.5
_OCTAVES = 1 / (1 - 0.5**0.5)  # the sum of their shares


@dataclass(frozen=True)
class Detector:
    """The test, with a threshold that allows for every box and beam that is tried.

    Attributes
    ----------
    span
        The bins that are searched.
    blocks, beams, sensors, snapshots
        How many there are; the last in all the bins and blocks.
    false_alarm
        The chance that noise alone gives a component.
    """

    span: slice
    blocks: int
    beams: int
    sensors: int
    snapshots: float
    false_alarm: float

    def threshold(self, widths: Indices | int, durations: Indices | int) -> Floats:
        """Return the nats that a box must gain, for its width in bins and duration in blocks.

        Each octave of widths gets a share of the false alarms that falls with the root of the
        width, since a wide source has more bins in which to show itself. Steady boxes get half.
        """
        tries = _OCTAVES * (self.span.stop - self.span.start) * min(self.blocks, 2) * self.beams
        brief = (durations < self.blocks) * math.log(2 * self.blocks)
        return np.asarray(math.log(tries / self.false_alarm) - _SLACK + brief - np.log(widths) / 2)

    def log_ratios(
        self, energies: Floats, totals: Floats, count: float, starts: Indices, stops: Indices
    ) -> Floats:
        """Return the log-likelihood ratio of each window along one axis.

        Parameters
        ----------
        energies
            (windows,) in each one's beam; noise gives `count` for each place.
        totals
            (places,) energy in all directions; noise gives `count` for each sensor.
        """
        trust = (
            _TRUST_ARRAY if self.sensors > 1 else min(TRUST_ONE_SENSOR, _SMOOTHED * self.snapshots)
        )
        # The floor is a mean over time. When it is quieter, the noise need not keep its coherence.
        least = float(self.blocks > 1)
        return _log_ratios(
            energies, totals, starts, stops, float(count), self.sensors, trust, least
        )


@kernel
def _log_ratios(
    energies: Floats,
    totals: Floats,
    starts: Indices,
    stops: Indices,
    count: float,
    sensors: int,
    trust: float,
    least: float,
) -> Floats:
    sums = np.zeros(len(totals) + 1)
    for k in range(len(totals)):
        sums[k + 1] = sums[k] + totals[k]
    ratios = np.zeros(len(starts))
    for i in range(len(starts)):
        start, stop = np.uintp(starts[i]), np.uintp(stops[i])  # unsigned, to spare a check
        inside = count * (stops[i] - starts[i])
        rest = inside * (sensors - 1) + trust
        outside = sums[stop] - sums[start] - energies[i] if sensors > 1 else 0.0
        expected = inside * (max(outside, least * inside * (sensors - 1)) + trust)
        above = max(energies[i] * rest - expected, 0.0)
        if above * above * (inside - 0.7) > 6 * expected * expected:  # else not worth logarithms
            excess = above / expected
            pooled = np.log1p(excess * inside / (inside + rest))
            ratios[i] = (inside + rest) * pooled - inside * np.log1p(excess)
    return ratios
