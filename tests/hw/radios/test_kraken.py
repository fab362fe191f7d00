import itertools
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import nullcontext

import numpy as np
import pytest

import arrayloc
from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios import heimdall_link
from tests.hw.radios.heimdall import CARRIER, EPOCH_MS, RATE, frame, heimdall, payload, serving

MIXED = [
    frame(0, kind=1),
    frame(1, kind=3, synchronized=(0, 0), noise=1),
    frame(2),
    frame(3, overdrive=0b100),
    frame(6),
    frame(7, synchronized=(1, 0)),
    frame(8, synchronized=(0, 1)),
    frame(9, noise=1),
    frame(10),
    frame(11),
    frame(13, number=12),  # Lost before it was numbered: only the count of USB blocks shows it.
]


def assert_holds(recording, indices, channels=slice(None)):
    np.testing.assert_array_equal(recording.samples, np.hstack([*map(payload, indices)])[channels])


def assert_is_mixed(recording):
    assert_holds(recording, [2, 3, 6, 10, 11, 13])
    assert [run.length for run in recording.segments] == [2048, 1024, 2048, 1024]
    assert [run.time for run in recording.segments] == pytest.approx(
        [0, 4e-3, 8e-3, 11e-3], abs=1e-6
    )
    assert (recording.sample_rate, recording.center_frequency) == (RATE, CARRIER)
    assert recording.start_time.timestamp() == pytest.approx((EPOCH_MS + 2) / 1000, abs=1e-5)
    assert recording.settings["gain_db"] == [15.7] * 5
    assert (recording.settings["dropped_frames"], recording.settings["unusable_frames"]) == (3, 5)


def test_only_synchronized_data_frames_are_kept_and_gaps_are_noticed(tmp_path):
    with heimdall(MIXED, then_close=True) as device, Radio(device, array="kraken:0.26") as radio:
        recording = radio.record(tmp_path / "a.h5", 6e-3)
    assert_is_mixed(recording)
    health = recording.settings["health"]
    assert health["losses"] == {"dropped frames": 2, "Heimdall's calibration": 1}
    assert health["clipped"] == [0, 0, 1, 0, 0]
    assert recording.array.positions[1, 1] < 0  # Numbered clockwise.


def test_counters_may_wrap():
    frames = [frame(i, number=2**32 - 2 + i, block=2**32 - 5 + 4 * i) for i in range(4)]
    with heimdall(frames, then_close=True) as device, Radio(device) as radio:
        assert len(radio.receive(4e-3).segments) == 1


def test_frames_left_from_an_earlier_client_are_dropped():
    frames = [frame(0), frame(1), *(frame(i, stamp=EPOCH_MS + 3_600_000 + i) for i in (900, 901))]
    with heimdall(frames, then_close=True) as device, Radio(device) as radio:
        recording = radio.receive(2e-3)
    assert_holds(recording, [900, 901])
    assert recording.notes == ()


def obeying(commands):
    """Yield frames that follow the commands, two frames late."""
    states = [{}, {}]
    for index in itertools.count():
        state = {}
        for message in commands:
            if message.startswith(b"FREQ"):
                state["carrier"] = struct.unpack_from("<Q", message, 4)[0]
            if message.startswith(b"GAIN"):
                state["gains"] = struct.unpack_from("<5I", message, 4)
        states.append(state)
        time.sleep(0.001)
        yield frame(index, **states.pop(0))


def test_it_is_tuned_and_its_frames_from_before_are_skipped():
    commands = []
    options = {
        "channels": [4, 1],
        "center_frequency": 868e6,
        "gain": [20, 49.6],
        "sample_rate": 2e6,
    }
    with heimdall(obeying(commands), commands) as device, Radio(device, **options) as radio:
        first = radio.receive(2e-3)
        radio.tune(915e6)
        second = radio.receive(2e-3)
    assert [message[:4] for message in commands] == [b"INIT", b"FREQ", b"GAIN", b"INIT", b"FREQ"]
    assert struct.unpack_from("<5I", commands[2], 4) == (197, 496, 197, 197, 197)
    assert (first.center_frequency, second.center_frequency) == (868e6, 915e6)
    assert len(first.segments) == len(second.segments) == 1
    assert first.settings["gain_db"] == [19.7, 49.6]
    assert (first.samples[:, 0].imag * 2**20).tolist() == [4, 1]
    assert "19.7 dB, not the 20" in first.notes[0]
    assert "daq_chain_config.ini" in first.notes[1]


@pytest.mark.parametrize("then_close", [False, True])
def test_a_kraken_that_stops_leaves_its_whole_frames(tmp_path, then_close):
    frames = [frame(0), frame(1), frame(2)[:5000]]
    with (
        heimdall(frames, then_close=then_close) as device,
        Radio(device, timeout=0.4) as radio,
        pytest.raises(DeviceError, match="stalled or went away"),
    ):
        radio.record(tmp_path / "a.h5", 1)
    assert_holds(arrayloc.read(tmp_path / "a.h5"), [0, 1])


def endless(**options):
    for index in itertools.count():
        time.sleep(0.005)
        yield frame(index, **options)


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([], {}, "sent no data"),
        ([b"MCHQ" + bytes(60)], {}, "Heimdall v2"),
        ([b"HTTP" + bytes(2000)], {}, "does not send Heimdall's frames"),
        ([frame(0, version=8)], {}, "version 8"),
        (endless(synchronized=(0, 0)), {}, "no synchronized data frame"),
        (endless(), {"center_frequency": 100e6}, "did not take the settings"),
    ],
)
def test_the_cause_of_no_data_is_named(frames, options, message):
    with heimdall(frames, []) as device, pytest.raises(DeviceError, match=message):
        Radio(device, timeout=0.4, **options)


@pytest.mark.parametrize(
    ("greeting", "message"), [(b"MCHQ", "Heimdall v2"), (b"", "iface_type = eth")]
)
def test_a_closed_data_port_is_explained(monkeypatch, greeting, message):
    with socket.socket() as closed, serving(lambda link: link.sendall(greeting)) as other_port:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(heimdall_link, "DATA_PORT", closed.getsockname()[1])
        monkeypatch.setattr(heimdall_link, "V2_PORT", other_port)
        with pytest.raises(DeviceError, match=message):
            Radio("kraken:127.0.0.1")


@pytest.mark.parametrize(
    ("frames", "options", "last_word"),
    [
        ({}, {}, b"q"),
        ({}, {"array": "uca:4:1"}, b"q"),
        ({}, {"center_frequency": 2.4e9}, b"q"),
        ({}, {"gain": {"LNA": 3}}, b"q"),
        ({"version": 8}, {}, b""),
    ],
)
def test_heimdall_survives_every_way_of_leaving(frames, options, last_word):
    endings = []
    with heimdall(endless(**frames), endings=endings, pause=0.03) as device:
        refused = pytest.raises(arrayloc.ArraylocError) if frames or options else nullcontext()
        with refused, Radio(device, **options) as radio:
            radio.receive(4e-3)
    assert endings == [last_word]


def test_heimdall_survives_a_program_that_never_closes_its_radio():
    endings = []
    with heimdall(endless(), endings=endings, pause=0.03) as device:
        program = f"import arrayloc; radio = arrayloc.Radio({device!r}); radio.receive(4e-3)"
        subprocess.run([sys.executable, "-c", program], check=True)
    assert endings == [b"q"]


def test_heimdall_survives_a_command_that_is_terminated_while_it_calibrates(tmp_path):
    def calibrating():
        for index, each in enumerate(endless(synchronized=(0, 0))):
            if index == 5:
                process.send_signal(signal.SIGTERM)
            yield each

    endings = []
    with heimdall(calibrating(), endings=endings, pause=0.03) as device:
        command = "-m", "arrayloc", "capture", "--device", device, "-o", tmp_path / "a.h5"
        process = subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
        process.wait(60)
    assert endings == [b"q"]


def test_options_that_it_lacks_are_refused():
    with heimdall(endless()) as device:
        with pytest.raises(InputError, match=r"antenna=\.\.\. does not apply"):
            Radio(device, antenna="A")
        with pytest.raises(InputError, match="must be written"):
            Radio(f"{device},colour=red")
        with pytest.raises(InputError, match="24 to 1766 MHz"):
            Radio(device, center_frequency=2.4e9)


def test_frames_saved_in_one_file(tmp_path):
    (tmp_path / "frames.bin").write_bytes(b"".join(MIXED))
    assert_is_mixed(arrayloc.read(tmp_path / "frames.bin"))


def test_frames_saved_one_a_file_with_the_recorders_padding(tmp_path):
    for number, each in enumerate(MIXED):
        (tmp_path / f"VEGAM_{number}.iqf").write_bytes(each + bytes(2**18))
    assert_is_mixed(arrayloc.read(tmp_path / "VEGAM_*.iqf"))


def test_saved_frames_that_were_retuned(tmp_path):
    (tmp_path / "a.iqf").write_bytes(frame(0) + frame(1, carrier=100_000_000))
    assert [run.center_frequency for run in arrayloc.read(tmp_path / "a.iqf").segments] == [
        None,
        1e8,
    ]


def test_saved_frames_that_are_truncated_or_unusable(tmp_path):
    path = tmp_path / "a.iqf"
    path.write_bytes(frame(0) + frame(1)[:-1])
    with pytest.raises(InputError, match="truncated"):
        arrayloc.read(path)
    assert_holds(arrayloc.read(path, salvage=True), [0])
    path.write_bytes(frame(0, kind=3))
    with pytest.raises(InputError, match="no synchronized data frame"):
        arrayloc.read(path)
