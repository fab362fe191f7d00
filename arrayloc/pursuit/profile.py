"""A source's band and spectrum, read off its own beam with the other sources nulled."""

from dataclasses import dataclass, replace

import numpy as np

from arrayloc.pursuit.detection import Detector
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.spectra.bands import band_edges, edge_median, partition
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.types import Floats, Indices, Mask

# A gap up to this share of the band around it is a notch, such as OFDM's empty centre carrier.
# Guard bands between channels are wider.
NOTCH = 0.03
# Nats at which a stretch beside a source belongs to it: 3.5 sigma, as its place is given.
_PRESENT = 6.0
_FAINT = 40.0  # nats; below this, cutting the spectrum into stretches may miss a band's edges
# The band reported leaves out ends that hold this share of the power, as ITU's 99% bandwidth.
_SKIRT_POWER = 0.005
# A finite window spills this share of a band's density into the next few cells.
_SKIRT_LEVEL = 0.06
_LEAKED_LEVEL = 0.02  # of a band's density
_MOST_INWARD = 32  # cells by which an edge can be in doubt; a fade further in is no edge
_LINE_CELLS = 8  # no wider than this, a band is placed by its centroid


@dataclass(frozen=True, eq=False)
class Beam:
    """One direction over a `span` of cells, with the other sources nulled.

    Attributes
    ----------
    energies
        (cells,) with the mean ``looks (1 + snr * gain)``.
    gain
        (cells,) what the array adds to a source's SNR, nulls and all.
    totals
        (cells,) energy in every direction; noise gives `looks` for each of the `sensors`.
    """

    span: slice
    energies: Floats
    gain: Floats
    totals: Floats
    looks: float
    sensors: int

    @classmethod
    def of(cls, field: Field, emitter: Emitter, others: list[Emitter], reach: int = 0) -> "Beam":
        """Point at `emitter`, over its own cells and `reach` more on either side."""
        cells, searched = field.cells, field.searched
        span = slice(
            max(emitter.start - reach, searched.start), min(emitter.stop + reach, searched.stop)
        )
        if field.search is None:
            gain = 1 / (1 + field.snr(others, span))
            energies = field.energies[span] * gain
            return cls(span, energies, gain, energies, cells.looks, 1)
        response = field.response(emitter, cells.frequencies[span])[0]
        # One product gives the responses' overlaps with themselves and with the snapshots.
        both, components = np.concatenate([response, field.white[..., span]]), len(response)
        taken = np.ascontiguousarray(field.nulls(others, span).taken(both))
        products = inner(response, both) - inner(taken[:components], taken)
        overlaps = products[:, :components]
        passed = np.maximum(overlaps.trace().real, 1e-15)
        totals = field.energies[span] - energy(taken[components:])
        gain = np.maximum(energy(overlaps) / passed, 1e-15)
        energies = energy(products[:, components:]) / passed
        return cls(span, energies, gain, totals, cells.looks, cells.sensors)

    @property
    def outside(self) -> float:
        """The energy in the other directions."""
        return float(np.sum(self.totals - self.energies))

    @property
    def excess(self) -> float:
        """The energy by which it outdoes the mean of the other directions."""
        return float(self.energies.sum()) - self.outside / (self.sensors - 1)


@dataclass(frozen=True, eq=False)
class _Stretches:
    """Parts of a beam, in order: their cells within it, nats gained, and SNRs at one sensor."""

    starts: Indices
    stops: Indices
    gains: Floats
    snrs: Floats

    @classmethod
    def of(cls, beam: Beam, detector: Detector, cuts: Indices) -> "_Stretches":
        starts, stops = cuts[:-1], cuts[1:]
        within, offsets = slice(cuts[0], cuts[-1]), starts - cuts[0]
        energies = np.add.reduceat(beam.energies[within], offsets)
        gains = detector.gains(energies, beam.totals, beam.looks, starts, stops)
        # A rough mean, then one step of Fisher scoring.
        excess, gain = beam.energies[within] / beam.looks - 1, beam.gain[within]
        rough = np.maximum(np.add.reduceat(excess, offsets) / np.add.reduceat(gain, offsets), 0)
        weights = gain / (1 + np.repeat(rough, stops - starts) * gain) ** 2
        snrs = np.add.reduceat(weights * excess, offsets) / np.add.reduceat(weights * gain, offsets)
        return cls(starts, stops, gains, np.maximum(snrs, 1e-9))

    def __getitem__(self, which: slice | Mask) -> "_Stretches":
        return _Stretches(
            self.starts[which], self.stops[which], self.gains[which], self.snrs[which]
        )

    def evidence(self, detector: Detector) -> float:
        if not len(self.gains):
            return -np.inf
        toll = detector.threshold(int(self.stops[-1] - self.starts[0]))
        return float(self.gains.sum() - _PRESENT * (len(self.gains) - 1) - toll)


def reshape(field: Field, detector: Detector, emitter: Emitter, others: list[Emitter]) -> Emitter:
    """Return `emitter` with its edges, density and evidence estimated again.

    Its density is constant, relative to the floor, between the cuts that the data call for.
    """
    reach = max(len(emitter.density) // (8 if emitter.power else 3), 32)
    while True:
        beam = Beam.of(field, emitter, others, reach)
        first, size = beam.span.start, len(beam.gain)
        stretches = _Stretches.of(
            beam, detector, partition(beam.energies, np.full(size, beam.looks))
        )
        own = _own(stretches[stretches.gains > _PRESENT], emitter, field, beam.span)
        if own.evidence(detector) < _FAINT:
            edges = band_edges(
                beam.energies / beam.looks, emitter.start - first, emitter.stop - first
            )
            plain = _Stretches.of(beam, detector, np.array(edges))
            # A wider one could gain more merely by taking in a neighbour.
            if not len(own.gains) or edges[1] - edges[0] < own.stops[-1] - own.starts[0]:
                own = max(own, plain, key=lambda each: each.evidence(detector))
        low, high = int(own.starts[0]), int(own.stops[-1])
        open_below = low == 0 and first > field.searched.start
        if not (open_below or (high == size and beam.span.stop < field.searched.stop)):
            break
        reach *= 4

    density = np.zeros(high - low)
    for start, stop, snr in zip(own.starts - low, own.stops - low, own.snrs, strict=True):
        density[start:stop] = snr
    density *= field.floor[first + low : first + high]
    power = float(density.sum()) * field.cells.weight
    return replace(
        emitter,
        start=first + low,
        density=density,
        stale=False,
        power=power,
        evidence=own.evidence(detector),
    )


def without_skirts(density: Floats) -> slice:
    """Return the cells that hold all but the outer half percent of the power on either side."""
    sums = np.cumsum(density)
    low, high = np.searchsorted(sums, [_SKIRT_POWER * sums[-1], (1 - _SKIRT_POWER) * sums[-1]])
    return slice(int(low), int(high) + 1)


def occupied_band(field: Field, emitter: Emitter, others: list[Emitter]) -> tuple[float, float]:
    """Return the edges of its band, in cells; cell ``k`` covers ``k - 0.5`` to ``k + 0.5``.

    Each is the median, given the data, of where the level just inside gives way to a skirt.
    """
    snr = emitter.density / field.floor[emitter.span]
    # What is far under the band, and under the noise or far under a neighbour, may be leakage.
    around = 1 / field.cells.sensors + _LEAKED_LEVEL * field.snr(others, emitter.span)
    faint = np.minimum(around, _LEAKED_LEVEL * (snr @ snr) / snr.sum())
    core = without_skirts(emitter.density * (snr > faint))
    snr = snr[core]
    beam = Beam.of(field, emitter, others, min(len(snr) // 2 + 2, 2 * _MOST_INWARD))

    def edge(cells: Indices, inside: Floats) -> float:
        """Return how many of `cells`, which run outward from within the band, belong to it."""
        present = np.sort(inside[inside > 0])
        level = present[len(present) // 2] * beam.gain[cells]
        signal, skirt = 1 + level, 1 + _SKIRT_LEVEL * level
        gains = beam.energies[cells] * (1 / skirt - 1 / signal) - beam.looks * np.log(
            signal / skirt
        )
        return edge_median(gains)

    quarter, inward = -(-len(snr) // 4), min(len(snr) // 2, _MOST_INWARD)
    below = emitter.start - beam.span.start + core.start + inward
    above = emitter.start - beam.span.start + core.stop - inward
    first = below - edge(np.arange(below)[::-1], snr[:quarter])
    last = above + edge(np.arange(above, len(beam.gain)), snr[-quarter:])
    size, middle = max(last - first, 1), (first + last - 1) / 2
    if size <= _LINE_CELLS:
        cells = np.arange(int(first), int(last) + 1).clip(0, len(beam.gain) - 1)
        middle = float(np.average(cells, weights=beam.energies[cells] + 1e-30))
    return beam.span.start + middle - size / 2, beam.span.start + middle + size / 2


def _own(present: _Stretches, emitter: Emitter, field: Field, span: slice) -> _Stretches:
    """Return the stretches that are the emitter's: its best one, and those joined to that.

    Notches do not part them, nor do the gaps of an emitter that has been merged across them.
    """
    start, stop = emitter.start - span.start, emitter.stop - span.start
    inside = np.flatnonzero((present.starts < stop) & (present.stops > start))
    if len(inside) == 0 or len(present.gains) == 1:
        return present[: len(inside)]
    gaps = present.starts[1:] - present.stops[:-1]
    least_width = (stop - start) * bool(emitter.power)
    runs = np.append(0, np.cumsum(gaps > NOTCH * least_width))[inside]
    leading = inside[runs == np.argmax(np.bincount(runs, present.gains[inside]))]
    best = int(leading[np.argmax(present.gains[leading])])
    first, last = (int(inside[0]), int(inside[-1])) if emitter.merged else (best, best)
    # A source not yet found raises the floor, which makes a valley in the SNR and none in these.
    densities = present.snrs * field.floor[span][(present.starts + present.stops) // 2]
    lowest = first - _before_valley(
        present[first::-1], densities[first::-1], field.valley, least_width
    )
    highest = last + _before_valley(present[last:], densities[last:], field.valley, least_width)
    while True:
        width = max(present.stops[last] - present.starts[first], least_width)
        wide = np.flatnonzero(gaps > NOTCH * width)
        grown = (
            wide[wide < first].max(initial=lowest - 1) + 1,
            wide[wide >= last].min(initial=highest),
        )
        if grown == (first, last):
            return present[first : last + 1]
        first, last = grown


def _before_valley(outward: _Stretches, densities: Floats, depth: float, least_width: int) -> int:
    """Return how many stretches, after the first, come before the bottom of a valley."""
    deep = np.concatenate([[False], densities < depth * _rims(densities), [False]])
    for start, stop in np.flatnonzero(deep[1:] != deep[:-1]).reshape(-1, 2):
        ends = outward.starts[[0, stop]], outward.stops[[0, stop]]
        width = np.sum((outward.stops - outward.starts)[start:stop])
        if width > NOTCH * max(ends[1].max() - ends[0].min(), least_width):
            return int(start + np.argmin(densities[start:stop]))
    return len(densities) - 1


def valley_width(density: Floats, depth: float) -> int:
    """Return how many cells lie below `depth` times the density on both sides of them."""
    return int(np.sum(density < depth * _rims(density)))


def _rims(levels: Floats) -> Floats:
    """Return, for each level, the lower of the highest before it and the highest after it."""
    before, after = np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1]
    return np.asarray(np.minimum(before, after))
