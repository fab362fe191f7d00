"""SigMF: a pair of files, an archive, or a collection with a recording for each antenna.

The sigmf package is not used to read, as it unpacks compressed archives into memory and decodes
32-bit integers in single precision. The tests compare the two.
"""

import glob
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import Blob, file_blob, tar_members, zip_members
from arrayloc_hw.files.channels import side_by_side
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.sigmf_fields import COLLECTION, DATA, META, Fields, load_fields
from arrayloc_hw.files.sigmf_recording import recording
from arrayloc_hw.stored import Stored

# Returns the file of this name that lies with the one being read.
Finder = Callable[[str], Blob]


def read(path: Path, options: ReadOptions) -> Stored:
    """Read any of SigMF's files, or the name that a pair of them shares."""
    if not path.exists():
        path = path.with_name(path.name + META)
    elif path.suffix == DATA:
        path = path.with_suffix(META)
    head = file_blob(path).head(512)
    if head.startswith(b"PK"):
        return _from_archive(zip_members(path), options)
    if head.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh")):
        return _from_archive(tar_members(path, compressed=True), options)
    if head[257:262] == b"ustar":
        return _from_archive(tar_members(path, compressed=False), options)

    def find(name: str) -> Blob:
        if not (path.parent / name).is_file():
            if packed := next(path.parent.glob(f"{glob.escape(name)}.*"), None):
                raise InputError(f"{name} is missing; unpack {packed.name} if that holds it")
            raise InputError(f"{name} is missing; put it in the same folder")
        return file_blob(path.parent / name)

    return _from_metadata(path.name, find, options)


def _from_archive(members: dict[str, Blob], options: ReadOptions) -> Stored:
    # macOS adds a hidden twin of each file to the archives that it makes.
    paths = [p for p in map(PurePosixPath, members) if not p.name.startswith("._")]
    by_path = {PurePosixPath(name): blob for name, blob in members.items()}
    choices = [path for path in paths if path.suffix == COLLECTION]
    if len(choices) != 1:
        choices = [path for path in paths if path.suffix == META]
        if not choices:
            raise InputError("it is an archive that holds no SigMF recording; unpack it first")
        names = ", ".join(path.stem for path in choices[:20])
        choices = [path for path in choices if options.dataset in (None, path.stem)]
        if len(choices) != 1:
            raise InputError(
                f"it holds the recordings {names}; choose one with {option('dataset')}"
            )
        options = replace(options, dataset=None)

    def find(name: str) -> Blob:
        # A collection's recordings may each be in a folder of their own.
        found = [path for path in paths if path.name == PurePosixPath(name).name]
        if len(found) != 1:
            raise InputError(f"it should hold one file {name}, and holds {len(found)}")
        return by_path[found[0]]

    return _from_metadata(choices[0].name, find, options)


def _from_metadata(name: str, find: Finder, options: ReadOptions) -> Stored:
    metadata = load_fields(name, find(name))
    if "collection" in metadata:
        return _collection(metadata.object("collection"), find, options)
    if options.dataset is not None:
        raise InputError(f"it is a single SigMF recording; leave out {option('dataset')}")
    return _recording(name, metadata, find, options)


def _recording(
    name: str, metadata: Fields, find: Finder, options: ReadOptions, shared: Fields | None = None
) -> Stored:
    header = metadata.object("global")
    dataset = header.text("core:dataset")
    if dataset is None and header.values.get("core:metadata_only"):
        raise InputError("it is SigMF metadata that comes without samples; name the recording")
    data = find(_file_name(dataset or PurePosixPath(name).stem + DATA))
    return recording(metadata, data, options, shared)


def _collection(collection: Fields, find: Finder, options: ReadOptions) -> Stored:
    names = [_stream_name(stream) for stream in collection.list("core:streams")]
    wanted = names if options.dataset is None else options.dataset.split(",")
    if not names or len(set(names)) < len(names):
        raise InputError("its core:streams must list each of the collection's recordings once")
    if set(wanted) - set(names):
        raise InputError(
            f"{option('dataset')} may name these of its recordings: {', '.join(names[:20])}"
        )
    parts = []
    for name in wanted:
        metadata = load_fields(name + META, find(name + META))
        header = metadata.object("global")
        # Without an index of its own, a recording's place in the list is its antenna's.
        header.values.setdefault("spatial:channel_index", names.index(name))
        stored = _recording(name + META, metadata, find, options, collection)
        parts.append((header.count("spatial:channel_index"), name, stored))
    if options.dataset is None:
        parts.sort(key=lambda part: part[0] or 0)
    if len(parts) == 1:
        return parts[0][2]
    return side_by_side([(name, stored) for _, name, stored in parts], salvage=options.salvage)


def _stream_name(stream: object) -> str:
    """Return a recording's name, from an object or from the older [name, hash]."""
    if isinstance(stream, list) and stream:
        stream = {"name": stream[0]}
    return _file_name(
        (Fields.of(stream, "each of core:streams").text("name") or "").removesuffix(META)
    )


def _file_name(name: str) -> str:
    """Keep metadata from naming a file anywhere but beside itself, as the standard requires."""
    if not name or len(name) > 255 or not name.isprintable() or set(name) & set("/\\"):
        raise InputError(f"it names the file {name[:80]!r}, which must be one in the same folder")
    return name
