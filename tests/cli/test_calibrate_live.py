"""Plans, live references and references within a capture, on the virtual radio."""

import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import arrayloc
from arrayloc.calibration import capturing, running
from arrayloc.calibration.plan import load_plan
from tests.calibration.scenes import cardioids, miss, rig
from tests.cli.running import run
from tests.hw.radios.virtual import device, virtual_radio  # noqa: F401

EXAMPLE = Path(__file__).parents[2] / "data/plans/virtual-radio.toml"
RANDOM = {"phases": "random", "delays": "0:3.4:-20:140:0.25"}
SWITCH = "--reference-switch", "noise_source"
SLOW = "--sample-rate", "1M"
PLAN = """
sample_rate = "500 kHz"
duration = "40 ms"
{top}
[[reference]]
azimuth = [0, 45, 90, 135, 180, 225, 270, 315]
offset_band = ["-150 kHz", "-100 kHz"]
settings = {{ azimuth0 = "{{azimuth}}" }}
"""
SPLITTER = 'reference_switch = "noise_source"\n[[reference]]\nsplitter = true\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def localized(capsys, *arguments):
    found = json.loads(run(capsys, "localize", *arguments, "--json").out)
    pairs = zip(found["sources"][:2], (40, 200), strict=True)
    return max(miss(source["azimuth"], truth) for source, truth in pairs), found


def planned(capsys, text, *arguments, **radio):
    Path("plan.toml").write_text(text)
    flags = "--plan", "plan.toml", "--device", device(**radio), "--json", *arguments
    outcome = run(capsys, "calibrate", *flags)
    return outcome, json.loads(outcome.out or "null")


def test_plan_capture_and_localize_run_end_to_end(capsys):
    spec = f"{load_plan(EXAMPLE).devices[0]},buffer=60"
    outcome = run(capsys, "calibrate", "--plan", EXAMPLE, "--device", spec, "-o", "array.toml")
    assert outcome.status == 0
    assert outcome.err.count(": done; coherence") == 26
    assert not Path("array.toml.progress").exists()
    flags = "--device", spec, "--center-frequency", "446M", "--duration", "50ms"
    assert run(capsys, "capture", *flags, *SWITCH, "--calibrate", "-o", "a.h5").status == 0
    worst, found = localized(capsys, "a.h5", "--calibration", "array.toml")
    assert worst < 0.2
    assert not found["warnings"]
    assert localized(capsys, "a.h5")[0] > 2  # the noise source cannot see the cables

    run(capsys, "capture", *flags, "-o", "b.h5")
    _, found = localized(capsys, "b.h5", "--calibration", "array.toml", "--sources", 2)
    assert "opened or tuned again" in found["warnings"][0]


@pytest.mark.parametrize(("top", "status"), [("retries = 0", 3), ("min_coherence = 0", 0)])
def test_a_plan_measures_directional_antennas_if_it_allows_nulls(capsys, monkeypatch, top, status):
    flawed, azimuths = rig(delays=5, field=cardioids, rate=5e5), iter(range(0, 360, 45))

    def receive(*_, **__):
        return flawed.record((next(azimuths), -0.3, -0.2, 30), length=16384)

    monkeypatch.setattr(running, "receive", receive)
    outcome, report = planned(capsys, PLAN.format(top=top), "-o", "c.toml")
    assert outcome.status == status
    if not status:
        assert report["entries"][0]["pattern"]["sectors"] == [[0, 360]]
        recording = flawed.record((20, -0.3, -0.2, 20), length=16384)
        [source] = arrayloc.localize(recording, calibration="c.toml").sources
        assert miss(source.azimuth, 20) < 0.5


def test_references_at_intervals_are_stored_used_and_left_out(capsys):
    flags = "--device", device(**RANDOM), *SLOW, *SWITCH, "--calibrate-every", "0.1"
    outcome = run(capsys, "capture", *flags, "--duration", "1", "-o", "a.h5")
    assert outcome.status == 0
    recording, entries = arrayloc.read("a.h5"), arrayloc.Calibration.load("a.h5").entries
    assert sum(run.length for run in recording.segments if not run.reference) == 1_000_000
    starts = [recording.time_at(run.start) for run in recording.segments if run.reference]
    times = [(entry.conditions.time - recording.start_time).total_seconds() for entry in entries]
    assert times == pytest.approx(starts[: len(times)], abs=1e-5)
    assert len(entries) > 1
    assert f"Calibrated on {len(entries)} references" in outcome.out
    with h5py.File("a.h5") as file:
        assert file["log"][:].tobytes().count(b"[[entry]]") == len(entries)
    worst, found = localized(capsys, "a.h5")
    assert worst < 0.2
    assert not found["warnings"]
    # The radio's noise never repeats, so a faint false alarm is allowed; a reference would be loud.
    assert all(source["snr_db"] < 0 for source in found["sources"][2:])
    assert run(capsys, "calibrate", "a.h5", "--reference", "splitter").status == 0


def test_a_loss_that_changes_the_phases_within_a_plan_is_stored_as_a_warning(capsys, monkeypatch):
    def slipping(receiver, *arguments, receive=running.receive, **options):
        receiver.slips += 1
        return receive(receiver, *arguments, **options)

    monkeypatch.setattr(running, "receive", slipping)
    plan = PLAN.format(top=SPLITTER).replace(", 45, 90, 135, 180, 225, 270, 315", "")
    planned(capsys, plan, "-o", "c.toml")
    assert any("between this" in each for each in arrayloc.Calibration.load("c.toml").warnings)


def test_a_loss_that_changes_the_phases_brings_a_new_reference(capsys):
    # Two radios with no common time, of which one starts anew after 3 s.
    first = device(serial="a", channels=3, elements=5, ticks=4)
    second = device(serial="b", channels=2, first=3, ticks=4, overflow="1500k:5000")
    flags = "--device", first, "--device", second, "--sample-rate", "500k"
    flags += "--tune-args", "OFFSET=1234567"
    outcome = run(
        capsys, "capture", *flags, *SWITCH, "--calibrate", "--duration", 2.4, "-o", "a.h5"
    )
    assert "Calibrated on 2 references" in outcome.out
    assert "A new reference was taken" in outcome.err
    recording = arrayloc.read("a.h5")
    runs = [run for run in recording.segments if not run.reference]
    assert len(runs) == 2
    for each in runs:
        found = arrayloc.localize(recording.excerpt(each.start, each.start + 30_000))
        assert miss(found.sources[0].azimuth, 40) < 0.5


def test_a_first_reference_that_is_refused_ends_the_capture(capsys):
    flags = "--device", device(noise_source_snr=-5), *SWITCH, "--calibrate", "--duration", "9"
    outcome = run(capsys, "capture", *flags, "-o", "a.h5")
    assert outcome.status == 1
    assert "too weak" in outcome.err
    assert arrayloc.read("a.h5").calibration is None


def test_a_later_reference_that_is_refused_leaves_the_first_in_force(capsys, monkeypatch):
    measure, calls = capturing.measure, []

    def with_a_cable_pulled(recording, reference):
        recording.samples[2] *= not calls
        calls.append(reference)
        return measure(recording, reference)

    monkeypatch.setattr(capturing, "measure", with_a_cable_pulled)
    flags = "--device", device(**RANDOM), *SLOW, *SWITCH, "--calibrate-every", "0.1"
    outcome = run(capsys, "capture", *flags, "--duration", "1", "-o", "a.h5")
    assert outcome.status == 0
    assert "stays in force: channel 2: dead" in outcome.err
    assert len(arrayloc.Calibration.load("a.h5").entries) == 1


def test_without_a_switch_a_capture_asks_for_the_reference(capsys, monkeypatch):
    flags = "--device", device(), "--setting", "noise_source=true", "--duration", "10ms"
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n\n"))
    outcome = run(capsys, "capture", *flags, "--calibrate", "-o", "a.h5")
    assert outcome.status == 0
    assert outcome.err.count("then press Enter") == 2
    assert [run.reference for run in arrayloc.read("a.h5").segments] == [True, False]
    assert "standard input" in run(capsys, "capture", *flags, "--calibrate", "-o", "b.h5").err
    assert "needs a" in run(capsys, "capture", *flags, "--calibrate-every", 1, "-o", "b.h5").err


def test_a_live_device_is_calibrated_by_the_command_and_in_python(capsys):
    flags = "--device", device(**RANDOM), *SWITCH, "--reference", "splitter", "--json"
    [entry] = json.loads(run(capsys, "calibrate", *flags).out)["entries"]
    assert entry["response"]["delay"] == pytest.approx([0, 3.4, -20, 140, 0.25], abs=0.005)
    with arrayloc.Radio(device(**RANDOM), reference_switch="noise_source") as radio:
        calibration = arrayloc.calibrate(radio.receive(0.03, reference=True))
        result = arrayloc.localize(radio.receive(0.03), 2, calibration=calibration)
        radio.tune(433.92e6)
        later = arrayloc.localize(radio.receive(0.01), 1, calibration=calibration)
    assert [source.azimuth for source in result.sources] == pytest.approx([40, 200], abs=0.2)
    assert "tuned again" not in " ".join(result.warnings)
    assert "tuned again" in later.warnings[0]


@pytest.mark.parametrize("top", [SPLITTER, ""])
def test_an_interrupted_plan_resumes_across_new_phases(capsys, top):
    radio = RANDOM | {"coupling": -15}
    Path("plan.toml").write_text(PLAN.format(top=top))
    command = [sys.executable, "-m", "arrayloc", "calibrate", "--plan", "plan.toml"]
    with subprocess.Popen(
        [*command, "--device", device(**radio)], stderr=subprocess.PIPE, text=True
    ) as process:
        assert any(line.startswith("[4/") for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        assert "same command resumes" in process.stderr.read()
    assert process.returncode == 130
    assert "another device" in planned(capsys, PLAN.format(top=top))[0].err

    outcome, report = planned(capsys, PLAN.format(top=top), **radio)
    statuses = [step["status"] for step in report["steps"]]
    assert (outcome.status, statuses[:4], statuses[-1]) == (0, ["kept"] * 4, "done")
    held_out = report["entries"][0]["held_out"]
    assert max(map(abs, held_out["after"])) < 1 < max(map(abs, held_out["before"]))


def test_a_failed_step_is_retried_reported_and_tried_again_next_time(capsys):
    text = f'sample_rate = "500 kHz"\nduration = "20 ms"\ngains = [20, 60]\nretries = 1\n{SPLITTER}'
    outcome, report = planned(capsys, text)
    assert outcome.status == 3
    assert [(s["status"], s["attempts"]) for s in report["steps"]] == [("done", 1), ("failed", 2)]
    assert "clipped" in report["steps"][1]["reason"]
    assert len(arrayloc.Calibration.load("plan-calibration.toml").entries) == 1
    Path("other.png").touch()
    assert "other.png exists" in planned(capsys, text, "--plot", "other.png")[0].err

    outcome, report = planned(capsys, text.replace("60", "25"))
    assert outcome.status == 0
    assert [step["status"] for step in report["steps"]] == ["kept", "done"]
    assert [entry["conditions"]["gain_db"][0] for entry in report["entries"]] == [20, 25]
    assert "--overwrite" in planned(capsys, text)[0].err


@pytest.mark.parametrize("check", ["min_coherence = 0.999", "max_residual = 0.01"])
def test_the_plans_own_checks_fail_the_splitter_and_with_it_the_directions(capsys, check):
    outcome, report = planned(capsys, PLAN.format(top=f"{check}\nretries = 0\n{SPLITTER}"))
    assert (outcome.status, report["output"]) == (3, None)
    assert check.split()[0] in report["steps"][0]["reason"]
    assert [step["attempts"] for step in report["steps"]] == [1] + [0] * 8


def test_a_prompt_waits_for_an_answer(capsys, monkeypatch):
    text = '[[reference]]\nazimuth = 40\nband = [433.2e6, 433.44e6]\nprompt = "Go to {azimuth}"'
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    outcome, _ = planned(capsys, text)
    assert outcome.status == 0
    assert "Go to 40, then press Enter." in outcome.err
    outcome, _ = planned(capsys, text, "--overwrite")
    assert outcome.status == 1
    assert "standard input is closed" in outcome.err
