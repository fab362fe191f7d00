import inspect
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from sigmf import fromfile

import arrayloc.recordings.recording
from arrayloc import Array, InputError, Recording, read, write
from arrayloc_hw.files import lazy
from arrayloc_hw.stored import Segment
from tests.hw.files.writers import chunk, fmt, iq_noise, noise, riff, saved

IQ = iq_noise(3, 100)
ARRAY = Array([[0, 0], [1, 0], [0, 2]], 1500)
FULL = Recording(
    IQ / 3,
    1000 / 3,
    1e9 / 7,
    ARRAY,
    noise(3, 100) > -0.5,
    segments=[Segment(0, 40), Segment(40, 10, 1 / 3, 2e6), Segment(50, 50, reference=True)],
    start_time=datetime(2024, 5, 1, 12, 0, 0, 123456, UTC),
    settings={"gain": [1, 2.5], "name": "naïve"},
    calibration="version = 1",
    notes=["A note."],
)


@pytest.fixture
def npy(tmp_path):
    np.save(tmp_path / "a.npy", IQ)
    return tmp_path / "a.npy"


@pytest.mark.parametrize("name", ["a.h5", "a.sigmf", "a.sigmf-meta"])
@pytest.mark.parametrize("recording", [FULL, Recording(noise(50).astype("f4"), 8000)])
def test_writing_loses_nothing(tmp_path, name, recording):
    write(tmp_path / name, recording)
    back = read(tmp_path / name)
    for field in inspect.signature(Recording).parameters:
        value = getattr(recording, field)
        if isinstance(value, Array):
            assert_array_equal(back.array.positions, value.positions)
            assert back.array.speed == value.speed
        elif isinstance(value, np.ndarray):
            assert_array_equal(getattr(back, field), value, strict=True)
        else:
            assert getattr(back, field) == value, field


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf-meta"])
def test_the_sigmf_package_accepts_what_we_write(tmp_path, name):
    write(tmp_path / name, replace(FULL, samples=IQ.astype("c8")))
    theirs = fromfile(tmp_path / name)
    theirs.validate()
    assert_array_equal(theirs.read_samples().T, IQ)
    assert [each["core:frequency"] for each in theirs.get_captures()] == [1e9 / 7, 2e6, 1e9 / 7]


def test_writing_replaces_nothing_unasked(tmp_path):
    data = saved(tmp_path / "a.sigmf-data", b"precious")
    with pytest.raises(InputError, match="exists"):
        write(tmp_path / "a.sigmf-meta", FULL)
    with pytest.raises(InputError, match=r"end its name with \.h5"):
        write(tmp_path / "a.wav", FULL)
    with pytest.raises(InputError, match="coupling"):
        write(tmp_path / "a.h5", replace(FULL, array=Array(ARRAY.positions, coupling=np.eye(3))))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"precious"]
    write(data, FULL, overwrite=True)
    assert_array_equal(read(data).samples, FULL.samples)


@pytest.mark.parametrize("name", ["a.h5", "a.sigmf", "a.sigmf-meta"])
def test_a_source_that_fails_midway_leaves_no_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(arrayloc.recordings.recording, "LARGEST_LOADED_BYTES", 0)
    source = saved(tmp_path / "a.cs8", bytes(1000))
    recording = read(source, sample_rate=1)
    saved(source, bytes(10))
    with pytest.raises(InputError, match=r"a\.cs8: it is truncated"):
        write(tmp_path / name, recording)
    assert list(tmp_path.iterdir()) == [source]


def test_a_huge_file_is_read_only_where_sliced(tmp_path):
    path = saved(tmp_path / "a.wav", riff(fmt(4, 48000), chunk(b"data", b"")))
    with path.open("r+b") as file:  # sparse, so it takes no room
        file.seek(44 + 8 * 10**9)
        file.write(np.array([16384, 0, 0, -32768], "<i2").tobytes())
    tracemalloc.start()
    recording = read(path, unobserved="nan")
    last, end = recording.samples[:, -1], read(path, start=10**9 / 48000 - 1, channels=[3])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recording.samples.shape == (4, 10**9 + 1)
    assert last.tolist() == [0.5, 0, 0, -1]
    assert isinstance(end.samples, np.ndarray)
    assert (end.samples.shape, end.samples[0, -1]) == ((1, 48001), -1)
    assert peak < 2**23


def test_the_array_describes_the_chosen_channels_or_all(npy):
    def xs(**options):
        return read(npy, sample_rate=1, **options).array.positions[:, 0].tolist()

    line = Array([[0, 0], [1, 0], [2, 0]])
    assert xs(array=line, channels=[2, 0]) == [2, 0]
    assert xs(array=Array([[5, 0], [6, 0]]), channels=[2, 0]) == [5, 6]
    assert xs(array=line, channels=[2, 1, 0]) == [0, 1, 2]
    write(own := npy.with_suffix(".h5"), Recording(IQ, 1, array=line))
    assert read(own, channels=[2, 1, 0]).array.positions[:, 0].tolist() == [2, 1, 0]


def test_the_speed_is_the_first_stated(npy, tmp_path):
    soundfile.write(wav := tmp_path / "a.wav", noise(50, 3), 8000)
    geometry = saved(tmp_path / "a.toml", b"positions = [[0,0],[1,0],[2,0]]\nspeed = 300")
    write(own := tmp_path / "own.h5", read(wav, array="ula:3:1"))
    write(water := tmp_path / "water.h5", FULL)
    for path, options, speed, assumed in [
        (npy, {"array": "ula:3:1", "sample_rate": 1}, 299_792_458, "light"),
        (wav, {"array": "ula:3:1"}, 343, "sound"),
        (wav, {"array": "ula:3:1", "center_frequency": 1e6}, 299_792_458, "light"),
        (wav, {"array": geometry}, 300, None),
        (wav, {"array": geometry, "speed": 371}, 371, None),
        (wav, {"array": ARRAY}, 1500, None),
        (water, {"array": "ula:3:1"}, 1500, None),
        (own, {}, 343, "sound"),
    ]:
        recording = read(path, **options)
        said = [note for note in recording.notes if "speed" in note]
        assert recording.array.speed == speed
        assert [assumed in note for note in said] == [True] * bool(assumed)


@pytest.mark.parametrize("options", [{"speed": 371}, {"array": Array(ARRAY.positions, 371)}])
def test_a_speed_given_replaces_the_files_with_a_note(tmp_path, options):
    write(tmp_path / "a.h5", FULL)
    note = "Used the speed given, 371 m/s, in place of the file's 1500 m/s."
    assert read(tmp_path / "a.h5", **options).notes == ("A note.", note)


def test_positions_that_contradict_the_files_are_noted(tmp_path):
    write(tmp_path / "a.h5", FULL)
    mirrored = Array(ARRAY.positions * [1, -1, 1], ARRAY.speed)
    assert "differ from those stored" in read(tmp_path / "a.h5", array=mirrored).notes[-1]
    assert read(tmp_path / "a.h5", array=ARRAY).notes == FULL.notes


def test_overrides_are_noted_and_move_retuned_segments(tmp_path):
    write(tmp_path / "a.h5", replace(FULL, center_frequency=1e6))
    recording = read(tmp_path / "a.h5", sample_rate=500, center_frequency=11e6)
    assert (recording.sample_rate, recording.segments[1].center_frequency) == (500, 12e6)
    assert sum("in place of the file's" in note for note in recording.notes) == 2


def test_a_stretch_of_time(npy):
    assert_array_equal(read(npy, sample_rate=10, start=0.3, duration=2).samples, IQ[:, 3:23])
    assert read(npy, sample_rate=10, start=8, duration=2).notes == ()
    assert "Only 1 s of the 5 s" in read(npy, sample_rate=10, start=9, duration=5).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_rate": None}, "a.npy does not state its sample rate; give sample_rate="),
        ({"sample_rate": -5}, "sample_rate must be"),
        ({"start": 10}, "past the end: the recording lasts 10 s"),
        ({"start": -1}, "0 or more"),
        ({"duration": 0}, "above 0"),
        ({"duration": 0.01}, "holds 0 samples"),
        ({"channels": [3]}, "no channel 3"),
        ({"channels": []}, "at least one"),
        ({"array": "ula:2:1"}, "2 sensors but the recording has 3 channels.*channels="),
        ({"array": "ula:4:1", "channels": [0, 1]}, "of which 2 are chosen"),
        ({"speed": 343}, "give array="),
        ({"speed": 0, "array": "ula:3:1"}, "speed must be positive"),
        ({"unobserved": "zero"}, "nan, clipped or both"),
    ],
)
def test_says_what_is_wrong(npy, options, message):
    with pytest.raises(InputError, match=message):
        read(npy, **{"sample_rate": 10, **options})


@pytest.mark.parametrize("block", [50, 2**20])
def test_nan_and_clipped_samples_become_unobserved(tmp_path, monkeypatch, block):
    monkeypatch.setattr(lazy, "BLOCK_VALUES", block)
    clean = np.random.default_rng(0).normal(size=(2, 2, 500))
    parts = clean.copy()
    parts[:, 0] = parts[:, 0].clip(-1.5, 1.25)
    samples = parts[0] + 1j * parts[1]
    samples[1, [7, 8]] = np.nan, np.inf
    np.save(path := tmp_path / "a.npy", samples)
    unclipped, finite = (parts == clean).all(0), np.isfinite(samples)
    for kinds, kept in [
        ("nan", finite),
        ("clipped", unclipped),
        (["nan", "clipped"], finite & unclipped),
    ]:
        assert_array_equal(read(path, sample_rate=1, unobserved=kinds).observed, kept)
