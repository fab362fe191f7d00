"""Ogg Vorbis and Opus: the checks and the channel order that libsndfile leaves to its caller."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from arrayloc_hw.advice import on_command_line, option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files import audio
from arrayloc_hw.files.blobs import Blob, file_blob
from arrayloc_hw.files.lazy import part
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Stored

# For each count of channels, where Vorbis keeps each of a WAV file's. It puts the centre
# loudspeaker second and the subwoofer last.
_WAV_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
# The tags of encoders that are known to move the channels so. SoX and libsndfile do not.
_REORDERING = re.compile(rb"(?:\x03vorbis|OpusTags).{4}(?:Lavf|ffmpeg)|=opusenc ", re.DOTALL)
# Only the first of Opus's channel mapping families has Vorbis's order.
_UNORDERED = re.compile(rb"OpusHead.{10}[^\x01]", re.DOTALL)
_PAGE_HEADER = 27
_LONGEST_PAGE = _PAGE_HEADER + 255 + 255**2
_END_OF_STREAM = 4


def read(path: Path, options: ReadOptions) -> Stored:
    """Read an Ogg file, with its channels as they were before it was encoded if that is known."""
    blob, notes = file_blob(path), []
    head, last = blob.head(_LONGEST_PAGE), _last_page(blob)
    if last is None or not last[5] & _END_OF_STREAM:
        if not options.salvage:
            raise InputError(
                "it is truncated: its last page is missing; copy it again, or give "
                f"{option('salvage', True)} to read the others"
            )
        notes.append("It is truncated: its last page is missing.")
    elif last[14:18] != head[14:18]:  # the streams' serial numbers
        raise InputError(f"it holds more than one Ogg stream; {audio.CONVERT}")
    stored = audio.decoded(path, notes)
    order = _WAV_ORDER.get(stored.samples.shape[0])
    if order and not _UNORDERED.search(head[:128]):
        stored = _ordered(stored, order, moved=bool(_REORDERING.search(head)))
        if b"OpusHead" in head[:128] and len(order) in (5, 7):
            doubt = "Check the order: ffmpeg 5 scrambles this many channels when it encodes Opus."
            stored = replace(stored, notes=(*stored.notes, doubt))
    return audio.as_sound_or_iq(stored, path, options, None)


def _last_page(blob: Blob) -> bytes | None:
    """Return the header of the page with which the file ends, unless it ends within one."""
    start = max(blob.size - _LONGEST_PAGE, 0)
    tail = blob.read(start, blob.size - start)
    for page in re.finditer(rb"OggS\0.{22}", tail, re.DOTALL):
        sizes = tail[page.end() : page.end() + page[0][-1]]
        if page.end() + page[0][-1] + sum(sizes) == len(tail):
            return page[0]
    return None


def _ordered(stored: Stored, order: list[int], *, moved: bool) -> Stored:
    def choice(channels: list[int]) -> str:
        listed = ",".join(map(str, channels))
        return option("channels", listed) if on_command_line() else f"channels={channels}"

    if not moved:
        note = (
            "Kept the channels in the order stored. If the encoder moved them into Vorbis's "
            f"order, as oggenc does, {choice(order)} puts them back."
        )
        return replace(stored, notes=(*stored.notes, note))
    note = (
        "Put the channels back in WAV's order, from Vorbis's; "
        f"{choice(np.argsort(order).tolist())} gives them as stored."
    )
    samples = part(stored.samples, 0, stored.samples.shape[1], order)
    return replace(stored, samples=samples, notes=(*stored.notes, note))
