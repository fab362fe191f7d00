"""AIFF, CAF, W64 and AU.

Their headers are read here because libsndfile does not notice when they are truncated, takes
W64's floats for integers, and refuses or misreads those that were written into a pipe. Compressed
encodings are left to it.
"""

import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from arrayloc_hw.errors import InputError
from arrayloc_hw.files import audio
from arrayloc_hw.files.blobs import Blob, file_blob
from arrayloc_hw.files.encoding import ByteOrder
from arrayloc_hw.files.pcm import UNFINISHED_HEADER, SoundFormat, truncation_note, wave_format
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Stored

_MOST_CHUNKS = 1024
# Enough of a chunk for all that describes the samples.
_DESCRIPTION_BYTES = 64
# The kind, and the bytes of a value where the header's count of bits may not be trusted.
_AIFF_KINDS: dict[bytes, tuple[str, int]] = {
    **dict.fromkeys([b"", b"none", b"twos", b"sowt"], ("i", 0)),
    **dict.fromkeys([b"in24", b"42ni"], ("i", 3)),
    **dict.fromkeys([b"in32", b"23ni"], ("i", 4)),
    **{b"raw ": ("u", 1), b"fl32": ("f", 4), b"fl64": ("f", 8)},
    **{b"alaw": ("ALAW", 1), b"ulaw": ("ULAW", 1)},
}
_AIFF_LITTLE_ENDIAN = (b"sowt", b"42ni", b"23ni")
# Into a pipe, SoX promises this many bytes, less part of a frame.
_SOX_PLACEHOLDER = 0x7F000000
_AU_KINDS = {1: ("ULAW", 1), 6: ("f", 4), 7: ("f", 8), 27: ("ALAW", 1)}
_AU_KINDS |= {1 + width: ("i", width) for width in (1, 2, 3, 4)}
_CAF_FLOAT, _CAF_LITTLE_ENDIAN = 1, 2


@dataclass(frozen=True)
class _SoundData:
    """Where the samples begin, and how many bytes are promised: None if it was not yet known."""

    format: SoundFormat
    offset: int
    size: int | None


@dataclass(frozen=True)
class _Chunk:
    """The place of a chunk's body, its size, and its first bytes."""

    offset: int
    size: int
    head: bytes


def read(path: Path, options: ReadOptions) -> Stored:
    """Read one of these files, whether or not its header was finished."""
    blob = file_blob(path)
    data = _PARSERS[blob.head(4)](blob)
    offset, size, notes = data.offset, data.size, []
    present = max(blob.size - offset, 0)
    if size is not None and size > present:
        notes.append(truncation_note(size, present, salvage=options.salvage))
        size = present
    if not data.format.is_pcm:
        return audio.read(path, options, notes=notes)
    if not (data.format.channels and 0 <= data.format.rate < math.inf):
        raise InputError("its header is damaged: it gives no channels or no rate; copy it again")
    if size is None:
        offset, size = _between_headers(blob, offset)
        notes.append(UNFINISHED_HEADER)
    samples = data.format.samples(blob, offset, size)
    stored = Stored(samples, data.format.rate or None, notes=tuple(notes))
    return audio.as_sound_or_iq(stored, path, options, None)


def _between_headers(blob: Blob, header: int) -> tuple[int, int]:
    """Return the samples' offset and size, when a header of `header` bytes has no length.

    SoX goes back to fix a W64 or CAF header before the samples and after them. In a pipe it
    cannot, so those copies end up around the samples.
    """
    start, end, signature = min(header, blob.size), blob.size, blob.head(8)
    if blob.fetch(start, 8) == signature:
        start += header
        if end - header >= start and blob.fetch(end - header, 8) == signature:
            end -= header
    return start, max(end - start, 0)


def _chunks(
    blob: Blob, start: int, header: str, *, align: int, counts_header: bool = False
) -> Iterator[tuple[bytes, _Chunk]]:
    """Yield the chunks from `start`; `header` is the `struct` format of a name and a size."""
    skip = struct.calcsize(header)
    for _ in range(_MOST_CHUNKS):
        if start + skip > blob.size:
            return
        name, size = struct.unpack(header, blob.read(start, skip))
        size = max(size - skip * counts_header, 0)
        yield name, _Chunk(start + skip, size, blob.fetch(start + skip, _DESCRIPTION_BYTES)[:size])
        start += skip + size + -size % align


def _find(chunks: Iterator[tuple[bytes, _Chunk]], needed: dict[bytes, int]) -> list[_Chunk]:
    """Return the first chunk of each name, which must hold at least the bytes `needed`."""
    found: dict[bytes, _Chunk] = {}
    for name, chunk in chunks:
        if name in needed and len(chunk.head) >= needed[name]:
            found.setdefault(name, chunk)
        if len(found) == len(needed):
            return [found[name] for name in needed]
    lacking = min(needed.keys() - found).decode().strip()
    raise InputError(f"it has no {lacking} chunk, so it is truncated or damaged; copy it again")


def _aiff(blob: Blob) -> _SoundData:
    common, sound = _find(_chunks(blob, 12, ">4sI", align=2), {b"COMM": 18, b"SSND": 0})
    # The rate is an 80-bit float.
    channels, length, bits, exponent, mantissa = struct.unpack_from(">HIHHQ", common.head)
    rate = math.ldexp(mantissa, exponent - 16446) if exponent < 16446 else math.inf
    code = common.head[18:22].lower() if blob.read(8, 4) == b"AIFC" else b""
    kind, width = _AIFF_KINDS.get(code, (None, 0))
    order: ByteOrder = "little" if code in _AIFF_LITTLE_ENDIAN else "big"
    format = SoundFormat(rate, channels, kind, width or -(-bits // 8), order)
    skip = 8 + int.from_bytes(blob.read(sound.offset, 4), "big")
    size = length * format.frame if format.is_pcm else sound.size - skip
    offset = sound.offset + skip
    placeholder = 0 <= _SOX_PLACEHOLDER - size <= format.frame
    return _SoundData(format, offset, None if size <= 0 or placeholder else size)


def _caf(blob: Blob) -> _SoundData:
    description, data = _find(_chunks(blob, 8, ">4sq", align=1), {b"desc": 32, b"data": 0})
    rate, code, flags, frame, _, channels, bits = struct.unpack_from(">d4s5I", description.head)
    kinds = {b"lpcm": "f" if flags & _CAF_FLOAT else "i", b"alaw": "ALAW", b"ulaw": "ULAW"}
    width = frame // (channels or 1)
    kind = kinds.get(code) if bits == 8 * width else None
    order: ByteOrder = "little" if flags & _CAF_LITTLE_ENDIAN else "big"
    format = SoundFormat(rate, channels, kind, width, order)
    # A count of edits comes before the samples.
    return _SoundData(format, data.offset + 4, data.size - 4 if data.size > 4 else None)


def _w64(blob: Blob) -> _SoundData:
    # A chunk's name is a GUID that begins with the name that it has in WAV.
    chunks = _chunks(blob, 40, "<4s12xQ", align=8, counts_header=True)
    description, data = _find(chunks, {b"fmt ": 0, b"data": 0})
    size = data.size if 0 < data.size < 2**62 else None
    return _SoundData(wave_format(description.head, "little"), data.offset, size)


def _au(blob: Blob) -> _SoundData:
    order: ByteOrder = "big" if blob.head(4) == b".snd" else "little"
    offset, size, code, rate, channels = (
        int.from_bytes(blob.read(start, 4), order) for start in range(4, 24, 4)
    )
    kind, width = _AU_KINDS.get(code, (None, 0))
    format = SoundFormat(rate, channels, kind, width, order)
    return _SoundData(format, offset, size if 0 < size < 2**32 - 1 else None)


_PARSERS: dict[bytes, Callable[[Blob], _SoundData]] = {
    b"FORM": _aiff,
    b"caff": _caf,
    b"riff": _w64,
    b".snd": _au,
    b"dns.": _au,
}
