"""Midas BLUE files of one channel. The sigmf package parses their headers."""

import math
import struct
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import file_blob
from arrayloc_hw.files.encoding import sample_type
from arrayloc_hw.files.pcm import truncation_note
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import frames
from arrayloc_hw.stored import Stored

_BLOCK_BYTES = 512
_EPOCH = datetime(1950, 1, 1, tzinfo=UTC)
_ONE_DIMENSIONAL = (1000, 1001)
# The codes for the unit of the abscissa: none, and seconds.
_TIME_UNITS = (0, 1)
_NUMBERS = {b"D": "d", b"F": "f", b"L": "i", b"X": "q"}


def read(path: Path, options: ReadOptions) -> Stored:
    """Read a BLUE file of type 1000, with the carrier that its keyword ``RF_FREQ`` gives."""
    try:
        from sigmf.convert import blue
        from sigmf.error import SigMFError
    except ImportError:
        raise InputError(
            "it is Midas BLUE, which takes a newer sigmf package: pip install --upgrade sigmf"
        ) from None
    blob = file_blob(path)
    order = "<" if blob.read(0, _BLOCK_BYTES)[4:8] == b"EEEI" else ">"
    block, count = struct.unpack(f"{order}2I", blob.read(24, 8))
    if count > blob.size:  # the package would try to read it all
        raise InputError("it is truncated: its extended header is missing; copy it again")
    try:
        header, axis = blue.read_hcb(path)
    except SigMFError as error:
        raise InputError(f"it is Midas BLUE of a kind that is not supported ({error})") from None
    dtype = sample_type(blue.blue_to_sigmf_type_str(header))
    series = header["type"] in _ONE_DIMENSIONAL and axis["xunits"] in _TIME_UNITS
    if not series or header["detached"] or dtype is None:
        raise InputError(
            f"it is Midas BLUE of type {header['type']} and format {header['format']}, and only a "
            "time series of type 1000 with its header attached is supported; save it as one"
        )
    offset, size, notes = int(header["data_start"]), int(header["data_size"]), []
    if offset < _BLOCK_BYTES:
        raise InputError("its BLUE header is damaged: the samples lie within it; copy it again")
    if offset + size > blob.size:
        present = max(blob.size - offset, 0)
        notes.append(truncation_note(size, present, salvage=options.salvage))
        size = present
    carrier = header["keywords"].get("RF_FREQ")
    if block * _BLOCK_BYTES + count <= blob.size:
        carrier = _carrier(blob.read(block * _BLOCK_BYTES, count), order) or carrier
    elif count:
        notes.append("It is truncated: its extended header, with any carrier, is missing.")
    rate = float(f"{1 / axis['xdelta']:.12g}")
    return Stored(
        frames(blob, offset, size // dtype.itemsize, 1, dtype),
        rate if 0 < rate < math.inf else None,
        None if carrier is None else float(carrier),
        start_time=_start(header, axis),
        notes=tuple(notes),
    )


def _carrier(keywords: bytes, order: str) -> Any:
    """Return ``RF_FREQ`` from an extended header; the package misreads big-endian numbers there."""
    start = 0
    while start + 8 <= len(keywords):
        size, overhead, letters, kind = struct.unpack_from(f"{order}IHBc", keywords, start)
        value, name = start + 8, start + 8 + size - overhead
        if keywords[name : name + letters] == b"RF_FREQ":
            if kind not in _NUMBERS:
                return keywords[value:name].rstrip(b"\0")
            return struct.unpack_from(order + _NUMBERS[kind], keywords, value)[0]
        start += max(size, 8)
    return None


def _start(header: dict[str, Any], axis: dict[str, Any]) -> datetime | None:
    with suppress(ValueError, OverflowError):
        if header["timecode"]:
            return _EPOCH + timedelta(seconds=header["timecode"] + axis["xstart"])
    return None
