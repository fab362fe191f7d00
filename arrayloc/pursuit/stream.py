"""The one-pass route, for long recordings: each cell is a cross-spectral matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arrayloc.pursuit.cells import Cells
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.spectra.frames import CrossSpectra, Frames
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Indices

_LONGEST_FRAME = 4096
_SHORTEST_FRAME = 32
_DELAYS = 1024  # in a frame, for the blur of a cell to stay 50 dB below a source
_LEAST_FRAMES = 8
_USUAL_VALUES, _MOST_VALUES = 2**17, 2**25  # in all the cross-spectral matrices


def frame_length(run: int, total: int, sensors: int, delay: float, wanted: float | None) -> int:
    """Return a power of two for frames that fit within a `run` and are long beside `delay`.

    `wanted` is the length that the resolution asked for would need. All are in samples.
    """
    usual = max(min(_LONGEST_FRAME, _USUAL_VALUES // sensors**2), 256, 32 * delay)
    usual = max(usual, min(_DELAYS * delay, _LONGEST_FRAME * 4, 8 * _USUAL_VALUES // sensors**2))
    length = min(wanted or min(usual, total / _LEAST_FRAMES, run / 2), run)
    length = min(length, _MOST_VALUES // sensors**2)
    return int(2 ** int(np.log2(max(length, _SHORTEST_FRAME))))


@dataclass(frozen=True, eq=False)
class Stream:
    """The frames of a recording; `sample_rate` and `center_frequency` are in hertz."""

    frames: Frames
    sample_rate: float
    center_frequency: float

    @cached_property
    def bins(self) -> Indices:
        """The frames' DFT bin of each cell, ascending; negative ones count from the end."""
        half = self.frames.length // 2
        return np.arange(1 if self.frames.real else -half, half)

    @cached_property
    def frequencies(self) -> Floats:
        """The absolute frequency of each cell, in hertz."""
        return self.center_frequency + self.bins * (self.sample_rate / self.frames.length)

    def cells(self, spectra: CrossSpectra, weights: Floats) -> Cells:
        """Return square roots of the matrices, with each sensor times its weight, as snapshots."""
        matrices = spectra.matrices[self.bins] * (spectra.looks * np.outer(weights, weights))
        if not np.isfinite(matrices).all():
            raise InputError("the samples are too large to square; scale them down")
        # Rounding in the frames' precision could leave a matrix just short of positive.
        rounding = 4 * np.finfo(self.frames.read(0, 1).dtype).eps
        diagonal = np.einsum("fpp->fp", matrices)
        diagonal += rounding * diagonal.sum(axis=1, keepdims=True) + 1e-30 * diagonal.real.max()
        return Cells(
            self.frequencies,
            np.ascontiguousarray(np.linalg.cholesky(matrices).T),
            spectra.looks,
            (2 if self.frames.real else 1) / self.frames.length,
            self.frames.blur * self.sample_rate,
        )

    def noise(self, field: Field, emitters: list[Emitter]) -> Floats:
        """Return the floor."""
        return field.floor

    def refit(self, field: Field, emitters: list[Emitter]) -> None:
        """Leave the cells alone: the taper has dealt with leakage."""
