from pathlib import Path

import pytest

from arrayloc import InputError
from arrayloc.calibration.plan import load_plan

EXAMPLES = Path(__file__).parents[2] / "data/plans"
SPLITTER = "[[reference]]\nsplitter = true\n"


def plan_of(tmp_path, text, **saving):
    (tmp_path / "plan.toml").write_text(text, **saving)
    return load_plan(tmp_path / "plan.toml")


def test_the_examples_are_filled_in_for_each_azimuth():
    virtual = load_plan(EXAMPLES / "virtual-radio.toml")
    assert virtual.frequencies == (433.92e6, 446e6)
    assert virtual.stages[2].settings == {"azimuth0": "30"}
    assert virtual.stages[2].band_at(446e6) == (445.28e6, 445.52e6)
    assert not any(map(virtual.prompt_for, virtual.stages))
    turntable = load_plan(EXAMPLES / "kraken-turntable.toml")
    assert "beacon is 60°" in turntable.prompt_for(turntable.stages[2])


def test_a_plan_saved_by_a_windows_editor_is_the_same(tmp_path):
    text = (EXAMPLES / "virtual-radio.toml").read_text(encoding="utf-8")
    saved = plan_of(tmp_path, text.replace("retries", "Retries"), encoding="utf-16", newline="\r\n")
    assert saved == load_plan(EXAMPLES / "virtual-radio.toml")


def test_references_that_nothing_switches_are_asked_for(tmp_path):
    alone = plan_of(tmp_path, SPLITTER)
    assert alone.prompt_for(alone.stages[0]) is None
    both = plan_of(tmp_path, f"{SPLITTER}[[reference]]\nazimuth = 40")
    assert "every channel" in both.prompt_for(both.stages[0])
    assert "azimuth 40°" in both.prompt_for(both.stages[1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("retries = 1", r"no \[\[reference\]\]"),
        (f"frequency = 1\n{SPLITTER}", "did you mean 'frequencies'"),
        (f"frequencies = [1e8, '100 MHz']\n{SPLITTER}", "frequencies, and each only once"),
        (f"frequencies = []\n{SPLITTER}", "frequencies: the list is empty"),
        (f"frequencies = -1\n{SPLITTER}", "above 0"),
        (f"gains = ['loud']\n{SPLITTER}", "gains: 'loud' is not a level"),
        (f"gains = {list(range(3000))}\n{SPLITTER}", "at most 2000 steps"),
        (f"retries = -1\n{SPLITTER}", "retries must be"),
        (f"min_coherence = 90\n{SPLITTER}", "min_coherence must be"),
        (f"channels = '0-3'\n{SPLITTER}", "list of whole numbers"),
        (f"device = 3\n{SPLITTER}", "device must be text"),
        (f"{SPLITTER}azimuth = 3", "reference 1: give either"),
        (f"{SPLITTER}band = [2, 1]", r"\[low, high\]"),
        (f"{SPLITTER}settings = 'on'", "must be a table"),
        (f"{SPLITTER}gains = [1]", "reference 1: unknown key 'gains'"),
        ("[[reference]]\nazimuth = [0, 360]", "references, and each only once"),
    ],
)
def test_a_faulty_plan_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=f"plan.toml: .*{words}"):
        plan_of(tmp_path, text)
