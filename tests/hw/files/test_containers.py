"""HDF5, MATLAB and NumPy files, in which the samples have to be found."""

import json
from datetime import UTC, datetime
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io import savemat

from arrayloc import InputError, read
from arrayloc_hw.files import lazy
from tests.hw.files.writers import (
    coded,
    compound,
    hdf5,
    iq_noise,
    matlab73,
    matlab73_struct_array,
    noise,
    saved,
)

IQ, SOUND = iq_noise(3, 64), noise(3, 64)
RATE = {"/": {"fs": 100}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.mark.parametrize("dtype", ["i1", "u1", "<i2", ">i2", ">u2", "<i4", "<f2", ">f4", ">f8"])
@pytest.mark.parametrize("names", [None, "ri", ["real", "imag"], "IQ", ["Re", "Im"]])
@pytest.mark.parametrize("time_first", [False, True])
def test_every_way_to_store_complex_numbers(path, dtype, names, time_first):
    samples = IQ.T if time_first else IQ
    values = compound(samples, dtype, names) if names else coded(samples, dtype)
    assert_array_equal(read(hdf5(path, {"x": values}, RATE)).samples, IQ)


def test_fields_go_by_name_not_by_order(path):
    swapped = compound(IQ.imag + 1j * IQ.real, "<i2", "QI")
    assert_array_equal(read(hdf5(path, {"x": swapped}, RATE)).samples, IQ)


@pytest.mark.parametrize("pattern", ["ch{}", "rx/Antenna_{}", "rx{}/iq", "channels/{}"])
def test_one_dataset_a_channel(path, pattern):
    samples = iq_noise(11, 40)
    datasets = {pattern.format(n): values for n, values in enumerate(samples)}
    recording = read(hdf5(path, {**datasets, "time": np.arange(40.0)}, RATE))
    assert_array_equal(recording.samples, samples)
    listed = f"{pattern.format(3)},/{pattern.format(1)}"
    assert_array_equal(read(path, dataset=listed).samples, samples[[3, 1]])


@pytest.mark.parametrize("names", [("I", "Q"), ("x_real", "x_imag"), ("run/re", "run/im")])
def test_parts_in_two_datasets(path, names):
    datasets = dict(zip(names, (IQ.real, IQ.imag), strict=True))
    assert_array_equal(read(hdf5(path, datasets, RATE)).samples, IQ)


def test_an_unclear_dataset_lists_the_choices(path):
    hdf5(path, {"run1": SOUND[0], "run2": SOUND[1]}, {"run1": {"fs": 1}, "run2": {"fs": 2}})
    with pytest.raises(InputError, match=r"run1 \(64,\), run2 \(64,\); choose one with dataset="):
        read(path)
    assert read(path, dataset="/run2").sample_rate == 2
    with pytest.raises(InputError, match="does not state its sample rate"):
        read(path, dataset="run*")
    with pytest.raises(InputError, match=r"no numeric array 'run3'; dataset=... may name: run1"):
        read(path, dataset="run3")


def test_a_group_stands_for_its_samples_and_keeps_its_own_facts(path):
    datasets = {"a/iq": IQ, "a/fs": 1, "b/iq": 2 * IQ, "b/fs": 2, "fs": 3}
    with pytest.raises(InputError, match="several arrays"):
        read(hdf5(path, datasets))
    recording = read(path, dataset="b")
    assert_array_equal(recording.samples, 2 * IQ)
    assert recording.sample_rate == 2


def test_an_unclear_axis_lists_the_choices(path):
    hdf5(path, {"x": noise(8, 20)}, RATE)
    with pytest.raises(InputError, match="time_axis=0 for 20 channels, or time_axis=1 for 8"):
        read(path)
    assert read(path, time_axis=1).samples.shape == (8, 20)
    with pytest.raises(InputError, match="20 channels of only 8 samples"):
        read(path, time_axis=0)
    assert read(path, array="ula:20:1").samples.shape == (20, 8)
    with pytest.raises(InputError, match="must be 0 or 1"):
        read(path, time_axis=2)


def test_two_columns_are_iq_only_with_a_carrier_or_when_told(path):
    columns = coded(IQ[0], "<i2")
    assert read(hdf5(path, {"x": columns}, RATE)).samples.shape == (2, 64)
    assert_array_equal(read(path, iq=True).samples, IQ[:1])
    other = hdf5(path.with_name("b.h5"), {"x": columns, "fc": 1e9}, RATE)
    assert_array_equal(read(other).samples, IQ[:1])


@pytest.mark.parametrize(
    "facts",
    [
        {"sample_rate": 2e6, "center_frequency": 915e6},
        {"Fs": np.int32(2e6), "Fc": [915e6] * 3},
        {"samp_rate": "2e6", "freq": np.bytes_(b"915e6"), "name": "x"},
        {"SampleRate (MHz)": 2, "centre_freq_kHz": 915e3},
        {"XDelta": 5e-7, "InputCenter": 915e6},
        {"core:sample_rate": 2e6, "core:frequency": 915e6},
    ],
    ids=lambda facts: next(iter(facts)),
)
@pytest.mark.parametrize("place", ["/", "g", "g/x", None])
def test_the_usual_names_for_rate_and_carrier(path, facts, place):
    hdf5(path, {"g/x": IQ} | ({} if place else facts), {place: facts} if place else {})
    recording = read(path)
    assert (recording.sample_rate, recording.center_frequency) == (2e6, 915e6)
    assert any(next(iter(facts)) in note for note in recording.notes)


def test_ts_is_a_time_series(path):
    assert_array_equal(read(hdf5(path, {"ts": SOUND}, RATE)).samples, SOUND)


def test_a_frequency_beside_sound_is_no_carrier(path):
    assert read(hdf5(path, {"x": SOUND, "frequency": 440}, RATE)).center_frequency == 0


@pytest.mark.parametrize("start", ["2024-05-01T14:00:00+02:00", 1714564800])
def test_geometry_speed_and_time(path, start):
    places = np.array([[0.0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11]])
    datasets = {"x": noise(4, 64), "mic_positions": places, "speed_of_sound": 1480}
    recording = read(hdf5(path, datasets | {"start_time": start}, RATE))
    assert_array_equal(recording.array.positions, places.T)
    assert recording.array.speed == 1480
    assert recording.start_time == datetime(2024, 5, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"name": "text"}, "no array of sensor samples"),
        ({"x": noise(3, 4, 5, 50)}, "not a recording"),
        ({"ch0": noise(50), "ch1": noise(60)}, "from 50 to 60 samples"),
        ({"ch0": noise(50), "ch1": iq_noise(50)}, "some are real and some complex"),
    ],
)
def test_says_what_is_wrong(path, datasets, message):
    with pytest.raises(InputError, match=message):
        read(hdf5(path, datasets, RATE))


def test_an_absurd_declared_size(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (4, 10**15), "f4", chunks=(1, 1024))
    with pytest.raises(InputError, match="holds next to none of it"):
        read(path, sample_rate=1)


def test_an_unknown_compression_is_named(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": (2, 64), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("x", (2, 64), "f4", **options).id.write_direct_chunk((0, 0), b"abc")
    with pytest.raises(InputError, match=r"compressed with .*32015.*hdf5plugin"):
        read(path, sample_rate=1)


def test_tarts_packed_bits(path):
    config = {"num_antenna": 2, "sampling_frequency": 16e6, "L0_frequency": 1.5e9}
    data = np.array([[0b10000001, 0b11000000], [0, 255]], np.uint8)
    hdf5(path, {"data": data, "config": [json.dumps(config)]})
    recording = read(path)
    assert_array_equal(recording.samples[0, :11], [1, -1, -1, -1, -1, -1, -1, 1, 1, 1, -1])
    assert (recording.sample_rate, recording.center_frequency) == (16e6, 1.5e9)


def test_matlab_73_keeps_matlabs_axes(tmp_path):
    path = matlab73(tmp_path / "a.mat", {"s/x": IQ[:, :8].T, "s/Fs": 10})
    assert_array_equal(read(path, dataset="s.x", time_axis=0).samples, IQ[:, :8])


def test_matlab_73_cells_are_channels(tmp_path):
    path = matlab73(tmp_path / "a.mat", {f"#refs#/{n}": x for n, x in zip("cab", IQ, strict=True)})
    with h5py.File(path, "r+") as file:
        references = [[file[f"#refs#/{n}"].ref] for n in "cab"]
        cell = file.create_dataset("rx", data=references, dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_(b"cell")
    assert_array_equal(read(path, sample_rate=1).samples, IQ)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_5_structs_cells_and_classes(tmp_path, compressed):
    cell = np.empty(3, object)
    cell[:] = list(IQ)
    contents = {"s": {"x": coded(SOUND, "<i2").T, "Fs": 8000, "name": "take"}, "rx": cell}
    savemat(path := tmp_path / "a.mat", contents, do_compression=compressed)
    assert_array_equal(read(path, dataset="s").samples, SOUND)
    assert_array_equal(read(path, dataset="rx/*").samples, IQ)
    assert read(path, dataset="s.x").sample_rate == 8000


def test_matlab_5_doubles_stored_as_integers_are_not_scaled(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": np.arange(16, dtype=np.int16)})
    data = bytearray(path.read_bytes())
    assert data[144] == 10  # the array's class, int16, apart from the type that its values have
    data[144] = 6  # double
    assert_array_equal(read(saved(path, data), sample_rate=1).samples, [np.arange(16)])


@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
@pytest.mark.parametrize(
    ("name", "dataset", "find"),
    [
        ("matrix", "testmatrix", lambda value: value),
        ("complex", "testcomplex", lambda value: value),
        ("struct", "teststruct.complexfield", lambda value: value["complexfield"][0, 0]),
        ("cell", "testcell/4", lambda value: value[0, 3]),
    ],
)
def test_matlab_5_as_matlab_wrote_it_and_scipy_reads_it(require, version, name, dataset, find):
    path = Path(scipy.io.matlab.__file__).with_name("tests") / f"data/test{name}_{version}.mat"
    require(path.exists(), "this SciPy comes without its test files")
    recording = read(path, dataset=dataset, time_axis=1, sample_rate=1)
    assert_array_equal(recording.samples, find(scipy.io.loadmat(path)[f"test{name}"]))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    save(path := tmp_path / "a.npz", x=IQ, fs=5, fc=6, label="text", extra={"pickled": 1})
    recording = read(path)
    assert_array_equal(recording.samples, IQ)
    assert (recording.sample_rate, recording.center_frequency) == (5, 6)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "values", [IQ, IQ.T, IQ.astype(">c8"), coded(IQ, "<i2"), coded(IQ.T, "i1"), IQ[None]]
)
def test_npy(tmp_path, values, order):
    np.save(path := tmp_path / "a.npy", np.asarray(values, order=order))
    assert_array_equal(read(path, sample_rate=1).samples, IQ)


def test_npy_of_plain_integers_keeps_their_values(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array([1, -200, 3], np.int64))
    assert_array_equal(read(path, sample_rate=1).samples, [[1, -200, 3]])


@pytest.mark.parametrize(
    ("values", "message"),
    [({"a": 1}, "pickled"), (["a", "b"], "not real or complex"), (np.zeros((4, 0)), "no samples")],
)
def test_npy_without_samples(tmp_path, values, message):
    np.save(path := tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=message):
        read(path, sample_rate=1)


def test_matlab_73_struct_arrays_are_channels_with_their_own_places(tmp_path):
    places = [[0, 0, 0], [1, 2, 3], [4, 5, 7]]
    elements = [{"data": x, "fs": 10, "position": p} for x, p in zip(IQ, places, strict=True)]
    recording = read(matlab73_struct_array(tmp_path / "a.mat", "rx", elements))
    assert_array_equal(recording.samples, IQ)
    assert_array_equal(recording.array.positions, places)
    assert recording.sample_rate == 10


@pytest.mark.parametrize("count", [2, 3])
def test_a_square_table_of_positions_is_not_guessed_at(path, count):
    places = np.arange(count**2).reshape(count, count)
    recording = read(hdf5(path, {"x": SOUND[:count], "mic_positions": places}, RATE))
    assert recording.array is None
    assert any("can be read two ways" in note for note in recording.notes)


PACKETS = iq_noise(5, 3, 64)


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("as_parts", [False, True])
def test_packets_become_segments_in_any_order_of_axes(path, order, as_parts):
    values = PACKETS.transpose(order)
    hdf5(path, {"x": coded(values, "<i2") if as_parts else values}, RATE)
    recording = read(path, array="ula:3:1")
    assert_array_equal(recording.samples, np.hstack(PACKETS))
    assert [(run.start, run.length) for run in recording.segments] == [
        (64 * n, 64) for n in range(5)
    ]


def test_without_an_array_packets_are_the_slowest_axis(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 100)  # so that reads begin and end within packets
    np.save(tmp_path / "a.npy", PACKETS)
    savemat(tmp_path / "a.mat", {"x": PACKETS.T})
    for name in ("a.npy", "a.mat"):
        recording = read(tmp_path / name, sample_rate=1)
        assert_array_equal(recording.samples, np.hstack(PACKETS))
        assert any("for 5 packets" in note for note in recording.notes)


def test_many_packets_are_not_taken_for_time(path):
    hdf5(path, {"x": (values := noise(300, 3, 64))}, RATE)
    with pytest.raises(InputError, match="say which with time_axis"):
        read(path)
    assert_array_equal(read(path, time_axis=2).samples, np.hstack(values))
