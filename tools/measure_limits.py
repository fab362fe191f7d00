"""Count how often the rows are wrong, in the kinds of scene that the method is known to find hard.

    python -m tools.measure_limits [--trials N] [--seed N] [NAME ...]

The scenes come from the tests' generators, which do not use arrayloc's simulator.
"""

import argparse
from functools import partial

import numpy as np

import arrayloc
from tests.emitters import airwaves, signals
from tests.emitters.site import hall, radio
from tests.emitters.test_artefacts import clipped_at
from tests.emitters.test_wind import windy


def _echoed(seed, count):
    site = radio(seed, length=2**15)
    sent = site.send(signals.hiss, 50e3, 20)
    for _ in range(count):
        site.reflect(sent, -12, site.rng.uniform(1e-3, 4e-3), site.rng.uniform(0, 360))
    return site.record(), 1


def late_echoes(seed):
    """Five antennas: a band at 33 dB, with three echoes at −12 dB that are 1 to 4 ms late."""
    return _echoed(seed, 3)


def many_echoes(seed):
    """Five antennas: the same with eight echoes, which is more paths than antennas."""
    return _echoed(seed, 8)


def deep_fades(seed):
    """Five antennas: a channel at 33 dB, faded by an echo at −2.5 dB from any direction."""
    site = radio(seed, length=2**16)
    sent = site.send(partial(signals.hiss, width=100e3), 10e3, 30)
    site.reflect(sent, -2.5, 2e-5, site.rng.uniform(0, 360))
    return site.record(), 1


def _amplified(seed, array):
    level_db = 15 + 10 * (seed % 4)
    site, knee = radio(seed, array), 0.3 * 10 ** (level_db / 10)
    site.send(signals.fm_voice, 20e3, level_db)
    site.send(signals.keyed(signals.fm_voice, (0.02, 0.06)), 45e3, level_db)
    return site.record(lambda x: x / np.sqrt(1 + np.abs(x) ** 2 / knee)), 2


def saturated_array(seed):
    """Five antennas: two FM signals, each 5 dB past the knee of an amplifier."""
    return _amplified(seed, array=True)


def saturated_antenna(seed):
    """One antenna: the same two signals and amplifier."""
    return _amplified(seed, array=False)


def morse(seed):
    """One antenna: under three seconds of Morse code, at 15 to 35 dB."""
    return airwaves.alone("morse", seed, array=False).record(), 1


def repeater(seed):
    """One antenna: two handsets that take turns in adjacent channels, as one hopper would."""
    return airwaves.repeater(seed, array=False).record(), 2


def saturating_burst(seed):
    """One antenna: an FSK burst that clips the receiver, and three faint tones."""
    site = radio(seed, array=False, length=2**16)
    site.send(signals.keyed(signals.rtty, (0.1, 0.2)), 31e3, 32)
    for offset in (-71e3, -13e3, 92e3):
        site.send(signals.carrier, offset, -18)
    return site.record(clipped_at(20)), 4


def tone_and_echo(seed):
    """Six microphones: a steady tone, and its echo at −12 dB."""
    site = hall(seed, length=2**13 + 600)
    sent = site.send(signals.carrier, site.rng.uniform(1e3, 2.5e3), 24)
    site.reflect(sent, -12, 5e-3, sent.azimuth + 160)
    return site.record().excerpt(300, 2**13 + 300), 1


def gusts(seed):
    """Three infrasound sensors: a wave about as loud as the gusty wind."""
    return windy(seed, 3, azimuth=230), 1


SCENES = {
    each.__name__: each
    for each in (
        late_echoes, many_echoes, deep_fades, saturated_array, saturated_antenna, morse,
        repeater, saturating_burst, tone_and_echo, gusts,
    )
}  # fmt: skip


def surplus(recording, emitters):
    """Return how many more rows there are than emitters."""
    return len(arrayloc.localize(recording).sources) - emitters


def main():
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(SCENES)}")
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(SCENES):
        parser.error(f"there is no scene called {min(unknown)}")
    print("| Scene | Too many rows | Too few |\n|---|---|---|")
    for make in map(SCENES.get, arguments.names or SCENES):
        extra = np.array([surplus(*make(arguments.seed + i)) for i in range(arguments.trials)])
        rates = f"{np.mean(extra > 0):.0%} | {np.mean(extra < 0):.0%}"
        print(f"| {make.__doc__[:-1]} | {rates} |", flush=True)


if __name__ == "__main__":
    main()
