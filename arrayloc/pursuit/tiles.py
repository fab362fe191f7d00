"""Sound that comes and goes, such as speech, as tiles of time and frequency.

Few tiles hold more than one talker, and in some the direct path outweighs the room. Those are
the coherent ones, loud or not, and each is a vote for a direction.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.pursuit.stream import Stream
from arrayloc.spectra.frames import summed_products
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices, Interval

_LEAST_CELLS = 16
_LEAST_FRAMES = 48  # fewer cannot show that a sound comes and goes
_LONGEST_FRAME = 1024

# A steady Gaussian tile passes 25 times its 20th percentile at most once in 260 tries.
_BURST = 25.0
_QUIET_FRAMES = 128  # at least; they give that percentile to a fifth
_BURSTY_TIME = 0.03
_BURSTY_SPECTRUM = 0.05

_UNSTEADY = 4.0  # times the variance of independent cells, which overlapping frames about double

_COHERENT = 0.75  # of a neighbourhood's energy, roughly, in its main direction
_TINY = np.finfo(np.float32).tiny
_FEWEST_TILES, _MOST_TILES = 500, 4000  # more leave the same error, which is the room's
_MOST_VALUES = 2**24  # tiles of all the sensors that are looked at; more add nothing


@dataclass(frozen=True, eq=False)
class Tiles:
    """The coherent tiles of a recording, in order of frequency.

    Attributes
    ----------
    cells, energies
        (tiles,) each one's frequency cell and energy.
    vectors
        (tiles, sensors) the main direction of its neighbourhood.
    density, floor
        (cells,) mean density at a sensor, and that of the noise, as `Cells` scales them.
    """

    cells: Indices
    energies: Floats
    vectors: Complexes
    density: Floats
    floor: Floats


def tile_length(total: int, delay: float) -> int:
    """Return a frame length that leaves about as many frames as cells; both are in samples."""
    return int(2 ** round(np.log2(max(min(1.7 * np.sqrt(total), _LONGEST_FRAME), 16 * delay, 64))))


@dataclass(frozen=True, eq=False)
class Activity:
    """The spectrogram of a sound that comes and goes.

    Attributes
    ----------
    frequencies
        (cells,) hertz.
    spectra, energies
        (frames, sensors, cells) and its squares summed over the sensors, (frames, cells).
    scale
        What turns their squares into densities, as `Cells` has them.
    """

    frequencies: Floats
    spectra: Complexes
    energies: Floats
    scale: float

    def varies(self, low: float, high: float) -> bool:
        """Return whether the power between these frequencies varies more than a steady source's."""
        half = (self.frequencies[1] - self.frequencies[0]) / 2
        band = self.energies[
            :, (self.frequencies >= low - half) & (self.frequencies <= high + half)
        ]
        power, profile = band.sum(axis=1), band.mean(axis=0)
        return bool(power.var() > _UNSTEADY * min(np.sum(profile**2), power.mean() ** 2 / 2))


def activity_of(stream: Stream, band: Interval | None) -> Activity | None:
    """Return the spectrogram within `band`, if the sound comes in bursts over an octave or more."""
    frames, (low, high) = stream.frames, band or (-np.inf, np.inf)
    inside = (stream.frequencies >= low) & (stream.frequencies <= high)
    batches = frames.batches()
    count = sum(map(len, batches))
    if count < _LEAST_FRAMES or inside.sum() < _LEAST_CELLS:
        return None
    batches = batches[:: -(-count * frames.sensors * frames.length // 2 // _MOST_VALUES)]
    cells = slice(stream.bins[inside][0], stream.bins[inside][-1] + 1)
    spectra = frames.spectra(batches, cells)
    energies = _energies(spectra)

    sample = energies[:: max(len(energies) // _QUIET_FRAMES, 1)]
    quiet = np.partition(sample, len(sample) // 5, axis=0)[len(sample) // 5]
    busy = np.count_nonzero(energies > _BURST * quiet, axis=0) / len(energies)
    bursty = stream.frequencies[inside][busy > _BURSTY_TIME]
    if len(bursty) < max(_BURSTY_SPECTRUM * len(quiet), 8) or bursty[-1] < 2 * bursty[0]:
        return None
    return Activity(
        stream.frequencies[inside], spectra, energies, 2 * frames.level**2 / frames.length
    )


def coherent_tiles(stream: Stream, band: Interval | None) -> Tiles | None:
    """Return the tiles in which one direction prevails, if the sound has any `Activity`."""
    if (activity := activity_of(stream, band)) is None:
        return None
    spectra, energies = activity.spectra, activity.energies
    coherence = _over_neighbours(_alignments(spectra), energies)
    chosen = coherence >= _COHERENT
    if np.count_nonzero(chosen) < _FEWEST_TILES:
        chosen = coherence >= max(
            np.partition(coherence, -_FEWEST_TILES, None)[-_FEWEST_TILES], 1e-6
        )
    places = np.flatnonzero(chosen.T)
    places = places[np.linspace(0, len(places) - 1, min(len(places), _MOST_TILES)).astype(int)]
    cell, frame = np.divmod(places, len(energies))
    density = energies.mean(axis=0, dtype=float) * (activity.scale / spectra.shape[1])
    # Every other frame holds all the samples, and the taper spans several cells.
    matrices = summed_products(spectra[::2, :, ::2].copy()) * (activity.scale / len(spectra[::2]))
    least = np.linalg.eigvalsh(matrices)[:, 0].repeat(2)[: len(density)]
    floor = np.maximum(least, 1e-7 * density + 1e-30)
    vectors = _main_directions(spectra, frame, cell)
    return Tiles(cell, energies[frame, cell].astype(float), vectors, density, floor)


@kernel
def _energies(spectra: Complexes) -> Floats:
    frames, sensors, cells = spectra.shape
    energies = np.zeros((frames, cells), np.float32)
    for t in range(frames):
        for p in range(sensors):
            for k in range(cells):
                value = spectra[t, p, k]
                energies[t, k] += value.real * value.real + value.imag * value.imag
    return energies


@kernel
def _alignments(spectra: Complexes) -> Floats:
    """Return ``|z^H n|^2`` for each tile ``z``, summed over its eight neighbours ``n``."""
    frames, sensors, cells = spectra.shape
    along = np.zeros((frames, cells), np.float32)
    overlaps, power = np.empty(cells - 2, np.complex64), np.empty(cells - 2, np.float32)
    for t in range(frames - 1):
        for later, start in ((0, 2), (1, 0), (1, 1), (1, 2)):  # each pair of neighbours once
            overlaps[:] = 0
            for p in range(sensors):
                own, other = spectra[t, p, 1:], spectra[t + later, p, start:]
                for k in range(cells - 2):
                    overlaps[k] += own[k].conjugate() * other[k]
            for k in range(cells - 2):
                power[k] = overlaps[k].real * overlaps[k].real + overlaps[k].imag * overlaps[k].imag
            for row in (along[t, 1:], along[t + later, start:]):
                for k in range(cells - 2):
                    row[k] += power[k]
    return along


@kernel
def _over_neighbours(along: Floats, energies: Floats) -> Floats:
    """Turn `_alignments`, in place, into shares of the neighbours' energy; 0 at the rim."""
    frames, cells = energies.shape
    for t in range(1, frames - 1):
        before, now, after, shares = energies[t - 1], energies[t], energies[t + 1], along[t]
        for k in range(cells - 2):
            around = before[k] + before[k + 1] + before[k + 2] + now[k] + now[k + 2]
            around += after[k] + after[k + 1] + after[k + 2]
            shares[k + 1] /= around * now[k + 1] + _TINY
        shares[:2] = shares[-2:] = 0
    along[0] = along[-1] = 0
    return along


@kernel
def _main_directions(spectra: Complexes, frames: Indices, cells: Indices) -> Complexes:
    """Return ``R z`` for these tiles, with ``R`` summed over each one's neighbours and itself."""
    sensors = spectra.shape[1]
    vectors = np.empty((len(cells), sensors), np.complex64)
    around = np.empty((sensors, 9), np.complex64)
    overlaps = np.empty(9, np.complex64)
    for i in range(len(cells)):
        first, lowest = np.uintp(frames[i] - 1), np.uintp(cells[i] - 1)  # spares checks of the sign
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
