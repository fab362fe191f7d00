"""When two emitters of the model are one source."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from arrayloc.pursuit.field import Emitter, Field, joint_span
from arrayloc.pursuit.profile import NOTCH, VALLEY, without_skirts
from arrayloc.pursuit.tiles import Activity
from arrayloc.types import Floats

# Nats that two directions must gain over one: four sigma.
_DISTINCT = 8.0
# Parts of one source's band may differ by this much in response on a real array.
_RIPPLE = 0.002
# An edge is sharp if the density gets to a quarter of its mean within the first share of the
# band, and a fade if it does not within the second.
_SHARP, _FADING = 0.03, 0.1


def merge_pair(
    field: Field, emitters: list[Emitter], spacing: float, activity: Activity | None
) -> list[Emitter] | None:
    """Return `emitters` with one pair made one, which comes last; None if all are distinct.

    Emitters whose centres lie within `spacing` cells count as adjoining, and so do those that
    come and go in `activity`.
    """
    ordered = sorted(emitters, key=lambda emitter: emitter.start)
    pairs = [pair for pair in combinations(ordered, 2) if _adjoin(*pair, spacing)]
    if activity:
        hertz = field.cells.frequencies
        pairs += pairwise(e for e in ordered if activity.varies(hertz[e.start], hertz[e.stop - 1]))
    for lower, upper in pairs + _across_fades(field, ordered):
        if _same_direction(field, lower, upper):
            span = joint_span([lower, upper])
            joined = replace(
                max(lower, upper, key=lambda emitter: emitter.power),
                start=span.start,
                density=lower.density_over(span) + upper.density_over(span),
                merged=lower.merged or upper.merged or upper.start > lower.stop,
                power=lower.power + upper.power,
            )
            return [each for each in emitters if each not in (lower, upper)] + [joined]
    return None


def _adjoin(lower: Emitter, upper: Emitter, spacing: float) -> bool:
    apart = abs(upper.start + upper.stop - lower.start - lower.stop) / 2
    notch = NOTCH * (upper.stop - lower.start)
    if apart < spacing or upper.start - lower.stop > notch:
        return apart < spacing
    below, above = without_skirts(lower.density), without_skirts(upper.density)
    between = slice(lower.start + below.stop, upper.start + above.start)
    if between.stop - between.start <= notch:
        return True
    rim = min(lower.density[below].mean(), upper.density[above].mean())
    return bool(
        np.sum(lower.density_over(between) + upper.density_over(between) < VALLEY * rim) <= notch
    )


def _across_fades(field: Field, ordered: list[Emitter]) -> list[tuple[Emitter, Emitter]]:
    """Return the neighbours between which a wide signal has faded into the noise.

    A transmitter's band has two like edges. One that starts sharply and then sinks gradually has
    not ended: it goes on to the next sharp edge, if that faces the other way.
    """
    shapes = [_slant(emitter.density) for emitter in ordered]
    return [
        (lower, upper)
        for i, lower in enumerate(ordered)
        if shapes[i] < 0
        for upper in [
            each for each, shape in zip(ordered[i:], shapes[i:], strict=True) if shape > 0
        ][:1]
        if upper.start - lower.stop < 2 * (len(lower.density) + len(upper.density))
    ]


def _slant(density: Floats) -> int:
    """Return -1 for a band that begins sharply and fades out, 1 for the reverse, and else 0."""
    core = density[without_skirts(density)]
    strong = np.flatnonzero(core >= core.mean() / 4)
    before, after = strong[0] / len(core), 1 - (strong[-1] + 1) / len(core)
    if min(before, after) > _SHARP or max(before, after) < max(_FADING, 16 / len(core)):
        return 0
    return 1 if before > after else -1


def _same_direction(field: Field, first: Emitter, second: Emitter) -> bool:
    """Return whether giving both one direction would lose an insignificant likelihood."""
    if field.search is None:
        return True
    assert first.direction is not None
    span = joint_span([first, second])
    frequencies = field.cells.frequencies[span][:: max((span.stop - span.start) // 4, 1)]
    assert second.direction is not None
    unlike = 1 - field.search.likeness(frequencies, first.direction, second.direction)
    if unlike > 0.5:
        return False
    one, other = (
        field.cells.sensors * each.density_over(span) / field.floor[span]
        for each in (first, second)
    )
    second_eigenvalue = unlike * one * other / (one + other + 1e-30)
    shared = np.sum(second_eigenvalue - np.log1p(second_eigenvalue))
    alone = min(np.sum(a**2 / (1 + a), where=b == 0) for a, b in ((one, other), (other, one)))
    return bool(field.cells.looks * (shared + alone * max(unlike - _RIPPLE, 0)) < _DISTINCT)
