"""MATLAB's format 5, which `save` writes unless given -v7.3. SciPy reads such a file whole."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.containers import from_container
from arrayloc_hw.files.options import ReadOptions
from arrayloc_hw.files.variables import MOST_COMPRESSION, sliced_variable
from arrayloc_hw.stored import Stored


def read(path: Path, options: ReadOptions) -> Stored:
    """Read the samples among the variables, and within structs and cells."""
    for name, shape, kind in whosmat(path, appendmat=False):
        if kind != "sparse" and math.prod(shape) > MOST_COMPRESSION * path.stat().st_size:
            raise InputError(f"it is damaged: it is far too small to hold {name} of shape {shape}")
    # MATLAB stores whole-numbered doubles as integers, which must not be scaled as a converter's.
    # Asked for the true classes, SciPy drops imaginary parts; so those are fetched apart.
    with warnings.catch_warnings(action="ignore"):
        classes = {name: values.dtype for name, values in _load(path, mat_dtype=True)}
        variables = {
            name: sliced_variable(_as_class(values, classes[name]))
            for name, values in _load(path, mat_dtype=False)
        }
    return from_container(variables, {}, options)


def _load(path: Path, *, mat_dtype: bool) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in loadmat(path, appendmat=False, mat_dtype=mat_dtype).items():
        if not name.startswith("__"):
            yield from _leaves(name, value)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the plain arrays within a value. Cells and struct arrays count from 1, as in MATLAB."""
    if type(value) is not np.ndarray:
        return
    if not value.dtype.hasobject:
        yield name, np.atleast_1d(value)
        return
    for number, item in enumerate(value.ravel(order="F"), 1):
        place = name if value.size == 1 and value.dtype.names else f"{name}/{number}"
        for field in value.dtype.names or ():
            yield from _leaves(f"{place}/{field}", item[field])
        yield from _leaves(place, item)


def _as_class(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if values.dtype.kind != "c":
        return values.astype(dtype, copy=False)
    if dtype.kind not in "iu":
        return values
    parts = np.empty(values.shape, [("r", dtype), ("i", dtype)])
    parts["r"], parts["i"] = values.real, values.imag
    return parts
