import gc
import json
import os
import signal
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pytest
from numba.core.registry import CPUDispatcher

import arrayloc
from arrayloc import ArraylocError, Source
from arrayloc.monitor.analyst import Analysis, Analyst, _analyse, _warm_up
from arrayloc.monitor.board import Board, Station
from arrayloc.monitor.doa_xml import doa_xml
from arrayloc.monitor.receivers import DemoReceiver, Unrecorded
from arrayloc.results.result import Burst
from arrayloc.tracking.sightings import Sighting, WindowResult
from arrayloc.views.records import Provenance
from tests.tracking.scenes import CARRIER, emitter, scene

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(
        "arrayloc.monitor.board.time", type("time", (), {"monotonic": lambda: now[0]})
    )
    return now


@pytest.fixture
def board(clock):
    station = Station("<roof>\x00&", 48.2, -16.4, heading=100)
    return Board(Unrecorded(DemoReceiver()), 0.1, origin=Provenance("x", {}), station=station)


def post(board, clock, start, *azimuths, skipped=0, kind="band"):
    """Post sources whose frequencies and powers go with their azimuths."""
    end = start + 0.1
    sources = [
        Source(1e3 * a, 100.0, -a / 10, 20.0, a, 0.0, 0.5, kind=kind, start=start, end=end)
        for a in azimuths
    ]
    sightings = tuple(Sighting((Burst(source, start, 100.0),)) for source in sources)
    result = WindowResult(start, end, 1.0, sightings)
    clock[0] = start
    board.post(
        Analysis(result, np.ones((4, 8)), (0, 1e6), None), at=NOON, took=0.02, skipped=skipped
    )


def test_doa_xml_as_df_aggregator_reads_it(board, clock):
    def read():
        root = ElementTree.fromstring(doa_xml(board))
        bearing = float(root.findtext("LOCATION/HEADING")) + 360 - float(root.findtext("DOA"))
        numbers = int(root.findtext("TIME")), int(root.findtext("CONF"))
        return root, bearing % 360, *numbers, float(root.findtext("PWR"))

    assert read()[2:] == (0, 0, 0)
    post(board, clock, 0, 200.0, 30.0)
    root, bearing, time, confidence, power = read()
    # +x points 100 degrees from north, and the strongest is 30 to its left.
    assert (bearing, time, power) == (70, 1714564800000, 97)
    assert confidence == pytest.approx(100 * 10 * np.log10(360 / 0.5 / np.sqrt(2 * np.pi)), abs=1)
    fields = ["STATION_ID", "FREQUENCY", "LOCATION/LATITUDE", "LOCATION/LONGITUDE"]
    assert [root.findtext(name) for name in fields] == ["<roof>&", "433.92", "48.2", "-16.4"]
    clock[0] += 5
    assert read()[3:] == (0, 0)


def test_old_sources_are_called_stale(board, clock):
    post(board, clock, 0, 30.0)
    assert (board.sources_record()["stale"], board.sources_record()["warnings"]) == (False, [])
    clock[0] += 5
    record = board.sources_record()
    assert (record["stale"], record["age"]) == (True, 5)
    assert "not current" in record["warnings"][0]


def test_skipped_windows_are_owned_up_to_and_break_no_track(board, clock):
    for n in range(4):
        post(board, clock, 4.0 * n, 30.0, skipped=39 * n)
    record = board.sources_record()
    assert record["sources"][0]["track"] == 0
    assert record["warnings"] == ["The analysis is behind, and skips 98% of the windows."]


def test_a_long_run_keeps_little_and_a_steady_track_keeps_a_colour_to_itself(board, clock):
    for n in range(1000):  # a new brief emitter every two seconds
        post(board, clock, n / 10, 5.0, *[30.0 + 6 * (n // 20)] * (n % 20 == 0))
    state = json.loads(board.page_state("", -1))
    assert len(state["updates"]) <= 151
    seen = {(d["track"], d["colour"]) for update in state["updates"] for d in update["detections"]}
    assert len(seen) == len(dict(seen)) == len({colour for _, colour in seen}) > 5
    later = json.loads(board.page_state(state["status"]["run"], 997))
    assert [update["number"] for update in later["updates"]] == [998, 999]


def test_a_worker_that_dies_is_replaced():
    window = scene(0.05, emitter(10e3, 5e3))
    with Analyst({"band": (CARRIER, CARRIER + 20e3)}) as analyst:
        os.kill(analyst._worker, signal.SIGKILL)
        with pytest.raises(ArraylocError, match="started again"):
            analyst.analyse(window, 0.0)
        analysis = analyst.analyse(window, 0.0)
    assert len(analysis.result.sightings) == 1
    assert analysis.frequencies == pytest.approx((CARRIER, CARRIER + 20e3), abs=200)
    bright = np.flatnonzero(analysis.density.mean(0) > analysis.density.mean())
    assert bright.mean() / analysis.density.shape[1] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("everything", [False, True])
def test_the_page_folds_faint_tones_but_the_record_keeps_them(clock, everything):
    recorder, origin = Unrecorded(DemoReceiver()), Provenance("x", {})
    board = Board(recorder, 0.1, origin=origin, station=Station(), everything=everything)
    post(board, clock, 0, 30.0, 60.0, 90.0, kind="tone")
    state = json.loads(board.page_state("", -1))
    assert len(state["updates"][0]["detections"]) == 3 * everything
    assert any("3 faint tones" in line for line in state["status"]["warnings"]) != everything
    assert len(board.sources_record()["sources"]) == 3


def compiled_signatures():
    return sum(len(each.signatures) for each in gc.get_objects() if type(each) is CPUDispatcher)


def test_after_warming_up_a_microphones_window_waits_for_no_kernel():
    voice = arrayloc.Emitter(2e3, 2e3, azimuth=70)
    ring = arrayloc.load_array("respeaker-usb")
    sound = arrayloc.Scene([voice], array=ring, real=True, sample_rate=16e3, duration=0.128)
    window = arrayloc.simulate(sound)
    _warm_up()
    before = compiled_signatures()
    _analyse(window, 0.0, {})
    assert compiled_signatures() == before
