"""Local processes and a real Dask cluster on loopback give the serial result exactly."""

import json
import multiprocessing
import socket
import subprocess
import sys
import time

import pytest

import arrayloc
from arrayloc import ArraylocError, InputError, scan
from tests.tracking.scenes import emitter, scene


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    emitters = emitter(10e3, 20e3, 15, 350, rate=15), emitter(-30e3, 8e3, 20, 99, [(0.5, 0.52)])
    path = tmp_path_factory.mktemp("workers") / "a.h5"
    arrayloc.write(path, scene(1.3, *emitters, array=True))
    return path


@pytest.fixture(scope="module")
def serial(file):
    found = scan(file)
    assert len(found.tracks) == 2
    return found


def test_local_workers(file, serial):
    assert scan(file, workers=2) == serial


def test_local_workers_take_samples_in_memory_and_a_death_is_explained(file):
    def kill(_file, done, _total):
        if done == 2:
            for child in set(multiprocessing.active_children()) - others:
                child.kill()

    others = set(multiprocessing.active_children())
    with pytest.raises(ArraylocError, match="a worker process died"):
        scan(arrayloc.read(file), workers=2, progress=kill)


@pytest.fixture
def cluster(require, tmp_path):
    """Yield a scheduler's address, and the processes of its two workers."""
    try:
        import distributed
    except ImportError:
        require(False, "needs the dask extra")
    started, listing = [], tmp_path / "scheduler.json"

    def start(kind, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *arguments]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(
            subprocess.Popen([*command, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", listing)
        deadline = time.monotonic() + 60
        while not (listing.exists() and listing.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        address = json.loads(listing.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_dask_also_when_a_worker_is_killed_midway(cluster, file, serial, monkeypatch):
    address, workers = cluster
    assert scan(file, scheduler=address) == serial

    def kill(_file, done, total):
        if done == total // 3:
            workers[0].kill()

    # The workers have another working folder, so a relative name must not reach them.
    monkeypatch.chdir(file.parent)
    found = scan(file.name, scheduler=address, progress=kill)
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert [t.detections for t in found.tracks] == [t.detections for t in serial.tracks]


def test_a_scheduler_that_is_not_there(file, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("arrayloc.tracking.workers._CLUSTER_PATIENCE", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            scan(file, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
