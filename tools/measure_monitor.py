"""Have the monitor follow and record the virtual radio, and judge its memory, drops and pace.

Five channels at 2.4 MS/s fill 29 GB in five minutes, or half that with --bits 16. The scratch file
is deleted afterwards. Memory is read from /proc, so this needs Linux.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import numpy as np

import arrayloc

RATE = 2.4e6
_FIELD = (
    ",emitter0=-800k:12k:30:40,emitter1=-300k:125k:30:200,emitter2=250k:20k:30:120"
    ",emitter3=700k:100k:30:300,keying1=0.1:0.04,keying2=0.1:0.035:0.045,ambient=0"
    ",echo0=1e-6:-15:100,echo1=2e-6:-15:290,echo2=3e-6:-15:10,echo3=1.5e-6:-15:170"
)
# The virtual radio's arguments, the azimuths that they give, and the degrees allowed.
SCENES = {"clean": ("", [40, 200], 1), "field": (_FIELD, [40, 120, 200, 300], 5)}
LEAST_UPDATES, MOST_GROWTH_MB = 5, 25
POLL, STRETCH = 0.08, 10  # seconds: as the page polls, and over which the slowest pace is taken
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def resident_mb(pid: int) -> float:
    """Return the memory of a process and of its children."""
    own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    return own + sum(
        resident_mb(int(child)) for task in tasks for child in task.read_text().split()
    )


def follow(url: str, pid: int) -> tuple[list[float], list[float], list[list[float]]]:
    """Poll until the monitor ends. Return when updates came, the memory, and their bearings."""
    times, memory, bearings, run, after = [], [], [], "", -1
    while True:
        try:
            with DIRECT.open(f"{url}state?run={run}&after={after}", timeout=30) as answer:
                state = json.load(answer)
        except OSError:
            return times, memory, bearings
        with suppress(OSError):  # a thread may end while it is being read
            memory.append(resident_mb(pid))
        run = state["status"]["run"]
        for update in state["updates"]:
            after, found = update["number"], [each["azimuth"] for each in update["detections"]]
            times.append(time.monotonic())
            bearings.append(found)
        time.sleep(POLL)


def main() -> None:
    """Measure, and exit with 1 if a bar is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300, help="20 or more")
    parser.add_argument("--scene", choices=SCENES, default="clean")
    parser.add_argument("--bits", default="32")
    parser.add_argument("--workers", default="1")
    parser.add_argument("--folder", help="where to put the scratch file")
    arguments = parser.parse_args()
    scene, azimuths, tolerance = SCENES[arguments.scene]
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        build = Path(__file__).parents[1] / "hw/virtual_radio/build"
        fastest = {"CXXFLAGS": "-march=native"} | dict(os.environ)  # it shares the search's cores
        subprocess.run([build, name], check=True, stdout=subprocess.DEVNULL, env=fastest)
        # With its root here the library loads no other driver.
        environment = os.environ | {"SOAPY_SDR_PLUGIN_PATH": name, "SOAPY_SDR_ROOT": name}
        command = [sys.executable, "-m", "arrayloc", "monitor"]
        command += [f"--device=soapy:driver=virtual{scene}"]
        command += [f"--sample-rate={RATE}", f"--duration={arguments.seconds}", "--port=0"]
        command += [f"--bits={arguments.bits}", f"--output={name}/live.h5"]
        command += [f"--workers={arguments.workers}"]
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as child:
            url = re.search(r"http://\S+", child.stdout.readline())
            times, memory, bearings = follow(url[0], child.pid) if url else ([], [], [])
            child.communicate()
        if child.returncode or not times:
            sys.exit("the monitor failed")
        recording = arrayloc.read(f"{name}/live.h5")
        (channels, length), drops = recording.samples.shape, len(recording.segments) - 1

    counts, _ = np.histogram(times, np.arange(times[0], times[-1], STRETCH))
    # The first fifth is left for the buffers and the page's history to fill.
    early, late = (np.median(part) for part in np.array_split(memory, 5)[1::3])
    print(f"Recorded {channels} channels for {length / RATE:g} s, with {drops} drops")
    print(f"Updates a second: {len(times) / (times[-1] - times[0]):.1f}", end="")
    print(f", and {counts.min() / STRETCH:.1f} in the slowest {STRETCH} s")
    # A keyed emitter has a detection for each of its bursts in a window.
    near = [np.abs(np.subtract.outer(each, azimuths)) <= tolerance for each in bearings]
    right = [each.any(axis=0).all() and each.any(axis=1).all() for each in near]
    print(f"All bearings within {tolerance}°, and no other source: {sum(right)} of {len(right)}")
    print(f"Memory of all its processes: {early:.0f} MB early, {late:.0f} MB late")
    held = not drops and counts.min() >= LEAST_UPDATES * STRETCH and late - early < MOST_GROWTH_MB
    print("The bars hold." if held else "A bar is missed.")
    sys.exit(not held)


if __name__ == "__main__":
    main()
