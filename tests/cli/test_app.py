import os
import re
import subprocess
import sys

import pytest

from arrayloc.cli.app import build
from arrayloc.support.errors import InputError
from arrayloc.support.version import version
from tests.cli.running import run

COMMAND = [sys.executable, "-m", "arrayloc"]


def test_the_version(capsys):
    assert run(capsys, "--version").out == f"arrayloc {version()}\n"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "arrayloc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "h5py", "matplotlib"}


def test_commands_are_listed_as_a_newcomer_needs_them():
    assert [command.name for command in build().registered_commands][:3] == [
        "demo",
        "simulate",
        "localize",
    ]


def test_the_switches_of_the_whole_command_show_no_type(capsys):
    outcome = run(capsys, "--help")
    assert "Show the version" in outcome.out
    assert "<bool>" not in outcome.out


@pytest.mark.parametrize("name", [command.name for command in build().registered_commands])
def test_every_command_has_help(capsys, name):
    outcome = run(capsys, name, "--help")
    assert "<bool>" not in outcome.out
    assert outcome.status == 0
    assert f"arrayloc {name}" in re.sub(r"\x1b\[[\d;]*m", "", outcome.out)


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (InputError("[bold]a\x1b[2J"), 1, "Error: [bold]a\\x1b[2J\n"),
        (OSError(28, "No space left", "a.h5"), 1, "Error: a.h5: No space left\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_a_failure_is_one_plain_line(capsys, monkeypatch, failure, status, message):
    def fail(_):
        raise failure

    monkeypatch.setattr("arrayloc.simulation.scene_file.load_scene", fail)
    outcome = run(capsys, "simulate", "scene.toml")
    assert (outcome.status, outcome.out, outcome.err) == (status, "", message)


def test_a_closed_pipe_ends_quietly(tmp_path):
    (tmp_path / "scene.toml").write_text("sample_rate = 100\nduration = 1")
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "simulate", "scene.toml"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
