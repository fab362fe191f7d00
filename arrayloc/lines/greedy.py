"""OMP and CoSaMP on a grid of sinusoids.

Neighbours on the grid are nearly parallel, so only peaks are picked, and never two for one line.
"""

import numpy as np

from arrayloc.lines.atoms import Dictionary
from arrayloc.support.types import Complexes, Floats

_MOST_ROUNDS = 20  # CoSaMP's residual stops falling after two or three


def omp(samples: Complexes, count: int, dictionary: Dictionary) -> Floats:
    """Return the frequencies, in bins, of `count` lines found one after another."""
    bins: Floats = np.zeros(0)
    residual = samples
    for _ in range(count):
        heights = np.abs(dictionary.correlate(residual))
        bins = np.append(bins, dictionary.peaks(heights, 1, beside=bins))
        _, residual = dictionary.fit(samples, bins)
    return bins


def cosamp(samples: Complexes, count: int, dictionary: Dictionary) -> Floats:
    """Return the frequencies, in bins, of the support at which the residual stops falling."""
    bins: Floats = np.zeros(0)
    residual = samples
    for _ in range(_MOST_ROUNDS):
        heights = np.abs(dictionary.correlate(residual))
        merged = np.append(bins, dictionary.peaks(heights, 2 * count))
        _, unexplained = dictionary.fit(samples, merged)
        # Pruning looks at the fitted signal: the weights of close atoms say little themselves.
        pruned = omp(samples - unexplained, count, dictionary)
        _, left = dictionary.fit(samples, pruned)
        if np.linalg.norm(left) >= np.linalg.norm(residual):
            break
        bins, residual = pruned, left
    return bins
