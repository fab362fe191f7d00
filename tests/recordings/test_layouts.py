"""One scene, saved in each layout, is read alike and gives the same answer."""

from functools import cache

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from scipy.io import savemat

import arrayloc
from arrayloc_hw.files import lazy
from tests.hw.files import writers as w

RATE, CARRIER, LENGTH, AZIMUTH = 250_000, 433_920_000, 4096, 70
PLACES = np.array([[0, 0, 0], [0.3, 0, 0], [0.1, 0.25, 0], [-0.15, 0.1, 0]])
TOLD = {"sample_rate": RATE, "center_frequency": CARRIER}


def scene():
    """A band from 30 to 50 kHz above the carrier, in samples that 8 bits hold exactly."""
    generator = np.random.default_rng(1)
    offsets = np.fft.fftfreq(LENGTH, 1 / RATE)
    spectrum = generator.normal(size=(LENGTH, 2)) @ [1, 1j] * (abs(offsets - 40e3) < 10e3)
    nearer = PLACES[:, 0] * np.cos(np.radians(AZIMUTH)) + PLACES[:, 1] * np.sin(np.radians(AZIMUTH))
    turns = np.outer(nearer / 299_792_458, CARRIER + offsets)
    heard = np.fft.ifft(spectrum * np.exp(2j * np.pi * turns), norm="ortho")
    heard += 0.1 * generator.normal(size=(4, LENGTH, 2)) @ [1, 1j]
    return np.round(heard * 64) / 128


X = scene()
PAIRS = np.moveaxis(w.parts(X), -1, 1).reshape(8, LENGTH)
FACTS = {"fs": RATE, "fc": CARRIER}
LAYOUTS = {}


def layout(save):
    """Register a function that saves the scene in a folder and returns (path, options)."""
    LAYOUTS[save.__name__] = save
    return save


@layout
def hdf5_complex(folder):
    return w.hdf5(folder / "a", {"x": X.astype(">c8")}, {"x": FACTS}), {}


@layout
def hdf5_compound_time_first(folder):
    return w.hdf5(folder / "a", {"x": w.compound(X.T, "<i2", "IQ"), **FACTS}), {}


@layout
def hdf5_last_axis_of_two(folder):
    return w.hdf5(folder / "a", {"x": w.coded(X, ">i4")}, {"/": FACTS}), {}


@layout
def hdf5_dataset_a_channel(folder):
    return w.hdf5(folder / "a", {f"ch{n}": x for n, x in enumerate(X)} | FACTS), {}


@layout
def matlab_73(folder):
    return w.matlab73(folder / "a", {"x": X.T, **FACTS}), {}


@layout
def matlab_5(folder):
    savemat(folder / "a.mat", {"x": X.T, **FACTS})
    return folder / "a.mat", {}


@layout
def npy(folder):
    np.save(folder / "a.npy", X)
    return folder / "a.npy", TOLD


@layout
def npz(folder):
    np.savez_compressed(folder / "a.npz", x=X, **FACTS)
    return folder / "a.npz", {}


@layout
def digital_rf(folder):
    for n, x in enumerate(X):
        files = [
            (w.compound(x[i : i + 1024, None], "<i2", "ri"), [(i, 0)])
            for i in range(0, LENGTH, 1024)
        ]
        w.digital_rf(folder / f"ch{n}", files, rate=RATE, tunings={0: CARRIER})
    return folder, {}


@layout
def sigmf_with_a_header(folder):
    header = {"num_channels": 4, "sample_rate": RATE, "dataset": "a.dat"}
    captures = [{"sample_start": 0, "frequency": CARRIER, "header_bytes": 3}]
    return w.sigmf(folder / "a", b"abc" + w.interleaved(X, "u1"), "cu8", header, captures), {}


@layout
def sigmf_collection(folder):
    for name, x in zip("dcba", X, strict=True):
        captures = [{"sample_start": 0, "frequency": CARRIER}]
        w.sigmf(folder / name, w.interleaved(x, ">i2"), "ci16_be", {"sample_rate": RATE}, captures)
    return w.collection(folder / "a.sigmf-collection", "dcba"), {}


@layout
def sigmf_archive(folder):
    arrayloc.write(folder / "a.sigmf", arrayloc.Recording(X, **TOLD))
    return folder / "a.sigmf", {}


@layout
def own_hdf5(folder):
    arrayloc.write(folder / "a.h5", arrayloc.Recording(X, **TOLD))
    return folder / "a.h5", {}


@layout
def wav_unfinished_with_auxi(folder):
    data = w.chunk(b"data", w.interleaved(X, "<i2"), 0)
    return w.saved(folder / "a", w.riff(w.fmt(8, RATE), w.auxi(CARRIER), data, size=0)), {}


@layout
def rf64_24_bits(folder):
    soundfile.write(folder / "a_433920kHz.wav", PAIRS.T, RATE, "PCM_24", format="RF64")
    return folder / "a_433920kHz.wav", {"iq": True}


@layout
def flac(folder):
    soundfile.write(folder / "a.flac", PAIRS.T, RATE)
    return folder / "a.flac", {"iq": True, "center_frequency": CARRIER}


@layout
def kiwisdr_file_a_channel(folder):
    for n, x in enumerate(X):
        w.saved(folder / f"20240501T120000Z_{CARRIER}_rx{n}_iq.wav", w.kiwi(x, RATE))
    return folder / "*.wav", {}


@layout
def raw_interleaved(folder):
    return w.saved(folder / "g1_433.92M_250k.cs8", w.interleaved(X, "i1")), {"interleaved": 4}


@layout
def raw_file_a_channel(folder):
    name = f"gqrx_20240501_120000_{CARRIER}_{RATE}_fc.raw"
    return [w.saved(folder / f"{n}_{name}", w.interleaved(x, "<f4")) for n, x in enumerate(X)], {}


@cache
def answer():
    return arrayloc.localize(
        arrayloc.Recording(X, array=arrayloc.Array(PLACES), **TOLD), n_sources=1
    )


def test_the_scene_is_found():
    (source,) = answer().sources
    assert source.azimuth == pytest.approx(AZIMUTH, abs=0.5)
    assert source.frequency == pytest.approx(CARRIER + 40e3, abs=500)


@pytest.mark.parametrize("name", LAYOUTS)
def test_same_answer(tmp_path, name):
    path, options = LAYOUTS[name](tmp_path)
    recording = arrayloc.read(path, array=arrayloc.Array(PLACES), **options)
    (source,), (expected,) = arrayloc.localize(recording, n_sources=1).sources, answer().sources
    assert source.azimuth == pytest.approx(expected.azimuth, abs=0.01)
    assert source.frequency == pytest.approx(expected.frequency, abs=10)
    assert source.power_db == pytest.approx(expected.power_db, abs=0.01)


@pytest.mark.parametrize("name", LAYOUTS)
def test_same_samples_sliced_or_whole(tmp_path, monkeypatch, name):
    path, options = LAYOUTS[name](tmp_path)
    whole = arrayloc.read(path, **options)
    assert_array_equal(whole.samples, X)
    assert (whole.sample_rate, whole.center_frequency, len(whole.segments)) == (RATE, CARRIER, 1)
    monkeypatch.setattr("arrayloc.recordings.recording.LARGEST_LOADED_BYTES", 0)
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 3001)
    samples = arrayloc.read(path, **options).samples
    assert not isinstance(samples, np.ndarray)
    for span in (np.s_[1000:3001], np.s_[5:6], np.s_[-9:]):
        assert_array_equal(samples[1:, span], whole.samples[1:, span], strict=True)
