"""Finds the recordings to scan, and names each so that another process can open it too."""

import hashlib
import json
import os
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from arrayloc.recordings.reading import read, source_files
from arrayloc.recordings.recording import Recording
from arrayloc.support.errors import InputError
from arrayloc.tracking.windows import Span
from arrayloc_hw.files.formats import expand
from arrayloc_hw.files.names import natural_order
from arrayloc_hw.files.recognition import is_digital_rf_channel

# What lies beside recordings without being one: geometry, notes, results and pictures.
_COMPANIONS = {
    *(".csv", ".tsv", ".toml", ".xml", ".json", ".jsonl", ".txt", ".md", ".log", ".hdr"),
    *(".png", ".jpg", ".jpeg", ".pdf", ".svg"),
}
# The attribute by which a scan's own HDF5 output is known.
TRACKS_FORMAT = "arrayloc tracks"


@dataclass(frozen=True)
class OnDisk:
    """A recording's files and the keywords for `read`. Equal `stamp`s mean equal samples."""

    paths: tuple[Path, ...] = field(compare=False)
    options: Mapping[str, Any] = field(compare=False)
    stamp: str

    def whole(self) -> Recording:
        """Open all of it, whatever stretch is to be scanned."""
        options: dict[str, Any] = {**self.options, "start": None, "duration": None}
        return read(self.paths, **options)

    def stretch(self) -> tuple[Recording, Span]:
        """Open all of it, and return with it the samples that are to be scanned."""
        start, duration = self.options.get("start"), self.options.get("duration")
        if (start, duration) == (None, None):
            whole = self.whole()
            return whole, (0, whole.samples.shape[1])
        part = read(self.paths, **self.options)
        length, notes = part.samples.shape[1], part.notes
        del part
        whole = replace(self.whole(), notes=notes)
        first = whole.index_at(start or 0.0)
        return whole, (first, first + length)

    def portable(self) -> "OnDisk":
        """Return the same, for a process with another working folder."""
        return OnDisk(tuple(map(Path.absolute, self.paths)), anchored(self.options), self.stamp)


def on_disk(paths: Sequence[Path], options: Mapping[str, Any]) -> OnDisk:
    """Return the recording that these files hold as they are now."""
    files = source_files(paths)
    for collection in [path for path in files if path.suffix == ".sigmf-collection"]:
        files += source_files([collection, *_members(collection)])
    files += [inner for path in files if path.is_dir() for inner in sorted(path.rglob("*.h5"))]
    return OnDisk(tuple(expand(paths)), options, stamp(options, files))


def stamp(options: Mapping[str, Any], files: Iterable[Path] = ()) -> str:
    """Return a digest that changes with the options, the files, and any that an option names."""
    named = [Path(value) for value in options.values() if _is_file(value)]
    states = [
        (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns)
        for path in [*files, *named]
        if path.is_file()
    ]
    return hashlib.sha256(pickle.dumps((sorted(options.items()), states))).hexdigest()[:32]


def anchored(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return options in which a geometry or calibration file has its absolute name."""
    return {
        name: Path(value).absolute()
        if name in ("array", "calibration") and _is_file(value)
        else value
        for name, value in options.items()
    }


def is_folder(paths: Sequence[Path]) -> bool:
    """Return whether the names stand for a folder of recordings, and not for one recording."""
    return len(paths) == 1 and paths[0].is_dir() and not _is_digital_rf(paths[0])


def recordings_in(folder: Path) -> list[Path]:
    """Return the recordings in a folder and below it, in the order of their names."""
    found = sorted(_walk(folder), key=lambda path: natural_order(str(path)))
    parts = {path.with_suffix(".sigmf-data") for path in found if path.suffix == ".sigmf-meta"}
    for collection in (path for path in found if path.suffix == ".sigmf-collection"):
        parts.update(source_files([collection, *_members(collection)])[1:])
    if kept := [path for path in found if path not in parts and not _is_result(path)]:
        return kept
    raise InputError(f"there are no recordings in {folder}; name any in CSV or text one by one")


def _walk(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name.startswith("."):
            continue
        if not path.is_dir():
            if path.suffix.lower() not in _COMPANIONS:
                yield path
        elif not os.access(path, os.R_OK | os.X_OK) or _is_digital_rf(path):
            yield path
        elif path.resolve() not in [above.resolve() for above in path.parents]:
            yield from _walk(path)


def _is_digital_rf(folder: Path) -> bool:
    """Return whether a folder is one channel of Digital RF, or holds several."""
    return any(map(is_digital_rf_channel, [folder, *folder.glob("*/")]))


def _is_result(path: Path) -> bool:
    """Return whether a file holds tracks or annotations that arrayloc wrote, and no samples."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if path.suffix == ".sigmf-meta" and not path.with_suffix(".sigmf-data").exists():
            extensions = json.loads(path.read_bytes())["global"]["core:extensions"]
            return any(extension["name"] == "arrayloc" for extension in extensions)
        if path.suffix.lower() in (".h5", ".hdf5") and path.is_file():
            import h5py

            with h5py.File(path) as file:
                return bool(file.attrs.get("format") == TRACKS_FORMAT)
    return False


def _members(collection: Path) -> list[Path]:
    """Return the recordings of a SigMF collection. If it is damaged, reading it will say so."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        streams = json.loads(collection.read_bytes())["collection"]["core:streams"]
        names = {each["name"] if isinstance(each, dict) else each[0] for each in streams}
        stems = sorted({name.removesuffix(".sigmf-meta") for name in names})
        return [collection.with_name(f"{stem}.sigmf-meta") for stem in stems]
    return []


def _is_file(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and os.path.isfile(value)  # noqa: PTH113
