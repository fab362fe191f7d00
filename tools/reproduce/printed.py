"""The paper's broadband OMP, step for step, with none of `arrayloc.localize`'s additions.

Only the arithmetic differs from the print. Slepian vectors are held as combinations of the atoms
of a twice oversampled Fourier frame, so their inner products are a look-up in the mask's transform.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, toeplitz
from scipy.special import gammainccinv, gammaincinv

from arrayloc.spectra.fft import fft, ifft
from arrayloc.spectra.multitaper import count_tapers, taper_power
from arrayloc.support.types import Complexes, Floats, Indices, Mask
from tools.reproduce.signals import Bands

TAPER_BINS = 32  # 2NW', just under the narrowest band of the experiments
_FALSE_ALARM = 0.01
_LEAST_EIGENVALUE = 1e-12  # smaller ones are lost to rounding
_COARSE_PLACES = 64  # for each edge, before the search goes bin by bin


@dataclass(frozen=True)
class Settings:
    """The paper's hyperparameters: delta f in cycles a sample, gamma, and epsilon_c."""

    spacing: float
    ridge: float
    leakage: float = 1e-2
    fourier: bool = False
    most_steps: int = 3  # for each source


def omp(samples: Complexes, count: int, settings: Settings, observed: Mask | None = None) -> Bands:
    """Return `count` bands of one channel, (time,), by Algorithm 2.

    It has converged when `count` bands are in and noise alone could make the residual's peak.
    """
    length = len(samples)
    half_width, reach = TAPER_BINS / 2 / length, round(settings.spacing * length)
    tapers = count_tapers(length, half_width, settings.leakage)
    noise_peak = gammainccinv(tapers, _FALSE_ALARM * tapers / length) / gammaincinv(tapers, 0.5)
    fit = LeastSquares(samples, np.ones(length, bool) if observed is None else observed, settings)
    estimate = np.zeros(length, complex)
    for step in range(settings.most_steps * count):
        spectrum = taper_power(fit.observed * (samples - estimate), half_width, settings.leakage)
        noise = np.median(spectrum)
        if step >= count and spectrum.max() < noise_peak * noise:
            break
        # Nulled bands are holes in the noise, whose edges would pass for those of a band.
        filled = np.maximum(spectrum, noise / 2)
        estimate = fit.extended(*edges(filled, int(spectrum.argmax()), reach + TAPER_BINS))
    return _pruned(taper_power(estimate, half_width, settings.leakage) + noise, count, reach)


def edges(spectrum: Floats, peak: int, reach: int) -> tuple[int, int]:
    """Return the first bin of the band about `peak`, and the one past its last: the paper's G.

    Each of three segments has its own mean under a Gamma law. For a periodogram that is the
    paper's Rayleigh law of the magnitudes.
    """
    window = spectrum.take(np.arange(peak - reach, peak + reach), mode="wrap")
    sums = np.append(0, np.cumsum(window + 1e-14 * window.sum()))

    def segment(start: Indices | int, stop: Indices | int) -> Floats:
        size = np.subtract(stop, start)
        return np.asarray(-size * np.log((sums[stop] - sums[start]) / size))

    def best(starts: Indices, stops: Indices) -> tuple[int, int]:
        starts, stops = starts.clip(1, reach)[:, None], stops.clip(reach + 1, 2 * reach - 1)
        total = segment(0, starts) + segment(starts, stops) + segment(stops, 2 * reach)
        row, column = np.unravel_index(total.argmax(), total.shape)
        return int(starts[row, 0]), int(stops[column])

    stride = -(-reach // _COARSE_PLACES)
    coarse, fine = np.arange(0, reach + 1, stride), np.arange(-stride, stride + 1)
    start, stop = best(coarse, reach + coarse)
    start, stop = best(start + fine, stop + fine)
    return peak - reach + start, peak - reach + stop


def as_bands(spans: list[tuple[int, int]], length: int) -> Bands:
    """Return spans of DFT bins as bands in (0, 1)."""
    starts, stops = np.array(spans).T
    return Bands(((starts + stops - 1) / 2 / length + 0.5) % 1, (stops - starts) / length)


def _pruned(spectrum: Floats, count: int, reach: int) -> Bands:
    """Return the bands about the highest peaks that keep `reach` bins apart: Algorithm 1."""
    spans, spectrum, candidates = [], spectrum.copy(), spectrum.copy()
    for _ in range(count):
        start, stop = edges(spectrum, int(candidates.argmax()), reach + TAPER_BINS)
        spans.append((start, stop))
        spectrum.put(np.arange(start - TAPER_BINS, stop + TAPER_BINS), spectrum.min(), mode="wrap")
        middle = (start + stop) // 2
        taken = np.arange(min(start, middle - reach), max(stop, middle + reach))
        candidates.put(taken, -1, mode="wrap")
    return as_bands(spans, len(spectrum))


class LeastSquares:
    """``Psi (Psi^H A^H A Psi + gamma I)^-1 Psi^H A^H y``, for a Psi that grows by a band."""

    def __init__(self, samples: Complexes, observed: Mask, settings: Settings) -> None:
        self.observed, self._settings = observed, settings
        self._oversampling = 1 if settings.fourier else 2
        self._period = self._oversampling * len(samples)
        self._correlations = fft(samples * observed, self._period) / np.sqrt(self._period)
        self._products = fft(observed.astype(complex), self._period) / self._period
        self._bands: list[tuple[Indices, Complexes]] = []
        self._gram = np.zeros((0, 0), complex)

    def extended(self, start: int, stop: int) -> Complexes:
        """Add the DFT bins from `start` up to `stop`, and return the estimate, (time,)."""
        if self._settings.fourier:
            atoms, basis = np.arange(start, stop), np.eye(stop - start, dtype=complex)
        else:
            atoms = np.arange(2 * start - 1, 2 * stop)
            least = max(self._settings.ridge / 100, _LEAST_EIGENVALUE)
            basis = _slepian_basis(len(atoms), len(self.observed), least)
        self._bands.append((atoms % self._period, basis))

        column = np.vstack(
            [b.conj().T @ self._products[a[:, None] - atoms % self._period] @ basis
             for a, b in self._bands]
        )  # fmt: skip
        self._gram = block_diag(self._gram, self._settings.ridge * np.eye(basis.shape[1]))
        self._gram[:, -basis.shape[1] :] += column  # only the upper triangle is read
        pulls = np.concatenate([b.conj().T @ self._correlations[a] for a, b in self._bands])
        weights = cho_solve(cho_factor(self._gram, check_finite=False), pulls, check_finite=False)

        spectrum = np.zeros(self._period, complex)
        for a, b in self._bands:
            spectrum[a] += b @ weights[: b.shape[1]]
            weights = weights[b.shape[1] :]
        return ifft(spectrum * np.sqrt(self._period))[: len(self.observed)]


@lru_cache(maxsize=256)
def _slepian_basis(atoms: int, length: int, least: float) -> Complexes:
    """Return the orthonormal combinations of neighbouring atoms with eigenvalues above `least`."""
    lags = np.arange(atoms)
    dirichlet = np.sinc(lags / 2) / np.sinc(lags / (2 * length)) / 2  # real, with time centred
    values, vectors = np.linalg.eigh(toeplitz(dirichlet))
    centring = np.exp(-1j * np.pi * lags * (length - 1) / (2 * length))
    kept = values > least
    return np.asarray(centring[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
