"""One term of the model: a wave from one location, with a spectrum and an activity in time."""

import statistics
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from arrayloc.arrays.manifold import Location
from arrayloc.spectra.bands import without_skirts
from arrayloc.spectra.legendre import legendre_polynomials
from arrayloc.spectra.vectors import energy
from arrayloc.support.types import Complexes, Floats

_NODES = 16


@dataclass(frozen=True, eq=False)
class GainErrors:
    """Gain and phase errors: how a steering vector departs from the manifold's, at each sensor.

    Attributes
    ----------
    terms
        (orders, sensors): the complex gains less 1, as Legendre series across `band`.
    band
        Hertz.
    """

    terms: Complexes
    band: tuple[float, float]

    def basis(self, frequencies: Floats) -> Floats:
        """Return the Legendre polynomials, (orders, frequencies), which are level past the band."""
        low, high = self.band
        across = (2 * frequencies - (low + high)) / (high - low)
        return legendre_polynomials(across, len(self.terms))

    def gains(self, frequencies: Floats) -> Complexes:
        """Return the gains, (sensors, frequencies)."""
        if len(self.terms) == 1:
            return np.repeat(1 + self.terms.T, len(frequencies), axis=1)
        if (key := frequencies.tobytes()) not in self._gains:
            parts = np.ascontiguousarray(self.terms, complex).view(float)  # for a real product
            errors = (self.basis(frequencies).T @ parts).view(complex)
            self._gains[key] = np.add(1, errors.T, order="C")
        return self._gains[key]

    @cached_property
    def misfits(self) -> Floats:
        """The share of the power that they take off the manifold, at even steps across the band."""
        return misfits_of(self.gains(np.linspace(*self.band, _NODES)))

    @cached_property
    def _gains(self) -> dict[bytes, Complexes]:
        return {}


@dataclass(frozen=True, eq=False)
class Component:
    """A wave whose density at one sensor is ``spectrum[f] * activity[t]``.

    Attributes
    ----------
    start, spectrum
        Its first bin, and its mean density while it is on, in each bin from there.
    activity
        (blocks,) its level in each block: 0 while it is off, and 1 on average while it is on.
    variance
        (4,) of each parameter of its location, from noise alone; 0 for one that is not searched.
    margin
        The log-likelihood ratio that it brings, less the threshold: above 0 it is significant.
    stale
        Whether the model around it has changed since its support was estimated.
    """

    start: int
    spectrum: Floats
    activity: Floats
    location: Location
    gain_errors: GainErrors | None = None
    variance: Floats = field(default_factory=lambda: np.zeros(4))
    margin: float = 0.0
    stale: bool = False

    @property
    def width(self) -> int:
        """How many bins it has."""
        return len(self.spectrum)

    @cached_property
    def stop(self) -> int:
        """One past its last bin."""
        return self.start + self.width

    @cached_property
    def span(self) -> slice:
        """Its bins."""
        return slice(self.start, self.stop)

    @cached_property
    def core(self) -> slice:
        """Its bins, less the skirts."""
        core = without_skirts(self.spectrum)
        return slice(self.start + core.start, self.start + core.stop)

    @cached_property
    def power_while_on(self) -> float:
        """Its density summed over the bins."""
        return float(self.spectrum.sum())

    @property
    def effective_width(self) -> float:
        """The bins of a flat spectrum whose power is as concentrated as its own."""
        return self.power_while_on**2 / (float(self.spectrum @ self.spectrum) + 1e-300)

    @cached_property
    def duty(self) -> float:
        """The share of the blocks in which it is on, which is its mean activity."""
        return float(self.activity.sum()) / len(self.activity)

    @cached_property
    def power(self) -> float:
        """Its density summed over the bins and averaged over all the blocks."""
        return self.power_while_on * self.duty

    @cached_property
    def on(self) -> int:
        """The blocks in which it is on, as a number with a bit for each."""
        return int.from_bytes((self.activity > 0).tobytes())

    @property
    def steady(self) -> bool:
        """Whether it has one level in all the blocks."""
        return len(self.activity) == 1 or bool(self.activity.min() == self.activity.max())

    @cached_property
    def averaged(self) -> "Component":
        """The steady component that has the same mean spectrum, in a single block."""
        return replace(self, spectrum=self.spectrum * self.duty, activity=np.ones(1))

    @property
    def orders(self) -> int:
        """How many terms its gain errors have."""
        return len(self.gain_errors.terms) if self.gain_errors else 0

    @cached_property
    def misfit(self) -> float:
        """The share of its power that the manifold misses, in most of its band."""
        return statistics.median(self.gain_errors.misfits.tolist()) if self.gain_errors else 0.0

    @cached_property
    def box(self) -> tuple[int, int, int]:
        """Its bins and blocks: `start`, `stop` and `on`."""
        return self.start, self.stop, self.on

    @property
    def key(self) -> tuple[Hashable, ...]:
        """Its support, its direction to a degree, and the order of its gain errors."""
        return self.box, tuple(map(round, self.location[:2])), self.orders

    def touches(self, span: slice) -> bool:
        """Return whether it has bins in `span`."""
        return bool(self.start < span.stop and span.start < self.stop)

    def meets(self, other: "Component") -> bool:
        """Return whether the two share a bin at some time."""
        return self.start < other.stop and other.start < self.stop and bool(self.on & other.on)

    def keeps_time_with(self, other: "Component") -> bool:
        """Return whether both are on for most of the time that either is."""
        return 2 * (self.on & other.on).bit_count() > (self.on | other.on).bit_count()

    def covers(self, other: "Component") -> bool:
        """Return whether it is on in the other's band for all that one's time, but two blocks."""
        return self.meets(other) and (other.on & ~self.on).bit_count() <= 2

    def overlap(self, span: slice) -> tuple[slice, slice]:
        """Return the bins that it shares with `span`, counted from its start and the span's."""
        low, high = max(self.start, span.start), min(self.stop, span.stop)
        own = slice(low - self.start, high - self.start)
        return own, slice(low - span.start, high - span.start)

    def spectrum_over(self, span: slice) -> Floats:
        """Return its spectrum in each bin of `span`, zero beyond its own."""
        spectrum = np.zeros(span.stop - span.start)
        if self.touches(span):
            own, shared = self.overlap(span)
            spectrum[shared] = self.spectrum[own]
        return spectrum

    def density_under(self, other: "Component") -> float:
        """Return its density, summed over the other's bins and averaged over that one's time."""
        if not self.meets(other):
            return 0.0
        level = self.activity @ other.activity / other.activity.sum()
        return float(self.spectrum[self.overlap(other.span)[0]].sum() * level)


def misfits_of(gains: Complexes) -> Floats:
    """Return the share of the power, (n,), that `gains`, (sensors, n), take off the manifold."""
    return np.asarray(1 - np.abs(gains.sum(axis=0)) ** 2 / (len(gains) * energy(gains)))


def without(components: Sequence[Component], *unwanted: Component) -> list[Component]:
    """Return the other `components`."""
    return [each for each in components if each not in unwanted]


def changed_nulls(now: Sequence[Component], before: Sequence[Component]) -> list[Component]:
    """Return those of either whose null is not among the other's."""

    def null(of: Component) -> tuple[object, ...]:
        return of.start, id(of.spectrum), id(of.activity), of.location, of.gain_errors

    kept = set(map(null, now)) & set(map(null, before))
    return [each for each in (*now, *before) if null(each) not in kept]


def joint_span(components: Sequence[Component]) -> slice:
    """Return the bins from the lowest of `components` to the highest."""
    return slice(min(each.start for each in components), max(each.stop for each in components))


def overlapping_groups(components: Sequence[Component], gap: int = 0) -> list[list[Component]]:
    """Return `components` in groups that share no frequency, and lie `gap` bins apart or more."""
    groups: list[list[Component]] = []
    reach = 0
    for component in sorted(components, key=lambda each: each.start):
        if not groups or component.start >= reach + gap:
            groups.append([])
        groups[-1].append(component)
        reach = max(reach, component.stop)
    return groups
