"""l1 minimisation on a grid, and atomic-norm denoising, which is the same off the grid.

Both minimise ``|y - sum(c atom(f))|^2 / 2 + penalty sum(|c|)``. At the optimum no atom correlates
with the residual by more than the penalty, and few atoms have any weight. So the solver adds those
that break this condition and minimises over the few, until none does. Off the grid it moves their
frequencies too (sliding Frank-Wolfe), and so reaches the optimum of the usual semidefinite
programme without its N by N eigendecompositions.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.lines.atoms import Dictionary, summits
from arrayloc.spectra.fft import fft
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats

_TOLERANCE = 1e-3  # share by which a correlation may pass the penalty
_MOST_ROUNDS = 30
_MOST_SWEEPS = 5000
_MOST_SLIDES = 50
_COINCIDENT = 1e-3  # bins
_DEEPEST = 1e-6  # least penalty, over the highest peak: noiseless samples have no other limit
_GRID_MISFIT = 1e-2  # of the highest peak: what a grid leaves of a line is as good as noise
_SURPLUS = 3  # times the lines asked for; a lower penalty would only add still more


@dataclass(frozen=True, eq=False)
class Spikes:
    """Atoms at `bins` with `weights`, both (atoms,), and what they leave of the samples."""

    bins: Floats
    weights: Complexes
    residual: Complexes


def l1(samples: Complexes, count: int, dictionary: Dictionary) -> Floats:
    """Return the frequencies, in bins, of the `count` heaviest clusters of atoms on the grid."""
    return _descend(samples, count, dictionary, sliding=False)


def atomic(samples: Complexes, count: int, dictionary: Dictionary) -> Floats:
    """Return the frequencies, in bins, of the `count` heaviest atoms anywhere."""
    return _descend(samples, count, dictionary, sliding=True)


def minimise(
    samples: Complexes,
    penalty: float,
    dictionary: Dictionary,
    *,
    sliding: bool,
    start: Spikes | None = None,
) -> Spikes:
    """Return the optimum for one `penalty`."""
    spikes = start or Spikes(np.zeros(0), np.zeros(0, complex), samples)
    for done in range(_MOST_ROUNDS):
        heights = np.abs(dictionary.correlate(spikes.residual))
        places = summits(heights)
        new = dictionary.grid[places[heights[places] > penalty * (1 + _TOLERANCE)]]
        if done and not len(new):
            break
        bins, weights = np.append(spikes.bins, new), np.pad(spikes.weights, (0, len(new)))
        spikes = _tidied(_weighed(samples, bins, weights, penalty, dictionary))
        if sliding and len(spikes.bins):
            spikes = _tidied(_slid(samples, spikes, penalty, dictionary))
    return spikes


def _descend(samples: Complexes, count: int, dictionary: Dictionary, *, sliding: bool) -> Floats:
    """Lower the penalty to what noise alone would reach, or further to get `count` lines."""
    penalty = highest = float(np.abs(dictionary.correlate(samples)).max())
    noise = max(_noise_peak(samples), 0 if sliding else _GRID_MISFIT * highest)
    spikes = Spikes(np.zeros(0), np.zeros(0, complex), samples)
    lines = spikes.bins
    while penalty > _DEEPEST * highest and len(lines) < _SURPLUS * count:
        enough = len(lines) >= count
        if enough and penalty <= noise:
            break
        # Each step lets in about `count` more peaks, which keeps the problem small.
        heights = np.abs(dictionary.correlate(spikes.residual))
        ranked = np.sort(heights[summits(heights)])[::-1]
        following = min(ranked[: len(lines) + count + 1].min(initial=penalty), 0.9 * penalty)
        penalty = max(following, 0.1 * penalty, noise if enough else 0.0)
        spikes = minimise(samples, penalty, dictionary, sliding=sliding, start=spikes)
        lines = _clusters(spikes, dictionary)
    return lines[:count]


def _noise_peak(samples: Complexes) -> float:
    """Return about the highest correlation of an atom with the noise, from the median bin."""
    length = len(samples)
    window = np.blackman(length)
    variance = np.median(np.abs(fft(samples * window)) ** 2) / np.log(2) / np.sum(window**2)
    return float(np.sqrt(variance * (np.log(length) + np.log(4 * np.pi * np.log(length)))))


def _clusters(spikes: Spikes, dictionary: Dictionary) -> Floats:
    """Return the centres of mass of the groups of atoms that are one line each, heaviest first."""
    mass = np.abs(spikes.weights)
    if not len(mass):
        return np.zeros(0)
    leaders = spikes.bins[dictionary.strongest(spikes.bins, mass, len(mass))]
    offsets = dictionary.offsets(spikes.bins, leaders[:, None])
    members = np.abs(offsets).argmin(axis=0) == np.arange(len(leaders))[:, None]
    totals = members @ mass
    return np.asarray(leaders + (members * offsets) @ mass / totals)[np.argsort(-totals)]


def _weighed(
    samples: Complexes, bins: Floats, start: Complexes, penalty: float, dictionary: Dictionary
) -> Spikes:
    """Return the optimum over the atoms at `bins`."""
    atoms = dictionary.atoms(bins)
    adjoint = atoms.conj()
    weights = _shrink(atoms @ adjoint.T, adjoint @ (samples - start @ atoms), start, penalty)
    return Spikes(bins, weights, samples - weights @ atoms)


def _slid(samples: Complexes, spikes: Spikes, penalty: float, dictionary: Dictionary) -> Spikes:
    """Return the nearest optimum over the atoms' frequencies and weights together."""
    from scipy.optimize import minimize

    origin, latest = spikes.bins, spikes
    ramp = 2j * np.pi * (np.arange(dictionary.length) / dictionary.length - 0.5)
    # In these units, and with the cost over penalty squared, each frequency has curvature near 1.
    mass = np.abs(spikes.weights) / penalty
    unit = np.sqrt(3 / (mass * (mass + 1))) / np.pi

    def cost(moves: Floats) -> tuple[float, Floats]:
        nonlocal latest
        latest = _weighed(samples, origin + unit * moves, latest.weights, penalty, dictionary)
        slopes = dictionary.atoms(latest.bins) @ (ramp * latest.residual.conj())
        value = np.linalg.norm(latest.residual) ** 2 / 2 + penalty * np.abs(latest.weights).sum()
        return float(value / penalty**2), -(latest.weights * slopes).real * unit / penalty**2

    limits = {"maxiter": _MOST_SLIDES, "gtol": _TOLERANCE / 10, "ftol": 0}
    within_a_bin = np.column_stack([-0.5 / unit, 0.5 / unit])
    best = minimize(cost, 0 * unit, jac=True, bounds=within_a_bin, options=limits)
    return _weighed(samples, origin + unit * best.x, latest.weights, penalty, dictionary)


def _tidied(spikes: Spikes) -> Spikes:
    """Drop the atoms without weight, and join those that have slid together."""
    order = np.flatnonzero(spikes.weights)
    order = order[np.argsort(spikes.bins[order])]
    bins, weights = spikes.bins[order], spikes.weights[order]
    firsts = np.flatnonzero(np.diff(bins, prepend=-np.inf) > _COINCIDENT)
    return Spikes(bins[firsts], np.add.reduceat(weights, firsts), spikes.residual)


@kernel
def _shrink(gram: Complexes, scores: Complexes, start: Complexes, penalty: float) -> Complexes:
    """Minimise by one weight at a time; `scores` are the correlations with `start`'s residual."""
    weights = start.copy()
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for i in range(len(weights)):
            free = weights[i] + scores[i]
            size = np.sqrt(free.real**2 + free.imag**2)  # several times as fast as abs
            shrunk = free * (1 - penalty / size) if size > penalty else 0j
            change = shrunk - weights[i]
            if change != 0:
                weights[i] = shrunk
                for j in range(len(weights)):
                    scores[j] -= change * gram[i, j]
                largest = max(largest, change.real**2 + change.imag**2)
        if largest < (_TOLERANCE / 20 * penalty) ** 2:
            break
    return weights
