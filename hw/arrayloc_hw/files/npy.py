"""NumPy's .npy. Only its header goes through NumPy, so nothing is ever unpickled."""

import io
import math
from pathlib import Path

import numpy as np

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.axes import oriented
from arrayloc_hw.files.blobs import Blob, file_blob
from arrayloc_hw.files.encoding import is_numeric
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import Variable, flat_variable
from arrayloc_hw.stored import Stored

# NumPy itself refuses a header of more than 10000 bytes.
_LONGEST_HEADER = 2**14


def read(path: Path, options: ReadOptions) -> Stored:
    """Read the one array in a .npy file."""
    variable = npy_variable(file_blob(path))
    if variable.dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save a numeric array")
    if not is_numeric(variable.dtype):
        raise InputError(f"it holds values of type {variable.dtype}, not real or complex samples")
    return oriented(variable, options)


def npy_variable(blob: Blob) -> Variable:
    """Return the array in the bytes of a .npy file; a scalar gets the shape (1,)."""
    header = io.BytesIO(blob.head(_LONGEST_HEADER))
    try:
        if np.lib.format.read_magic(header) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(header)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(header)
    except Exception:  # the header is Python source, and its parser fails in many ways
        raise InputError("its .npy header is truncated or damaged; copy it again") from None
    needed, present = math.prod(shape) * dtype.itemsize, blob.size - header.tell()
    if not dtype.hasobject and (needed > present or min(shape, default=0) < 0):
        raise InputError(
            f"it is truncated: shape {shape} needs {needed} bytes and {present} are there; "
            "copy it again"
        )
    if fortran_order:
        return flat_variable(blob, header.tell(), shape[::-1] or (1,), dtype).transposed()
    return flat_variable(blob, header.tell(), shape or (1,), dtype)
