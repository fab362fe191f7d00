"""A grid over a manifold, with its beams evenly spaced as the array sees them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from arrayloc.arrays.manifold import AZIMUTH, COARSEST_DEGREES, CURVATURE, SLOWNESS, Manifold
from arrayloc.support.types import Floats, Interval

_COARSENING, _MOST_COARSENINGS = 1.3, 200


@dataclass(frozen=True, eq=False)
class Grid:
    """Locations to try.

    Attributes
    ----------
    locations
        (beams, 4).
    steps
        (4,) between neighbours.
    coarse
        Whether the steps within the sector had to be made longer than was asked.
    """

    locations: Floats
    steps: Floats
    coarse: bool


@lru_cache(maxsize=4)
def grid_over(manifold: Manifold, frequency: float, most: int, fineness: int = 1) -> Grid:
    """Return the grid that suits `frequency`, with about `most` beams at most in the sector.

    The rest of the circle has as many again. A `fineness` divides the steps.
    """
    (first, last), wanted = manifold.sector, manifold.steps(frequency) / fineness
    if not manifold.axes:
        return Grid(manifold.ranges[:, :1].T, wanted, False)
    locations, steps = _bounded(manifold, (first, last), wanted, most)
    if last < first + 360:
        locations = np.vstack([locations, _bounded(manifold, (last, first + 360), wanted, most)[0]])
    if manifold.normal is not None:
        locations = locations[~manifold.prefers(manifold.mirrored(locations), locations)]
    return Grid(locations, steps, bool(steps[AZIMUTH] > wanted[AZIMUTH]))


def _bounded(manifold: Manifold, arc: Interval, steps: Floats, most: int) -> tuple[Floats, Floats]:
    """Return the locations over an `arc` of azimuth, and the steps that keep them to `most`."""
    most *= 1 if manifold.normal is None else 2  # half are mirror images
    for _ in range(_MOST_COARSENINGS):
        if _size(manifold, arc, steps) <= most or steps[AZIMUTH] > 90:
            break
        steps = _COARSENING * steps
    parts = []
    for slowness in _midpoints(*manifold.slowness, steps[SLOWNESS]):
        # A faster wave gives a wider beam.
        step = min(steps[AZIMUTH] * manifold.slowness[1] / slowness, 4 * COARSEST_DEGREES)
        for elevation, across in zip(*_rings(manifold, max(step, steps[AZIMUTH])), strict=True):
            azimuths = _midpoints(*arc, across) % 360
            curvatures = _midpoints(*manifold.curvature, steps[CURVATURE])
            ring = np.meshgrid(azimuths, elevation, curvatures, slowness)
            parts.append(np.reshape(ring, (4, -1)).T)
    return np.vstack(parts), steps


def _size(manifold: Manifold, arc: Interval, steps: Floats) -> float:
    """Return about how many locations there would be, without making them."""
    others = _count(*manifold.curvature, steps[CURVATURE]) * _count(
        *manifold.slowness, steps[SLOWNESS]
    )
    if others * (arc[1] - arc[0]) / steps[AZIMUTH] > 1e8:  # too many even to count their rings
        return math.inf
    return others * float(np.sum((arc[1] - arc[0]) / _rings(manifold, steps[AZIMUTH])[1]))


def _rings(manifold: Manifold, step: float) -> tuple[Floats, Floats]:
    """Return the elevation of each ring, and the degrees of azimuth between its beams."""
    scatter = manifold.scatter
    spreads = np.sqrt([np.linalg.eigvalsh(scatter[:2, :2])[-1], scatter[2, 2]])
    wide, tall = spreads / spreads.max()
    fine = np.linspace(*manifold.elevation, 181)
    up = np.radians(fine)
    density = np.maximum(np.hypot(wide * np.sin(up), tall * np.cos(up)), step / 20)
    climbed = np.cumsum(density) * (fine[1] - fine[0])
    elevations = np.interp(_midpoints(0, climbed[-1], step), climbed, fine)
    return elevations, step / np.maximum(wide * np.cos(np.radians(elevations)), step / 60)


def _count(low: float, high: float, step: float) -> int:
    return max(2 * math.ceil((high - low) / step / 2), 1)


def _midpoints(low: float, high: float, step: float) -> Floats:
    """Return the middles of an even number of equal parts: never an end, where slopes vanish."""
    parts = _count(low, high, step)
    return low + (np.arange(parts) + 0.5) * (high - low) / parts
