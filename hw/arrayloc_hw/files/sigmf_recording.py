"""What one SigMF recording's metadata says of its samples."""

import base64
import gzip
import hashlib
import io
import zlib
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files import sigmf_spatial
from arrayloc_hw.files.blobs import Blob, unpacked_blob
from arrayloc_hw.files.encoding import sample_type
from arrayloc_hw.files.facts import parse_time
from arrayloc_hw.files.lazy import LazySamples, joined, mapped
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.sigmf_fields import Fields
from arrayloc_hw.files.variables import frames, whole_frames
from arrayloc_hw.stored import HEADING, Samples, Segment, Stored

# The key in `settings` for the fields that arrayloc has no use for, but writes back out.
KEPT = "sigmf"
# Fields that describe the bytes or that a recording holds itself, and so are not among those.
_CONSUMED = {
    *("core:datatype", "core:sample_rate", "core:num_channels", "core:version", "core:sha512"),
    *("core:dataset", "core:trailing_bytes", "core:metadata_only", "core:collection"),
    *("core:sample_start", "core:frequency", "core:datetime", "core:header_bytes"),
    *("spatial:num_elements", "spatial:channel_index", "spatial:element_geometry"),
    "spatial:phase_offset",
}
# Hashing this much takes a tenth of a second; a larger file would no longer open at once.
_LARGEST_HASHED_BYTES = 2**25
# Seconds by which a capture's datetime may miss, since Python rounds each to a microsecond.
_CLOCK_ROUNDING = 2e-6


def recording(
    metadata: Fields, data: Blob, options: ReadOptions, collection: Fields | None
) -> Stored:
    """Return a recording, given its parsed metadata and its dataset."""
    header = metadata.object("global")
    rate = header.number("core:sample_rate")
    if rate is not None and rate <= 0:
        raise InputError(f"its core:sample_rate must be above 0, not {rate:g}; correct it")
    captures = _captures(metadata)
    samples, notes = _samples(header, captures, data, options)
    count, length = samples.shape
    captures = {
        start: capture for start, capture in captures.items() if start < length or not start
    }
    first_index = _first_index(header, captures)
    segments, start_time = _segments(captures, length, rate, first_index or 0)
    carrier = segments[0].center_frequency
    heading = sigmf_spatial.heading(list(captures.values()), notes)
    settings = _settings(metadata, captures, length)
    for extension in header.objects("core:extensions"):
        name = extension.text("name")
        if extension.values.get("optional") is False and name not in ("spatial", "arrayloc"):
            notes.append(f"It requires the SigMF extension {name}, which was not applied.")
    return Stored(
        samples,
        rate,
        carrier,
        positions=sigmf_spatial.positions(
            header, list(captures.values()), collection, count, notes
        ),
        speed=header.number("arrayloc:speed"),
        observed=_observed(header.text("arrayloc:observed"), samples.shape),
        segments=tuple(
            replace(run, center_frequency=None) if run.center_frequency == carrier else run
            for run in segments
        ),
        start_time=start_time,
        settings=settings if heading is None else settings | {HEADING: heading},
        calibration=header.text("arrayloc:calibration"),
        notes=(*map(str, header.list("arrayloc:notes")), *notes),
        first_index=first_index,
        channel_index=header.count("spatial:channel_index"),
    )


def _captures(metadata: Fields) -> dict[int, Fields]:
    """Return the captures by their place in the dataset; the first is at 0."""
    listed = metadata.objects("captures")
    starts = [capture.count("core:sample_start") or 0 for capture in listed]
    if starts != sorted(starts):
        raise InputError("its captures are not in order of core:sample_start; correct it")
    # The standard says both that indices count from core:offset and that they count from 0.
    offset = metadata.object("global").count("core:offset") or 0
    origin = offset if starts and starts[0] >= offset else 0
    first = {"core:frequency": listed[0].number("core:frequency")} if listed else {}
    return {0: Fields(first)} | {s - origin: c for s, c in zip(starts, listed, strict=True)}


def _samples(
    header: Fields, captures: dict[int, Fields], data: Blob, options: ReadOptions
) -> tuple[Samples, list[str]]:
    name = header.text("core:datatype")
    dtype = sample_type(name or "")
    if dtype is None:
        raise InputError(f"its core:datatype is {name!r:.40}, not one such as cf32_le; correct it")
    channels = header.count("core:num_channels") or 1
    frame = channels * dtype.itemsize
    skips = [capture.count("core:header_bytes") or 0 for capture in captures.values()]
    size = data.size - sum(skips) - (header.count("core:trailing_bytes") or 0)
    length, notes = whole_frames(max(size, 0), frame, options)
    if fault := _fault(header, data, max(captures), length):
        if not options.salvage:
            raise InputError(
                f"{fault}; copy it again, or give {option('salvage', True)} to read it as it is"
            )
        notes.append(f"Read it although {fault}.")
    pieces, skipped = [], 0
    for (start, end), skip in zip(pairwise([*captures, length]), skips, strict=True):
        skipped += skip
        count = max(min(end, length) - start, 0)
        piece = frames(data, skipped + start * frame, count, channels, dtype)
        degrees = captures[start].number("spatial:phase_offset")
        if degrees and piece.dtype.kind == "c":
            piece = _turned(piece, degrees)
            notes.append("Removed the spatial:phase_offset that it states.")
        elif degrees:
            notes.append("Its spatial:phase_offset was not removed, since the samples are real.")
        pieces.append(piece)
    return joined(pieces), list(dict.fromkeys(notes))


def _fault(header: Fields, data: Blob, last_start: int, length: int) -> str | None:
    if last_start > length:
        return f"it is truncated: a capture begins at sample {last_start} of {length}"
    digest = header.text("core:sha512")
    if digest and data.size <= _LARGEST_HASHED_BYTES:
        found = hashlib.sha512(data.read(0, data.size)).hexdigest()
        if found != digest.lower():
            return "its samples are truncated or altered, as they do not match core:sha512"
    return None


def _turned(samples: Samples, degrees: float) -> Samples:
    turn = np.exp(-1j * np.radians(degrees)).astype(samples.dtype)
    return mapped(samples, lambda values: values * turn)


def _first_index(header: Fields, captures: dict[int, Fields]) -> int | None:
    """Return the first sample's number in the receiver's own count, if anything states one."""
    offset = header.count("core:offset") or 0
    for start, capture in captures.items():
        if (index := capture.count("core:global_index")) is not None:
            # Captures that state none continue from core:offset, unless the count is below that.
            return index if not start else offset if index >= offset + start else 0
    return offset or None


def _segments(
    captures: dict[int, Fields], length: int, rate: float | None, first_index: int
) -> tuple[list[Segment], datetime | None]:
    """Return the unbroken runs, each with its carrier, and the time of the first sample."""
    runs: list[Segment] = []
    start_time, lost = None, 0
    for start, end in pairwise([*captures, length]):
        capture, last = captures[start], runs[-1] if runs else Segment(0, 0, 0.0)
        # Where this capture's first sample would lie if it followed the last without a gap.
        follows = None if last.time is None or not rate else last.time + last.length / rate
        time, gap = follows, False
        clock = parse_time(capture.text("core:datetime"))
        if clock and start_time is None and (follows is not None or not start):
            start_time = _earlier(clock, follows or 0.0)
        if (index := capture.count("core:global_index")) is not None:
            gap, lost = index - start - first_index != lost, index - start - first_index
            time = (start + lost) / rate if rate else None
        elif clock and start_time and start:
            time = (clock - start_time).total_seconds()
            gap = not rate or follows is None or abs(time - follows) > 0.5 / rate + _CLOCK_ROUNDING
        if "arrayloc:time" in capture:
            time, gap = capture.number("arrayloc:time"), True
        carrier = capture.number("core:frequency")
        carrier = last.center_frequency if carrier is None else carrier
        reference = "spatial:calibration" in capture
        if runs and not gap and (carrier, reference) == (last.center_frequency, last.reference):
            runs[-1] = replace(last, length=end - last.start)
        else:
            runs.append(Segment(start, end - start, time, carrier, reference))
    return runs, start_time


def _earlier(time: datetime, seconds: float) -> datetime | None:
    try:
        return time - timedelta(seconds=seconds)
    except OverflowError:
        return None


def _observed(text: str | None, shape: tuple[int, ...]) -> Samples | None:
    """Return our own field: base64 of gzip of a bit a channel, in whole bytes for each instant."""
    if text is None:
        return None
    width = -(-shape[0] // 8)
    packed = unpacked_blob(
        width * shape[1], lambda: gzip.GzipFile(fileobj=io.BytesIO(base64.b64decode(text)))
    )

    def read(start: int, stop: int) -> NDArray[Any]:
        try:
            rows = np.frombuffer(packed.read(start * width, (stop - start) * width), np.uint8)
        except (OSError, EOFError, ValueError, zlib.error):
            raise InputError("its arrayloc:observed field is damaged; copy it again") from None
        return np.unpackbits(rows.reshape(-1, width), axis=1, count=shape[0]).T.astype(bool)

    return LazySamples(shape, np.dtype(bool), read)


def _settings(metadata: Fields, captures: dict[int, Fields], length: int) -> dict[str, Any]:
    def rest(fields: Fields) -> dict[str, Any]:
        return {
            name: value
            for name, value in fields.values.items()
            if name not in _CONSUMED
            and not name.startswith("arrayloc:")
            and (name, value) != ("core:offset", 0)
        }

    header = metadata.object("global")
    kept = {
        "global": rest(header),
        "captures": {
            str(start): rest(capture) for start, capture in captures.items() if rest(capture)
        },
        "annotations": metadata.list("annotations"),
    }
    ours = header.object("arrayloc:settings")
    # A file that we wrote already has these in its settings, unless it was annotated since.
    unchanged = kept["annotations"] in ([], ours.object(KEPT).list("annotations"))
    if not any(kept.values()) or ("arrayloc:settings" in header and unchanged):
        return ours.values
    return {**ours.values, KEPT: {**kept, "length": length}}
