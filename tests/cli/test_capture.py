import json
import os
import resource
import signal
import subprocess
import sys
import time

import h5py
import pytest
import typer

import arrayloc
from arrayloc.cli.radio_options import RadioOptions, with_radio_options
from arrayloc.cli.reader_options import ReaderOptions, with_reader_options
from arrayloc_hw.files.native import UNFINISHED
from tests.cli.running import run
from tests.hw.radios.virtual import device, ramp, runs_of, virtual_radio  # noqa: F401


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.h5"


def start(path, spec, *arguments, **options):
    command = [sys.executable, "-m", "arrayloc", "capture", "--device", spec, "--output", path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*command, "--sample-rate", "200k", *arguments], **pipes, **options)


def seconds_after_first_sample(process, path, seconds):
    while not path.exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    time.sleep(seconds)


def test_a_capture_localizes_to_the_scene_with_no_further_options(capsys, path):
    assert run(capsys, "capture", "--device", "soapy", "--duration", "50ms", "-o", path).status == 0
    sources = json.loads(run(capsys, "localize", path, "--json").out)["sources"]
    found = [(s["frequency"] - 433.92e6, s["bandwidth"], s["azimuth"]) for s in sources]
    assert found == [
        (pytest.approx(-600e3, abs=5e3), pytest.approx(240e3, abs=1e4), pytest.approx(40, abs=0.3)),
        (pytest.approx(480e3, abs=5e3), pytest.approx(120e3, abs=1e4), pytest.approx(200, abs=0.3)),
    ]


def test_the_flags_reach_the_radio_and_losses_are_told(capsys, path):
    outcome = run(
        capsys,
        *("capture", "--device", ramp(overflow="25000:100"), "--output", path),
        *("--channels", "0-3", "--sample-rate", "1M", "--center-frequency", "915MHz"),
        *("--gain", "1,2,3,4.4dB", "--antenna", "B", "--array", "ula:4:10cm", "--bits", "16"),
        *("--setting", "azimuth0=3", "--stream-args", "mtu=999", "--duration", "0.1"),
    )
    assert outcome.status == 0
    assert "100 ms in 2 segments" in outcome.out
    assert "drops 1  clipped 0  level" in outcome.out
    assert outcome.err.count("The gain is 1, 2, 3, 4 dB") == 1
    assert "lost to an overflow" in outcome.err
    recording = arrayloc.read(path)
    assert runs_of(recording) == [(0, 20_000), (20_100, 80_000)]
    assert (recording.center_frequency, recording.array.aperture) == pytest.approx((915e6, 0.3))
    with h5py.File(path) as file:
        assert file["samples"].dtype.itemsize == 4


def test_gain_stages_are_named_in_the_gain(capsys, path):
    command = ("capture", "--device", ramp(), "--duration", "1ms", "--output", path, "--gain")
    assert "'30' must be written KEY=VALUE" in run(capsys, *command, "LNA=3,30").err
    assert run(capsys, *command, "LNA=3,VGA=12dB").status == 0
    assert arrayloc.read(path).settings["channels"][4]["gain_stages"] == {"LNA": 3, "VGA": 12}


def test_advice_names_flags_in_a_command_and_keywords_in_python(capsys, path):
    spec = ramp(timestamps="false")
    assert "leave out --pps" in run(capsys, "capture", "--device", spec, "--pps", "-o", path).err
    with pytest.raises(arrayloc.ArraylocError, match="leave out pps=True"):
        arrayloc.Radio(spec, pps=True)


def test_a_file_is_replaced_only_when_asked(capsys, path):
    path.write_text("precious")
    command = ("capture", "--device", ramp(), "--duration", "1ms", "--output", path)
    assert run(capsys, *command).status == 1
    assert path.read_text() == "precious"
    assert run(capsys, *command, "--overwrite").status == 0
    assert runs_of(arrayloc.read(path)) == [(0, 2400)]


def test_an_unplugged_radio_fails_the_command_and_says_what_was_kept(capsys, path):
    outcome = run(capsys, "capture", "--device", ramp(unplug=36_000), "--output", path)
    assert outcome.status == 1
    assert "10 ms in 1 segment" in outcome.out
    assert "unplugged" in outcome.err


@pytest.mark.parametrize(
    ("number", "arguments", "status"),
    [(signal.SIGINT, [], 0), (signal.SIGINT, ["--duration", "99"], 130), (signal.SIGTERM, [], 0)],
)
def test_a_signal_leaves_a_finished_file(path, number, arguments, status):
    process = start(path, device(signal="ramp"), *arguments)
    seconds_after_first_sample(process, path, 0.2)
    process.send_signal(number)
    out, err = process.communicate()
    assert process.returncode == status
    assert "Wrote" in out
    assert f"Stopped by {number.name}" in err
    recording = arrayloc.read(path)
    assert (len(runs_of(recording)), recording.notes) == (1, ())
    h5py.File(path).close()


def test_kill_9_loses_less_than_a_second(path):
    # The radio stops after 1.5 s of samples, so that a busy machine cannot change what was due.
    process = start(path, device(signal="ramp", stall=301_000), "--timeout", "60")
    seconds_after_first_sample(process, path, 2.5)
    process.kill()
    process.communicate()
    recording = arrayloc.read(path)
    assert runs_of(recording) == [(0, 300_000)]
    assert (recording.sample_rate, recording.notes) == (2e5, (UNFINISHED,))


def test_kill_9_in_the_midst_of_writing_leaves_only_true_samples(path):
    process = start(path, ramp(channels=1, gap="50000:5", short=300))
    seconds_after_first_sample(process, path, 0.5)
    process.kill()
    process.communicate()
    assert runs_of(arrayloc.read(path))[0][0] == 0


def test_a_full_disk_leaves_a_finished_file(path):
    def limit_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, 10**7))

    process = start(path, ramp(), preexec_fn=limit_size)
    _, err = process.communicate()
    assert process.returncode == 1
    assert "disk is full" in err
    assert "Traceback" not in err
    recording = arrayloc.read(path)
    [(_, length)] = runs_of(recording)
    assert 5 * 8 * length > 0.7e7
    assert "disk is full" in recording.notes[-1]
    h5py.File(path).close()


def test_without_the_library_it_says_how_to_install_it(path):
    process = start(path, "soapy", env={**os.environ, "ARRAYLOC_SOAPY_LIBRARY": f"{path}.so"})
    _, err = process.communicate()
    assert process.returncode == 1
    assert "library was not found" in err
    assert "install" in err


def test_devices_lists_channels_and_ranges(capsys):
    out = run(capsys, "devices").out
    assert "--device soapy:driver=virtual,serial=0" in out
    assert "Channels 0-4" in out
    assert "1 MHz to 6 GHz" in out
    assert "LNA 0 to 30, VGA 0 to 30" in out
    [radio] = json.loads(run(capsys, "devices", "--json").out)["devices"]
    assert [channel["gain_db"] for channel in radio["channels"]] == [[0, 60]] * 5


@pytest.mark.parametrize(
    ("serials", "message"), [("a b", "--device soapy:driver=virtual,serial=b"), (" ", "no radio")]
)
def test_plain_soapy_needs_exactly_one_radio(capsys, monkeypatch, path, serials, message):
    monkeypatch.setenv("VIRTUAL_RADIO_SERIALS", serials)
    outcome = run(capsys, "capture", "--device", "soapy", "--output", path)
    assert outcome.status == 1
    assert message in outcome.err
    assert not path.exists()


def test_a_command_can_take_the_flags_of_both_a_file_and_a_device():
    seen = []
    app = typer.Typer()

    @app.command()
    @with_reader_options
    @with_radio_options
    def both(reader: ReaderOptions, radio: RadioOptions) -> None:
        seen.extend([reader.sample_rate, radio.sample_rate, radio.device_flags()])

    app(["--sample-rate", "1M", "--gain", "3"], standalone_mode=False)
    assert seen == [1e6, 1e6, ["--gain"]]
