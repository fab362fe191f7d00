from pathlib import Path

import numpy as np
import pytest

import arrayloc
from tests.cli.running import run

SCENE = Path(__file__).parents[2] / "data/scenes/microphones.toml"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_scene_is_saved_with_its_array_and_not_overwritten_unasked(capsys):
    assert run(capsys, "simulate", SCENE).status == 0
    first = arrayloc.read("microphones.h5")
    assert (first.samples.shape, first.sample_rate, first.array.speed) == ((7, 32_000), 16e3, 343)
    assert "--overwrite" in run(capsys, "simulate", SCENE, "--seed", 1).err
    assert np.array_equal(arrayloc.read("microphones.h5").samples, first.samples)
    assert run(capsys, "simulate", SCENE, "--seed", 1, "--overwrite").status == 0
    assert not np.array_equal(arrayloc.read("microphones.h5").samples, first.samples)


def test_the_demo_finds_its_four_emitters(capsys):
    outcome = run(capsys, "demo", "--output", "demo.h5", "--plot", "demo.svg")
    assert outcome.status == 0
    assert outcome.out.count("found ") == 4
    assert "FALSE" not in outcome.out
    assert outcome.out.count("15.0 ms  35.0 ms") == 2  # the burst, as it is and as it is found
    assert len(arrayloc.read("demo.h5").array) == 5
    assert "<svg" in Path("demo.svg").read_text()


def test_the_demo_runs_again_without_litter_and_spares_a_users_file(capsys):
    Path("arrayloc-demo.png").write_text("mine")
    for _ in range(2):
        assert "arrayloc-demo-2.png" in run(capsys, "demo").out
    assert Path("arrayloc-demo.png").read_text() == "mine"
    assert len(list(Path().iterdir())) == 2
