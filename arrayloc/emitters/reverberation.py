"""Finds the components that are what a reverberant room returns of another.

A beam there holds many echoes, so no one delay explains much of it, but a filter does. It also
holds some of every source, so the stronger a component is, the more of it must be coherent with
its cause.
"""

import numpy as np

from arrayloc.emitters.basebands import Baseband
from arrayloc.emitters.echoes import ALL_PATHS
from arrayloc.emitters.groups import Groups
from arrayloc.model.component import Component
from arrayloc.model.room import ROOM_SECONDS
from arrayloc.spectra.bands import without_skirts

_EVEN_HERTZ = 1 / (8 * ROOM_SECONDS)  # over which a room's response hardly changes
_FEWEST_BINS = 6  # independent ones in an estimate of coherence, which chance then gives a sixth
# The greatest coherence of two sources' beams, if each holds a quarter as much of the other.
_TWO_SOURCES = 0.64
_SKIRT = 0.05  # of a component's power on either side, which may be no more than a line's clicks
_LINE_BINS = 4  # over which the taper spreads a line


def set_aside_reverberation(groups: Groups) -> None:
    """Set aside each component that is mostly a stronger source, heard through the room."""
    sources: list[Component] = []
    for weaker in groups.candidates():
        near = [each for each in sources if each.meets(weaker) and _fills_its_band(each, weaker)]
        shares = {each: _coherence(groups.bands[weaker].core, groups.bands[each]) for each in near}
        share, under = max(shares.values(), default=0.0), sum(c.density_under(weaker) for c in near)
        if share < _TWO_SOURCES and share * under <= weaker.power_while_on:
            sources.append(weaker)
            continue
        cause = max(near, key=shares.__getitem__)
        if groups.unresolved(weaker, cause):
            groups.join(cause, weaker)
        else:
            groups.set_aside(weaker, "echo", cause)


def _fills_its_band(original: Component, copy: Component) -> bool:
    """Return whether the `original` is strong enough around the `copy`'s band to be its cause.

    A line gets into every beam, and so into every spectrum, and is coherent in all of them.
    """
    core = without_skirts(copy.spectrum, _SKIRT)
    low, high = copy.start + core.start, copy.start + core.stop
    usual = np.median(original.spectrum_over(slice(low - _LINE_BINS, high + _LINE_BINS)))
    return bool(ALL_PATHS * usual > copy.spectrum[core].mean())


def _coherence(band: Baseband, original: Baseband) -> float:
    """Return the share of `band` that is `original` through a room.

    This is their magnitude-squared coherence, less its bias, and allowing for the echoes that come
    too late to show in a short recording.
    """
    excerpt, own = band.excerpt, band.within(original.start, original.stop)
    padding = excerpt.period / excerpt.length
    size = int(max(_EVEN_HERTZ / excerpt.spacing, _FEWEST_BINS * padding))
    if not (width := own.width // size * size):
        return 0.0
    other = original.within(own.start, own.stop)
    one, two = (each.spectrum[:width].reshape(-1, size) for each in (own, other))
    energies = np.vecdot(one, one).real * np.vecdot(two, two).real
    squares = np.abs(np.vecdot(one, two)) ** 2 / (energies + 1e-300)
    unbiased = (squares - padding / size) / (1 - padding / size)
    early = -np.expm1(-1 / (size * excerpt.spacing * ROOM_SECONDS))
    return float(unbiased.repeat(size) @ own.signal[:width] / band.signal.sum() / early)
