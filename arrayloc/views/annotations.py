"""Sources as SigMF annotations, with their directions in the ``spatial`` extension."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from arrayloc.recordings.recording import Recording
from arrayloc.results.result import Source
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import naming
from arrayloc.views.records import Provenance, compass_bearing, source_record, to_json
from arrayloc_hw.files.drafts import drafted
from arrayloc_hw.files.sigmf_fields import DATA, EXTENSIONS, META, SIGMF_VERSION, timestamp


@dataclass(frozen=True)
class Annotation:
    """A source, and the samples of the whole file in which it was found."""

    source: Source
    label: str
    start: int
    length: int


def own_metadata(files: Sequence[Path]) -> Path | None:
    """Return the metadata file of an input that is one SigMF recording."""
    path, *others = files
    if path.suffix in (META, DATA):
        meta = path.with_suffix(META)
    elif not path.exists():
        meta = Path(f"{path}{META}")
    else:
        return None
    return meta if meta.is_file() and not others else None


def check_annotations_path(path: Path) -> None:
    """Refuse a name that SigMF tools would not open."""
    if path.suffix != META:
        raise InputError(f"annotations are SigMF metadata; end the name {path.name} in {META}")


def write_annotations(
    path: Path,
    annotations: Iterable[Annotation],
    *,
    recording: Recording,
    provenance: Provenance,
    heading: float | None = None,
    original: Path | None = None,
) -> None:
    """Write SigMF metadata that annotates a whole `recording`.

    All that the `original` metadata holds is kept, so `path` may be that very file; only its
    heading gives way to a `heading` given here. Without an original the metadata is made from the
    recording, and stands alone.
    """
    check_annotations_path(path)
    metadata = _described(recording) if original is None else _copied(original, path)
    header, offset = metadata["global"], metadata["global"].get("core:offset", 0)
    added = [_entry(each, offset, provenance, heading) for each in annotations]
    if recording.array is not None:
        header.setdefault("spatial:num_elements", len(recording.array))
        header.setdefault("spatial:channel_index", 0)
    if heading is not None:
        for capture in metadata["captures"]:
            capture["spatial:aperture_azimuth"] = heading % 360
            if isinstance(bearing := capture.get("spatial:aperture_bearing"), dict):
                bearing["azimuth"] = heading % 360
    extensions = header.setdefault("core:extensions", [])
    for name in ["spatial"] * (recording.array is not None) + ["arrayloc"]:
        if all(extension["name"] != name for extension in extensions):
            extensions.append({"name": name, "version": EXTENSIONS[name], "optional": True})
    kept = [entry for entry in metadata.get("annotations", []) if entry not in added]
    metadata["annotations"] = sorted(kept + added, key=lambda entry: entry["core:sample_start"])
    with drafted(path) as file:  # it may be a recording's only metadata
        file.write(to_json(metadata, indent=2).encode() + b"\n")


def _entry(
    annotation: Annotation, offset: int, provenance: Provenance, heading: float | None
) -> dict[str, Any]:
    source, origin = annotation.source, provenance.record()
    entry = {
        "core:sample_start": offset + annotation.start,
        "core:sample_count": annotation.length,
        "core:freq_lower_edge": source.frequency - source.bandwidth / 2,
        "core:freq_upper_edge": source.frequency + source.bandwidth / 2,
        "core:label": annotation.label,
        "core:generator": f"arrayloc {origin['version']}",
        "arrayloc:source": (record := source_record(source, heading=heading)),
        "arrayloc:input": origin["input"],
        "arrayloc:options": origin["options"],
    }
    if source.azimuth is not None:
        # SigMF's azimuth runs clockwise from +x, as a compass's would if +x pointed north.
        bearing = {"azimuth": compass_bearing(source.azimuth, 0), "az_error": record["azimuth_std"]}
        if source.elevation_std is not None or source.elevation:
            bearing |= {"elevation": record["elevation"], "el_error": record["elevation_std"]}
        entry["spatial:signal_bearing"] = {k: v for k, v in bearing.items() if v is not None}
    return entry


def _described(recording: Recording) -> dict[str, Any]:
    """Return metadata for samples that are kept in some other format."""
    captures = []
    for run in recording.segments:
        capture: dict[str, Any] = {"core:sample_start": run.start}
        if carrier := run.center_frequency or recording.center_frequency:
            capture["core:frequency"] = carrier
        if recording.start_time and (run.start == 0 or run.time is not None):
            capture["core:datetime"] = timestamp(recording.start_time, recording.time_at(run.start))
        captures.append(capture)
    header = {
        "core:version": SIGMF_VERSION,
        "core:datatype": "cf32_le" if recording.samples.dtype.kind == "c" else "rf32_le",
        "core:sample_rate": recording.sample_rate,
        "core:num_channels": recording.samples.shape[0],
        "core:metadata_only": True,
    }
    return {"global": header, "captures": captures}


def _copied(original: Path, path: Path) -> dict[str, Any]:
    """Return a recording's own metadata, still pointing at its samples if it can from `path`."""
    from jsonschema import ValidationError  # type: ignore[import-untyped]
    from sigmf.validate import validate

    with naming(f"{original} is not valid SigMF, so it cannot be added to"):
        try:
            metadata: dict[str, Any] = {"annotations": []} | json.loads(original.read_bytes())
            validate(metadata)
        except ValidationError as error:
            raise InputError(f"{error.message:.200}") from None
        except (ValueError, TypeError) as error:
            raise InputError(str(error)) from None
    header = metadata["global"]
    if not path.parent.samefile(original.parent):
        header.pop("core:dataset", None)
        header["core:metadata_only"] = True
    elif path.name != original.name:
        header.setdefault("core:dataset", original.with_suffix(DATA).name)
    return metadata
