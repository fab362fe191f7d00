from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from arrayloc import InputError, read
from arrayloc.tracking.inputs import is_folder
from arrayloc_hw.stored import Segment
from tests.hw.files.writers import compound, digital_rf, hdf5, iq_noise, saved

IQ = iq_noise(2, 300)
ZERO = 1_577_836_800_000  # the start of 2020, at 1000 samples a second


def stored(samples):
    return compound(np.atleast_2d(samples).T, "<i2", "ri")


def test_gaps_within_and_between_files_and_a_retune(tmp_path):
    files = [
        (stored(IQ[:, :100]), [(ZERO + 900, 0)]),
        (stored(IQ[:, 100:200]), [(ZERO + 1000, 0), (ZERO + 1500, 60)]),
        (stored(IQ[:, 200:]), [(ZERO + 3000, 0)]),
    ]
    tunings = {ZERO + 901: 440e6, ZERO + 1010: 440e6, ZERO + 3050: 450e6}
    folder = digital_rf(tmp_path / "ch0", files, tunings=tunings)
    for path in (tmp_path, folder, folder / "drf_properties.h5"):
        recording = read(path)
        assert_array_equal(recording.samples, IQ)
    assert recording.segments == (
        Segment(0, 160, 0),
        Segment(160, 40, 0.6),
        Segment(200, 50, 2.1),
        Segment(250, 50, 2.15, 450e6),
    )
    assert (recording.sample_rate, recording.center_frequency) == (1000, 440e6)
    assert recording.start_time == datetime(2020, 1, 1, 0, 0, 0, 900000, UTC)
    assert_array_equal(read(max(folder.glob("*/rf@*"))).samples, IQ[:, 200:])


def test_channels_are_aligned_on_the_time_they_share(tmp_path):
    digital_rf(tmp_path / "ch0", [(stored(IQ[0, 20:]), [(ZERO + 20, 0)])])
    gapped = np.delete(IQ[1], np.s_[100:150])
    digital_rf(tmp_path / "ch1", [(stored(gapped), [(ZERO, 0), (ZERO + 150, 100)])])
    recording = read(tmp_path)
    assert_array_equal(recording.samples, IQ[:, np.r_[20:100, 150:300]])
    assert recording.segments == (Segment(0, 80, 0), Segment(80, 150, 0.13))


def test_unlike_channels_need_a_choice(tmp_path):
    for name, rate in [("fast", 2000), ("slow", 1000)]:
        digital_rf(tmp_path / name, [(stored(IQ), [(ZERO, 0)])], rate=rate)
    with pytest.raises(InputError, match=r"fast, slow differ.*dataset="):
        read(tmp_path)
    assert read(tmp_path, dataset="slow").sample_rate == 1000
    with pytest.raises(InputError, match="may name: fast, slow"):
        read(tmp_path, dataset="other")


@pytest.mark.parametrize("gap", [np.s_[:10], np.s_[50:60]])
@pytest.mark.parametrize("integers", [True, False])
def test_padding_is_unobserved(tmp_path, gap, integers):
    values = stored(IQ) if integers else IQ.T.astype(np.complex64)
    values[gap] = (-32768, -32768) if integers else complex(np.nan, np.nan)
    expected = np.ones(IQ.shape, bool)
    expected[:, gap] = False
    recording = read(digital_rf(tmp_path / "ch0", [(values, [(ZERO, 0)])], continuous=True))
    assert_array_equal(recording.observed, expected)


def test_a_bad_file_is_named(tmp_path):
    folder = digital_rf(tmp_path / "a", [(stored(IQ), [(ZERO, 0), (ZERO + 5, 100)])])
    with pytest.raises(InputError, match=r"index of .*rf@.* is out of order"):
        read(folder)
    path = next(folder.glob("*/rf@*"))
    saved(path, path.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"rf@.* is truncated or damaged"):
        read(folder)


@pytest.mark.parametrize("version", [1, 2])
def test_older_layouts(tmp_path, version):
    folder = digital_rf(tmp_path / "ch0", [(stored(IQ), [(ZERO, 0)])])
    (folder / "drf_properties.h5").unlink()
    about = {"sample_rate": [1000.0]}
    if version == 2:
        about = {"samples_per_second": np.array([1000], np.uint64), "is_continuous": [0]}
        hdf5(folder / "metadata.h5", {}, {"/": about})
    with h5py.File(next(folder.glob("*/rf@*")), "r+") as file:
        file["rf_data"].attrs.clear()
        file["rf_data"].attrs.update(about)
    hdf5(folder / f"metadata@{ZERO // 1000}.h5", {"center_frequencies": [440e6] * 2})
    for path in (tmp_path, folder, *folder.glob("metadata.h5")):
        recording = read(path)
        assert_array_equal(recording.samples, IQ)
        assert (recording.sample_rate, recording.center_frequency) == (1000, 440e6)
    assert not is_folder([tmp_path])
