"""The experiments on bands of equal power in one channel."""

# ruff: noqa: D102  (`Experiment` documents the methods)

from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from arrayloc.spectra.fft import fft
from arrayloc.support.types import Complexes, Floats
from tools.reproduce import plots, printed, signals
from tools.reproduce.experiment import Claim, Data, Experiment, Outcome
from tools.reproduce.metrics import (
    CENTRE_ERROR,
    DETECTED,
    WIDTH_ERROR,
    band_errors,
    first_good,
    point,
    summarise,
)
from tools.reproduce.signals import Bands

LENGTH = 2**14
_COUNT, _OCCUPIED = 10, 0.04

VARIANTS = (
    *("OMP, Slepian", "OMP, Fourier", "CoSaMP, Slepian", "CoSaMP, Fourier"),
    *("printed OMP, Slepian", "printed OMP, Fourier"),
)
OURS, PRINTED = [0, 1], [4, 5]  # OMP with each dictionary, among the variants


def every_variant(samples: Complexes, truth: Bands, ridge: float, leakage: float) -> Floats:
    """Return the errors, (variants, 3), on samples (1, time). The last two are the paper's."""
    count, spacing = len(truth.centres), truth.widths.max()
    found = [
        signals.localize(samples, count, method=method, dictionary=dictionary)
        for method, dictionary in product(["omp", "cosamp"], ["slepian", "fourier"])
    ] + [
        printed.omp(samples[0], count, printed.Settings(spacing, ridge, leakage, fourier))
        for fourier in (False, True)
    ]
    return np.array([band_errors(truth, each) for each in found])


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
    `localize` is told nothing of the width, and at this length takes the route of frames, in
    which the narrowest band is two bins wide; its `resolution` option makes the bins finer.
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
        return printed.as_bands([printed.edges(power, peak, 2 * bins)], self.length)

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
        return {
            "errors": [
                every_variant(samples, truth, 10 ** (-max(snr, 10) / 10), 1e-2)
                for snr, samples in zip(self.snrs, scenes, strict=True)
            ]
        }

    def draw(self, data: Data) -> Figure:
        figure, row = plots.panels(3)
        errors = data["errors"].mean(axis=0) * [100, 1, 100]
        for i, label in enumerate([plots.DETECTED, plots.CENTRE_ERROR, plots.WIDTH_ERROR]):
            plots.curves(
                row[i], self.snrs, errors[..., i], VARIANTS, xlabel=plots.SNR, ylabel=label
            )
        row[CENTRE_ERROR].set_yscale("log")
        plots.legend(figure, 3)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        detected = data["errors"][..., DETECTED].mean(axis=(0, 1))
        omp, cosamp = data["errors"][:, :, [0, 2], CENTRE_ERROR].mean(axis=(0, 1)) * LENGTH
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
                f"Ours detect {detected[2]:.1%} and {ours:.1%}, with mean centre errors of "
                f"{cosamp:.1f} and {omp:.1f} bins",
                detected[2] > ours + 0.005 and cosamp < omp,
            ),
        ]


@dataclass(frozen=True)
class Subsampling(Experiment):
    """Subsampling.

    The ten bands again, with only a random subset of the samples observed. The oversampling factor
    is their number over the 655 degrees of freedom of the bands; 25 is every sample. Ours is
    CoSaMP, as in the paper's figure.
    """

    name = "subsampling"
    paper_trials = 50
    quick: ClassVar = {"snrs": (24,), "factors": (7, 25)}

    trials: int = 10
    snrs: tuple[float, ...] = (6, 12, 24)
    factors: tuple[float, ...] = (1, 2, 4, 7, 25)

    def trial(self, generator: Generator, number: int) -> Outcome:
        truth, scenes = _ten_bands(generator, self.snrs)
        errors = np.zeros((len(self.factors), 2, len(self.snrs), 3))
        for i, factor in enumerate(self.factors):
            observed = signals.subset(generator, (1, LENGTH), factor * _OCCUPIED * LENGTH)
            mask = None if observed is None else observed[0]
            for j, (snr, samples) in enumerate(zip(self.snrs, scenes, strict=True)):
                settings = printed.Settings(truth.widths.max(), 10 ** (-max(snr, 10) / 10))
                ours = signals.localize(samples, _COUNT, observed, method="cosamp")
                paper = printed.omp(samples[0], _COUNT, settings, mask)
                errors[i, :, j] = band_errors(truth, ours), band_errors(truth, paper)
        return {"errors": errors}

    def draw(self, data: Data) -> Figure:
        figure, row = plots.panels(2)
        errors = data["errors"].mean(axis=0).reshape(len(self.factors), -1, 3) * [100, 1, 100]
        labels = [f"{who}, {snr:g} dB" for who, snr in product(["ours", "printed OMP"], self.snrs)]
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
        ours, paper = (", ".join(map(point, row)) for row in needed)
        return [
            Claim(
                "An oversampling factor of 7 matches full sampling",
                f"At {', '.join(map(point, self.snrs))} dB, detection is within 2 points of full "
                f"sampling from factors of {paper} as printed, and {ours} for ours",
                bool(needed[1].max() <= 7) or (None if needed[1, -1] <= 7 else False),
            )
        ]
