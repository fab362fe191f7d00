"""How much likelier a tile is under a source than under sound from all sides.

A tile's power is its own affair, so only its direction counts. That follows the angular Gaussian
law of ``a a^H + spread * diffuse``, where `diffuse` is the coherence of the room's field.
"""

import numpy as np

from arrayloc.arrays.search import Search
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices

# The room's level relative to a source's, in its clean tiles and in its smeared ones.
SPREADS = np.array([0.02, 0.2], np.float32)
_SENSOR_NOISE = 0.03  # added to the diffuse field, which is singular at low frequencies
_CACHED_VALUES = 2**16  # formed at once; they stay in the processor's cache
_LARGEST_RATIO = np.float32(1e25)  # well within single precision


class Room:
    """The diffuse field at an array, in cells at these `frequencies`.

    Tiles are given in order of their cells.
    """

    def __init__(self, search: Search, frequencies: Floats) -> None:
        self.search, self.frequencies = search, frequencies
        places = search.array.positions
        delays = np.linalg.norm(places[:, None] - places, axis=-1) / search.array.speed
        diffuse = np.sinc(2 * frequencies[:, None, None] * delays)
        diffuse = diffuse @ diffuse  # a tile's main direction favours the field's strong modes
        diffuse /= np.einsum("fpp->f", diffuse)[:, None, None] / len(places)
        diffuse += _SENSOR_NOISE * np.eye(len(places))
        self._whiteners = np.linalg.inv(np.linalg.cholesky(diffuse)).astype(np.float32)

    def whitened(self, vectors: Complexes, cells: Indices) -> Complexes:
        """Return unit vectors, (sensors, tiles), in which the diffuse field has no direction.

        `vectors` are (tiles, sensors).
        """
        return _unit_products(self._whiteners, cells, np.ascontiguousarray(vectors, np.complex64))

    def likelihoods(self, white: Complexes, cells: Indices, directions: Floats) -> Floats:
        """Return the ratios, (directions, spreads, tiles), of `whitened` tiles in `cells`."""
        heard, norms = self._beams(directions, slice(None))
        firsts = np.searchsorted(cells, np.arange(len(heard) + 1))
        along = _overlaps_by_beam(white, firsts, np.ascontiguousarray(heard.T))
        return _ratios(along, norms.T.take(cells, axis=1), SPREADS, len(white))

    def clean_likelihoods(self, white: Complexes, cells: Indices, grid: Floats) -> Floats:
        """Return the ratios for the first spread alone, (tiles, directions), on a whole `grid`."""
        ratios = np.empty((len(cells), len(grid)), np.float32)
        size = max(_CACHED_VALUES // len(grid), 64)
        for start in range(0, len(cells), size):
            tiles = slice(start, start + size)
            lowest, highest = cells[tiles][[0, -1]]
            heard, norms = self._beams(grid, slice(lowest, highest + 1))
            places = cells[tiles] - lowest
            along = _overlaps_by_tile(white[:, tiles].copy(), places, heard)
            ratios[tiles] = _ratios(along, norms[places], SPREADS[:1], len(white))[:, 0]
        return ratios

    def _beams(self, directions: Floats, cells: slice) -> tuple[Complexes, Floats]:
        """Return the whitened responses, (cells, sensors, directions), and their energies."""
        heard = self.search.beams(self.frequencies[cells], directions)
        squares = _whiten(self._whiteners[cells], heard.view(np.float32))
        return heard, squares[:, ::2] + squares[:, 1::2]


@kernel
def _whiten(lower: Floats, parts: Floats) -> Floats:
    """Multiply `parts`, (cells, sensors, any), by triangular matrices; return their energy."""
    cells, sensors, columns = parts.shape
    squares = np.zeros((cells, columns), np.float32)
    for cell in range(cells):
        for p in range(sensors - 1, -1, -1):
            row = parts[cell, p]
            for k in range(columns):
                row[k] *= lower[cell, p, p]
            for q in range(p):
                weight, earlier = lower[cell, p, q], parts[cell, q]
                for k in range(columns):
                    row[k] += weight * earlier[k]
            for k in range(columns):
                squares[cell, k] += row[k] * row[k]
    return squares


@kernel
def _unit_products(matrices: Floats, cells: Indices, vectors: Complexes) -> Complexes:
    """Return each of `vectors` times its cell's matrix, scaled to unit length."""
    units = np.empty(vectors.shape[::-1], np.complex64)
    product = np.empty(vectors.shape[1], np.complex128)
    for i in range(len(cells)):
        energy = 1e-300
        for p in range(len(product)):
            total = 0j
            for q in range(len(product)):
                total += matrices[cells[i], p, q] * vectors[i, q]
            product[p] = total
            energy += total.real * total.real + total.imag * total.imag
        for p in range(len(product)):
            units[p, i] = product[p] * (1 / np.sqrt(energy))
    return units


@kernel
def _overlaps_by_beam(white: Complexes, firsts: Indices, heard: Complexes) -> Floats:
    """Return ``|z^H a|^2``, (beams, tiles), for a few beams: `heard` (beams, sensors, cells).

    The tiles of a cell begin at its place in `firsts`; unsigned indices let the loop vectorise.
    """
    along = np.empty((len(heard), white.shape[1]), np.float32)
    overlaps = np.empty(white.shape[1], np.complex64)
    for b in range(len(heard)):
        overlaps[:] = 0
        for p in range(len(white)):
            for cell in range(heard.shape[2]):
                weight = heard[b, p, cell].conjugate()
                for i in range(np.uintp(firsts[cell]), np.uintp(firsts[cell + 1])):
                    overlaps[i] += weight * white[p, i]
        for i in range(len(overlaps)):
            along[b, i] = overlaps[i].real * overlaps[i].real + overlaps[i].imag * overlaps[i].imag
    return along


@kernel
def _overlaps_by_tile(white: Complexes, cells: Indices, heard: Complexes) -> Floats:
    """Return ``|z^H a|^2``, (tiles, beams), for many beams: `heard` (cells, sensors, beams)."""
    along = np.empty((len(cells), heard.shape[2]), np.float32)
    overlaps = np.empty(heard.shape[2], np.complex64)
    for i in range(len(cells)):
        overlaps[:] = 0
        for p in range(len(white)):
            weight, beams = white[p, i].conjugate(), heard[cells[i], p]
            for b in range(len(beams)):
                overlaps[b] += weight * beams[b]
        for b in range(len(overlaps)):
            along[i, b] = overlaps[b].real * overlaps[b].real + overlaps[b].imag * overlaps[b].imag
    return along


@kernel
def _ratios(along: Floats, norms: Floats, spreads: Floats, sensors: int) -> Floats:
    """Return ``1 / (det R (z^H R^-1 z)^P)`` for ``R = I + a a^H / spread``.

    `along` and `norms` are (rows, columns), and the result is (rows, spreads, columns).
    """
    rows, columns = along.shape
    ratios = np.empty((rows, len(spreads), columns), np.float32)
    left = np.empty(columns, np.float32)
    for row in range(rows):
        for s, spread in enumerate(spreads):
            ratio = ratios[row, s]
            for k in range(columns):
                width = spread + norms[row, k]
                ratio[k] = spread / width
                left[k] = width / max(width - along[row, k], spread)
            for _ in range(sensors):
                for k in range(columns):
                    ratio[k] = min(ratio[k] * left[k], _LARGEST_RATIO)
    return ratios
