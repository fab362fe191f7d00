"""Fourier transforms along the last axis, through pyFFTW with plans kept for reuse.

Scaling is NumPy's. Plans are estimated, never measured: they run as fast and cost nothing to make.
"""

import importlib.machinery
import importlib.util
import math
import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from arrayloc.types import Complexes, Floats, Signal

# Larger buffers would pin memory, and beside such a transform its planning is negligible.
_LARGEST_KEPT = 2**20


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
    return _transform("fft", values, length or values.shape[-1])


def ifft(values: Signal, length: int | None = None) -> Complexes:
    """Return the inverse of `fft`."""
    return _transform("ifft", values, length or values.shape[-1])


def rfft(values: Floats, length: int | None = None) -> Complexes:
    """Return the ``length // 2 + 1`` DFT bins of real `values` from zero frequency up."""
    return _transform("rfft", values, length or values.shape[-1])


def irfft(values: Complexes, length: int) -> Floats:
    """Return the inverse of `rfft`: `length` real samples."""
    return _transform("irfft", values, length)


def workspace(
    shape: tuple[int, ...], dtype: np.dtype[Any]
) -> tuple[Signal, Callable[[], Complexes]]:
    """Return a buffer to fill with samples, and a function that returns their `fft` or `rfft`.

    This saves two copies. The next transform of that shape in this thread overwrites both arrays.
    """
    plan = _planned("fft" if dtype.kind == "c" else "rfft", shape[:-1], shape[-1], dtype)

    def transform() -> Complexes:
        plan.execute()
        return np.asarray(plan.output_array)

    return plan.input_array, transform


def _planned(kind: str, rows: tuple[int, ...], length: int, dtype: np.dtype[Any]) -> Any:
    planner = _kept_plan if math.prod(rows) * length <= _LARGEST_KEPT else _plan
    return planner(kind, rows, length, dtype in (np.float32, np.complex64), threading.get_ident())


def _transform(kind: str, values: Signal, length: int) -> Signal:
    plan = _planned(kind, values.shape[:-1], length, values.dtype)
    buffer = plan.input_array
    used = min(values.shape[-1], buffer.shape[-1])
    buffer[..., :used] = values[..., :used]
    buffer[..., used:] = 0
    plan.execute()
    output: Signal = plan.output_array
    return output * (1 / length) if kind.startswith("i") else output.copy()


def _plan(kind: str, rows: tuple[int, ...], length: int, single: bool, _thread: int) -> Any:
    """Return a plan with buffers of its own; no two threads may share one."""
    real, complex_ = ("float32", "complex64") if single else ("float64", "complex128")
    halved = kind.endswith("rfft")
    time = pyfftw.empty_aligned((*rows, length), real if halved else complex_)
    frequency = pyfftw.empty_aligned((*rows, length // 2 + 1 if halved else length), complex_)
    flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
    if kind.startswith("i"):
        return pyfftw.FFTW(frequency, time, direction="FFTW_BACKWARD", flags=flags)
    return pyfftw.FFTW(time, frequency, flags=flags)


_kept_plan = lru_cache(maxsize=32)(_plan)
