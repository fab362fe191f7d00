"""netCDF's classic and 64-bit offset formats, through SciPy. netCDF 4 is HDF5."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from arrayloc_hw.files import facts
from arrayloc_hw.files.containers import from_container
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import Variable, constant, sliced_variable
from arrayloc_hw.stored import Stored

# What netCDF puts where nothing was written, unless a _FillValue says otherwise.
_DEFAULT_FILLS = {"h": -32767, "i": -2147483647, "f": 15 * 2.0**119, "d": 15 * 2.0**119}
# No name or attribute is longer, whatever a damaged header claims.
_LONGEST_FIELD = 2**22


def read(path: Path, options: ReadOptions) -> Stored:
    """Read the samples among the variables."""
    path = path.absolute()
    with _opened(path) as file:
        variables, attributes = _contents(file, path)
    return from_container(variables, attributes, options)


def _contents(file: Any, path: Path) -> tuple[dict[str, Variable], dict[str, Variable]]:
    variables = {}
    attributes = {name: constant(value) for name, value in file._attributes.items()}
    for name, stored in file.variables.items():
        if name in file.dimensions and not facts.is_time(name):  # it labels an axis
            continue
        times = [axis for axis, label in enumerate(stored.dimensions) if facts.is_time(label)]
        variables[name] = Variable(
            stored.shape or (1,),
            stored.data.dtype,
            partial(_span, path, name),
            time_axis=times[0] if len(times) == 1 and len(stored.shape) == 2 else None,
        )
        if stored.typecode() in _DEFAULT_FILLS:
            attributes[f"{name}/_FillValue"] = constant(_DEFAULT_FILLS[stored.typecode()])
        attributes |= {f"{name}/{key}": constant(v) for key, v in stored._attributes.items()}
    return variables, attributes


def _span(path: Path, name: str, axis: int, start: int, stop: int) -> NDArray[Any]:
    with _opened(path) as file:
        return (
            sliced_variable(np.atleast_1d(file.variables[name].data)).span(axis, start, stop).copy()
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Yield the file. SciPy is lazy only with a memory map, which so lasts for just one read."""
    with _Bounded(path) as raw:
        file = netcdf_file(raw, mmap=True)
        try:
            yield file
        finally:
            file.close()


class _Bounded(io.FileIO):
    """A file that sets aside no more memory for a read than a header's field can need."""

    def read(self, size: int | None = -1, /) -> bytes:
        """Return `size` bytes, or as many of them as are allowed."""
        return super().read(min(max(size or 0, 0), _LONGEST_FIELD))
