"""A source's band and spectrum, read off its own beam with the other sources nulled."""

from dataclasses import dataclass, replace

import numpy as np

from arrayloc.pursuit.detection import Detector
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.spectra.bands import band_edges, likeliest_run, partition
from arrayloc.spectra.nulls import energy, inner
from arrayloc.types import Floats, Indices

# A gap up to this share of the band around it is a notch, such as OFDM's empty centre carrier.
# Guard bands between channels are wider.
NOTCH = 0.03
# Nats at which a stretch beside a source belongs to it: three sigma, as its place is given.
_PRESENT = 4.5
# The band reported leaves out ends that hold this share of the power, as ITU's 99% bandwidth.
SKIRT_POWER = 0.005
# A finite window spills this share of a band's density into the next cell or two.
_SKIRT_LEVEL = 0.04
_LINE_CELLS = 8  # no wider than this, a band is placed by its centroid


@dataclass(frozen=True, eq=False)
class Beam:
    """One direction over a span of cells, with the other sources nulled. All are (cells,).

    Attributes
    ----------
    energies
        The mean is ``looks (1 + snr * gain)``.
    gain
        What the array adds to a source's SNR, nulls and all.
    totals
        Energy in every direction; noise gives `looks` for each sensor.
    """

    energies: Floats
    gain: Floats
    totals: Floats

    @classmethod
    def of(cls, field: Field, emitter: Emitter, others: list[Emitter], span: slice) -> "Beam":
        """Point at `emitter`."""
        nulls = field.nulls(others, span)
        response = field.response(emitter, field.cells.frequencies[span])[:, :, 0]
        weights, white = nulls.apply(response), field.white[span]
        overlaps = inner(response, weights)
        passed = np.maximum(np.einsum("fii->f", overlaps).real, 1e-15)
        totals = energy(white) - energy(inner(nulls.rows, white))
        gain = np.maximum(energy(overlaps) / passed, 1e-15)
        return cls(energy(inner(weights, white)) / passed, gain, totals)


def reshape(field: Field, detector: Detector, emitter: Emitter, others: list[Emitter]) -> Emitter:
    """Return `emitter` with its edges, density and evidence estimated again.

    Its density is constant, relative to the floor, between the cuts that the data call for.
    """
    looks, searched = field.cells.looks, field.searched
    reach = max(len(emitter.density), 32)
    while True:
        span = slice(
            max(emitter.start - reach, searched.start), min(emitter.stop + reach, searched.stop)
        )
        beam = Beam.of(field, emitter, others, span)
        cuts = partition(beam.energies, np.full(len(beam.gain), looks))
        gains, _ = detector.gains(beam.energies[:, None], beam.totals, looks, cuts[:-1], cuts[1:])
        kept = _own_stretches(cuts, gains, emitter, span)
        if not kept.size:
            inside = emitter.start - span.start, emitter.stop - span.start
            cuts, kept = np.array(band_edges(beam.energies / looks, *inside)), np.array([0])
            gains, _ = detector.gains(
                beam.energies[:, None], beam.totals, looks, cuts[:1], cuts[1:]
            )
        low, high = int(cuts[kept[0]]), int(cuts[kept[-1] + 1])
        cut_short = (low == 0 and span.start > searched.start) or (
            span.start + high == span.stop < searched.stop
        )
        if not cut_short:
            break
        reach *= 4

    snr = np.zeros(len(cuts) - 1)
    snr[kept] = _stretch_snr(beam, looks, cuts)[kept]
    density = np.repeat(snr, np.diff(cuts))[low - cuts[0] : high - cuts[0]]
    density *= field.floor[span][low:high]
    return replace(
        emitter,
        start=span.start + low,
        density=density,
        power=float(density.sum()) * field.cells.weight,
        evidence=float(gains[kept].sum() - detector.threshold(high - low)),
    )


def occupied_band(field: Field, emitter: Emitter, others: list[Emitter]) -> tuple[float, float]:
    """Return the edges, in cells, of the band that holds its power, without skirts.

    Cell ``k`` covers ``k - 0.5`` to ``k + 0.5``.
    """
    snr = emitter.density / field.floor[emitter.span]
    steps = np.flatnonzero(np.abs(np.diff(snr)) > 0.05 * np.minimum(snr[1:], snr[:-1])) + 1
    cuts = np.array([0, *steps, len(snr)])
    share = np.append(0, np.cumsum(emitter.density))[cuts] / emitter.density.sum()
    low, high = cuts[share <= SKIRT_POWER][-1], cuts[share >= 1 - SKIRT_POWER][0]

    # The outermost stretches may still hold a cell or two of spill: weigh each cell between the
    # level just inside and the level of a skirt.
    beam = Beam.of(field, emitter, others, emitter.span)
    ratios, gain = beam.energies[low:high] / field.cells.looks, beam.gain[low:high]
    ends = min(max((high - low) // 8, 1), 16)
    halves = [(high - low) // 2, high - low - (high - low) // 2]
    level = np.repeat([snr[low:high][:ends].mean(), snr[low:high][-ends:].mean()], halves) * gain
    signal, skirt = 1 + level, 1 + _SKIRT_LEVEL * level
    gains = ratios * (1 / skirt - 1 / signal) - np.log(signal / skirt)
    first = low + likeliest_run(gains[:ends], ends - 1)[0]
    last = high - ends + likeliest_run(gains[-ends:], 0)[1]

    middle = (first + last - 1) / 2
    if last - first <= _LINE_CELLS:
        weights = beam.energies[first:last] + 1e-30
        middle = float(np.average(np.arange(first, last), weights=weights))
    return emitter.start + middle - (last - first) / 2, emitter.start + middle + (last - first) / 2


def _own_stretches(cuts: Indices, gains: Floats, emitter: Emitter, span: slice) -> Indices:
    """Return the stretches with signal that are the emitter's, or joined to those by notches."""
    present = np.flatnonzero(gains > _PRESENT)
    starts, stops = cuts[present], cuts[present + 1]
    inside = np.flatnonzero(
        (starts < emitter.stop - span.start) & (stops > emitter.start - span.start)
    )
    if not inside.size:
        return inside
    if not emitter.power:  # a mere peak, whose window may cover several sources
        inside = inside[[np.argmax(gains[present[inside]])]]
    first, last = inside[0], inside[-1]
    gaps = starts[1:] - stops[:-1]
    while True:
        wide = np.flatnonzero(gaps > NOTCH * (stops[last] - starts[first]))
        grown = wide[wide < first].max(initial=-1) + 1, wide[wide >= last].min(initial=len(gaps))
        if grown == (first, last):
            return present[first : last + 1]
        first, last = grown


def _stretch_snr(beam: Beam, looks: float, cuts: Indices) -> Floats:
    """Return each stretch's SNR at one sensor: a rough mean, then one step of Fisher scoring."""
    within = slice(cuts[0], cuts[-1])
    excess, gain = beam.energies[within] / looks - 1, beam.gain[within]

    def sums(values: Floats) -> Floats:
        return np.add.reduceat(values, cuts[:-1] - cuts[0])

    rough = np.maximum(sums(excess) / sums(gain), 0)
    weights = gain / (1 + np.repeat(rough, np.diff(cuts)) * gain) ** 2
    return np.asarray(np.maximum(sums(weights * excess) / sums(weights * gain), 1e-9))
