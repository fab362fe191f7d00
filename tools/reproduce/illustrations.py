"""The paper's single examples: what leakage does, and what Slepian spaces do about it."""

# ruff: noqa: D102  (`Experiment` documents the methods)

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

import arrayloc
from arrayloc.spectra.fft import fft
from arrayloc.spectra.tapers import slepian_tapers
from arrayloc.support.types import Complexes, Floats, Mask
from arrayloc.views.figures import INK
from arrayloc.views.palette import colour
from tools.reproduce import plots, printed, signals
from tools.reproduce.experiment import Claim, Data, Experiment, Outcome
from tools.reproduce.metrics import nearest
from tools.reproduce.signals import CARRIER, Bands

_LENGTH = 1024
_FREQUENCIES = np.arange(_LENGTH) / _LENGTH


def periodogram(samples: Complexes) -> Floats:
    """Return the density in each DFT bin, from frequency 0 up."""
    return np.fft.fftshift(np.abs(fft(samples)) ** 2 / len(samples))


def _within(bands: Bands, index: int) -> Mask:
    return np.abs(_FREQUENCIES - float(bands.centres[index])) < float(bands.widths[index]) / 2


@dataclass(frozen=True)
class Coefficients(Experiment):
    """DFT against Slepian coefficients.

    The paper's two sums of three cosines, N = 100 and W = 0.1: x₁ at 2, 5 and 9 DFT bins, and x₂
    at 1.6, 5.1 and 8.5.
    """

    name = "coefficients"

    def trial(self, generator: Generator, number: int) -> Outcome:
        turns = np.multiply.outer([[2.0, 5.0, 9.0], [1.6, 5.1, 8.5]], np.arange(100) / 100)
        samples = np.array([3, -2, 4]) @ np.cos(2 * np.pi * turns)
        samples /= np.linalg.norm(samples, axis=1, keepdims=True)
        return {
            "dft": np.abs(fft(samples)) ** 2 / 100,
            "slepian": (samples @ slepian_tapers(100, 0.1, range(100)).windows.T) ** 2,
        }

    def draw(self, data: Data) -> Figure:
        figure, row = plots.panels(2, sharey=True)
        for i, (axes, title) in enumerate(zip(row, ["x₁, on the grid", "x₂, off it"], strict=True)):
            for j, (key, label) in enumerate([("dft", "DFT bin"), ("slepian", "Slepian vector")]):
                axes.plot(plots.decibels(data[key][0, i]), "os"[j], ms=3, c=colour(j), label=label)
            axes.set(title=title, xlabel="index", ylim=(-120, 0))
        row[0].set_ylabel("share of the energy, dB")
        plots.legend(figure)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        slepian = np.cumsum(data["slepian"][0, 1])[[22, 25]]
        dft = np.cumsum(np.sort(data["dft"][0, 1])[::-1])[[22, 66]]
        return [
            Claim(
                "Off the grid, 23 and 26 Slepian vectors hold 99.993% and 99.99997% of the energy; "
                "23 and 67 DFT bins hold 94.11% and 99.02%",
                f"{slepian[0]:.3%} and {slepian[1]:.5%}; {dft[0]:.2%} and {dft[1]:.2%}. "
                "The sums are exact, so the small differences are real",
                np.allclose(slepian, [0.99993, 0.9999997], atol=1e-4, rtol=0)
                and np.allclose(dft, [0.9411, 0.9902], atol=5e-3, rtol=0),
            )
        ]


@dataclass(frozen=True)
class Multitaper(Experiment):
    """Periodogram against multitaper.

    Three noiseless bands in 1024 samples, the middle one 50 dB above the others. The tapers are
    16 bins wide, and each leaks less than 10⁻⁹ of its energy.
    """

    name = "multitaper"
    bands = Bands(np.array([0.3, 0.5, 0.65]), np.full(3, 0.05))

    def trial(self, generator: Generator, number: int) -> Outcome:
        samples = [10**-2.5, 1, 10**-2.5] @ signals.sources(generator, self.bands, _LENGTH)[:, 0]
        _, density = arrayloc.multitaper(samples, sample_rate=1, bandwidth=16 / 1024, leakage=1e-9)
        return {"periodogram": periodogram(samples), "multitaper": density}

    def draw(self, data: Data) -> Figure:
        figure, (axes,) = plots.panels(1)
        for i, key in enumerate(["periodogram", "multitaper"]):
            axes.plot(_FREQUENCIES, plots.decibels(data[key][0]), lw=1, c=colour(i), label=key)
        axes.set(xlabel=plots.FREQUENCY, ylabel="density, dB", xlim=(0, 1), ylim=(-110, 25))
        plots.legend(figure)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        band, between = _within(self.bands, 2), np.abs(_FREQUENCIES - 0.575) < 0.02
        plain, tapered = (
            plots.decibels(data[key][0, band].mean() / data[key][0, between].mean())
            for key in ["periodogram", "multitaper"]
        )
        return [
            Claim(
                "The periodogram hides weak bands that the multitaper spectrum shows",
                f"Above the gap beside it, a weak band is {plain:+.0f} dB in the periodogram, "
                f"{tapered:+.0f} dB in the multitaper spectrum",
                bool(plain < 3 < tapered),
            )
        ]


@dataclass(frozen=True)
class Nulling(Experiment):
    """Nulling at 50 dB.

    Two noiseless bands in 1024 samples, one 10⁵ times as strong as the other. The strong one is
    projected away with its DFT bins, or with its Slepian vectors. Circles mark the highest bin
    left, where a pursuit would look next.
    """

    name = "nulling"
    bands = Bands(np.array([0.4, 0.6]), np.full(2, 0.05))

    def trial(self, generator: Generator, number: int) -> Outcome:
        samples = [1, 10**-2.5] @ signals.sources(generator, self.bands, _LENGTH)[:, 0]
        bins = np.flatnonzero(_within(self.bands, 0)) - _LENGTH // 2
        outcome: Outcome = {"Both bands": periodogram(samples)}
        for key, fourier in [("DFT bins nulled", True), ("Slepian vectors nulled", False)]:
            settings = printed.Settings(spacing=0.1, ridge=1e-8, fourier=fourier)
            fit = printed.LeastSquares(samples[None], None, settings)
            (estimate,) = fit.extended([printed.Box(bins[0], bins[-1] + 1)])
            outcome[key] = periodogram(samples - estimate)
        return outcome

    def draw(self, data: Data) -> Figure:
        figure, row = plots.panels(3, sharey=True)
        for axes, (title, (density,)) in zip(row, data.items(), strict=True):
            levels = plots.decibels(density)
            axes.plot(_FREQUENCIES, levels, lw=1, c=colour(0))
            axes.plot(_FREQUENCIES[levels.argmax()], levels.max(), "o", c=colour(1), mfc="none")
            axes.set(title=title, xlabel=plots.FREQUENCY, xlim=(0.25, 0.75), ylim=(-80, 25))
        row[0].set_ylabel("density, dB")
        return figure

    def claims(self, data: Data) -> list[Claim]:
        weak = _within(self.bands, 1)
        fourier, slepian = (
            "the weak band" if weak[data[key][0].argmax()] else "the strong band's leakage"
            for key in ["DFT bins nulled", "Slepian vectors nulled"]
        )
        return [
            Claim(
                "A Slepian null uncovers a band 50 dB weaker; a Fourier null does not",
                f"The next peak is {slepian} with Slepian, and {fourier} with Fourier",
                (slepian, fourier) == ("the weak band", "the strong band's leakage"),
            )
        ]


@dataclass(frozen=True)
class LinesOrBands(Experiment):
    """Line OMP against broadband OMP.

    Five bands of equal power, 10 bins wide on average, in 1024 samples at 24 dB. Both methods are
    told that there are five. The figure is the first trial.
    """

    name = "lines-or-bands"
    trials: int = 50

    def trial(self, generator: Generator, number: int) -> Outcome:
        truth = signals.spread_bands(generator, 5, 0.05)
        noise = np.sqrt(signals.noise_variance(24, 5, 0.05)) * signals.gaussian(generator, _LENGTH)
        samples = signals.sources(generator, truth, _LENGTH).sum(axis=0) + noise
        lines = arrayloc.lines.find(samples[0], 5, sample_rate=1, center_frequency=CARRIER)
        found = [lines.frequencies, signals.localize(samples, 5).centres]
        return {
            "detected": [nearest(truth.centres, each)[1] <= truth.widths / 2 for each in found],
            "found": [np.pad(each, (0, 5 - len(each)), constant_values=np.nan) for each in found],
            "density": periodogram(samples[0]) * (number == 0),
        }

    def draw(self, data: Data) -> Figure:
        figure, (axes,) = plots.panels(1)
        axes.plot(_FREQUENCIES, plots.decibels(data["density"][0]), lw=0.7, c=INK)
        for i, label in enumerate(["line OMP", "broadband OMP"]):
            heights = np.full(5, 30 + 4 * i)
            axes.plot(data["found"][0, i], heights, "o", c=colour(i), mfc="none", label=label)
        axes.set(xlabel=plots.FREQUENCY, ylabel="density, dB", xlim=(0, 1), ylim=(-15, 38))
        plots.legend(figure)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        lines, bands = data["detected"].all(axis=2).mean(axis=0)
        return [
            Claim(
                "Line OMP misses broadband sources that broadband OMP finds",
                f"All five are found in {lines:.0%} of trials by line OMP, and {bands:.0%} by ours",
                (bands >= 0.9 or None) if lines < bands else False,
            )
        ]
