"""The exact route, for one window: every DFT bin is a cell, with the leakage solved away.

A band leaks because the window cuts it off, or because samples are missing. The least-squares
fit on the Slepian spaces continues each band past the window's ends and through the gaps. The
DFT of that continuation plus the residual is the spectrum without leakage, and without the loss
of a taper.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.pursuit.cells import Cells
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.pursuit.noise import DEEPEST, unexplained
from arrayloc.pursuit.smear import sketch_misleads
from arrayloc.spectra.fft import fft, rfft
from arrayloc.spectra.multitaper import count_tapers
from arrayloc.spectra.prior import Prior, Waves
from arrayloc.spectra.sketch import Sketch, sketch, with_skirts
from arrayloc.spectra.slepian import Frame, Sensing, fit, restore
from arrayloc.spectra.tapers import slepian_tapers
from arrayloc.spectra.vectors import energy
from arrayloc.support.types import Complexes, Floats, Indices, Signal

# The first look at the spectrum, before any band is known: three tapers that keep 100 dB of range.
TAPER_BINS = 12.0
TAPER_LEAKAGE = 1e-10
_MOST_TAPERS = 16  # more would only smooth a prior

# Bins over which a prior falls by 1/e beyond a band's edge. Soft edges add the few Slepian
# vectors past 2NW that a deep null needs, and halve the steps of the solver.
_SOURCE_MARGIN = 1.5
_SKETCH_MARGIN = 3.0
_SPIKE = 14.0  # times the level around it, which noise reaches once in a million
# A peak this far above the median cell is in a made-up signal. It gets noise this far below the
# peak, which is as deep as nulls go in frequency and in direction.
_NOISELESS, _DITHER, _DITHER_ARRAY = 3e14, 1e-13, 1e-9
_TOLERANCE, _FINAL_TOLERANCE = 2e-3, 1e-5  # of the noise's energy
_WORSE = 2.0  # times the median cell of the fit before
_LEAST_NOISE = 0.1  # of the share measured; below it, noise cannot be told from aliasing


@dataclass(frozen=True, eq=False)
class Window:
    """Measurements of one unbroken run of samples.

    Attributes
    ----------
    sample_rate, center_frequency
        Hertz.
    spatial
        Whether the channels are an array.
    taper_bins, leakage
        Full width of the tapers, and the most that one may leak: the paper's 2NW′ and epsilon_c.
    """

    measurements: Signal
    sensing: Sensing
    frame: Frame
    sample_rate: float
    center_frequency: float
    spatial: bool
    taper_bins: float = TAPER_BINS
    leakage: float = TAPER_LEAKAGE

    @property
    def complete(self) -> bool:
        """Whether the measurements are the samples themselves, all of them."""
        return self.sensing.share == 1 and not self.sensing.white

    @cached_property
    def bins(self) -> Floats:
        """The DFT bin of each cell, ascending. Real samples have no cell at 0 or at Nyquist."""
        length = self.frame.length
        if self.frame.real:
            return np.arange(1.0, (length + 1) // 2)
        return np.arange(float(length)) - length // 2

    @cached_property
    def eigenspectra(self) -> Complexes:
        """The proxy ``A^H y`` in the Slepian space about each cell, (tapers, sensors, cells)."""
        tapered = self._tapers[:, None] * (
            self.sensing.spread(self.measurements) / self.sensing.share
        )
        return self._in_cells((rfft if self.frame.real else fft)(tapered))

    def frequencies(self, bins: Floats) -> Floats:
        """Return the absolute frequencies of DFT bins, in hertz."""
        return self.center_frequency + bins * (self.sample_rate / self.frame.length)

    def without_offset(self) -> tuple["Window", bool]:
        """Return the window less any constant, and whether that stood out as a complex spike."""
        taper = self._tapers[0]
        if not self.frame.real:
            zero, gap = self.frame.length // 2, int(self.taper_bins / 2)
            power = energy(self.eigenspectra[0, :, max(zero - 5 * gap, 0) : zero + 5 * gap + 1])
            sides = power[: len(power) // 2 - gap], power[len(power) // 2 + gap + 1 :]
            if power[len(power) // 2] <= _SPIKE * max(side.mean() for side in sides):
                return self, False
        seen = self.sensing.measure(np.broadcast_to(taper, self.measurements.shape)).sum(axis=1)
        offset = self.measurements @ taper / np.where(seen, seen, 1)
        centred = self.sensing.measure(self.measurements - offset[:, None])
        return replace(self, measurements=centred), not self.frame.real

    def with_noise(self) -> "Window":
        """Return the window, with a faint fixed noise if it has none to measure sources by."""
        power = energy(self.eigenspectra[0])
        if not self.complete or np.median(power) * _NOISELESS > power.max():
            return self
        shape, real = self.measurements.shape, self.frame.real
        level = power.max() / shape[0] * (_DITHER_ARRAY if self.spatial else _DITHER)
        noise = np.random.default_rng(0).normal(size=(2, *shape)) * np.sqrt(
            level / (1 if real else 2)
        )
        return replace(
            self, measurements=self.measurements + noise[0] + (0 if real else 1j * noise[1])
        )

    def noise(self, field: Field, emitters: list[Emitter]) -> Floats:
        """Return the floor, (cells,), without what the missing samples alias into it."""
        if self.sensing.share == 1:
            return field.floor
        return field.floor * self._noise_share(
            np.mean(
                1 - 1 / (1 + field.cells.sensors * field.snr(emitters, slice(0, len(self.bins))))
            )
            / field.cells.sensors
        )

    def cells(self) -> Cells:
        """Return the cells, taking the bands to be where the tapers show them."""
        background, waves = self._sketch.background, self._sketched_waves([])
        while True:
            cells = self._restored(self._prior(background, waves))
            if not self._runs_away(cells) or background.min() >= background.max():
                return cells
            background = np.maximum(background, 100 * background.min() or background.max())

    def refit(self, field: Field, emitters: list[Emitter]) -> Cells | None:
        """Return the cells with `emitters` in the fit, if the first cells are not good enough."""
        if (
            self.complete
            and field.ridge is None
            and not sketch_misleads(field, emitters, self._sketch.background)
        ):
            return None
        cells = self._restored(self.prior(field, emitters))
        # A model that is wrong about a very strong source leaks more than the first fit did.
        quiet, before = (np.median(each.energies) for each in (cells, field.cells))
        worse = self.complete and quiet > _WORSE * before
        return None if worse or self._runs_away(cells) else cells

    def prior(self, field: Field, emitters: list[Emitter]) -> Prior:
        """Return the covariance of the atoms: `emitters`, and a background for all the rest."""
        if not self.spatial:  # one row can hold them all
            whole = slice(0, len(self.bins))
            total = sum((field.regularised(e).density_over(whole) for e in emitters), 0 * self.bins)
            total, _ = self._over_atoms(total, _SOURCE_MARGIN)
            used = np.flatnonzero(total)
            waves = Waves(used, np.sqrt(total[used]).astype(complex)[None, None])
            return self._prior(unexplained(field, emitters), waves)
        parts = [self._sketched_waves(emitters), *(self.waves(field, each) for each in emitters)]
        return self._prior(np.minimum(field.floor, self._sketch.background), Waves.joined(parts))

    def waves(self, field: Field, emitter: Emitter) -> Waves:
        """Return its response times the root of its density, over the atoms that it has."""
        density = field.regularised(emitter).density_over(slice(0, len(self.bins)))
        density, _ = self._over_atoms(density, _SOURCE_MARGIN)
        used = np.flatnonzero(density)
        response = field.response(emitter, self.frequencies(self.frame.bins[used]))[0]
        return Waves(used, response * np.sqrt(density[used]))

    def correlations(self, field: Field, emitters: list[Emitter]) -> Complexes:
        """Return ``F A^H C^-1 y``, (sensors, atoms), for the final fit."""
        prior, tolerance = self.prior(field, emitters), _FINAL_TOLERANCE * self._count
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
    def _sketch(self) -> Sketch:
        return sketch(
            self.eigenspectra, self.taper_bins, spatial=self.spatial and self.sensing.share > 0.9
        )

    def _sketched_waves(self, emitters: list[Emitter]) -> Waves:
        """Return the sketch's vectors over the atoms, but for the cells of `emitters`."""
        vectors, stretches = self._sketch.vectors, self._sketch.stretches
        if not vectors.size:
            sensors = vectors.shape[1] if self.spatial else 1
            return Waves(np.zeros(0, np.intp), np.zeros((0, sensors, 0), complex))
        strength = energy(vectors)[stretches]
        for emitter in emitters:
            reach = int(self.taper_bins)
            strength[max(emitter.start - reach, 0) : emitter.stop + reach] = 0
        softened, cells = self._over_atoms(strength, _SKETCH_MARGIN)
        used = np.flatnonzero(softened)
        vectors = vectors.take(stretches[cells[used]], axis=2)
        vectors *= np.sqrt(softened[used] / strength[cells[used]]).astype(complex)
        return Waves(used, vectors)

    def _restored(self, prior: Prior) -> Cells:
        tolerance = _TOLERANCE * self._count
        spectrum = restore(self.measurements, self.sensing, self.frame, prior, tolerance=tolerance)
        length, continued = self.frame.length, None
        spectrum *= length**-0.5
        if self.frame.oversampling == 2:
            atoms = 2 * int(self.bins[0]) + np.arange(2 * len(self.bins))
            continued = spectrum.take(atoms, axis=1, mode="wrap")
        snapshots = np.ascontiguousarray(
            self._in_cells(spectrum[None, :, :: self.frame.oversampling])
        )
        weight = (2 if self.frame.real else 1) / length
        cells = Cells(self.frequencies(self.bins), snapshots, 1.0, weight, continued=continued)
        return cells if self.spatial else cells.pooled()

    def _runs_away(self, cells: Cells) -> bool:
        """Return whether the continuation outgrows the samples, which no steady signal's does.

        That happens when the window's ends, which the tapers do not see, hold more outside the
        bands than the rest of it: a click, or a filter's transient.
        """
        if cells.continued is None or not self.complete:
            return False
        whole = np.vdot(cells.continued, cells.continued).real * cells.weight / 2
        strengths = energy(self.eigenspectra)
        # A line goes on for the whole continuation, and a band for about the inverse of its width.
        allowed = 1.1 + min(2 * self.taper_bins * strengths.max() / strengths.sum(), 1.4)
        return bool(
            whole > allowed * np.vdot(self.measurements, self.measurements).real / self.frame.length
        )

    def _prior(self, seen: Floats, waves: Waves) -> Prior:
        """Return the prior for a background that, as `seen` in the cells, includes aliasing."""
        share, sensors = self.sensing.share, waves.sensors
        seen, _ = self._over_atoms(seen, _SKETCH_MARGIN)
        strongest = Prior(seen, waves).strongest
        seen = np.maximum(seen, DEEPEST * strongest.max() / sensors)
        if share < 1:
            noise_share = self._noise_share(np.mean(1 - seen / strongest) / sensors)
            aliasing = (1 - noise_share) / np.mean(1 / seen)
            # Only a clear excess over the aliasing, which is white, is coloured noise.
            seen = np.maximum(seen - 1.5 * aliasing, noise_share * seen)
        return Prior(seen, waves)

    def _noise_share(self, occupied: float) -> float:
        """Return the share of the cells' floor that is noise, if sources fill `occupied` of all."""
        share = self.sensing.share
        return max((share - occupied) / (1 - occupied), _LEAST_NOISE * share)

    def _in_cells(self, spectrum: Signal) -> Signal:
        if self.frame.real:
            return spectrum[..., 1 : len(self.bins) + 1]
        return np.fft.fftshift(spectrum, -1)

    @cached_property
    def _cell_of_atom(self) -> Indices:
        cells = np.floor(self.frame.bins + 0.25 - self.bins[0]).astype(np.intp)
        return np.asarray(
            np.clip(cells, 0, len(self.bins) - 1) if self.frame.real else cells % len(self.bins)
        )

    def _over_atoms(self, density: Floats, margin: float) -> tuple[Floats, Indices]:
        """Return a density over the cells as one over the atoms, with skirts; and each one's cell.

        The Fourier dictionary has DFT bins, and no skirts.
        """
        oversampling = self.frame.oversampling
        margin *= oversampling * (oversampling > 1)
        softened, atoms = with_skirts(
            density[self._cell_of_atom], margin, circular=not self.frame.real
        )
        return softened, self._cell_of_atom[atoms]
