"""Bare samples with no header."""

import re
from pathlib import Path

import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import file_blob
from arrayloc_hw.files.encoding import sample_type
from arrayloc_hw.files.lazy import mapped
from arrayloc_hw.files.names import name_hints
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import frames, whole_frames
from arrayloc_hw.stored import Stored

_FORMATS = "cf32, cf64, cs32, cs16, cs8 or cu8 for IQ, or f32, s16 and the like for real samples"
_TEXT = rb"(\xef\xbb\xbf)?[ -~\s]+"
# An RTL-SDR's zero lies midway between codes 127 and 128. Taking 128 would add a spike at DC.
_HALF_A_CODE = np.complex64((1 + 1j) / 256)


def read(path: Path, options: ReadOptions) -> Stored:
    """Read interleaved samples, with what the file's name says of them."""
    hints = name_hints(path.name, options.sample_rate)
    name = options.format or (path.suffix[1:] if sample_type(path.suffix[1:]) else hints.format)
    blob = file_blob(path)
    if name is None and re.fullmatch(_TEXT, blob.head(256)):
        raise InputError(
            f"it is text, not a recording; if it is geometry, give it with {option('array')}"
        )
    if name is None:
        raise InputError(
            f"its format is not recognised. If it is raw, give {option('format')}: {_FORMATS}"
        )
    dtype = sample_type(name)
    if dtype is None:
        raise InputError(f"there is no format {name!r}; choose {_FORMATS}")
    channels = 1 if options.interleaved is None else options.interleaved
    if channels < 1:
        raise InputError(
            f"{option('interleaved')} is a number of channels, at least 1; got {channels}"
        )
    length, notes = whole_frames(blob.size, channels * dtype.itemsize, options)
    samples = frames(blob, 0, length, channels, dtype)
    if dtype == sample_type("cu8"):
        samples = mapped(samples, lambda values: values + _HALF_A_CODE)
    # A frequency in the name of real samples is as likely that of a tone that they hold.
    carrier = hints.center_frequency if samples.dtype.kind == "c" or options.iq else None
    stated = {
        f"the format {name}": not options.format and name != path.suffix[1:],
        f"the sample rate {hints.sample_rate or 0:.12g} Hz": hints.sample_rate,
        f"the carrier {carrier or 0:.12g} Hz": carrier,
    }
    notes += [f"The file's name gives {fact}." for fact, given in stated.items() if given]
    if not (options.sample_rate and options.tuned):
        notes += hints.doubts
    if path.with_name(f"{path.name}.hdr").is_file():
        notes.append(
            f"Did not read {path.name}.hdr, where GNU Radio notes rates, gaps and retunes."
        )
    return Stored(
        samples, hints.sample_rate, carrier, start_time=hints.start_time, notes=tuple(notes)
    )
