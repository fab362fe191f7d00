import io
import time

import pytest

from arrayloc.cli import spinner


@pytest.mark.parametrize(("terminal", "patience"), [(True, 0), (True, 600), (False, 0)])
def test_only_a_long_wait_on_a_terminal_is_shown(monkeypatch, terminal, patience):
    screen, shown = io.StringIO(), terminal and not patience
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(spinner, "_PATIENCE", patience)
    with spinner.spinner("Searching"):
        for _ in range(3000 if shown else 20):
            if "Searching" not in screen.getvalue():
                time.sleep(0.01)
    assert ("Searching" in screen.getvalue()) == shown
