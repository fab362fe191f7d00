"""The STFT bins in which one direction prevails, in a sound such as speech.

Few bins hold more than one talker, and in some the direct path outweighs the reverberation. Those
are the coherent ones, loud or not, and each is a vote for a direction.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.model.burstiness import bin_energies
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.roots import summed_products
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices, Mask

_COHERENT = 0.75  # of a neighbourhood's energy, roughly, in its main direction
_OVER_STEADY = 9.0  # times its mean, which a Gaussian bin reaches once in 8000 tries
_TINY = np.finfo(np.float32).tiny
_QUIET, _QUIET_FRAMES = 0.1, 64  # the share of the frames that show the background, of so many
_OVER_QUIET = 1.5  # a frame's level, over some hundred bins of noise, varies by a tenth
_FEWEST_CHOSEN, _MOST_CHOSEN = 500, 4000  # more leave the same error, which is the room's


@dataclass(frozen=True, eq=False)
class CoherentBins:
    """Those of some `snapshots`, whose blocks are single frames, in order of frequency.

    Attributes
    ----------
    bins, blocks, energies
        (chosen,) each one's frequency, time and energy.
    vectors
        (chosen, sensors) the main direction of its neighbourhood.
    density, floor
        (bins,) the mean density at a sensor, and that of the sensors' own noise.
    sounding
        (frames,) whether each holds more than the background.
    """

    snapshots: Snapshots
    bins: Indices
    blocks: Indices
    energies: Floats
    vectors: Complexes
    density: Floats
    floor: Floats
    sounding: Mask

    @property
    def usual_top(self) -> float:
        """The frequency in hertz below which nine in ten of them lie."""
        return float(self.snapshots.frequencies[self.bins[len(self.bins) * 9 // 10]])


def coherent_bins(snapshots: Snapshots, steady: Floats | None = None) -> CoherentBins:
    """Return the bins of `bursty_snapshots` in which one direction prevails.

    They must stand out of any `steady` sounds' energy, (bins,), which the density leaves out.
    """
    spectra = np.ascontiguousarray(snapshots.values[0].transpose(2, 0, 1))
    energies = bin_energies(spectra)
    coherence = _over_neighbours(_alignments(spectra), energies)
    if steady is not None:
        coherence *= energies >= _OVER_STEADY * steady
    chosen = coherence >= _COHERENT
    if np.count_nonzero(chosen) < _FEWEST_CHOSEN:
        least = np.partition(coherence, -_FEWEST_CHOSEN, None)[-_FEWEST_CHOSEN]
        chosen = coherence >= max(least, 1e-6)
    places = np.flatnonzero(chosen.T)
    places = places[np.linspace(0, len(places) - 1, min(len(places), _MOST_CHOSEN)).astype(int)]
    bins, frames = np.divmod(places, len(energies))
    density = energies.mean(axis=0, dtype=float) / snapshots.sensors
    # Every other frame holds all the samples, and the taper spans several bins.
    matrices = summed_products(spectra[::2, :, ::2].copy()) / len(spectra[::2])
    least = np.linalg.eigvalsh(matrices)[:, 0].repeat(2)[: len(density)]
    floor = np.maximum(least, 1e-7 * density + 1e-30)
    if steady is not None:
        density = np.maximum(density - steady / snapshots.sensors + floor * (steady > 0), floor)
    vectors, own = _main_directions(spectra, frames, bins), energies[frames, bins].astype(float)
    return CoherentBins(snapshots, bins, frames, own, vectors, density, floor, _sounding(energies))


def _sounding(energies: Floats) -> Mask:
    """Return the frames that stand out, with each bin of `energies` over its own quiet level."""
    some = np.sort(energies[:: max(len(energies) // _QUIET_FRAMES, 1)], axis=0)
    quiet = some[int(_QUIET * len(some))]
    levels = energies @ (1 / (quiet + 1e-7 * energies.mean() + _TINY))
    return np.asarray(levels > _OVER_QUIET * np.quantile(levels, _QUIET))


@kernel
def _alignments(spectra: Complexes) -> Floats:
    """Return ``|z^H n|^2`` for each bin ``z``, summed over its eight neighbours ``n``."""
    frames, sensors, bins = spectra.shape
    along = np.zeros((frames, bins), np.float32)
    overlaps, power = np.empty(bins - 2, np.complex64), np.empty(bins - 2, np.float32)
    for t in range(frames - 1):
        for later, start in ((0, 2), (1, 0), (1, 1), (1, 2)):  # each pair of neighbours once
            overlaps[:] = 0
            for p in range(sensors):
                own, other = spectra[t, p, 1:], spectra[t + later, p, start:]
                for k in range(bins - 2):
                    overlaps[k] += own[k].conjugate() * other[k]
            for k in range(bins - 2):
                power[k] = overlaps[k].real * overlaps[k].real + overlaps[k].imag * overlaps[k].imag
            for row in (along[t, 1:], along[t + later, start:]):
                for k in range(bins - 2):
                    row[k] += power[k]
    return along


@kernel
def _over_neighbours(along: Floats, energies: Floats) -> Floats:
    """Turn `_alignments`, in place, into shares of the neighbours' energy; 0 at the rim."""
    frames, bins = energies.shape
    for t in range(1, frames - 1):
        before, now, after, shares = energies[t - 1], energies[t], energies[t + 1], along[t]
        for k in range(bins - 2):
            around = before[k] + before[k + 1] + before[k + 2] + now[k] + now[k + 2]
            around += after[k] + after[k + 1] + after[k + 2]
            shares[k + 1] /= around * now[k + 1] + _TINY
        shares[:2] = shares[-2:] = 0
    along[0] = along[-1] = 0
    return along


@kernel
def _main_directions(spectra: Complexes, frames: Indices, bins: Indices) -> Complexes:
    """Return ``R z`` for these bins, with ``R`` summed over each one's neighbours and itself."""
    sensors = spectra.shape[1]
    vectors = np.empty((len(bins), sensors), np.complex64)
    around = np.empty((sensors, 9), np.complex64)
    overlaps = np.empty(9, np.complex64)
    for i in range(len(bins)):
        first, lowest = np.uintp(frames[i] - 1), np.uintp(bins[i] - 1)  # spares checks of the sign
        overlaps[:] = 0
        for p in range(sensors):
            for n in range(9):
                around[p, n] = spectra[first + np.uintp(n // 3), p, lowest + np.uintp(n % 3)]
            for n in range(9):
                overlaps[n] += around[p, n].conjugate() * around[p, 4]
        for p in range(sensors):
            total = np.complex64(0)
            for n in range(9):
                total += around[p, n] * overlaps[n]
            vectors[i, p] = total
    return vectors
