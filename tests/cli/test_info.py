import json

import numpy as np
import pytest

from arrayloc import Array, Recording, write
from arrayloc_hw.stored import Segment
from tests.cli.running import run
from tests.hw.files.writers import hdf5, iq_noise, noise


@pytest.fixture
def capture(tmp_path):
    runs = [Segment(0, 600, 0), Segment(600, 400, 2.5, 435e6)]
    array = Array([[0, 0], [0.3, 0]])
    write(tmp_path / "a.h5", Recording(iq_noise(2, 1000), 2.4e6, 433.92e6, array, segments=runs))
    return tmp_path / "a.h5"


def test_json(capsys, capture):
    told = json.loads(run(capsys, "info", capture, "--json").out)
    assert (told["channels"], told["samples"]) == (2, 1000)
    assert (told["sample_rate"], told["center_frequency"]) == (2.4e6, 433.92e6)
    assert [(each["start"], each["length"]) for each in told["segments"]] == [(0, 600), (600, 400)]
    assert told["array"]["positions"] == [[0, 0, 0], [0.3, 0, 0]]


def test_words(capsys, capture):
    outcome = run(capsys, "info", capture)
    assert (outcome.status, outcome.err) == (0, "")
    for fact in ["2, complex", "2.4 MHz", "433.92 MHz", "2.500000", "435 MHz", "0.3 m across"]:
        assert fact in outcome.out


def test_every_reader_flag_arrives(capsys, tmp_path):
    samples = noise(200, 6)
    samples[50, 4] = np.nan
    path = hdf5(tmp_path / "a.h5", {"x": samples, "y": samples})
    flags = "--dataset x --time-axis 0 --iq --channels 2,0 --array ula:2:4cm --speed 1.5km/s"
    flags += " --sample-rate 1k --center-frequency 10kHz --start 20ms --duration 0.1"
    told = json.loads(run(capsys, "info", path, *flags.split(), "--unobserved=NaN", "--json").out)
    assert (told["channels"], told["samples"], told["unobserved"]) == (2, 100, 1)
    assert (told["complex"], told["center_frequency"], told["array"]["speed"]) == (True, 1e4, 1500)


def test_a_file_without_a_rate_is_still_described(capsys, tmp_path):
    np.save(path := tmp_path / "a.npy", noise(3, 50))
    told = json.loads(run(capsys, "info", path, "--json").out)
    assert (told["samples"], told["sample_rate"], told["duration"]) == (50, None, None)
    assert told["segments"] == [{"start": 0, "length": 50}]
    assert "give --sample-rate" in run(capsys, "info", path).out


def test_a_files_own_words_cannot_steer_the_terminal(capsys, tmp_path):
    outcome = run(capsys, "info", hdf5(tmp_path / "a.h5", {"[red]\x1b[2J": noise(50)}))
    assert r"[red]\x1b[2J" in outcome.out


def test_an_array_alone_is_judged_and_drawn(capsys, tmp_path):
    flags = (
        "info",
        "--array",
        "uca:5:26",
        "--center-frequency",
        "433M",
        "--plot",
        tmp_path / "a.png",
    )
    outcome = run(capsys, *flags)
    assert "5 sensors" in outcome.out
    assert "mm or cm" in outcome.err
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run(capsys, *flags).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "name a recording"),
        ("missing.wav", "missing.wav: there is no such file"),
        ("--array ula:2:1 --start 1", "--start needs a recording"),
        ("a.npy --plot a.png", "give --array"),
        ("a.npy --start 1", "--sample-rate"),
    ],
)
def test_says_what_is_wrong(capsys, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", noise(50))
    outcome = run(capsys, "info", *arguments.split())
    assert (outcome.status, outcome.out) == (1, "")
    assert message in outcome.err
