"""Looks beyond the ranges that were asked for, when a strong wave fits nothing within them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from arrayloc.arrays.array import SPEED_OF_LIGHT
from arrayloc.arrays.grid import grid_over
from arrayloc.arrays.manifold import ELEVATION, SLOWNESS, Manifold
from arrayloc.model.averaging import averaged, can_average, with_activity
from arrayloc.model.beam import Beam
from arrayloc.model.component import Component, GainErrors
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.beamformer import Beamformer
from arrayloc.pursuit.refinement import refine
from arrayloc.pursuit.self_calibration import principal_gains, share_left_by_chance
from arrayloc.spectra.bands import even_shares
from arrayloc.support.masks import runs
from arrayloc.support.types import Mask

# Times faster and slower than was assumed: a seismic wave across an infrasound array, and a size
# that was given as a radius for a diameter.
_FASTEST, _SLOWEST = 50.0, 2.5
_MOST_VALUES = 2**19  # beams times sensors
_SETTLED = 0.1  # nats
_DOMINANT = 4.0  # times the next eigenvalue, for a band to hold one wave
_NEARLY_PLANE = 0.8  # of its power, from which Fisher scoring can find its errors


@lru_cache(maxsize=8)
def wider_manifolds(manifold: Manifold, frequency: float) -> list[Manifold]:
    """Return those that search one more parameter, which the array can measure at `frequency`."""
    if len(manifold.axes) > 2:  # the grid would be too coarse to find anything
        return []
    wider = [manifold.with_curvature(frequency)]
    # To a flat array, a wave from above is a faster one; the advice names both.
    if ELEVATION not in manifold.axes and manifold.dimensions > 1 + (SLOWNESS in manifold.axes):
        wider.append(replace(manifold, elevation=(-90.0, 90.0)))
    if SLOWNESS not in manifold.axes and manifold.array.speed < SPEED_OF_LIGHT / 2:
        fastest = _FASTEST if manifold.dimensions == 3 else 1.0
        wider.append(replace(manifold, slowness=(manifold.slowness[0] / fastest, _SLOWEST)))
    return [each for each in wider if len(each.axes) > len(manifold.axes)]


def relocated(
    model: CovarianceModel, earlier: Component, calibrated: Component, others: list[Component]
) -> Component:
    """Return `calibrated`, unless a location out of range explains nearly as much as its errors do.

    `earlier` is the same component before its errors were last fitted. If none could be, the
    location must take in half of all that was outside the beam.
    """
    others = [each for each in others if each.touches(earlier.span)]
    if can_average(model, [earlier], others):
        best = relocated(model.averaged, earlier.averaged, calibrated.averaged, averaged(others))
        return with_activity(best, calibrated)
    plain = replace(earlier, gain_errors=None)
    freedom = 2 * (model.manifold.sensors - 1) - len(model.manifold.axes) - 1
    allowed = share_left_by_chance(freedom)
    manifolds = [
        each
        for each in _wider(model, plain) * (freedom > 0)
        # Errors of gain have been tried as a location once, when they were first fitted.
        if (_changes_gains(each) and not earlier.orders)
        or _share_in_gains(model, calibrated) < allowed
    ]
    if not (candidates := _elsewhere(model, manifolds, calibrated, others)):
        return calibrated
    before, least, *after = (
        Beam.of(model, each, others).outside(plain.activity)
        for each in (plain, calibrated, *candidates)
    )
    best, left = candidates[int(np.argmin(after))], min(after)
    if not calibrated.orders:
        return best if left < before / 2 else calibrated
    explained = left - least < allowed * (before - least)
    return best if explained and left < before else calibrated


def refined_beyond(
    model: CovarianceModel, component: Component, others: list[Component], settled: float
) -> Component:
    """Return `component` refined along any parameter that has been let out of its range."""
    for wider in _wider(model, component):
        (axis,) = set(wider.axes) - set(model.manifold.axes)
        if component.location[axis] != model.manifold.ranges[axis, 0]:
            return refine(replace(model, manifold=wider), [component], others, settled)[0]
    return component


def unplaced(
    model: CovarianceModel, span: slice, raised: Mask, taken: list[Component]
) -> list[Component]:
    """Return a component for each strong wave in `span` that has gone into the floor.

    No beam stands out for a wave from overhead, or on an array that is not calibrated. The floor
    is then `raised`, (bins,), over the one that a single sensor would give.
    """
    found = []
    for start, stop in span.start + runs(raised[span]):
        band, activity = slice(start, stop), np.ones(model.snapshots.blocks)
        location = model.manifold.confine(model.manifold.ranges.mean(axis=1))
        wave = Component(start, model.noise.floor[band].copy(), activity, location, margin=np.inf)
        if any(each.touches(band) for each in taken):
            continue
        places = _elsewhere(model, _wider(model, wave), wave, []) or [_best_beam(model, wave, [])]
        wave = min(places, key=lambda each: Beam.of(model, each, []).outside(each.activity))
        dominance, gains = principal_gains(model, wave)
        if abs(gains.sum()) ** 2 / len(gains) < _NEARLY_PLANE:
            wave = _best_beam(model, replace(wave, location=location), [])
            dominance, gains = principal_gains(model, wave)
            edges = model.snapshots.frequencies[[start, stop - 1]] + np.array([-0.5, 0.5])
            wave = replace(
                wave, gain_errors=GainErrors(gains[None] / gains.mean() - 1, tuple(edges))
            )
        found += [wave] * (dominance > _DOMINANT)
    return found


def _wider(model: CovarianceModel, component: Component) -> list[Manifold]:
    top = abs(model.snapshots.frequencies[component.stop - 1]) + model.snapshots.spacing
    return wider_manifolds(model.manifold, 2 ** np.ceil(np.log2(top)))


def _changes_gains(manifold: Manifold) -> bool:
    """Return whether another location may change the sensors' gains, and not only their phases."""
    return bool(
        manifold.curvature[1] or manifold.array.pattern or manifold.array.coupling is not None
    )


def _share_in_gains(model: CovarianceModel, component: Component) -> float:
    """Return the share of its errors that no change of the phases could remove."""
    if not component.gain_errors:
        return 0.0
    frequencies = even_shares(model.snapshots.frequencies[component.span], component.spectrum)
    gains = component.gain_errors.gains(frequencies)
    return float(np.abs(gains).var(axis=0).sum() / (gains.var(axis=0).sum() + 1e-300))


def _elsewhere(
    model: CovarianceModel, manifolds: list[Manifold], component: Component, others: list[Component]
) -> list[Component]:
    """Return the component, without gain errors, at its best location on each of `manifolds`."""
    places = []
    for manifold in manifolds:
        wider = replace(model, manifold=manifold)
        # Gross errors describe only a part of the wave, and may point to one of its sidelobes.
        described = component.orders and component.misfit < 1 - _NEARLY_PLANE
        plain = replace(component, gain_errors=None)
        start = _likest(wider, component) if described else _best_beam(wider, plain, others)
        places += refine(wider, [start], others, _SETTLED)
    return places


def _likest(model: CovarianceModel, component: Component) -> Component:
    """Return it at the point of the grid that is most like its steering vector with its errors."""
    frequencies = even_shares(model.snapshots.frequencies[component.span], component.spectrum)
    manifold, top = model.manifold, float(np.abs(frequencies).max())
    grid = grid_over(manifold, top, _MOST_VALUES // manifold.sensors).locations
    scores = np.zeros(len(grid))
    for frequency in frequencies[:, None]:
        own = model.steering(component, frequency)[0, 0, :, 0]
        table = manifold.table(frequency, grid)[0].T
        scores += np.abs(np.vecdot(own, table)) ** 2 / np.vecdot(table, table).real
    return replace(component, location=manifold.confine(grid[scores.argmax()]), gain_errors=None)


def _best_beam(model: CovarianceModel, component: Component, others: list[Component]) -> Component:
    former = Beamformer(model, component.span)
    beams = former.residual(model, others)[0][:, component.activity > 0].sum(
        axis=(0, 1), dtype=float
    )
    return replace(
        component, location=model.manifold.confine(former.grid.locations[beams.argmax()])
    )
