"""Count how often the rows are wrong, in the kinds of scene that the method is known to find hard.

    python -m tools.measure_limits [--trials N] [--seed N] [NAME ...]

The scenes come from the tests' generators, which do not use arrayloc's simulator.
"""

import argparse

import numpy as np

import arrayloc
from tests.emitters import airwaves, hard_scenes
from tests.emitters.test_wind import windy


def _counted(site, recording):
    return recording, len(site.sent)


def late_echoes(seed):
    """Five antennas: a band at 33 dB, with three echoes at −12 dB that are 1 to 4 ms late."""
    return _counted(*hard_scenes.late_echoes(seed, 3))


def many_echoes(seed):
    """Five antennas: the same with eight echoes, which is more paths than antennas."""
    return _counted(*hard_scenes.late_echoes(seed, 8))


def deep_fades(seed):
    """Five antennas: a channel at 33 dB, faded by an echo at −2.5 dB from any direction."""
    return _counted(*hard_scenes.fading_channel(seed, array=True))


def _amplified(seed, array):
    return _counted(*hard_scenes.saturated_amplifier(seed, 15 + 10 * (seed % 4), array))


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
    return _counted(*hard_scenes.clipping_burst(seed))


def tone_and_echo(seed):
    """Six microphones: a steady tone, and its echo at −12 dB."""
    return _counted(*hard_scenes.tone_and_echo(seed))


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
