import json
import socket
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from urllib.error import HTTPError
from xml.etree import ElementTree

import pytest

import arrayloc
from tests.cli.running import run
from tests.hw.radios.virtual import device, runs_of, virtual_radio  # noqa: F401
from tests.monitor.running import eventually, started
from tests.tracking.scenes import emitter, scene, turn


@pytest.fixture(autouse=True)
def _folder(require, tmp_path, monkeypatch):
    require(find_spec("aiohttp"), "needs the monitor extra")
    monkeypatch.chdir(tmp_path)
    arrayloc.write("a.h5", scene(0.2, emitter(10e3, 20e3, azimuth=70), array=True))


def test_a_replay_is_served_read_only_in_the_forms_of_localize_and_kraken(capsys):
    expected = json.loads(run(capsys, "localize", "a.h5", "--json", "--heading", 10).out)
    station = "--station", "roof", "--latitude", "48.2", "--longitude", "-16.4"
    station += "--station-frequency", "446.00625M"
    with started("monitor", "a.h5", "--heading", 10, *station) as monitor:
        record = monitor.sources(1)
        assert record.keys() >= expected.keys()
        assert record["sources"][0].keys() == {"track", *expected["sources"][0]}
        assert record["sources"][0]["compass_bearing"] == pytest.approx(300, abs=1)
        root = ElementTree.fromstring(monitor.get("doa.xml"))
        assert float(root.findtext("DOA")) == pytest.approx(70, abs=1)
        assert root.findtext("LOCATION/LONGITUDE") == "-16.4"
        assert root.findtext("FREQUENCY") == "446.00625"

        for route, more, status in [
            ("api/sources", {"data": b"x"}, 405),
            ("api/sources", {"headers": {"Host": "example.com"}}, 403),
            ("state?after=x", {}, 400),
            ("board.py", {}, 404),
        ]:
            with pytest.raises(HTTPError) as refused:
                monitor.get(route, **more)
            assert refused.value.code == status
        status, printed = monitor.stop()
    assert status == 0
    assert "Traceback" not in printed


def test_the_recording_is_whole_though_the_search_lags_and_a_client_never_reads():
    # Windows of a millisecond are far more than any search can keep up with.
    radio = "--device", device(signal="ramp"), "--sample-rate", "500k"
    search = "--window", "1ms", "--workers", 2
    with (
        started("monitor", *radio, *search, "--duration", 2, "-o", "b.h5") as monitor,
        socket.create_connection(("127.0.0.1", monitor.port)) as client,
    ):
        client.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
        out, err = monitor.process.communicate(timeout=120)
    assert monitor.process.returncode == 0
    assert "Wrote b.h5: 2 s in 1 segment" in out
    assert int(err.rpartition("skipped ")[2].rstrip(".\n")) > 0
    assert runs_of(arrayloc.read("b.h5")) == [(0, 1_000_000)]


def test_a_radio_with_random_phases_is_calibrated_as_it_runs():
    radio = "--device", device(phases="random"), "--sample-rate", "500k"
    with started("monitor", *radio, "--calibrate", "--reference-switch", "noise_source") as monitor:
        azimuths = [source["azimuth"] for source in monitor.sources(2)["sources"]]
        assert azimuths == pytest.approx([40, 200], abs=1)
        health = monitor.json("state")["status"]["health"]
        assert health["calibration"] == "applied"
        assert 0 < health["calibration_age"] < health["seconds"] + 5


def test_the_live_demo_has_an_emitter_that_moves():
    def strongest():
        return next(iter(monitor.json("api/sources")["sources"]), None)

    with started("demo", "--live") as monitor:
        first = eventually(strongest)
        eventually(lambda: turn(first["azimuth"], strongest()["azimuth"]) > 5)
        assert monitor.stop()[0] == 0


def test_options_that_the_search_refuses_end_it(capsys):
    outcome = run(capsys, "monitor", "a.h5", "--band", "1:2", "--port", 0)
    assert outcome.status == 1
    assert "outside the recording" in outcome.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either a FILE to replay or a --device"),
        ("a.h5 --device replay:a.h5", "either a FILE"),
        ("a.h5 --gain 20", "--gain applies to a --device"),
        ("a.h5 --calibrate", "--calibrate applies to a --device"),
        ("--device replay:a.h5 --start 1", "--start applies to a file"),
        ("a.h5 -o a.h5 --overwrite", "is an input"),
        ("a.h5 -o b.wav", "recording is HDF5"),
        ("a.h5 --latitude 3", "both --latitude and --longitude"),
        ("a.h5 --latitude 93 --longitude 0", "-90 to 90"),
        ("a.h5 --station-frequency 0", "1 Hz or more"),
        ("a.h5 --workers 0 --port 0", "workers must be from 1"),
        ("a.h5 --port 70000", "--port must be"),
        ("a.h5 --sources 0 --port 0", "number of sources"),
    ],
)
def test_refusals(capsys, arguments, message):
    outcome = run(capsys, "monitor", *arguments.split())
    assert outcome.status == 1
    assert message in outcome.err


@pytest.mark.parametrize("arguments", ["--live --plot a.png", "--port 9000"])
def test_the_demo_ignores_no_flag(capsys, arguments):
    outcome = run(capsys, "demo", *arguments.split())
    assert outcome.status == 1
    assert "--live" in outcome.err


def test_a_port_in_use(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = run(capsys, "monitor", "a.h5", "--port", taken.getsockname()[1])
    assert outcome.status == 1
    assert "choose another --port" in outcome.err


def test_the_heading_comes_with_a_file_or_a_radios_geometry(capsys, monkeypatch):
    stations = []
    monkeypatch.setattr(
        "arrayloc.cli.commands.monitor.watch", lambda _, flags: stations.append(flags.station)
    )
    arrayloc.write("own.h5", replace(arrayloc.read("a.h5"), settings={"heading": 20.0}))
    Path("map.csv").write_text("latitude,longitude\n48.2,16.4\n48.20001,16.4\n")
    run(capsys, "monitor", "own.h5")
    run(capsys, "monitor", "own.h5", "--heading", 0)
    run(capsys, "monitor", "--device", "replay:a.h5", "--array", "map.csv")
    assert [station.heading for station in stations] == [20, 0, 90]
