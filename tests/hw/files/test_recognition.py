"""Files that could pass for raw samples are read as what they are, or named."""

import bz2
import gc
import gzip
import lzma
import pickle
import re
import struct
import tempfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import arrayloc.recordings.recording
from arrayloc import InputError, read
from arrayloc_hw.files import unpacking
from tests.hw.files.writers import blue, hdf5, interleaved, iq_noise, noise, saved

IQ = iq_noise(1, 500)
DATA = interleaved(IQ, "<f4")
PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_compressed_file_is_read_as_what_it_holds(tmp_path, suffix):
    name = "gqrx_20240501_123045_145500000_1800000_fc.raw"
    inner = hdf5(tmp_path / "a.h5", {"x": IQ, "fs": 1.8e6}).read_bytes()
    for path, data in [(f"{name}.{suffix}", DATA), (name, DATA), (f"a.h5.{suffix}", inner)]:
        recording = read(saved(tmp_path / path, PACKERS[suffix](data)))
        assert_array_equal(recording.samples, IQ)
        assert recording.sample_rate == 1.8e6


def test_the_unpacked_copy_lasts_as_long_as_the_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(arrayloc.recordings.recording, "LARGEST_LOADED_BYTES", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path = saved(tmp_path / "a.cf32.gz", gzip.compress(DATA))
    recording = read(path, sample_rate=1)
    gc.collect()
    assert_array_equal(recording.samples, IQ)
    del recording
    gc.collect()
    assert list(tmp_path.iterdir()) == [path]


def test_a_truncated_gzip_file_is_refused_or_salvaged(tmp_path):
    path = saved(tmp_path / "a.cf32.gz", gzip.compress(DATA)[:-300])
    with pytest.raises(InputError, match="compressed and truncated"):
        read(path, sample_rate=1)
    samples = read(path, sample_rate=1, salvage=True).samples
    assert 200 < samples.shape[1] < 500
    assert_array_equal(samples, IQ[:, : samples.shape[1]])


def test_unpacking_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "_ALWAYS_ALLOWED_BYTES", 0)
    with pytest.raises(InputError, match="too much for a temporary copy"):
        read(saved(tmp_path / "a.cf32.bz2", bz2.compress(bytes(2**21))), sample_rate=1)


def vita_49(order, streams):
    words = 2 + len(DATA[:400]) // 4
    return b"".join(
        struct.pack(f"{order}2I", 1 << 28 | count % 16 << 16 | words, stream) + DATA[:400]
        for count in range(14, 20)
        for stream in range(streams)
    )


@pytest.mark.parametrize(
    ("named", "data"),
    [
        ("zstd", b"\x28\xb5\x2f\xfd" + DATA),
        ("TDMS", b"TDSm\x0e\0\0\0" + DATA),
        ("nccopy", b"CDF\5" + DATA),
        ("GNU Radio", b"\x09\7\2\0\4strt\x0b" + DATA),
        ("GNU Radio", b"\7\7\2\0\5bytes\x0b" + DATA),
        ("VITA 49", b"VRLP" + DATA),
        ("VITA 49", vita_49(">", 1)),
        ("VITA 49", vita_49("<", 4)),
        ("pcap", b"\xd4\xc3\xb2\xa1" + DATA),
        ("pickle", pickle.dumps(IQ, 4)),
        ("BLUE of type 2000", blue(IQ, 1, kind=2000)),
        ("compressed twice", gzip.compress(gzip.compress(DATA))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named_whatever_its_extension(tmp_path, named, data):
    for path in (saved(tmp_path / name, data) for name in ("a.cf32", "a.dat")):
        with pytest.raises(InputError) as refusal:
            read(path, sample_rate=1)
        message = str(refusal.value).removeprefix(str(path))
        assert named in message
        assert not re.search("format=|salvage|damaged|truncated", message)


@pytest.mark.parametrize("name", ["cs8", "cu8", "cs16", "cs32", "cf32"])
def test_faint_or_steady_samples_pass_for_no_other_format(tmp_path, name):
    dtype = {"cs8": "i1", "cu8": "u1", "cs16": "<i2", "cs32": "<i4", "cf32": "<f4"}[name]
    random = np.random.default_rng(0)
    for level in np.geomspace(0.1, 40, 30):
        values = random.normal(random.choice([0, 3, 20]), level, 6000) + 127 * (name == "cu8")
        path = saved(tmp_path / f"a.{name}", values.round().astype(int).astype(dtype).tobytes())
        assert read(path, sample_rate=1).samples.shape == (1, 3000)


def test_gnu_radios_detached_header_is_mentioned(tmp_path):
    saved(tmp_path / "a.cfile.hdr", b"")
    assert "a.cfile.hdr" in read(saved(tmp_path / "a.cfile", DATA), sample_rate=1).notes[0]


@pytest.mark.parametrize("order", "<>")
def test_blue(tmp_path, order):
    data = blue(IQ, 2.4e6, order=order, carrier=433.92e6)
    recording = read(saved(tmp_path / "a.tmp", data))
    assert_array_equal(recording.samples, IQ)
    assert (recording.sample_rate, recording.center_frequency) == (2.4e6, 433.92e6)
    with pytest.raises(InputError, match="truncated"):
        read(saved(tmp_path / "a.tmp", data[:1000]))


@pytest.mark.parametrize("values", [iq_noise(50, 3), (noise(50, 3) * 128).astype("i2")])
def test_matlab_4_keeps_its_values(tmp_path, values):
    savemat(path := tmp_path / "a.mat", {"y": values, "Fs": 8000, "name": "take"}, format="4")
    recording = read(path)
    assert_array_equal(recording.samples, values.T)
    assert recording.sample_rate == 8000
