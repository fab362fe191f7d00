"""Fourier transforms along the last axis, through pyFFTW with plans kept for reuse.

Scaling is NumPy's. Plans are estimated, never measured: they run as fast and cost nothing to make.
"""

import importlib.machinery
import importlib.util
import math
import sys
import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from arrayloc.support.types import Complexes, Floats, Signal

# Larger buffers would pin memory, and beside such a transform its planning is negligible.
_LARGEST_KEPT = 2**20
_SMALL = 2**14  # values; a search uses dozens of such sizes, which must not oust the large plans
_SPARE = 72  # bins: an odd number of cache lines, and more than a kernel takes at once
_FLAGS = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")


def _load_pyfftw() -> Any:
    """Return pyFFTW's compiled core.

    Importing the package also imports scipy.fftpack, and Dask where that is installed, for
    interfaces that are not used here; that would be a third of a short command's time.
    """
    package = None if "pyfftw" in sys.modules else importlib.util.find_spec("pyfftw")
    folders = package and package.submodule_search_locations
    spec = importlib.machinery.PathFinder.find_spec("pyfftw.pyfftw", folders) if folders else None
    if spec is None or spec.loader is None or sys.platform == "win32":  # there it finds the DLLs
        return importlib.import_module("pyfftw")
    core = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(core)
    return core


pyfftw = _load_pyfftw()


def fast_length(length: int) -> int:
    """Return the least even length, not below `length`, that transforms quickly."""
    return 2 * int(pyfftw.next_fast_len((length + 1) // 2))


def fft(values: Signal, length: int | None = None) -> Complexes:
    """Return the DFT of `values`, cut or padded with zeros to `length`."""
    return _plans(values, length, real=False).spectrum(values).copy()


def centred_fft(values: Signal) -> Complexes:
    """Return the DFT of `values` in order of frequency, as NumPy's `fftshift` has it."""
    spectrum, upper = _plans(values, None, real=False).spectrum(values), -(-values.shape[-1] // 2)
    return np.concatenate([spectrum[..., upper:], spectrum[..., :upper]], axis=-1)


def ifft(values: Signal, length: int | None = None) -> Complexes:
    """Return the inverse of `fft`."""
    return _plans(values, length, real=False).samples(values)


def rfft(values: Floats, length: int | None = None) -> Complexes:
    """Return the ``length // 2 + 1`` DFT bins of real `values` from zero frequency up."""
    return _plans(values, length, real=True).spectrum(values).copy()


def irfft(values: Complexes, length: int) -> Floats:
    """Return the inverse of `rfft`: `length` real samples."""
    return _plans(values, length, real=True).samples(values)


def filtered(
    values: Signal, length: int, change: Callable[[Complexes], object], kept: slice
) -> Signal:
    """Return the `kept` samples of `values`, padded to `length`, with their spectrum changed.

    `change` alters it in place, and makes no transform of its own. Real values have an `rfft`.
    """
    plans = _plans(values, length, real=values.dtype.kind != "c")
    change(plans.spectrum(values))
    plans.backward.execute()
    return np.asarray(plans.time[..., kept] * (1 / length))


def workspace(
    shape: tuple[int, ...], dtype: np.dtype[Any], *, staggered: bool = True
) -> tuple[Signal, Callable[[], Complexes]]:
    """Return a buffer to fill with samples, and a function that returns their `fft` or `rfft`.

    This saves two copies. The next transform of that shape in this thread overwrites both arrays.
    Spectra that are `staggered` have gaps between them, or all would fall on one part of the cache.
    """
    plans = _planned(shape, dtype, real=dtype.kind != "c", spare=_SPARE * staggered)
    return plans.time, plans.transform


class _Plans:
    """Two buffers, and the transforms between them; no two threads may share one."""

    def __init__(
        self, shape: tuple[int, ...], real: bool, single: bool, spare: int, _thread: int
    ) -> None:
        reals, complexes = ("float32", "complex64") if single else ("float64", "complex128")
        bins = shape[-1] // 2 + 1 if real else shape[-1]
        self.time: Signal = pyfftw.empty_aligned(shape, reals if real else complexes)
        padded = pyfftw.empty_aligned((*shape[:-1], bins + spare), complexes)
        self.frequency: Complexes = padded[..., :bins]

    @cached_property
    def forward(self) -> Any:
        return pyfftw.FFTW(self.time, self.frequency, flags=_FLAGS)

    @cached_property
    def backward(self) -> Any:
        return pyfftw.FFTW(self.frequency, self.time, direction="FFTW_BACKWARD", flags=_FLAGS)

    def transform(self) -> Complexes:
        self.forward.execute()
        return self.frequency

    def spectrum(self, values: Signal) -> Complexes:
        _fill(self.time, values)
        return self.transform()

    def samples(self, values: Signal) -> Signal:
        _fill(self.frequency, values)
        self.backward.execute()
        return np.asarray(self.time * (1 / self.time.shape[-1]))


_small_plans, _large_plans = lru_cache(maxsize=96)(_Plans), lru_cache(maxsize=20)(_Plans)


def _plans(values: Signal, length: int | None, *, real: bool) -> _Plans:
    return _planned((*values.shape[:-1], length or values.shape[-1]), values.dtype, real=real)


def _planned(shape: tuple[int, ...], dtype: np.dtype[Any], *, real: bool, spare: int = 0) -> _Plans:
    size = math.prod(shape)
    planner = _small_plans if size <= _SMALL else _large_plans if size <= _LARGEST_KEPT else _Plans
    return planner(shape, real, dtype in (np.float32, np.complex64), spare, threading.get_ident())


def _fill(buffer: Signal, values: Signal) -> None:
    used = min(values.shape[-1], buffer.shape[-1])
    buffer[..., :used] = values[..., :used]
    buffer[..., used:] = 0
