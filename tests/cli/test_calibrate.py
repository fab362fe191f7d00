import json
from dataclasses import replace

import numpy as np
import pytest

import arrayloc
from tests.calibration.scenes import SPLIT, miss, rig, roof
from tests.cli.running import run

FLAWED = rig(1, delays=100)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arrayloc.write("noise.h5", FLAWED.record(SPLIT, length=16384))
    return tmp_path


def test_a_file_calibrates_another_and_neither_is_changed(capsys, folder):
    arrayloc.write("air.h5", FLAWED.record((40, 0.1, 0.3, 20), length=16384))
    before = (folder / "air.h5").read_bytes()
    outcome = run(capsys, "calibrate", "noise.h5", "--reference", "splitter", "--plot", "a.png")
    assert outcome.status == 0
    assert "Offset  Fraction" in outcome.out
    assert (folder / "a.png").stat().st_size > 10_000
    outcome = run(capsys, "localize", "air.h5", "--calibration", "noise-calibration.toml", "--json")
    assert miss(json.loads(outcome.out)["sources"][0]["azimuth"], 40) < 0.1
    assert (folder / "air.h5").read_bytes() == before


def test_a_file_for_each_direction_reports_the_error_before_and_after(capsys, folder):
    flawed, arguments = rig(2, delays=20, coupling_db=-15), []
    for azimuth in range(0, 360, 45):
        recording = flawed.record((azimuth, -0.5, 0.5, 20), length=4096, seed=azimuth)
        arrayloc.write(f"{azimuth}.h5", recording)
        arguments += [f"{azimuth}.h5", "--reference", azimuth]
    out = run(capsys, "calibrate", *arguments, "--output", "a.toml", "--plot", "a.svg").out
    rows = [line.split()[-1] for line in out.splitlines() if "only  " in line or "whole" in line]
    before, after = (float(cell.rstrip("°")) for cell in rows)
    assert after < before / 6
    assert "Coupling (dB)" in (folder / "a.svg").read_text()


def test_a_roof_keeps_its_measured_response_in_a_file_of_version_2(capsys, folder):
    flawed, arguments = rig(2, delays=20, field=roof(2)), []
    for azimuth in range(0, 360, 10):
        recording = flawed.record((azimuth, -0.5, 0.5, 20), length=4096, seed=azimuth)
        arrayloc.write(f"{azimuth}.h5", recording)
        arguments += [f"{azimuth}.h5", "--reference", azimuth]
    out = run(capsys, "calibrate", *arguments, "--output", "a.toml", "--plot", "a.svg").out
    assert "The response measured all around is kept" in out
    assert "Measured gain (dB)" in (folder / "a.svg").read_text()
    assert "version = 2" in (folder / "a.toml").read_text()
    arrayloc.write("air.h5", flawed.record((45, 0.1, 0.3, 20), length=16384))
    outcome = run(capsys, "localize", "air.h5", "--calibration", "a.toml", "--json")
    [source] = json.loads(outcome.out)["sources"]
    assert miss(source["azimuth"], 45) < 0.3


def test_a_file_for_each_channel_is_one_reference(capsys):
    names = [f"ch{number}.cf32" for number in range(5)]
    for name, row in zip(names, arrayloc.read("noise.h5").samples, strict=True):
        row.astype(np.complex64).tofile(name)
    flags = "--sample-rate", "2.4M", "--reference", "splitter", "--json"
    [entry] = json.loads(run(capsys, "calibrate", *names, *flags).out)["entries"]
    assert entry["response"]["delay"] == pytest.approx(FLAWED.delay - FLAWED.delay[0], abs=0.015)
    assert min(entry["quality"]["coherence"]) > 0.98


def test_a_tone_is_shown_without_delays(capsys):
    arrayloc.write("tone.h5", FLAWED.record((None, 0.125, 0.125, 20), length=16384))
    outcome = run(capsys, "calibrate", "tone.h5", "--reference", "splitter", "--plot", "a.png")
    assert "Offset" not in outcome.out
    assert "gain and phase only" in outcome.err


def test_a_replay_is_a_device_like_any_other(capsys):
    outcome = run(capsys, "calibrate", "--device", "replay:noise.h5", "--reference", "splitter")
    assert outcome.status == 0
    [entry] = arrayloc.Calibration.load("radio-calibration.toml").entries
    assert entry.response.delay == pytest.approx(FLAWED.delay - FLAWED.delay[0], abs=0.015)


def test_a_refused_reference_writes_nothing(capsys, folder):
    recording = arrayloc.read("noise.h5")
    arrayloc.write(
        "dead.h5", replace(recording, samples=recording.samples * np.c_[[1, 1, 1, 0, 1]])
    )
    flags = "--reference", "splitter", "--output", "a.toml", "--channels", "1-4"
    outcome = run(capsys, "calibrate", "dead.h5", *flags)
    assert (outcome.status, outcome.out) == (1, "")
    assert "channel 3: dead" in outcome.err
    assert not (folder / "a.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--reference splitter", "name a recording"),
        ("noise.h5", "say what the reference is"),
        ("noise.h5 --reference 1 --reference 2", "one --reference for each file"),
        ("noise.h5 --reference splitter --gain 3", "--gain applies to a --device"),
        ("noise.h5 --reference splitter --output noise.h5 --overwrite", "is an input"),
        ("noise.h5 --reference splitter --plot a.txt", ".png"),
        ("--device replay:noise.h5 --reference splitter --start 1", "--start applies to a file"),
        ("--plan plan.toml --gain 3", "--gain does not go with --plan"),
        ("--plan absent.toml", "cannot read"),
    ],
)
def test_flags_that_cannot_work_are_refused(capsys, arguments, words):
    outcome = run(capsys, "calibrate", *arguments.split())
    assert outcome.status == 1
    assert words in outcome.err
