"""WAV, RF64, BW64 and big-endian RIFX, as sound recorders and SDR programs write them.

The chunks are walked here because libsndfile refuses KiwiSDR's files and hides the SDR programs'
``auxi`` chunk. Compressed encodings are left to it.
"""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from arrayloc_hw.errors import InputError
from arrayloc_hw.files import audio
from arrayloc_hw.files.blobs import file_blob
from arrayloc_hw.files.encoding import ByteOrder
from arrayloc_hw.files.lazy import joined
from arrayloc_hw.files.pcm import UNFINISHED_HEADER, truncation_note, wave_format
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Segment, Stored

# A recorder that does not yet know the length writes 0, or a size just short of 2 or 4 GiB.
_PLACEHOLDER_MARGIN = 2**17
# No chunk that describes the samples is longer.
_LONGEST_DESCRIPTION = 2**16
_GPS_WEEK = 7 * 86400
# KiwiSDR's first time stamps are left over from before the recording; its own reader skips two.
_STALE_STAMPS = 2


@dataclass
class _Chunks:
    """The (offset, size) of each data chunk, its GPS time if any, and the other chunks by name."""

    order: ByteOrder
    data: list[tuple[int, int]] = field(default_factory=list)
    stamps: list[float] = field(default_factory=list)
    named: dict[bytes, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read(path: Path, options: ReadOptions) -> Stored:
    """Read a RIFF WAVE file, whether or not its header was finished."""
    blob = file_blob(path)
    chunks = _Chunks("big" if blob.head(4) == b"RIFX" else "little")
    with path.open("rb") as file:
        _walk(file, blob.size, chunks, options)
    format = wave_format(chunks.named.get(b"fmt ", b""), chunks.order)
    if not chunks.data:
        raise InputError("it has no data chunk, so it is truncated or damaged; copy it again")
    if not format.is_pcm:
        return audio.read(path, options, notes=chunks.notes)
    pieces = [format.samples(blob, start, size) for start, size in chunks.data]
    rate, lengths = format.rate, [piece.shape[1] for piece in pieces]
    carrier, time = _auxi(chunks.named.get(b"auxi", b""))
    stored = Stored(joined(pieces), rate or None, carrier, start_time=time, notes=(*chunks.notes,))
    if rate and len(chunks.stamps) == len(lengths):
        stored = replace(stored, segments=_stamped_segments(chunks.stamps, lengths, rate))
    marks = [name.decode() for name in (b"auxi", b"kiwi") if name in chunks.named]
    evidence = f"it has an SDR program's {marks[0]} chunk" if marks else None
    return audio.as_sound_or_iq(stored, path, options, evidence)


def _walk(file: BinaryIO, end: int, chunks: _Chunks, options: ReadOptions) -> None:
    start = 12
    while header := _chunk_header(file, start, chunks.order):
        (name, size), start = header, start + 8
        if name == b"data":
            if size == 2**32 - 1 and b"ds64" in chunks.named:
                size = int.from_bytes(chunks.named[b"ds64"][8:16], "little")
            size = _true_size(file, start, size, end, chunks, options)
            chunks.data.append((start, size))
        elif name in (b"fmt ", b"ds64", b"auxi", b"kiwi"):
            chunks.named[name] = body = file.read(min(size, _LONGEST_DESCRIPTION))
            if name == b"kiwi" and len(body) == 10:
                seconds, nanoseconds = struct.unpack_from("<II", body, 2)
                chunks.stamps.append(seconds + 1e-9 * nanoseconds)
        start += size
        # An odd size is padded to an even one, though not by every writer.
        start += size % 2 and not _is_chunk(file, start, end, chunks.order)


def _chunk_header(file: BinaryIO, start: int, order: ByteOrder) -> tuple[bytes, int] | None:
    file.seek(start)
    header = file.read(8)
    if len(header) < 8 or not re.match(rb"\w[\w ]{3}", header):
        return None
    return header[:4], int.from_bytes(header[4:], order)


def _is_chunk(file: BinaryIO, start: int, end: int, order: ByteOrder) -> bool:
    header = _chunk_header(file, start, order)
    return header is not None and start + 8 + header[1] <= end


def _true_size(
    file: BinaryIO, start: int, size: int, end: int, chunks: _Chunks, options: ReadOptions
) -> int:
    """Return the bytes in a data chunk, which its header may understate or overstate."""
    present, after = end - start, start + size
    streamed = b"kiwi" in chunks.named
    if size > present:
        placeholder = -size % 2**31 < _PLACEHOLDER_MARGIN or size >= 2**63 - 1
        if not (placeholder or streamed):
            chunks.notes.append(truncation_note(size, present, salvage=options.salvage))
            return present
    elif streamed or _ends_properly(file, after, end, chunks.order):
        return size
    chunks.notes.append(UNFINISHED_HEADER)
    return present


def _ends_properly(file: BinaryIO, after: int, end: int, order: ByteOrder) -> bool:
    """Return whether what follows a data chunk is anything but more samples."""
    file.seek(4)
    declared_end = int.from_bytes(file.read(4), order) + 8
    file.seek(after)
    tagged = file.read(3) in (b"TAG", b"ID3")  # music players append these outside the RIFF chunk
    followed = any(_is_chunk(file, after + padding, end, order) for padding in (0, 1))
    # Whatever else the RIFF chunk counts in, if shorter than the samples, is metadata.
    return end - after < 8 or followed or tagged or end <= declared_end < 2 * after


def _auxi(body: bytes) -> tuple[float | None, datetime | None]:
    """Return the carrier and start time in SpectraVue's record, or in SDR Console's XML."""
    text = body.replace(b"\0", b"")  # the XML may be UTF-16
    if b"<?xml" in text[:8] or b"<SDR-XML" in text:
        carrier = re.search(rb'RadioCenterFreq="(\d{1,12})', text)
        time = re.search(rb'UTCSeconds="(\d{1,10})"', text)
        return (
            float(carrier[1]) if carrier else None,
            datetime.fromtimestamp(int(time[1]), UTC) if time else None,
        )
    if len(body) < 36:
        return None, None
    year, month, _, day, hour, minute, second, millisecond = struct.unpack_from("<8H", body)
    start = None
    with suppress(ValueError):
        start = datetime(year, month, day, hour, minute, second, 1000 * millisecond, UTC)
    return float(int.from_bytes(body[32:36], "little")) or None, start


def _stamped_segments(stamps: list[float], lengths: list[int], rate: float) -> tuple[Segment, ...]:
    """Break the recording where KiwiSDR's time stamps show that a block was lost."""
    segments, lost = [Segment(0, lengths[0], 0.0)], 0.0
    for index in range(1, len(lengths)):
        last, block = segments[-1], lengths[index - 1] / rate
        trusted = index > _STALE_STAMPS and stamps[index] and stamps[index - 1]
        gap = (stamps[index] - stamps[index - 1]) % _GPS_WEEK - block if trusted else 0.0
        if block / 2 < gap < _GPS_WEEK / 2:
            lost += gap
            start = last.start + last.length
            segments.append(Segment(start, lengths[index], start / rate + lost))
        else:
            segments[-1] = replace(last, length=last.length + lengths[index])
    return tuple(segments)
