"""MATLAB's format 4, a plain list of matrices, through SciPy."""

import io
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.containers import from_container
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import constant
from arrayloc_hw.stored import Stored

# SciPy loads every matrix whole.
_LARGEST_BYTES = 2**29


def read(path: Path, options: ReadOptions) -> Stored:
    """Read the samples among the matrices. All are doubles to MATLAB, so none is scaled."""
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(
            f"it is a MATLAB 4 file of over {_LARGEST_BYTES >> 20} MiB; save it with `save -v7.3`"
        )
    # From memory, a damaged size cannot make SciPy ask for more bytes than there are.
    with warnings.catch_warnings(action="error", category=UserWarning):
        matrices = loadmat(io.BytesIO(path.read_bytes()))
    if not all(name.isidentifier() for name in matrices):  # samples were taken for a header
        raise InputError("this MATLAB 4 file is damaged; copy it again")
    variables = {
        name: replace(constant(v.astype(float) if v.dtype.kind in "iu" else v), column_major=True)
        for name, v in matrices.items()
        if isinstance(v, np.ndarray)
    }
    return from_container(variables, {}, options)
