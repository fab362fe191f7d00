"""Directions that an array cannot tell apart: mirror images and grating lobes."""

import numpy as np

from arrayloc.arrays.array import toward
from arrayloc.arrays.grid import grid_over
from arrayloc.arrays.manifold import ELEVATION, Location, Manifold
from arrayloc.arrays.steering import propagation
from arrayloc.support.types import Floats, Mask

# A lobe that matches the source's steering vector this well cannot be ruled out on a real array.
_LOBE_CORRELATION = 0.98
_BESIDE_A_LOBE = 0.75  # the nearest beam of the grid then matches at least this well
_WITHIN_A_LOBE = 0.3  # cycles by which the phase at any sensor changes, at most
_MOST_LOBES, _MOST_CLIMBS, _MOST_VALUES = 8, 64, 2**19  # the last, of beams times sensors


def mirror_image(manifold: Manifold, location: Location) -> Location | None:
    """Return the mirror image of `location`, if the array has one apart from it."""
    if manifold.normal is None or abs(toward(*location[:2]) @ manifold.normal) < 1e-3:
        return None
    return Location(*manifold.mirrored(np.array(location)).tolist())


def grating_lobes(
    manifold: Manifold, frequencies: Floats, location: Location
) -> list[tuple[Location, float]]:
    """Return the other lobes that match `location` across a band, with their correlations."""
    top = float(np.abs(frequencies).max())
    if 2 * top * manifold.crossing < 1:  # no two sensors are half a wavelength apart
        return []
    # Rounding the frequency up lets sources in neighbouring bands share a grid.
    rounded = 2 ** (np.ceil(2 * np.log2(top)) / 2)
    grid = grid_over(manifold, rounded, _MOST_VALUES // manifold.sensors)
    middle = frequencies[len(frequencies) // 2 :][:1]
    correlations = manifold.correlations(middle, location, grid.locations)
    starts = grid.locations[np.argsort(-correlations)[: np.sum(correlations > _BESIDE_A_LOBE)]]
    starts = starts[manifold.correlations(frequencies, location, starts) > _BESIDE_A_LOBE]

    def apart(others: Floats, known: Location) -> Mask:
        array = manifold.array
        slips = propagation(array.positions, array.speed, others, jacobian=False)[0, :, 0]
        slips -= manifold.delays(known)
        slips -= slips.mean(axis=1, keepdims=True)
        return np.asarray(np.abs(slips).max(axis=1, initial=0) * abs(middle) > _WITHIN_A_LOBE)

    lobes: list[tuple[Location, float]] = []
    peak = location
    for _ in range(_MOST_CLIMBS):
        starts = starts[apart(starts, peak)]
        if not len(starts) or len(lobes) == _MOST_LOBES:
            break
        peak, starts = _climb(manifold, frequencies, location, starts[0], grid.steps), starts[1:]
        correlation = manifold.correlation(frequencies, location, peak)
        if correlation > _LOBE_CORRELATION and apart(np.array([peak]), location)[0]:
            lobes.append((peak, correlation))
    return lobes


def _climb(
    manifold: Manifold, frequencies: Floats, location: Location, start: Floats, steps: Floats
) -> Location:
    """Return the location near `start` whose steering vector is most like that of `location`."""
    moves = [np.linspace(-1, 1, 5) if axis in manifold.axes else [0.0] for axis in range(4)]
    offsets = steps * np.reshape(np.meshgrid(*moves), (4, -1)).T
    for size in 2 / 3.0 ** np.arange(7):
        trials = start + size * offsets
        trials[:, ELEVATION:] = trials[:, ELEVATION:].clip(*manifold.ranges[ELEVATION:].T)
        start = trials[np.argmax(manifold.correlations(frequencies, location, trials))]
    return manifold.confine(start)
