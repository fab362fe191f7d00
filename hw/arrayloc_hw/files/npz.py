"""NumPy's .npz, compressed or not."""

from pathlib import Path

from arrayloc_hw.files.blobs import zip_members
from arrayloc_hw.files.containers import from_container
from arrayloc_hw.files.npy import npy_variable
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Stored


def read(path: Path, options: ReadOptions) -> Stored:
    """Read the samples among the archive's arrays, passing over any that are pickled."""
    arrays = {
        name.removesuffix(".npy"): npy_variable(blob)
        for name, blob in zip_members(path).items()
        if name.endswith(".npy")
    }
    plain = {name: variable for name, variable in arrays.items() if not variable.dtype.hasobject}
    return from_container(plain, {}, options)
