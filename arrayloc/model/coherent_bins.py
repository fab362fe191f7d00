"""Sound that comes and goes, such as speech, and the STFT bins in which one direction prevails.

Few bins hold more than one talker, and in some the direct path outweighs the reverberation. Those
are the coherent ones, loud or not, and each is a vote for a direction.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.model.framing import Framing
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.roots import summed_products
from arrayloc.support.jit import kernel
from arrayloc.support.masks import runs, widened
from arrayloc.support.types import Complexes, Floats, Indices, Interval, Mask

_LEAST_BINS = 16
_LEAST_FRAMES = 48  # fewer cannot show that a sound comes and goes
_LONGEST_FRAME = 1024

# A steady Gaussian bin passes 25 times its 20th percentile at most once in 260 tries.
_BURST = 25.0
_PARTS = 6  # of a recording, each with a percentile of its own
_BURSTY_TIME = 0.03
_BURSTY_SPECTRUM = 0.05
_FAINT = 0.01  # of the strongest bin, or frame; less counts as outside a band, or as a pause
# A level's squared mean over its mean square. It is 1 if constant; real speech was under 0.65.
_EVEN = 0.7
_NEARLY_ALL = 0.8  # of the bursts' energy; their clicks have some of the rest

_COHERENT = 0.75  # of a neighbourhood's energy, roughly, in its main direction
_TINY = np.finfo(np.float32).tiny
_FEWEST_CHOSEN, _MOST_CHOSEN = 500, 4000  # more leave the same error, which is the room's
_MOST_VALUES = 2**24  # of all the sensors, that are looked at; more add nothing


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
    """

    snapshots: Snapshots
    bins: Indices
    blocks: Indices
    energies: Floats
    vectors: Complexes
    density: Floats
    floor: Floats

    @property
    def usual_top(self) -> float:
        """The frequency in hertz below which nine in ten of them lie."""
        return float(self.snapshots.frequencies[self.bins[len(self.bins) * 9 // 10]])


def speech_length(total: int, delay: float) -> int:
    """Return a frame length that leaves about as many frames as bins; both are in samples."""
    return int(2 ** round(np.log2(max(min(1.7 * np.sqrt(total), _LONGEST_FRAME), 16 * delay, 64))))


def bursty_snapshots(framing: Framing, band: Interval | None) -> Snapshots | None:
    """Return every frame within `band`, if the sound comes in bursts over an octave or more."""
    stft, (low, high) = framing.stft, band or (-np.inf, np.inf)
    inside = (framing.frequencies >= low) & (framing.frequencies <= high)
    batches = stft.batches()
    count = sum(map(len, batches))
    if count < _LEAST_FRAMES or inside.sum() < _LEAST_BINS:
        return None
    batches = batches[:: -(-count * stft.sensors * stft.length // 2 // _MOST_VALUES)]
    spectra = stft.spectra(batches, slice(framing.bins[inside][0], framing.bins[inside][-1] + 1))

    # A sound that comes and stays is no burst, so the quiet is that of the louder side.
    energies = _energies(spectra)
    parts = np.array_split(energies, min(len(spectra) // _LEAST_FRAMES * 2, _PARTS))
    samples = [part[:: max(len(part) // _LEAST_FRAMES, 1)] for part in parts]
    quiet = [np.partition(each, len(each) // 5, axis=0)[len(each) // 5] for each in samples]
    loud = [
        part > _BURST * np.max(quiet[max(i - 1, 0) : i + 2], axis=0) for i, part in enumerate(parts)
    ]
    counts = [np.count_nonzero(each, axis=0) for each in loud]
    busy = np.sort(counts, axis=0)[-2:].sum(axis=0)  # a talker may be silent for most of the time
    bursty = framing.frequencies[inside][busy > _BURSTY_TIME * 2 * len(parts[0])]
    if len(bursty) < max(_BURSTY_SPECTRUM * inside.sum(), 8) or bursty[-1] < 2 * bursty[0]:
        return None
    if _are_switched(framing.frequencies[inside], energies, np.concatenate(loud)):
        return None
    starts = np.concatenate(batches) + stft.length // 4
    edges = np.append(starts, starts[-1] + stft.length // 2)
    # The values stay in single precision, so their scale goes into the power of a bin.
    bin_power, blur = (2 * stft.level / stft.length) ** 2, stft.blur * framing.sample_rate
    values = spectra.transpose(1, 2, 0)[None]
    return Snapshots(framing.frequencies[inside], values, 1.0, edges, bin_power, blur)


def _are_switched(frequencies: Floats, energies: Floats, loud: Mask) -> bool:
    """Return whether the `loud` of the `energies`, (frames, bins), are narrow sounds of even level.

    Beeps and machines are switched on and off, and a voice or a clap swells and dies away.
    """
    bursts, switched = np.einsum("tk,tk->k", energies, loud), 0.0
    for start, stop in runs(widened(bursts > _FAINT * bursts.max())):
        level = np.convolve(energies[:, start:stop].sum(axis=1, dtype=float), np.ones(3), "valid")
        level -= np.quantile(level, 0.1)
        level = level[level >= _FAINT * level.max()]
        even = level.sum() ** 2 > _EVEN * len(level) * (level @ level)
        switched += bursts[start:stop].sum() * (
            even and frequencies[stop - 1] < 2 * frequencies[start]
        )
    return bool(switched > _NEARLY_ALL * bursts.sum())


def coherent_bins(snapshots: Snapshots) -> CoherentBins:
    """Return the bins of `bursty_snapshots` in which one direction prevails."""
    spectra = np.ascontiguousarray(snapshots.values[0].transpose(2, 0, 1))
    energies = _energies(spectra)
    coherence = _over_neighbours(_alignments(spectra), energies)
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
    vectors, own = _main_directions(spectra, frames, bins), energies[frames, bins].astype(float)
    return CoherentBins(snapshots, bins, frames, own, vectors, density, floor)


@kernel
def _energies(spectra: Complexes) -> Floats:
    frames, sensors, bins = spectra.shape
    energies = np.zeros((frames, bins), np.float32)
    for t in range(frames):
        for p in range(sensors):
            for k in range(bins):
                value = spectra[t, p, k]
                energies[t, k] += value.real * value.real + value.imag * value.imag
    return energies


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
