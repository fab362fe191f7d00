"""When the first fit of a window, made before any source was known, is too coarse for an array.

It continues a band in each of its directions apart, where a wave would keep them in step. That
misplaces a few cells' worth of a source, if its delays differ across its band.
"""

import numpy as np

from arrayloc.arrays.search import Search
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.support.types import Floats

_MISPLACED_CELLS = 4.0
_SKIRT_CELLS = 32  # what is narrower may be a band's skirt, which another fit would not mend
_CLOSE = 0.3  # coherence of two sources within one beam
# Sigmas of the noise in a beam that may be misplaced. More would be put down to the wavefront of
# a lone source, and would bias a close pair.
_ALLOWED_ALONE, _ALLOWED_CLOSE = 100.0, 1.0


def sketch_misleads(field: Field, emitters: list[Emitter], noise: Floats) -> bool:
    """Return whether to fit again with `emitters`; `noise` is (cells,) densities."""
    search = field.search
    if search is None or field.separable:
        return False
    misplaced = {emitter: _misplaced(field, search, emitter) for emitter in emitters}
    wide = [emitter for emitter in emitters if len(emitter.density) > _SKIRT_CELLS]
    for emitter in wide:
        around = [each for each in wide if each is not emitter and each.touches(emitter.span)]
        if emitter.density.sum() < sum(misplaced[each] for each in around):
            return True  # it may be nothing but their smear
        sigma = noise[emitter.span].mean() * np.sqrt(len(emitter.density)) / field.cells.sensors
        sigmas = misplaced[emitter] / sigma
        if sigmas > _ALLOWED_ALONE:
            return True
        if sigmas > _ALLOWED_CLOSE and any(field.likeness(emitter, e) > _CLOSE for e in around):
            return True
    return False


def _misplaced(field: Field, search: Search, emitter: Emitter) -> float:
    """Return the density, summed over cells, that is misplaced of it."""
    assert emitter.direction is not None
    delay = search.delay(emitter.direction)
    radians = 2 * np.pi * delay * field.cells.spacing * len(emitter.density)
    return _MISPLACED_CELLS * min(radians, 1) ** 2 * float(emitter.density.mean())
