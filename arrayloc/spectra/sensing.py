"""The ways in which samples are measured: all of them, some of them, or through a matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from arrayloc.support.types import Mask, Signal


@dataclass(frozen=True)
class Everything:
    """``A = I``."""

    share: float = 1.0
    white: float = 0.0

    def measure(self, samples: Signal) -> Signal:
        """Return the samples."""
        return samples

    def spread(self, measurements: Signal) -> Signal:
        """Return the measurements."""
        return measurements


@dataclass(frozen=True, eq=False)
class Subset:
    """The samples at which `observed`, (sensors, time), is True; the others count as zero."""

    observed: Mask
    white: float = 0.0

    @cached_property
    def share(self) -> float:
        """The share of the samples that was observed."""
        return float(self.observed.mean())

    def measure(self, samples: Signal) -> Signal:
        """Return the samples, zero where unobserved."""
        return np.asarray(samples * self.observed)

    def spread(self, measurements: Signal) -> Signal:
        """Return the measurements, which are already in their places."""
        return measurements


@dataclass(frozen=True, eq=False)
class Operator:
    """A SciPy ``LinearOperator`` on the samples of `shape`, sensor after sensor, times `scale`."""

    operator: Any
    shape: tuple[int, int]
    scale: float
    real: bool
    white: float = 1.0

    @property
    def share(self) -> float:
        """Measurements over samples."""
        return float(min(self.operator.shape[0] / self.operator.shape[1], 1.0))

    def measure(self, samples: Signal) -> Signal:
        """Return ``A x``."""
        return np.asarray(self.scale * self.operator.matvec(samples.ravel()))

    def spread(self, measurements: Signal) -> Signal:
        """Return ``A^H y``."""
        samples = np.asarray(self.scale * self.operator.rmatvec(measurements)).reshape(self.shape)
        return samples.real if self.real else samples
