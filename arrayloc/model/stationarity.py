"""Whether snapshots need their time axis: the test for a band whose level changes."""

import numpy as np
from scipy.linalg import eigvalsh

from arrayloc.model.snapshots import Snapshots, flattened
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats

_CHANCE = 1e-3  # that a steady recording is given a time axis, which costs it some resolution
_SLACK = 4.0  # nats, measured on noise: the boxes overlap, and the tail is thinner than exp(-nats)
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
    threshold = np.log(max(energies.size * np.log2(snapshots.blocks), 1) / _CHANCE) - _SLACK
    gain, box = _greatest_change(energies * scale, traces * scale, squares, snapshots.count)
    if gain > threshold or snapshots.sensors == 1:
        return bool(gain <= threshold)
    bins = slice(span.start + box[0], min(span.start + box[1], span.stop))
    return bool(_gain_in_a_beam(snapshots, pooled, bins, slice(box[2], box[3])) <= threshold)


def _gain_in_a_beam(snapshots: Snapshots, pooled: Snapshots, bins: slice, blocks: slice) -> float:
    """Return the nats that a box gains by a level of its own in the direction that changes most.

    A faint burst adds little to the energy of all the sensors, and much to that of one beam.
    """
    inside, whole = flattened(snapshots.values[:, :, bins, blocks]), pooled.values[:, :, bins, 0]
    count, sensors = snapshots.count * inside.shape[2], snapshots.sensors
    sample, usual = (np.sum(each @ each.conj().mT, axis=0) for each in (inside, whole))
    usual += (_LEAKAGE * usual.trace().real + 1e-300) * np.eye(sensors)
    ratio = eigvalsh(sample, usual)[-1] * snapshots.blocks / (blocks.stop - blocks.start)
    ratio = max(ratio / (1 + np.sqrt(sensors / count)) ** 2, 1)  # Marchenko and Pastur's edge
    return float(count * (ratio - 1 - np.log(ratio))) * (count >= 2 * sensors)


@kernel
def _greatest_change(
    energies: Floats, traces: Floats, squares: Floats, count: float
) -> tuple[float, tuple[int, int, int, int]]:
    """Return the most nats that a box gains by a level of its own, and its bins and blocks."""
    bins, blocks = energies.shape
    best, width, sums = 0.0, _NARROWEST, np.zeros(blocks + 1)
    box = (0, bins, 0, blocks)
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
                        gain = shape * (share * inside + (1 - share) * rest)
                        if gain > best:
                            best, box = gain, (low, low + width, first, first + length)
                length *= 2
        width *= 2
    return best, box
