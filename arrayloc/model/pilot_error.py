"""When the first fit of a window, made before any source was known, is too coarse for an array.

It continues a band in each of its directions apart, where a wave would keep them in step. That
misplaces a few bins' worth of a source, if its delays differ across its band.
"""

import numpy as np

from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.support.types import Floats

_MISPLACED_BINS = 4.0
# What is narrower, beside a stronger band, may be its skirt, which another fit would not change.
_SKIRT_BINS = 32
_CLOSE = 0.3  # correlation of two sources within one beam
# Sigmas of the noise in a beam that may be misplaced. More would be put down to the wavefront of
# a lone source, and would bias a close pair.
_ALLOWED_ALONE, _ALLOWED_CLOSE = 100.0, 1.0


def pilot_misleads(model: CovarianceModel, components: list[Component], noise: Floats) -> bool:
    """Return whether to fit again with `components`; `noise` is (bins,) densities."""
    if model.separable or not model.manifold.delay_spread:
        return False
    misplaced = {each: _misplaced(model, each) for each in components}
    bands = [each for each in components if not _may_be_skirt(each, components)]
    for component in bands:
        around = [each for each in bands if each is not component and each.touches(component.span)]
        if component.power < sum(misplaced[each] for each in around):
            return True  # it may be nothing but what is misplaced of them
        sigma = noise[component.span].mean() * np.sqrt(component.width) / model.manifold.sensors
        close = any(model.correlation(component, each) > _CLOSE for each in around)
        if misplaced[component] > sigma * (_ALLOWED_CLOSE if close else _ALLOWED_ALONE):
            return True
    return False


def _may_be_skirt(component: Component, components: list[Component]) -> bool:
    beside = slice(component.start - _SKIRT_BINS, component.stop + _SKIRT_BINS)
    stronger = (each.power > component.power and each.touches(beside) for each in components)
    return component.width <= _SKIRT_BINS and any(stronger)


def _misplaced(model: CovarianceModel, component: Component) -> float:
    """Return the density, summed over bins, that is misplaced of it."""
    delay = model.manifold.delays(component.location).std()
    radians = 2 * np.pi * delay * model.snapshots.spacing * component.width
    return float(_MISPLACED_BINS * min(radians, 1) ** 2 * component.spectrum.mean())
