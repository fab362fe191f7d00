"""The experiments on bands of equal power in one channel."""

# ruff: noqa: D102  (`Experiment` documents the methods)

from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from arrayloc.spectra.fft import fft
from arrayloc.support.types import Complexes, Floats, Mask
from tools.reproduce import plots, printed, signals
from tools.reproduce.experiment import Claim, Contest, Data, Experiment, Outcome
from tools.reproduce.metrics import (
    CENTRE_ERROR,
    DETECTED,
    WIDTH_ERROR,
    band_errors,
    by_trial,
    first_good,
    point,
    summarise,
)
from tools.reproduce.signals import Bands

LENGTH = 2**14
_COUNT, _OCCUPIED = 10, 0.04

VARIANTS = tuple(
    f"{who}{method}, {dictionary}"
    for who, method, dictionary in product(
        ["", "printed "], ["OMP", "CoSaMP"], ["Slepian", "Fourier"]
    )
)
OURS, PRINTED = [0, 1], [4, 5]  # OMP with each dictionary, among the variants
METHODS, SLEPIAN = ("ours", "printed OMP", "printed CoSaMP"), [0, 4, 6]  # and their places


def every_variant(samples: Complexes, truth: Bands, settings: printed.Settings) -> Floats:
    """Return the errors, (variants, 3), on samples (1, time). The last four are the paper's."""
    count = len(truth.centres)
    found = [
        signals.localize(samples, count, method=method, dictionary=dictionary)
        for method, dictionary in product(["omp", "cosamp"], ["slepian", "fourier"])
    ] + [
        method(samples, count, replace(settings, fourier=fourier))
        for method, fourier in product([printed.omp, printed.cosamp], [False, True])
    ]
    return np.array([band_errors(truth, each) for each in found])


def three_methods(
    samples: Complexes, truth: Bands, settings: printed.Settings, observed: Mask | None
) -> Floats:
    """Return the errors, (3, 3), of each of the `METHODS`."""
    count = len(truth.centres)
    found = [method(samples, count, settings, observed) for method in (printed.omp, printed.cosamp)]
    ours = signals.localize(samples, count, observed)
    return np.array([band_errors(truth, each) for each in (ours, *found)])


def _informed(truth: Bands, snr: float) -> printed.Settings:
    return printed.Settings(truth.widths.max(), 10 ** (-max(snr, 10) / 10))


def _misjudged(
    samples: Complexes, truth: Bands, snr: float, number: int, observed: Mask | None = None
) -> float:
    """Return the share that the printed OMP detects, told half the widths or twice, by turns."""
    settings = _informed(truth, snr).misjudged(2 if number % 2 else 0.5)
    return float(band_errors(truth, printed.omp(samples, _COUNT, settings, observed))[DETECTED])


def _ten_bands(generator: Generator, snrs: tuple[float, ...]) -> tuple[Bands, list[Complexes]]:
    truth = signals.spread_bands(generator, _COUNT, _OCCUPIED)
    clean = signals.sources(generator, truth, LENGTH).sum(axis=0)
    noise = signals.gaussian(generator, LENGTH)
    levels = np.sqrt([signals.noise_variance(snr, _COUNT, _OCCUPIED) for snr in snrs])
    return truth, [clean + level * noise for level in levels]


@dataclass(frozen=True)
class Bandwidth(Experiment):
    """Bandwidth against SNR and width.

    One band in 100 000 samples; success is a width within 20%. The printed estimator is the
    three-segment likelihood on the periodogram, in a window four bands wide about the peak.
    `localize` is told nothing of the width.
    """

    name = "bandwidth"
    paper_trials = 100
    quick: ClassVar = {"widths": (0.002,), "snrs": (0, 6)}
    length = 100_000

    trials: int = 100
    widths: tuple[float, ...] = (0.0005, 0.002, 0.008)
    snrs: tuple[float, ...] = (-6, -3, 0, 3, 6, 12, 24)

    def trial(self, generator: Generator, number: int) -> Outcome:
        errors = np.zeros((2, len(self.widths), len(self.snrs)))
        noise = signals.gaussian(generator, self.length)
        for i, width in enumerate(self.widths):
            truth = Bands(generator.uniform(0.1, 0.9, 1), np.array([width]))
            (clean,) = signals.sources(generator, truth, self.length)
            for j, snr in enumerate(self.snrs):
                samples = clean + np.sqrt(signals.noise_variance(snr, 1, width)) * noise
                found = signals.localize(samples, 1), self._printed(samples[0], width)
                for k, scores in enumerate(band_errors(truth, each) for each in found):
                    errors[k, i, j] = scores[WIDTH_ERROR] if scores[DETECTED] else np.inf
        return {"errors": np.where(errors < 0.2, errors, np.nan)}

    def _printed(self, samples: Complexes, width: float) -> Bands:
        power, bins = np.abs(fft(samples)) ** 2, round(width * self.length)
        peak = int(uniform_filter1d(power, bins // 2, mode="wrap").argmax())
        return printed.as_bands([printed.Box(*printed.edges(power, peak, 2 * bins))], self.length)

    def draw(self, data: Data) -> Figure:
        figure, (left, right) = plots.panels(2)
        errors = data["errors"].reshape(len(data["errors"]), -1, len(self.snrs))
        labels = [f"{who}, width {w:g}" for who, w in product(["ours", "printed"], self.widths)]
        success, mean = np.isfinite(errors).mean(axis=0), np.apply_along_axis(summarise, 0, errors)
        for axes, values, label in [
            (left, success, "successes, %"),
            (right, mean, "their error, %"),
        ]:
            plots.curves(axes, self.snrs, 100 * values.T, labels, xlabel=plots.SNR, ylabel=label)
        plots.legend(figure, 3)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        success = np.isfinite(data["errors"][..., np.array(self.snrs) > 0]).mean(axis=0)
        (ours, paper), worst = success.mean(axis=(1, 2)), success.min(axis=(1, 2))
        return [
            Claim(
                "Bandwidth is nearly always found within 20% above 0 dB",
                f"As printed, in {paper:.0%} of trials, and {worst[1]:.0%} at the hardest point. "
                f"Ours: {ours:.0%} and {worst[0]:.0%}",
                paper >= 0.9,
            )
        ]

    def contest(self, data: Data) -> Contest:
        ours, paper = map(by_trial, np.isfinite(data["errors"]).swapaxes(0, 1))
        return Contest("Width within 20%", ours, paper)


@dataclass(frozen=True)
class Detection(Experiment):
    """Detection against SNR.

    Ten bands of equal power fill 4% of the spectrum of 2¹⁴ samples. A source is detected if an
    estimated centre lies in its band. The errors are the paper's: a miss adds half the band to the
    centre's error, and nothing to the width's.
    """

    name = "detection"
    paper_trials = 50
    quick: ClassVar = {"snrs": (6,)}

    trials: int = 50
    snrs: tuple[float, ...] = (-6, -3, 0, 3, 12, 24)

    def trial(self, generator: Generator, number: int) -> Outcome:
        truth, scenes = _ten_bands(generator, self.snrs)
        cases = list(zip(scenes, self.snrs, strict=True))
        return {
            "errors": [every_variant(x, truth, _informed(truth, snr)) for x, snr in cases],
            "misjudged": [_misjudged(x, truth, snr, number) for x, snr in cases],
        }

    def draw(self, data: Data) -> Figure:
        figure, row = plots.panels(3)
        errors = data["errors"].mean(axis=0) * [100, 1, 100]
        for i, label in enumerate([plots.DETECTED, plots.CENTRE_ERROR, plots.WIDTH_ERROR]):
            plots.curves(
                row[i], self.snrs, errors[..., i], VARIANTS, xlabel=plots.SNR, ylabel=label
            )
        row[CENTRE_ERROR].set_yscale("log")
        plots.legend(figure, 4)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        detected = data["errors"][..., DETECTED].mean(axis=(0, 1))
        omp, cosamp = data["errors"][:, :, [4, 6], CENTRE_ERROR].mean(axis=(0, 1)) * LENGTH
        (ours, our_fourier), (paper, paper_fourier) = detected[OURS], detected[PRINTED]
        return [
            Claim(
                "Slepian detects far more than Fourier across SNR",
                f"Over all SNRs, as printed: {paper:.1%} with Slepian and {paper_fourier:.1%} with "
                f"Fourier. Ours: {ours:.1%} and {our_fourier:.1%}",
                paper > paper_fourier + 0.05,
            ),
            Claim(
                "CoSaMP seems slightly better than OMP",
                f"As printed, they detect {detected[6]:.1%} and {paper:.1%}, with mean centre "
                f"errors of {cosamp:.1f} and {omp:.1f} bins. Ours: {detected[2]:.1%} and "
                f"{ours:.1%}",
                detected[6] > paper + 0.005 and cosamp < omp,
            ),
        ]

    def contest(self, data: Data) -> Contest:
        detected = (by_trial(data["errors"][:, :, each, DETECTED]) for each in SLEPIAN)
        return Contest("Detected", *detected, misjudged=by_trial(data["misjudged"]))


@dataclass(frozen=True)
class Subsampling(Experiment):
    """Subsampling.

    The ten bands again, with only a random subset of the samples observed. The oversampling factor
    is their number over the 655 degrees of freedom of the bands; 25 is every sample. The paper's
    figure is of CoSaMP.
    """

    name = "subsampling"
    paper_trials = 50
    quick: ClassVar = {"snrs": (24,), "factors": (7, 25)}

    trials: int = 50
    snrs: tuple[float, ...] = (6, 12, 24)
    factors: tuple[float, ...] = (2, 4, 7, 25)

    def trial(self, generator: Generator, number: int) -> Outcome:
        truth, scenes = _ten_bands(generator, self.snrs)
        errors = np.zeros((len(self.factors), 3, len(self.snrs), 3))
        misjudged = np.zeros((len(self.factors), len(self.snrs)))
        for i, factor in enumerate(self.factors):
            observed = signals.subset(generator, (1, LENGTH), factor * _OCCUPIED * LENGTH)
            for j, (snr, samples) in enumerate(zip(self.snrs, scenes, strict=True)):
                errors[i, :, j] = three_methods(samples, truth, _informed(truth, snr), observed)
                misjudged[i, j] = _misjudged(samples, truth, snr, number, observed)
        return {"errors": errors, "misjudged": misjudged}

    def draw(self, data: Data) -> Figure:
        figure, row = plots.panels(2)
        errors = data["errors"].mean(axis=0).reshape(len(self.factors), -1, 3) * [100, 1, 100]
        labels = [f"{who}, {snr:g} dB" for who, snr in product(METHODS, self.snrs)]
        for i, label in enumerate([plots.DETECTED, plots.CENTRE_ERROR]):
            settings = {"ylabel": label, "xscale": "log", "yscale": "log" if i else "linear"}
            plots.curves(row[i], self.factors, errors[..., i], labels, **settings)
            row[i].set_xlabel("oversampling factor")
        plots.legend(figure, 3)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        detected = data["errors"][..., DETECTED].mean(axis=0)
        matches = detected >= detected[-1] - 0.02
        needed = np.apply_along_axis(lambda good: first_good(self.factors, good), 0, matches)
        ours, omp, cosamp = (", ".join(map(point, row)) for row in needed)
        return [
            Claim(
                "An oversampling factor of 7 matches full sampling",
                f"At SNRs of {', '.join(map(point, self.snrs))} dB in turn, the detection rate "
                "comes within 2 percentage points of full sampling at factors of "
                f"{cosamp} for the printed CoSaMP, {omp} for the printed OMP, and {ours} for ours",
                bool(needed[2].max() <= 7) or (None if needed[2, -1] <= 7 else False),
            )
        ]

    def contest(self, data: Data) -> Contest:
        detected = map(by_trial, np.moveaxis(data["errors"][..., DETECTED], 2, 0))
        return Contest("Detected", *detected, misjudged=by_trial(data["misjudged"]))
