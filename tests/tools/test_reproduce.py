import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tools.reproduce.page import kept_run, write_page
from tools.reproduce.running import EXPERIMENTS, Run, run

ROOT = Path(__file__).parents[2]


def reproduce(*arguments, folder):
    command = [sys.executable, ROOT / "tools/reproduce", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_quick_run_makes_every_figure_and_a_page_that_links_them(tmp_path):
    done = reproduce("--quick", folder=tmp_path)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "build/quick"
    page = (folder / "paper.md").read_text(encoding="utf-8")
    pictures = re.findall(r"\]\((figures/.*?)\)", page)
    assert pictures == [f"figures/{name}.png" for name in EXPERIMENTS]
    assert all((folder / picture).read_bytes().startswith(b"\x89PNG") for picture in pictures)
    headings = {title.lower().replace(",", "") for title in re.findall(r"### (.*)", page)}
    assert set(re.findall(r"\]\(#(.*?)\)", page)) == {h.replace(" ", "-") for h in headings}
    assert "fewer than the paper's 50" in page
    # Scenes this easy leave no doubt, even in one trial.
    assert Run.load(kept_run(folder, "detection")).data["errors"][..., 0].min() >= 0.9
    assert np.nanmedian(Run.load(kept_run(folder, "angles")).data["errors"]) < 2


def test_the_page_is_what_the_kept_full_runs_make(tmp_path):
    (tmp_path / "figures").symlink_to(ROOT / "docs/figures")
    assert write_page(tmp_path).read_bytes() == (ROOT / "docs/paper.md").read_bytes()
    for name, experiment in EXPERIMENTS.items():
        kept = Run.load(kept_run(tmp_path, name)).experiment
        assert all(
            np.array_equal(vars(kept)[key], value) for key, value in vars(experiment).items()
        )


def test_a_seed_fixes_each_trial_however_many_are_run():
    short = replace(EXPERIMENTS["line-noise"], trials=1, snrs=(10,))
    first = run(short, 0).data["errors"][0]
    assert_array_equal(run(replace(short, trials=2), 0).data["errors"][0], first)
    assert not np.array_equal(run(short, 1).data["errors"][0], first)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["figure-9"], "no experiment is called figure-9"),
        (["--trials", "0"], "at least 1"),
        (["--redraw"], "holds no run"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, arguments, message):
    done = reproduce(*arguments, folder=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(tmp_path.iterdir())
