"""Slepian tapers: the sequences of a given length that best keep their energy within a band."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from arrayloc.spectra.fft import fast_length, irfft, rfft
from arrayloc.support.types import Floats


@dataclass(frozen=True, eq=False)
class Tapers:
    """Consecutive Slepian sequences.

    Attributes
    ----------
    first
        Order of the first; order 0 is the best concentrated.
    windows
        (tapers, length), orthonormal.
    concentrations
        (tapers,) the share of each one's energy that lies in the band: its eigenvalue.
    """

    first: int
    windows: Floats
    concentrations: Floats


def prolate_kernel(length: int, half_width: float) -> Floats:
    """Return the first row of the prolate matrix; `half_width` is in cycles a sample."""
    return np.asarray(2 * half_width * np.sinc(2 * half_width * np.arange(length)))


def transition_orders(length: int, half_width: float, tolerance: float) -> range:
    """Return orders that include every one whose eigenvalue is not within `tolerance` of 0 or 1.

    Eigenvalues fall as a logistic curve about order 2NW, on a scale of ``log(8 pi NW) / pi**2``.
    """
    middle = 2 * length * half_width
    reach = np.log(4 * np.pi * middle + 1) * np.log(1 / tolerance) / np.pi**2 + 1
    return range(max(int(middle - reach), 0), min(int(middle + reach) + 1, length))


@lru_cache(maxsize=8)
def slepian_tapers(length: int, half_width: float, orders: range) -> Tapers:
    """Return the tapers of these orders for the band within `half_width` cycles a sample of zero.

    They are eigenvectors of the tridiagonal matrix that commutes with the prolate matrix, whose
    own eigenvalues cluster too tightly to solve for.
    """
    n = np.arange(length)
    diagonal = ((length - 1) / 2 - n) ** 2 * np.cos(2 * np.pi * half_width)
    beside = n[1:] * (length - n[1:]) / 2
    wanted = (length - orders.stop, length - 1 - orders.start)
    _, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=wanted)
    windows = np.ascontiguousarray(vectors.T[::-1])

    padded = fast_length(2 * length)
    weights = prolate_kernel(length, half_width) * np.where(n > 0, 2, 1)  # both signs of lag
    concentrations = [
        irfft(np.abs(rfft(window, padded)) ** 2, padded)[:length] @ weights for window in windows
    ]
    windows.flags.writeable = False
    return Tapers(orders.start, windows, np.clip(concentrations, 0, 1))


@lru_cache(maxsize=8)
def frame_window(length: int, time_bandwidth: float) -> Floats:
    """Return a window whose squares add to 1 when frames overlap by half; `length` is even.

    It is the root of the running sum of a Slepian taper, so it keeps that taper's low leakage
    while giving every sample of a long recording the same weight.
    """
    half = length // 2 + 1
    taper = slepian_tapers(half, min(time_bandwidth / half, 0.25), range(1)).windows[0]
    rising = np.sqrt(np.cumsum(np.abs(taper))[:-1] / np.abs(taper).sum())
    return np.concatenate([rising, rising[::-1]])
