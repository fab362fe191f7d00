"""FLAC and the other sound files that libsndfile reads, and what all sound files share."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.axes import stereo_or_iq
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.files.names import name_hints
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Stored

CONVERT = "convert it with `ffmpeg -i FILE -c:a pcm_f32le new.wav`"

_LOSSY = ("VORBIS", "OPUS", "MPEG", "ADPCM", "GSM")
# What libsndfile reports for a FLAC stream whose header was never given its length.
_UNKNOWN_LENGTH = 2**63 - 1


def read(path: Path, options: ReadOptions, *, notes: Sequence[str] = ()) -> Stored:
    """Read a sound file through libsndfile, keeping any `notes` on its container."""
    return as_sound_or_iq(decoded(path, notes), path, options, None)


def decoded(path: Path, notes: Sequence[str]) -> Stored:
    """Return the channels as libsndfile gives them."""
    import soundfile

    path = path.absolute()
    try:
        about = soundfile.info(path)
    except soundfile.LibsndfileError as error:
        reason = error.error_string.rstrip(".")
        raise InputError(f"libsndfile cannot decode it ({reason}); {CONVERT}") from None
    if about.frames == _UNKNOWN_LENGTH:
        raise InputError(f"its header was left without a length; {CONVERT}")
    dtype = np.dtype("float64" if about.subtype in ("PCM_32", "DOUBLE") else "float32")

    def block(start: int, stop: int) -> NDArray[Any]:
        try:
            values, _ = soundfile.read(
                path, start=start, stop=stop, dtype=dtype.name, always_2d=True
            )
        except soundfile.LibsndfileError:
            values = ()
        if len(values) < stop - start:
            raise InputError("it is truncated or damaged; copy it again")
        return np.transpose(values)

    if about.frames:
        block(about.frames - 1, about.frames)
    if any(word in about.subtype for word in _LOSSY):
        notes = [*notes, f"Its {about.subtype} compression is lossy, which can spoil bearings."]
    samples = LazySamples((about.channels, about.frames), dtype, block)
    return Stored(samples, about.samplerate, notes=tuple(notes))


def as_sound_or_iq(
    stored: Stored, path: Path, options: ReadOptions, evidence: str | None
) -> Stored:
    """Pair the channels if they are I and Q, and then take the carrier from the file's name."""
    hints = name_hints(path.name, stored.sample_rate)
    if hints.iq and stored.samples.shape[0] == 2:
        evidence = evidence or "its name says"
    samples, notes = stereo_or_iq(stored.samples, options, evidence)
    carrier = stored.center_frequency if samples.dtype.kind == "c" else None
    # The auxi chunk has 32 bits for the carrier, so past 4.29 GHz only the name is right.
    named = hints.center_frequency or 0
    if samples.dtype.kind == "c" and named and (carrier is None or named >= 2**32):
        carrier = named
        notes.append(f"The file's name gives the carrier {carrier:.12g} Hz.")
    if samples.dtype.kind == "c" and carrier is None and not options.tuned:
        notes += hints.doubts
    return replace(
        stored,
        samples=samples,
        center_frequency=carrier,
        start_time=stored.start_time or hints.start_time,
        notes=(*stored.notes, *notes),
    )
