"""Sound that comes and goes, such as speech, as tiles of time and frequency.

Few tiles hold more than one talker, and in some the direct path outweighs the room. Those are
the coherent ones, loud or not, and each is a vote for a direction.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from arrayloc.pursuit.stream import Stream
from arrayloc.types import Complexes, Floats, Indices

LEAST_CELLS = 16
LEAST_FRAMES = 48  # fewer cannot show that a sound comes and goes
_LONGEST_FRAME = 1024

# A steady Gaussian tile passes 25 times its 20th percentile at most once in 260 tries.
_BURST = 25.0
_BURSTY_TIME = 0.03
_BURSTY_SPECTRUM = 0.05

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
    return 2 ** round(np.log2(max(min(1.7 * np.sqrt(total), _LONGEST_FRAME), 16 * delay, 64)))


def coherent_tiles(stream: Stream, searched: slice) -> Tiles | None:
    """Return the tiles, or None unless the sound comes in bursts over an octave or more."""
    frames = stream.frames
    batches = frames.batches()
    if sum(map(len, batches)) < LEAST_FRAMES:
        return None
    values = sum(map(len, batches)) * frames.sensors * frames.length // 2
    batches = batches[:: -(-values // _MOST_VALUES)]
    first = int(stream.bins[0])
    cells = slice(first + searched.start, first + searched.stop)
    spectra = np.concatenate([frames.spectra(batch)[..., cells] for batch in batches])
    spectra = np.ascontiguousarray(
        spectra.transpose(2, 0, 1), np.complex64
    )  # (cells, frames, sensors)
    parts = spectra.view(np.float32)
    energies = np.einsum("ftp,ftp->ft", parts, parts)

    quiet = np.partition(energies, energies.shape[1] // 5, axis=1)[:, energies.shape[1] // 5]
    bursty = stream.frequencies[searched][
        np.mean(energies > _BURST * quiet[:, None], 1) > _BURSTY_TIME
    ]
    if len(bursty) < max(_BURSTY_SPECTRUM * len(quiet), 8) or bursty[-1] < 2 * bursty[0]:
        return None

    vectors, coherence = _main_directions(spectra, energies)
    least = min(_COHERENT, np.partition(coherence.ravel(), -_FEWEST_TILES)[-_FEWEST_TILES])
    chosen = np.flatnonzero(coherence >= max(least, 1e-6))
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_TILES)).astype(int)]
    matrices = spectra.transpose(0, 2, 1) @ spectra.conj() * (2 / frames.length / spectra.shape[1])
    density = np.einsum("fpp->f", matrices).real.astype(float) / frames.sensors
    return Tiles(
        chosen // energies.shape[1],
        energies.ravel()[chosen].astype(float),
        vectors.reshape(-1, frames.sensors)[chosen],
        density,
        np.maximum(np.linalg.eigvalsh(matrices)[:, 0], 1e-7 * density + 1e-30),
    )


@njit(cache=True, nogil=True, fastmath=True)
def _main_directions(spectra: Complexes, energies: Floats) -> tuple[Complexes, Floats]:
    """Return ``R z`` for each tile, with ``R`` summed over its eight neighbours and itself.

    Also return the share of the neighbours' energy that lies along ``z``.
    """
    cells, frames, sensors = spectra.shape
    vectors, coherence = np.zeros_like(spectra), np.zeros((cells, frames), np.float32)
    for cell in range(1, cells - 1):
        for frame in range(1, frames - 1):
            own, scale = spectra[cell, frame], 1 / (energies[cell, frame] + np.float32(1e-30))
            along, around = np.float32(0), np.float32(1e-30)
            for f in range(cell - 1, cell + 2):
                for t in range(frame - 1, frame + 2):
                    overlap = np.complex64(0)
                    for p in range(sensors):
                        overlap += spectra[f, t, p].conjugate() * own[p]
                    overlap *= scale
                    for p in range(sensors):
                        vectors[cell, frame, p] += spectra[f, t, p] * overlap
                    if f != cell or t != frame:
                        along += overlap.real**2 + overlap.imag**2
                        around += energies[f, t]
            coherence[cell, frame] = along * energies[cell, frame] / around
    return vectors, coherence
