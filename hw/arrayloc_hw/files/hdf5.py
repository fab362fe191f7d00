"""HDF5 files: our own, and those of Acoular, MATLAB 7.3, netCDF 4, TART or anyone's script."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files import facts, tart
from arrayloc_hw.files.containers import from_container
from arrayloc_hw.files.native import is_native, read_native
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import (
    MOST_CHANNELS,
    MOST_COMPRESSION,
    Variable,
    constant,
    sliced_variable,
)
from arrayloc_hw.stored import Stored

_MATLAB_NUMBERS = (b"double", b"single", b"int", b"uint")
# Links, cells and structs that lie deeper within one another are passed over.
_DEEPEST = 8


def read(path: Path, options: ReadOptions) -> Stored:
    """Read an HDF5 file, which stays open for as long as its samples are referred to."""
    if is_native(path):
        _refuse_layout(options, "an arrayloc recording")
        return read_native(path)
    file = h5py.File(path.absolute(), "r")
    if config := tart.configuration(file):
        _refuse_layout(options, "a TART observation")
        return tart.unpacked(file, config)
    tree = _Tree(aliases=options.dataset is not None)
    tree.add("", file, 0)
    try:
        stored = from_container(tree.variables, tree.attributes, options)
    except InputError as error:
        if not tree.broken:
            raise
        raise InputError(
            f"its {tree.broken[0]}; put that file beside it. Without it, {error}"
        ) from None
    return replace(stored, notes=(*stored.notes, *(f"Its {each}." for each in tree.broken[:3])))


@dataclass
class _Tree:
    """The arrays and attributes of a file by path, and a clause on each link that leads nowhere.

    An array that links lead to by several paths has only its first, unless `aliases` are wanted.
    """

    aliases: bool
    variables: dict[str, Variable] = field(default_factory=dict)
    attributes: dict[str, Variable] = field(default_factory=dict)
    broken: list[str] = field(default_factory=list)
    _seen: set[Any] = field(default_factory=set)

    def add(self, name: str, node: Any, depth: int) -> None:
        """Add a node, all that lies below it, and then what its links lead to."""
        alias = self.aliases and isinstance(node, h5py.Dataset) and not node.dtype.hasobject
        if depth > _DEEPEST or (node.id in self._seen and not alias):
            return
        self._add_node(name, node, depth)
        if not isinstance(node, h5py.Group) or "MATLAB_sparse" in node.attrs:
            return
        links: dict[str, Any] = {}
        node.visititems_links(links.__setitem__)
        for inner in sorted(links, key=lambda inner: not isinstance(links[inner], h5py.HardLink)):
            link, path = links[inner], f"{name}/{inner}".lstrip("/")
            if inner.startswith("#"):  # MATLAB's own bookkeeping
                continue
            if isinstance(link, h5py.HardLink):
                if self.aliases or node[inner].id not in self._seen:
                    self._add_node(path, node[inner], depth)
            elif (target := _followed(node, inner, link)) is not None:
                self.add(path, target, depth + 1)
            elif isinstance(link, h5py.ExternalLink):
                self.broken.append(
                    f"{path} is a link to {link.path} in {link.filename[-80:]}, which is missing"
                )

    def _add_node(self, name: str, node: Any, depth: int) -> None:
        self._seen.add(node.id)
        prefix = f"{name}/" if name else ""
        for attribute in node.attrs:
            try:
                self.attributes[prefix + attribute] = constant(node.attrs[attribute])
            except (OSError, TypeError):  # of a type that h5py cannot read, so none that we want
                continue
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            self._add_elements(name, node, depth)
        elif (variable := _variable(name, node)) is not None:
            self.variables[name] = variable
            if _has_fill_value(node):
                self.attributes.setdefault(f"{name}/_FillValue", constant(node.fillvalue))

    def _add_elements(self, name: str, references: h5py.Dataset, depth: int) -> None:
        """Add the elements of a MATLAB cell, or one field of a struct array, counted from 1."""
        if _matlab_class(references) == b"cell":
            before, after = name, ""
        elif _matlab_class(references.parent) == b"struct":
            before, _, last = name.rpartition("/")
            after = f"/{last}"
        else:
            return
        if references.size <= MOST_CHANNELS:
            for number, reference in enumerate(np.ravel(references[()]), 1):
                self.add(f"{before}/{number}{after}", references.file[reference], depth + 1)


def _refuse_layout(options: ReadOptions, what: str) -> None:
    if options.dataset is not None or options.time_axis is not None:
        raise InputError(
            f"it is {what}, whose layout is known; leave out {option('dataset')} and "
            f"{option('time_axis')}"
        )


def _followed(group: h5py.Group, name: str, link: Any) -> Any:
    """Return what a link leads to, or None."""
    if isinstance(link, h5py.ExternalLink) and not _is_beside(group, link.filename):
        return None
    try:
        return group.get(name)
    except (OSError, RuntimeError):  # links that lead to one another
        return None


def _is_beside(node: Any, filename: str) -> bool:
    """Return whether another file is where HDF5 will seek it."""
    folder = Path(node.file.filename).parent
    return (folder / filename).is_file() or (folder / Path(filename).name).is_file()


def _matlab_class(node: Any) -> bytes | None:
    name = node.attrs.get("MATLAB_class")
    return name.encode() if isinstance(name, str) else name


def _variable(name: str, dataset: h5py.Dataset) -> Variable | None:
    """Return the dataset, unless it can neither be samples nor describe them."""
    matlab_class = _matlab_class(dataset)
    if "MATLAB_empty" in dataset.attrs or "MATLAB_sparse" in dataset.parent.attrs:
        return None
    if matlab_class is not None and not matlab_class.startswith(_MATLAB_NUMBERS):
        return None
    if not dataset.shape:
        return constant(dataset[()])
    # A scale labels an axis. netCDF makes an empty one for each axis that has no labels.
    if dataset.is_scale and not (facts.is_time(name) and dataset.id.get_storage_size()):
        return None
    if _is_hollow(dataset):
        raise InputError(
            f"it declares {name} of shape {dataset.shape} but holds next to none of it, so it is "
            "damaged or was never filled"
        )
    variable = replace(_on_disk(dataset), time_axis=_time_axis(dataset))
    if _is_partly_written(dataset) and not _has_fill_value(dataset):
        variable = replace(variable, notes=(f"Part of {name} was never written, and reads as 0.",))
    # MATLAB's axes are stored in reverse; its users know them by MATLAB's order.
    return variable if matlab_class is None else variable.transposed()


def _time_axis(dataset: h5py.Dataset) -> int | None:
    """Return the one axis whose label or scale is called time."""
    if not {"DIMENSION_LIST", "DIMENSION_LABELS"} & dataset.attrs.keys():
        return None
    try:
        names = [[axis.label, *(scale.name for scale in axis.values())] for axis in dataset.dims]
    except (OSError, RuntimeError, KeyError, ValueError):  # copied from a file without its scales
        return None
    axes = [n for n, each in enumerate(names) if any(facts.is_time(name or "") for name in each)]
    # Of three axes, the one called time may count the packets.
    return axes[0] if len(axes) == 1 and dataset.ndim == 2 else None


def _on_disk(dataset: h5py.Dataset) -> Variable:
    """Return the dataset, which when read names any filter or other file that it lacks."""
    whole, absent = sliced_variable(dataset), _absent_sources(dataset)

    def span(axis: int, start: int, stop: int) -> Any:
        if absent:  # HDF5 would give zeros
            raise InputError(f"{dataset.name} links to {absent[0]}, which is missing; put it back")
        try:
            return whole.span(axis, start, stop)
        except OSError:
            if filters := _absent_filters(dataset):
                raise InputError(
                    f"{dataset.name} is compressed with {filters[0]}, which h5py lacks; install "
                    "hdf5plugin and set HDF5_PLUGIN_PATH to its plugins folder"
                ) from None
            raise

    return replace(whole, span=span)


def _absent_sources(dataset: h5py.Dataset) -> list[str]:
    """Return the missing files that hold parts of a virtual dataset, or its external storage."""
    virtual = [each.file_name for each in dataset.virtual_sources()] if dataset.is_virtual else []
    named = [name for name in virtual if name != "." and "%" not in name]
    external = [name for name, *_ in dataset.external or () if not Path(name).is_file()]
    return [name for name in named if not _is_beside(dataset, name)] + external


def _absent_filters(dataset: h5py.Dataset) -> list[str]:
    """Return the names of the dataset's filters that HDF5 cannot run here."""
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(index) for index in range(plist.get_nfilters())]
    return [
        f"{name.decode() or code}" for code, *_, name in filters if not h5py.h5z.filter_avail(code)
    ]


def _has_fill_value(dataset: h5py.Dataset) -> bool:
    """Return whether what was never written can be told from samples. Any byte may be one."""
    return dataset.dtype.kind in "iufc" and dataset.dtype.itemsize > 1 and dataset.fillvalue != 0


def _is_partly_written(dataset: h5py.Dataset) -> bool:
    if dataset.chunks is None:
        return not (dataset.id.get_storage_size() or dataset.is_virtual or dataset.external)
    counts = (math.ceil(n / chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() < math.prod(counts))


def _is_hollow(dataset: h5py.Dataset) -> bool:
    if dataset.is_virtual or dataset.external:
        return False
    return bool(dataset.nbytes > MOST_COMPRESSION * Path(dataset.file.filename).stat().st_size)
