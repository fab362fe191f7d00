"""Measure how often noise alone gives a source, on each route of `localize`, and a track in `scan`.

Run it from the repository's root as ``python -m tools.measure_false_alarms``. A star marks a count
that the rate asked for would reach less than once in a thousand runs; it then exits with 1.
"""

import argparse
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

import arrayloc
from arrayloc import Measurements, Recording
from tests.emitters.site import Site, hall, radio

RATES = (0.01, 0.1)
SCANS = 100
SURPRISE = 1e-3

Seed = tuple[int, ...]
Place = Callable[..., Site]


class Case(NamedTuple):
    """Noise that `make` draws from a seed, with or without an array."""

    name: str
    make: Callable[[Seed, bool], Recording | Measurements]
    trials: int


def white(place: Place, length: int, seed: Seed, array: bool) -> Recording:
    """Return noise that is independent between the sensors."""
    return place(seed, array, length=length).record()


def ambient(place: Place, length: int, seed: Seed, array: bool) -> Recording:
    """Return coloured noise from all around, 0 to 20 dB over the sensors' own."""
    site = place(seed, array, length=length)
    site.surround(site.rng.uniform(0, 20), lean=site.rng.uniform(0, 0.5))
    return site.record()


def thinned(place: Place, length: int, seed: Seed, array: bool) -> Recording:
    """Return noise of which a random 30% is missing."""
    site = place(seed, array, length=length)
    return replace(site.record(), observed=site.rng.random(site.field.shape) > 0.3)


def with_dropouts(place: Place, seed: Seed, array: bool) -> Recording:
    """Return noise with five gaps, which is too long to be solved for in one window."""
    site = place(seed, array, length=2**17 if array else 2**19 + 2**12)
    observed = np.ones(site.field.shape, bool)
    for start in site.rng.choice(len(site.time), 5):
        observed[:, start : start + 500] = False
    return replace(site.record(), observed=observed)


def compressed(place: Place, seed: Seed, array: bool) -> Measurements:
    """Return a quarter as many sums as samples, each of 32 samples with random signs."""
    site = place(seed, array, length=1024)
    samples = site.record().samples.ravel()
    rows = np.arange(len(samples) // 4).repeat(32)
    columns = site.rng.integers(len(samples), size=len(rows))
    signs = site.rng.choice([-1.0, 1.0], len(rows))
    sensing = sparse.csr_array((signs, (rows, columns)), shape=(rows[-1] + 1, len(samples)))
    tuning = {"sample_rate": site.rate, "center_frequency": site.carrier, "array": site.array}
    return Measurements(sensing @ samples, sensing, **tuning)


def gusts(seed: Seed, array: bool) -> Recording:
    """Return diffuse noise that swells by 20 dB in bursts as long as syllables."""
    site = hall(seed, array)
    swells = np.sin(2 * np.pi * (site.rng.uniform(2, 4) * site.time + site.rng.random()))
    site.surround(20, lean=0, envelope=0.1 + 0.9 * swells.clip(0) ** 2)
    return site.record()


def cases() -> Iterator[Case]:
    """Yield noise for each route, of a length that leads to it."""
    for kind, place in [("complex", radio), ("real", hall)]:
        yield Case(f"Exact window, {kind}", partial(white, place, 2**12), 200)
        yield Case(f"Frames, {kind}", partial(white, place, 2**16), 100)
        yield Case(f"Window, missing samples, {kind}", partial(thinned, place, 2**11), 100)
        yield Case(f"Frames, missing samples, {kind}", partial(with_dropouts, place), 50)
        yield Case(f"Compressed, {kind}", partial(compressed, place), 100)
        yield Case(f"Ambient, exact window, {kind}", partial(ambient, place, 2**12), 100)
        yield Case(f"Ambient, frames, {kind}", partial(ambient, place, 2**16), 50)
    yield Case("Speech route, bursts of diffuse noise", gusts, 30)


def cell(alarms: int, trials: int, rate: float) -> str:
    """Return a count and its share, starred if it is too high for `rate`."""
    too_many = stats.binom.sf(alarms - 1, trials, rate) < SURPRISE
    return f"{alarms} ({alarms / trials:.1%}){' *' * bool(too_many)}"


def row(case: Case, found: Callable[..., list], seed: int) -> str:
    """Return a line of the table. Both rates are tried on the same recordings."""
    cells = []
    for array in (False, True):
        alarms = np.zeros(len(RATES), int)
        for trial in range(case.trials):
            noise = case.make((seed, zlib.crc32(case.name.encode()), trial), array)
            alarms += [bool(found(noise, false_alarm=rate)) for rate in RATES]
        cells += [cell(count, case.trials, rate) for count, rate in zip(alarms, RATES, strict=True)]
    return f"| {case.name} | {case.trials} | {' | '.join(cells)} |"


def sources(noise: Recording | Measurements, **options: float) -> list:
    """Return what `localize` lists."""
    return arrayloc.localize(noise, **options).sources


def tracks(noise: Recording, **options: float) -> list:
    """Return what `scan` lists, in windows of 4096 samples."""
    return arrayloc.scan(noise, window=4096 / noise.sample_rate, **options).tracks


def main() -> None:
    """Print the table, a line at a time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the trials")
    parser.add_argument("--only", default="", help="run the cases whose names hold this")
    arguments = parser.parse_args()
    scans = Case("Scan of 8 windows", partial(white, radio, 2**15), SCANS)
    columns = [f"{sensors}, {rate}" for sensors in ("One sensor", "Array") for rate in RATES]
    print(f"| Noise | Trials | {' | '.join(columns)} |\n{'|---' * (2 + len(columns))}|")
    failed = False
    for case, found in [*((each, sources) for each in cases()), (scans, tracks)]:
        if arguments.only.lower() in case.name.lower():
            trials = max(round(arguments.scale * case.trials), 1)
            line = row(case._replace(trials=trials), found, arguments.seed)
            print(line, flush=True)
            failed |= "*" in line
    sys.exit(failed)


if __name__ == "__main__":
    main()
