import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arrayloc
from arrayloc import Calibration, InputError, calibrate
from arrayloc.corrections.calibration_file import as_text, parse
from arrayloc.corrections.entry_tables import entry_table
from tests.calibration.scenes import SPLIT, rig

VERSION_1 = Path(__file__).with_name("version-1.toml")
TEXT = VERSION_1.read_text(encoding="utf-8")
TEXT_2 = VERSION_1.with_name("version-2.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def calibration():
    settings = {"device": 'a "b"\\\x1b\x7f\N{SATELLITE ANTENNA}', "gain_db": [1, 2, 3, 4, 5]}
    return calibrate(rig(delays=50).record(SPLIT, length=8192, settings=settings))


def test_a_file_gives_back_what_was_saved(calibration, tmp_path):
    calibration.save(tmp_path / "a.toml")
    [saved], [loaded] = calibration.entries, Calibration.load(tmp_path / "a.toml").entries
    assert entry_table(loaded) == entry_table(saved)
    assert loaded.conditions.device == saved.conditions.device
    hertz = saved.response.points
    assert loaded.response.at(hertz) == pytest.approx(saved.response.at(hertz), rel=3e-4)
    with pytest.raises(InputError, match="exists"):
        calibration.save(tmp_path / "a.toml")


def test_version_1_still_reads_and_means_the_same():
    [entry] = Calibration.load(VERSION_1).entries
    assert tomllib.loads(as_text([entry])) == tomllib.loads(TEXT)
    # A quarter of the rate above the carrier: 2.5 samples late, 90 degrees, and half of the ripple.
    expected = 10 ** ((6 + 0.5) / 20) * np.exp(1j * np.radians(90 + 2 - 2.5 * 90))
    assert entry.response.at(100.25e6)[:, 0] == pytest.approx([1, expected])
    assert entry.sensors.coupling[0, 1] == 0.1 - 0.05j


def test_version_2_still_reads_and_means_the_same():
    [entry] = parse(TEXT_2).entries
    assert tomllib.loads(as_text([entry])) == tomllib.loads(TEXT_2)
    # At 90 degrees the harmonics -1 and 1 are -j and j; a quarter of the way up the band.
    expected = 0.1j * -1j + (0.75 + 0.25 * 0.6) + 0.2j
    assert entry.pattern.at(99.75e6, 90) == pytest.approx([1, expected])
    assert [entry.pattern.covers(azimuth) for azimuth in (0, 90)] == [False, True]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0.0, 0.6, 0.2]]", "[0.0, 0.6]]", "pattern: real must be"),
        ("real = [[0.0, 1.0, 0.0], ", "real = [", "imag must be 3 by 3"),
        ("real = [[0.0, 1.0, 0.0]", "real = [[0.0, 0.0, 0.0]", "no gain at all"),
        ("[[10.0, 130.0]]", "[[130.0, 10.0]]", "sectors must"),
        ("[entry.sensors]", "[entry.other]", "no sensors"),
    ],
)
def test_a_damaged_pattern_is_refused_with_the_place(old, new, words):
    assert old in TEXT_2
    with pytest.raises(InputError, match=words):
        parse(TEXT_2.replace(old, new, 1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_reads(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(TEXT, encoding, newline="\r\n")
    assert as_text(Calibration.load(tmp_path / "a.toml").entries) == as_text(parse(TEXT).entries)


def test_a_recording_gives_its_stored_calibration(tmp_path):
    recording = rig().record(length=100)
    arrayloc.write(tmp_path / "with.h5", replace(recording, calibration=TEXT))
    arrayloc.write(tmp_path / "without.h5", recording)
    assert len(Calibration.load(tmp_path / "with.h5").entries) == 1
    with pytest.raises(InputError, match="recording with no calibration"):
        Calibration.load(tmp_path / "without.h5")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 3", "version 3.*upgrade"),
        ("arrayloc calibration", "other", "not a calibration"),
        ("delay = [0.0, 2.5]", "delay = [0.0]", "response: delay must be 2 numbers"),
        ("delay = [0.0, 2.5]", "delay = [0.0, nan]", "delay must be"),
        ("gain_db = [0.0, 6.0]", "gain_db = [0.0, 1e9]", "gain_db must be"),
        ("wiring = [1, 0]", "wiring = [1, 7]", "each sensor once"),
        ("[entry.quality]", "[entry.other]", "quality is missing"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(old, new, words):
    assert old in TEXT
    with pytest.raises(InputError, match=words):
        parse(TEXT.replace(old, new, 1))


VALUES = [match.span() for match in re.finditer(r'-?\d[\d.]*|"[^"]*"|\[[^\[\]]*\]', TEXT_2)]


@given(st.sampled_from(VALUES), st.sampled_from(["", "[]", "inf", "-1", "0", '"x"', "{}", "true"]))
def test_any_changed_value_ends_in_a_calibration_or_a_clear_error(span, value):
    try:
        [entry] = parse(TEXT_2[: span[0]] + value + TEXT_2[span[1] :]).entries
    except InputError:
        return
    assert np.isfinite(entry.response.at(1e8)).all()
    assert np.isfinite(entry.pattern.at(1e8, 40)).all()
