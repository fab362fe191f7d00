import struct
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from arrayloc import InputError, read
from tests.hw.files.writers import (
    auxi,
    chunk,
    fmt,
    interleaved,
    iq_noise,
    kiwi,
    noise,
    riff,
    saved,
)

SOUND = noise(3, 101)
PCM = interleaved(SOUND, "<i2")
IQ = iq_noise(1, 200)
STEREO = [fmt(2), chunk(b"data", interleaved(IQ, "<i2"))]


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *(("WAV", each) for each in ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"]),
        *(("WAVEX", each) for each in ["PCM_24", "FLOAT", "ULAW"]),
        *(("FLAC", each) for each in ["PCM_S8", "PCM_16", "PCM_24"]),
        *((each, "PCM_24") for each in ["RF64", "W64", "AIFF", "CAF", "AU"]),
    ],
)
def test_agrees_with_libsndfile_whatever_the_name(tmp_path, container, subtype):
    path = tmp_path / "sound.bin"
    sound = np.random.default_rng(0).uniform(-1, 1, (1001, 3))
    soundfile.write(path, sound, 44100, subtype, format=container)
    recording = read(path)
    assert_array_equal(recording.samples, soundfile.read(path)[0].T)
    assert (recording.sample_rate, recording.notes) == (44100, ())


@pytest.mark.parametrize("size", [0, 600, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_header_left_unfinished_gives_every_whole_sample(tmp_path, size):
    data = riff(fmt(3), chunk(b"data", PCM * 2 + b"\1", size), size=min(size + 36, 2**32 - 1))
    recording = read(saved(tmp_path / "crashed.wav", data))
    assert_array_equal(recording.samples, np.tile(SOUND, 2))
    assert "unfinished" in recording.notes[0]


def test_an_unfinished_rf64(tmp_path):
    chunks = chunk(b"ds64", bytes(28)), fmt(3), chunk(b"data", PCM, 0xFFFFFFFF)
    path = saved(tmp_path / "a.wav", riff(*chunks, size=0xFFFFFFFF, magic=b"RF64"))
    assert_array_equal(read(path).samples, SOUND)


@pytest.mark.parametrize("padding", [b"", b"\0"])
@pytest.mark.parametrize("tail", [b"", chunk(b"LIST", b"INFO" + bytes(40)), b"TAG" + bytes(125)])
def test_other_chunks_are_not_samples(tmp_path, padding, tail):
    odd = chunk(b"bext", b"odd") + padding
    data = chunk(b"data", interleaved(SOUND, "u1")) + padding
    path = saved(tmp_path / "a.wav", riff(odd, fmt(3, bits=8), data, tail))
    recording = read(path)
    assert_array_equal(recording.samples, SOUND)
    assert recording.notes == ()


def test_a_truncated_file_is_refused_or_salvaged(tmp_path):
    path = saved(tmp_path / "cut.wav", riff(fmt(3), chunk(b"data", PCM))[:-61])
    with pytest.raises(InputError, match=r"cut.wav: it is truncated.*salvage=True"):
        read(path)
    recording = read(path, salvage=True)
    assert_array_equal(recording.samples, SOUND[:, :90])
    assert "truncated" in recording.notes[0]


def test_a_truncated_flac_is_refused(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", noise(30000, 2), 8000)
    with pytest.raises(InputError, match="truncated"):
        read(saved(path, path.read_bytes()[:-5000]))


def test_stereo_is_sound_until_told_otherwise(tmp_path):
    path = saved(tmp_path / "tone_440Hz.wav", riff(*STEREO))
    sound = read(path)
    assert (sound.samples.shape, sound.center_frequency) == ((2, 200), 0)
    assert "iq=True" in sound.notes[0]
    assert_array_equal(read(path, iq=True).samples, IQ)
    with pytest.raises(InputError, match="iq=True or iq=False"):
        read(path, center_frequency=7e6)
    assert read(path, center_frequency=7e6, iq=False).samples.shape == (2, 200)
    assert not any("iq=True" in note for note in read(path, array="ula:2:0.1").notes)


def test_iq_needs_pairs(tmp_path):
    with pytest.raises(InputError, match="in pairs, and there are 3"):
        read(saved(tmp_path / "a.wav", riff(fmt(3), chunk(b"data", PCM))), iq=True)


@pytest.mark.parametrize(
    ("name", "carrier"),
    [
        ("SDRSharp_20240501_123045Z_433920000Hz_IQ.wav", 433.92e6),
        ("HDSDR_20240501_123045Z_7100kHz_RF.wav", 7.1e6),
        ("SDRuno_20240501_123045Z_14200kHz.wav", 14.2e6),
        ("baseband_100000000Hz_12-30-45_01-05-2024.wav", 100e6),
    ],
)
def test_an_sdr_programs_name_gives_iq_and_the_carrier(tmp_path, name, carrier):
    recording = read(saved(tmp_path / name, riff(*STEREO)))
    assert_array_equal(recording.samples, IQ)
    assert recording.center_frequency == carrier


def test_demodulated_sound_is_not_taken_for_iq(tmp_path):
    recording = read(saved(tmp_path / "SDRSharp_20240501_123045Z_7100000Hz_AF.wav", riff(*STEREO)))
    assert (recording.samples.shape, recording.center_frequency) == ((2, 200), 0)


def test_auxi_gives_iq_the_carrier_and_the_time(tmp_path):
    path = saved(tmp_path / "a_7100kHz.wav", riff(STEREO[0], auxi(7_100_123), STEREO[1]))
    recording = read(path)
    assert_array_equal(recording.samples, IQ)
    assert recording.center_frequency == 7_100_123
    assert recording.start_time == datetime(2024, 5, 1, 12, 30, 45, 250000, UTC)
    assert read(path, iq=False).samples.shape == (2, 200)


def test_a_carrier_too_high_for_auxi_comes_from_the_name(tmp_path):
    data = riff(auxi(5_800_000_000 % 2**32), *STEREO)
    assert read(saved(tmp_path / "a_5800MHz.wav", data)).center_frequency == 5.8e9


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_sdr_consoles_xml(tmp_path, encoding):
    xml = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="9650000" />'
    data = riff(chunk(b"auxi", (xml + " " * (len(xml) % 2)).encode(encoding)), *STEREO)
    assert read(saved(tmp_path / "a.wav", data)).center_frequency == 9.65e6


def test_kiwisdr_breaks_where_a_block_was_lost(tmp_path):
    samples, block = iq_noise(600), 100 / 1000
    # Stale at first, then through the end of the GPS week, then with two blocks missing.
    stamps = [0, 5, 604800 - block, 0.000001, block, 4 * block]
    data = kiwi(samples, 1000, block=100, stamps=stamps)
    recording = read(saved(tmp_path / "a.wav", data[:-40]))
    assert_array_equal(recording.samples[0], samples[:590])
    assert [(run.start, run.length) for run in recording.segments] == [(0, 500), (500, 90)]
    assert recording.time_at(500) == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (riff(fmt(2)), "no data chunk"),
        (riff(STEREO[1]), "no fmt chunk"),
        (riff(fmt(0), STEREO[1]), "0 channels"),
        (riff(fmt(2), chunk(b"data", b"")), "empty"),
        (riff(fmt(2, rate=0), STEREO[1]), "does not state its sample rate"),
        (riff(chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 8000, 0, 3, 16)), STEREO[1]), "damaged"),
        (b"RIF", "does not begin as a .wav file does"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_says_what_is_wrong(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path / "a.wav", data))
