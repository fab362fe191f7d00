"""Sound inputs through the real PortAudio and ALSA, from a PCM that reads a file."""

import ctypes.util
import json
import sys
from importlib.util import find_spec
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import arrayloc
from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios.setup import Setup
from arrayloc_hw.radios.sound.receiver import SoundReceiver
from tests.cli.running import run
from tests.monitor.running import eventually, started

RATE, AZIMUTH = 16_000, 60
BOARD = "--device", "sound:player", "--sample-rate", RATE, "--array", "respeaker-usb"
# The player needs no sound card, and reads as fast as it is asked. At the end of its file it
# repeats the last buffers.
ASOUNDRC = """
pcm.player {{ type file; slave.pcm null; file "/dev/null"; infile "{}"; format raw }}
pcm.player_too {{ type null }}
"""


def hiss_on_a_respeaker(seconds):
    """Return six channels of 16-bit values, of which 1 to 4 hear a source at `AZIMUTH`."""
    rng, length = np.random.default_rng(1), seconds * RATE
    hertz = np.fft.rfftfreq(length, 1 / RATE)
    spectrum = np.fft.rfft(rng.normal(size=length)) * ((hertz > 1000) & (hertz < 3000))
    nearer = 0.032 * np.cos(np.radians(AZIMUTH - np.array([180, 270, 0, 90])))
    samples = 0.002 * rng.normal(size=(6, length))
    samples[1:5] += 0.1 * np.fft.irfft(
        spectrum * np.exp(2j * np.pi * np.outer(nearer / 343, hertz))
    )
    return (np.round(samples * 32768) / 32768).astype("<f4")


@pytest.fixture(scope="module", autouse=True)
def played(require, tmp_path_factory):
    require(
        sys.platform == "linux"
        and find_spec("sounddevice")
        and ctypes.util.find_library("portaudio"),
        "needs the sound extra, libportaudio2 and ALSA",
    )
    home, samples = tmp_path_factory.mktemp("home"), hiss_on_a_respeaker(3)
    samples.T.tofile(home / "played.raw")
    (home / ".asoundrc").write_text(ASOUNDRC.format(home / "played.raw"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        yield samples


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def listed_as(monkeypatch):
    """Have the player listed as a card with so many channels, or under another name."""
    import sounddevice

    query = sounddevice.query_devices
    [player] = [each for each in query() if each["name"] == "player"]

    def change(entry):
        monkeypatch.setattr(
            sounddevice, "query_devices", lambda *one: query(*one) if one else [player | entry]
        )

    return change


@pytest.mark.parametrize("bits", [16, 32])
def test_a_boards_microphones_are_captured_bit_for_bit(capsys, played, bits):
    outcome = run(capsys, "capture", *BOARD, "--duration", 3, "--bits", bits, "-o", "a.h5")
    assert "4 channels at 16 kS/s from sound:player." in outcome.err
    recording = arrayloc.read("a.h5")
    np.testing.assert_array_equal(recording.samples, played[1:5])
    assert (recording.sample_rate, recording.center_frequency) == (RATE, 0)
    assert (len(recording.segments), recording.array.speed, recording.notes) == (1, 343, ())


def test_the_monitor_shows_the_bearing(require):
    require(find_spec("aiohttp"), "needs the monitor extra")
    with started("monitor", *BOARD) as monitor:
        sources = eventually(lambda: monitor.json("api/sources")["sources"])
        status, printed = monitor.stop()
    assert sources[0]["azimuth"] == pytest.approx(AZIMUTH, abs=2)
    assert (status, "Traceback" in printed) == (0, False)


def test_it_is_calibrated_on_a_source_at_a_known_direction(capsys):
    flags = "--reference", AZIMUTH, "--duration", 2, "--json"
    assert run(capsys, "calibrate", *BOARD, *flags, "-o", "c.toml").status == 0
    [entry] = arrayloc.Calibration.load("c.toml").entries
    assert (entry.conditions.device, entry.conditions.channels) == ("sound:player", (1, 2, 3, 4))
    assert entry.quality.coherence.min() > 0.99


def test_devices_lists_the_inputs(capsys):
    assert "--device sound:player\n" in run(capsys, "devices", "--device", "sound").out
    [listed] = json.loads(run(capsys, "devices", "--device", "sound:R_TOO", "--json").out)[
        "devices"
    ]
    assert (listed["device"], listed["channel_count"]) == ("sound:player_too", None)


def test_a_card_is_opened_with_all_its_channels(played, listed_as):
    listed_as({"name": "USB Array (hw:1,0)", "max_input_channels": 6})
    with Radio("sound:hw:1,0", channels=[3, 0], sample_rate=RATE) as radio:
        parts = [radio.receive(0.01), radio.receive(0.5)]
    np.testing.assert_array_equal(np.hstack([p.samples for p in parts]), played[[3, 0], :8160])
    assert parts[0].notes == ()


def test_a_guess_at_the_count_of_channels_is_told(played):
    with Radio("sound:player", channels=range(6)) as radio:
        recording = radio.receive(0.1)
    np.testing.assert_array_equal(recording.samples, played[:, :4410])
    assert "so 6 were opened" in recording.notes[0]


@pytest.mark.parametrize(("flag", "kept"), [("input_overflow", 2), ("input_underflow", 3)])
def test_an_overflow_starts_a_segment(monkeypatch, played, flag, kept):
    # A file never overflows, so the third buffer is flagged on its way in, and the second lost.
    take, numbers, sizes = SoundReceiver._take, count(), []

    def with_a_gap(self, frames, size, times, _status):
        number = next(numbers)
        sizes.append(size)
        flags = {"input_overflow": False, "input_underflow": False, flag: number == 2}
        if number != 1:
            take(self, frames, size, times, SimpleNamespace(**flags))

    monkeypatch.setattr(SoundReceiver, "_take", with_a_gap)
    with Radio("sound:player,channels=6", sample_rate=RATE) as radio:
        recording = radio.record("a.h5", 1)
    expected = np.hstack([played[:, : sizes[0]], played[:, sum(sizes[:kept]) :]])
    np.testing.assert_array_equal(recording.samples, expected[:, :RATE])
    assert [(each.start, each.time) for each in recording.segments] == [(0, 0), (sizes[0], None)]
    assert recording.settings["health"]["losses"] == {"an overflow": 1}


def test_a_reference_holds_nothing_from_before_it_was_connected(played):
    with SoundReceiver("player,channels=6", Setup(sample_rate=RATE)) as receiver:
        next(receiver.take(100))
        receiver.change(reference=True)
        block = next(receiver.take(100))
    assert (block.reference, block.continuous) == (True, False)
    assert block.time > 0.25


@pytest.mark.parametrize(
    ("spec", "options", "error", "message"),
    [
        ("sound:player", {}, InputError, "add ,channels=N"),
        ("sound:player,channels=0", {}, InputError, "channels=COUNT"),
        ("sound:player,channels=6", {"channels": [6]}, InputError, "no channel 6"),
        ("sound:player,channels=999", {}, DeviceError, "cannot open player with 999 channels"),
        ("sound:player", {"gain": 3}, InputError, "does not apply to a sound input"),
        ("sound:playe", {}, DeviceError, "2 sound inputs match"),
        ("sound:no such thing", {}, DeviceError, "device='sound:player'"),
        (["sound:player", "sound:player_too"], {}, InputError, "only SoapySDR"),
    ],
)
def test_what_cannot_be_done_is_refused(spec, options, error, message):
    with pytest.raises(error, match=message):
        Radio(spec, **options)


def test_a_board_that_hides_its_microphones_is_explained(listed_as):
    listed_as({"max_input_channels": 1})
    with pytest.raises(DeviceError, match=r"sends 6 channels, but player has 1.*firmware"):
        Radio("sound:player", array="respeaker-usb")


def test_without_the_extra_it_says_how_to_install_it(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    outcome = run(capsys, "capture", "--device", "sound", "-o", "a.h5")
    assert (outcome.status, "pip install sounddevice" in outcome.err) == (1, True)
