"""The monitor as a process of its own, on a free port of loopback."""

import json
import re
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(probe, seconds=60):
    """Return the first true value that `probe` gives."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.05)
    return value


class Monitor:
    def __init__(self, process):
        self.process = process
        found = re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())
        assert found, process.communicate()[1]
        self.url, self.port = found[0], int(found[1])

    def get(self, route, **more):
        with _DIRECT.open(urllib.request.Request(self.url + route, **more), timeout=30) as answer:
            return answer.read()

    def json(self, route):
        return json.loads(self.get(route))

    def sources(self, count):
        """Wait for so many sources, and return the record."""
        return eventually(lambda: len((r := self.json("api/sources"))["sources"]) == count and r)

    def stop(self):
        """Press Ctrl-C, and return the status and what was printed."""
        self.process.send_signal(signal.SIGINT)
        out, err = self.process.communicate(timeout=60)
        return self.process.returncode, out + err


@contextmanager
def started(*arguments, port=0):
    command = [sys.executable, "-m", "arrayloc", *map(str, arguments), "--port", str(port)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield Monitor(process)
        finally:
            process.kill()
