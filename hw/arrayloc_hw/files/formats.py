"""Hands each file to the reader of its format.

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
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import file_blob
from arrayloc_hw.files.channels import side_by_side
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.files.names import natural_order
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.recognition import (
    COMPRESSED,
    DIGITAL_RF,
    RAW,
    SIGMF,
    Format,
    is_digital_rf_channel,
    recognise,
)
from arrayloc_hw.files.unpacking import Unpacked
from arrayloc_hw.files.variables import paired
from arrayloc_hw.stored import Samples, Stored

# Names that promise a format, for files that then turn out not to have its signature.
_PROMISES = {
    *(".wav", ".flac", ".w64", ".caf", ".aif", ".aiff", ".aifc", ".au", ".ogg", ".opus"),
    *(".npy", ".npz", ".mat", ".h5", ".hdf", ".hdf5", ".nc", ".mseed", ".sac", ".gz"),
}


@dataclass(frozen=True)
class _Input:
    """A file as it was named, and what it holds once it is unpacked, if it has to be."""

    named: Path
    kind: Format
    unpacked: Unpacked | None = None

    @property
    def path(self) -> Path:
        """The file for a reader to open."""
        return self.named if self.unpacked is None else self.unpacked.path


def read_stored(paths: Sequence[Path], options: ReadOptions) -> Stored:
    """Read one file, or several that hold the channels of one recording. Samples stay on disk."""
    inputs = [_opened(path, options) for path in expand(paths)]
    first = inputs[0].kind
    if len(inputs) == 1 or (first.together and all(e.kind.module == first.module for e in inputs)):
        return _read(inputs, options)
    options = replace(options, sensors=None)
    parts = [(each.named.name, _read([each], options)) for each in inputs]
    names = [str(each.named) for each in inputs]
    stated = all(stored.channel_index is not None for _, stored in parts)
    if stated and names == sorted(names, key=natural_order):
        parts.sort(key=lambda part: part[1].channel_index or 0)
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
    if path.name == "metadata.h5" and is_digital_rf_channel(path.parent):
        return DIGITAL_RF
    if not path.exists():
        if path.with_name(f"{path.name}.sigmf-meta").is_file():
            return SIGMF
        raise InputError("there is no such file")
    if not path.is_file():
        raise InputError("it is not a regular file; save the stream to one first")
    blob = file_blob(path)
    if not blob.size:
        raise InputError("it is empty")
    if re.search(r"\.sigmf(-meta|-collection|\.(gz|xz|bz2|zip))?$", path.name):
        return SIGMF
    if path.suffix == ".sigmf-data":
        return SIGMF if path.with_suffix(".sigmf-meta").exists() else RAW
    return recognise(blob, path.suffix.lower())


def _opened(path: Path, options: ReadOptions) -> _Input:
    with _explained(path, RAW):
        kind = identify(path)
    if kind not in COMPRESSED.values():
        return _Input(path, kind)
    with _explained(path, kind):
        if re.search(r"\.sigmf-\w+\.\w+$", path.name):
            raise InputError(f"it is part of a SigMF recording; unpack it with {kind.name} first")
        unpacked = Unpacked(path, kind.module, salvage=options.salvage)
        if (kind := identify(unpacked.path)) in COMPRESSED.values():
            raise InputError(f"it is compressed twice, the first time by {kind.name}; unpack it")
    return _Input(path, kind, unpacked)


def _read(inputs: Sequence[_Input], options: ReadOptions) -> Stored:
    """Read a file, and with it any others that its reader takes together."""
    first, *later = inputs
    with _explained(first.named, first.kind), np.errstate(all="ignore"):
        _check_options(first.path, first.kind, options)
        reader = importlib.import_module(f"{__package__}.{first.kind.module}")
        stored: Stored = reader.read(first.path, options, *(each.path for each in later))
        if 0 in stored.samples.shape:
            raise InputError("it is empty: it holds no samples")
        if options.iq and stored.samples.dtype.kind != "c":
            stored = _as_iq(stored)
        if options.iq is False and stored.samples.dtype.kind == "c":
            raise InputError(
                f"its samples are stored as complex numbers; leave out {option('iq', False)}"
            )
    unpacking = [note for each in inputs if each.unpacked for note in each.unpacked.notes]
    return replace(
        stored,
        samples=_guarded(stored.samples, inputs),
        observed=None if stored.observed is None else _guarded(stored.observed, inputs),
        notes=(*unpacking, *stored.notes),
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
    samples, mask = paired(stored.samples), stored.observed

    def both_observed(start: int, stop: int) -> NDArray[Any]:
        parts = np.asarray(cast(Samples, mask)[:, start:stop])
        return np.asarray(parts[::2] & parts[1::2])

    observed = None if mask is None else LazySamples(samples.shape, mask.dtype, both_observed)
    return replace(
        stored, samples=samples, observed=observed, positions=None, codes=(), coordinates=None
    )


def _guarded(samples: Samples, inputs: Sequence[_Input]) -> Samples:
    """Return samples whose late failures, when they are at last read, are explained as well.

    They refer to all the `inputs`, so that any unpacked copies last as long as they do.
    """

    def read(start: int, stop: int) -> NDArray[Any]:
        # A signalling NaN is for the analysis to report, not for NumPy to warn of in a cast.
        with _explained(inputs[0].named, inputs[0].kind), np.errstate(all="ignore"):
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
