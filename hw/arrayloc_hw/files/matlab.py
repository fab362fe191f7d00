"""MATLAB's format 5, which `save` writes unless given -v7.3.

SciPy's reader is not used: it loads every variable whole, and one wrong byte can crash it. The
tests compare the two.
"""

import io
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import Blob, file_blob, unpacked_blob
from arrayloc_hw.files.containers import from_container
from arrayloc_hw.files.encoding import ByteOrder
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import (
    MOST_CHANNELS,
    MOST_COMPRESSION,
    Variable,
    flat_variable,
    joined_parts,
)
from arrayloc_hw.stored import Stored

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_LOGICAL, _COMPLEX = 0x200, 0x800
# An array's class, and the type its values are stored in: whole-numbered doubles may be bytes.
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
# Deeper structs and cells are passed over.
_DEEPEST = 8
# No list of dimensions or of field names is longer.
_LONGEST_DESCRIPTION = 2**20
_DAMAGED = "this MATLAB file is truncated or damaged; copy it again"


@dataclass(frozen=True)
class _Element:
    """One of the tagged runs of bytes of which the file, and each array in it, is made."""

    blob: Blob
    order: ByteOrder
    kind: int
    start: int
    size: int

    def children(self) -> Iterator["_Element"]:
        """Yield the elements within this one."""
        start, end = self.start, self.start + self.size
        while start < end:
            tag = self.blob.read(start, 8)
            kind, size = (int.from_bytes(tag[i : i + 4], self.order) for i in (0, 4))
            if kind >> 16:  # up to four bytes share the tag's place
                child = _Element(self.blob, self.order, kind & 0xFFFF, start + 4, kind >> 16)
                start += 8
            else:
                child = _Element(self.blob, self.order, kind, start + 8, size)
                start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if not child.kind or child.start + child.size > min(start, end):
                raise InputError(_DAMAGED)
            yield child

    def text(self) -> str:
        """Return the contents, a letter a byte."""
        return self.blob.read(self.start, min(self.size, _LONGEST_DESCRIPTION)).decode("latin-1")

    def integers(self) -> list[int]:
        """Return the contents as 32-bit numbers, of which there is at least one."""
        if not 4 <= self.size <= _LONGEST_DESCRIPTION:
            raise InputError(_DAMAGED)
        data = self.blob.read(self.start, self.size)
        return [int.from_bytes(data[i : i + 4], self.order) for i in range(0, len(data), 4)]


def read(path: Path, options: ReadOptions) -> Stored:
    """Read the samples among the variables, and within structs and cells."""
    blob = file_blob(path)
    order: ByteOrder = "little" if blob.read(_HEADER_BYTES - 2, 2) == b"IM" else "big"
    variables: dict[str, Variable] = {}
    for element in _Element(blob, order, 0, _HEADER_BYTES, blob.size - _HEADER_BYTES).children():
        variables.update(_arrays(_inflated(element), "", 0))
    return from_container(variables, {}, options)


def _arrays(matrix: _Element, path: str, depth: int) -> Iterator[tuple[str, Variable]]:
    """Yield the numeric arrays in a value. Cells and struct arrays count from 1, as in MATLAB."""
    if matrix.kind != _MATRIX:
        raise InputError(_DAMAGED)
    if not matrix.size or depth > _DEEPEST:
        return
    parts = matrix.children()
    flags = _next(parts).integers()[0]
    kind = flags & 0xFF
    if flags & _LOGICAL or kind not in (_CELL, _STRUCT, *_CLASSES):
        return
    shape, name = tuple(_next(parts).integers()[:32]), _next(parts).text()
    path, count = path or name, math.prod(shape)
    if not path:  # the nameless variable is MATLAB's own bookkeeping
        return
    if kind in _CLASSES:
        real = _values(_next(parts), shape, _CLASSES[kind])
        imaginary = _values(_next(parts), shape, _CLASSES[kind]) if flags & _COMPLEX else None
        yield path, real if imaginary is None else joined_parts(real, imaginary)
        return
    fields = [""] if kind == _CELL else _fields(parts)
    for index, item in enumerate(islice(parts, min(count * len(fields), MOST_CHANNELS))):
        number, field = divmod(index, len(fields))
        place = path if kind == _STRUCT and count == 1 else f"{path}/{number + 1}"
        yield from _arrays(item, place + fields[field], depth + 1)


def _next(parts: Iterator[_Element]) -> _Element:
    if (element := next(parts, None)) is None:
        raise InputError(_DAMAGED)
    return element


def _fields(parts: Iterator[_Element]) -> list[str]:
    width, names = _next(parts).integers()[0] or 1, _next(parts).text()
    return ["/" + names[i : i + width].partition("\0")[0] for i in range(0, len(names), width)]


def _values(element: _Element, shape: tuple[int, ...], true_type: str) -> Variable:
    """Return one part of an array in its own class, so that only true integers are scaled."""
    dtype = np.dtype(_TYPES.get(element.kind, "V1")).newbyteorder(element.order)
    if dtype.kind == "V" or math.prod(shape) * dtype.itemsize != element.size:
        raise InputError(_DAMAGED)
    stored = flat_variable(element.blob, element.start, shape[::-1], dtype).transposed()

    def span(axis: int, start: int, stop: int) -> NDArray[Any]:
        return stored.span(axis, start, stop).astype(true_type, copy=False)

    return replace(stored, dtype=np.dtype(true_type), span=span)


def _inflated(element: _Element) -> _Element:
    if element.kind != _COMPRESSED:
        return element
    blob = unpacked_blob(MOST_COMPRESSION * element.size, partial(_Inflater, element))
    return _next(_Element(blob, element.order, 0, 0, blob.size).children())


class _Inflater(io.BufferedIOBase):
    """A compressed element as a stream."""

    def __init__(self, element: _Element) -> None:
        self._blob, self._zlib = element.blob, zlib.decompressobj()
        self._place, self._end = element.start, element.start + element.size

    def read(self, size: int | None = -1) -> bytes:
        """Return the next `size` bytes, or those that are left."""
        data, size = b"", size or 0
        while len(data) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail
            if not packed:
                packed = self._blob.read(self._place, min(size, self._end - self._place))
                self._place += len(packed)
            try:
                data += (more := self._zlib.decompress(packed, size - len(data)))
            except zlib.error:
                raise InputError(_DAMAGED) from None
            if not (packed or more):  # it stops short of its checksum
                raise InputError(_DAMAGED)
        return data
