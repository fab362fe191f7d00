from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from arrayloc import read
from tests.cli.running import run
from tests.hw.files.writers import hdf5, interleaved, iq_noise, saved, sigmf

IQ = iq_noise(2, 100)


@pytest.fixture(autouse=True)
def channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, samples in enumerate(IQ):
        saved(Path(f"ch{number}.cs16"), interleaved(samples, "<i2"))


@pytest.mark.parametrize("name", ["out.h5", "out.sigmf", "out.sigmf-meta"])
def test_the_new_file_needs_no_flags(capsys, name):
    flags = "--sample-rate 2M --center-frequency 915M --array ula:2:0.16"
    outcome = run(capsys, "convert", "ch0.cs16", "ch1.cs16", "-o", name, *flags.split())
    assert f"Wrote {name}: 2 complex channels" in outcome.out
    recording = read(name)
    assert_array_equal(recording.samples, IQ)
    assert (recording.sample_rate, recording.center_frequency) == (2e6, 915e6)
    assert recording.array.aperture == pytest.approx(0.16)


def test_the_second_of_two_files_is_the_output_and_is_kept_safe(capsys):
    hdf5(Path("in.h5"), {"x": IQ.T, "fs": 10})
    assert run(capsys, "convert", "in.h5", "out.h5").status == 0
    *inferred, origin = read("out.h5").notes
    assert any(note.startswith("Took axis 0 of shape (100, 2) for time") for note in inferred)
    assert origin.startswith("Converted from in.h5")
    assert "--overwrite" in run(capsys, "convert", "in.h5", "out.h5", "--channels", "1").err
    assert len(read("out.h5").samples) == 2
    assert run(capsys, "convert", "in.h5", "out.h5", "--channels", "1", "--overwrite").status == 0
    assert_array_equal(read("out.h5").samples, IQ[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ch0.cs16", "--output"),
        ("ch0.cs16 ch1.cs16 --overwrite", "cannot tell what format"),
        ("ch0.cs16 out.h5", "--sample-rate"),
        ("pair.sigmf-data pair.sigmf-meta --overwrite", "is an input"),
        ("pair pair.sigmf-meta --overwrite", "is an input"),
        ("pair.sigmf-meta nowhere/out.h5", "no folder"),
    ],
)
def test_a_refusal_changes_nothing(capsys, tmp_path, arguments, message):
    sigmf(tmp_path / "pair", interleaved(IQ[0], "<i2"), "ci16_le")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = run(capsys, "convert", *arguments.split())
    assert outcome.status == 1
    assert message in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
