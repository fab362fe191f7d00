from dataclasses import dataclass

import pytest

from arrayloc.cli.app import main


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str


def run(capsys, *arguments):
    """Run the command in this process, as the shell would."""
    capsys.readouterr()
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return Outcome(stopped.value.code or 0, *capsys.readouterr())
