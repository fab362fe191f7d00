"""Tells which peaks of the proxy are the far skirts of components that are already found.

A real modulation has lobes without end. Those too faint to test as waveforms could only be put down
to their emitter, so they are not worth a component each.
"""

from typing import overload

import numpy as np

from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.beamformer import MAIN_LOBE, Beamformer, Proxy
from arrayloc.pursuit.boxes import Boxes
from arrayloc.pursuit.detection import SLIGHT
from arrayloc.support.masks import widened
from arrayloc.support.types import Floats, Mask

SPURIOUS = 1e-3  # of a transmitter's power: the most that regulations leave outside its channel
SKIRT_REACH = 0.25  # of a band's width, beyond its edge


@overload
def is_untestable(margin: float, snr: float) -> bool: ...
@overload
def is_untestable(margin: Floats, snr: Floats) -> Mask: ...
def is_untestable(margin: float | Floats, snr: float | Floats) -> bool | Mask:
    """Return whether a wave is barely significant, or under the noise even in its own beam."""
    return (margin < SLIGHT) | (snr < 1)


def are_skirts(
    model: CovarianceModel, former: Beamformer, proxy: Proxy, boxes: Boxes, found: list[Component]
) -> Mask:
    """Return the `boxes` that are untestable, and lie far below a component, in its beam."""
    pool, first = former.pool, former.span.start
    noise = proxy.count * (boxes.stops - boxes.starts) * (boxes.ends - boxes.begins)
    excess, skirts = boxes.energies - noise, np.zeros(len(noise), bool)
    (faint,) = ((boxes.margins > 0) & is_untestable(boxes.margins, excess / noise)).nonzero()
    starts, stops = first + pool * boxes.starts[faint], first + pool * boxes.stops[faint]
    middles, snapshots = (starts + stops) // 2, model.snapshots
    powers = excess[faint] * model.noise.floor[middles]
    powers /= snapshots.count * snapshots.blocks * snapshots.sensors
    for each in found if len(faint) else []:
        reach = SKIRT_REACH * each.width
        beside = (stops > each.start - reach) & (starts < each.stop + reach)
        beside &= (middles < each.start) | (middles >= each.stop)
        beside &= stops - starts < each.width
        if len(near := faint[beside & (powers < SPURIOUS * each.power)]):
            own = proxy.weights * proxy.beams[..., former.nearest(model, each)] - proxy.count
            shared = boxes.sums(own * widened(each.activity > 0), near)
            skirts[near] |= shared > MAIN_LOBE * excess[near]
    return skirts
