"""The Gaussian model of the cells: ``R(f) = floor(f) I + sum(density(f) a(f) a(f)^H)``."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from weakref import WeakKeyDictionary

import numpy as np

from arrayloc.arrays.search import Direction, Search
from arrayloc.pursuit.cells import Cells
from arrayloc.spectra.nulls import Nulls
from arrayloc.support.types import Complexes, Floats

# Fading seldom makes a wide valley 20 dB deep. If sources are known to be missing, 5 dB will do.
DEEP_VALLEY, SHALLOW_VALLEY = 0.01, 0.3


def legendre(across: Floats, orders: int) -> Floats:
    """Return the first Legendre polynomials, (orders, points), at points from -1 to 1."""
    return np.polynomial.legendre.legvander(across, orders - 1).T


@dataclass(frozen=True, eq=False)
class Signature:
    """How a source's response departs from a plane wave: a complex gain on each sensor.

    Attributes
    ----------
    terms
        (orders, sensors): the gains' logarithms, as Legendre series across `band` (hertz).
    """

    terms: Complexes
    band: tuple[float, float]

    def basis(self, frequencies: Floats) -> Floats:
        """Return the Legendre polynomials, (orders, frequencies)."""
        low, high = self.band
        return legendre(
            ((2 * frequencies - low - high) / (high - low)).clip(-1, 1), len(self.terms)
        )

    def gains(self, frequencies: Floats) -> Complexes:
        """Return the gains, (sensors, frequencies)."""
        if (key := frequencies.tobytes()) not in self._gains:
            self._gains[key] = np.exp(self.terms.T @ self.basis(frequencies))
        return self._gains[key]

    @cached_property
    def _gains(self) -> dict[bytes, Complexes]:
        return {}


@dataclass(frozen=True, eq=False)
class Emitter:
    """A source within the model.

    Attributes
    ----------
    start, density
        Its first cell, and its density at one sensor in each cell from there on.
    direction
        Degrees; None for one sensor.
    variance
        (axes,) square degrees, from noise, of the angles searched.
    merged
        Whether it is made of pieces that were found apart, and may have gaps between them.
    stale
        Whether the model around it has changed since its band was found.
    power, evidence, listed
        As the loop's `Atom` has them.
    """

    start: int
    density: Floats
    direction: Direction | None = None
    signature: Signature | None = None
    variance: Floats | None = None
    merged: bool = False
    stale: bool = False
    power: float = 0.0
    evidence: float = 0.0
    listed: bool = True

    @cached_property
    def stop(self) -> int:
        """One past its last cell."""
        return self.start + len(self.density)

    @cached_property
    def span(self) -> slice:
        """Its cells."""
        return slice(self.start, self.stop)

    @property
    def orders(self) -> int:
        """How many terms its signature has."""
        return len(self.signature.terms) if self.signature else 0

    @property
    def key(self) -> Hashable:
        """Its cells, its direction to a degree, and the order of its signature."""
        direction = self.direction and tuple(map(round, self.direction))
        return self.start, self.stop, direction, self.orders

    def touches(self, span: slice) -> bool:
        """Return whether it has cells in `span`."""
        return bool(self.start < span.stop and span.start < self.stop)

    def overlap(self, span: slice) -> tuple[slice, slice]:
        """Return the cells that it shares with `span`, counted from its start and the span's."""
        low, high = max(self.start, span.start), min(self.stop, span.stop)
        return slice(low - self.start, high - self.start), slice(
            low - span.start, high - span.start
        )

    def density_over(self, span: slice) -> Floats:
        """Return its density in each cell of `span`, zero beyond its own."""
        density = np.zeros(span.stop - span.start)
        if self.touches(span):
            own, shared = self.overlap(span)
            density[shared] = self.density[own]
        return density


def without(emitters: Sequence[Emitter], *unwanted: Emitter) -> list[Emitter]:
    """Return the other `emitters`."""
    return [each for each in emitters if each not in unwanted]


def joint_span(emitters: Sequence[Emitter]) -> slice:
    """Return the cells from the lowest of `emitters` to the highest."""
    return slice(min(each.start for each in emitters), max(each.stop for each in emitters))


def overlapping_groups(emitters: list[Emitter]) -> list[list[Emitter]]:
    """Return `emitters` in groups, such that no two groups share a cell."""
    groups: list[list[Emitter]] = []
    for emitter in sorted(emitters, key=lambda each: each.start):
        if groups and emitter.start < max(each.stop for each in groups[-1]):
            groups[-1].append(emitter)
        else:
            groups.append([emitter])
    return groups


@dataclass(frozen=True, eq=False)
class Field:
    """The cells, their noise floor, and the response of the sensors.

    Attributes
    ----------
    floor
        (cells,) density of the noise at each sensor.
    search
        None for one sensor.
    searched
        The cells in which sources may lie.
    separable
        Whether a source has one spatial subspace for its whole band, as in the paper, in place
        of the exact response at each frequency.
    ridge
        The paper's gamma, for every source alike. None: the floor over the source's density.
    valley
        A stretch this far below both sides lies between two sources whose skirts meet.
    """

    cells: Cells
    floor: Floats
    search: Search | None
    searched: slice
    separable: bool = False
    ridge: float | None = None
    valley: float = DEEP_VALLEY

    @cached_property
    def white(self) -> Complexes:
        """The snapshots in units of the noise, (rows, sensors, cells)."""
        return np.asarray(self.cells.snapshots * (self.floor**-0.5).astype(complex))

    @cached_property
    def energies(self) -> Floats:
        """The energy of `white` in each cell, (cells,)."""
        return np.asarray(self.cells.energies / self.floor)

    def snr(self, emitters: Sequence[Emitter], span: slice) -> Floats:
        """Return the summed density of `emitters` over the floor's, in each cell of `span`."""
        total = np.zeros(span.stop - span.start)
        for emitter in emitters:
            if emitter.touches(span):
                own, shared = emitter.overlap(span)
                total[shared] += emitter.density[own]
        return total / self.floor[span]

    def beam_snr(self, emitter: Emitter) -> float:
        """Return its mean SNR in a beam of its own, with nothing nulled."""
        snr = emitter.density / self.floor[emitter.span]
        return self.cells.sensors * float(snr.sum()) / len(snr)

    def response(self, emitter: Emitter, frequencies: Floats, *, slopes: bool = False) -> Complexes:
        """Return the vectors, (1, components, sensors, frequencies), that span `emitter`.

        With `slopes`, their derivatives by each angle follow along the first axis. The coupled
        model has one component. The separable one has the responses at a few frequencies across
        the band, which span its spatial Slepian space, whatever the frequency asked for.
        """
        if self.search is None or emitter.direction is None:
            return np.ones((1, 1, 1, len(frequencies)), complex)
        nodes = frequencies
        if self.separable:
            low, high = self.cells.frequencies[[emitter.start, emitter.stop - 1]]
            count = min(int(4 * self.search.delay_spread * (high - low)) + 2, self.cells.sensors)
            nodes = low + (high - low) * _gauss_nodes(count)
        heard = self.search.response(nodes, emitter.direction, slopes=slopes)
        if emitter.signature:
            heard *= emitter.signature.gains(nodes)
        if self.separable:
            components = heard.swapaxes(1, 2)[..., None] / np.sqrt(len(nodes))
            return np.repeat(components, len(frequencies), axis=3)
        return heard[:, None]

    def vectors(self, emitter: Emitter) -> Complexes:
        """Return its response times the root of its SNR, (components, sensors, its cells)."""
        vectors = self._vectors.get(emitter)
        return self._scaled(emitter, slopes=False)[0] if vectors is None else vectors

    def vectors_with_slopes(self, emitter: Emitter) -> Complexes:
        """Return its `vectors` and then their derivatives by each angle, along a new first axis."""
        return self._scaled(emitter, slopes=True)

    def rows(self, emitters: Sequence[Emitter]) -> dict[Emitter, slice]:
        """Return where each emitter lies in a `stack`. Those in different bands share rows."""
        rows: dict[Emitter, slice] = {}
        free_from: list[int] = []
        for emitter in sorted(emitters, key=lambda each: each.start):
            count, first = len(self.vectors(emitter)), 0
            while max(free_from[first : first + count], default=0) > emitter.start:
                first += 1
            rows[emitter] = slice(first, first + count)
            free_from[rows[emitter]] = [emitter.stop] * count
        return rows

    def stack(self, emitters: Sequence[Emitter], span: slice) -> Complexes:
        """Return the `vectors` of all `emitters`, (rows, sensors, cells of `span`)."""
        rows = self.rows([each for each in emitters if each.touches(span)])
        depth = max((each.stop for each in rows.values()), default=0)
        stacked = np.zeros((depth, self.cells.sensors, span.stop - span.start), complex)
        for emitter, own_rows in rows.items():
            own, shared = emitter.overlap(span)
            stacked[own_rows, :, shared] = self.vectors(emitter)[..., own]
        return stacked

    def nulls(self, emitters: Sequence[Emitter], span: slice) -> Nulls:
        """Return the inverse covariance, in units of the noise, over `span`."""
        return Nulls.of(self.stack(emitters, span))

    def likeness(self, first: Emitter, second: Emitter) -> float:
        """Return how alike, from 0 to 1, their responses are in the cells that they share."""
        if not first.touches(second.span):
            return 0.0
        if self.search is None or first.direction is None or second.direction is None:
            return 1.0
        low, high = max(first.start, second.start), min(first.stop, second.stop) - 1
        frequencies = self.cells.frequencies[[low, (low + high) // 2, high]]
        return self.search.likeness(frequencies, first.direction, second.direction)

    def regularised(self, emitter: Emitter) -> Emitter:
        """Return `emitter` with the density that makes its Wiener filter use the ridge."""
        if self.ridge is None:
            return emitter
        return replace(
            emitter, density=(emitter.density > 0) * self.floor[emitter.span] / self.ridge
        )

    def _scaled(self, emitter: Emitter, *, slopes: bool) -> Complexes:
        vectors = self.response(emitter, self.cells.frequencies[emitter.span], slopes=slopes)
        vectors *= np.sqrt(emitter.density / self.floor[emitter.span]).astype(complex)
        self._vectors[emitter] = vectors[0]
        return vectors

    @cached_property
    def _vectors(self) -> WeakKeyDictionary[Emitter, Complexes]:
        return WeakKeyDictionary()


@cache
def _gauss_nodes(count: int) -> Floats:
    """Return the nodes of Gauss's quadrature from 0 to 1."""
    return np.asarray((np.polynomial.legendre.leggauss(count)[0] + 1) / 2)
