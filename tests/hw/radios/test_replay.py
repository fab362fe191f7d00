import time
from dataclasses import replace

import numpy as np
import pytest

from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.native import read_native
from arrayloc_hw.files.native_writer import write_native
from arrayloc_hw.radios.opening import open_receiver
from arrayloc_hw.radios.setup import Setup
from arrayloc_hw.stored import Segment, Stored
from tests.hw.files.test_native import EVERYTHING, assert_same

STORED = replace(EVERYTHING, observed=None)


@pytest.fixture
def path(tmp_path):
    write_native(tmp_path / "original.h5", STORED)
    return tmp_path / "original.h5"


def test_a_replay_records_as_the_original(path):
    with Radio(f"replay:{path}") as radio:
        radio.record(path.with_name("copy.h5"), 10)
        with pytest.raises(InputError, match="no samples left"):
            radio.receive(1)
    copy = read_native(path.with_name("copy.h5"))
    assert_same(
        copy, replace(STORED, settings={**STORED.settings, "health": copy.settings["health"]})
    )


def test_part_of_a_replay_keeps_its_channels_segments_and_times(path):
    with Radio(str(path), channels=[1]) as radio:
        radio.receive(2 / 2.4e6)
        part = radio.receive(4 / 2.4e6)
    np.testing.assert_array_equal(part.samples, STORED.samples[1:, 2:6])
    assert part.segments == (Segment(0, 2, 0.0, None, True), Segment(2, 2, 0.5 - 2 / 2.4e6, 434e6))
    assert part.array.positions.tolist() == [[0.25, 0, 0.5]]
    assert part.settings["picked_channels"] == [1]


def test_a_paced_replay_is_never_early(tmp_path):
    write_native(tmp_path / "sound.h5", Stored(np.zeros((1, 2400)), 8000.0))
    began = time.monotonic()
    with open_receiver([f"replay:{tmp_path}/sound.h5"], Setup(), paced=True) as receiver:
        for block in receiver.take(2400):
            assert time.monotonic() - began >= block.time
    assert block.start + block.length == 2400


@pytest.mark.parametrize(
    ("options", "message"),
    [({"gain": 3}, "gain=... does not apply"), ({"sample_rate": 1e6}, "sample rate is 2400000")],
)
def test_a_replay_ignores_no_option(path, options, message):
    with pytest.raises(InputError, match=message):
        Radio(f"replay:{path}", **options)


def test_a_replay_does_not_replace_its_own_file(path):
    with Radio(f"replay:{path}") as radio, pytest.raises(InputError, match="being replayed"):
        radio.record(path, 1, overwrite=True)
