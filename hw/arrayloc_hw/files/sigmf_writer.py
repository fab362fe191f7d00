"""Writes a recording as SigMF. What SigMF has no field for goes in the ``arrayloc`` extension."""

import base64
import gzip
import hashlib
import io
import json
import tarfile
import time
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from arrayloc_hw.files.drafts import drafted
from arrayloc_hw.files.lazy import blocks
from arrayloc_hw.files.native_writer import json_value, refuse_existing
from arrayloc_hw.files.sigmf_fields import DATA, EXTENSIONS, META, SIGMF_VERSION, Fields, timestamp
from arrayloc_hw.files.sigmf_recording import KEPT
from arrayloc_hw.stored import HEADING, Samples, Segment, Stored


def write_sigmf(path: Path, stored: Stored, *, overwrite: bool = False) -> None:
    """Write an archive (``.sigmf``) or a pair of files, in bounded memory, whole or not at all."""
    archive = path.suffix == ".sigmf"
    targets = [path] if archive else [path.with_suffix(META), path.with_suffix(DATA)]
    for target in targets:
        refuse_existing(target, overwrite=overwrite)
    if archive:
        with drafted(path) as file:
            _write_archive(file, path.stem, stored)
    else:
        with drafted(targets[0]) as meta, drafted(targets[1]) as data:
            meta.write(_metadata(stored, _write_samples(data, stored.samples)))
            meta.flush()  # a full disk must show before the samples take their name


def _write_archive(file: BinaryIO, name: str, stored: Stored) -> None:
    """Write the tar records directly, so that the samples need no second copy on disk."""

    def announce(suffix: str, size: int) -> None:
        member = tarfile.TarInfo(f"{name}/{name}{suffix}")
        member.size, member.mtime = size, int(time.time())
        file.write(bytes(-file.tell() % tarfile.BLOCKSIZE) + member.tobuf())

    channels, length = stored.samples.shape
    announce(DATA, channels * length * stored.samples.dtype.itemsize)
    metadata = _metadata(stored, _write_samples(file, stored.samples))
    announce(META, len(metadata))
    file.write(metadata)
    file.write(bytes(-file.tell() % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))


def _write_samples(file: BinaryIO, samples: Samples) -> str:
    """Write the channels interleaved and little-endian, and return their SHA-512."""
    digest = hashlib.sha512()
    for span in blocks(samples.shape):
        data = samples[:, span].T.astype(samples.dtype.newbyteorder("<"), copy=False).tobytes()
        digest.update(data)
        file.write(data)
    return digest.hexdigest()


def _metadata(stored: Stored, digest: str) -> bytes:
    (channels, length), dtype = stored.samples.shape, stored.samples.dtype
    kept = Fields(dict(stored.settings)).object(KEPT)
    # Fields that count samples are wrong for an excerpt; they stay in our settings alone.
    indexed = kept if kept.count("length") == length else Fields({})
    header = {k: v for k, v in kept.object("global").values.items() if k != "core:offset"}
    spatial = stored.positions is not None or any(run.reference for run in stored.segments)
    spatial |= HEADING in stored.settings
    ours = {name: EXTENSIONS[name] for name in ["spatial"] * spatial + ["arrayloc"]}
    header |= {
        "core:version": SIGMF_VERSION,
        "core:datatype": f"{'c' if dtype.kind == 'c' else 'r'}f{np.finfo(dtype).bits}_le",
        "core:sample_rate": stored.sample_rate,
        "core:num_channels": channels,
        "core:sha512": digest,
        "core:offset": (offset := indexed.object("global").count("core:offset")),
        "core:extensions": [
            *(each for each in header.get("core:extensions", []) if each.get("name") not in ours),
            *({"name": name, "version": ours[name], "optional": True} for name in ours),
        ],
        "spatial:num_elements": channels if spatial else None,
        "spatial:channel_index": 0 if spatial else None,
        "arrayloc:speed": stored.speed,
        "arrayloc:observed": None if stored.observed is None else _packed(stored.observed),
        "arrayloc:settings": dict(stored.settings),
        "arrayloc:calibration": stored.calibration,
        "arrayloc:notes": list(stored.notes) or None,
    }
    captures = [
        indexed.object("captures").object(str(run.start)).values
        | _capture(stored, run, offset or 0)
        for run in stored.segments or [Segment(0, length)]
    ]
    if stored.positions is not None:
        captures[0]["spatial:element_geometry"] = [{"point": p} for p in stored.positions.tolist()]
    if HEADING in stored.settings:
        for capture in captures:
            capture["spatial:aperture_azimuth"] = stored.settings[HEADING]
    metadata = {
        "global": {name: value for name, value in header.items() if value is not None},
        "captures": captures,
        "annotations": indexed.list("annotations"),
    }
    return json.dumps(metadata, indent=2, default=json_value).encode() + b"\n"


def _capture(stored: Stored, run: Segment, offset: int) -> dict[str, Any]:
    capture: dict[str, Any] = {"core:sample_start": offset + run.start, "arrayloc:time": run.time}
    if run.center_frequency is not None or stored.center_frequency:
        own = run.center_frequency
        capture["core:frequency"] = stored.center_frequency if own is None else own
    if stored.start_time and (run.time is not None or not run.start):
        capture["core:datetime"] = timestamp(stored.start_time, max(run.time or 0, 0))
    if run.reference:
        capture["spatial:calibration"] = {"caltype": "other"}
    return capture


def _packed(observed: Samples) -> str:
    buffer = io.BytesIO()
    with gzip.GzipFile(fileobj=buffer, mode="wb", mtime=0) as stream:
        for span in blocks(observed.shape):
            stream.write(np.packbits(observed[:, span].T, axis=1).tobytes())
    return base64.b64encode(buffer.getvalue()).decode()
