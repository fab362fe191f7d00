"""Tells talkers from the echoes of talkers, which a floor or a ceiling can make nearly as strong.

Two talkers win the bins at different times. A talker and its echo are on together, and which wins
a bin depends on its frequency, through the comb filter that the two paths make.
"""

import numpy as np

from arrayloc.model.coherent_bins import CoherentBins
from arrayloc.pursuit.mixture_steps import Talker
from arrayloc.support.types import Floats, Indices

_SOUND_SECONDS, _SOUND_BANDS = 0.06, 3  # the patch of a spectrogram that one speech sound fills
_COMB_BANDS = 48
# Of the variance in who wins a bin, that the patches explain for two talkers. In simulated rooms
# this parts seven talkers in eight from five echoes in six.
_TAKING_TURNS = 0.3
# An impulse has this share of its energy in so many frames; a syllable lasts longer.
_IMPULSE_SHARE, _IMPULSE_FRAMES = 0.8, 4
_CODA_FRAMES = 16  # within which its paths arrive
_FAINTEST_PATH = 0.05  # of the best one's energy, for a path to be taken for the direct one
_SHORTEST_SECONDS = 0.9  # in less, talkers need not take turns, and strength alone must decide
_ECHO = 0.25  # of the best talker's evidence, that an echo usually has if no bin is clean


def echo_parents(
    data: CoherentBins, talkers: list[Talker], owned: Floats, sample_rate: float
) -> list[int | None]:
    """Return for each of `talkers`, best first, the one that it is an echo of, if any.

    `owned`, (talkers, chosen), is the chance that each bin is each one's.
    """
    envelopes = np.array([np.bincount(data.blocks, each * data.energies) for each in owned], float)
    if parents := _of_impulse(envelopes):
        return parents
    seconds = (data.snapshots.edges - data.snapshots.edges[0]) / sample_rate
    if seconds[-1] < _SHORTEST_SECONDS:
        best = talkers[0]
        echo = _ECHO * best.power * best.shares[-1] / best.shares.sum()
        return [0 if each.power < echo and each is not best else None for each in talkers]
    bands = np.arange(len(data.bins)) * _SOUND_BANDS // len(data.bins)
    patches = (seconds[data.blocks] / _SOUND_SECONDS).astype(np.intp) * _SOUND_BANDS + bands
    teeth = data.bins * _COMB_BANDS // data.snapshots.bins
    parents = [None]
    for i in range(1, len(talkers)):
        turns = [_turn_taking(owned[i], other, patches, teeth) for other in owned[:i]]
        nearest = int(np.argmin(turns))
        root = nearest if parents[nearest] is None else parents[nearest]
        parents.append(root if turns[nearest] < _TAKING_TURNS else None)
    return parents


def _of_impulse(envelopes: Floats) -> list[int | None]:
    """Return the parents if the first is an impulse, whose earliest path is the direct one.

    `envelopes`, (talkers, frames), hold each one's energy.
    """
    energies, frames = envelopes.sum(axis=1), np.arange(envelopes.shape[1])
    sums = np.array(
        [np.convolve(each, np.ones(_IMPULSE_FRAMES))[: len(frames)] for each in envelopes]
    )
    brief = sums.max(axis=1) > _IMPULSE_SHARE * energies
    if not brief[0]:
        return []
    during = np.abs(frames - envelopes[0].argmax()) <= _CODA_FRAMES
    paths = envelopes @ during > energies / 2
    able = paths & brief & (energies >= _FAINTEST_PATH * energies[0])
    arrivals = envelopes**2 @ frames / (np.sum(envelopes**2, axis=1) + 1e-300)
    direct = int(np.argmin(np.where(able, arrivals, np.inf)))
    return [direct if paths[i] and i != direct else None for i in range(len(envelopes))]


def _turn_taking(one: Floats, other: Floats, patches: Indices, teeth: Indices) -> float:
    """Return the share of the variance in who wins that `patches` explain, beyond the `teeth`.

    It is the correlation ratio of an analysis of variance, less its bias.
    """
    weights = one + other + 1e-12
    usual = (np.bincount(teeth, one) / (np.bincount(teeth, weights) + 1e-9))[teeth]
    excess = one - usual * weights
    between = np.bincount(patches, excess) ** 2 - np.bincount(patches, excess**2)
    total = np.sum(excess**2 / weights) + 1e-12
    return float(np.sum(between / (np.bincount(patches, weights) + 1e-9)) / total)
