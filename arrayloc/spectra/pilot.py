"""A first, coarse picture of a window's spectrum, from tapers alone, before any source is known.

It is the prior with which the leakage is first solved away, so it has to say in which directions
each band is strong as well. Noise would otherwise be continued past the window like a signal.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from arrayloc.spectra.bands import levels, partition
from arrayloc.spectra.vectors import energy
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices

_STRONG = 8.0  # times the background; a weaker direction leaks too little to matter


@dataclass(frozen=True, eq=False)
class PilotSpectrum:
    """The covariance ``background I + sum(v v^H)``, constant over stretches of bins.

    Attributes
    ----------
    background
        (bins,).
    vectors
        (rank, sensors, stretches).
    stretches
        (bins,) the one that each bin lies in.
    """

    background: Floats
    vectors: Complexes
    stretches: Indices


def pilot_spectrum(eigenspectra: Complexes, taper_bins: float, *, spatial: bool) -> PilotSpectrum:
    """Return that of tapered DFTs, (tapers, sensors, bins), with tapers `taper_bins` wide.

    Unless it is to be `spatial`, everything is background.
    """
    tapers, sensors, bins = eigenspectra.shape
    step = max(int(taper_bins) // 2, 1)
    coarse = eigenspectra[..., step // 2 :: step]
    counts = np.full(coarse.shape[2], max(tapers / 2, 1))  # neighbours overlap by half
    energies = energy(coarse) * counts / (tapers * sensors)
    cuts = partition(energies, counts)
    background = levels(energies, counts, cuts)[cuts[:-1]]
    quietest = background.min()

    parts = {}
    for i, (start, stop) in enumerate(pairwise(cuts)):
        if spatial and background[i] * sensors > (_STRONG + sensors) * quietest:
            rows = coarse[..., start:stop].swapaxes(1, 2).reshape(-1, sensors)
            strengths, directions = np.linalg.eigh(rows.T @ rows.conj() / len(rows))
            strong = strengths > _STRONG * max(strengths[(sensors - 1) // 4], quietest)
            background[i] = max(strengths[~strong].mean(), quietest)
            parts[i] = (directions[:, strong] * np.sqrt(strengths[strong])).T
    vectors = np.zeros(
        (max(map(len, parts.values()), default=0), sensors, len(background)), complex
    )
    for i, part in parts.items():
        vectors[: len(part), :, i] = part
    stretches = np.repeat(np.arange(len(background)), np.diff(step * cuts[:-1], append=bins))
    return PilotSpectrum(background[stretches], vectors, stretches)


def with_skirts(values: Floats, margin: float, *, circular: bool) -> tuple[Floats, Indices]:
    """Return `values` with a Gaussian skirt, down by 1/e at `margin` places, below each step.

    Also return the place from which each value then comes.
    """
    skirt = np.exp(-((np.arange(max(int(6 * margin), 1)) / max(margin, 1e-9)) ** 2))
    return _dilated(np.ascontiguousarray(values), skirt, circular)


@kernel
def _dilated(values: Floats, skirt: Floats, circular: bool) -> tuple[Floats, Indices]:
    size = len(values)
    raised, origins = values.copy(), np.arange(size)
    for i in range(size):
        if values[i] > 1.2 * min(values[i - 1], values[i + 1 - size]):
            for offset in range(1 - len(skirt), len(skirt)):
                j = (i + offset) % size
                if (circular or j == i + offset) and values[i] * skirt[abs(offset)] > raised[j]:
                    raised[j], origins[j] = values[i] * skirt[abs(offset)], i
    return raised, origins
