"""HDF5's and netCDF's conventions: packing, missing values, units, axes and links."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arrayloc import InputError, read
from tests.hw.files.writers import compound, hdf5, iq_noise, netcdf3, noise

SOUND = noise(4, 64)
COUNTS = (SOUND * 128).astype("i2")
AXES = ("sensor", "sample")


@pytest.fixture(params=["HDF5", "netCDF 3"])
def write(request, tmp_path):
    """Return a function that saves samples `x`, other arrays and attributes, at 100 Hz."""

    def saved(x, attributes, **others):
        attributes = {"/": {"fs": 100}, **attributes}
        if request.param == "HDF5":
            return hdf5(tmp_path / "a.h5", {"x": x, **others}, attributes)
        labelled = {n: ([f"{n}{axis}" for axis in range(v.ndim)], v) for n, v in others.items()}
        return netcdf3(tmp_path / "a.nc", {"x": (AXES, x), **labelled}, attributes)

    return saved


@pytest.mark.parametrize("scale", [0.5, np.array([1, 2, -3, 4.0])])
def test_packed_values_are_unpacked(write, scale):
    recording = read(write(COUNTS, {"x": {"scale_factor": scale, "add_offset": 10.0}}))
    assert_array_equal(recording.samples, COUNTS * np.reshape(scale, (-1, 1)) + 10)
    assert recording.observed is None


@pytest.mark.parametrize(
    "marks",
    [
        {"_FillValue": np.int16(-999)},
        {"missing_value": np.array([-999, 999], "i2")},
        {"valid_range": np.array([-128, 128], "i2")},
        {"valid_min": np.int16(-128)},
    ],
    ids=lambda marks: next(iter(marks)),
)
@pytest.mark.parametrize("scale", [None, 2.0])
def test_missing_values_are_unobserved(write, marks, scale):
    stored = COUNTS.copy()
    stored[1, 5:9] = -999
    recording = read(write(stored, {"x": marks | ({"scale_factor": scale} if scale else {})}))
    assert_array_equal(recording.observed, stored != -999)
    assert_array_equal(recording.samples, COUNTS * (stored != -999) * (scale or 2**-15))


def test_unsigned_bytes(write):
    stored = (COUNTS + 128).astype("u1").view("i1")
    assert_array_equal(read(write(stored, {"x": {"_Unsigned": "true"}})).samples, SOUND)


def test_a_scale_of_no_convention_is_named(write):
    assert any("x/gain" in note for note in read(write(SOUND, {"x": {"gain": 2.0}})).notes)


def test_units_are_applied_and_integer_facts_keep_their_values(write):
    places = np.arange(12, dtype="i2").reshape(4, 3)
    attributes = {
        "/": {"sample_rate": 2, "sample_rate_units": "kHz"},
        "positions": {"units": "mm", "_FillValue": np.int16(-1)},
        "speed": {"units": "km s-1"},
    }
    recording = read(write(SOUND, attributes, positions=places, speed=np.array([1.5])))
    assert_allclose(recording.array.positions, places / 1000)
    assert (recording.sample_rate, recording.array.speed) == (2000, 1500)
    recording = read(write(SOUND, {"positions": {"units": "wavelengths"}}, positions=places))
    assert recording.array is None
    assert any("'wavelengths' is not known" in note for note in recording.notes)


def test_a_time_coordinate_gives_the_rate_the_start_and_the_gaps(write):
    times = 2.5 * np.r_[0:40, 50:74] + 1000
    attributes = {"/": {}, "time": {"units": "milliseconds since 2024-05-01 12:00:00"}}
    recording = read(write(SOUND, attributes, time=times))
    assert recording.sample_rate == 400
    assert recording.start_time == datetime(2024, 5, 1, 12, 0, 1, tzinfo=UTC)
    assert [(run.start, run.time) for run in recording.segments] == [(0, 0), (40, 0.125)]


def test_netcdf_3_with_records_a_named_axis_and_its_default_fill(tmp_path):
    stored = SOUND[:, :6].T.astype("f4")
    stored[-1] = 9.96921e36
    path = netcdf3(tmp_path / "a.nc", {"p": (("time", "mic"), stored)}, unlimited=True)
    recording = read(path, sample_rate=1)
    assert_array_equal(recording.samples[:, :5], SOUND[:, :5])
    assert recording.observed.all(0).tolist() == [True] * 5 + [False]


def test_dimension_scales_name_the_axes_and_are_not_samples(tmp_path):
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        file["p"] = SOUND[:, :6].T
        for axis, name in zip(file["p"].dims, ["time", "mic"], strict=True):
            file.create_dataset(name, (file["p"].shape[name == "mic"],), "f4").make_scale()
            axis.attach_scale(file[name])
    assert_array_equal(read(path, sample_rate=1).samples, SOUND[:, :6])


@pytest.mark.parametrize("fill", [None, -9999, np.nan])
def test_what_hdf5_never_wrote_is_unobserved_or_named(tmp_path, fill):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (4, 64), "f4", chunks=(4, 16), fillvalue=fill)[:, :48] = 1
    recording = read(path, sample_rate=1)
    if fill is None:
        assert any("never written" in note for note in recording.notes)
    else:
        assert_array_equal(recording.observed.all(0), np.arange(64) < 48)


def test_both_parts_of_complex_integers_are_scaled(tmp_path):
    values = compound(iq_noise(2, 64), "<i2", "ri")
    path = hdf5(tmp_path / "a.h5", {"x": values}, {"x": {"scale_factor": 2**-14, "fs": 1}})
    assert_array_equal(read(path).samples, 2 * iq_noise(2, 64))


@pytest.mark.parametrize("kind", ["dataset", "group", "virtual"])
def test_links_to_other_files_are_followed_or_named(tmp_path, kind):
    other = hdf5(tmp_path / "other.h5", {"g/x": SOUND})
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["loop"] = h5py.SoftLink("/")
        if kind == "virtual":
            layout = h5py.VirtualLayout(SOUND.shape, float)
            layout[:] = h5py.VirtualSource("other.h5", "g/x", SOUND.shape)
            file.create_virtual_dataset("data", layout)
        else:
            file["data"] = h5py.ExternalLink("other.h5", "g" if kind == "group" else "g/x")
    assert_array_equal(read(path, sample_rate=1).samples, SOUND)
    other.unlink()
    with pytest.raises(InputError, match=r"link.*other\.h5, which is missing"):
        read(path, sample_rate=1)


def test_a_second_name_is_no_rival_but_can_be_chosen(tmp_path):
    path = hdf5(tmp_path / "a.h5", {"run": SOUND, "latest": h5py.SoftLink("/run"), "fs": 1})
    for dataset in (None, "run", "latest"):
        assert_array_equal(read(path, dataset=dataset).samples, SOUND)
