import csv
import inspect
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile

import arrayloc
from arrayloc.cli.search_options import SearchOptions
from arrayloc.support.version import version
from tests.cli.running import run

SOUND = ("sound.wav", "--array", "square.csv")
IQ = ("iq.cf32", "--sample-rate", "1M", "--start", "20ms")


def band_noise(length, low, high, seed):
    """Return noise of mean square 1 between two frequencies, in cycles a sample."""
    white = np.random.default_rng(seed).normal(size=2 * length).view(complex)
    frequencies = np.fft.fftfreq(length)
    noise = np.fft.ifft(white * ((low <= frequencies) & (frequencies <= high)))
    return noise / noise.std()


def voices():
    return [
        0.1 * band_noise(8000, 500 / 8000, 1500 / 8000, seed=1).real,
        0.03 * band_noise(8000, 1000 / 8000, 2500 / 8000, seed=2).real,
    ]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Write sound from +y and from -x, delayed by whole samples, and IQ with a late burst."""
    monkeypatch.chdir(tmp_path)
    step = 343 / 8000
    places = [(1, 0), (0, 1), (-1, 0), (0, -1)]
    Path("square.csv").write_text("x,y\n" + "".join(f"{x * step},{y * step}\n" for x, y in places))
    north, west = voices()
    received = np.array([np.roll(north, -y) + np.roll(west, x) for x, y in places])
    received += np.random.default_rng(0).normal(0, 3e-4, received.shape)
    soundfile.write("sound.wav", received.T, 8000, "FLOAT")

    burst = band_noise(40_000, -0.3, -0.2, seed=3) * (np.arange(40_000) >= 20_000)
    (burst + 0.03 * band_noise(40_000, -1, 1, seed=4)).astype(np.complex64).tofile("iq.cf32")


def test_every_search_flag_is_a_keyword_with_the_same_default():
    parameters = inspect.signature(arrayloc.localize).parameters
    flags = SearchOptions().keywords()
    assert flags == {name: parameters[name].default for name in flags}


def test_the_table_gives_bearings_and_says_what_was_assumed(capsys):
    outcome = run(capsys, "localize", *SOUND)
    assert outcome.status == 0
    assert "343 m/s" in outcome.out
    rows = [line.split() for line in outcome.out.splitlines() if "±" in line]
    azimuths = [float(row[row.index("±") - 1].rstrip("°")) for row in rows]
    assert azimuths == pytest.approx([90, 180], abs=0.5)


def test_json_is_alone_on_standard_output_and_records_its_origin(capsys):
    outputs = ("--plot", "plot.png", "--csv", "sources.csv")
    outcome = run(capsys, "localize", *SOUND, "--sources", 2, "--heading", 100, "--json", *outputs)
    record = json.loads(outcome.out, parse_constant=pytest.fail)
    bearings = [source["compass_bearing"] for source in record["sources"]]
    assert bearings == pytest.approx([10, 280], abs=0.5)
    assert (record["version"], record["input"]) == (version(), "sound.wav")
    assert record["options"].items() >= {"array": "square.csv", "n_sources": 2}.items()
    rows = csv.DictReader(Path("sources.csv").read_text().splitlines())
    assert [float(row["compass_bearing"]) for row in rows] == bearings
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_band_may_be_negative(capsys):
    [found] = json.loads(run(capsys, "localize", *IQ, "--band", "-400k:0", "--json").out)["sources"]
    assert (found["frequency"], found["bandwidth"]) == pytest.approx((-250e3, 100e3), abs=3e3)
    assert found["azimuth"] is None
    assert "No sources" in run(capsys, "localize", *IQ, "--band", "0:400k").out


def test_annotations_count_samples_from_the_start_of_the_file(capsys):
    arrayloc.write("iq.sigmf-meta", arrayloc.read("iq.cf32", sample_rate=1e6, center_frequency=1e8))
    command = ("localize", "iq.sigmf-meta", "--start", "20ms", "--annotations", "iq.sigmf-meta")
    assert "add --overwrite" in run(capsys, *command).err
    assert run(capsys, *command, "--overwrite").status == 0
    recording = sigmf.fromfile("iq.sigmf-meta")
    recording.validate()
    [entry] = recording.get_annotations()
    assert (entry["core:sample_start"], entry["core:sample_count"]) == (20_000, 20_000)
    assert entry["core:freq_lower_edge"] == pytest.approx(99.7e6, abs=3e3)
    assert arrayloc.read("iq.sigmf-meta").samples.shape == (1, 40_000)


def test_a_geometry_in_the_wrong_unit_draws_a_warning(capsys):
    outcome = run(capsys, "localize", "sound.wav", "--array", "uca:4:0.043mm", "--json")
    assert "check the geometry's unit" in outcome.err
    assert "check the geometry's unit" in json.loads(outcome.out)["warnings"][0]
    assert outcome.out.count("check the geometry's unit") == 1


@pytest.mark.parametrize("command", [["localize"], ["extract"], ["scan", "--window", "1"]])
def test_that_warning_is_given_once(capsys, monkeypatch, tmp_path, command):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    outcome = run(capsys, *command, "sound.wav", "--array", "uca:4:0.043mm", "--sources", 1)
    assert (outcome.status, outcome.err.count("check the geometry's unit")) == (0, 1)
    assert "the centre frequency. [array_too_small]\n" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("localize", "absent.wav"), "absent.wav"),
        (("localize", "iq.cf32"), "--sample-rate"),
        (("localize", *IQ, "--heading", 0), "give --array"),
        (("localize", *IQ, "--band", "2M:3M"), "band"),
        (("localize", *IQ, "--plot", "plot"), ".png"),
        (("localize", *IQ, "--annotations", "notes.json"), ".sigmf-meta"),
        (("localize", *IQ, "--csv", "square.csv"), "--overwrite"),
        (("localize", *SOUND, "--csv", "square.csv", "--overwrite"), "is an input"),
        (("extract", *IQ, "-o", "iq.wav"), "WAV takes only real"),
        (("extract", *IQ, "--source", 5), "no source 5"),
        (("extract", *SOUND, "-o", "sound.wav", "--overwrite"), "is an input"),
    ],
)
def test_a_mistake_is_named_and_changes_no_file(capsys, arguments, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run(capsys, *arguments)
    assert outcome.status == 1
    assert message in outcome.err.splitlines()[-1]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_weaker_voice_is_extracted_without_the_stronger(capsys):
    assert run(capsys, "extract", *SOUND, "--source", 1).status == 0
    with soundfile.SoundFile("sound-source1.wav") as file:
        extracted, history = file.read(), json.loads(file.comment)
        assert file.samplerate == 8000
    _, west = voices()
    assert np.std(extracted - west) < 0.1 * np.std(west)
    assert history["source"]["azimuth"] == pytest.approx(180, abs=0.5)


@pytest.mark.parametrize("name", ["one.h5", "one.sigmf-meta"])
def test_extracted_iq_reads_back_tuned_and_decimated(capsys, name):
    assert run(capsys, "extract", *IQ, "--center-frequency", "100M", "-o", name).status == 0
    extracted = arrayloc.read(name)
    assert extracted.center_frequency == pytest.approx(99.75e6, abs=2e3)
    assert (extracted.sample_rate, extracted.samples.shape) == (200e3, (1, 4000))
    assert np.std(extracted.samples) == pytest.approx(1, abs=0.05)
    assert extracted.settings["extracted"]["input"] == "iq.cf32"


@pytest.mark.parametrize("name", ["one.h5", "one.sigmf-meta"])
def test_an_extracted_source_is_found_again_with_no_option_and_no_warning(capsys, name):
    assert run(capsys, "demo", "--output", "demo.h5").status == 0
    assert run(capsys, "extract", "demo.h5", "--source", 2, "-o", name).status == 0
    result = arrayloc.localize(arrayloc.read(name))
    (source,) = result.sources
    assert (source.frequency, source.bandwidth) == pytest.approx((433.36e6, 110e3), abs=3e3)
    assert not result.warnings
    assert {each.kind for each in result.artefacts} <= {"leakage"}


@pytest.mark.parametrize(("flags", "bearing"), [((), 10), (("--heading", 0), 270)])
def test_a_files_own_heading_is_the_default(capsys, flags, bearing):
    recording = arrayloc.read("sound.wav", array="square.csv")
    arrayloc.write("own.sigmf-meta", replace(recording, settings={"heading": 100.0}))
    record = json.loads(run(capsys, "localize", "own.sigmf-meta", "--json", *flags).out)
    assert record["sources"][0]["compass_bearing"] == pytest.approx(bearing, abs=0.5)


def test_a_microphone_board_gives_its_channels_and_the_speed_of_sound():
    samples = np.random.default_rng(0).normal(0, 0.1, (1000, 6)).astype(np.float32)
    soundfile.write("board.wav", samples, 16000, "FLOAT")
    soundfile.write("raw.wav", samples[:, 1:5], 16000, "FLOAT")
    for name in ("board.wav", "raw.wav"):
        recording = arrayloc.read(name, array="respeaker-usb")
        np.testing.assert_array_equal(recording.samples[:, :], samples.T[1:5])
        assert any("channels 1 to 4" in note for note in recording.notes) == (name == "board.wav")
    assert recording.array.speed == arrayloc.load_array("respeaker-usb").speed == 343
