"""Count and locate ragged, keyed signals in hard surroundings, beside NormMUSIC.

    python -m tools.compare_field [--trials N] [--seed N]

Needs the `peers` extra. arrayloc is told nothing. NormMUSIC is told the band of each transmitter in
turn, and is shown at the best of three FFT sizes.
"""

import argparse

import numpy as np

import arrayloc
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import radio
from tools import peers

CARRIER, FOUND_WITHIN, FFT_SIZES = 3.5e6, 15.0, (64, 128, 256)
# Each modulation's offset from the carrier and its nominal width, in hertz
TRANSMITTERS = [
    (signals.fm_voice, -62e3, 9e3),
    (signals.ook, 17e3, 10e3),
    (signals.qpsk, 78e3, 9e3),
]


def three_transmitters(seed, duty=1.0):
    """Return five antennas that hear each at 15 to 30 dB, for a share `duty` of 82 ms."""
    site = radio(seed, carrier=CARRIER)
    for modulation, offset, width in TRANSMITTERS:
        start = site.rng.uniform(0, 1 - duty) * site.time[-1]
        keyed = signals.keyed(modulation, (start, start + duty * site.time[-1]))
        level_db = site.rng.uniform(15, 30) + 10 * np.log10(width / site.rate)
        site.send(keyed if duty < 1 else modulation, offset, level_db)
    return site


def steady(seed):
    """Steady."""
    site = three_transmitters(seed)
    return site, site.record()


def bursts(seed):
    """Each on for a twentieth of the time."""
    site = three_transmitters(seed, duty=0.05)
    return site, site.record()


def ambient(seed):
    """Ambient noise 10 dB over the receiver's."""
    site = three_transmitters(seed)
    site.surround(10)
    return site, site.record()


def _with_echoes(seed, earliest, latest):
    site = three_transmitters(seed)
    for sent in site.sent * 2:
        site.reflect(sent, -12, site.rng.uniform(earliest, latest), site.rng.uniform(0, 360))
    return site, site.record()


def close_echoes(seed):
    """Two echoes each at −12 dB, under 3 µs late."""
    return _with_echoes(seed, 0, 3e-6)


def late_echoes(seed):
    """Two echoes each at −12 dB, 0.2 to 2 ms late."""
    return _with_echoes(seed, 2e-4, 2e-3)


def cheap_receiver(seed):
    """Mirror images, a DC offset and 5% gain errors."""
    site = three_transmitters(seed)
    gains, offsets = scenes.noise(site.rng, 2, 5, 1)
    return site, site.record(lambda x: np.exp(0.05 * gains) * (x + 0.1 * x.conj()) + offsets)


def ours(site, recording):
    """Return each transmitter's error in degrees and in deviations, and the rows besides."""
    sources = arrayloc.localize(recording).sources
    paired = site.pair(sources, degrees=FOUND_WITHIN)
    errors = [
        scenes.apart(source.azimuth, sent.azimuth) / np.array([1, source.azimuth_std])
        if source
        else [np.inf, np.inf]
        for sent, source in zip(site.sent, paired, strict=True)
    ]
    return errors, len(sources) - sum(map(bool, paired))


def theirs(size, site, recording):
    """Return NormMUSIC's error in degrees for each transmitter."""
    errors = []
    for sent, (_, offset, width) in zip(site.sent, TRANSMITTERS, strict=True):
        band = CARRIER + offset + np.array([-0.5, 0.5]) * width
        (azimuth,) = peers.azimuths("NormMUSIC", recording, band, 1, size=size, step=0.05)
        errors.append(scenes.apart(azimuth, sent.azimuth))
    return errors


def main():
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    print("| Scene | Found | Extra rows a scene | Covered | Median error | NormMUSIC's |")
    print("|---|---|---|---|---|---|")
    for make in (steady, bursts, ambient, close_echoes, late_echoes, cheap_receiver):
        made = [make(arguments.seed + trial) for trial in range(arguments.trials)]
        errors, extra = zip(*(ours(*each) for each in made), strict=True)
        degrees, sigmas = np.concatenate(errors).T
        peer = min(np.median([theirs(size, *each) for each in made]) for size in FFT_SIZES)
        found = np.isfinite(degrees)
        print(
            f"| {make.__doc__[:-1]} | {found.mean():.0%} | {np.mean(extra):.2f} | "
            f"{np.mean(sigmas[found] < 2):.0%} | {np.median(degrees):.2f}° | {peer:.2f}° |",
            flush=True,
        )


if __name__ == "__main__":
    main()
