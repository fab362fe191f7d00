"""Bytes read at any offset, from a file or from a member of an archive.

Nothing is memory-mapped: a map counts against the process's memory as it is read through, and
kills the process if the file shrinks.
"""

import importlib
import io
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from arrayloc_hw.errors import InputError

# Unpacked bytes stay in memory up to this size, and then move to a temporary file.
_SPOOL_BYTES = 2**24
# A stream verifies its checksum only on reaching its end, which a little padding may precede.
_READ_AHEAD = 2**15
_TRUNCATED = "it is truncated; copy it again"


@dataclass(frozen=True)
class Blob:
    """`size` bytes, of which ``fetch(offset, count)`` returns as many as it can."""

    size: int
    fetch: Callable[[int, int], bytes]

    def read(self, offset: int, count: int) -> bytes:
        """Return exactly `count` bytes."""
        data = self.fetch(offset, count) if offset + count <= self.size else b""
        if len(data) < count:
            raise InputError(_TRUNCATED)
        return data

    def head(self, count: int) -> bytes:
        """Return the first `count` bytes, or all if there are fewer."""
        return self.read(0, min(count, self.size))


def file_blob(path: Path) -> Blob:
    """Return a file, which is open only during a read."""
    path = path.absolute()

    def fetch(offset: int, count: int) -> bytes:
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(count)

    return Blob(path.stat().st_size, fetch)


def unpacked_blob(size: int, open_stream: Callable[[], IO[bytes] | io.BufferedIOBase]) -> Blob:
    """Return a compressed stream, which is unpacked once and only as far as it is read."""
    import tempfile

    resources, lock = ExitStack(), threading.Lock()
    spool = resources.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES))  # noqa: SIM115
    stream = None

    def fetch(offset: int, count: int) -> bytes:
        nonlocal stream
        with lock:
            stream = stream or open_stream()
            while spool.seek(0, 2) < offset + count + _READ_AHEAD:
                if not spool.write(stream.read(_READ_AHEAD)):
                    break
            spool.seek(offset)
            return spool.read(count)

    weakref.finalize(fetch, resources.close)
    return Blob(size, fetch)


def zip_members(path: Path) -> dict[str, Blob]:
    """Return the files in a zip archive by name."""
    import zipfile

    archive = zipfile.ZipFile(path)
    whole = file_blob(path)
    members = {}
    for member in archive.infolist():
        if member.compress_type == zipfile.ZIP_STORED and not member.flag_bits & 1:  # 1: encrypted
            # A member's own header is 30 bytes, ending in the lengths of two fields that follow.
            lengths = whole.read(member.header_offset + 26, 4)
            skip = 30 + sum(int.from_bytes(lengths[i : i + 2], "little") for i in (0, 2))
            blob = _stretch(whole, member.header_offset + skip, member.file_size)
        else:
            blob = unpacked_blob(member.file_size, partial(archive.open, member))
        members[member.filename] = blob
    return members


def tar_members(path: Path, *, compressed: bool) -> dict[str, Blob]:
    """Return the files in a tar archive by name. Nothing is extracted under its own name."""
    import tarfile

    whole = file_blob(path)
    with tarfile.open(path) as archive:
        files = [member for member in archive if member.isreg()]
    if any(member.issparse() for member in files):
        raise InputError("it holds sparse files; unpack it with tar first")
    if compressed:
        end = max((member.offset_data + member.size for member in files), default=0)
        unpack = _decompressor(whole.head(2))
        whole = unpacked_blob(end, partial(unpack, path.absolute()))
    return {member.name: _stretch(whole, member.offset_data, member.size) for member in files}


def _decompressor(magic: bytes) -> Callable[[Path], IO[bytes]]:
    module = {b"\x1f\x8b": "gzip", b"BZ": "bz2"}.get(magic, "lzma")
    opener: Callable[[Path], IO[bytes]] = importlib.import_module(module).open
    return opener


def _stretch(whole: Blob, start: int, size: int) -> Blob:
    if start + size > whole.size:
        raise InputError(_TRUNCATED)
    return Blob(size, lambda offset, count: whole.fetch(start + offset, count))
