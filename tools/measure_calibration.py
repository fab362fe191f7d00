"""The figures in docs/calibration.md. It exits with 1 if one misses its bar.

The scenes come from tests/calibration/scenes.py, which shares no model with the calibrator.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np

import arrayloc

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.calibration import scenes  # noqa: E402

PLAN = ROOT / "data/plans/virtual-radio.toml"
TALKERS = [180, 225, 270]  # azimuths; a file with N talkers has the first N
FIRST_TALKER = (180, 20)


def report(name: str, values: list[float], bar: float | None = None) -> bool:
    """Print a figure's median and worst, and return whether the worst is under the bar."""
    verdict = "" if bar is None else f"  bar {bar:g}: {'ok' if max(values) < bar else 'SHORT'}"
    print(f"{name:58} median {np.median(values):<8.2g} worst {max(values):<8.2g}{verdict}")
    return bar is None or max(values) < bar


def azimuth(recording: arrayloc.Recording, calibration: arrayloc.Calibration | None) -> float:
    """Return the bearing of the only emitter."""
    return arrayloc.localize(recording, 1, calibration=calibration).sources[0].azimuth


def channels(seeds: range) -> bool:
    """Measure what a splitter leaves, and the bearings afterwards."""
    phases, delays, gains, bearings, seconds = [], [], [], [], []
    for seed in seeds:
        rig, random = scenes.rig(seed), np.random.default_rng(seed)
        reference = rig.record(scenes.SPLIT, seed=seed)
        began = time.perf_counter()
        calibration = arrayloc.calibrate(reference)
        seconds.append(time.perf_counter() - began)
        left = scenes.left_after(rig, calibration)
        for figures, values in zip((phases, delays, gains), left, strict=True):
            figures.append(values.max())
        low = random.uniform(-0.45, 0.35)
        emitter = (random.uniform(0, 360), low, low + 0.1, 20)
        perfect = azimuth(rig.perfect().record(emitter, seed=seed + 1), None)
        found = azimuth(rig.record(emitter, seed=seed + 1), calibration)
        bearings.append(scenes.miss(found, perfect))
    return all(
        [
            report("phase left, worst channel (deg rms)", phases, 0.5),
            report("delay left, worst channel (samples)", delays, 0.01),
            report("gain left, worst channel (dB rms)", gains),
            report("bearing against a perfect array's (deg)", bearings, 0.2),
            report("time to calibrate (s)", seconds),
        ]
    )


def directions(seeds: range) -> bool:
    """Measure what twelve known directions do for coupling and position errors."""
    held = []
    for name, positions, azimuths in [
        ("circle", scenes.CIRCLE, np.arange(0, 360, 30.0)),
        ("line", scenes.LINE, np.linspace(20, 160, 12)),
    ]:
        before, after, fresh = [], [], []
        for seed in seeds:
            flaws = {"coupling_db": -15, "misplaced": scenes.WAVELENGTH / 50}
            rig = scenes.rig(seed, positions=positions, **flaws)
            recordings = (
                rig.record((known, -0.5, 0.5, 20), seed=100 * seed + number)
                for number, known in enumerate(azimuths)
            )
            calibration = arrayloc.calibrate(recordings, azimuths)
            checks = calibration.entries[0].held_out
            before.append(max(abs(check.before) for check in checks))
            after.append(max(abs(check.after) for check in checks))
            truth = np.random.default_rng(seed).uniform(azimuths[0], azimuths[-1])
            recording = rig.record((truth, 0.1, 0.2, 20), seed=100 * seed + 99)
            fresh.append(scenes.miss(azimuth(recording, calibration), truth))
        held += [
            report(f"{name}: worst direction left out, channels only (deg)", before),
            report(f"{name}: worst direction left out, whole calibration (deg)", after, 0.5),
            report(f"{name}: localize at a new direction (deg)", fresh, 0.5),
        ]
    return all(held)


def patterns(seeds: range) -> bool:
    """Measure what the measured response does, on roofs, for directional sensors and on a body."""
    every_ten, held = np.arange(0, 360, 10.0), []
    for name, azimuths, band, rig_of in [
        ("roof", every_ten, (0.1, 0.2), _roof),
        ("roof, every 30 deg", every_ten[::3], (0.1, 0.2), _roof),
        ("roof, half circle", every_ten[:19], (0.1, 0.2), _roof),
        ("cardioids", every_ten, (0.1, 0.2), _cardioids),
        ("sphere", every_ten, (0.05, 0.4), _sphere),
    ]:
        errors: dict[str, list[float]] = defaultdict(list)
        extra, seconds = [], []
        for seed in seeds:
            rig, random = rig_of(seed), np.random.default_rng(seed)
            recordings = [
                rig.record((known, -0.5, 0.5, 20), length=16384, seed=100 * seed + number)
                for number, known in enumerate(azimuths)
            ]
            began = time.perf_counter()
            calibration = arrayloc.calibrate(recordings, azimuths)
            seconds.append(time.perf_counter() - began)
            one = random.uniform(0, azimuths[-1] - 40)
            two = random.uniform(one + 40, azimuths[-1])
            trials = [
                ("ideal receivers, no calibration", rig.perfect(), None, [one]),
                ("one source", rig, calibration, [one]),
                ("two sources", rig, calibration, [one, two]),
            ]
            if azimuths[-1] <= 180:
                trials.append(("outside the sector", rig, calibration, [random.uniform(190, 350)]))
            for label, used, given, truths in trials:
                signals = [(truth, *band, 20) for truth in truths]
                recording = used.record(*signals, length=16384, seed=100 * seed + 99)
                found = arrayloc.localize(recording, calibration=given).sources
                misses = [[scenes.miss(each.azimuth, truth) for each in found] for truth in truths]
                errors[label].append(max(min(row, default=180) for row in misses))
                if label.endswith(("source", "sources")):
                    extra.append(len(found) - len(truths))
        for label, values in errors.items():
            barred = label.endswith(("source", "sources")) and len(azimuths) == len(every_ten)
            held.append(report(f"{name}: {label} (deg)", values, 0.5 if barred else None))
        report(f"{name}: time to calibrate (s)", seconds)
        print(f"{name}: {sum(max(each, 0) for each in extra)} extra rows in {len(extra)} searches")
    return all(held)


def _roof(seed: int) -> scenes.Rig:
    return scenes.rig(seed, field=scenes.roof(seed))


def _cardioids(seed: int) -> scenes.Rig:
    return scenes.rig(seed, field=scenes.cardioids)


def _sphere(seed: int) -> scenes.Rig:
    return scenes.rig(seed, positions=scenes.CIRCLE / 4, field=scenes.rigid_sphere, **scenes.SOUND)


def radio(_seeds: range) -> bool:
    """Run the example plan, capture with new phases, and localize."""
    device = tomllib.loads(PLAN.read_text())["device"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([ROOT / "hw/virtual_radio/build", folder], check=True, capture_output=True)
        places = {"SOAPY_SDR_PLUGIN_PATH": folder, "SOAPY_SDR_ROOT": folder}

        def command(*arguments: object) -> str:
            return subprocess.run(
                [sys.executable, "-m", "arrayloc", *map(str, arguments)],
                cwd=folder,
                env=os.environ | places,
                check=True,
                capture_output=True,
                text=True,
            ).stdout

        def misses(*arguments: str) -> list[float]:
            sources = json.loads(command("localize", *arguments, "--json"))["sources"]
            pairs = zip(sources, (40, 200), strict=False)
            return [scenes.miss(source["azimuth"], truth) for source, truth in pairs]

        command("calibrate", "--plan", PLAN, "--output", "array.toml")
        switch = ("--reference-switch", "noise_source", "--calibrate-every", 0.2)
        command("capture", "--device", device, *switch, "--duration", 0.5, "-o", "capture.h5")
        report("virtual radio: the capture's references alone (deg)", misses("capture.h5"))
        both = misses("capture.h5", "--calibration", "array.toml")
        return report("virtual radio: with the plan's calibration (deg)", both, 0.2)


def talkers(folder: Path) -> None:
    """Print each talker file's azimuth errors, as it is and calibrated on each single talker."""
    files = sorted(folder.glob("*-at-*.wav"), key=lambda file: (file.name[0], len(file.name), file))
    recordings = {file.stem: arrayloc.read(file, array=folder / "array.csv") for file in files}
    calibrations = {"none": None} | {
        name: arrayloc.calibrate(recording, FIRST_TALKER)
        for name, recording in recordings.items()
        if name.startswith("1-")
    }
    print(f"\n{'azimuth errors, calibrated on':30}", *(f"{name:18}" for name in calibrations))
    errors: dict[str, list[float]] = {name: [] for name in calibrations}
    for name, recording in recordings.items():
        truths, cells = TALKERS[: int(name[0])], []
        for on, calibration in calibrations.items():
            found = arrayloc.localize(
                recording, len(truths), elevation=(0, 90), calibration=calibration
            ).sources
            misses = [min(scenes.miss(each.azimuth, truth) for each in found) for truth in truths]
            cells.append(" ".join(f"{miss:.1f}" for miss in misses) + " (itself)" * (on == name))
            if len(truths) > 1:
                errors[on] += misses
        print(f"{name:30}", *(f"{cell:18}" for cell in cells), flush=True)
    for label, summary in [("median", np.median), ("worst", max)]:
        cells = [f"{summary(misses):<18.1f}" for misses in errors.values()]
        print(f"{label + ' of the mixtures':30}", *cells)


def main() -> bool:
    """Run the parts asked for, and return whether any fell short."""
    parts = {part.__name__: part for part in (channels, directions, patterns, radio)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--talkers", type=Path, help="a folder with N-at-*.wav and array.csv")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.trials)
    held = [parts[name](seeds) for name in arguments.only]
    if arguments.talkers:
        talkers(arguments.talkers)
    return not all(held)


if __name__ == "__main__":
    sys.exit(main())
