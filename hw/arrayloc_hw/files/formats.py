"""Recognises a file by its content, and hands it to its reader.

A reader is a module here with ``read(path, options) -> Stored``, imported when first needed. Its
errors speak of the file as "it"; the name is put in front here.
"""

import importlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.channels import side_by_side
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.files.names import natural_order
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import paired
from arrayloc_hw.stored import Samples, Stored


@dataclass(frozen=True)
class Format:
    """A kind of file: its name, its reader's module, and the options that apply to it."""

    name: str
    module: str
    options: tuple[str, ...] = ()


_CONTAINER = ("dataset", "time_axis")
RAW = Format("raw", "raw", ("format", "interleaved"))
SIGMF = Format("SigMF", "sigmf_reader", ("dataset",))
DIGITAL_RF = Format("Digital RF", "digital_rf", ("dataset",))
HDF5 = Format("HDF5", "hdf5", _CONTAINER)
HEIMDALL = Format("Heimdall frames", "heimdall")

# What the first bytes of each format match, in the order tried.
_SIGNATURES = {
    rb"(RIFF|RF64|BW64)....WAVE": Format("WAV", "wav"),
    rb"fLaC": Format("FLAC", "audio"),
    rb"FORM....AIF[FC]|RIFX....WAVE|riff\x2e\x91|caff\0|\.snd\0|OggS\0": Format("sound", "audio"),
    rb"\x93NUMPY": Format("NumPy", "npy", ("time_axis",)),
    rb"MATLAB 7\.\d MAT-file": Format("MATLAB 7.3", "hdf5", _CONTAINER),
    rb"MATLAB 5\.0 MAT-file": Format("MATLAB 5", "matlab", _CONTAINER),
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n": HDF5,
    rb"PK\x03\x04.{26}[^\0]*?\.npy": Format("NumPy archive", "npz", _CONTAINER),
    rb"PK\x03\x04|.{257}ustar": SIGMF,
    rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations|collection)"': SIGMF,
    rb"\x5a\xb9\xf7\x2b": HEIMDALL,
}
_SIGNATURE_BYTES = 4096
# Names that promise a format, for files that then turn out not to have its signature.
_PROMISES = {".wav", ".flac", ".npy", ".npz", ".mat", ".h5", ".hdf", ".hdf5"}


def read_stored(paths: Sequence[Path], options: ReadOptions) -> Stored:
    """Read one file, or several that hold the channels of one recording. Samples stay on disk."""
    paths = expand(paths)
    if len(paths) == 1:
        return _read_one(paths[0], options)
    if all(path.is_file() and path.stat().st_size and identify(path) is HEIMDALL for path in paths):
        return _read_one(paths[0], options, later=paths[1:])
    options = replace(options, sensors=None)
    parts = [(path.name, _read_one(path, options)) for path in paths]
    return side_by_side(parts, salvage=options.salvage)


def expand(paths: Sequence[Path]) -> list[Path]:
    """Return the files meant, with patterns such as ``ch*.cf32`` matched, and ch2 before ch10."""
    found: list[Path] = []
    for path in paths:
        if not os.path.lexists(path) and re.search(r"[*?[]", str(path)):
            root = Path(path.anchor)
            found += sorted(root.glob(str(path.relative_to(root))), key=str) or [path]
        else:
            found.append(path)
    if not found:
        raise InputError("no file was named")
    if len({os.path.realpath(path) for path in found}) < len(found):
        raise InputError("a file is named twice; name each channel's file once")
    # Alphabetical order is a shell's doing; any other is the user's, and is kept.
    if found == sorted(found, key=str):
        found.sort(key=lambda path: natural_order(str(path)))
    return found


def identify(path: Path) -> Format:
    """Return the format of a file or folder; one that shows no other is raw."""
    if path.is_dir() or re.fullmatch(r"rf@[\d.]+\.h5|drf_properties\.h5", path.name):
        return DIGITAL_RF
    if not path.exists():
        if path.with_name(f"{path.name}.sigmf-meta").is_file():
            return SIGMF
        raise InputError("there is no such file")
    if not path.is_file():
        raise InputError("it is not a regular file; save the stream to one first")
    with path.open("rb") as file:
        head = file.read(_SIGNATURE_BYTES)
    if not head:
        raise InputError("it is empty")
    if re.search(r"\.sigmf(-meta|-collection|\.\w+)?$", path.name):
        return SIGMF
    if path.suffix == ".sigmf-data":
        return SIGMF if path.with_suffix(".sigmf-meta").exists() else RAW
    matches = (kind for start, kind in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(matches, RAW)


def _read_one(path: Path, options: ReadOptions, later: Sequence[Path] = ()) -> Stored:
    """Read a file, and with it any `later` ones that carry on in time, as saved frames do."""
    with _explained(path, RAW):
        kind = identify(path)
    with _explained(path, kind):
        _check_options(path, kind, options)
        reader = importlib.import_module(f"{__package__}.{kind.module}")
        stored: Stored = reader.read(path, options, *later)
        if 0 in stored.samples.shape:
            raise InputError("it is empty: it holds no samples")
        if options.iq and stored.samples.dtype.kind != "c":
            stored = _as_iq(stored)
        if options.iq is False and stored.samples.dtype.kind == "c":
            raise InputError(
                f"its samples are stored as complex numbers; leave out {option('iq', False)}"
            )
    return replace(
        stored,
        samples=_guarded(stored.samples, path, kind),
        observed=None if stored.observed is None else _guarded(stored.observed, path, kind),
    )


def _check_options(path: Path, kind: Format, options: ReadOptions) -> None:
    if kind is RAW and not options.format:
        if path.suffix.lower() in _PROMISES:
            raise InputError(
                f"it does not begin as a {path.suffix} file does, so it is truncated, damaged or "
                f"misnamed; if it is raw, give {option('format')}"
            )
        if path.suffix == ".sigmf-data":
            raise InputError(
                f"its .sigmf-meta file is missing; put it back, or give {option('format')}"
            )
    for name in ("format", "interleaved", "dataset", "time_axis"):
        if getattr(options, name) is not None and name not in kind.options:
            raise InputError(f"{option(name)} does not apply to {kind.name} files; leave it out")


def _as_iq(stored: Stored) -> Stored:
    if stored.observed is not None:
        raise InputError(
            f"{option('iq', True)} cannot pair channels that have unobserved samples; leave it out"
        )
    return replace(stored, samples=paired(stored.samples), positions=None)


def _guarded(samples: Samples, path: Path, kind: Format) -> Samples:
    """Return samples whose late failures, when they are at last read, are explained as well."""

    def read(start: int, stop: int) -> NDArray[Any]:
        # A signalling NaN is for the analysis to report, not for NumPy to warn of in a cast.
        with _explained(path, kind), np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(samples[:, start:stop])

    return LazySamples(samples.shape, samples.dtype, read)


@contextmanager
def _explained(path: Path, kind: Format) -> Iterator[None]:
    """Turn any failure to read into an InputError that names the file."""
    try:
        yield
    except InputError as error:
        named = str(path) in str(error)
        raise InputError(str(error) if named else f"{path}: {error}") from None
    except Exception as error:  # the formats' libraries raise all sorts on damaged files
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"{error.filename or path}: {os.strerror(error.errno)}") from None
        raise InputError(
            f"{path}: this {kind.name} file is truncated or damaged ({str(error)[:200]}); "
            "copy it again"
        ) from error
