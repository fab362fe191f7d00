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
    """The folder of third-party recordings, which lies outside the repository."""
    folder = Path(os.environ.get("ARRAYLOC_TEST_DATA", Path(__file__).parents[2] / "shared"))
    require((folder / "recordings").is_dir(), "no third-party recordings; set ARRAYLOC_TEST_DATA")
    return folder
