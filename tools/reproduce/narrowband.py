"""The experiments on spectral lines."""

# ruff: noqa: D102  (`Experiment` documents the methods)

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

import arrayloc
from arrayloc.lines.atoms import Dictionary
from arrayloc.lines.music import pseudospectrum
from arrayloc.support.types import Complexes, Floats
from arrayloc.views.figures import INK
from arrayloc.views.palette import colour
from tools.reproduce import plots, signals
from tools.reproduce.experiment import Claim, Data, Experiment, Outcome
from tools.reproduce.metrics import last_good, nearest, point, span, summarise
from tools.reproduce.signals import CARRIER, Bands

_LENGTH, _COUNT = 1024, 5
_GAP, _NEAR = 20 / _LENGTH, 3 / _LENGTH  # between sources; from a source to its estimate
_NAMES = {"omp": "OMP", "cosamp": "CoSaMP", "l1": "L1", "atomic": "atomic norm"}


def _lines(samples: Complexes, count: int, **options: Any) -> Floats:
    found = arrayloc.lines.find(samples, count, sample_rate=1, center_frequency=CARRIER, **options)
    return found.frequencies


@dataclass(frozen=True)
class LineWidth(Experiment):
    """Line methods against time-bandwidth product.

    Five noiseless sources in 1024 samples. The paper gives neither their powers nor its test of
    detection here, so both of its conventions for power are run, and an estimate counts if it is
    within 3 bins of the centre or inside the band.
    """

    name = "line-width"
    quick: ClassVar = {"products": (0.5, 8)}
    methods = tuple((m, basis) for basis in ("dft", "kernel") for m in ("omp", "cosamp", "l1"))

    trials: int = 50
    products: tuple[float, ...] = (0.125, 0.5, 1, 2, 4, 8, 16)

    def trial(self, generator: Generator, number: int) -> Outcome:
        centres = signals.separated(generator, _COUNT, max(_GAP, 2 * max(self.products) / _LENGTH))
        gains = np.array([np.ones(_COUNT), signals.gaussian(generator, _COUNT)])
        detected = np.zeros((len(gains), len(self.products), len(self.methods)))
        for j, product in enumerate(self.products):
            truth = Bands(centres, np.full(_COUNT, product / _LENGTH))
            for i, samples in enumerate(gains @ signals.sources(generator, truth, _LENGTH)[:, 0]):
                for k, (method, basis) in enumerate(self.methods):
                    _, misses = nearest(centres, _lines(samples, 5, method=method, basis=basis))
                    detected[i, j, k] = np.mean(misses <= np.maximum(_NEAR, truth.widths / 2))
        return {"detected": detected}

    def draw(self, data: Data) -> Figure:
        figure, row = plots.panels(2, sharey=True)
        labels = [f"{_NAMES[m]}, {'DFT' if b == 'dft' else b}" for m, b in self.methods]
        titles = ["Equal powers", "Complex Gaussian amplitudes"]
        for axes, title, detected in zip(row, titles, data["detected"].mean(axis=0), strict=True):
            settings = {"title": title, "xscale": "log", "xlabel": "time-bandwidth product"}
            plots.curves(axes, self.products, 100 * detected, labels, **settings)
        row[0].set_ylabel(plots.DETECTED)
        plots.legend(figure, 6)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        detected = data["detected"].mean(axis=0)
        equal, drawn = (last_good(self.products, each.max(axis=1) >= 0.95) for each in detected)
        return [
            Claim(
                "Line methods fail past a time-bandwidth product of 1",
                f"The best of them finds 95% of sources up to a product of {point(drawn)} with "
                f"random amplitudes, and {point(equal)} with equal powers. "
                f"At {self.products[-1]:g} they find {span(detected[1, -1])}, "
                f"and {span(detected[0, -1])}",
                (0.5 <= equal <= 2 or None) if 0.5 <= drawn <= 2 else False,
            )
        ]


@dataclass(frozen=True)
class LineNoise(Experiment):
    """Line methods against SNR.

    Five tones with complex Gaussian amplitudes in 1024 samples, at least 20 bins apart, on a 10
    times oversampled grid. A tone counts as detected within 3 bins. SNR is the power of all five
    over the noise's. Atomic-norm denoising gets all the trials; the paper ran it for only 30.
    """

    name = "line-noise"
    paper_trials = 100
    quick: ClassVar = {"snrs": (-10, 20)}

    trials: int = 100
    snrs: tuple[float, ...] = (-20, -15, -10, -5, 0, 10, 20)

    def trial(self, generator: Generator, number: int) -> Outcome:
        frequencies = signals.separated(generator, _COUNT, _GAP)
        clean = signals.sinusoids(frequencies, signals.gaussian(generator, _COUNT), _LENGTH)
        noise = signals.gaussian(generator, _LENGTH) * np.sqrt(np.mean(np.abs(clean) ** 2))
        misses = np.array(
            [
                [nearest(frequencies, _lines(samples, _COUNT, method=m))[1] for m in _NAMES]
                for samples in (clean + noise * 10 ** (-snr / 20) for snr in self.snrs)
            ]
        )
        return {"errors": np.where(misses <= _NEAR, misses, np.nan)}

    def _curves(self, data: Data) -> tuple[Floats, Floats]:
        errors = np.moveaxis(data["errors"], 0, 2).reshape(len(self.snrs), len(_NAMES), -1)
        return np.isfinite(errors).mean(axis=2), np.apply_along_axis(summarise, 2, errors)

    def draw(self, data: Data) -> Figure:
        figure, (left, right) = plots.panels(2)
        detected, errors = self._curves(data)
        labels, shared = list(_NAMES.values()), {"xlabel": "SNR, dB"}
        plots.curves(left, self.snrs, 100 * detected, labels, ylabel=plots.DETECTED, **shared)
        shared |= {"ylabel": "mean error, cycles a sample", "yscale": "log"}
        plots.curves(right, self.snrs, errors, labels, **shared)
        plots.legend(figure)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        detected, errors = self._curves(data)
        overall, finest = detected.mean(axis=0), errors[-1] * _LENGTH
        omp, cosamp, l1, atomic = range(4)
        return [
            Claim(
                "Atomic-norm denoising is the most accurate line method",
                f"Its mean error at {self.snrs[-1]:g} dB is {finest[atomic]:.4f} bins, against "
                f"{finest[l1]:.4f} for L1 and {span(finest[:l1], '.3f')} for OMP and CoSaMP, which "
                "are restricted to the grid",
                finest[atomic] <= finest.min(),
            ),
            Claim(
                "OMP and CoSaMP are alike, and generally beat L1",
                f"Over all SNRs OMP finds {overall[omp]:.1%} of the tones, CoSaMP "
                f"{overall[cosamp]:.1%}, L1 {overall[l1]:.1%} and the atomic norm "
                f"{overall[atomic]:.1%}. Our L1 is solved to its optimum, and a cluster of atoms "
                "counts as one line",
                overall[:l1].min() > overall[l1] + 0.01,
            ),
        ]


@dataclass(frozen=True)
class MusicNulling(Experiment):
    """MUSIC with nulling.

    Two tones in 8 realisations of 1024 samples. The paper gives no more; here the weak one is 40 dB
    below the strong one and 15 dB below the noise, and counts as found within a quarter of a bin.
    The left panel is the first trial at 0.75 bins. After a null, the steering vectors
    are nulled too, or the weak peak would be pushed away from the strong one.
    """

    name = "music"
    quick: ClassVar = {"separations": (0.5, 0.75)}
    methods = ("music", "nulled-music")

    trials: int = 100
    separations: tuple[float, ...] = (0.5, 0.75, 1, 1.5, 2.5, 4)

    def trial(self, generator: Generator, number: int) -> Outcome:
        strong = generator.uniform(0.1, 0.9)
        amplitudes = signals.gaussian(generator, 8, 2) * 10 ** (np.array([25, -15]) / 20)
        noise = signals.gaussian(generator, 8, _LENGTH)
        pairs = strong + np.outer(self.separations, [0, 1]) / _LENGTH
        scenes = [signals.sinusoids(pair, amplitudes, _LENGTH) + noise for pair in pairs]
        found = [
            [_lines(scene, 2, method=method, spacing=0.2 / _LENGTH) for method in self.methods]
            for scene in scenes
        ]
        misses = [
            [nearest(pair, f)[1][1] for f in row] for pair, row in zip(pairs, found, strict=True)
        ]
        spectra = self._spectra(scenes[1], found[1][1][0]) if number == 0 else np.zeros((2, 201))
        return {"found": np.array(misses) * _LENGTH < 0.25, "spectra": spectra}

    def _spectra(self, scene: Complexes, strong: float) -> Floats:
        """Return the pseudo-spectra within 2.5 bins of the strong tone, and with it nulled."""
        dictionary = Dictionary(_LENGTH, 40, 1.0)
        centred = scene * signals.sinusoids(np.array([1 - strong]), np.ones(1, complex), _LENGTH)
        spectra = np.array(
            [pseudospectrum(centred, 2 - nulls, np.zeros(nulls), dictionary) for nulls in (0, 1)]
        )
        spectra[1, 0] = np.nan  # nothing is left of the nulled atom to compare
        return spectra[:, np.arange(-100, 101)]

    def draw(self, data: Data) -> Figure:
        figure, (left, right) = plots.panels(2)
        labels = ["MUSIC", "after nulling"]
        for i, spectrum in enumerate(plots.decibels(data["spectra"][0])):
            left.plot(np.arange(-100, 101) / 40, spectrum, c=colour(i), label=labels[i])
        left.vlines([0, self.separations[1]], 0, 2, INK, ":", label="true frequencies")
        left.set(xlabel="bins from the strong tone", ylabel="pseudo-spectrum, dB", ylim=(0, 2))
        settings = {"xlabel": "separation, bins", "ylabel": "weak tone found, %", "xscale": "log"}
        plots.curves(right, self.separations, 100 * data["found"].mean(axis=0), labels, **settings)
        plots.legend(figure)
        return figure

    def claims(self, data: Data) -> list[Claim]:
        (plain, nulled), far = data["found"].mean(axis=0)[[0, -1]]
        return [
            Claim(
                "Nulling lets MUSIC find a weak tone close to a strong one",
                f"At {self.separations[0]:g} bins apart, it is found in {plain:.0%} of trials "
                f"without nulling, and {nulled:.0%} with. At {self.separations[-1]:g} bins, the "
                f"figures are {far[0]:.0%} and {far[1]:.0%}",
                nulled > plain,
            )
        ]
