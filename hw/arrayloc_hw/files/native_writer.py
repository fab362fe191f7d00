"""Writing arrayloc's own HDF5 recordings, whole or as the samples arrive."""

import errno
import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.lazy import blocks
from arrayloc_hw.files.native import COMPLEX_16, FORMAT, SEGMENT, VERSION
from arrayloc_hw.stored import Samples, Segment, Stored

# Samples of one channel in a chunk. Longer ones write no faster, and pad small files.
_CHUNK = 2**15
# Disk space claimed beyond the samples, for HDF5's own records and the closing log entry.
_SPARE_BYTES = 2**18


def write_native(
    path: Path, stored: Stored, *, bits: int | None = None, overwrite: bool = False
) -> None:
    """Write everything in `stored`, in bounded memory. The file appears whole or not at all.

    The samples keep their type and value, unless `bits` is 16: then they are rounded to integers,
    scaled by a power of two so that the largest fits.
    """
    refuse_existing(path, overwrite=overwrite)
    samples = stored.samples
    full_scale = _fitting_scale(samples) if _is_16(bits) else None
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.touch()
        size = int(np.prod(samples.shape)) * (samples.dtype.itemsize + 1)
        if shutil.disk_usage(draft).free < size // (2 if full_scale else 1) + _SPARE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with h5py.File(draft, "w") as file:
            _write_header(file, stored)
            values = _create_samples(file, samples.shape, samples.dtype, full_scale)
            for span in blocks(samples.shape):
                values[:, span] = _encode(samples[:, span], full_scale)
            if stored.observed is not None:
                mask = file.create_dataset("observed", samples.shape, bool, compression="gzip")
                for span in blocks(samples.shape):
                    mask[:, span] = stored.observed[:, span]
            file["segments"] = np.array([_row(run) for run in stored.segments], SEGMENT)
            file["log"] = _log_line(_first_entry(stored) | {"complete": True})
        draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Raise unless a new file may take this name."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; name a file to write")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists; choose another name, or give {option('overwrite', True)} to replace it"
        )
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist; create it first")


class StreamWriter:
    """A recording that grows, and opens as of its last `commit` whatever befalls this process.

    HDF5's single-writer mode orders its writes so that the file is valid at every instant. HDF5
    does not survive a failed write, so disk space is claimed first: on a full disk `append` raises
    OSError, having changed nothing, and the file still closes properly.

    Parameters
    ----------
    header
        What is known at the start. Its samples give only the channel count and the type.
    full_scale
        Store 16-bit integers, on which 1.0 is this number; larger values saturate.
    """

    def __init__(
        self,
        path: Path,
        header: Stored,
        *,
        full_scale: float | None = None,
        overwrite: bool = False,
    ) -> None:
        refuse_existing(path, overwrite=overwrite)
        self.segments: list[Segment] = []
        self._full_scale = full_scale
        self._committed_rows = 0
        try:
            path.unlink(missing_ok=True)
            with tempfile.TemporaryFile(dir=path.parent) as trial:
                _claim(trial.fileno(), path.parent, 0, _SPARE_BYTES)
            # Without a chunk cache, samples go to the system at once and are not copied twice.
            self._file = h5py.File(path, "x", libver=("v110", "v110"), rdcc_nbytes=0)
            self._claims = path.open("r+b", buffering=0)
        except OSError as error:
            raise _unwritable(path, error) from None
        self._path = path
        _write_header(self._file, header)
        channels = header.samples.shape[0]
        self._samples = _create_samples(
            self._file,
            (channels, 0),
            header.samples.dtype,
            full_scale,
            maxshape=(channels, None),
            chunks=(1, _CHUNK),
            fill_time="never",
        )
        self._rows = self._file.create_dataset(
            "segments", (0,), SEGMENT, maxshape=(None,), chunks=(64,)
        )
        self._log = self._file.create_dataset("log", (0,), "u1", maxshape=(None,), chunks=(4096,))
        self._file.swmr_mode = True
        self.log(_first_entry(header))

    @property
    def length(self) -> int:
        """Samples in each channel."""
        return self.segments[-1].start + self.segments[-1].length if self.segments else 0

    def append(self, samples: NDArray[Any], *, opening: Segment | None = None) -> None:
        """Add (channels, time) samples to the last segment, or to a new one.

        `opening` gives a new segment's time, tuning and reference flag; its place is filled in.
        """
        channels, count = samples.shape
        self._reserve(channels * (count + _CHUNK) * self._samples.dtype.itemsize)
        self._samples.resize(self.length + count, axis=1)
        self._samples[:, self.length :] = _encode(samples, self._full_scale)
        if opening or not self.segments:
            self.segments.append(replace(opening or Segment(0, 0), start=self.length, length=0))
        self.segments[-1] = replace(self.segments[-1], length=self.segments[-1].length + count)

    def log(self, entry: Mapping[str, Any]) -> None:
        """Replace the file's ``settings``, ``calibration`` or ``notes``, and commit."""
        line = _log_line(entry)
        self._reserve(len(line))
        self._write_log(line)

    def commit(self) -> None:
        """Make all that was appended safe from the death of this process."""
        # The table says how many samples are valid, so it must follow them to the disk.
        self._file.flush()
        first = max(self._committed_rows - 1, 0)
        self._rows.resize((len(self.segments),))
        self._rows[first:] = np.array([_row(run) for run in self.segments[first:]], SEGMENT)
        self._file.flush()
        self._committed_rows = len(self.segments)

    def close(self, entry: Mapping[str, Any] | None = None) -> None:
        """Log a last `entry`, for which room was kept, and mark the recording complete."""
        if self._claims.closed:
            return
        with self._claims, self._file:
            self._samples.resize(self.length, axis=1)  # An exception may have cut `append` short.
            self._write_log(_log_line({**(entry or {}), "complete": True}))
            self._claims.truncate(self._file.id.get_filesize())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write_log(self, line: NDArray[np.uint8]) -> None:
        end = len(self._log)
        self._log.resize((end + len(line),))
        self._log[end:] = line
        self.commit()

    def _reserve(self, size: int) -> None:
        _claim(self._claims.fileno(), self._path, self._file.id.get_filesize(), size + _SPARE_BYTES)


def _claim(descriptor: int, path: Path, start: int, size: int) -> None:
    """Make sure that `size` bytes can be written from `start`, or raise OSError."""
    if hasattr(os, "posix_fallocate"):
        try:
            return os.posix_fallocate(descriptor, start, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # Not on this file system.
                raise
    if shutil.disk_usage(path).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    return os.ftruncate(descriptor, start + size)


def _unwritable(path: Path, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else error
    return InputError(f"cannot write {path}: {reason}; choose another place")


def _is_16(bits: int | None) -> bool:
    if bits not in (None, 16):
        raise InputError(f"samples are stored as they are or with 16 bits, not {bits}")
    return bits == 16


def _write_header(file: h5py.File, stored: Stored) -> None:
    file.attrs.update(format=FORMAT, version=VERSION)
    for name in ("sample_rate", "center_frequency", "speed"):
        if (value := getattr(stored, name)) is not None:
            file.attrs[name] = float(value)
    if stored.start_time is not None:
        file.attrs["start_time"] = stored.start_time.isoformat()
    if stored.positions is not None:
        file["positions"] = np.asarray(stored.positions, float)


def _create_samples(
    file: h5py.File,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    full_scale: float | None,
    **layout: Any,
) -> h5py.Dataset:
    if full_scale is None:
        return file.create_dataset("samples", shape, dtype, **layout)
    integer = COMPLEX_16 if dtype.kind == "c" else "<i2"
    dataset = file.create_dataset("samples", shape, integer, **layout)
    dataset.attrs["full_scale"] = float(full_scale)
    return dataset


def _parts(samples: NDArray[Any]) -> NDArray[Any]:
    """Return real samples as they are, and complex ones with I and Q interleaved."""
    return np.ascontiguousarray(samples).view(samples.real.dtype)


def _fitting_scale(samples: Samples) -> float:
    peaks = [np.abs(_parts(samples[:, span])).max() for span in blocks(samples.shape)]
    peak = float(np.max(peaks, initial=0))
    if not np.isfinite(peak):
        raise InputError("16 bits cannot hold NaN or infinite samples; store them as they are")
    return float(2.0 ** np.floor(np.log2(32768 / (peak or 1))))


def _encode(samples: NDArray[Any], full_scale: float | None) -> NDArray[Any]:
    if full_scale is None:
        return samples
    scaled = _parts(samples) * full_scale
    scaled.clip(-32768, 32767, out=scaled)
    integers: NDArray[Any] = np.rint(scaled, out=scaled).astype("<i2")
    return integers.view(COMPLEX_16) if samples.dtype.kind == "c" else integers


def _row(segment: Segment) -> tuple[int, int, float, float, bool]:
    time, tuning = (np.nan if x is None else x for x in (segment.time, segment.center_frequency))
    return segment.start, segment.length, time, tuning, segment.reference


def _first_entry(stored: Stored) -> dict[str, Any]:
    return {
        "settings": dict(stored.settings),
        "calibration": stored.calibration,
        "notes": stored.notes,
    }


def _log_line(entry: Mapping[str, Any]) -> NDArray[np.uint8]:
    return np.frombuffer(f"{json.dumps(entry, default=json_value)}\n".encode(), np.uint8)


def json_value(value: object) -> object:
    """Return a JSON value for one that `json` does not know."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
