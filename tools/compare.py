"""Compare bearings with pyroomacoustics' on sources that share a band.

    python -m tools.compare [--trials N] [--seed N] [--no-peers]

Needs the `peers` extra. Each peer is told the true band and count, and is run at several FFT
sizes, of which its best is shown. arrayloc is told the count alone.
"""

import argparse
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

import arrayloc
from tests import scenes
from tools import peers

SIZES = {(45, 135): (8, 16, 32, 64), (0, 360): (32, 64, 128, 256)}  # for the line, and the ring
SLOW = ("CSSM", "TOPS")  # they get a quarter of the trials, and a grid half as fine
MEDIAN_OF_A_UNIT_ERROR = 0.6745


def on_a_line(apart, snrs_db, seed):
    """Return sources `apart` degrees from one another, somewhere near broadside."""
    first = np.random.default_rng(seed).uniform(60, 120) - apart * (len(snrs_db) - 1) / 2
    return scenes.shared_band(first + apart * np.arange(len(snrs_db)), snrs_db, seed)


# Name: the scene for a seed, the degrees within which a source counts as found, the sector.
CASES = {
    "2° apart": (partial(on_a_line, 2, [10, 10]), 1, (45, 135)),
    "4° apart, 50 dB range": (partial(on_a_line, 4, [60, 10]), 1, (45, 135)),
    "8 microphones": (scenes.microphones, 2, (0, 360)),
}


def bounds(bands, recording):
    """Return the Cramér-Rao bound on each azimuth."""
    emitters = [
        arrayloc.Emitter(b.frequency, b.bandwidth, snr_db=b.snr_db, azimuth=b.azimuth)
        for b in bands
    ]
    rate, carrier = recording.sample_rate, recording.center_frequency
    scene = arrayloc.Scene(
        emitters, sample_rate=rate, center_frequency=carrier, real=not carrier,
        duration=recording.samples.shape[1] / rate, array=recording.array,
    )  # fmt: skip
    return arrayloc.direction_bounds(scene)


def score(finder, trials, tolerance):
    """Return the share of sources found, and their median error over an efficient estimator's."""
    errors, ratios = [], []
    for bands, recording, bound in trials:
        missed = np.full(len(bands), np.inf)
        apart = scenes.apart([[band.azimuth] for band in bands], finder(bands, recording))
        rows, columns = linear_sum_assignment(np.minimum(apart, 2 * tolerance))
        missed[rows] = apart[rows, columns]
        errors += list(missed)
        ratios += list(np.where(missed <= tolerance, missed / bound, np.inf))
    return np.mean(np.array(errors) <= tolerance), np.median(ratios) / MEDIAN_OF_A_UNIT_ERROR


def ours(bands, recording):
    """Return arrayloc's azimuths."""
    return [source.azimuth for source in arrayloc.localize(recording, len(bands)).sources]


def theirs(method, size, sector, bands, recording):
    """Return a peer's azimuths, on a grid of 0.05 degrees for a line and 0.1 for a ring."""
    edges = [band.frequency + side * band.bandwidth / 2 for band in bands for side in (-1, 1)]
    step = (0.1 if sector == (0, 360) else 0.05) * (2 if method in SLOW else 1)
    band = min(edges), max(edges)
    try:
        return peers.azimuths(
            method, recording, band, len(bands), size=size, step=step, sector=sector
        )
    except np.linalg.LinAlgError:
        return []


def main():
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-peers", action="store_true", help="run arrayloc alone")
    arguments = parser.parse_args()
    print("| Scene | Method | FFT size | Found | Error over the bound |\n|---|---|---|---|---|")
    for name, (make, tolerance, sector) in CASES.items():
        made = [make(arguments.seed + trial)[:2] for trial in range(arguments.trials)]
        trials = [(bands, recording, bounds(bands, recording)) for bands, recording in made]
        rows = {"arrayloc": ("", *score(ours, trials, tolerance))}
        for method in () if arguments.no_peers else peers.METHODS:
            some = trials[::4] if method in SLOW else trials
            scores = [
                (size, *score(partial(theirs, method, size, sector), some, tolerance))
                for size in SIZES[sector]
            ]
            rows[method] = min(scores, key=lambda row: (-round(row[1], 1), row[2]))
        for method, (size, found, ratio) in rows.items():
            shown = f"{ratio:.2f}" if found > 0.6 else "too many missed"
            print(f"| {name} | {method} | {size} | {found:.0%} | {shown} |", flush=True)


if __name__ == "__main__":
    main()
