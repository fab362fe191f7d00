"""Sound that comes and goes, such as speech, as tiles of time and frequency.

Few tiles hold more than one talker, and in some the direct path outweighs the room. Those are
the coherent ones, loud or not, and each is a vote for a direction.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.jit import kernel
from arrayloc.pursuit.stream import Stream
from arrayloc.types import Complexes, Floats, Indices, Interval

_LEAST_CELLS = 16
_LEAST_FRAMES = 48  # fewer cannot show that a sound comes and goes
_LONGEST_FRAME = 1024

# A steady Gaussian tile passes 25 times its 20th percentile at most once in 260 tries.
_BURST = 25.0
_BURSTY_TIME = 0.03
_BURSTY_SPECTRUM = 0.05

_UNSTEADY = 4.0  # times the variance of independent cells, which overlapping frames about double

_COHERENT = 0.75  # of a neighbourhood's energy, roughly, in its main direction
_FEWEST_TILES, _MOST_TILES = 500, 8000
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
    parts = [frames.spectra(batch)[..., cells] for batch in batches]
    spectra = np.concatenate(parts, dtype=np.complex64)
    energies = np.sum(spectra.real**2 + spectra.imag**2, axis=1)

    quiet = np.partition(energies, len(energies) // 5, axis=0)[len(energies) // 5]
    busy = np.count_nonzero(energies > _BURST * quiet, axis=0) / len(energies)
    bursty = stream.frequencies[inside][busy > _BURSTY_TIME]
    if len(bursty) < max(_BURSTY_SPECTRUM * len(quiet), 8) or bursty[-1] < 2 * bursty[0]:
        return None
    return Activity(
        stream.frequencies[inside], spectra, energies, 2 * frames.level**2 / frames.length
    )


def coherent_tiles(activity: Activity) -> Tiles:
    """Return the tiles in which one direction prevails."""
    spectra, energies = activity.spectra, activity.energies
    coherence = _coherence(spectra, energies).T.ravel()
    least = min(_COHERENT, np.partition(coherence, -_FEWEST_TILES)[-_FEWEST_TILES])
    chosen = np.flatnonzero(coherence >= max(least, 1e-6))
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_TILES)).astype(int)]
    cell, frame = np.divmod(chosen, len(energies))
    rows = spectra.transpose(2, 1, 0)
    matrices = rows @ rows.conj().transpose(0, 2, 1) * np.float64(activity.scale / len(spectra))
    density = np.einsum("fpp->f", matrices).real / spectra.shape[1]
    floor = np.maximum(np.linalg.eigvalsh(matrices)[:, 0], 1e-7 * density + 1e-30)
    vectors = _main_directions(spectra, frame, cell)
    return Tiles(cell, energies[frame, cell].astype(float), vectors, density, floor)


@kernel
def _coherence(spectra: Complexes, energies: Floats) -> Floats:
    """Return the share of the energy of each tile's eight neighbours that lies along it."""
    frames, sensors, cells = spectra.shape
    along, around = np.zeros_like(energies), np.zeros_like(energies)
    overlaps = np.empty(cells - 2, np.complex64)
    for t in range(frames - 1):
        for later, start in ((0, 2), (1, 0), (1, 1), (1, 2)):  # each pair of neighbours once
            overlaps[:] = 0
            for p in range(sensors):
                own, other = spectra[t, p, 1:], spectra[t + later, p, start:]
                for k in range(cells - 2):
                    overlaps[k] += own[k].conjugate() * other[k]
            for k in range(cells - 2):
                power = overlaps[k].real * overlaps[k].real + overlaps[k].imag * overlaps[k].imag
                both = energies[t, k + 1] * energies[t + later, k + start]
                along[t, k + 1] += power
                along[t + later, k + start] += power
                around[t, k + 1] += both
                around[t + later, k + start] += both
    for t in range(frames):
        for k in range(cells):
            inner = 0 < t < frames - 1 and 1 < k < cells - 2 and around[t, k] > 0
            along[t, k] = along[t, k] / around[t, k] if inner else 0
    return along


@kernel
def _main_directions(spectra: Complexes, frames: Indices, cells: Indices) -> Complexes:
    """Return ``R z`` for these tiles, with ``R`` summed over each one's neighbours and itself."""
    vectors = np.zeros((len(cells), spectra.shape[1]), np.complex64)
    for i in range(len(cells)):
        for t in range(frames[i] - 1, frames[i] + 2):
            for k in range(cells[i] - 1, cells[i] + 2):
                overlap = np.complex64(0)
                for p in range(spectra.shape[1]):
                    overlap += spectra[t, p, k].conjugate() * spectra[frames[i], p, cells[i]]
                for p in range(spectra.shape[1]):
                    vectors[i, p] += spectra[t, p, k] * overlap
    return vectors
