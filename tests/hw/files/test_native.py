import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.files.native import UNFINISHED, is_native, read_native
from arrayloc_hw.files.native_writer import StreamWriter, write_native
from arrayloc_hw.stored import Segment, Stored

RAMP = ((np.arange(24) - 1j * np.arange(24)[::-1]) / 32).reshape(2, 12).astype(np.complex64)
EVERYTHING = Stored(
    samples=RAMP,
    sample_rate=2.4e6,
    center_frequency=433.92e6,
    positions=np.array([[0, 0, 0], [0.25, 0, 0.5]]),
    speed=299_792_458.0,
    observed=np.arange(24).reshape(2, 12) % 5 > 0,
    segments=(Segment(0, 4, 0.0, reference=True), Segment(4, 3, 0.5, 434e6), Segment(7, 5)),
    start_time=datetime(2025, 3, 4, 5, 6, 7, 890, UTC),
    settings={"gain_db": [20.0, 21.5], "antenna": "µ-strip"},
    calibration="version = 1\n",
    notes=("A note.",),
)


def assert_same(found, expected):
    arrays = ("samples", "positions", "observed")
    for name in arrays:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), strict=True)
    assert replace(found, **dict.fromkeys(arrays)) == replace(expected, **dict.fromkeys(arrays))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording.h5"


@pytest.mark.parametrize("bits", [None, 16])
def test_everything_comes_back(path, bits):
    write_native(path, EVERYTHING, bits=bits)
    assert is_native(path)
    assert_same(read_native(path), EVERYTHING)


def test_version_1_still_opens():
    assert_same(read_native(Path(__file__).with_name("version-1.h5")), EVERYTHING)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("length", [0, 50])
def test_bare_samples_keep_their_type_and_value(path, dtype, length):
    stored = Stored(np.random.default_rng(0).normal(size=(3, length)).astype(dtype))
    write_native(path, stored)
    assert_same(read_native(path), stored)


@pytest.mark.parametrize("peak", [1e-6, 1.0, 1e6])
def test_16_bits_fit_any_level(path, peak):
    samples = np.linspace(-peak, peak, 1001)[None]
    write_native(path, Stored(samples), bits=16)
    np.testing.assert_allclose(read_native(path).samples, samples, rtol=0, atol=peak / 32000)


def test_16_bits_refuse_nan_and_leave_no_file(path):
    with pytest.raises(InputError, match="NaN"):
        write_native(path, Stored(np.array([[0, np.nan]])), bits=16)
    assert not list(path.parent.iterdir())


def test_plain_h5py_reads_it(path):
    write_native(path, EVERYTHING)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["samples"], RAMP)
        assert file.attrs["sample_rate"] == 2.4e6
        assert file["segments"]["length"].tolist() == [4, 3, 5]
        assert json.loads(file["log"][:].tobytes())["settings"] == EVERYTHING.settings


def test_writing_takes_bounded_memory(path):
    zeros = LazySamples((2, 2**23), np.dtype("f4"), lambda a, b: np.zeros((2, b - a), "f4"))
    tracemalloc.start()
    write_native(path, Stored(zeros))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4


def test_a_file_is_replaced_only_when_asked(path):
    write_native(path, EVERYTHING)
    for write in (write_native, StreamWriter):
        with pytest.raises(InputError, match="exists"):
            write(path, EVERYTHING)
    write_native(path, replace(read_native(path), sample_rate=1.0), overwrite=True)
    assert_same(read_native(path), replace(EVERYTHING, sample_rate=1.0))


def test_a_newer_version_is_refused(path):
    write_native(path, EVERYTHING)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        read_native(path)


def test_a_truncated_file_is_refused(path):
    write_native(path, EVERYTHING)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="is truncated"):
        read_native(path)


def test_other_files_are_not_recognised(path):
    path.write_text("text")
    assert not is_native(path)
    h5py.File(path, "w").close()
    assert not is_native(path)


@pytest.mark.parametrize("full_scale", [None, 32768])
def test_a_stream_builds_the_same_recording(path, full_scale):
    expected = replace(EVERYTHING, observed=None)
    with StreamWriter(path, replace(expected, calibration=None), full_scale=full_scale) as writer:
        for run in expected.segments:
            writer.append(RAMP[:, run.start : run.start + 1], opening=run)
            writer.commit()
            writer.append(RAMP[:, run.start + 1 : run.start + run.length])
        writer.log({"calibration": expected.calibration})
    assert_same(read_native(path), expected)


KILLED_WRITER = """
import os, pathlib, sys, numpy as np
from arrayloc_hw.files.native_writer import StreamWriter
from arrayloc_hw.stored import Stored

writer = StreamWriter(pathlib.Path(sys.argv[1]), Stored(np.zeros((1, 0))))
writer.append(np.arange(100_000.0)[None])
writer.log({"calibration": "kept"})
writer.append(np.ones((1, 100_000)))
os._exit(0)
"""


def test_an_unclosed_stream_opens_as_of_its_last_commit(path):
    subprocess.run([sys.executable, "-c", KILLED_WRITER, path], check=True)
    stored = read_native(path)
    np.testing.assert_array_equal(stored.samples, np.arange(100_000.0)[None])
    assert (stored.calibration, stored.notes) == ("kept", (UNFINISHED,))
    assert is_native(path)

    cut = path.with_name("cut.h5")
    cut.write_bytes(path.read_bytes()[:400_000])
    with pytest.raises(InputError, match="is truncated"):
        read_native(cut)
