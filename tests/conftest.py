import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def require():
    """Skip a test whose prerequisite is absent; in CI, where all must run, fail it."""

    def check(condition, reason):
        if not condition:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def shared(require):
    """The folder of third-party recordings. A clone lacks it, so even CI may go without."""
    folder = Path(os.environ.get("ARRAYLOC_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder.is_dir() or "ARRAYLOC_TEST_DATA" in os.environ):
        pytest.skip("no third-party recordings; set ARRAYLOC_TEST_DATA")
    require((folder / "recordings").is_dir(), f"{folder} holds no recordings")
    return folder
