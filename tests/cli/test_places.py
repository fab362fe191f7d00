import csv
import json
import re

import pytest

import arrayloc
from tests.cli.running import run
from tests.places import LINE, Wave, at, infrasound, record


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("places")
    far = Wave(at(130), (2200, 3200), 10)
    arrayloc.write(folder / "near.h5", record(LINE, Wave((0.3, 0.4, 0)), far))
    arrayloc.write(folder / "fast.h5", infrasound((40, 600, (0.5, 3))))
    return folder


def test_the_table_gives_a_position_or_the_least_distance(capsys, folder, tmp_path):
    plot = tmp_path / "map.png"
    done = run(capsys, "localize", folder / "near.h5", "--distance", "30cm:5km", "--plot", plot)
    heading, near, far = (re.split(r"  +", row) for row in done.out.splitlines()[3:6])
    near, far = dict(zip(heading, near, strict=True)), dict(zip(heading, far, strict=True))
    figures = [float(near[name].split()[0]) for name in ("Distance", "x", "y")]
    assert figures == pytest.approx([0.5, 0.3, 0.4], abs=0.001)
    assert (far["Distance"][0], far["x"], far["y"]) == (">", "-", "-")
    assert f"Source 1 is beyond {far['Distance'][2:]}" in done.err
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_json_and_csv_have_the_position(capsys, folder, tmp_path):
    table = tmp_path / "sources.csv"
    done = run(
        capsys, "localize", folder / "near.h5", "--distance", "0.3:5", "--json", "--csv", table
    )
    found = json.loads(done.out)
    assert found["sources"][0]["position"] == pytest.approx([0.3, 0.4, 0], abs=0.001)
    assert found["options"]["distance"] == [0.3, 5]
    row = next(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))
    assert json.loads(row["position"]) == found["sources"][0]["position"]


def test_advice_names_the_flag(capsys, folder):
    assert "a range for --speed" in run(capsys, "localize", folder / "fast.h5").err


@pytest.mark.parametrize(("command", "rows"), [("localize", "sources"), ("scan", "tracks")])
def test_a_range_of_speeds_is_searched_and_one_speed_is_not(
    capsys, folder, command, rows, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    for speed, expected in [("250:800", pytest.approx(600, rel=0.005)), ("600", None)]:
        done = run(capsys, command, folder / "fast.h5", "--speed", speed, "--json")
        [row] = json.loads(done.out)[rows]
        assert (row["azimuth"], row["speed"]) == (pytest.approx(40, abs=0.3), expected)


def test_a_line_refuses_a_range_of_speeds(capsys, folder):
    done = run(capsys, "localize", folder / "near.h5", "--speed", "300:400")
    assert (done.status, done.out) == (1, "")
    assert "give one speed" in done.err
