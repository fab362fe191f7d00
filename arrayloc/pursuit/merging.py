"""When two emitters of the model are one source."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from arrayloc.pursuit.field import Emitter, Field, joint_span
from arrayloc.pursuit.profile import NOTCH
from arrayloc.types import Floats

# Nats that two directions must gain over one: four sigma.
_DISTINCT = 8.0
# Parts of one source's band may differ by this much in response on a real array.
_RIPPLE = 0.002
# An edge is sharp if the density gets to a quarter of its mean within this share of the band.
_SHARP = 0.03


def merge_pair(field: Field, emitters: list[Emitter], spacing: float) -> list[Emitter] | None:
    """Return `emitters` with one pair made one, which comes last; None if all are distinct.

    Emitters whose centres lie within `spacing` cells count as adjoining.
    """
    ordered = sorted(emitters, key=lambda emitter: emitter.start)
    pairs = [pair for pair in combinations(ordered, 2) if _adjoin(*pair, spacing)]
    for lower, upper in pairs + _across_fades(field, ordered):
        if _same_direction(field, lower, upper):
            span = joint_span([lower, upper])
            joined = replace(
                max(lower, upper, key=lambda emitter: emitter.power),
                start=span.start,
                density=lower.density_over(span) + upper.density_over(span),
                power=lower.power + upper.power,
            )
            return [each for each in emitters if each not in (lower, upper)] + [joined]
    return None


def _adjoin(lower: Emitter, upper: Emitter, spacing: float) -> bool:
    apart = abs(upper.start + upper.stop - lower.start - lower.stop) / 2
    return upper.start - lower.stop <= NOTCH * (upper.stop - lower.start) or apart < spacing


def _across_fades(field: Field, ordered: list[Emitter]) -> list[tuple[Emitter, Emitter]]:
    """Return the neighbours between which a wide signal has faded into the noise.

    A transmitter's band has two like edges. One that starts sharply and then sinks gradually has
    not ended: it goes on to the next sharp edge, if that faces the other way.
    """
    pairs = []
    for i, lower in enumerate(ordered[:-1]):
        if _sharp(lower.density) and not _sharp(lower.density[::-1]):
            width = len(lower.density)
            closers = [
                upper
                for upper in ordered[i + 1 :]
                if upper.start - lower.stop < 2 * (width + len(upper.density))
                and _sharp(upper.density[::-1])
                and not _sharp(upper.density)
            ]
            pairs += [(lower, upper) for upper in closers[:1]]
    return pairs


def _sharp(density: Floats) -> bool:
    """Return whether a band begins abruptly."""
    head = density[: max(round(_SHARP * len(density)), 1) + 2]
    return bool(head.max() >= density.mean() / 4)


def _same_direction(field: Field, first: Emitter, second: Emitter) -> bool:
    """Return whether giving both one direction would lose an insignificant likelihood."""
    if field.search is None:
        return True
    assert first.direction is not None
    span = joint_span([first, second])
    frequencies = field.cells.frequencies[np.linspace(span.start, span.stop - 1, 5).astype(int)]
    unlike = (
        1 - field.search.coherence(frequencies, first.direction, np.array([second.direction]))[0]
    )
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
