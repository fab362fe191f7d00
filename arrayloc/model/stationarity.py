"""Whether snapshots need their time axis: the test for a band whose level changes."""

import math

import numpy as np

from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.roots import joined_blocks
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats

_CHANCE = 1e-3  # that a steady recording is given a time axis, which costs it some resolution
_SLACK = 4.0  # nats, measured on noise: the boxes overlap, and the tail is thinner than exp(-nats)
_SMALL_BOX = 1 / 256  # of the spectrogram; a larger change shows in the mean spectrum anyway
_NARROWEST = 4  # bins: the width of the taper's main lobe
# Bins this far below the strongest may hold only its leakage, which varies in all of them at once.
LEAKAGE = 1e-6


def change_margin(snapshots: Snapshots, span: slice) -> float:
    """Return the nats over threshold for a change in time within `span`; at most 0 if it is steady.

    A band's energy in a block has a Gamma law, whose shape is the count times
    ``tr(R)^2 / tr(R^2)``: noise counts once for each sensor, and a strong source only once.
    """
    energies, mean = snapshots.energies[span], snapshots.finer or snapshots.averaged
    scale = 1 / (snapshots.energies.sum(axis=1).max() + 1e-300)
    roots = mean.values[..., 0] * np.sqrt(scale)
    # Of a pair of bins at a band's edge, only one may count.
    squares = energy(inner(roots, roots)).reshape(snapshots.bins, -1)[span]
    squares = squares.sum(axis=1) * squares.shape[1] + LEAKAGE**2 * _NARROWEST
    threshold = np.log(max(energies.size * np.log2(snapshots.blocks), 1) / _CHANCE) - _SLACK
    changes = _greatest_changes(energies * scale, squares, snapshots.count)
    best = changes[:, 0].max()
    likely = changes[(changes[:, 0] > threshold / 2) & (snapshots.sensors > 1)]
    for low, high, first, last in likely[:, 1:].astype(int):
        bins = slice(span.start + low, min(span.start + high, span.stop))
        small = 0 < (high - low) * (last - first) <= _SMALL_BOX * energies.size
        if small and best <= threshold:
            best = max(best, _gain_in_a_beam(snapshots, bins, slice(first, last)))
    return float(best - threshold)


def _gain_in_a_beam(snapshots: Snapshots, bins: slice, blocks: slice) -> float:
    """Return the nats that a box gains by a level of its own in the direction that changes most.

    A faint burst adds little to the energy of all the sensors, and much to that of one beam.
    """
    inside, whole = (
        snapshots.values[:, :, bins, blocks],
        joined_blocks(snapshots.values[:, :, bins]),
    )
    count, sensors = snapshots.count * inside[0, 0].size, snapshots.sensors
    usual = np.einsum("rpk,rqk->kpq", whole, whole.conj())
    usual += (LEAKAGE * np.einsum("kpp->", usual).real / len(usual) + 1e-300) * np.eye(sensors)
    # Each bin is whitened by its own mean, since only some of them may hold a steady source.
    rows = inside.transpose(2, 1, 0, 3).reshape(len(usual), sensors, -1)
    white = np.linalg.solve(np.linalg.cholesky(usual), rows)
    ratio = np.linalg.eigvalsh(np.mean(white @ white.conj().mT, axis=0))[-1]
    ratio *= snapshots.blocks / (blocks.stop - blocks.start)
    nats = count * (ratio - 1 - np.log(ratio)) if ratio > 1 and count >= 2 * sensors else 0.0
    if nats < 2 * sensors:  # Marchenko and Pastur's edge
        return 0.0
    # The chance that the greatest eigenvalue of noise gains s nats is (2 s)^(n-1) e^-s / (n - 1)!.
    return float(nats - (sensors - 1) * np.log(2 * nats) + math.lgamma(sensors))


@kernel
def _greatest_changes(energies: Floats, squares: Floats, count: float) -> Floats:
    """Return for each size of box the most nats that a level of its own gains, and its ends."""
    bins, blocks = energies.shape
    widths, lengths = int(np.log2(max(bins / _NARROWEST, 1))) + 2, int(np.log2(blocks - 1)) + 1
    changes, sums = np.zeros((widths, lengths, 5)), np.zeros(blocks + 1)
    for i in range(widths):
        width = _NARROWEST << i
        for low in range(0, max(bins - width // 2, 1), width // 2):
            high = min(low + width, bins)
            _fill_running_sums(energies[low:high], sums)
            shape = count * blocks * sums[-1] ** 2 / squares[low:high].sum()
            for j in range(lengths):
                length, best = 1 << j, changes[i, j]
                share = length / blocks
                for first in range(0, blocks - length + 1, max(length // 2, 1)):
                    held = (sums[first + length] - sums[first]) / (sums[-1] + 1e-300)
                    held = min(max(held, 1e-12), 1 - 1e-12)
                    if shape * (held - share) ** 2 > best[0] * held * (1 - held):
                        inside, rest = np.log(share / held), np.log((1 - share) / (1 - held))
                        gain = shape * (share * inside + (1 - share) * rest)
                        if gain > best[0]:
                            best[0], best[1], best[2] = gain, low, low + width
                            best[3], best[4] = first, first + length
    return changes.reshape(-1, 5)


@kernel
def _fill_running_sums(energies: Floats, sums: Floats) -> None:
    """Fill in the energy of all the bins before each block, and in all."""
    sums[:] = 0
    for k in range(len(energies)):
        for block in range(energies.shape[1]):
            sums[block + 1] += energies[k, block]
    for block in range(energies.shape[1]):
        sums[block + 1] += sums[block]
