"""Compare positions with Acoular's CLEAN-SC, and wave speeds with ObsPy's f-k analysis.

    python -m tools.compare_places FOLDER [--no-peers]

FOLDER holds the third-party recordings that docs/accuracy.md lists. Needs the `peers` extra.
Times are CPU seconds on one thread for a second run, so they leave out compiling and reading.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import acoular
import numba
import numpy as np
import obspy
from obspy.core.util import AttribDict
from obspy.signal.array_analysis import array_processing
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

import arrayloc

CAMERA_TRUTH = np.array([[0.263, 0.199, 0.7375], [-0.179, 0.176, 0.7375]])
CAMERA_SEARCH = {"elevation": (0, 90), "distance": (0.3, 3)}
SQUARE = {"x_min": -0.5, "x_max": 0.5, "y_min": -0.5, "y_max": 0.5}
STEERING = ("true level", "true location")
SOURCE_RADIUS = 0.05  # metres around a peak of CLEAN-SC's map that count as one source

# Name: the samples, the geometry, the options of `read`, and those of `localize`.
INFRASOUND = {
    "YJ.BRP": (
        "infrasound/brp.npy",
        "infrasound/array.csv",
        {"sample_rate": 100, "start": 420, "duration": 15},
        {"band": (1, 5), "speed": (250, 700)},
    ),
    "XP.PARK": (
        "seismic/aftershock.mseed",
        "seismic/stations.xml",
        {"start": 79, "duration": 4},
        {"band": (2, 20), "speed": (300, 20000)},
    ),
}
SLOWNESS_STEPS = 200  # along each axis, as in ObsPy's tutorial
ZOOM = 10


def timed(finder):
    """Return what `finder` returns, and the CPU seconds of its second run."""
    finder()
    start = time.process_time()
    return finder(), time.process_time() - start


def clean_sc(recording, grid, steering, count):
    """Return the centres of power of the `count` strongest peaks in the 4 kHz octave's map."""
    samples = np.asarray(recording.samples, float).T
    spectra = acoular.PowerSpectra(
        source=acoular.TimeSamples(data=samples, sample_freq=recording.sample_rate),
        block_size=128,
        window="Hanning",
        overlap="50%",
    )
    vectors = acoular.SteeringVector(
        grid=grid,
        mics=acoular.MicGeom(pos_total=recording.array.positions.T.copy()),
        env=acoular.Environment(c=recording.array.speed),
        steer_type=steering,
    )
    beamformer = acoular.BeamformerCleansc(freq_data=spectra, steer=vectors)
    powers, points, found = beamformer.synthetic(4000, 1).ravel().copy(), grid.pos.T, []
    for _ in range(count):
        near = np.linalg.norm(points - points[powers.argmax()], axis=1) <= SOURCE_RADIUS
        found.append(np.average(points[near], axis=0, weights=powers[near]))
        powers[near] = 0
    return found


def misses(positions):
    """Return the millimetres from each true source to the position that is paired with it."""
    apart = 1e3 * np.linalg.norm(CAMERA_TRUTH[:, None] - np.array(positions), axis=-1)
    return apart[linear_sum_assignment(apart)]


def compare_camera(folder, *, peers):
    """Print each method's error in position. Acoular has the better of two steering vectors."""
    recording = arrayloc.read(folder / "near/camera.wav", array=folder / "near/camera.xml")
    print("| Method | Rows | Errors (mm) | CPU (s) |\n|---|---|---|---|")

    def show(method, positions, seconds):
        errors = ", ".join(f"{error:.1f}" for error in misses(positions))
        print(f"| {method} | {len(positions)} | {errors} | {seconds:.2f} |", flush=True)

    result, seconds = timed(partial(arrayloc.localize, recording, **CAMERA_SEARCH))
    show("arrayloc", [source.position for source in result.sources], seconds)
    if not peers:
        return
    grids = {
        "true plane": acoular.RectGrid(**SQUARE, z=CAMERA_TRUTH[0, 2], increment=0.01),
        "volume": acoular.RectGrid3D(**SQUARE, z_min=0.5, z_max=1.0, increment=0.02),
    }
    for name, grid in grids.items():
        runs = {
            steering: timed(partial(clean_sc, recording, grid, steering, len(CAMERA_TRUTH)))
            for steering in STEERING
        }
        best = min(runs, key=lambda steering: misses(runs[steering][0]).sum())
        show(f"CLEAN-SC, {name}, {best}", *runs[best])


def f_k(recording, window, *, band, speed):
    """Return the back-azimuth and speed in the `window` of seconds with the strongest beam.

    A second, finer grid around the first one's peak keeps the step from limiting the accuracy.
    """
    rate, stream = recording.sample_rate, obspy.Stream()
    for row, (x, y, z) in zip(recording.samples, recording.array.positions / 1e3, strict=True):
        coordinates = AttribDict(x=x, y=y, elevation=z)
        header = {"sampling_rate": rate, "coordinates": coordinates}
        stream += obspy.Trace(np.asarray(row, float), header)

    def strongest(x, y, reach):
        rows = array_processing(
            stream, win_len=window, win_frac=0.05, frqlow=band[0], frqhigh=band[1], prewhiten=0,
            sll_x=x - reach, slm_x=x + reach, sll_y=y - reach, slm_y=y + reach,
            sl_s=2 * reach / SLOWNESS_STEPS, semb_thres=-np.inf, vel_thres=-np.inf,
            stime=stream[0].stats.starttime, etime=stream[0].stats.endtime, coordsys="xy",
        )  # fmt: skip
        return rows[rows[:, 2].argmax(), 3:]

    reach = 1e3 / speed[0]  # seconds a kilometre
    bearing, slowness = strongest(0, 0, reach)
    # ObsPy's slowness points the way that the wave travels.
    x, y = -slowness * np.sin(np.radians(bearing)), -slowness * np.cos(np.radians(bearing))
    bearing, slowness = strongest(x, y, reach / ZOOM)
    return bearing % 360, 1e3 / slowness


def compare_infrasound(folder, *, peers):
    """Print each method's back-azimuth and speed, for the strongest wave."""
    print("| Array | Method | Rows | Back-azimuth | Speed (m/s) | CPU (s) |")
    print("|---|---|---|---|---|---|")
    for name, (samples, geometry, reading, search) in INFRASOUND.items():
        recording = arrayloc.read(folder / samples, array=folder / geometry, **reading)
        result, seconds = timed(partial(arrayloc.localize, recording, **search))
        wave = result.sources[0]
        print(
            f"| {name} | arrayloc | {len(result.sources)} "
            f"| {(90 - wave.azimuth) % 360:.1f}° ± {wave.azimuth_std:.1f}° "
            f"| {wave.speed:.0f} ± {wave.speed_std:.0f} | {seconds:.2f} |"
        )
        for window in (reading["duration"], 1) if peers else ():
            (bearing, speed), seconds = timed(partial(f_k, recording, window, **search))
            print(
                f"| {name} | f-k, {window} s window | 1 | {bearing:.1f}° | {speed:.0f} "
                f"| {seconds:.2f} |",
                flush=True,
            )


def main():
    """Print the tables in Markdown."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--no-peers", action="store_true", help="print only arrayloc's rows")
    arguments = parser.parse_args()
    acoular.config.global_caching = "none"  # or the second run would read the first one's result
    numba.set_num_threads(1)
    print(f"Acoular {acoular.__version__}, ObsPy {obspy.__version__}\n")
    with threadpool_limits(1):
        compare_camera(arguments.folder, peers=not arguments.no_peers)
        print()
        compare_infrasound(arguments.folder, peers=not arguments.no_peers)


if __name__ == "__main__":
    main()
