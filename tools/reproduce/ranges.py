"""The experiments on a weak band beside a strong one."""

# ruff: noqa: D102  (`Experiment` documents the methods)

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

from arrayloc.support.types import Complexes, Floats
from tools.reproduce import plots, printed, signals
from tools.reproduce.broadband import (
    LENGTH,
    METHODS,
    OURS,
    PRINTED,
    SLEPIAN,
    VARIANTS,
    every_variant,
    three_methods,
)
from tools.reproduce.experiment import Claim, Contest, Data, Experiment, Outcome
from tools.reproduce.metrics import (
    CENTRE_ERROR,
    DETECTED,
    band_errors,
    by_trial,
    last_good,
    point,
    span,
)
from tools.reproduce.signals import Bands

_OCCUPIED, _SNR_DB = 0.02, 24
_LEAKAGE = 1e-10
_RELIABLE = 0.9  # share of trials


def _scenes(
    generator: Generator, spacing: float, ranges: tuple[float, ...]
) -> Iterator[tuple[Bands, Complexes, printed.Settings]]:
    """Yield the truth, the samples and ideal settings at each range; `spacing` is Delta_W."""
    share = generator.uniform(0.4, 0.6)
    widths = _OCCUPIED * np.array([share, 1 - share])
    offset = generator.choice([-1, 1]) * spacing * widths.max() / 2
    truth = Bands(generator.uniform(0.1, 0.9) + np.array([0, offset]), widths)
    strong, weak = signals.sources(generator, truth, LENGTH)
    noise = np.sqrt(signals.noise_variance(_SNR_DB, 1, widths[1]))
    rest = weak + noise * signals.gaussian(generator, LENGTH)
    for range_db in ranges:
        settings = printed.Settings(widths.max(), 10 ** (-(range_db + _SNR_DB) / 10), _LEAKAGE)
        yield truth, strong + rest * 10 ** (-range_db / 20), settings


def _both(data: Data) -> Floats:
    """Return the share of trials in which both sources were detected."""
    return np.asarray(np.mean(data["errors"][..., DETECTED] == 1, axis=0))


def _draw(data: Data, ranges: tuple[float, ...], labels: list[str]) -> Figure:
    figure, (left, right) = plots.panels(2)
    both = 100 * _both(data).reshape(len(ranges), -1)
    errors = data["errors"][..., CENTRE_ERROR].mean(axis=0).reshape(len(ranges), -1)
    shared = {"xlabel": "dynamic range, dB"}
    plots.curves(left, ranges, both, labels, ylabel="both detected, %", ylim=(-4, 104), **shared)
    plots.curves(right, ranges, errors, labels, ylabel=plots.CENTRE_ERROR, yscale="log", **shared)
    plots.legend(figure, 3)
    return figure


@dataclass(frozen=True)
class Range(Experiment):
    """Dynamic range.

    Two bands fill 2% of the spectrum of 2¹⁴ samples, with centres 4 half-widths apart. The paper's
    24 dB is taken as the weak band's SNR. A trial succeeds if both are detected. The printed OMP
    may take up to 6 steps; with DFT bins it is also run for just 2, one for each source.
    """

    name = "range"
    paper_trials = 50
    quick: ClassVar = {"ranges": (50,)}

    trials: int = 50
    ranges: tuple[float, ...] = (10, 20, 30, 40, 50, 60, 80)

    def trial(self, generator: Generator, number: int) -> Outcome:
        errors = []
        for truth, samples, settings in _scenes(generator, 4, self.ranges):
            hasty = printed.omp(samples, 2, replace(settings, fourier=True, most_steps=1))
            errors.append([*every_variant(samples, truth, settings), band_errors(truth, hasty)])
        return {"errors": errors}

    def draw(self, data: Data) -> Figure:
        return _draw(data, self.ranges, [*VARIANTS, "printed OMP, Fourier, 2 steps"])

    def claims(self, data: Data) -> list[Claim]:
        reach = np.array([last_good(self.ranges, good) for good in _both(data).T >= _RELIABLE])
        ours, paper = ([point(value, " dB") for value in reach[who]] for who in (OURS, PRINTED))
        slepian, fourier = reach[PRINTED]
        return [
            Claim(
                "Fourier rolls off near 30 dB of dynamic range, while Slepian does not",
                f"As printed, 90% of trials succeed up to {paper[1]} with Fourier "
                f"({point(reach[-1], ' dB')} if it stops after 2 steps) and {paper[0]} with "
                f"Slepian. Ours: {ours[0]} with Slepian, and with Fourier {ours[1]}. Ranges of "
                f"{span(np.array(self.ranges), 'g')} dB were tried",
                (20 <= fourier <= 40 or None) if slepian >= 60 and fourier < slepian else False,
            )
        ]

    def contest(self, data: Data) -> Contest:
        both = data["errors"][..., DETECTED] == 1
        return Contest("Both detected", *(by_trial(both[:, :, each]) for each in SLEPIAN))


@dataclass(frozen=True)
class CompressedRange(Experiment):
    """Dynamic range, compressed.

    The two bands again, at an oversampling factor of 8, with centres Δ half-widths apart; at
    Δ = 2 they would touch. The paper's figure is of CoSaMP.
    """

    name = "compressed-range"
    paper_trials = 50
    quick: ClassVar = {"ranges": (20,), "spacings": (4,)}

    trials: int = 50
    ranges: tuple[float, ...] = (0, 20, 40, 60)
    spacings: tuple[float, ...] = (2.5, 4, 8)

    def trial(self, generator: Generator, number: int) -> Outcome:
        errors = np.zeros((len(self.ranges), 3, len(self.spacings), 3))
        observed = signals.subset(generator, (1, LENGTH), 8 * _OCCUPIED * LENGTH)
        for j, spacing in enumerate(self.spacings):
            scenes = _scenes(generator, spacing, self.ranges)
            errors[:, :, j] = [three_methods(x, truth, each, observed) for truth, x, each in scenes]
        return {"errors": errors}

    def draw(self, data: Data) -> Figure:
        pairs = product(METHODS, self.spacings)
        return _draw(data, self.ranges, [f"{who}, Δ = {spacing:g}" for who, spacing in pairs])

    def claims(self, data: Data) -> list[Claim]:
        ours, _, paper = _both(data).mean(axis=0)
        return [
            Claim(
                "Compressed samples keep a wide dynamic range, and spacing matters little",
                f"Over ranges up to {self.ranges[-1]:g} dB, both are found in {span(paper)} of "
                f"trials by the printed CoSaMP, and in {span(ours)} by ours, over all the spacings",
                paper.min() >= 0.75,
            )
        ]

    def contest(self, data: Data) -> Contest:
        both = np.moveaxis(data["errors"][..., DETECTED] == 1, 2, 0)
        return Contest("Both detected", *map(by_trial, both))
