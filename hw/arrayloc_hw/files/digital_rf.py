"""Digital RF: a folder a channel, of HDF5 files that are indexed by samples since 1970."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import partial, reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.channels import Run, overlap
from arrayloc_hw.files.encoding import complex_parts, decode
from arrayloc_hw.files.lazy import LazySamples, blocks, joined, mapped, part, stacked
from arrayloc_hw.files.names import natural_order
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.recognition import is_digital_rf_channel
from arrayloc_hw.stored import Samples, Segment, Stored

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# In continuous mode the writer pads gaps within a file. Up to this many values, all are searched
# for padding; beyond it, only the ends of each file, where starts, stops and long gaps leave it.
_MOST_SEARCHED = 2**24


@dataclass(frozen=True)
class _Channel:
    """One folder: its stored values undecoded, the runs they form, and its tunings by sample."""

    rate: Fraction
    values: Samples
    runs: list[Run]
    rows: list[int]  # where each run begins in `values`
    tunings: dict[int, float]
    padded: bool

    def over(self, first: int, end: int) -> Samples:
        """Return the stored values of a stretch that lies within one run."""
        index = bisect_right(self.runs, first, key=lambda run: run[0]) - 1
        row = self.rows[index] + first - self.runs[index][0]
        return part(self.values, row, row + end - first)

    def carrier(self, sample: int) -> float | None:
        """Return the tuning in force at a sample; the first holds from the very start."""
        earlier = [index for index in self.tunings if index <= sample]
        return self.tunings.get(max(earlier, default=min(self.tunings, default=0)))


def read(path: Path, options: ReadOptions) -> Stored:
    """Read a channel's folder, one of its files, or the stretches that several channels share."""
    folders = _folders(path, options.dataset)
    single = path.name.startswith("rf@")
    channels = [_channel(f, [path] if single else list(f.glob("*/rf@*.h5"))) for f in folders]
    names = ", ".join(folder.name for folder in folders)
    shared = reduce(overlap, (channel.runs for channel in channels))
    runs = list(_split(shared, channels[0].tunings))
    kinds = {
        (c.rate, c.values.shape[0], c.values.dtype, *(c.carrier(first) for first, _ in runs))
        for c in channels
    }
    if len(kinds) > 1 or not runs:
        raise InputError(
            f"its channels {names} differ in time, rate, type or tuning; choose with "
            f"{option('dataset')}"
        )
    each = [joined([channel.over(*run) for run in runs]) for channel in channels]
    rate, origin, carrier = channels[0].rate, runs[0][0], channels[0].carrier(runs[0][0])
    segments, start = [], 0
    for first, end in runs:
        tuning = channels[0].carrier(first)
        time = float((first - origin) / rate)
        segments.append(Segment(start, end - first, time, None if tuning == carrier else tuning))
        start += end - first
    padded = any(channel.padded for channel in channels)
    notes = [f"Took the channels {names}, over the time that they share."] * (len(channels) > 1)
    notes += ["The samples with which Digital RF pads its gaps are marked unobserved."] * padded
    return Stored(
        stacked([mapped(values, decode) for values in each]),
        float(rate),
        carrier,
        observed=stacked([mapped(values, _observed) for values in each]) if padded else None,
        segments=tuple(segments),
        start_time=_EPOCH + timedelta(microseconds=round(origin * 10**6 / rate)),
        notes=tuple(notes),
    )


def _folders(path: Path, wanted: str | None) -> list[Path]:
    """Return the channel folders meant by a path, and by names or patterns among them."""
    if not path.exists():
        raise InputError("there is no such file")
    path = path.absolute()
    if path.is_file():
        found = [path.parent.parent if path.name.startswith("rf@") else path.parent]
    else:
        found = list(filter(is_digital_rf_channel, [path, *path.glob("*/")]))
    if not found:
        raise InputError("it is a folder with no Digital RF; name a file in it")
    found.sort(key=lambda folder: natural_order(folder.name))
    chosen = []
    for pattern in (wanted or "*").split(","):
        if not (matches := [folder for folder in found if fnmatchcase(folder.name, pattern)]):
            names = ", ".join(folder.name for folder in found)
            raise InputError(
                f"it has no channel {pattern!r}; {option('dataset')} may name: {names}"
            )
        chosen += matches
    return chosen


def _channel(folder: Path, files: list[Path]) -> _Channel:
    if not files:
        raise InputError(f"the channel {folder.name} is empty: it has no rf@*.h5 files")
    pieces: list[Samples] = []
    runs: list[Run] = []
    rows: list[int] = []
    total, padded = 0, False
    for path in sorted(files, key=lambda path: natural_order(path.name)):
        try:
            with h5py.File(path, "r") as file:
                data, index = file["rf_data"], file["rf_data_index"][:].tolist()
                # Before version 2.1, each attribute is an array of one value.
                about = {name: np.ravel(value)[0] for name, value in data.attrs.items()}
                length, count = data.shape
                pieces.append(
                    LazySamples((count, length), data.dtype, partial(_rows, path.absolute()))
                )
                continuous = bool(about.get("is_continuous"))
                if continuous and length and not padded:
                    padded = bool(_is_padding(np.stack([data[0], data[-1]], 1)).any())
        except (OSError, KeyError):
            raise InputError(f"{path} is truncated or damaged; remove it to leave a gap") from None
        for (first, row), (_, end) in pairwise([*index, (0, length)]):
            if end < row or index[0][1] or (runs and first < runs[-1][1]):
                raise InputError(f"the index of {path} is out of order; remove it to leave a gap")
            if runs and first == runs[-1][1]:
                runs[-1] = runs[-1][0], first + end - row
            else:
                runs.append((first, first + end - row))
                rows.append(total + row)
        total += length
    values = joined(pieces)
    if continuous and not padded and total * count <= _MOST_SEARCHED:
        padded = any(_is_padding(values[:, span]).any() for span in blocks(values.shape))
    rate = _rate(about)
    return _Channel(rate, values, runs, rows, _tunings(folder, rate), padded)


def _rate(about: dict[str, Any]) -> Fraction:
    """Return the hertz that a file's attributes give, under the names of any version."""
    if "sample_rate_numerator" in about:
        return Fraction(int(about["sample_rate_numerator"]), int(about["sample_rate_denominator"]))
    for name in ("samples_per_second", "sample_rate"):
        if name in about:
            return Fraction(float(about[name])).limit_denominator()
    raise InputError("its rf_data has no sample rate among its attributes, as Digital RF's must")


def _rows(path: Path, start: int, stop: int) -> NDArray[Any]:
    with h5py.File(path, "r") as file:
        return np.transpose(file["rf_data"][start:stop])


def _tunings(folder: Path, rate: Fraction) -> dict[int, float]:
    """Return each new carrier in the Digital Metadata, by the sample from which it holds."""
    entries = {}

    def enter(sample: int, entry: Any) -> None:
        if isinstance(entry, h5py.Group) and "center_frequencies" in entry:
            carriers = np.unique(entry["center_frequencies"])
            if len(carriers) > 1:
                raise InputError("its subchannels are tuned apart, so they are no array")
            entries[sample] = float(carriers[0])

    for path in folder.glob("metadata@*.h5"):  # the older scheme: a file a change, named by second
        with h5py.File(path, "r") as file:
            enter(round(Fraction(path.stem.partition("@")[2]) * rate), file)
    for path in folder.glob("metadata/*/*@*.h5"):
        with h5py.File(path, "r") as file:
            for name in filter(str.isdecimal, file):
                enter(int(name), file[name])
    ordered = [(0, 0.0), *sorted(entries.items())]
    return {sample: new for (_, old), (sample, new) in pairwise(ordered) if new != old}


def _split(runs: list[Run], tunings: dict[int, float]) -> Iterator[Run]:
    retunes = sorted(tunings)[1:]
    for first, end in runs:
        yield from pairwise([first, *(sample for sample in retunes if first < sample < end), end])


def _is_padding(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return, for each instant of (subchannels, time), whether it is all NaN or lowest integers."""
    parts = [values[name] for name in complex_parts(values.dtype) or ()] or [values]
    if values.dtype.kind == "c":
        parts = [values.real, values.imag]
    marks = [np.isnan(p) if p.dtype.kind == "f" else p == np.iinfo(p.dtype).min for p in parts]
    return np.asarray(np.all(marks, axis=(0, 1)))


def _observed(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.broadcast_to(~_is_padding(values), values.shape)
