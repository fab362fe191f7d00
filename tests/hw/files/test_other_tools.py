"""Files that other people's programs wrote, against what their publishers say they hold."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sigmf import fromfile

from arrayloc import InputError, read

KIWI = "kiwisdr/20200813T065220Z_77500_HB9ODP_iq.wav"
SYNTHETIC = "digital_rf/synthetic/{}_n200_d3_10s_1000ms_{}"


@pytest.mark.parametrize(
    ("name", "shape", "rate", "carrier"),
    [
        ("sigmf/sigmf_logo.sigmf-meta", (2, 288000), 48000, 0),
        ("sigmf/generated/logo_archive.sigmf", (2, 288000), 48000, 0),
        ("sigmf/generated/logo.sigmf-collection", (2, 48000), 48000, 0),
        ("sigmf/generated/logo_ch1.sigmf-data", (1, 48000), 48000, 0),
        ("digital_rf/example", (1, 10000), 10000, 440e6),
        (SYNTHETIC.format("fc32_x8", "c1"), (8, 934), 200 / 3, 0),
        (SYNTHETIC.format("sc16_x1", "c0"), (1, 798), 200 / 3, 0),
        ("acoular/beamformer_traj_time_data.h5", (5, 83), 6000, 0),
        ("acoular/b11aTimeSeries.h5", (8, 480), 48000, 0),
        (KIWI, (1, 360960), 12001, 77500),
    ],
)
def test_opens(shared, name, shape, rate, carrier):
    recording = read(shared / "formats" / name)
    assert recording.samples.shape == shape
    assert (recording.sample_rate, recording.center_frequency) == pytest.approx(
        (rate, carrier), abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("acoular/b11aTimeSeriesOpt.h5", "no array of sensor samples, only TachoData"),
        ("acoular/array_56.xml", "array="),
        ("matlab73/testfile1.mat", "several arrays could be the samples: .*data/arr_float"),
        ("matlab73/testhdf5_7.4_GLNX86.mat", "does not state its sample rate"),
        ("digital_rf/synthetic", "choose with dataset="),
    ],
)
def test_gives_a_precise_message(shared, name, message):
    with pytest.raises(InputError, match=message):
        read(shared / "formats" / name)


def test_matlab_values(shared):
    folder = shared / "formats/matlab73"
    ramp = read(folder / "testhdf5_7.4_GLNX86.mat", sample_rate=1)
    np.testing.assert_allclose(ramp.samples, [np.arange(9) * np.pi / 4])
    number = read(folder / "testfile1.mat", dataset="data.complex_", sample_rate=1)
    assert number.samples.tolist() == [[2 + 3j]]


def test_sigmf_values(shared):
    folder = shared / "formats/sigmf"
    logo = fromfile(folder / "sigmf_logo.sigmf-meta").read_samples().T
    assert_array_equal(read(folder / "generated/logo_archive.sigmf").samples, logo)
    second = read(folder / "generated/logo.sigmf-collection").samples
    assert_array_equal(second, logo[:, 186000:234000])


def test_acoulars_ring_of_microphones(shared):
    array = read(shared / "formats/acoular/b11aTimeSeries.h5").array
    np.testing.assert_allclose(np.linalg.norm(array.positions, axis=1), [0.5] * 8)


def test_kiwisdr_has_its_carrier_at_zero_and_no_gap(shared):
    recording = read(shared / "formats" / KIWI)
    peak = np.abs(np.fft.fft(recording.samples[0])).argmax()
    assert abs(np.fft.fftfreq(360960, 1 / 12001)[peak]) < 0.1
    assert len(recording.segments) == 1


def test_digital_rf_spans_its_missing_file(shared):
    recording = read(shared / "formats" / SYNTHETIC.format("fc32_x8", "c1"))
    assert [(run.start, run.time) for run in recording.segments] == [(0, 0), (334, 6)]


def test_tarts_bits_match_the_baseband_made_from_them(shared):
    folder = shared / "recordings/satellites"
    baseband = np.load(folder / "baseband_calibrated_32ms.npy", mmap_mode="r")[5, :10000]
    recording = read(folder / "mg-tana-raw.hdf", channels=[5], start=0, duration=40000 / 16.368e6)
    cycles = (1575.42e6 - recording.center_frequency) / recording.sample_rate * np.arange(40000)
    mixed = (recording.samples[0] * np.exp(-2j * np.pi * cycles)).reshape(-1, 4).sum(1)
    assert abs(np.vdot(mixed, baseband)) > 0.8 * np.linalg.norm(mixed) * np.linalg.norm(baseband)
