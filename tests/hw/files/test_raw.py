import os
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from arrayloc import InputError, read
from tests.hw.files.writers import chunk, fmt, interleaved, iq_noise, noise, riff, saved

IQ = iq_noise(3, 50)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        *[("cf32", "<f4"), ("fc32", "<f4"), ("cfile", "<f4"), ("CF64", "<f8"), ("cs8", "i1")],
        *[("cs16", "<i2"), ("sc16", "<i2"), ("ci16_be", ">i2"), ("complex16s", "i1")],
    ],
)
def test_by_extension_or_by_format(tmp_path, name, dtype):
    data = interleaved(IQ, dtype)
    named = read(saved(tmp_path / f"a.{name}", data), sample_rate=1, interleaved=3)
    told = read(saved(tmp_path / "a.bin", data), sample_rate=1, interleaved=3, format=name)
    assert_array_equal(named.samples, IQ)
    assert_array_equal(told.samples, IQ)


def test_cu8_is_centred_between_codes(tmp_path):
    samples = read(saved(tmp_path / "a.cu8", bytes([0, 255, 127, 128])), sample_rate=1).samples
    assert_array_equal(samples * 128, [[-127.5 + 127.5j, -0.5 + 0.5j]])
    assert samples.dtype == np.complex64


def test_real_samples(tmp_path):
    path = saved(tmp_path / "a.s16", interleaved(noise(4, 9), "<i2"))
    assert_array_equal(read(path, sample_rate=1, interleaved=4).samples, noise(4, 9))


def test_gqrx_name(tmp_path):
    name = "gqrx_20240501_123045_145500000_1800000_fc.raw"
    recording = read(saved(tmp_path / name, interleaved(IQ[0], "<f4")))
    assert_array_equal(recording.samples, IQ[:1])
    assert (recording.center_frequency, recording.sample_rate) == (145.5e6, 1.8e6)
    assert recording.start_time == datetime(2024, 5, 1, 12, 30, 45, tzinfo=UTC)
    assert len(recording.notes) == 3


@pytest.mark.parametrize(
    ("name", "carrier", "rate"),
    [
        ("g001_433.92M_250k.cu8", 433.92e6, 250e3),
        ("g012_868.3M_1024k.cs16", 868.3e6, 1.024e6),
        ("HackRF-20240501_123045-2_4GHz-915MHz-2.4MSps.cs8", 0, 2.4e6),
        ("HackRF-20240501_123045-433_92MHz-2_4MSps-2_4MHz.complex", 433.92e6, 2.4e6),
        ("RTL-SDR-20240501_123045-868MHz-250KSps.complex16u", 868e6, 250e3),
        ("take_433,92MHz_2,4Msps.cs8", 433.92e6, 2.4e6),
        ("g001_433,92M_250k.cu8", 433.92e6, 250e3),
        ("b210_915MHz_ch1_2Msps.cs8", 915e6, 2e6),
        ("take_001_915MHz_2024-05-12_2Msps.cs8", 915e6, 2e6),
        ("take_433.920.000Hz_2,400,000sps.cs8", 433.92e6, 2.4e6),
        ("take_433_92MHz_2Msps.cs8", 0, 2e6),
        ("g001_433_92M_250k.cu8", 0, 250e3),
        ("tone_440Hz_8ksps.s16", 0, 8e3),
        ("pass-137.1MHz-2Msps.cf32", 137.1e6, 2e6),
    ],
)
def test_rate_and_carrier_in_the_name(tmp_path, name, carrier, rate):
    recording = read(saved(tmp_path / name, bytes(64)))
    assert (recording.center_frequency, recording.sample_rate) == (carrier, rate)


@pytest.mark.parametrize("name", ["capture_20M.cs8", "first_100k.cs8", "a_0sps.cs8"])
def test_a_bare_number_is_no_sample_rate(tmp_path, name):
    with pytest.raises(InputError, match="sample_rate="):
        read(saved(tmp_path / name, bytes(64)))


@pytest.mark.parametrize(
    "name", ["a_2_4Msps", "a-2_4Msps", "fs2_4Msps", "a_1,024Msps", "a_2_048_500sps", "a_2400000Hz"]
)
def test_a_name_that_can_be_read_two_ways_is_asked_about(tmp_path, name):
    with pytest.raises(InputError, match=r"give sample_rate=.* in the file's name .* not used"):
        read(saved(tmp_path / f"{name}.cs8", bytes(64)))


@pytest.mark.parametrize(
    ("name", "rate", "carrier"),
    [("2400000Hz", 2.4e6, 0), ("2MHz", 2.048e6, 0), ("7100kHz", 48e3, 7.1e6), ("100MHz", 1e8, 0)],
)
def test_a_lone_frequency_is_the_carrier_only_if_it_is_not_the_rate(tmp_path, name, rate, carrier):
    recording = read(saved(tmp_path / f"a_{name}.cs8", bytes(64)), sample_rate=rate)
    assert recording.center_frequency == carrier


def test_one_file_a_channel_goes_by_number_unless_ordered_by_hand(tmp_path):
    samples = iq_noise(12, 30)
    paths = [saved(tmp_path / f"ch{n}.cf32", interleaved(x, "<f4")) for n, x in enumerate(samples)]
    assert_array_equal(read(tmp_path / "ch*.cf32", sample_rate=1).samples, samples)
    assert_array_equal(read(sorted(paths), sample_rate=1).samples, samples)
    assert_array_equal(read(paths[::-1], sample_rate=1).samples, samples[::-1])


def test_files_that_are_not_one_recording(tmp_path):
    long, short = (saved(tmp_path / f"{n}.cs8", bytes(n)) for n in (20, 10))
    with pytest.raises(InputError, match=r"hold 5 and 10 samples.*salvage=True"):
        read([short, long], sample_rate=1)
    assert read([short, long], sample_rate=1, salvage=True).samples.shape == (2, 5)
    with pytest.raises(InputError, match="named twice"):
        read([long, long], sample_rate=1)
    with pytest.raises(InputError, match="carriers are"):
        read([saved(tmp_path / f"g_{n}M_250k.cu8", bytes(8)) for n in (433, 868)])


def test_a_partial_sample_is_refused_or_salvaged(tmp_path):
    path = saved(tmp_path / "a.cf32", interleaved(IQ[0], "<f4")[:-3])
    with pytest.raises(InputError, match="truncated or of another format"):
        read(path, sample_rate=1)
    assert_array_equal(read(path, sample_rate=1, salvage=True).samples, IQ[:1, :-1])


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("a.iq", bytes(8), {}, "give format="),
        ("a.iq", bytes(8), {"format": "cf16"}, "no format 'cf16'"),
        ("a.cf32", b"", {}, "it is empty"),
        ("a.csv", b"x,y\n1,2\n", {}, "array="),
        ("a.cs8", bytes(8), {"interleaved": 0}, "at least 1"),
        ("a.cs8", bytes(8), {"dataset": "x"}, "dataset=... does not apply to raw"),
        ("a.cs8", bytes(8), {"iq": False}, "leave out iq=False"),
        ("a.cs8", bytes(80), {"array": "ula:4:1"}, "interleaved=4"),
        ("a.raw", riff(fmt(1), chunk(b"data", bytes(8))), {"format": "cs16"}, "apply to WAV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_says_what_is_wrong(tmp_path, name, data, options, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path / name, data), sample_rate=1, **options)


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe.cf32")
    for name, message in [("pipe.cf32", "not a regular"), ("no*.h5", "no such"), (".", "folder")]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)
