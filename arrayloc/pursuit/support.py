"""A component's band, spectrum and activity, read off its own beam with the others nulled.

This is the paper's G, from its section "Bandwidth estimation", applied to each piece in turn and
along time as well as frequency.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from arrayloc.model.beam import Beam, Profile
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.detection import Detector
from arrayloc.spectra.bands import band_edges, partition, without_skirts
from arrayloc.support.masks import bridged, runs, widened
from arrayloc.support.types import Floats, Indices, Mask

# A gap up to this share of the band around it is a notch, such as OFDM's empty centre carrier.
# Guard bands between channels are wider.
NOTCH = 0.03
# Fading seldom makes a wide valley 20 dB deep. If sources are known to be missing, 5 dB will do.
DEEP_VALLEY, SHALLOW_VALLEY = 0.01, 0.3
# Nats at which a stretch beside a component belongs to it: 3.5 sigma, as its place is given.
_PRESENT = 6.0
_FAINT = 40.0  # nats; below this, cutting the spectrum into stretches may miss a band's edges
_LEAST_REACH = 32  # bins beyond its band, within which a component's edges are looked for
_MOST_WIDENINGS = 10  # of that reach, fourfold each
_HIDDEN = 0.5  # of its usual gain; with less, a component may be on without showing
_FRINGES = 3  # the fewest that can be told from two neighbouring channels
_PARTS = 8  # of a band, over which its level in decibels is averaged


@dataclass(frozen=True, eq=False)
class _Stretches:
    """Parts of a profile, in order: their places within it, nats gained, and SNRs at one sensor."""

    starts: Indices
    stops: Indices
    nats: Floats
    snrs: Floats

    @classmethod
    def of(
        cls, profile: Profile, detector: Detector, tolerance: float, cuts: Indices | None = None
    ) -> "_Stretches":
        if cuts is None:
            cuts = partition(profile.energies, np.full(len(profile.energies), profile.count))
        starts, stops = cuts[:-1], cuts[1:]
        within, offsets = slice(cuts[0], cuts[-1]), starts - cuts[0]
        energies = np.add.reduceat(profile.energies[within], offsets) / (1 + tolerance)
        nats = detector.log_ratios(energies, profile.totals, profile.count, starts, stops)
        # A rough mean, then one step of Fisher scoring.
        excess, gain = profile.energies[within] / profile.count - 1, profile.gain[within]
        rough = np.maximum(np.add.reduceat(excess, offsets) / np.add.reduceat(gain, offsets), 0)
        weights = gain / (1 + np.repeat(rough, stops - starts) * gain) ** 2
        snrs = np.add.reduceat(weights * excess, offsets) / np.add.reduceat(weights * gain, offsets)
        return cls(starts, stops, nats, np.maximum(snrs, 1e-9))

    def __getitem__(self, which: slice | Mask) -> "_Stretches":
        return _Stretches(self.starts[which], self.stops[which], self.nats[which], self.snrs[which])

    def margin(self, detector: Detector, duration: int) -> float:
        if not len(self.nats):
            return -np.inf
        threshold = detector.threshold(int(self.stops[-1] - self.starts[0]), duration)
        return float(self.nats.sum() - _PRESENT * (len(self.nats) - 1) - threshold)


def estimate_support(
    model: CovarianceModel,
    detector: Detector,
    valley: float,
    component: Component,
    others: list[Component],
) -> Component:
    """Return `component` with its edges, spectrum, activity and margin estimated again.

    Its density is constant, relative to the floor, between the cuts that the data call for. It
    ends at a stretch that is a share `valley` of the level on both sides.
    """
    searched, met = detector.span, [each for each in others if each.meets(component)]
    reach = max(component.width // (8 if component.power else 3), _LEAST_REACH)
    for _ in range(_MOST_WIDENINGS):
        span = slice(
            max(component.start - reach, searched.start), min(component.stop + reach, searched.stop)
        )
        beam = Beam.of(model, component, others, span)
        cover = max(met, key=lambda each: each.power).spectrum_over(span) if met else None
        with_spectrum = partial(_with_spectrum, model, detector, valley, beam, cover)
        fitted = with_spectrum(component)
        if model.snapshots.blocks > 1:
            activities = _activities(model, detector, beam, fitted, others)
            timed = [with_spectrum(replace(fitted, activity=each)) for each in activities]
            fitted = max(timed, key=lambda each: each.margin)
        open_below = searched.start < fitted.start == span.start
        if not (open_below or span.stop == fitted.stop < searched.stop):
            break
        reach *= 4
    return fitted


def valley_width(spectrum: Floats, depth: float) -> int:
    """Return the most bins in a row that lie below `depth` times the density on both sides."""
    bins = np.arange(len(spectrum))
    rims = _rims(_sustained(spectrum, bins, bins + 1, len(spectrum)))
    return int(np.diff(runs(spectrum < depth * rims)).max(initial=0))


def _with_spectrum(
    model: CovarianceModel,
    detector: Detector,
    valley: float,
    beam: Beam,
    cover: Floats | None,
    component: Component,
) -> Component:
    """Return `component` with the band and spectrum that the beam shows while it is on.

    `cover` is the spectrum, over the beam's bins, of the strongest component that it meets.
    """
    first, floor, tolerance = beam.span.start, model.noise.floor[beam.span], model.noise.tolerance
    profile = beam.over_frequency(component.activity / model.noise.level)
    duration = int(np.count_nonzero(component.activity))
    stretches = _Stretches.of(profile, detector, tolerance)
    own = _joined(stretches[stretches.nats > _PRESENT], component, first, floor, valley)
    if cover is not None and len(own.nats):
        own = _with_fringes(own, stretches, cover / floor)
    if own.margin(detector, duration) < _FAINT:
        ratios = profile.energies / profile.count
        edges = band_edges(ratios, component.start - first, component.stop - first)
        plain = _Stretches.of(profile, detector, tolerance, np.array(edges))
        # A wider one could gain more merely by taking in a neighbour.
        if not len(own.nats) or edges[1] - edges[0] < own.stops[-1] - own.starts[0]:
            own = max(own, plain, key=lambda each: each.margin(detector, duration))
    low, high = int(own.starts[0]), int(own.stops[-1])
    spectrum = np.zeros(high - low)
    for start, stop, snr in zip(own.starts - low, own.stops - low, own.snrs, strict=True):
        spectrum[start:stop] = snr
    spectrum *= floor[low:high]
    margin = own.margin(detector, duration)
    return replace(component, start=first + low, spectrum=spectrum, margin=margin, stale=False)


def _activities(
    model: CovarianceModel,
    detector: Detector,
    beam: Beam,
    component: Component,
    others: list[Component],
) -> list[Floats]:
    """Return the activity that its beam shows, and any other that is worth a try.

    One that is too faint to show when it switches may keep the strongest component's times, as
    that one's sidebands and products do.
    """
    own = _activity(model, detector, beam, component)
    theirs = max([component, *others], key=lambda each: each.power).activity > 0
    untimed = component.margin < _FAINT and own.all() and not theirs.all()
    return [own, theirs.astype(float)] if untimed else [own]


def _activity(
    model: CovarianceModel, detector: Detector, beam: Beam, component: Component
) -> Floats:
    """Return its level in each block, (blocks,).

    It is on where its band stands at least half as many decibels over the noise as at its best,
    and in a block on either side that it fills in part. Decibels are averaged across the band, so
    that another source in a corner of it does not count.
    """
    core = without_skirts(component.spectrum)
    first = component.start - beam.span.start
    bins = slice(first + core.start, first + core.stop)
    profile = beam.over_time(bins)
    stretches = _Stretches.of(profile, detector, model.noise.tolerance)
    lengths = stretches.stops - stretches.starts
    if len(lengths) == 1:
        return np.ones(lengths[0])

    parts = np.unique(np.arange(_PARTS) * (core.stop - core.start) // _PARTS)
    inside, total = (
        np.add.reduceat(np.add.reduceat(values[bins], parts), stretches.starts, axis=1)
        for values in (beam.energies, beam.totals)
    )
    counts = beam.count * np.outer(np.diff(parts, append=core.stop - core.start), lengths)
    noise = np.maximum((total - inside) / max(beam.sensors - 1, 1), counts)
    before = np.add.reduceat(component.activity, stretches.starts) > 0
    best = int(np.argmax(np.where(before, stretches.nats, -1)))
    # The gain falls where the noise rises, or where a null lies on this beam.
    gain = np.add.reduceat(profile.gain / model.noise.level, stretches.starts) / lengths
    excess = np.maximum(inside - noise, 0) / counts * (gain[best] / gain)
    heights = np.log1p(excess * (counts / noise)[:, best, None]).mean(axis=0)
    dominance = np.log(np.maximum(inside / noise, 1)).mean(axis=0)
    threshold = _PRESENT + np.log(len(profile.energies))
    present = stretches.nats > threshold
    on = present & (heights >= heights[best] / 2)
    on &= dominance >= min(dominance[best] / 2, np.log(beam.sensors))
    on[best] = True
    # Where it would not have shown, the lack of it is no evidence.
    brief = stretches.nats[best] * lengths / lengths[best] < threshold
    hidden = ~on & (brief | (gain < _HIDDEN * gain[best]))
    on = bridged(on, hidden)
    snrs = np.where(
        hidden,
        stretches.snrs[best],
        stretches.snrs * np.add.reduceat(model.noise.level, stretches.starts) / lengths,
    )
    on, present = np.repeat(on, lengths), np.repeat(present, lengths)
    on |= present & widened(on)
    activity = on * np.repeat(snrs, lengths)
    return np.asarray(activity / activity[on].mean())


def _joined(
    present: _Stretches, component: Component, first: int, floor: Floats, valley: float
) -> _Stretches:
    """Return the component's best stretch, and those that only notches part from it."""
    start, stop = component.start - first, component.stop - first
    inside = np.flatnonzero((present.starts < stop) & (present.stops > start))
    if len(inside) == 0 or len(present.nats) == 1:
        return present[: len(inside)]
    gaps = present.starts[1:] - present.stops[:-1]
    least_width = component.width * bool(component.power)
    clusters = np.append(0, np.cumsum(gaps > NOTCH * least_width))[inside]
    leading = inside[clusters == np.argmax(np.bincount(clusters, present.nats[inside]))]
    low = high = best = int(leading[np.argmax(present.nats[leading])])
    # A source not yet found raises the floor, which makes a valley in the SNR and none in these.
    densities = present.snrs * floor[(present.starts + present.stops) // 2]
    heights = valley * _sustained(densities, present.starts, present.stops, least_width)
    below, above = (
        _before_valley(present[side], densities[side], _rims(heights[side]), least_width)
        for side in (slice(best, None, -1), slice(best, None))
    )
    lowest, highest = best - below, best + above
    for _ in range(len(present.nats)):
        width = max(present.stops[high] - present.starts[low], least_width)
        wide = np.flatnonzero(gaps > NOTCH * width)
        grown = (
            wide[wide < low].max(initial=lowest - 1) + 1,
            wide[wide >= high].min(initial=highest),
        )
        if grown == (low, high):
            break
        low, high = grown
    return present[low : high + 1]


def _with_fringes(own: _Stretches, stretches: _Stretches, cover: Floats) -> _Stretches:
    """Return `own`, widened to all that the beam shows under `cover`, (bins,), if that is fringes.

    Two late echoes in one beam interfere, and cancel at many frequencies. It is much less likely
    that so many transmitters share one direction, and all lie under one stronger signal.
    """
    weaker = stretches.snrs < cover[(stretches.starts + stretches.stops) // 2]
    fringes = runs(weaker & (stretches.nats > _PRESENT))
    if len(fringes) < _FRINGES:
        return own
    first, last = np.searchsorted(stretches.starts, own.starts[[0, -1]])
    return stretches[min(first, fringes[0, 0]) : max(last + 1, fringes[-1, 1])]


def _before_valley(outward: _Stretches, densities: Floats, deep: Floats, least_width: int) -> int:
    """Return how many stretches, after the first, come before the bottom of a `deep` valley."""
    for start, stop in runs(densities < deep):
        ends = outward.starts[[0, stop]], outward.stops[[0, stop]]
        width = np.sum((outward.stops - outward.starts)[start:stop])
        if width > NOTCH * max(ends[1].max() - ends[0].min(), least_width):
            return int(start + np.argmin(densities[start:stop]))
    return len(densities) - 1


def _sustained(densities: Floats, starts: Indices, stops: Indices, width: int) -> Floats:
    """Return the stretches' densities, with any line spread over a notch of a band so wide.

    A line's density grows with the length of the recording. Were it to count in full, a band would
    have valleys between its pilot tones.
    """
    sums, reach = np.cumsum(densities * (stops - starts)), max(NOTCH * width, 1) / 2
    knots = np.stack([starts, stops], axis=1).ravel(), np.append(0, sums).repeat(2)[1:-1]
    low, high = (np.interp((starts + stops) / 2 + side, *knots) for side in (-reach, reach))
    return np.asarray(np.minimum((high - low) / (2 * reach), densities))


def _rims(levels: Floats) -> Floats:
    """Return, for each level, the lower of the highest before it and the highest after it."""
    before, after = np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1]
    return np.asarray(np.minimum(before, after))
