"""Frames saved from a KrakenSDR: many in one file, or one a file as Heimdall's recorder has it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import Blob, file_blob
from arrayloc_hw.files.heimdall_frames import HEADER_BYTES, Header, Sequencer, parse_header
from arrayloc_hw.files.lazy import LazySamples, joined
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Segment, Stored

# Heimdall's recorder saves its spare buffer, all zeros, after each frame.
_PADDING = bytes(2**18)


def read(first_path: Path, options: ReadOptions, *later: Path) -> Stored:
    """Return the synchronized data frames of a file, and of any that follow it in time."""
    sequencer = Sequencer()
    parts: list[LazySamples] = []
    runs: list[Segment] = []
    notes: list[str] = []
    for path in (first_path, *later):
        for frame, samples in _frames(path, notes, salvage=options.salvage):
            if (place := sequencer.place(frame)) is None:
                continue
            if not place.continuous:
                start = runs[-1].start + runs[-1].length if runs else 0
                runs.append(Segment(start, 0, place.time, float(frame.center_frequency)))
            runs[-1] = replace(runs[-1], length=runs[-1].length + frame.length)
            parts.append(samples)
    if (first := sequencer.first) is None:
        raise InputError(
            "there is no synchronized data frame; record after Heimdall has calibrated"
        )
    if sequencer.unusable:
        notes.append(f"Left out {sequencer.unusable} calibration or unsynchronized frames.")
    if sequencer.dropped:
        notes.append(f"Frames are missing between those saved: about {sequencer.dropped}.")
    return Stored(
        joined(parts),
        float(first.sample_rate),
        float(first.center_frequency),
        segments=tuple(
            replace(run, center_frequency=None)
            if run.center_frequency == first.center_frequency
            else run
            for run in runs
        ),
        start_time=sequencer.start_time,
        settings=sequencer.settings(),
        notes=tuple(notes),
    )


def _frames(path: Path, notes: list[str], *, salvage: bool) -> Iterator[tuple[Header, LazySamples]]:
    blob, offset = file_blob(path), 0
    while offset < blob.size:
        start = offset + HEADER_BYTES
        frame = parse_header(blob.read(offset, HEADER_BYTES)) if start <= blob.size else None
        if frame is None or start + frame.payload_bytes > blob.size:
            if not salvage:
                raise InputError(
                    f"{path} is truncated within a frame; {option('salvage', True)} reads the "
                    "others"
                )
            notes.append(f"{path.name} is truncated; its last frame was left out.")
            return
        yield frame, _payload(blob, start, frame)
        offset = start + frame.payload_bytes
        if blob.fetch(offset, 1) == b"\0" and blob.fetch(offset, len(_PADDING)) == _PADDING:
            offset += len(_PADDING)


def _payload(blob: Blob, offset: int, frame: Header) -> LazySamples:
    def read(start: int, stop: int) -> NDArray[Any]:
        firsts = [offset + 8 * (row * frame.length + start) for row in range(frame.channels)]
        return np.stack([np.frombuffer(blob.read(at, 8 * (stop - start)), "<c8") for at in firsts])

    return LazySamples((frame.channels, frame.length), np.dtype(np.complex64), read)
