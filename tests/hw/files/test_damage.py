"""Truncated and corrupted files end in a result or a clear error, in bounded memory."""

import gzip
import json
import lzma
import tarfile
import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from arrayloc import InputError, Recording, read, write
from arrayloc.views.recording_summary import describe_summary, recording_summary
from arrayloc.views.records import to_json
from tests.hw.files import sound_writers, writers
from tests.hw.files.writers import auxi, chunk, fmt, interleaved, iq_noise, riff, saved

IQ = iq_noise(2, 40)
SOUND = writers.noise(3, 40)
PCM = interleaved(IQ, "<i2")
# The files are a few kilobytes long.
MOST_BYTES = 2**23

ABSURD = [bytes(4), b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\1\0\0\0", b"9" * 12, b"-"]
patches = st.lists(
    st.tuples(st.integers(0, 260), st.sampled_from(ABSURD) | st.binary(min_size=1, max_size=4)),
    max_size=3,
)
json_values = st.recursive(
    st.sampled_from([None, True, "", "x", -1, 0, 1, 7, 1e-320, 0.5, 2**62, 10**400, 1e308])
    | st.sampled_from([float("nan"), "0001-01-01T00:00:00Z", "9999-12-31T23:59:59.9Z", "1e9"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("point"), inner),
    max_leaves=4,
)


def outcome(path, *, own_parser, **options):
    """Read and describe everything. Our own parsers must not fall back on the catch-all error."""
    tracemalloc.start()
    try:
        recording = read(path, **options)
        summary = recording_summary(recording, "")
        describe_summary(summary), to_json(summary)
        recording.excerpt(recording.samples.shape[1] - 1)
    except InputError as error:
        message, cause, recording = str(error), error.__cause__, None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < MOST_BYTES
    if recording is None:
        assert len(message) < 600
        assert not own_parser or cause is None or "soundfile" in type(cause).__module__
    return recording


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damage")
    ds64 = chunk(b"ds64", bytes(8) + len(PCM).to_bytes(8, "little") + bytes(12))
    saved(folder / "plain.wav", riff(fmt(4), chunk(b"data", PCM), chunk(b"LIST", b"INFO")))
    saved(folder / "auxi.wav", riff(fmt(4, extensible=True), auxi(10**8), chunk(b"data", PCM)))
    saved(folder / "rf64.wav", riff(ds64, fmt(4), chunk(b"data", PCM, 2**32 - 1), magic=b"RF64"))
    saved(folder / "kiwi.wav", writers.kiwi(IQ[0], 12000, block=5))
    saved(folder / "raw.cs16", PCM)
    np.save(folder / "array.npy", IQ)
    np.savez(folder / "stored.npz", x=IQ, fs=1)
    np.savez_compressed(folder / "deflated.npz", x=IQ, fs=1)
    write(folder / "archive.sigmf", Recording(IQ, 1))
    with tarfile.open(folder / "archive.sigmf.gz", "w:gz") as archive:
        archive.add(writers.sigmf(folder / "pair", PCM, "ci16_le"), "pair.sigmf-meta")
        archive.add(folder / "pair.sigmf-data", "pair.sigmf-data")
    writers.hdf5(folder / "foreign.h5", {"x": IQ})
    writers.matlab73(folder / "new.mat", {"x": IQ})
    savemat(folder / "old.mat", {"s": {"x": IQ}})
    savemat(folder / "packed.mat", {"s": {"x": IQ}}, do_compression=True)
    savemat(folder / "oldest.mat", {"x": IQ}, format="4")
    for name, dtype in [("aiff", ">i2"), ("caf", ">i3"), ("w64", "<f4"), ("au", ">i2")]:
        saved(folder / f"a.{name}", getattr(sound_writers, name)(SOUND, dtype))
    saved(folder / "rifx.wav", sound_writers.rifx(SOUND, ">i2"))
    saved(folder / "piped.w64", sound_writers.w64(SOUND, "<i2", "ffmpeg"))
    soundfile.write(folder / "a.ogg", SOUND.T, 8000)
    saved(folder / "raw.cs16.gz", gzip.compress(PCM))
    saved(folder / "raw.cs16.xz", lzma.compress(PCM, preset=0))
    saved(folder / "a.blue", writers.blue(IQ[0], 1, carrier=1e8))
    packing = {"x": {"scale_factor": 2.0, "units": "Pa"}}
    writers.netcdf3(folder / "a.nc", {"x": (("time", "mic"), SOUND.T)}, packing, unlimited=True)
    writers.matlab73_struct_array(folder / "structs.mat", "rx", [{"x": x} for x in IQ])
    np.save(folder / "packets.npy", iq_noise(2, 3, 20))
    np.savetxt(folder / "a.csv", np.c_[np.arange(40) / 8, SOUND.T], "%.7f", ",", header="t,a,b,c")
    np.savetxt(folder / "complex.txt", IQ.T, "%.7f")
    if find_spec("obspy"):
        trace = "XX.A..BDF", 0, (writers.noise(900) * 128).astype("i4")
        writers.seismic(folder / "a.mseed", [trace])
        writers.seismic(folder / "a.sac", [trace], stla=1, stlo=2)
    for path in folder.iterdir():  # so that imports are not counted as a reader's memory
        read(path, sample_rate=1)
    return folder


OURS = [
    "plain.wav",
    "auxi.wav",
    "rf64.wav",
    "kiwi.wav",
    "raw.cs16",
    "array.npy",
    "old.mat",
    "packed.mat",
    *("a.aiff", "a.caf", "a.w64", "a.au", "rifx.wav", "piped.w64", "a.ogg"),
    *("packets.npy", "a.csv", "complex.txt"),
]
# Read by a library, which may fail in any way.
THEIRS = ["oldest.mat", "a.nc", "a.blue", "raw.cs16.gz", "raw.cs16.xz", "a.mseed", "a.sac"]
ARCHIVES = ["stored.npz", "deflated.npz", "archive.sigmf", "archive.sigmf.gz"]


@pytest.fixture(scope="module")
def whole(folder, require):
    """Return a function that gives the bytes of an undamaged file."""

    def contents(name):
        require((folder / name).exists(), "needs the seismic extra")
        return (folder / name).read_bytes()

    return contents


@pytest.mark.parametrize("name", [*OURS, *THEIRS, *ARCHIVES])
@settings(max_examples=60)
@given(patches=patches, from_end=st.booleans(), salvage=st.booleans())
def test_corrupted(folder, whole, name, patches, from_end, salvage):
    data = bytearray(whole(name))
    for place, patch in patches:
        place = max(len(data) - 1 - place, 0) if from_end and name in ARCHIVES else place
        place += 124 * (name in ("old.mat", "packed.mat"))  # past the text with which they open
        data[place : place + len(patch)] = patch
    path = saved(folder / f"corrupted-{name}", data)
    outcome(path, own_parser=name in OURS, sample_rate=1, salvage=salvage)


@pytest.mark.parametrize(
    "name", [*OURS, *THEIRS, *ARCHIVES, "foreign.h5", "new.mat", "structs.mat"]
)
@given(share=st.floats(0, 1), salvage=st.booleans())
def test_truncated_files_give_no_false_sample(folder, whole, name, share, salvage):
    data = whole(name)
    path = saved(folder / f"truncated-{name}", data[: int(share * len(data))])
    recording = outcome(path, own_parser=name in OURS, sample_rate=1, salvage=salvage)
    if recording is not None:
        # Text has no length of its own, so its last number may have lost some digits unseen.
        length = recording.samples.shape[1] - name.endswith((".csv", ".txt"))
        expected = read(folder / name, sample_rate=1).samples
        np.testing.assert_array_equal(recording.samples[:, :length], expected[:, :length])


@pytest.mark.parametrize("name", ["packed.mat", "deflated.npz", "archive.sigmf.gz", "raw.cs16.gz"])
@given(share=st.floats(0, 1, exclude_max=True))
def test_a_flipped_bit_in_compressed_samples_is_never_believed(folder, name, share):
    data = bytearray((folder / name).read_bytes())
    data[128 + int(share * (len(data) - 128))] ^= 4
    recording = outcome(saved(folder / f"flipped-{name}", data), own_parser=False, sample_rate=1)
    if recording is not None:
        np.testing.assert_array_equal(recording.samples, read(folder / name, sample_rate=1).samples)


def _places(value):
    """Yield (container, key) for every value within parsed JSON."""
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _places(value[key])


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 60), json_values), min_size=1, max_size=2), st.booleans())
def test_sigmf_with_any_value_in_any_field(folder, changes, salvage):
    header = {"num_channels": 2, "offset": 0, "trailing_bytes": 0, "spatial:channel_index": 0}
    header |= {"extensions": [{"name": "x", "optional": False}], "sha512": None}
    header |= {f"arrayloc:{name}": None for name in ["speed", "observed", "settings", "notes"]}
    geometry = [{"point": [0, 0, 0]}, {"point": [0, 1, 0]}]
    captures = [
        {"sample_start": 0, "frequency": 1e9, "spatial:element_geometry": geometry},
        {"sample_start": 5, "datetime": "2024-05-01T12:00:00Z", "header_bytes": 0},
        {"sample_start": 10, "datetime": "2024-05-01T12:00:01Z", "spatial:phase_offset": 5},
        {"sample_start": 20, "global_index": 5000, "frequency": 2e9},
        {"sample_start": 30, "arrayloc:time": 9},
    ]
    path = writers.sigmf(folder / "fields", PCM, "ci16_le", header, captures)
    metadata = json.loads(path.read_text())
    for index, value in changes:
        places = list(_places(metadata))
        container, key = places[index % len(places)]
        container[key] = json.loads(json.dumps(value))
    path.write_text(json.dumps(metadata))
    outcome(path, own_parser=True, salvage=salvage)


@pytest.mark.parametrize("shape", [(4, 10**15), (10**30, 10**30), (-1, -8), (0, 10**15)])
def test_npy_of_absurd_shape(folder, shape):
    header = f"{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}}}\n".encode()
    data = b"\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header + bytes(64)
    assert outcome(saved(folder / "absurd.npy", data), own_parser=True, sample_rate=1) is None


def test_matlab_of_absurd_shape(folder):
    data = bytearray((folder / "old.mat").read_bytes())
    place = data.index(b"\2\0\0\0\x28\0\0\0")
    data[place : place + 8] = b"\xff\xff\xff\x7f" * 2
    assert outcome(saved(folder / "absurd.mat", data), own_parser=True, sample_rate=1) is None


@given(st.text(st.sampled_from("0123456789_.,-MkHzspsgqrxfcTZiq"), max_size=60))
def test_any_file_name(folder, name):
    path = saved(folder / f"gqrx_{name}.cs16", PCM)
    assert outcome(path, own_parser=True, sample_rate=1).samples.shape == (1, 80)
