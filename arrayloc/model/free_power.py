"""The model's case of speech, in which a component's power is free in every STFT bin.

At most one component is on in a bin, and the noise is its own reverberation, so there

    R(t, f) = p(t, f) (a(f) a(f)^H + spread N(f)),

with ``N`` the coherence of a diffuse field. Since ``p`` is free, only the direction of the snapshot
``z`` counts. With ``P`` sensors that has the angular Gaussian density
``1 / (det R (z^H R^-1 z)^P)``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.arrays.diffuse import isotropic_coherence
from arrayloc.arrays.manifold import Manifold
from arrayloc.model.coherent_bins import CoherentBins
from arrayloc.model.noise import Coherence, Noise
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices

# The diffuse noise's level relative to a source's, in its clean bins and in its reverberant ones.
SPREADS = np.array([0.02, 0.2], np.float32)
_SENSOR_NOISE = 0.03  # added to the diffuse field, which is singular at low frequencies
_CACHED_VALUES = 2**16  # formed at once; they stay in the processor's cache
_LARGEST_RATIO = np.float32(1e25)  # well within single precision


def reverberation(data: CoherentBins, array: Array) -> Noise:
    """Return the noise of a room, with a whitener for each frequency of the `data`."""
    snapshots = data.snapshots
    diffuse = isotropic_coherence(array, snapshots.frequencies)
    diffuse = diffuse @ diffuse  # a bin's main direction favours the field's strong modes
    diffuse /= np.einsum("fpp->f", diffuse)[:, None, None] / len(array)
    whiteners = np.linalg.inv(np.linalg.cholesky(diffuse + _SENSOR_NOISE * np.eye(len(array))))
    return Noise(data.floor, np.ones(snapshots.blocks), Coherence(whiteners, 0, 1))


@dataclass(frozen=True, eq=False)
class FreePowerModel:
    """The data, their noise and the geometry. Its methods take bins in order of frequency."""

    data: CoherentBins
    noise: Noise
    manifold: Manifold

    def whitened(self, vectors: Complexes, bins: Indices) -> Complexes:
        """Return `vectors`, (chosen, sensors), as white unit vectors, (sensors, chosen)."""
        return _unit_products(self._whiteners, bins, np.ascontiguousarray(vectors, np.complex64))

    def likelihoods(self, white: Complexes, bins: Indices, locations: Floats) -> Floats:
        """Return the ratios to noise alone, (locations, spreads, chosen), of `whitened` vectors."""
        steering, norms = self._steering(locations, slice(None))
        firsts = np.searchsorted(bins, np.arange(len(steering) + 1))
        along = _overlaps_by_beam(white, firsts, np.ascontiguousarray(steering.T))
        return _ratios(along, norms.T.take(bins, axis=1), SPREADS, len(white))

    def clean_likelihoods(self, white: Complexes, bins: Indices, grid: Floats) -> Floats:
        """Return the ratios for the first spread alone, (chosen, locations), on a whole `grid`."""
        ratios = np.empty((len(bins), len(grid)), np.float32)
        size = max(_CACHED_VALUES // len(grid), 64)
        for start in range(0, len(bins), size):
            part = slice(start, start + size)
            used, places = np.unique(bins[part], return_inverse=True)
            steering, norms = self._steering(grid, used)
            along = _overlaps_by_bin(white[:, part].copy(), places, steering)
            ratios[part] = _ratios(along, norms[places], SPREADS[:1], len(white))[:, 0]
        return ratios

    @cached_property
    def _whiteners(self) -> Floats:
        """A diffuse field's are real and triangular, which the kernels make use of."""
        assert self.noise.coherence is not None
        return self.noise.coherence.whiteners.real.astype(np.float32)

    def _steering(self, locations: Floats, bins: slice | Indices) -> tuple[Complexes, Floats]:
        """Return the whitened steering vectors, (bins, sensors, locations), and their energies."""
        steering = self.manifold.table(self.data.snapshots.frequencies[bins], locations)
        squares = _whiten(self._whiteners[bins], steering.view(np.float32))
        return steering, squares[:, ::2] + squares[:, 1::2]


@kernel
def _whiten(lower: Floats, parts: Floats) -> Floats:
    """Multiply `parts`, (frequencies, sensors, any), by triangular matrices; return the energy."""
    bins, sensors, columns = parts.shape
    squares = np.zeros((bins, columns), np.float32)
    for k in range(bins):
        for p in range(sensors - 1, -1, -1):
            row = parts[k, p]
            for i in range(columns):
                row[i] *= lower[k, p, p]
            for q in range(p):
                weight, earlier = lower[k, p, q], parts[k, q]
                for i in range(columns):
                    row[i] += weight * earlier[i]
            for i in range(columns):
                squares[k, i] += row[i] * row[i]
    return squares


@kernel
def _unit_products(matrices: Floats, bins: Indices, vectors: Complexes) -> Complexes:
    """Return each of `vectors` times its frequency's matrix, scaled to unit length."""
    units = np.empty(vectors.shape[::-1], np.complex64)
    product = np.empty(vectors.shape[1], np.complex128)
    for i in range(len(bins)):
        energy = 1e-300
        for p in range(len(product)):
            total = 0j
            for q in range(len(product)):
                total += matrices[bins[i], p, q] * vectors[i, q]
            product[p] = total
            energy += total.real * total.real + total.imag * total.imag
        for p in range(len(product)):
            units[p, i] = product[p] * (1 / np.sqrt(energy))
    return units


@kernel
def _overlaps_by_beam(white: Complexes, firsts: Indices, steering: Complexes) -> Floats:
    """Return ``|z^H a|^2``, (beams, chosen), for a few `steering`, (beams, sensors, frequencies).

    The bins of a frequency begin at its place in `firsts`; unsigned indices let the loop vectorise.
    """
    along = np.empty((len(steering), white.shape[1]), np.float32)
    overlaps = np.empty(white.shape[1], np.complex64)
    for b in range(len(steering)):
        overlaps[:] = 0
        for p in range(len(white)):
            for k in range(steering.shape[2]):
                weight = steering[b, p, k].conjugate()
                for i in range(np.uintp(firsts[k]), np.uintp(firsts[k + 1])):
                    overlaps[i] += weight * white[p, i]
        for i in range(len(overlaps)):
            along[b, i] = overlaps[i].real * overlaps[i].real + overlaps[i].imag * overlaps[i].imag
    return along


@kernel
def _overlaps_by_bin(white: Complexes, bins: Indices, steering: Complexes) -> Floats:
    """Return ``|z^H a|^2``, (chosen, beams), for many `steering`, (frequencies, sensors, beams)."""
    along = np.empty((len(bins), steering.shape[2]), np.float32)
    overlaps = np.empty(steering.shape[2], np.complex64)
    for i in range(len(bins)):
        overlaps[:] = 0
        for p in range(len(white)):
            weight, beams = white[p, i].conjugate(), steering[bins[i], p]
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
