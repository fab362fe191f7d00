"""Scan a large scratch recording with the command, and report its peak memory and its speed.

The file is five channels at 2.4 MS/s with three emitters. It is deleted afterwards.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE, CARRIER, CHANNELS, ARRAY = 2.4e6, 433.92e6, 5, "uca:5:0.26"
LIMIT_MB = 500


def write_recording(path: Path, gigabytes: float) -> None:
    """Write a raw file that repeats half a second, in which one emitter sends a burst."""
    from arrayloc import Emitter, Scene, load_array, simulate

    emitters = [
        Emitter(CARRIER - 600e3, 240e3, azimuth=40),
        Emitter(CARRIER + 480e3, 120e3, kind="qpsk", snr_db=15, azimuth=200),
        Emitter(CARRIER + 100e3, 60e3, kind="ofdm", azimuth=300, start=0.2, stop=0.23),
    ]
    scene = Scene(
        emitters, sample_rate=RATE, center_frequency=CARRIER, duration=0.5, array=load_array(ARRAY)
    )
    piece = simulate(scene).samples.T.tobytes()
    with path.open("wb") as file:
        for _ in range(-int(-gigabytes * 1e9 // len(piece))):
            file.write(piece)


def main() -> None:
    """Measure, and exit with 1 if the scan needed more memory than it should."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=10)
    parser.add_argument("--folder", help="where to put the scratch file")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_recording(arguments.write, arguments.gigabytes)
        return
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        path, tracks = Path(name, "large.cf32"), Path(name, "tracks.jsonl")
        # In another process, since a child's peak memory starts from its parent's.
        writer = [sys.executable, __file__, f"--gigabytes={arguments.gigabytes}", f"--write={path}"]
        subprocess.run(writer, check=True)
        command = [sys.executable, "-m", "arrayloc", "scan", str(path), f"--array={ARRAY}"]
        command += [f"--sample-rate={RATE}", f"--center-frequency={CARRIER}"]
        command += [f"--interleaved={CHANNELS}", f"--checkpoint={name}", f"--output={tracks}"]
        began = time.monotonic()
        child = subprocess.Popen([*command, f"--plot={name}/plot.png"], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        elapsed, size = time.monotonic() - began, path.stat().st_size
        if status:
            sys.exit("the scan failed")
        found = [json.loads(line) for line in tracks.read_text().splitlines()]
    seconds = size / (8 * CHANNELS * RATE)
    megabytes = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    steady = sum(track["end"] - track["start"] > 0.99 * seconds for track in found)
    bursts = sum(abs(track["end"] - track["start"] - 0.03) < 0.002 for track in found)
    print(f"{size / 1e9:.1f} GB, {seconds:g} s of samples, scanned and drawn in {elapsed:.0f} s")
    print(f"Processor time: {usage.ru_utime + usage.ru_stime:.0f} s")
    print(f"Peak memory: {megabytes:.0f} MB")
    print(f"{len(found)} tracks: {steady} of 2 steady, {bursts} of {round(2 * seconds)} bursts")
    sys.exit(megabytes > LIMIT_MB)


if __name__ == "__main__":
    main()
