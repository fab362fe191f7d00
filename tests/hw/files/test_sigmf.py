import hashlib
import io
import json
import tarfile
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sigmf import fromfile

from arrayloc import InputError, read, write
from arrayloc_hw.stored import Segment
from tests.hw.files.writers import collection, interleaved, iq_noise, noise, saved, sigmf

IQ = iq_noise(2, 100)
DATA = interleaved(IQ[0], "<i2")
PLACES = [[0, 0.3, 0], [0.1, -0.3, 0.2]]
GEOMETRY = {"spatial:element_geometry": [{"point": place} for place in PLACES]}


@pytest.fixture
def base(tmp_path):
    return tmp_path / "take.1"


@pytest.mark.parametrize("kind", "rc")
@pytest.mark.parametrize(
    "number",
    ["i8", "u8"]
    + [
        f"{n}_{order}" for n in ["f32", "f64", "i16", "u16", "i32", "u32"] for order in ["le", "be"]
    ],
)
def test_every_datatype(base, kind, number):
    samples = IQ if kind == "c" else noise(2, 100)
    name, _, order = number.partition("_")
    dtype = f"{'>' if order == 'be' else '<'}{name[0]}{int(name[1:]) // 8}"
    path = sigmf(base, interleaved(samples, dtype), kind + number, {"num_channels": 2})
    assert_array_equal(read(path).samples, samples)
    assert_array_equal(fromfile(path).read_samples().T, samples)


def test_any_of_its_names(base):
    path = sigmf(base, DATA, "ci16_le")
    for name in (path, base, path.with_suffix(".sigmf-data")):
        assert_array_equal(read(name).samples, IQ[:1])


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_archives_of_the_sigmf_package(base, suffix):
    archive = base.with_name(f"packed.sigmf{suffix}")
    fromfile(sigmf(base, DATA, "ci16_le")).archive(archive, compression=suffix[1:] or None)
    assert_array_equal(read(archive).samples, IQ[:1])


def test_an_archive_of_several_needs_a_choice_or_a_collection(tmp_path):
    for name, samples in zip("ab", IQ, strict=True):
        sigmf(tmp_path / name, interleaved(samples, "<f4"), "cf32_le")

    def pack(name):
        with tarfile.open(tmp_path / name, "w") as archive:
            for path in sorted(tmp_path.glob("*.sigmf-*")):
                archive.add(path, f"{path.stem}/{path.name}")
            archive.addfile(tarfile.TarInfo("a/._a.sigmf-meta"), io.BytesIO())
        return tmp_path / name

    with pytest.raises(InputError, match="recordings a, b; choose one with dataset="):
        read(pack("two.sigmf"))
    assert_array_equal(read(tmp_path / "two.sigmf", dataset="b").samples, IQ[1:])
    collection(tmp_path / "all.sigmf-collection", "ab")
    assert_array_equal(read(pack("all.tar")).samples, IQ)


def test_headers_and_trailers_are_skipped(base):
    data = b"head" + DATA[:120] + b"middle" + DATA[120:] + b"end"
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 30, "header_bytes": 6}]
    recording = read(
        sigmf(base, data, "ci16_le", {"dataset": "x.dat", "trailing_bytes": 3}, captures)
    )
    assert_array_equal(recording.samples, IQ[:1])
    assert len(recording.segments) == 1


@pytest.mark.parametrize("offset", [0, 5000])
def test_captures_break_only_at_gaps_retunes_and_references(base, offset):
    captures = [
        {"sample_start": 0, "frequency": 1e9, "datetime": "2024-05-01T12:00:00Z"},
        {"sample_start": 10, "frequency": 1e9, "datetime": "2024-05-01T12:00:00.010000001Z"},
        {"sample_start": 20, "frequency": 2e9},
        {"sample_start": 40, "frequency": 1e9, "global_index": 540},
        {"sample_start": 50, "global_index": 550},
        {"sample_start": 60, "datetime": "2024-05-01T12:00:03Z"},
        {"sample_start": 90, "spatial:calibration": {"caltype": "xcorr"}},
    ]
    shifted = [each | {"sample_start": each["sample_start"] + offset} for each in captures]
    path = sigmf(base, DATA, "ci16_le", {"offset": offset}, shifted)
    recording = read(path)
    assert recording.center_frequency == 1e9
    assert recording.start_time == datetime(2024, 5, 1, 12, tzinfo=UTC)
    assert [replace(run, time=round(run.time, 9)) for run in recording.segments] == [
        Segment(0, 20, 0),
        Segment(20, 20, 0.02, 2e9),
        Segment(40, 20, 0.54),
        Segment(60, 30, 3),
        Segment(90, 10, 3.03, reference=True),
    ]
    assert read(path, start=0.025, duration=0.01).center_frequency == 2e9


def test_geometry_of_interleaved_channels(base):
    captures = [{"sample_start": 0, "spatial:aperture_azimuth": 270, **GEOMETRY}]
    recording = read(sigmf(base, interleaved(IQ, "<f4"), "cf32_le", {"num_channels": 2}, captures))
    assert_array_equal(recording.array.positions, PLACES)
    assert recording.settings["heading"] == 270


@pytest.mark.parametrize("where", ["collection", "whole array", "own antenna"])
def test_a_collection_follows_its_channel_index_and_phase_offsets(tmp_path, where):
    for index, name in enumerate("ba"):
        points = GEOMETRY["spatial:element_geometry"]
        own = {"whole array": points, "own antenna": points[index : index + 1]}.get(where)
        capture = {"sample_start": 0, "spatial:phase_offset": 90 * index}
        capture |= {"spatial:element_geometry": own} if own else {}
        data = interleaved(IQ[index] * 1j**index, "<f4")
        sigmf(tmp_path / name, data, "cf32_le", {"spatial:channel_index": index}, [capture])
    shared = GEOMETRY if where == "collection" else {}
    recording = read(collection(tmp_path / "x.sigmf-collection", "ab", **shared))
    assert_allclose(recording.samples, IQ, atol=1e-7)
    assert_array_equal(recording.array.positions, PLACES)


@pytest.mark.parametrize("field", ["global_index", "offset"])
@pytest.mark.parametrize("name", ["x.sigmf-collection", "*.sigmf-meta"])
def test_streams_that_start_at_different_samples_are_aligned(tmp_path, field, name):
    for index, (stem, skipped) in enumerate([("b", 0), ("a", 30)]):
        header = {"spatial:channel_index": index}
        first = 1000 + skipped
        header |= {"offset": first} if field == "offset" else {}
        capture = {"sample_start": first} if field == "offset" else {"global_index": first}
        sigmf(
            tmp_path / stem, interleaved(IQ[index, skipped:], "<f4"), "cf32_le", header, [capture]
        )
    collection(tmp_path / "x.sigmf-collection", "ab")
    assert_array_equal(read(tmp_path / name).samples, IQ[:, 30:])


def test_a_gap_in_one_stream_is_a_gap_in_all(tmp_path):
    sigmf(tmp_path / "a", interleaved(IQ[0], "<f4"), "cf32_le")
    captures = [{"sample_start": 0}, {"sample_start": 40, "global_index": 60}]
    kept = np.r_[0:40, 60:100]
    sigmf(tmp_path / "b", interleaved(IQ[1, kept], "<f4"), "cf32_le", None, captures)
    recording = read(collection(tmp_path / "x.sigmf-collection", "ab"))
    assert_array_equal(recording.samples, IQ[:, kept])
    assert recording.segments == (Segment(0, 40, 0), Segment(40, 40, 0.06))


@pytest.mark.parametrize(
    ("fields", "heading", "told"),
    [
        ({}, 30, None),
        ({"spatial:aperture_bearing": {"azimuth": 30, "elevation": 20}}, None, "elevation of 20"),
        ({"spatial:aperture_rotation": 180}, None, "aperture_rotation is 180"),
        ({"spatial:aperture_azimuth": 31}, None, "more than one heading"),
        ({"spatial:element_geometry": [{"point": [0, 0, 1]}] * 2}, 30, "changes between"),
    ],
)
def test_the_apertures_attitude_is_honoured_or_named(base, fields, heading, told):
    first = {"sample_start": 0, "spatial:aperture_bearing": {"azimuth": 30}, **GEOMETRY}
    captures = [first, {"sample_start": 50, **fields}]
    recording = read(sigmf(base, interleaved(IQ, "<f4"), "cf32_le", {"num_channels": 2}, captures))
    assert recording.settings.get("heading") == heading
    said = [note for note in recording.notes if "spatial:" in note]
    assert [told in note for note in said] == [True] * bool(told)


def test_a_wrong_checksum_is_refused_or_salvaged(base):
    path = sigmf(base, DATA[:-40], "ci16_le", {"sha512": hashlib.sha512(DATA).hexdigest()})
    with pytest.raises(InputError, match=r"truncated or altered.*salvage=True"):
        read(path)
    assert_array_equal(read(path, salvage=True).samples, IQ[:1, :90])


@pytest.mark.parametrize(
    ("header", "captures", "message"),
    [
        ({"datatype": "cf16_le"}, None, "core:datatype is 'cf16_le'"),
        ({"sample_rate": "fast"}, None, "core:sample_rate must be a number"),
        ({"sample_rate": None}, None, "does not state its sample rate"),
        ({"num_channels": 1.5}, None, "whole number"),
        ({"num_channels": 3}, None, "not a whole number of 12-byte samples"),
        ({"metadata_only": True}, None, "without samples"),
        ({}, [{"sample_start": 0}, {"sample_start": 101}], "truncated"),
        ({}, [{"sample_start": 9}, {"sample_start": 0}], "not in order"),
        ({}, [{"spatial:element_geometry": [{"point": [1, 2]}]}], r"\[x, y, z\]"),
    ],
)
def test_says_what_is_wrong(base, header, captures, message):
    with pytest.raises(InputError, match=message):
        read(sigmf(base, DATA, "ci16_le", header, captures))


def test_a_missing_half_is_named(base):
    path = sigmf(base, DATA, "ci16_le")
    data = path.with_suffix(".sigmf-data").rename(base.with_name("other.sigmf-data"))
    with pytest.raises(InputError, match=r"take\.1\.sigmf-data is missing"):
        read(path)
    with pytest.raises(InputError, match="sigmf-meta file is missing"):
        read(data)


def test_metadata_cannot_point_outside_its_folder(tmp_path):
    saved(tmp_path / "elsewhere", DATA)
    (tmp_path / "inner").mkdir()
    metadata = {"global": {"core:datatype": "ci16_le", "core:dataset": "../elsewhere"}}
    with pytest.raises(InputError, match="same folder"):
        read(saved(tmp_path / "inner/a.sigmf-meta", json.dumps(metadata).encode()), sample_rate=1)


def test_other_fields_survive_a_trip_through_hdf5(base, tmp_path):
    marks = [{"sample_start": 5, "sample_count": 7, "label": "burst"}]
    captures = [{"sample_start": 0, "spatial:aperture_azimuth": 10}]
    write(tmp_path / "a.h5", read(sigmf(base, DATA, "ci16_le", {"hw": "B210"}, captures, marks)))
    write(tmp_path / "whole.sigmf-meta", read(tmp_path / "a.h5"))
    write(tmp_path / "part.sigmf-meta", read(tmp_path / "a.h5", start=0.05))
    whole, part = (
        json.loads((tmp_path / f"{n}.sigmf-meta").read_text()) for n in ("whole", "part")
    )
    assert whole["global"]["core:hw"] == part["global"]["core:hw"] == "B210"
    assert whole["captures"][0]["spatial:aperture_azimuth"] == 10
    assert [mark["core:label"] for mark in whole["annotations"]] == ["burst"]
    assert part["annotations"] == []


def test_what_we_wrote_in_version_1_still_opens(request):
    recording = read(request.path.with_name("version-1.sigmf"))
    assert_array_equal(recording.samples, np.arange(12).reshape(2, 6) * (1 + 1j))
    assert_array_equal(np.argwhere(~recording.observed), [[1, 2]])
    assert recording.segments == (Segment(0, 4, 0), Segment(4, 2, None, 2e6, reference=True))
    assert (recording.array.speed, recording.calibration) == (1500, "text")
    assert (recording.settings, recording.notes) == ({"gain": 3}, ("A note.",))
