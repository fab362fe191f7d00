"""MUSIC, with its peaks picked all at once or nulled one after another."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh

from arrayloc.lines.atoms import Dictionary
from arrayloc.support.types import Complexes, Floats

_ZOOMS = 4  # of a peak, each tenfold; a null is only as deep as its frequency is exact
_SPARE_COMPONENTS = 8  # beyond the lines; a null only weakens the rest, so they can be dropped
_LEAST_SHARE = 1e-12  # of an atom's energy; less is rounding


def music(samples: Complexes, count: int, dictionary: Dictionary) -> Floats:
    """Return the `count` highest peaks, in bins, of the pseudo-spectrum of (rows, time)."""
    snapshots, short = _snapshots(samples, count, dictionary)
    bins = _peaks(snapshots, count, np.zeros(0), short, take=count)
    return np.asarray(bins * dictionary.length / short.length)


def nulled_music(samples: Complexes, count: int, dictionary: Dictionary) -> Floats:
    """Return the frequencies, in bins, of the highest peak after nulling each earlier one."""
    snapshots, short = _snapshots(samples, count, dictionary)
    snapshots = _components(snapshots, count + _SPARE_COMPONENTS)
    bins = np.zeros(0)
    for left in range(count, 0, -1):
        bins = np.append(bins, _peaks(snapshots, left, bins, short, take=1))
    return np.asarray(bins * dictionary.length / short.length)


def pseudospectrum(
    snapshots: Complexes, rank: int, nulled: Floats, dictionary: Dictionary
) -> Floats:
    """Return the pseudo-spectrum, (grid,), of `rank` lines once those at `nulled` are gone."""
    signal, removed = _subspaces(snapshots, rank, nulled, dictionary)
    share = _share(dictionary.correlate(signal), dictionary.correlate(removed))
    return 1 / np.maximum(1 - share, _LEAST_SHARE)


def _snapshots(
    samples: Complexes, count: int, dictionary: Dictionary
) -> tuple[Complexes, Dictionary]:
    """Return more rows than lines: the realisations, or else every stretch of half their length."""
    if len(samples) > count:
        return samples, dictionary
    length = dictionary.length // 2
    windows = sliding_window_view(samples, length, axis=1).reshape(-1, length)
    spacing = dictionary.spacing * length / dictionary.length
    return windows, replace(
        dictionary, length=length, oversampling=2 * dictionary.oversampling, spacing=spacing
    )


def _peaks(
    snapshots: Complexes, rank: int, nulled: Floats, dictionary: Dictionary, *, take: int
) -> Floats:
    signal, removed = _subspaces(snapshots, rank, nulled, dictionary)
    share = _share(dictionary.correlate(signal), dictionary.correlate(removed))
    bins = dictionary.peaks(share, take, beside=nulled)
    for zoom in range(_ZOOMS):
        steps = np.linspace(-1, 1, 21) / dictionary.oversampling / 10**zoom
        shifts = dictionary.atoms(steps).conj().T
        for i, turning in enumerate(dictionary.atoms(bins).conj() / dictionary.envelope):
            nearby = _share(signal * turning @ shifts, removed * turning @ shifts)
            bins[i] += steps[np.argmax(nearby)]
    return bins


def _subspaces(
    snapshots: Complexes, rank: int, nulled: Floats, dictionary: Dictionary
) -> tuple[Complexes, Complexes]:
    """Return orthonormal rows that span the `rank` strongest components, and the nulled atoms."""
    removed = np.linalg.qr(dictionary.atoms(nulled).T)[0].T
    rest = snapshots - snapshots @ removed.conj().T @ removed
    return np.linalg.qr(_components(rest, rank).T)[0].T, removed


def _components(snapshots: Complexes, count: int) -> Complexes:
    """Return up to `count` principal components, each with its own energy: (count, length)."""
    rows, length = snapshots.shape
    size = min(rows, length)
    wanted = (max(size - count, 0), size - 1)
    if rows < length:  # the smaller of the two Gram matrices has the same leading eigenvalues
        _, mixtures = eigh(snapshots @ snapshots.conj().T, subset_by_index=wanted)
        return np.asarray(mixtures.conj().T[::-1] @ snapshots)
    energies, vectors = eigh(snapshots.T @ snapshots.conj(), subset_by_index=wanted)
    return np.asarray(vectors * np.sqrt(np.abs(energies))).T[::-1]


def _share(with_signal: Complexes, with_removed: Complexes) -> Floats:
    """Return how much of each atom lies in the signal's subspace, of what the nulls leave of it."""
    left = 1 - np.sum(np.abs(with_removed) ** 2, axis=0)
    return np.asarray(np.sum(np.abs(with_signal) ** 2, axis=0) / np.maximum(left, _LEAST_SHARE))
