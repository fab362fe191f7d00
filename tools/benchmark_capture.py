"""Does capture keep up? Five channels from the virtual radio, through SoapySDR, into HDF5.

First it holds 2.4 MS/s and watches for drops and growth of memory. Then it finds the highest rate
held, beside that of a bare h5py loop on the same disk. It exits with 1 if the first part fails.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from arrayloc_hw.radios.opening import open_receiver
from arrayloc_hw.radios.recorder import Recorder
from arrayloc_hw.radios.setup import Setup

CHANNELS, RATE = 5, 2.4e6
BLOCK = 2**16
# Samples of each channel in a trial of speed: 2.7 GB, ten times what the buffer could hide.
TRIAL = 2**26
# Megabytes. The buffer may take some for a while; a leak of one block in a hundred takes more.
MOST_GROWTH = 32


def resident_megabytes() -> float:
    """Return the memory in use now, or its peak where the system tells only that."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def capture(path: Path, radio: str, rate: float, count: int) -> tuple[float, int, list[float]]:
    """Return the samples a second, the drops, and the memory in use after each block."""
    memory: list[float] = []
    with open_receiver([f"soapy:driver=virtual,{radio}"], Setup(sample_rate=rate)) as receiver:
        began = time.perf_counter()
        with Recorder(receiver, path) as recorder:
            recorder.run(count, watch=lambda _: memory.append(resident_megabytes()))
        speed = count / (time.perf_counter() - began)
    with h5py.File(path) as file:
        assert file["samples"].shape == (CHANNELS, count)
    path.unlink()
    return speed, recorder.health.losses.total(), memory


def bare_loop(path: Path) -> float:
    """Return the samples a second at which h5py alone appends one block again and again."""
    block = np.ones((CHANNELS, BLOCK), np.complex64)
    began = time.perf_counter()
    with h5py.File(path, "w", rdcc_nbytes=0) as file:
        layout = {"maxshape": (CHANNELS, None), "chunks": block.shape, "fill_time": "never"}
        samples = file.create_dataset("samples", (CHANNELS, 0), block.dtype, **layout)
        for start in range(0, TRIAL, BLOCK):
            samples.resize(start + BLOCK, axis=1)
            samples[:, start:] = block
    speed = TRIAL / (time.perf_counter() - began)
    path.unlink()
    return speed


def endurance(path: Path, seconds: float) -> bool:
    """Play the scene at its own pace, and return whether the capture held."""
    processor = time.process_time()
    _, drops, memory = capture(path, "", RATE, round(seconds * RATE))
    quarter = len(memory) // 4
    early, late = statistics.median(memory[:quarter]), statistics.median(memory[-quarter:])
    print(
        f"{CHANNELS} x {RATE / 1e6} MS/s for {seconds:g} s: {drops} drops; memory {early:.0f} MB "
        f"early, {late:.0f} MB late, {max(memory):.0f} MB at most; "
        f"{(time.process_time() - processor) / seconds:.0%} of one core, with the radio's share"
    )
    return not drops and late - early < MOST_GROWTH


def highest_rate(path: Path) -> None:
    """Time both writers flat out, then pace the radio ever slower until nothing is dropped."""
    trials = [
        (bare_loop(path), capture(path, "signal=ramp,paced=false", RATE, TRIAL)[0])
        for _ in range(3)
    ]
    bare, flat_out = map(statistics.median, zip(*trials, strict=True))
    held = flat_out
    while capture(path, "signal=ramp,buffer=0.05", held, TRIAL)[1]:
        held *= 0.9
    for name, rate in [("bare h5py loop", bare), ("capture, flat out", flat_out), ("held", held)]:
        print(f"{name:18}{CHANNELS} x {rate / 1e6:.1f} MS/s  {rate / bare:.0%}")


def main() -> int:
    """Run both parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the first part; 0 skips it")
    parser.add_argument("--folder", help="on the disk to try, with 6 GB free")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        build = Path(__file__).parents[1] / "hw/virtual_radio/build"
        subprocess.run([build, folder], check=True, stdout=subprocess.DEVNULL)
        os.environ["SOAPY_SDR_PLUGIN_PATH"] = folder
        print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
        path = Path(folder, "capture.h5")
        held = not options.seconds or endurance(path, options.seconds)
        highest_rate(path)
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
