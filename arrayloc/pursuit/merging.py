"""When two emitters of the model are one source."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from arrayloc.pursuit.field import DEEP_VALLEY, Emitter, Field, joint_span
from arrayloc.pursuit.profile import NOTCH, valley_width
from arrayloc.pursuit.tiles import Activity

# Nats that two directions must gain over one: four sigma.
_DISTINCT = 8.0
# Parts of one source's band may differ by this much in response on a real array.
_RIPPLE = 0.002


def merge_pair(
    field: Field, emitters: list[Emitter], spacing: float, activity: Activity | None
) -> list[Emitter] | None:
    """Return `emitters` with one pair made one, which comes last; None if all are distinct.

    Emitters whose centres lie within `spacing` cells count as adjoining, and so do those in
    one channel of the outline, and those that come and go in `activity`.
    """
    ordered = sorted(emitters, key=lambda emitter: emitter.start)
    pairs = [
        p
        for p in combinations(ordered, 2)
        if _adjoin(*p, spacing, field.valley) or _channel(field, *p)
    ]
    if activity:
        hertz = field.cells.frequencies
        pairs += pairwise(e for e in ordered if activity.varies(hertz[e.start], hertz[e.stop - 1]))
    for lower, upper in pairs:
        if _same_direction(field, lower, upper):
            span = joint_span([lower, upper])
            channel = None if field.search else _channel(field, lower, upper)
            if channel:  # take in all its other pieces at once
                span = slice(min(span.start, channel.start), max(span.stop, channel.stop))
            joined = replace(
                max(lower, upper, key=lambda emitter: emitter.power),
                start=span.start,
                density=lower.density_over(span) + upper.density_over(span),
                merged=bool(channel) or lower.merged or upper.merged or upper.start > lower.stop,
                power=lower.power + upper.power,
            )
            return [each for each in emitters if each not in (lower, upper)] + [joined]
    return None


def _adjoin(lower: Emitter, upper: Emitter, spacing: float, valley: float) -> bool:
    apart = abs(upper.start + upper.stop - lower.start - lower.stop) / 2
    notch = NOTCH * (upper.stop - lower.start)
    if apart < spacing or upper.start - lower.stop > notch:
        return apart < spacing
    if lower.stop - upper.start > min(len(lower.density), len(upper.density)) / 2:
        return True
    span = joint_span([lower, upper])
    peaks = sorted(
        each.start - span.start + int(np.argmax(each.density)) for each in (lower, upper)
    )
    between = (lower.density_over(span) + upper.density_over(span))[peaks[0] : peaks[1] + 1]
    return valley_width(between, valley) <= notch


def _channel(field: Field, lower: Emitter, upper: Emitter) -> slice | None:
    """Return the cells of the channel that holds both, if there is one."""
    middles = [(each.start + each.stop) // 2 for each in (lower, upper)]
    for channel in field.cells.outline.channels if field.valley == DEEP_VALLEY else []:
        if channel.start <= min(middles) and max(middles) < channel.stop:
            return slice(
                max(channel.start, field.searched.start), min(channel.stop, field.searched.stop)
            )
    return None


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
