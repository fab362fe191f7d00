"""Whether snapshots need their time axis: the test for a band whose level changes."""

import numpy as np

from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats

_CHANCE = 1e-3  # that a steady recording is given a time axis, which costs it some resolution
_NARROWEST = 4  # bins: the width of the taper's main lobe
# Bins this far below the strongest may hold only its leakage, which varies in all of them at once.
_LEAKAGE = 1e-6


def is_steady(snapshots: Snapshots, pooled: Snapshots, span: slice) -> bool:
    """Return whether no band within `span` is significantly stronger at one time than another.

    `pooled` are the same snapshots as one block. A band's energy in a block has a Gamma law, whose
    shape is the count times ``tr(R)^2 / tr(R^2)``: noise counts once for each sensor, and a strong
    source only once.
    """
    energies, roots = snapshots.energies[span], pooled.values[:, :, span, 0]
    traces = pooled.energies[span, 0]
    scale = 1 / (snapshots.energies.sum(axis=1).max() + 1e-300)
    roots = roots * np.sqrt(scale)
    squares = energy(inner(roots, roots)) + _LEAKAGE**2 * _NARROWEST
    tests = 4 * energies.size * np.log2(snapshots.blocks) / _NARROWEST
    gain = _greatest_change(energies * scale, traces * scale, squares, snapshots.count)
    return bool(gain < np.log(max(tests, 1) / _CHANCE))


@kernel
def _greatest_change(energies: Floats, traces: Floats, squares: Floats, count: float) -> float:
    """Return the most nats that any box of bins and blocks gains by having a level of its own."""
    bins, blocks = energies.shape
    best, width, sums = 0.0, _NARROWEST, np.zeros(blocks + 1)
    while width < 2 * bins:
        for low in range(0, max(bins - width // 2, 1), width // 2):
            band = slice(low, low + width)
            sums[1:] = np.cumsum(energies[band].sum(axis=0))
            shape = count * blocks * traces[band].sum() ** 2 / squares[band].sum()
            length = 1
            while length < blocks:
                share = length / blocks
                for first in range(0, blocks - length + 1, max(length // 2, 1)):
                    held = (sums[first + length] - sums[first]) / (sums[-1] + 1e-300)
                    held = min(max(held, 1e-12), 1 - 1e-12)
                    if shape * (held - share) ** 2 > best * held * (1 - held):  # else it gains less
                        inside, rest = np.log(share / held), np.log((1 - share) / (1 - held))
                        best = max(best, shape * (share * inside + (1 - share) * rest))
                length *= 2
        width *= 2
    return best
