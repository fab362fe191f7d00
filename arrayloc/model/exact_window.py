"""Snapshots of one short, unbroken window: every DFT bin, with the leakage solved away.

A band leaks because the window cuts it off, or because samples are missing. The least-squares
fit on the Slepian spaces (`spectra.slepian`) continues each band past the window's ends and through
the gaps. The DFT of that continuation plus the residual is the spectrum without leakage, and
without the loss of a taper.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.effort import Effort
from arrayloc.model.noise_floor import DEEPEST
from arrayloc.model.pilot_error import pilot_misleads
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.bands import levels, partition
from arrayloc.spectra.fft import centred_fft, rfft
from arrayloc.spectra.multitaper import count_tapers
from arrayloc.spectra.pilot import PilotSpectrum, pilot_spectrum, with_skirts
from arrayloc.spectra.prior import Prior, Waves
from arrayloc.spectra.slepian import FourierFrame, Sensing, fit, restore
from arrayloc.spectra.tapers import slepian_tapers
from arrayloc.spectra.vectors import energy
from arrayloc.support.masks import runs, widened
from arrayloc.support.types import Complexes, Floats, Indices, Signal

# The first look at the spectrum, before any band is known: three tapers that keep 100 dB of range.
TAPER_BINS = 12.0
TAPER_LEAKAGE = 1e-10
_MOST_TAPERS = 16  # more would only smooth a prior

# Bins over which a prior falls by 1/e beyond a band's edge. Soft edges add the few Slepian
# vectors past 2NW that a deep null needs, and halve the steps of the solver.
_SOURCE_MARGIN = 1.5
_PILOT_MARGIN = 3.0
_SPIKE = 14.0  # times the level around it, which noise reaches once in a million
# A peak this far above the median bin is in a made-up signal. It gets noise this far below the
# peak, which is as deep as nulls go in frequency and in direction.
_NOISELESS, _DITHER, _DITHER_ARRAY = 3e14, 1e-13, 1e-9
_TOLERANCE, _FINAL_TOLERANCE = 2e-3, 1e-5  # of the noise's energy
_MOST_RAISINGS = 16  # of the background, by 20 dB each: the whole range of the numbers
_GAP, _WIDEST_GAP = 0.1, 3  # of the level on both sides; and widths of a taper
_NARROW_BAND = 4  # widths of a taper, in the pilot, one of which is the taper's own
_SHARPENINGS = 3  # fits, after which little changes
_SMOOTHING = 3  # bins; a single one may lie in a fade
_WORSE = 2.0  # times the median bin of the fit before
_LEAST_NOISE = 0.1  # of the share measured; below it, noise cannot be told from aliasing


@dataclass(frozen=True, eq=False)
class ExactWindow:
    """Measurements of one unbroken run of samples.

    Attributes
    ----------
    sample_rate, center_frequency
        Hertz.
    spatial
        Whether the channels are an array.
    taper_bins, leakage
        Full width of the tapers, and the most that one may leak: the paper's 2NW′ and epsilon_c.
    ridge
        The paper's gamma, for every source alike. None: the floor over the source's density.
    start
        The recording's sample with which it begins.
    """

    measurements: Signal
    sensing: Sensing
    frame: FourierFrame
    sample_rate: float
    center_frequency: float
    spatial: bool
    taper_bins: float = TAPER_BINS
    leakage: float = TAPER_LEAKAGE
    ridge: float | None = None
    start: int = 0

    @property
    def complete(self) -> bool:
        """Whether the measurements are the samples themselves, all of them."""
        return self.sensing.share == 1 and not self.sensing.white

    @cached_property
    def bins(self) -> Floats:
        """The DFT bin of each bin, ascending. Real samples have no bin at 0 or at Nyquist."""
        length = self.frame.length
        if self.frame.real:
            return np.arange(1.0, (length + 1) // 2)
        return np.arange(float(length)) - length // 2

    @cached_property
    def eigenspectra(self) -> Complexes:
        """The proxy ``A^H y`` in the Slepian space about each bin, (tapers, sensors, bins)."""
        proxy = self.sensing.spread(self.measurements) * (1 / self.sensing.share)
        tapered = self._tapers[:, None] * proxy
        return self._in_bins(rfft(tapered)) if self.frame.real else centred_fft(tapered)

    def frequencies(self, bins: Floats) -> Floats:
        """Return the absolute frequencies of DFT bins, in hertz."""
        return self.center_frequency + bins * (self.sample_rate / self.frame.length)

    def without_offset(self) -> tuple["ExactWindow", float]:
        """Return the window less any constant, and its mean square if it was a complex spike."""
        taper = self._tapers[0]
        if not self.frame.real:
            zero, gap = self.frame.length // 2, int(self.taper_bins / 2)
            power = energy(self.eigenspectra[0, :, max(zero - 5 * gap, 0) : zero + 5 * gap + 1])
            sides = power[: len(power) // 2 - gap], power[len(power) // 2 + gap + 1 :]
            if power[len(power) // 2] <= _SPIKE * max(side.mean() for side in sides):
                return self, 0.0
        seen = self.sensing.measure(np.broadcast_to(taper, self.measurements.shape)).sum(axis=1)
        offset = self.measurements @ taper / np.where(seen, seen, 1)
        centred = self.sensing.measure(self.measurements - offset[:, None])
        return replace(self, measurements=centred), 0.0 if self.frame.real else float(
            np.mean(np.abs(offset) ** 2)
        )

    def with_noise(self) -> "ExactWindow":
        """Return the window, with a faint fixed noise if it has none to measure sources by."""
        power = energy(self.eigenspectra[0])
        if not self.complete or 2 * np.count_nonzero(power > power.max() / _NOISELESS) > len(power):
            return self
        shape, real = self.measurements.shape, self.frame.real
        level = power.max() / shape[0] * (_DITHER_ARRAY if self.spatial else _DITHER)
        noise = np.random.default_rng(0).normal(size=(2, *shape)) * np.sqrt(
            level / (1 if real else 2)
        )
        return replace(
            self, measurements=self.measurements + noise[0] + (0 if real else 1j * noise[1])
        )

    def noise_share(self, model: CovarianceModel, components: list[Component]) -> float:
        """Return the share of the floor that is noise, and not aliased by missing samples."""
        sensors = model.snapshots.sensors
        snr = sensors * self._density(components) / model.noise.floor
        return self._noise_share(float(np.mean(snr / (1 + snr))) / sensors)

    def snapshots(self) -> Snapshots:
        """Return the snapshots, taking the bands to be where the pilot spectrum shows them."""
        background, waves = self._pilot.background, self._pilot_waves([])
        snapshots = self._restored(self._prior(background, waves))
        for _ in range(_MOST_RAISINGS):
            if not self._runs_away(snapshots) or background.min() >= background.max():
                break
            background = np.maximum(background, 100 * background.min() or background.max())
            snapshots = self._restored(self._prior(background, waves))
        return self._sharpened(snapshots) if self.complete and not self.spatial else snapshots

    def refit(self, model: CovarianceModel, components: list[Component]) -> Snapshots | None:
        """Return the snapshots with `components` in the fit, if the first are not good enough."""
        enough = not pilot_misleads(model, components, self._pilot.background)
        if self.complete and self.ridge is None and (enough or model.effort.overdrawn):
            return None
        snapshots = self._restored(self.prior(model, components), model.effort)
        # A model that is wrong about a very strong source leaks more than the first fit did.
        quiet, before = (np.median(each.energies) for each in (snapshots, model.snapshots))
        worse = self.complete and quiet > _WORSE * before
        return None if worse or self._runs_away(snapshots) else snapshots

    def prior(self, model: CovarianceModel, components: list[Component]) -> Prior:
        """Return the covariance of the atoms: `components`, and a background for all the rest."""
        floor = model.noise.floor
        if self.spatial:
            parts = [self._pilot_waves(components), *(self.waves(model, c) for c in components)]
            return self._prior(np.minimum(floor, self._pilot.background), Waves.joined(parts))
        # The floor of one sensor is smooth, so it lacks the bands that are yet to be found.
        left = model.snapshots.energies[:, 0] / (floor + self._density(components))
        counts = np.ones(len(left))
        background = floor * np.maximum(levels(left, counts, partition(left, counts)), 0.5)
        ridged = [model.with_ridge(each, self.ridge) for each in components]
        total, _ = self._over_atoms(self._density(ridged), _SOURCE_MARGIN)
        used = np.flatnonzero(total)
        return self._prior(
            background, Waves(used, np.sqrt(total[used]).astype(complex)[None, None])
        )

    def waves(self, model: CovarianceModel, component: Component) -> Waves:
        """Return its steering vectors times the root of its density, over the atoms that it has."""
        density = self._density([model.with_ridge(component, self.ridge)])
        density, _ = self._over_atoms(density, _SOURCE_MARGIN)
        used = np.flatnonzero(density)
        steering = model.steering(component, self.frequencies(self.frame.bins[used]))[0]
        return Waves(used, steering * np.sqrt(density[used]))

    def correlations(self, model: CovarianceModel, components: list[Component]) -> Complexes:
        """Return ``F A^H C^-1 y``, (sensors, atoms), for the final fit."""
        prior, tolerance = self.prior(model, components), _FINAL_TOLERANCE * self._count
        return fit(self.measurements, self.sensing, self.frame, prior, tolerance=tolerance)

    @property
    def _count(self) -> float:
        """How many measurements there are."""
        return float(self.sensing.share * self.frame.length * self.eigenspectra.shape[1])

    @property
    def _tapers(self) -> Floats:
        length, half_width = self.frame.length, self.taper_bins / 2 / self.frame.length
        short = min(length, 256 + 8 * int(self.taper_bins))  # the count depends on NW alone
        count = min(count_tapers(short, self.taper_bins / 2 / short, self.leakage), _MOST_TAPERS)
        return slepian_tapers(length, half_width, range(count)).windows

    @cached_property
    def _pilot(self) -> PilotSpectrum:
        return pilot_spectrum(
            self.eigenspectra, self.taper_bins, spatial=self.spatial and self.sensing.share > 0.9
        )

    def _pilot_waves(self, components: list[Component]) -> Waves:
        """Return the pilot spectrum's vectors over the atoms, but for the bins of `components`."""
        vectors, stretches = self._pilot.vectors, self._pilot.stretches
        if not vectors.size:
            sensors = vectors.shape[1] if self.spatial else 1
            return Waves(np.zeros(0, np.intp), np.zeros((0, sensors, 0), complex))
        strength = energy(vectors)[stretches]
        for component in components:
            reach = int(self.taper_bins)
            strength[max(component.start - reach, 0) : component.stop + reach] = 0
        softened, bins = self._over_atoms(strength, _PILOT_MARGIN)
        used = np.flatnonzero(softened)
        vectors = vectors.take(stretches[bins[used]], axis=2)
        vectors *= np.sqrt(softened[used] / strength[bins[used]]).astype(complex)
        return Waves(used, vectors)

    def _restored(self, prior: Prior, effort: Effort | None = None) -> Snapshots:
        tolerance = _TOLERANCE * self._count
        solved = restore(self.measurements, self.sensing, self.frame, prior, tolerance=tolerance)
        spectrum, length, continued = solved.spectrum, self.frame.length, None
        if effort:
            effort.spend_on_window(solved.steps, len(spectrum) * length)
        spectrum *= length**-0.5
        if self.frame.oversampling == 2:
            atoms = 2 * int(self.bins[0]) + np.arange(2 * len(self.bins))
            continued = spectrum.take(atoms, axis=1, mode="wrap")
        values = self._in_bins(spectrum[:, :: self.frame.oversampling])[None, :, :, None]
        snapshots = Snapshots(
            self.frequencies(self.bins),
            np.ascontiguousarray(values),
            count=1.0,
            edges=np.array([self.start, self.start + length]),
            bin_power=(2 if self.frame.real else 1) / length,
            continued=continued,
        )
        return snapshots if self.spatial else snapshots.as_one_sensor()

    def _sharpened(self, snapshots: Snapshots) -> Snapshots:
        """Return them fitted again by their own periodogram, where the tapers hid a gap or an edge.

        This is the iterative adaptive approach: each fit takes leakage out of the next one's prior.
        """
        widest, background = int(_WIDEST_GAP * self.taper_bins), self._pilot.background
        strong = 2 * _GAP * background > background.min()  # elsewhere noise would be sharpened
        detailed = np.zeros(snapshots.bins, bool)
        for start, stop in runs(widened(strong, widest)):
            narrow = stop - start - 2 * widest < _NARROW_BAND * self.taper_bins
            if narrow or _has_gaps(snapshots.energies[start:stop, 0], widest):
                detailed[start:stop] = strong[start:stop]
        if not detailed.any():
            return snapshots
        nothing, weights = self._pilot_waves([]), np.full(_SMOOTHING, 1 / _SMOOTHING)
        for _ in range(_SHARPENINGS):
            smoothed = np.convolve(snapshots.energies[:, 0], weights, "same")
            fine = np.where(detailed, np.maximum(smoothed, background.min()), background)
            sharper = self._restored(self._prior(fine, nothing, _SOURCE_MARGIN))
            if self._runs_away(sharper):
                break
            snapshots = sharper
        return snapshots

    def _density(self, components: list[Component]) -> Floats:
        """Return the sum of their spectra, (bins,)."""
        total = np.zeros(len(self.bins))
        for component in components:
            total[component.span] += component.spectrum
        return total

    def _runs_away(self, snapshots: Snapshots) -> bool:
        """Return whether the continuation outgrows the samples, which no steady signal's does.

        That happens when the window's ends, which the tapers do not see, hold more outside the
        bands than the rest of it: a click, or a filter's transient.
        """
        if snapshots.continued is None or not self.complete:
            return False
        whole = np.vdot(snapshots.continued, snapshots.continued).real * snapshots.bin_power / 2
        strengths = energy(self.eigenspectra)
        # A line goes on for the whole continuation, and a band for about the inverse of its width.
        allowed = 1.1 + min(2 * self.taper_bins * strengths.max() / strengths.sum(), 1.4)
        return bool(
            whole > allowed * np.vdot(self.measurements, self.measurements).real / self.frame.length
        )

    def _prior(self, seen: Floats, waves: Waves, margin: float = _PILOT_MARGIN) -> Prior:
        """Return the prior for a background that, as `seen` in the bins, includes aliasing."""
        share, sensors = self.sensing.share, waves.sensors
        seen, _ = self._over_atoms(seen, margin)
        strongest = Prior(seen, waves).strongest
        seen = np.maximum(seen, DEEPEST * strongest.max() / sensors)
        if share < 1:
            noise_share = self._noise_share(np.mean(1 - seen / strongest) / sensors)
            aliasing = (1 - noise_share) / np.mean(1 / seen)
            # Only a clear excess over the aliasing, which is white, is coloured noise.
            seen = np.maximum(seen - 1.5 * aliasing, noise_share * seen)
        return Prior(seen, waves)

    def _noise_share(self, occupied: float) -> float:
        """Return the share of the bins' floor that is noise, if sources fill `occupied` of all."""
        share = self.sensing.share
        return 1.0 if share == 1 else max((share - occupied) / (1 - occupied), _LEAST_NOISE * share)

    def _in_bins(self, spectrum: Signal) -> Signal:
        if self.frame.real:
            return spectrum[..., 1 : len(self.bins) + 1]
        return np.fft.fftshift(spectrum, -1)

    @cached_property
    def _bin_of_atom(self) -> Indices:
        length, oversampling = self.frame.length, self.frame.oversampling
        if self.frame.real:
            bins = np.arange(self.frame.period // 2 + 1) // oversampling - 1
            return bins.clip(0, len(self.bins) - 1)
        return np.roll(np.arange(length), -(length // 2)).repeat(oversampling)

    def _over_atoms(self, density: Floats, margin: float) -> tuple[Floats, Indices]:
        """Return a density over the bins as one over the atoms, with skirts; and each one's bin.

        The Fourier dictionary has DFT bins, and no skirts.
        """
        oversampling = self.frame.oversampling
        margin *= oversampling * (oversampling > 1)
        softened, atoms = with_skirts(
            density[self._bin_of_atom], margin, circular=not self.frame.real
        )
        return softened, self._bin_of_atom[atoms]


def _has_gaps(energies: Floats, widest: int) -> bool:
    """Return whether a stretch of fewer bins than `widest` lies far below both its neighbours."""
    counts = np.ones(len(energies))
    cuts = partition(energies, counts)
    heights, narrow = levels(energies, counts, cuts)[cuts[:-1]], np.diff(cuts)[1:-1] < widest
    return bool(np.any(narrow & (heights[1:-1] < _GAP * np.minimum(heights[:-2], heights[2:]))))
