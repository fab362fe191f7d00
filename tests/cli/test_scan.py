import csv
import json
from dataclasses import replace
from pathlib import Path

import h5py
import pytest
from sigmf.validate import validate

import arrayloc
from tests.cli.running import run
from tests.tracking.scenes import CARRIER, RATE, emitter, scene


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    emitters = emitter(20e3, 10e3, 15, 40, rate=50), emitter(-25e3, 20e3, 20, 200, [(0.1, 0.12)])
    arrayloc.write("a.h5", scene(0.25, *emitters, array=True))


def rows(name):
    with Path(name).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_table(capsys):
    outcome = run(capsys, "scan", "a.h5")
    assert outcome.status == 0
    assert "Searched 6 windows of 40.96 ms." in outcome.out
    moving, burst = (line.split() for line in outcome.out.splitlines() if line[:2] in ("0 ", "1 "))
    assert moving[-1] == "+10°"
    assert [float(burst[1]), float(burst[3])] == pytest.approx([100, 120], abs=0.5)
    assert not list(Path(".cache").rglob("*.jsonl"))


def test_every_output_tells_the_same(capsys):
    outputs = "--csv t.csv --detections d.csv --annotations t.sigmf-meta -o t.h5 --plot t.png"
    outcome = run(capsys, "scan", "a.h5", "--json", "--heading", 90, *outputs.split())
    record = json.loads(outcome.out)
    tracks = record["tracks"]
    assert (record["input"], record["options"]["heading"], len(tracks)) == ("a.h5", 90, 2)
    assert tracks[1]["compass_bearing"] == pytest.approx(250, abs=1)

    assert [float(row["end"]) for row in rows("t.csv")] == [track["end"] for track in tracks]
    path = [each["azimuth"] for track in tracks for each in track["detections"]]
    assert [float(row["azimuth"]) for row in rows("d.csv")] == path
    with h5py.File("t.h5") as file:
        assert file["detections"]["azimuth"].tolist() == path
        assert file["tracks"]["compass_bearing"][1] == tracks[1]["compass_bearing"]
        assert json.loads(file.attrs["about"])["version"] == record["version"]
    metadata = json.loads(Path("t.sigmf-meta").read_text())
    validate(metadata)
    burst = metadata["annotations"][1]
    assert burst["core:sample_start"] == pytest.approx(0.1 * RATE, abs=50)
    assert burst["core:sample_count"] == pytest.approx(0.02 * RATE, abs=100)
    assert burst["core:freq_lower_edge"] == pytest.approx(CARRIER - 35e3, abs=1e3)
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")

    run(capsys, "scan", "a.h5", "--heading", 90, "-o", "t.jsonl")
    lines = [json.loads(line) for line in Path("t.jsonl").read_text().splitlines()]
    assert [{name: line[name] for name in tracks[0]} for line in lines] == tracks


def test_a_folder_goes_on_past_a_bad_file_and_ignores_its_own_results(capsys):
    Path("0.wav").write_bytes(b"RIFF")
    arrayloc.write("b.h5", scene(0.1))
    outputs = ["-o", "t.h5", "--csv", "t.csv", "--plot", "p.png", "--annotations", "n.sigmf-meta"]
    for again in ([], ["--overwrite"]):
        outcome = run(capsys, "scan", ".", *outputs, *again)
        assert outcome.status == 1
        assert "Error: 0.wav: " in outcome.err
        assert "1 of 3 files could not be scanned" in outcome.err
        assert "No tracks found." in outcome.out
    assert [row["file"] for row in rows("t.csv")] == ["a.h5", "a.h5"]
    assert sorted(map(str, Path().glob("*.png"))) == ["p-a.h5.png", "p-b.h5.png"]


def test_the_same_command_resumes(capsys, monkeypatch):
    def interrupt(_self, _file, done, _total):
        if done == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("arrayloc.cli.progress.WindowProgress.__call__", interrupt)
        assert run(capsys, "scan", "a.h5", "-o", "t.csv").status == 130
    resumed = run(capsys, "scan", "a.h5", "-o", "t.csv")
    assert "resuming after 3 windows" in resumed.err
    assert resumed.out == run(capsys, "scan", "a.h5").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o t.txt", "end its name in .csv, .jsonl or .h5"),
        ("-o a.h5 --overwrite", "is an input"),
        ("-o t.csv --csv t.csv", "two outputs"),
        ("--plot p.doc", "cannot draw"),
        ("--window 10us", "window must last from"),
        ("--workers 0", "workers must be"),
        ("--start 9", "past the end"),
    ],
)
def test_refusals(capsys, arguments, message):
    outcome = run(capsys, "scan", "a.h5", *arguments.split())
    assert (outcome.status, outcome.out) == (1, "")
    assert message in outcome.err


def test_a_files_own_heading_is_the_default(capsys):
    arrayloc.write("own.h5", replace(arrayloc.read("a.h5"), settings={"heading": 90.0}))
    tracks = json.loads(run(capsys, "scan", "own.h5", "--json", "--csv", "t.csv").out)["tracks"]
    assert tracks[1]["compass_bearing"] == pytest.approx(250, abs=1)
    assert float(rows("t.csv")[1]["compass_bearing"]) == tracks[1]["compass_bearing"]
