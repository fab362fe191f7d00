"""The exact route, for one window: every DFT bin is a cell, with the leakage solved away.

A band leaks because the window cuts it off, or because samples are missing. The least-squares
fit on the Slepian spaces continues each band past the window's ends and through the gaps. The
DFT of that continuation plus the residual is the spectrum without leakage, and without the loss
of a taper.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit

from arrayloc.pursuit.cells import Cells
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.pursuit.noise import DEEPEST, unexplained
from arrayloc.spectra.bands import levels, partition
from arrayloc.spectra.fft import fft, rfft
from arrayloc.spectra.multitaper import taper_power
from arrayloc.spectra.slepian import Frame, Prior, Sensing, solve
from arrayloc.spectra.tapers import slepian_tapers
from arrayloc.types import Complexes, Floats, Signal

# The first look at the spectrum, before any band is known: three tapers that keep 100 dB of range.
TAPER_BINS = 12.0
TAPER_LEAKAGE = 1e-10

# Bins over which a prior falls by 1/e beyond a band's edge. Soft edges add the few Slepian
# vectors past 2NW that a deep null needs, and halve the steps of the solver.
_SOURCE_MARGIN = 1.5
_BACKGROUND_MARGIN = 3.0
_SPIKE = 14.0  # times the level around it, which noise reaches once in a million
_TOLERANCE = 2e-3  # of the noise's energy
_LEAST_NOISE = 0.1  # of the share measured; below it, noise cannot be told from aliasing


@dataclass(frozen=True, eq=False)
class Window:
    """Measurements of one unbroken run of samples.

    Attributes
    ----------
    center_frequency, sample_rate
        Hertz.
    """

    measurements: Signal
    sensing: Sensing
    frame: Frame
    sample_rate: float
    center_frequency: float

    @cached_property
    def bins(self) -> Floats:
        """The DFT bin of each cell, ascending. Real samples have no cell at 0 or at Nyquist."""
        length = self.frame.length
        if self.frame.real:
            return np.arange(1.0, (length + 1) // 2)
        return np.arange(float(length)) - length // 2

    def without_offset(self) -> tuple["Window", bool]:
        """Return the window less any constant, and whether that stood out as a complex spike."""
        length = self.frame.length
        taper = slepian_tapers(length, 3 / length, range(1)).windows[0]
        tapered = self.measurements * taper
        if not self.frame.real:
            power = np.mean(np.abs(fft(tapered)) ** 2, axis=0)
            if power[0] <= _SPIKE * max(power[4:24].mean(), power[-23:-3].mean()):
                return self, False
        seen = self.sensing.measure(np.broadcast_to(taper, tapered.shape)).sum(axis=1)
        offset = tapered.sum(axis=1) / np.where(seen, seen, 1)
        centred = self.sensing.measure(self.measurements - offset[:, None])
        return replace(self, measurements=centred), not self.frame.real

    def first_look(self, taper_bins: float, leakage: float) -> Floats:
        """Return the multitaper spectrum, (sensors, cells), of the proxy ``A^H y``."""
        proxy = self.sensing.spread(self.measurements) / self.sensing.share
        return self._in_cells(taper_power(proxy, taper_bins / 2 / self.frame.length, leakage))

    def first_cells(self, spectrum: Floats, taper_bins: float) -> Cells:
        """Return the cells, taking the bands to be wherever `spectrum`, (cells,), has them."""
        step = max(int(taper_bins) // 2, 1)
        coarse = spectrum[step // 2 :: step]
        looks = np.full(len(coarse), 1.5)  # half of the three tapers, as neighbours overlap
        smooth = levels(coarse * looks, looks, partition(coarse * looks, looks))
        background = np.interp(self.bins, self.bins[step // 2 :: step], smooth)
        nothing = np.zeros((len(self.frame.bins), 0, 1), complex)
        return self._restored(self._prior(self._softened(background, _BACKGROUND_MARGIN), nothing))

    def refit(self, field: Field, emitters: list[Emitter]) -> Cells | None:
        """Return the cells with `emitters` in the fit, if the first cells are not good enough."""
        if self.sensing.share == 1 and field.ridge is None and not self._smears(field, emitters):
            return None
        cells = self._restored(self.prior(field, emitters))
        return cells if field.search else cells.pooled()

    def prior(self, field: Field, emitters: list[Emitter]) -> Prior:
        """Return the covariance of the atoms, with the components of `emitters` in order."""
        background = self._softened(unexplained(field, emitters), _BACKGROUND_MARGIN)
        sensors = field.cells.sensors
        if sensors == 1 and field.ridge is None:  # one row can hold them all
            total = sum((e.density_over(slice(0, len(self.bins))) for e in emitters), 0 * self.bins)
            amplitude = np.sqrt(self._softened(total, _SOURCE_MARGIN))
            return self._prior(background, amplitude[:, None, None].astype(complex))
        parts = [self.atoms(field, emitter) for emitter in emitters]
        empty = np.zeros((len(background), 0, sensors), complex)
        return self._prior(background, np.concatenate([empty, *parts], axis=1))

    def atoms(self, field: Field, emitter: Emitter) -> Complexes:
        """Return its response times the root of its density, (atoms, components, sensors)."""
        density = self.density(field, emitter)
        used = np.flatnonzero(density)
        response = field.response(emitter, self.frequencies(self.frame.bins[used]))[:, :, 0]
        vectors = np.zeros((len(density), *response.shape[1:]), complex)
        vectors[used] = response * np.sqrt(density[used])[:, None, None]
        return vectors

    def density(self, field: Field, emitter: Emitter) -> Floats:
        """Return the variance that the fit gives each of an emitter's atoms."""
        density = field.regularised(emitter).density_over(slice(0, len(self.bins)))
        return self._softened(density, _SOURCE_MARGIN)

    def frequencies(self, bins: Floats) -> Floats:
        """Return the absolute frequencies of DFT bins, in hertz."""
        return self.center_frequency + bins * (self.sample_rate / self.frame.length)

    def correlations(self, prior: Prior, tolerance: float) -> tuple[Complexes, Signal]:
        """Return ``F A^H C^-1 y``, (sensors, atoms), and the measurements left unexplained."""
        tolerance *= self.sensing.share * self.frame.length
        weights, left = solve(
            self.measurements, self.sensing, self.frame, prior, tolerance=tolerance
        )
        return self.frame.analyse(self.sensing.spread(weights)), left

    def _restored(self, prior: Prior) -> Cells:
        correlations, left = self.correlations(prior, _TOLERANCE)
        # With samples missing, the residual is scaled up so that a source outside the fit keeps
        # its full height; what the gaps then spread of it is the aliasing.
        spectrum = prior.multiplier(prior.aliasing(self.sensing.share))(correlations)
        spectrum = spectrum[:, :: self.frame.oversampling]
        spectrum = spectrum + (rfft if self.frame.real else fft)(self.sensing.spread(left))
        length = self.frame.length
        snapshots = np.ascontiguousarray(self._in_cells(spectrum).T)[:, None] / np.sqrt(length)
        weight = (2 if self.frame.real else 1) / length
        return Cells(self.frequencies(self.bins), snapshots, 1.0, weight)

    def _prior(self, seen: Floats, vectors: Complexes) -> Prior:
        """Return the prior for a background that, as `seen` in the cells, includes aliasing."""
        share, sensors = self.sensing.share, vectors.shape[2]
        strongest = seen + np.sum(vectors.real**2 + vectors.imag**2, axis=(1, 2))
        seen = np.maximum(seen, DEEPEST * strongest.max() / sensors)
        if share < 1:
            aliasing = (1 - share) * sensors / np.mean(1 / strongest + (sensors - 1) / seen)
            seen = np.maximum(seen - aliasing, _LEAST_NOISE * share * seen)
        return Prior(seen, vectors)

    def _smears(self, field: Field, emitters: list[Emitter]) -> bool:
        """Return whether the window's ends, which cut each sensor at another moment, matter.

        They misplace a share of an emitter's energy of about its delay over the window's length.
        """
        if field.search is None or field.separable:
            return False
        for emitter in emitters:
            assert emitter.direction is not None
            delay = float(np.std(field.search.array.leads(*emitter.direction))) * self.sample_rate
            share = (
                delay / self.frame.length * min(1, delay * len(emitter.density) / len(self.bins))
            )
            snr = field.cells.sensors * np.sum(emitter.density / field.floor[emitter.span])
            if share * snr > 4 * np.sqrt(len(emitter.density)):  # four sigma of the noise
                return True
        return False

    def _in_cells(self, spectrum: Signal) -> Signal:
        if self.frame.real:
            return spectrum[..., 1 : len(self.bins) + 1]
        return np.fft.fftshift(spectrum, -1)

    def _softened(self, density: Floats, margin: float) -> Floats:
        """Return a density over the cells as one over the atoms, with skirts below each step."""
        oversampling, atoms = self.frame.oversampling, len(self.frame.bins)
        fine = np.repeat(density, oversampling)
        if self.frame.real:
            fine = np.pad(fine, (oversampling, atoms - oversampling - len(fine)), mode="edge")
        else:
            fine = np.roll(fine, oversampling * int(self.bins[0]))
        if oversampling == 1:  # the Fourier dictionary: DFT bins, and no more
            return fine
        reach = np.arange(int(6 * margin * oversampling))
        skirt = np.exp(-((reach / (margin * oversampling)) ** 2))
        return _dilated(fine, skirt, not self.frame.real)


@njit(cache=True, nogil=True)
def _dilated(values: Floats, skirt: Floats, circular: bool) -> Floats:
    """Raise each value to the skirts of its neighbours; only steps have skirts that show."""
    size = len(values)
    raised = values.copy()
    for i in range(size):
        if values[i] > 1.2 * min(values[i - 1], values[(i + 1) % size]):
            for offset in range(1 - len(skirt), len(skirt)):
                if circular or 0 <= i + offset < size:
                    j = (i + offset) % size
                    raised[j] = max(raised[j], values[i] * skirt[abs(offset)])
    return raised
