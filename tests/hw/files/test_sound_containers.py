import re

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from arrayloc import InputError, read
from tests.hw.files.sound_writers import RATE, aiff, au, caf, rifx, w64
from tests.hw.files.writers import noise, saved

SOUND = noise(3, 100)
BIG = [">i2", ">i3", ">i4", ">f4", ">f8"]
LITTLE = [each.replace(">", "<") for each in BIG]
TYPES = {aiff: [*BIG, ">i1", "<i2"], caf: BIG + LITTLE, w64: LITTLE, au: BIG, rifx: BIG}


@pytest.mark.parametrize("pipe", [None, "ffmpeg", "sox"])
@pytest.mark.parametrize("write", TYPES)
def test_every_encoding_in_a_file_or_a_pipe(tmp_path, write, pipe):
    for dtype in TYPES[write]:
        recording = read(saved(tmp_path / "sound", write(SOUND, dtype, pipe)))
        assert_array_equal(recording.samples, SOUND, dtype)
        assert recording.sample_rate == RATE
        assert ["unfinished" in note for note in recording.notes] == [True] * bool(pipe)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT", "ULAW", "ALAW"])
@pytest.mark.parametrize(
    ("format", "endian"),
    [("AIFF", None), ("CAF", None), ("W64", None), ("AU", None), ("AU", "LITTLE"), ("WAV", "BIG")],
)
def test_agrees_with_libsndfile_on_its_own_files(tmp_path, format, endian, subtype):
    soundfile.write(path := tmp_path / "sound", SOUND.T, 44100, subtype, endian, format)
    recording = read(path)
    assert_array_equal(recording.samples, soundfile.read(path)[0].T)
    assert (recording.sample_rate, recording.notes) == (44100, ())


@pytest.mark.parametrize("write", TYPES)
def test_truncation_is_refused_or_salvaged(tmp_path, write):
    path = saved(tmp_path / "sound", write(SOUND, TYPES[write][0])[:-58])
    with pytest.raises(InputError, match="truncated: its header promises 600 bytes"):
        read(path)
    recording = read(path, salvage=True)
    assert_array_equal(recording.samples, SOUND[:, :90])
    assert "truncated" in recording.notes[0]


def test_an_encoding_that_cannot_be_decoded_is_not_called_damage(tmp_path):
    path = saved(tmp_path / "a.caf", caf(SOUND, ">i2").replace(b"lpcm", b"aac "))
    with pytest.raises(InputError, match=r"cannot decode it .*ffmpeg") as refusal:
        read(path)
    assert not re.search("truncated|damaged", str(refusal.value).removeprefix(str(path)))


def tones(path, numbers):
    """Write a tone of 100 Hz times its number in each channel."""
    times = np.arange(RATE)[:, None] / RATE
    soundfile.write(path, 0.3 * np.sin(2 * np.pi * 100 * times * numbers), RATE)
    return path


def heard(recording):
    return np.rint(np.abs(np.fft.rfft(recording.samples)).argmax(1) / 100).tolist()


def as_ffmpegs(data):
    """Change the encoder's name, and with it the checksum of the second page, which holds it."""
    data = bytearray(data.replace(b"Xiph", b"Lavf", 1))
    start, end = [page.start() for page in re.finditer(b"OggS", data)][1:3]
    data[start + 22 : start + 26], checksum = bytes(4), 0
    for byte in data[start:end]:
        checksum ^= byte << 24
        for _ in range(8):
            checksum = checksum << 1 ^ (0x104C11DB7 if checksum >> 31 else 0)
    data[start + 22 : start + 26] = checksum.to_bytes(4, "little")
    return data


@pytest.mark.parametrize("stored", [[1, 3, 2], [1, 2, 3, 4], [1, 3, 2, 5, 6, 4]])
def test_vorbis_order_is_undone_if_the_encoder_made_it(tmp_path, stored):
    path = tones(tmp_path / "a.ogg", stored)
    recording = read(path)
    assert heard(recording) == stored
    assert any("order stored" in note for note in recording.notes) == (len(stored) != 4)
    assert heard(read(saved(path, as_ffmpegs(path.read_bytes())))) == sorted(stored)


def test_an_ogg_file_that_is_cut_short_or_chained(tmp_path):
    data = tones(tmp_path / "a.ogg", [1]).read_bytes()
    for end in (len(data) - 9, data.rindex(b"OggS")):
        with pytest.raises(InputError, match="truncated: its last page"):
            read(saved(tmp_path / "cut.ogg", data[:end]))
    other = data[:14] + bytes(byte ^ 1 for byte in data[14:18]) + data[18:]
    with pytest.raises(InputError, match="more than one Ogg stream"):
        read(saved(tmp_path / "two.ogg", other + data))
