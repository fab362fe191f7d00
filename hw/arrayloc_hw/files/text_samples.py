"""Samples in CSV or plain text, real or complex."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files import facts
from arrayloc_hw.files.axes import stereo_or_iq
from arrayloc_hw.files.fact_names import key
from arrayloc_hw.files.missing import nan_as_unobserved
from arrayloc_hw.files.names import listed
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.recognition import text_encoding
from arrayloc_hw.files.sample_times import sampling
from arrayloc_hw.files.text_table import number_table
from arrayloc_hw.files.variables import Variable, constant
from arrayloc_hw.stored import Stored

# Text is loaded whole, and takes several times its size while it is parsed.
_LARGEST_BYTES = 2**27
# A table no longer than this, either way, is more likely an array's geometry; with columns x and
# y, so is a longer one.
_FEWEST_SAMPLES, _MOST_POSITIONS = 16, 256
# A name, a number, and a unit unless that is the next name: fs = 16 kHz, or fs=8000 fc=1e6.
_STATED = re.compile(
    r"([A-Za-z][A-Za-z_ ()\[\]]{0,40}?)\s*[:=,;\s]\s*(\d[\d.eE+-]*)(?:\s*([\w/]+)\b(?!\s*[:=]))?"
)
_PARTS = (r"(?i)(?<![a-z])(i|re|real)(?![a-z])", r"(?i)(?<![a-z])(q|im|imag|imaginary)(?![a-z])")


def read(path: Path, options: ReadOptions) -> Stored:
    """Read a table with a column for each channel, or else a row."""
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"it is over {_LARGEST_BYTES >> 20} MiB of text; save it as .npy or HDF5")
    data = path.read_bytes()
    table = number_table(data.decode(text_encoding(data), "replace"))
    rows, columns = table.values.shape
    axes = {key(heading)[:1] for heading in table.headings} >= {"x", "y"}
    if max(rows, columns) <= (_MOST_POSITIONS if axes else _FEWEST_SAMPLES):
        raise InputError(
            f"its table of {rows} by {columns} is too small for a recording; if it is geometry, "
            f"give it with {option('array')}"
        )
    if options.time_axis not in (None, 0, 1):
        raise InputError(f"{option('time_axis')} must be 0 if time runs down, or 1 if across")
    across = columns > rows if options.time_axis is None else options.time_axis == 1
    channels = table.values if across else table.values.T
    headings = [] if across else table.headings
    notes = [f"Took each row for a channel; {option('time_axis', 0)} takes each column."] * across
    if table.empty_rows:
        notes.append(f"Passed over {table.empty_rows} empty rows; write nan for missing samples.")
    about = _stated(table.preamble)
    kept = _sensors(channels, headings, about, notes)
    if not kept:
        raise InputError("it has no column of samples, only times and counts")
    names = [headings[column] for column in kept] if headings else []
    paired = names and all(re.search(_PARTS[n % 2], name) for n, name in enumerate(names))
    evidence = "its headings say" if paired else None
    if names:
        notes.append(f"Took the channels from the columns {listed([n[:20] for n in names])}.")
    samples, more = stereo_or_iq(channels[kept], options, evidence)
    stored = nan_as_unobserved(Stored(samples, notes=(*notes, *more)))
    return facts.described(stored, about, ["samples"])


def _stated(preamble: list[str]) -> dict[str, Variable]:
    """Return the numbers that lines such as ``# sample rate: 16 kHz`` give, by name."""
    found = [match for line in preamble for match in _STATED.findall(line[:200])]
    return {name: replace(constant(number), unit=unit) for name, number, unit in found}


def _sensors(
    channels: NDArray[Any], headings: list[str], about: dict[str, Variable], notes: list[str]
) -> list[int]:
    """Return which of the table's channels are sensors. Any list of times is put in `about`."""
    kept: list[int] = []
    for column, values in enumerate(channels):
        heading = headings[column] if headings else ""
        if np.isnan(values).all() and not heading and column == len(channels) - 1:
            continue  # each line ends with a separator
        steps = np.diff(values.real)
        leading = not kept and column < len(channels) - 1 and not values.imag.any()
        if facts.is_time(heading) and (steps < 0).sum() < len(steps) / 10:  # T may also mean top
            about.pop("times", None)
            about[heading] = constant(values.real)
        elif leading and ((steps > 0).all() or sampling(values.real)):
            notes.append(f"Column {column + 1} only rises, so it is time or a count, not a sensor.")
            about["times"] = constant(values.real)
        else:
            kept.append(column)
    return kept
