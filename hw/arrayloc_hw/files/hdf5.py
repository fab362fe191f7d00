"""HDF5 files: our own, and those of Acoular, MATLAB 7.3, TART or anyone's script."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files import tart
from arrayloc_hw.files.containers import from_container
from arrayloc_hw.files.native import is_native, read_native
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import MOST_CHANNELS, MOST_COMPRESSION, Variable, sliced_variable
from arrayloc_hw.stored import Stored

_MATLAB_NUMBERS = (b"double", b"single", b"int", b"uint")


def read(path: Path, options: ReadOptions) -> Stored:
    """Read an HDF5 file, which stays open for as long as its samples are referred to."""
    if is_native(path):
        _refuse_layout(options, "an arrayloc recording")
        return read_native(path)
    file = h5py.File(path, "r")
    if config := tart.configuration(file):
        _refuse_layout(options, "a TART observation")
        return tart.unpacked(file, config)
    variables: dict[str, Variable] = {}
    attributes = _attributes("", file)

    def visit(name: str, node: Any) -> None:
        if name.startswith("#"):  # MATLAB's own bookkeeping
            return
        attributes.update(_attributes(f"{name}/", node))
        if isinstance(node, h5py.Dataset) and "MATLAB_sparse" not in node.parent.attrs:
            variables.update(_variables(name, node))

    file.visititems(visit)
    return from_container(variables, attributes, options)


def _on_disk(dataset: h5py.Dataset) -> Variable:
    """Return the dataset, with a word on the remedy should its compression be unknown."""
    whole = sliced_variable(dataset)

    def span(axis: int, start: int, stop: int) -> Any:
        try:
            return whole.span(axis, start, stop)
        except OSError:
            if absent := _absent_filters(dataset):
                raise InputError(
                    f"{dataset.name} is compressed with {absent[0]}, which h5py lacks; install "
                    "hdf5plugin and set HDF5_PLUGIN_PATH to its plugins folder"
                ) from None
            raise

    return Variable(whole.shape, whole.dtype, span)


def _absent_filters(dataset: h5py.Dataset) -> list[str]:
    """Return the names of the dataset's filters that HDF5 cannot run here."""
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(index) for index in range(plist.get_nfilters())]
    return [
        f"{name.decode() or code}" for code, *_, name in filters if not h5py.h5z.filter_avail(code)
    ]


def _refuse_layout(options: ReadOptions, what: str) -> None:
    if options.dataset is not None or options.time_axis is not None:
        raise InputError(
            f"it is {what}, whose layout is known; leave out {option('dataset')}, "
            f"{option('time_axis')}"
        )


def _attributes(prefix: str, node: Any) -> dict[str, Variable]:
    found = {}
    for name in node.attrs:
        try:
            found[f"{prefix}{name}"] = sliced_variable(np.atleast_1d(node.attrs[name]))
        except (OSError, TypeError):  # of a type that h5py cannot read, so none that we want
            continue
    return found


def _variables(name: str, dataset: h5py.Dataset) -> dict[str, Variable]:
    """Return the dataset under its name, or nothing if it cannot be samples or describe them."""
    matlab_class = dataset.attrs.get("MATLAB_class")
    if isinstance(matlab_class, str):
        matlab_class = matlab_class.encode()
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return {}
    if matlab_class == b"cell" and dataset.size <= MOST_CHANNELS:
        return _cells(name, dataset)
    if matlab_class is not None and not matlab_class.startswith(_MATLAB_NUMBERS):
        return {}
    if not dataset.shape:
        return {name: sliced_variable(np.atleast_1d(dataset[()]))}
    if _is_hollow(dataset):
        raise InputError(
            f"it declares {name} of shape {dataset.shape} but holds next to none of it, so it is "
            "damaged or was never filled"
        )
    variable = _on_disk(dataset)
    # MATLAB's axes are stored in reverse; its users know them by MATLAB's order.
    return {name: variable if matlab_class is None else variable.transposed()}


def _cells(name: str, cell: h5py.Dataset) -> dict[str, Variable]:
    """Return the arrays directly within a MATLAB cell, counted from 1."""
    found: dict[str, Variable] = {}
    for number, reference in enumerate(cell[()].flat, 1):
        item = cell.file[reference]
        if isinstance(item, h5py.Dataset) and not item.dtype.hasobject:
            found |= _variables(f"{name}/{number}", item)
    return found


def _is_hollow(dataset: h5py.Dataset) -> bool:
    if dataset.is_virtual or dataset.external:
        return False
    return bool(dataset.nbytes > MOST_COMPRESSION * Path(dataset.file.filename).stat().st_size)
