"""A source's distance and speed, and the advice due when a wave lies beyond what was searched.

The search is over their inverses, curvature and slowness, whose errors are nearly Gaussian.
"""

import math
from dataclasses import replace

import numpy as np

from arrayloc.arrays.array import SPEED_OF_LIGHT, toward
from arrayloc.arrays.manifold import CURVATURE, ELEVATION, PHASE_STEP, SLOWNESS, Location, Manifold
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.results.result import Source, is_measured, least_value
from arrayloc.support.types import Floats

_SIGMAS = 3.0  # by which a curvature that was not asked for must differ from zero
_AT_LIMIT = 0.1  # standard deviations; with gain errors, the last step of a fit may end so far in
_NOTABLE_TILT = 25.0  # degrees; a small flat array cannot be sure of less
_NOTABLE_SLOWNESS = 0.1  # wind and temperature change the speed of sound by less
_NOTABLE_BEND = PHASE_STEP / 2  # rms radians, which cost a plane wave a tenth of the power


def with_distance_and_speed(
    source: Source, manifold: Manifold, location: Location, spreads: Floats
) -> Source:
    """Return `source` with whichever was searched; `spreads` are the parameters' deviations."""
    if manifold.curvature[1]:
        distance = 1 / location.curvature
        x, y, z = (distance * toward(*location[:2])).tolist()
        spread = float(spreads[CURVATURE]) * distance**2 if CURVATURE in manifold.axes else None
        source = replace(source, distance=distance, distance_std=spread, position=(x, y, z))
    if SLOWNESS in manifold.axes:
        speed = manifold.array.speed / location.slowness
        spread = float(spreads[SLOWNESS]) * speed / location.slowness
        source = replace(source, speed=speed, speed_std=spread)
    return source


def at_limits(manifold: Manifold, location: Location, spreads: Floats) -> list[Diagnostic]:
    """Say if a distance or a speed is too great to measure, or was held back by its range."""
    found = []
    for axis, name, code, unit in [
        (CURVATURE, "distance", "too_far", 1.0),
        (SLOWNESS, "speed", "too_fast", manifold.array.speed),
    ]:
        if axis not in manifold.axes:
            continue
        value = unit / location[axis]
        std = value * float(spreads[axis]) / location[axis]
        if not is_measured(value, std):
            found.append(diagnostic(code, least=least_value(value, std)))
        elif np.abs(location[axis] - manifold.ranges[axis]).min() <= _AT_LIMIT * spreads[axis]:
            found.append(diagnostic(f"{name}_at_limit", limit=value))
    return found


def out_of_range(
    manifold: Manifold, location: Location, spreads: Floats, frequencies: Floats
) -> list[Diagnostic]:
    """Say which parameter that was held fixed the wave clearly departs from."""
    array, found = manifold.array, []
    speed = array.speed / location.slowness
    tilt = abs(location.elevation - manifold.elevation[0])
    if ELEVATION not in manifold.axes and tilt > _NOTABLE_TILT:
        apparent = speed / max(math.cos(math.radians(location.elevation)), 1e-3)
        figures = {"speed": apparent} if speed < SPEED_OF_LIGHT / 2 else {}
        found.append(diagnostic("off_the_level", elevation=location.elevation, **figures))
    if not manifold.curvature[1] and location.curvature > _SIGMAS * spreads[CURVATURE]:
        bend = manifold.delays(location) - manifold.delays(location._replace(curvature=0.0))
        if 2 * np.pi * np.abs(frequencies).max() * bend.std() > _NOTABLE_BEND:
            found.append(diagnostic("curved_wavefront", distance=1 / location.curvature))
    slower = abs(location.slowness / manifold.slowness[0] - 1)
    if SLOWNESS not in manifold.axes and slower > _NOTABLE_SLOWNESS:
        found.append(diagnostic("other_speed", speed=speed))
    return found
