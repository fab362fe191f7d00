import os
import subprocess
import sys


def test_workers_are_said_to_compile_on_the_first_run_alone(tmp_path):
    script = "from arrayloc.cli.compiling import announce_for_workers as announce; announce()"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, check=True
        ).stderr
        for _ in range(2)
    )
    assert (first.count(b"Compiling"), second) == (1, b"")
