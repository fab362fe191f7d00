"""The paper's broadband OMP and CoSaMP, step for step, with none of `localize`'s additions.

Only the arithmetic differs from the print. Slepian vectors are held as combinations of the atoms
of a twice oversampled Fourier frame, so their inner products are a look-up in the mask's transform.
Samples are (sensors, time). Several sensors are the paper's line, and its separable model: a
source's space is the product of a Slepian space in time and one along the line.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, toeplitz
from scipy.signal.windows import dpss
from scipy.special import gammainccinv, gammaincinv

from arrayloc.spectra.fft import fft, ifft
from arrayloc.spectra.multitaper import count_tapers, taper_power
from arrayloc.support.types import Complexes, Floats, Indices, Mask
from tools.reproduce.signals import Bands

TAPER_BINS = 32  # 2NW', just under the narrowest band of the experiments
_SPATIAL_BINS = 2  # the same along the line, where every source is narrower than a beam
_BEAMS, _FINE_BEAMS = 4, 2**13  # for each sensor, in the search; and in all, for the azimuths
_FALSE_ALARM = 0.01
_MOST_ROUNDS, _PROGRESS = 4, 0.99  # of CoSaMP; and the residual's norm over the last round's
_LEAST_EIGENVALUE = 1e-12  # smaller ones are lost to rounding
_SINGLE_RIDGE = 1e-3  # with a larger one, single precision will do, and is twice as fast
_COARSE_PLACES = 64  # for each edge, before the search goes bin by bin


@dataclass(frozen=True)
class Settings:
    """The paper's hyperparameters: delta f in cycles a sample, gamma, epsilon_c, and 2NW'."""

    spacing: float
    ridge: float
    leakage: float = 1e-2
    fourier: bool = False
    most_steps: int = 3  # of OMP, for each source
    taper_bins: int = TAPER_BINS

    def misjudged(self, factor: float) -> "Settings":
        """Return those of a user who takes the bands to be `factor` times as wide as they are."""
        return replace(
            self, spacing=factor * self.spacing, taper_bins=round(factor * self.taper_bins)
        )


class Box(NamedTuple):
    """The DFT bins from `start` up to `stop`, about `spatial` cycles a sensor along the line."""

    start: int
    stop: int
    spatial: float = 0.0


def omp(samples: Complexes, count: int, settings: Settings, observed: Mask | None = None) -> Bands:
    """Return `count` bands by Algorithm 2.

    It has converged when `count` bands are in and noise alone could make the residual's peak.
    """
    fit, estimate = LeastSquares(samples, observed, settings), np.zeros_like(samples)
    length = samples.shape[1]
    tapers = count_tapers(length, settings.taper_bins / 2 / length, settings.leakage)
    chance = _FALSE_ALARM * tapers / samples.size
    noise_peak = gammainccinv(tapers, chance) / gammaincinv(tapers, 0.5)
    for step in range(settings.most_steps * count):
        spectrum = _spectrum(fit.observed * (samples - estimate), settings)
        noise = np.median(spectrum)
        if step >= count and spectrum.max() < noise_peak * noise:
            break
        # Nulled bands are holes in the noise, whose edges would pass for those of a band.
        estimate = fit.extended(_peaks(np.maximum(spectrum, noise / 2), 1, settings))
    return _with_azimuths(_peaks(_spectrum(estimate, settings) + noise, count, settings), estimate)


def cosamp(
    samples: Complexes, count: int, settings: Settings, observed: Mask | None = None
) -> Bands:
    """Return `count` bands by Algorithm 3. It has converged when the residual no longer falls."""
    seen = np.ones(samples.shape, bool) if observed is None else observed
    boxes, estimate = list[Box](), np.zeros_like(samples)
    for _ in range(_MOST_ROUNDS):
        residual = seen * (samples - estimate)
        spectrum = _spectrum(residual, settings)
        noise = np.median(spectrum)
        merged = boxes + _peaks(np.maximum(spectrum, noise / 2), 2 * count, settings)
        signal = LeastSquares(samples, seen, settings).extended(merged)
        pruned = _peaks(_spectrum(signal, settings) + noise, count, settings)
        refitted = LeastSquares(samples, seen, settings).extended(pruned)
        left = np.linalg.norm(seen * (samples - refitted)) / np.linalg.norm(residual)
        if left < 1:
            boxes, estimate = pruned, refitted
        if left > _PROGRESS:
            break
    return _with_azimuths(boxes, estimate)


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


def as_bands(boxes: list[Box], length: int) -> Bands:
    """Return boxes of DFT bins as bands in (0, 1)."""
    starts, stops, _ = np.array(boxes).T
    return Bands(((starts + stops - 1) / 2 / length + 0.5) % 1, (stops - starts) / length)


def _spectrum(samples: Complexes, settings: Settings) -> Floats:
    """Return the multitaper spectrum, (beams, bins); along the line there is a single taper."""
    sensors, length = samples.shape
    if sensors > 1:
        samples = fft(samples.T * dpss(sensors, _SPATIAL_BINS / 2), _BEAMS * sensors).T
    return taper_power(samples, settings.taper_bins / 2 / length, settings.leakage)


def _peaks(spectrum: Floats, count: int, settings: Settings) -> list[Box]:
    """Return the bands about the highest peaks that keep delta f apart: the paper's P and G."""
    boxes, spectrum, candidates = [], spectrum.copy(), spectrum.copy()
    reach, skirt = round(settings.spacing * spectrum.shape[1]), settings.taper_bins
    for _ in range(count):
        beam, peak = divmod(int(candidates.argmax()), spectrum.shape[1])
        start, stop = edges(spectrum[beam], peak, reach + skirt)
        boxes.append(Box(start, stop, beam / len(spectrum)))
        middle = (start + stop) // 2
        taken = np.arange(min(start, middle - reach), max(stop, middle + reach))
        spectrum[:, np.arange(start - skirt, stop + skirt) % spectrum.shape[1]] = spectrum.min()
        candidates[:, taken % spectrum.shape[1]] = -1
    return boxes


def _with_azimuths(boxes: list[Box], estimate: Complexes) -> Bands:
    """Return the bands, each with the azimuth of its peak on a fine grid along the line."""
    sensors, length = estimate.shape
    bands = as_bands(boxes, length)
    if sensors == 1:
        return bands
    spectra, cycles = fft(estimate), np.fft.fftfreq(_FINE_BEAMS)
    beams = (fft(spectra.take(range(*box[:2]), 1, mode="wrap").T, _FINE_BEAMS) for box in boxes)
    spatial = cycles[[np.linalg.norm(each, axis=0).argmax() for each in beams]]
    cosines = (2 * spatial / np.maximum(bands.centres, 1e-9)).clip(-1, 1)
    return replace(bands, azimuths=np.degrees(np.arccos(cosines)))


class _Space(NamedTuple):
    """Atoms of the frame along one axis, and a `basis`, (atoms, vectors), that combines them."""

    atoms: Indices
    basis: Complexes


class LeastSquares:
    """``Psi (Psi^H A^H A Psi + gamma I)^-1 Psi^H A^H y``, for a Psi that grows."""

    def __init__(self, samples: Complexes, observed: Mask | None, settings: Settings) -> None:
        self.observed = np.ones(samples.shape, bool) if observed is None else observed
        self._settings, (sensors, length) = settings, samples.shape
        self._oversampling = 1 if settings.fourier else 2
        self._period = self._oversampling * length
        self._correlations = fft(samples * self.observed, self._period) / np.sqrt(self._period)
        self._type = np.complex64 if settings.ridge > _SINGLE_RIDGE else np.complex128
        self._products = fft(self.observed.astype(self._type), self._period) / self._period
        self._line = dpss(sensors, _SPATIAL_BINS / 2, _SPATIAL_BINS + 1).T if sensors > 1 else [[1]]
        self._spaces: list[tuple[Complexes, _Space]] = []
        self._columns: list[Complexes] = []  # of the Gram matrix, down to its diagonal

    def extended(self, boxes: list[Box]) -> Complexes:
        """Add the space of each box, and return the estimate, (sensors, time)."""
        for box in boxes:
            phases = np.exp(2j * np.pi * box.spatial * np.arange(len(self.observed)))
            self._spaces.append(added := (phases[:, None] * self._line, self._in_time(box)))
            self._columns.append(np.vstack([self._gram(each, added) for each in self._spaces]))
        size = len(self._columns[-1])
        gram = np.zeros((size, size), self._type, order="F")
        for column in self._columns:
            gram[: len(column), len(column) - column.shape[1] : len(column)] = column
        gram[np.diag_indices(size)] += self._settings.ridge
        parts = [
            line.conj().T @ self._correlations[:, atoms] @ basis.conj()
            for line, (atoms, basis) in self._spaces
        ]
        weights = _solved(gram, np.concatenate(parts, None, dtype=self._type))

        spectrum = np.zeros_like(self._correlations)
        for (line, (atoms, basis)), part in zip(self._spaces, parts, strict=True):
            spectrum[:, atoms] += line @ weights[: part.size].reshape(part.shape) @ basis.T
            weights = weights[part.size :]
        return ifft(spectrum * np.sqrt(self._period))[:, : self.observed.shape[1]]

    def _in_time(self, box: Box) -> _Space:
        if self._settings.fourier:
            atoms, basis = np.arange(*box[:2]), np.eye(box.stop - box.start, dtype=complex)
        else:
            atoms = np.arange(2 * box.start - 1, 2 * box.stop)
            least = max(self._settings.ridge / 100, _LEAST_EIGENVALUE)
            basis = _slepian_basis(len(atoms), self.observed.shape[1], least)
        return _Space(atoms % self._period, basis.astype(self._type))

    def _gram(self, one: tuple[Complexes, _Space], other: tuple[Complexes, _Space]) -> Complexes:
        """Return the inner products of two spaces' vectors, over the samples that are observed."""
        (line, space), (other_line, other_space) = one, other
        in_time = self._products.take(space.atoms[:, None] - other_space.atoms, axis=1)
        in_time = space.basis.conj().T @ in_time @ other_space.basis
        along = (line.conj()[:, :, None] * other_line[:, None]).astype(self._type)
        products = np.tensordot(along, in_time, (0, 0))
        return products.swapaxes(1, 2).reshape(line.shape[1] * in_time.shape[1], -1)


def _solved(upper: Complexes, values: Complexes) -> Complexes:
    """Solve a Hermitian system. Spaces that overlap can leave it indefinite by rounding."""
    try:
        return cho_solve(cho_factor(upper, check_finite=False), values, check_finite=False)
    except np.linalg.LinAlgError:
        strengths, vectors = np.linalg.eigh(upper, "U")
        return np.asarray(vectors @ (vectors.conj().T @ values / (strengths - 2 * strengths[0])))


@lru_cache(maxsize=256)
def _slepian_basis(atoms: int, length: int, least: float) -> Complexes:
    """Return the orthonormal combinations of neighbouring atoms with eigenvalues above `least`."""
    lags = np.arange(atoms)
    dirichlet = np.sinc(lags / 2) / np.sinc(lags / (2 * length)) / 2  # real, with time centred
    values, vectors = np.linalg.eigh(toeplitz(dirichlet))
    centring = np.exp(-1j * np.pi * lags * (length - 1) / (2 * length))
    kept = values > least
    return np.asarray(centring[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
