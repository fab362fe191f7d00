"""Reading arrayloc's own HDF5 recordings. docs/recording-format.md defines the layout."""

import json
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.stored import Segment, Stored

FORMAT = "arrayloc"
VERSION = 1
COMPLEX_16 = np.dtype([("r", "<i2"), ("i", "<i2")])
SEGMENT = np.dtype(
    [
        ("start", "<i8"),
        ("length", "<i8"),
        ("time", "<f8"),
        ("center_frequency", "<f8"),
        ("reference", "?"),
    ]
)
UNFINISHED = "The capture was killed or is still running; the file holds what had been saved."

# What h5py raises on a damaged file, and what a foreign value in a known place leads to.
_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError)


def is_native(path: Path) -> bool:
    """Return whether this is one of our recordings, of any version.

    An HDF5 file that will not open raises InputError, since no other reader could use it.
    """
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with _open(path) as file:
        return _is_ours(file)


def read_native(path: Path) -> Stored:
    """Open a recording. The samples stay on disk, and the file open, while they are referred to."""
    file = _open(path)
    try:
        if not _is_ours(file):
            raise InputError(f"{path} is HDF5, but not an arrayloc recording")
        if (version := int(file.attrs["version"])) > VERSION:
            raise InputError(
                f"{path} is a version {version} recording, and this arrayloc reads up to version "
                f"{VERSION}; upgrade arrayloc"
            )
        return _contents(file, path)
    except _DAMAGE as error:
        file.close()
        raise error if isinstance(error, InputError) else _damaged(path, error) from None


def _is_ours(file: h5py.File) -> bool:
    return str(file.attrs.get("format")) == FORMAT


def _open(path: Path) -> h5py.File:
    try:
        try:
            return h5py.File(path, "r")
        except OSError as error:
            if "open for write" not in str(error):
                raise
        # A capture's mark is still on the file. HDF5 then leaves the check of its size to us.
        with path.open("rb") as raw:
            promised = int.from_bytes(raw.read(36)[28:], "little")  # In the superblock.
        if path.stat().st_size < promised:
            raise OSError("truncated file")
        return h5py.File(path, "r", swmr=True)
    except (FileNotFoundError, PermissionError):
        raise InputError(f"{path} does not exist or may not be read") from None
    except BlockingIOError:
        raise InputError(f"another program is writing {path}; wait until it is done") from None
    except OSError as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> InputError:
    if "truncated file" in str(error):
        return InputError(f"{path} is truncated: its end is missing; copy it again")
    return InputError(f"{path} is damaged ({error}); copy it again")


def _contents(file: h5py.File, path: Path) -> Stored:
    facts: dict[str, Any] = {}
    # What follows the last newline is an entry that was cut short.
    for line in file["log"][:].tobytes().split(b"\n")[:-1] if "log" in file else ():
        facts |= json.loads(line)
        if "calibration_more" in facts:
            facts["calibration"] += facts.pop("calibration_more")
    complete = facts.get("complete", "log" not in file)
    rows = file["segments"][:] if "segments" in file else ()
    segments = tuple(_segment(row) for row in rows if row["length"])
    length = file["samples"].shape[1]
    covered = segments[-1].start + segments[-1].length if segments else 0
    if covered > length:
        raise ValueError("its segments run past its samples")
    if not complete:
        length = covered
    start_time = file.attrs.get("start_time")
    return Stored(
        samples=_lazy(file["samples"], length, path),
        sample_rate=_number(file.attrs.get("sample_rate")),
        center_frequency=_number(file.attrs.get("center_frequency")),
        positions=np.array(file["positions"], float) if "positions" in file else None,
        speed=_number(file.attrs.get("speed")),
        observed=_lazy(file["observed"], length, path) if "observed" in file else None,
        segments=segments,
        start_time=None if start_time is None else datetime.fromisoformat(start_time),
        settings=dict(facts.get("settings", {})),
        calibration=facts.get("calibration"),
        notes=(*facts.get("notes", ()), *(() if complete else (UNFINISHED,))),
    )


def _number(value: Any) -> float | None:
    return None if value is None or np.isnan(value) else float(value)


def _segment(row: np.void) -> Segment:
    return Segment(
        int(row["start"]),
        int(row["length"]),
        _number(row["time"]),
        _number(row["center_frequency"]),
        bool(row["reference"]),
    )


def _lazy(dataset: h5py.Dataset, length: int, path: Path) -> LazySamples:
    integers = dataset.dtype in (COMPLEX_16, np.dtype("<i2"))
    if dataset.ndim != 2 or not (integers or dataset.dtype.kind in "fcb"):
        raise ValueError(f"{dataset.name} is {dataset.dtype} of shape {dataset.shape}")
    dtype = np.dtype("c8" if dataset.dtype == COMPLEX_16 else "f4") if integers else dataset.dtype
    full_scale = np.float32(dataset.attrs["full_scale"] if integers else 1)

    def read(start: int, stop: int) -> NDArray[Any]:
        try:
            values: NDArray[Any] = dataset[:, start:stop]
        except OSError as error:
            raise _damaged(path, error) from None
        return (values.view("<i2") / full_scale).view(dtype) if integers else values

    return LazySamples((dataset.shape[0], length), dtype, read)
