"""The model without its time axis, for the estimates that lose nothing by it.

Averaged over time, the covariance is still ``N + sum of p a a^H``, with the mean powers. That
has as many times fewer values as there are blocks.
"""

from collections.abc import Sequence
from dataclasses import replace

from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel

TRIFLING = 0.01  # of a component's power; one with less hardly moves its estimates
_SPARE = 2  # dimensions in which to measure the noise
_LOSS = 0.1  # share by which the noise of its pauses may add to the variance of a location


def leaves_room(model: CovarianceModel, components: Sequence[Component]) -> bool:
    """Return whether the noise could be measured beside them if all were on all the time."""
    depth = max(
        (sum(o.start <= c.start < o.stop for o in components) for c in components), default=0
    )
    return model.snapshots.blocks > 1 and depth <= max(model.snapshots.sensors - _SPARE, 0)


def can_average(
    model: CovarianceModel, moving: Sequence[Component], fixed: Sequence[Component]
) -> bool:
    """Return whether the steering vectors of `moving` are known as well without the time axis.

    With the duty ``d`` and the beam's SNR ``s``, the variance grows by ``(1 / d - 1) / (1 + s)``.
    """
    if model.snapshots.blocks == 1 or any(_parts(a, b) for a in moving for b in (*moving, *fixed)):
        return False
    return all(
        each.activity.dot(each.activity) / (len(each.activity) * each.duty**2) - 1
        < _LOSS * (1 + model.beam_snr(each))
        for each in moving
    )


def averaged(components: Sequence[Component]) -> list[Component]:
    """Return them as the model's `averaged` has them."""
    return [each.averaged for each in components]


def with_activity(estimate: Component, original: Component) -> Component:
    """Return an `estimate` made without the time axis, with the `original`'s activity again."""
    if estimate is original.averaged:
        return original
    spectrum = estimate.spectrum / original.duty
    return replace(estimate, spectrum=spectrum, activity=original.activity)


def _parts(one: Component, other: Component) -> bool:
    """Return whether only time keeps the `other`, which is no trifle, out of most of the `one`."""
    apart = 2 * (one.on & other.on).bit_count() <= one.on.bit_count()
    return apart and other.touches(one.span) and other.power > TRIFLING * one.power
