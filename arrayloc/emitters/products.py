"""Finds what a receiver makes of strong signals: images, harmonics and intermodulation."""

from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

from arrayloc.emitters import dependence
from arrayloc.emitters.bandwidth import as_line
from arrayloc.emitters.dependence import Prediction
from arrayloc.emitters.groups import COPY, MINOR, PRECISE, PRODUCT, SOME, Groups
from arrayloc.emitters.spectrum_rules import is_at_switches, switches_alone
from arrayloc.model.component import Component
from arrayloc.pursuit.merging import keeps_within
from arrayloc.results.result import ArtefactKind

_MOST_PARENTS = 6  # strong components, and then products, whose products in pairs are looked for
# Two parts that pass a power to and fro have envelopes whose variance, over their squared mean, is
# the other's share over their own. A band's edges smooth that, but not to this fraction.
_HANDED_OVER = 1 / 3


class Product(NamedTuple):
    """A `component` at twice the frequency of the `nearer` parent, less that of the `further`."""

    component: Component
    nearer: Component
    further: Component


def set_aside_images(groups: Groups) -> None:
    """Set aside the mirror images. They are exact copies, so no later test need doubt them."""
    candidates = groups.candidates() * (not groups.rules.real)
    for parent in candidates:
        weaker = [each for each in candidates if each.power < PRODUCT * parent.power]
        if weaker and not groups.of[parent].kind:
            image = dependence.mirror_image(groups.bands[parent])
            _set_aside_followers(groups, [image], weaker, COPY, "image", [parent])


def set_aside_harmonics(groups: Groups) -> None:
    """Set aside the multiples of a signal's offset, which only a receiver can make."""
    dominant, weaker = _dominant(groups)
    if weaker and not groups.rules.real:
        band = groups.summed(dominant)
        predictions = dependence.harmonics(band)
        if groups.rules.clipped:  # or else the same products are a signal's own lobes
            predictions += dependence.regrowth(band)
        # A click is a single snapshot, which any function of the signal would match.
        lasting = [each for each in weaker if not is_at_switches(each, dominant[0])]
        _set_aside_followers(groups, predictions, lasting, SOME, "clipping", dominant)
        # Each sensor clips at its own instants, so a product fills every direction.
        products = [each for each in weaker if groups.of[each].kind] * groups.rules.clipped
        for each in (each for each in weaker if not groups.of[each].kind):
            if any(other.meets(each) and other.power > each.power for other in products):
                groups.set_aside(each, "clipping", dominant[0])


def hold_back_products(groups: Groups) -> list[Product]:
    """Set aside the third-order products of pairs in one beam, until it is known if a pair is one.

    A product depends on both of its parents, and would else join two emitters to each other.
    """
    candidates, held = groups.candidates(), list[Product]()
    strong = [each for each in candidates if each.power >= PRODUCT * candidates[0].power]
    is_line = cache(lambda each: as_line(groups.bands[each]))
    predicted = cache(lambda *pair: dependence.cross_product(*(groups.bands[c] for c in pair)))
    for weak in candidates[len(strong) :]:
        parents = [
            each
            for each in (strong + [product.component for product in held])[:_MOST_PARENTS]
            if weak.power < PRODUCT * each.power and keeps_within(weak, [each])
        ]
        for nearer, further in permutations(parents, 2):
            near, far = nearer.core, further.core
            if (
                weak.touches(slice(2 * near.start - far.stop, 2 * near.stop - far.start))
                and not (weak.touches(nearer.span) or nearer.touches(further.core))
                and all(groups.same_beam(nearer, each) for each in (weak, further))
                and not (is_line(nearer) and is_line(further))  # as those of a comb are
                and groups.follows([weak], [predicted(nearer, further)], COPY)
            ):
                groups.set_aside(weak, "intermodulation", nearer)
                held += [Product(weak, nearer, further)] * bool(groups.of[weak].kind)
                break
    return held


def set_aside_intermodulation(groups: Groups) -> None:
    """Set aside what compression or limiting makes of the strong signals together."""
    dominant, weaker = _dominant(groups)
    if weaker and len({groups.of[each] for each in dominant}) > 1:
        predictions = dependence.regrowth(groups.summed(dominant))
        _set_aside_followers(groups, predictions, weaker, SOME, "intermodulation", dominant)


def is_cross_modulation(
    groups: Groups, first: Sequence[Component], second: Sequence[Component]
) -> bool:
    """Return whether two clear signals of like power vary too little to be taking turns.

    A receiver's compression ties their envelopes, since it lowers one wherever the other peaks.
    """
    ratio = sum(each.power for each in first) / sum(each.power for each in second)
    return PRODUCT < ratio < 1 / PRODUCT and any(
        groups.model.beam_snr(parts[0]) > PRECISE
        and dependence.has_constant_envelope(groups.summed(parts), _HANDED_OVER * min(depth, 1))
        for parts, depth in ((first, 1 / ratio), (second, ratio))
    )


def _dominant(groups: Groups) -> tuple[list[Component], list[Component]]:
    """Return the components that could overdrive a receiver, and one of each possible product.

    Unless the samples clip, a signal within 20 dB of them that keeps its own times is no product.
    """
    emitters = groups.emitters()
    strong = [each for each in emitters if each.power >= PRODUCT * emitters[0].power]
    dominant = [c for g in strong for c in g.parts]
    return dominant, [
        each.leader
        for each in emitters[len(strong) :]
        if groups.rules.clipped
        or each.power < MINOR * emitters[0].power
        or not switches_alone(each.leader, dominant)
    ]


def _set_aside_followers(
    groups: Groups,
    predictions: list[Prediction],
    candidates: list[Component],
    share: float,
    kind: ArtefactKind,
    parents: list[Component],
) -> None:
    for each in (each for each in candidates if keeps_within(each, parents)):
        if not groups.of[each].kind and groups.follows([each], predictions, share):
            groups.set_aside(each, kind, parents[0])
