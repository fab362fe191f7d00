"""A component's band, spectrum and activity, read off its own beam with the others nulled.

This is the paper's G, from its section "Bandwidth estimation", applied to each piece in turn and
along time as well as frequency.
"""

from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from arrayloc.model.beam import Beam
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.activity import activities
from arrayloc.pursuit.detection import Detector
from arrayloc.pursuit.stretches import FAINT, PRESENT, Stretches
from arrayloc.spectra.bands import band_edges, rims
from arrayloc.support.masks import runs
from arrayloc.support.types import Floats, Indices, Mask

# A gap up to this share of the band around it is a notch, such as OFDM's empty centre carrier.
# Guard bands between channels are wider.
NOTCH = 0.03
# Fading seldom makes a wide valley 20 dB deep. If sources are known to be missing, 5 dB will do.
DEEP_VALLEY, SHALLOW_VALLEY = 0.01, 0.3
# A guard band need only be 14 dB deep, if it is so for most of its width at 6 dB. A fade is a
# parabola, and is so for at most 0.4 of that.
_GUARD_DEPTH, _SHOULDER, _FLAT_BOTTOM = 0.04, 0.25, 0.6
_LEAST_REACH = 32  # bins beyond its band, within which a component's edges are looked for
_MOST_WIDENINGS = 10  # of that reach, fourfold each
MANY_FRINGES = 3  # the fewest that can be told from two neighbouring channels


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
    searched, over = detector.span, [each for each in others if each.covers(component)]
    reach = max(component.width // (8 if component.power else 3), _LEAST_REACH)
    for _ in range(_MOST_WIDENINGS):
        span = slice(
            max(component.start - reach, searched.start), min(component.stop + reach, searched.stop)
        )
        beam = Beam.of(model, component, others, span)
        cover = max(over, key=lambda each: each.power).spectrum_over(span) if over else None
        reader = _SpectrumReader(model, detector, valley, beam, cover)
        fitted = reader.read(component)
        if model.snapshots.blocks > 1:
            tried = activities(model, detector, beam, fitted, others)
            timed = [reader.read(replace(fitted, activity=each)) for each in tried]
            fitted = max(timed, key=lambda each: each.margin)
        open_below = searched.start < fitted.start == span.start
        if not (open_below or span.stop == fitted.stop < searched.stop):
            break
        reach *= 4
    return fitted


def valleys(spectrum: Floats, depth: float) -> Mask:
    """Return the bins that lie below `depth` times the density on both sides of them."""
    bins = np.arange(len(spectrum))
    heights = _sustained(spectrum, bins, bins + 1, len(spectrum))
    return _in_valley(spectrum, heights, np.ones(len(bins), np.intp), depth)


@dataclass(frozen=True, eq=False)
class _SpectrumReader:
    """Reads one `beam`; `cover` is the spectrum, in its bins, of the strongest on top of it."""

    model: CovarianceModel
    detector: Detector
    valley: float
    beam: Beam
    cover: Floats | None
    _cuts: dict[int, Indices] = field(default_factory=dict)  # by the blocks that are summed

    def read(self, component: Component) -> Component:
        """Return `component` with the band and spectrum that the beam shows while it is on."""
        detector, noise, first = self.detector, self.model.noise, self.beam.span.start
        profile = self.beam.over_frequency(component.activity / noise.level)
        floor, duration = noise.floor[self.beam.span], component.on.bit_count()
        if component.on not in self._cuts:
            self._cuts[component.on] = profile.cuts()
        stretches = Stretches.of(profile, detector, noise.tolerance, self._cuts[component.on])
        own = _joined(stretches[stretches.nats > PRESENT], component, first, floor, self.valley)
        if self.cover is not None and len(own.nats):
            own = _with_fringes(own, stretches, self.cover / floor)
        if (margin := own.margin(detector, duration)) < FAINT:
            ratios = profile.energies / profile.count
            edges = band_edges(ratios, component.start - first, component.stop - first)
            plain = Stretches.of(profile, detector, noise.tolerance, np.array(edges))
            # A wider one could gain more merely by taking in a neighbour.
            narrower = not len(own.nats) or edges[1] - edges[0] < own.stops[-1] - own.starts[0]
            if narrower and plain.margin(detector, duration) > margin:
                own, margin = plain, plain.margin(detector, duration)
        low, high = int(own.starts[0]), int(own.stops[-1])
        spectrum = own.per_place() * floor[low:high]
        return replace(component, start=first + low, spectrum=spectrum, margin=margin, stale=False)


def _joined(
    present: Stretches, component: Component, first: int, floor: Floats, valley: float
) -> Stretches:
    """Return the component's best stretch, and those that only notches part from it."""
    start, stop = component.start - first, component.stop - first
    (inside,) = ((present.starts < stop) & (present.stops > start)).nonzero()
    if len(inside) == 0 or len(present.nats) == 1:
        return present[: len(inside)]
    gaps = (present.starts[1:] - present.stops[:-1]).tolist()
    least_width = component.width * bool(component.power)
    clusters = np.array([0, *accumulate(gap > NOTCH * least_width for gap in gaps)])[inside]
    leading = inside[clusters == np.bincount(clusters, present.nats[inside]).argmax()]
    low = high = best = int(leading[present.nats[leading].argmax()])
    # A source not yet found raises the floor, which makes a valley in the SNR and none in these.
    densities = present.snrs * floor[(present.starts + present.stops) // 2]
    lowest, highest = 0, len(gaps)
    if (densities < max(valley, _GUARD_DEPTH) * rims(densities)).any():
        heights = _sustained(densities, present.starts, present.stops, least_width)
        below, above = (
            _before_valley(present[side], densities[side], heights[side], valley, least_width)
            for side in (slice(best, None, -1), slice(best, None))
        )
        lowest, highest = best - below, best + above
    starts, stops = present.starts.tolist(), present.stops.tolist()
    for _ in range(len(gaps)):
        notch = NOTCH * max(stops[high] - starts[low], least_width)
        if low > lowest and gaps[low - 1] <= notch:
            low -= 1
        elif high < highest and gaps[high] <= notch:
            high += 1
        else:
            break
    return present[low : high + 1]


def _with_fringes(own: Stretches, stretches: Stretches, cover: Floats) -> Stretches:
    """Return `own`, widened to all that the beam shows under `cover`, (bins,), if that is fringes.

    Two late echoes in one beam interfere, and cancel at many frequencies. It is much less likely
    that so many transmitters share one direction, and all lie under one stronger signal.
    """
    weaker = stretches.snrs < cover[(stretches.starts + stretches.stops) // 2]
    fringes = runs(weaker & (stretches.nats > PRESENT))
    if len(fringes) < MANY_FRINGES:
        return own
    first, last = np.searchsorted(stretches.starts, own.starts[[0, -1]])
    return stretches[min(first, fringes[0, 0]) : max(last + 1, fringes[-1, 1])]


def _before_valley(
    outward: Stretches, densities: Floats, heights: Floats, depth: float, least_width: int
) -> int:
    """Return how many stretches, after the first, come before the bottom of a valley."""
    widths = outward.stops - outward.starts
    for start, stop in runs(_in_valley(densities, heights, widths, depth)):
        ends = outward.starts[[0, stop]], outward.stops[[0, stop]]
        if widths[start:stop].sum() > NOTCH * max(ends[1].max() - ends[0].min(), least_width):
            return int(start + np.argmin(densities[start:stop]))
    return len(densities) - 1


def _sustained(densities: Floats, starts: Indices, stops: Indices, width: int) -> Floats:
    """Return the stretches' densities, with any line spread over a notch of a band so wide.

    A line's density grows with the length of the recording. Were it to count in full, a band would
    have valleys between its pilot tones.
    """
    sums, reach = np.cumsum(densities * (stops - starts)), max(NOTCH * width, 1) / 2
    knots = np.array([starts, stops]).T.ravel(), np.append(0, sums).repeat(2)[1:-1]
    low, high = np.interp((starts + stops) / 2 + np.array([[-reach], [reach]]), *knots)
    return np.asarray(np.minimum((high - low) / (2 * reach), densities))


def _in_valley(densities: Floats, heights: Floats, widths: Indices, depth: float) -> Mask:
    """Return the stretches under `depth` times the `heights` on both sides, or in a guard band."""
    sides = rims(heights)
    deep, low = densities < depth * sides, densities < _GUARD_DEPTH * sides
    if not low.any():
        return np.asarray(deep)
    shoulder = densities < _SHOULDER * sides
    dips = np.cumsum(~shoulder)  # the same for all the stretches of one dip
    flat = np.bincount(dips, widths * low) > _FLAT_BOTTOM * np.bincount(dips, widths * shoulder)
    return np.asarray(deep | (low & flat[dips]))
