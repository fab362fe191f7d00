"""Sinusoids as a dictionary. Frequencies are in DFT bins, and wrap round at the length."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arrayloc.spectra.fft import fft
from arrayloc.spectra.tapers import slepian_tapers
from arrayloc.support.types import Complexes, Floats, Indices, Signal


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Unit-norm atoms of `length` samples, with a grid of `oversampling` to a DFT bin.

    Attributes
    ----------
    spacing
        Bins within which two atoms stand for one line.
    smoothed
        Whether the atoms are shaped by the first Slepian sequence of time-bandwidth product 1.
    """

    length: int
    oversampling: int
    spacing: float
    smoothed: bool = False

    @cached_property
    def envelope(self) -> Floats:
        """The atom at zero frequency, (length,)."""
        if self.smoothed:
            return np.abs(slepian_tapers(self.length, 0.5 / self.length, range(1)).windows).ravel()
        return np.full(self.length, self.length**-0.5)

    @cached_property
    def grid(self) -> Floats:
        """The frequency of each atom of the grid, from 0 up to the length."""
        return np.arange(self.length * self.oversampling) / self.oversampling

    def atoms(self, bins: Floats) -> Complexes:
        """Return the atoms (lines, length) at any frequencies."""
        # Two short tables and their products cost far less than an exponential for each sample.
        side = int(np.ceil(np.sqrt(self.length)))
        phases = np.outer(2j * np.pi * bins / self.length, np.arange(side))
        square = np.exp(side * phases)[:, :, None] * np.exp(phases)[:, None]
        return np.asarray(self.envelope * square.reshape(len(bins), side**2)[:, : self.length])

    def correlate(self, samples: Signal) -> Complexes:
        """Return the inner products (..., grid) of the grid's atoms with (..., length)."""
        return fft(samples * self.envelope, len(self.grid))

    def fit(self, samples: Signal, bins: Floats) -> tuple[Complexes, Complexes]:
        """Return the least-squares weights (..., lines) of the atoms at `bins`, and the rest."""
        atoms = self.atoms(bins)
        weights = np.linalg.lstsq(atoms.T, samples.T)[0].T
        return weights, samples - weights @ atoms

    def offsets(self, bins: Floats, origin: Floats | float) -> Floats:
        """Return `bins` less `origin`, the shorter way round."""
        return np.asarray((bins - origin + self.length / 2) % self.length - self.length / 2)

    def strongest(self, bins: Floats, heights: Floats, count: int) -> Indices:
        """Return the indices of up to `count` of the highest, each `spacing` from the others."""
        chosen: list[int] = []
        left = np.argsort(-heights, kind="stable")
        while len(left) and len(chosen) < count:
            chosen.append(int(left[0]))
            left = left[np.abs(self.offsets(bins[left], bins[left[0]])) >= self.spacing]
        return np.array(chosen, np.intp)

    def peaks(self, heights: Floats, count: int, *, beside: Floats | None = None) -> Floats:
        """Return the frequencies of the `count` highest peaks of `heights`, (grid,).

        They keep `spacing` from one another, and from the frequencies in `beside`.
        """
        places = summits(heights)
        if beside is not None:
            apart = np.abs(self.offsets(self.grid[places], beside[:, None])) >= self.spacing
            places = places[apart.all(axis=0)]
        bins = self.grid[places]
        return bins[self.strongest(bins, heights[places], count)]


def summits(heights: Floats) -> Indices:
    """Return the indices of the local maxima of a sequence that wraps round."""
    return np.flatnonzero((heights > np.roll(heights, 1)) & (heights >= np.roll(heights, -1)))
