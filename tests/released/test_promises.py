from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.released.interface import KINDS

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


@pytest.mark.parametrize("kind", KINDS)
def test_the_interface_of_every_release_is_still_there(kind, require):
    require(kind != "route" or find_spec("aiohttp"), "needs the monitor extra")
    lines = [line for release in RELEASES for line in release.read_text().splitlines()]
    promised = {line.removeprefix(f"{kind}: ") for line in lines if line.startswith(f"{kind}: ")}
    assert promised
    assert sorted(promised - set(KINDS[kind]())) == []
