"""The experiments on the paper's line of 32 sensors."""

# ruff: noqa: D102  (`Experiment` documents the methods)

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

from arrayloc.support.types import Complexes, Floats, Mask
from arrayloc.views.figures import FAINT, INK, add_dial, new_figure
from arrayloc.views.palette import colour
from tools.reproduce import plots, printed, signals
from tools.reproduce.experiment import Claim, Contest, Data, Experiment, Outcome
from tools.reproduce.metrics import DETECTED, angle_errors, band_errors, by_trial, summarise
from tools.reproduce.signals import Bands

_SENSORS, _LENGTH = 32, 1024
_COUNT, _OCCUPIED = 5, 0.05
_RESOLUTION = 360 / _SENSORS  # the paper's 2 pi / P, in degrees
_TAPER_BINS = 6  # just under the narrowest band
_ENDFIRE = 20  # degrees from the line's axis


def _five_bands(generator: Generator) -> tuple[Bands, Complexes, Complexes]:
    """Return the truth, its samples (sensors, time), and noise for an SNR of 0 dB."""
    bands = signals.spread_bands(generator, _COUNT, _OCCUPIED)
    truth = replace(bands, azimuths=generator.uniform(0, 180, _COUNT))
    clean = signals.sources(generator, truth, _LENGTH, _SENSORS).sum(axis=0)
    level = np.sqrt(signals.noise_variance(0, _COUNT, _OCCUPIED))
    return truth, clean, level * signals.gaussian(generator, _SENSORS, _LENGTH)


def _printed_errors(samples: Complexes, truth: Bands, observed: Mask | None) -> Floats:
    """Return the errors in degrees of the printed OMP, which is told the bands' widths."""
    settings = printed.Settings(truth.widths.max(), 0.1, taper_bins=_TAPER_BINS)
    return angle_errors(truth, printed.omp(samples, _COUNT, settings, observed))


def _contest(data: Data) -> Contest:
    shares = (by_trial(data[key] < _RESOLUTION) for key in ("errors", "printed"))
    return Contest("Detected within 2π/P", *shares)


def _pooled(errors: Floats, statistic: str) -> Floats:
    """Return a statistic of (trials, ..., sources) over both the trials and the sources."""
    together = np.moveaxis(errors, 0, -1).reshape(*errors.shape[1:-1], -1)
    return np.apply_along_axis(summarise, -1, together, statistic)


@dataclass(frozen=True)
class Angles(Experiment):
    """The line of 32 at 3 dB.

    Five bands fill 5% of the spectrum of 1024 samples, and arrive from anywhere in 0° to 180° at
    a linear array. Its spacing is half the wavelength at a frequency equal to the sample rate. Each
    sensor has an oversampling factor of 7. The figure shows arrayloc's results. Its polar plot
    shows the first trial, with frequency as its radius.
    """

    name = "angles"
    paper_trials = 50

    trials: int = 50

    def trial(self, generator: Generator, number: int) -> Outcome:
        truth, clean, noise = _five_bands(generator)
        observed = signals.subset(generator, clean.shape, 7 * _OCCUPIED * clean.size)
        samples = clean + noise * 10 ** (-3 / 20)
        found = signals.localize(samples, _COUNT, observed)
        places = np.full((2, _COUNT), np.nan)
        places[:, : len(found.centres)] = found.azimuths, found.centres
        return {
            "truth": np.array([truth.azimuths, truth.centres]),
            "found": places,
            "errors": angle_errors(truth, found),
            "printed": _printed_errors(samples, truth, observed),
        }

    def draw(self, data: Data) -> Figure:
        figure = new_figure("", width=10, height=3.8)
        grid = figure.add_gridspec(1, 2)
        dial, axes = add_dial(figure, grid[0]), figure.add_subplot(grid[1])
        for i, (key, marker) in enumerate([("truth", "o"), ("found", "x")]):
            azimuths, centres = data[key][0]
            dial.plot(
                np.radians(azimuths), centres, marker, ms=9, mfc="none", c=colour(i), label=key
            )
        dial.set_thetagrids(range(0, 181, 30), [f"{angle}°" for angle in range(0, 181, 30)])
        dial.set(thetamin=0, thetamax=180, ylim=(0, 1), yticks=[0.25, 0.5, 0.75])
        azimuths, centres = data["truth"].swapaxes(0, 1)
        dots = axes.scatter(azimuths, data["errors"], 12, centres, vmin=0, vmax=1)
        figure.colorbar(dots, label=plots.FREQUENCY)
        axes.axhline(_RESOLUTION, c=INK, ls=":")
        axes.annotate("2π/P", (90, _RESOLUTION), ha="center", va="bottom")
        axes.set(xlabel="true azimuth, degrees", ylabel="error, degrees", yscale="log")
        axes.set(xlim=(0, 180), xticks=range(0, 181, 30), ylim=(1e-3, 200), axisbelow=True)
        axes.grid(color=FAINT)
        plots.legend(figure)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        errors, from_broadside = data["printed"], np.abs(data["truth"][:, 0] - 90)
        within, our_within = (np.mean(each < _RESOLUTION) for each in (errors, data["errors"]))
        (median, endfire, broadside), ours = (
            [
                summarise(each[where], "median")
                for where in (..., from_broadside > 90 - _ENDFIRE, from_broadside < _ENDFIRE)
            ]
            for each in (errors, data["errors"])
        )
        return [
            Claim(
                f"Angle errors are well within 2π/P, which is {_RESOLUTION:g}°",
                f"At 3 dB and a factor of 7, the printed OMP finds {within:.0%} of sources within "
                f"it, with a median error of {median:.2f}°. Ours: {our_within:.0%} and "
                f"{ours[0]:.2f}°",
                within >= 0.9 and median < _RESOLUTION / 4,
            ),
            Claim(
                "Angles are worst near endfire",
                f"As printed, the median error is {endfire:.2f}° within {_ENDFIRE}° of endfire, "
                f"and {broadside:.2f}° within {_ENDFIRE}° of broadside. Ours: {ours[1]:.2f}° and "
                f"{ours[2]:.2f}°",
                endfire > broadside,
            ),
        ]

    def contest(self, data: Data) -> Contest:
        return _contest(data)


@dataclass(frozen=True)
class ArrayNoise(Experiment):
    """The line of 32 against SNR and subsampling.

    The paper does not say whether its oversampling factor counts the samples of one sensor or of
    all together, so both are run. Errors are drawn where half the sources are detected. The
    curves are arrayloc's. The dotted one is one sensor alone, given an SNR 15 dB higher than the
    axis says.
    """

    name = "array-noise"
    paper_trials = 50
    quick: ClassVar = {"snrs": (3,), "factors": (20,)}

    trials: int = 50
    snrs: tuple[float, ...] = (-15, -9, -3, 3, 15)
    factors: tuple[float, ...] = (20, 7, 2, 7 / _SENSORS)  # for each sensor; 20 is every sample

    def trial(self, generator: Generator, number: int) -> Outcome:
        truth, clean, noise = _five_bands(generator)
        counts = [factor * _OCCUPIED * clean.size for factor in self.factors]
        masks = [signals.subset(generator, clean.shape, count) for count in counts]
        alone = [clean[:1] + noise[:1] * 10 ** (-snr / 20) / _SENSORS**0.5 for snr in self.snrs]
        scenes = [clean + noise * 10 ** (-snr / 20) for snr in self.snrs]
        return {
            "printed": [[_printed_errors(x, truth, mask) for mask in masks] for x in scenes],
            "alone": [band_errors(truth, signals.localize(x, _COUNT))[DETECTED] for x in alone],
            "errors": [
                [angle_errors(truth, signals.localize(samples, _COUNT, mask)) for mask in masks]
                for samples in scenes
            ],
        }

    def draw(self, data: Data) -> Figure:
        figure, (left, right) = plots.panels(2)
        labels = [
            "every sample" if factor * _OCCUPIED >= 1
            else f"{factor:g} for each sensor" if factor >= 1
            else f"{factor * _SENSORS:g} in all"
            for factor in self.factors
        ]  # fmt: skip
        detected = 100 * np.isfinite(data["errors"]).mean(axis=(0, 3))
        plots.curves(left, self.snrs, detected, labels, xlabel=plots.SNR, ylabel=plots.DETECTED)
        alone = 100 * data["alone"].mean(axis=0)
        left.plot(self.snrs, alone, ":", c=INK, label="one sensor, 15 dB higher")
        settings = {"xlabel": plots.SNR, "ylabel": "median error, degrees", "yscale": "log"}
        errors = np.where(detected >= 50, _pooled(data["errors"], "median"), np.nan)
        plots.curves(right, self.snrs, errors, labels, **settings)
        plots.legend(figure, 5)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        together, alone = np.isfinite(data["errors"][:, :, 0]).mean(), data["alone"].mean()
        return [
            Claim(
                "32 sensors detect at SNRs about 15 dB lower than one",
                f"Over all SNRs they detect {together:.0%} of sources. One of them alone, given "
                f"15 dB more, detects {alone:.0%}",
                together > alone - 0.1,
            )
        ]

    def contest(self, data: Data) -> Contest:
        return _contest(data)


@dataclass(frozen=True)
class Coupling(Experiment):
    """Separable against coupled.

    Not in the paper, which only remarks that its separable model worsens with bandwidth. Two
    sources share a band centred on half the sample rate, 20° apart within 40° to 90°, at 10 dB and
    30 dB. There are 32 sensors and 256 samples. A source counts as found within 2°.
    """

    name = "coupling"
    quick: ClassVar = {"shares": (0.06,)}
    models = ("coupled", "separable")

    trials: int = 15
    shares: tuple[float, ...] = (0.02, 0.06, 0.2, 0.6)  # width over centre

    def trial(self, generator: Generator, number: int) -> Outcome:
        azimuths = generator.uniform(40, 70) + generator.permutation([0.0, 20.0])
        noise = signals.gaussian(generator, _SENSORS, 256)
        errors = np.zeros((len(self.shares), len(self.models), 2))
        for i, share in enumerate(self.shares):
            truth = Bands(np.full(2, 0.5), np.full(2, share / 2), azimuths)
            weak, strong = signals.sources(generator, truth, 256, _SENSORS)
            samples = weak + 10 * strong + np.sqrt(signals.noise_variance(10, 1, share / 2)) * noise
            for j, model in enumerate(self.models):
                found = signals.localize(samples, 2, model=model).azimuths
                errors[i, j] = np.abs(azimuths[:, None] - found).min(axis=1, initial=180)
        return {"errors": errors}

    def draw(self, data: Data) -> Figure:
        figure, (left, right) = plots.panels(2)
        shared = {"xlabel": "bandwidth over centre frequency", "xscale": "log"}
        both = 100 * np.mean(data["errors"].max(axis=3) < 2, axis=0)
        plots.curves(left, self.shares, both, self.models, ylabel="both found, %", **shared)
        shared |= {"ylabel": "weak source's median error, degrees", "yscale": "log"}
        weak = np.median(data["errors"][..., 0], axis=0)
        plots.curves(right, self.shares, weak, self.models, **shared)
        plots.legend(figure)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        narrow, wide = np.median(data["errors"][..., 0], axis=0)[[0, -1]]
        return [
            Claim(
                "The separable model grows less accurate with bandwidth",
                f"From {self.shares[0]:.0%} to {self.shares[-1]:.0%} of the centre frequency, the "
                f"weak source's median error goes from {narrow[1]:.2f}° to {wide[1]:.2f}°; with "
                f"the coupled model, from {narrow[0]:.2f}° to {wide[0]:.2f}°",
                wide[1] > narrow[1] and wide[1] > wide[0],
            )
        ]
