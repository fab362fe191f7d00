"""Count talkers and fans in simulated rooms, whose walls' echoes must not pass for more.

    python -m tools.measure_talkers [--rooms N] [--seed N]

Needs the `peers` extra: pyroomacoustics makes the rooms, by the image method.
"""

import argparse

import numpy as np
import pyroomacoustics
from scipy import signal

import arrayloc
from tests import scenes
from tests.pursuit.test_talkers import LENGTH, RATE, SQUARE, voice

TOLERANCE, APART = 10, 30  # degrees: of a talker from its row, and from the next talker at least
SNR_DB = 30


def fan(rng):
    """Return steady noise, from one to five octaves wide."""
    low = rng.uniform(150, 2000)
    band = low, min(low * 2 ** rng.uniform(1, 5), 0.48 * RATE)
    noise = signal.sosfilt(
        signal.butter(3, band, "band", fs=RATE, output="sos"), rng.normal(size=LENGTH)
    )
    return noise / noise.std()


def room(seed, count, sound):
    """Return a recording of so many of this `sound` in a random shoebox, and their azimuths."""
    rng = np.random.default_rng([seed, count])
    size = rng.uniform([5, 4.5, 2.5], [9, 7, 3.5])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.2, 0.5), size)
    box = pyroomacoustics.ShoeBox(
        size, fs=RATE, materials=pyroomacoustics.Material(absorption), max_order=order
    )
    centre = np.append(rng.uniform(2.2, size[:2] - 2.2), 1.0)
    box.add_microphone_array((SQUARE + centre).T)
    gaps = APART + (360 - count * APART) * rng.dirichlet(np.ones(count))
    azimuths = (rng.uniform(0, 360) + np.cumsum(gaps)) % 360
    for angle in np.radians(azimuths):
        place = rng.uniform(1, 2) * np.array([np.cos(angle), np.sin(angle), 0])
        box.add_source(centre + place + [0, 0, 0.3], signal=sound(rng))
    box.simulate()
    heard = box.mic_array.signals[:, :LENGTH]
    heard += heard.std() * 10 ** (-SNR_DB / 20) * rng.normal(size=heard.shape)
    return arrayloc.Recording(heard, RATE, array=arrayloc.Array(SQUARE, scenes.SOUND)), azimuths


def errors(recording, azimuths):
    """Return each sound's error, in degrees and in deviations, and how many rows there are."""
    sources = arrayloc.localize(recording).sources

    def nearest(azimuth):
        apart = [(scenes.apart(azimuth, each.azimuth), each.azimuth_std) for each in sources]
        degrees, deviation = min(apart, default=(np.inf, 1.0))
        return degrees, degrees / deviation

    return list(map(nearest, azimuths)), len(sources)


def main():
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rooms", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| Sounds | Found | Extra rows a room | Covered | Median error |\n|---|---|---|---|---|")
    for count, sound in [(1, voice), (2, voice), (3, voice), (1, fan), (2, fan)]:
        trials = [errors(*room(arguments.seed + i, count, sound)) for i in range(arguments.rooms)]
        both, rows = map(np.array, zip(*trials, strict=True))
        degrees, sigmas = both.transpose(2, 0, 1)
        found = degrees < TOLERANCE
        extra = np.mean(rows - found.sum(axis=1))
        name = f"{count} {sound.__name__}{'s' * (count > 1)}"
        print(
            f"| {name} | {found.mean():.0%} | {extra:.2f} | {np.mean(sigmas[found] < 2):.0%} | "
            f"{np.median(degrees[found]):.1f}° |"
        )


if __name__ == "__main__":
    main()
