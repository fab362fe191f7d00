"""When two components are one: they adjoin, keep the same times, and share a location."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from arrayloc.model.averaging import TRIFLING
from arrayloc.model.component import Component, joint_span
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.detection import SURE
from arrayloc.pursuit.support import NOTCH, valleys
from arrayloc.support.masks import widened

Pair = tuple[Component, Component]

_DISTINCT = 8.0  # nats that two locations must gain over one: four sigma
_RIPPLE = 0.002  # by so much, on a real array, parts of one band may differ in steering vector
# Shares of its energy that come while its cause is on. A faint one may not show when it stops.
_WITHIN, _WITHIN_IF_FAINT = 0.85, 0.5


def alike_pair(
    model: CovarianceModel,
    valley: float,
    moving: list[Component],
    fixed: list[Component],
    tried: set[Pair],
) -> Pair | None:
    """Return two that are one, the stronger first, of which either is among the `moving`.

    Pairs that have been `tried` are passed over, and those tried now are added to them.
    """
    for lower, upper in _neighbours(moving + fixed):
        if (lower, upper) in tried or not (lower in moving or upper in moving):
            continue
        tried.add((lower, upper))
        if not (lower.keeps_time_with(upper) and _adjoin(lower, upper, valley)):
            continue
        stronger, weaker = (lower, upper) if lower.power >= upper.power else (upper, lower)
        if keeps_within(weaker, [stronger]) and same_location(model, lower, upper):
            return stronger, weaker
    return None


def merged(stronger: Component, weaker: Component) -> Component:
    """Return the `stronger` with the spectrum of both, and its support yet to be found again."""
    span = joint_span([stronger, weaker])
    spectrum = stronger.spectrum_over(span) + weaker.spectrum_over(span)
    return replace(stronger, start=span.start, spectrum=spectrum, stale=True)


def keeps_within(component: Component, parents: Sequence[Component]) -> bool:
    """Return whether it is mostly on when they are, as anything that they cause must be."""
    if any(not component.on & ~each.on for each in parents):
        return True
    on = widened(np.any([each.activity for each in parents], axis=0))
    least = _WITHIN if component.margin > SURE else _WITHIN_IF_FAINT
    return bool(component.activity @ on >= least * component.activity.sum())


def same_location(model: CovarianceModel, first: Component, second: Component) -> bool:
    """Return whether giving both one location would lose an insignificant likelihood."""
    span, snapshots = joint_span([first, second]), model.snapshots
    frequencies = snapshots.frequencies[span][:: max((span.stop - span.start) // 4, 1)]
    unlike = 1 - model.manifold.correlation(frequencies, first.location, second.location)
    # Locations that differ by less than the manifold misses of either cannot be told apart.
    if not _RIPPLE / 1e3 + first.misfit + second.misfit < unlike < 0.5:
        return unlike < 0.5
    one, other = (
        snapshots.sensors * each.spectrum_over(span) / model.noise.floor[span]
        for each in (first, second)
    )
    second_eigenvalue = unlike * one * other / (one + other + 1e-30)
    shared = np.sum(second_eigenvalue - np.log1p(second_eigenvalue))
    alone = min(np.sum(a**2 / (1 + a), where=b == 0) for a, b in ((one, other), (other, one)))
    count = snapshots.count * min(first.on.bit_count(), second.on.bit_count())
    return bool(count * (shared + alone * max(unlike - _RIPPLE, 0)) < _DISTINCT)


def _neighbours(components: list[Component]) -> Iterator[Pair]:
    """Yield the pairs, lower one first, that no more than a notch parts."""
    ordered = sorted(components, key=lambda each: each.start)
    highest = max((each.stop for each in ordered), default=0)
    for i, lower in enumerate(ordered):
        for upper in ordered[i + 1 :]:
            if (gap := upper.start - lower.stop) > NOTCH * (highest - lower.start):
                break
            if gap <= NOTCH * (upper.stop - lower.start):
                yield lower, upper


def _adjoin(lower: Component, upper: Component, valley: float) -> bool:
    """Return whether either lies mostly on the other, or else no `valley` parts their peaks."""
    for one, other in ((lower, upper), (upper, lower)):
        # The skirt of a far stronger one may run on under a neighbour.
        bins = other.core if one.power < TRIFLING * other.power else other.span
        if one.spectrum_over(bins).sum() > one.power_while_on / 2:
            return True
    span = joint_span([lower, upper])
    peaks = sorted(
        each.start - span.start + int(np.argmax(each.spectrum)) for each in (lower, upper)
    )
    deep = valleys(lower.spectrum_over(span) + upper.spectrum_over(span), valley)
    return bool(deep[peaks[0] : peaks[1] + 1].sum() <= NOTCH * (upper.stop - lower.start))
