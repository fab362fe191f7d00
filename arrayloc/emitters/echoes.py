"""Finds the components that are later paths, or the leakage, of another."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from arrayloc.emitters import dependence
from arrayloc.emitters.basebands import independent_part
from arrayloc.emitters.dependence import THRESHOLD
from arrayloc.emitters.groups import COPY, MUCH, PRODUCT, SOME, Groups
from arrayloc.emitters.spectrum_rules import is_coda, is_leakage
from arrayloc.model.beam import Beam
from arrayloc.model.component import Component
from arrayloc.pursuit.merging import keeps_within
from arrayloc.pursuit.misfit import CLEAR
from arrayloc.pursuit.support import MANY_FRINGES

ALL_PATHS = 4.0  # times the density of the direct path, that its echoes reach where they add up
_CLEARLY = 2.0  # times another beam's power; a weaker path's beam has less, sidelobes and all
_FEW_LINES = 128  # bins, at most, of a component that may be no more than a few lines
_ECHO_BINS, _LEAST_ECHO_BINS = 2**19, 2**11  # compared in all the pairs, and in any one


def set_aside_echoes(groups: Groups) -> None:
    """Set aside each later path of a signal that arrives by several."""
    candidates = groups.candidates()
    pairs = sum(one.meets(other) for one, other in combinations(candidates, 2))
    most = max(_ECHO_BINS // max(pairs, 1), _LEAST_ECHO_BINS)
    swamped = {each for each in candidates if _is_swamped(groups, each, candidates)}
    under = {each: dict[Component, dependence.Correlation]() for each in candidates}
    for i, weaker in enumerate(candidates):
        paths = []
        for stronger in filter(weaker.meets, candidates[:i]):
            if stronger in swamped or not _could_echo(stronger, weaker):
                continue
            found = _echo(groups, weaker, stronger, most)
            same = not found.delay and groups.unresolved(weaker, stronger)
            if not same and weaker.power_while_on < ALL_PATHS * stronger.density_under(weaker):
                under[stronger][weaker] = found
            # Sources too faint to be found get into two faint beams alike, with no delay.
            certain = found.delay or groups.model.beam_snr(stronger) > CLEAR
            if not found.holds(SOME if certain else COPY):
                continue
            free = not (groups.of[weaker].kind or groups.of[stronger].kind)
            if same and free and keeps_within(weaker, [stronger]):
                groups.join(stronger, weaker)  # the same samples, described twice
            elif not same and free and _comes_first(groups, weaker, stronger, found.delay):
                groups.set_aside(stronger, "echo", weaker)
            elif not same:
                paths.append(stronger)
        causes = paths + [cause for each in paths if (cause := groups.of[each].parent)]
        if paths and not groups.of[weaker].kind and keeps_within(weaker, causes):
            groups.set_aside(weaker, "echo", paths[0])
        if not groups.of[weaker].kind and is_leakage(groups.model, weaker, candidates[:i]):
            nearest = max(candidates[:i], key=lambda each: each.density_under(weaker))
            groups.set_aside(weaker, "leakage", nearest)
        loudest = candidates[0]
        if i and not groups.of[weaker].kind and is_coda(groups.model, weaker, loudest):
            groups.set_aside(weaker, "echo", loudest)
    for parent, tests in under.items():
        _set_aside_fringes(groups, parent, tests)


def _set_aside_fringes(
    groups: Groups, parent: Component, tests: dict[Component, dependence.Correlation]
) -> None:
    """Set aside the fringes into which late echoes interfere, if together they are significant.

    Each is too narrow to be so by itself. Among many, a beam holds several delays at once.
    """
    fringes = [max(each.nats, 0) for each in tests.values() if each.share > MUCH]
    if sum(fringes) > THRESHOLD and not groups.of[parent].kind:
        least = SOME if len(fringes) >= MANY_FRINGES else MUCH
        for component, found in tests.items():
            free = not groups.of[component].kind
            if found.share > least and free and keeps_within(component, [parent]):
                groups.set_aside(component, "echo", parent)


def _echo(
    groups: Groups, weaker: Component, stronger: Component, most: int
) -> dependence.Correlation:
    band, original = groups.bands[weaker].core, groups.bands[stronger]
    if original.within(band.start, band.stop).width < 2:
        return dependence.Correlation(0.0, 0.0)
    narrow = max(weaker.width, stronger.width) <= _FEW_LINES
    if narrow and (lines := dependence.same_lines(groups.bands[weaker], original)).nats:
        return lines
    floor = float(np.median(groups.model.noise.floor[weaker.span]))
    part = independent_part(band, original, floor, most)
    reference = original.within(part.start, part.stop)
    if (quiet := groups.between_clicks(weaker)) is not groups.bands[weaker]:
        part, reference = (each.gated(each.clear & quiet.clear) for each in (part, reference))
        if reference.energy < PRODUCT * part.energy:  # it has nothing there but its clicks
            return dependence.Correlation(0.0, 0.0)
    found = dependence.echo(part, reference)
    shared = band.within(original.start, original.stop).signal.sum() / band.signal.sum()
    return replace(found, share=found.share * shared)


def _comes_first(groups: Groups, weaker: Component, stronger: Component, delay: float) -> bool:
    """Return whether the weaker of two paths is the direct one, if it lags by `delay` samples.

    The fitted powers of coherent paths may partly cancel, and then rank them wrongly. Plain beams
    show that, and they also decide where there is no delay to go by.
    """
    if 2 * stronger.spectrum_over(weaker.span).sum() < stronger.power_while_on:
        return False  # most of the stronger is no copy of it
    one, other = (
        Beam.of(groups.model, replace(each, gain_errors=None), [], weaker.span).energies.sum()
        for each in (weaker, stronger)
    )
    earlier = delay < 0 if delay else one > other
    least = PRODUCT**2 if one > _CLEARLY * other else PRODUCT if earlier else np.inf
    return weaker.power > least * stronger.power


def _is_swamped(groups: Groups, component: Component, others: list[Component]) -> bool:
    """Return whether its beam holds mostly another, which is too close to be nulled."""
    return any(
        component.power_while_on < PRODUCT * each.density_under(component)
        and groups.unresolved(component, each)
        for each in others
    )


def _could_echo(original: Component, copy: Component) -> bool:
    """Return whether it is strong enough in the other's band; its mere skirt there is not."""
    return original.density_under(copy) > PRODUCT * copy.power_while_on
