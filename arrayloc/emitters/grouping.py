"""Groups components into emitters, and sets aside those that an emitter and the receiver make.

The pursuit uses as many components as the data need. Those that are not independent of one another
come from one transmitter: as its parts if they share its direction, and else as its artefacts.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from arrayloc.emitters import dependence
from arrayloc.emitters.basebands import baseband_of
from arrayloc.emitters.dependence import ENVELOPE_THRESHOLD, Prediction
from arrayloc.emitters.echoes import set_aside_echoes
from arrayloc.emitters.excerpt import Excerpt
from arrayloc.emitters.groups import COPY, FAINTEST, MINOR, MUCH, PRODUCT, SOME, Group, Groups
from arrayloc.emitters.products import (
    Product,
    hold_back_products,
    is_cross_modulation,
    set_aside_harmonics,
    set_aside_images,
    set_aside_intermodulation,
)
from arrayloc.emitters.reverberation import set_aside_reverberation
from arrayloc.emitters.spectrum_rules import (
    Rules,
    is_brief_beside,
    is_key_click,
    is_keyed_skirt,
    is_settling,
    is_spike,
    is_spurious,
    is_trace,
    one_by_shape,
)
from arrayloc.model.component import Component, without
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.merging import keeps_within
from arrayloc.results.result import ArtefactKind

_BEAT = 0.2  # of two envelopes; a symbol rate that two transmitters share makes less of them
_MOST_BETWEEN = 6  # components among which a comb's next line is looked for
_MOST_ROUNDS = 8  # in each, a comb of lines can triple its width


def grouped(
    model: CovarianceModel, excerpt: Excerpt, components: Sequence[Component], rules: Rules
) -> Groups:
    """Return the emitters and the artefacts that the `components` make up."""
    bands = {c: baseband_of(model, excerpt, c, without(components, c)) for c in components}
    groups = Groups(model, bands, rules)
    for component, band in bands.items():
        if is_spike(model, component, band, rules) or is_settling(component, bands, rules):
            groups.of[component].kind = "drift" if rules.real else "dc spike"
    if len(groups.candidates()) > 1:
        set_aside_images(groups)
        if model.snapshots.reverberant:
            set_aside_reverberation(groups)
        else:
            set_aside_echoes(groups)
        set_aside_harmonics(groups)
        if model.snapshots.blocks > 1:
            _join_key_clicks(groups)
        _join_parts(groups, hold_back_products(groups))
        set_aside_intermodulation(groups)
        _set_aside_traces(groups)
    return groups


def _join_parts(groups: Groups, held: list[Product]) -> None:
    """Join the parts of each emitter. A product that was `held` back is one if its parents are."""
    _join_by_shape_and_envelope(groups)
    _join_combs(groups, [Group([each]) for each in groups.candidates()], COPY)
    _join_regrowth(groups)
    count = len(groups.ranked)
    _join_neighbours(groups)
    _join_combs(groups, groups.emitters(), MUCH)  # a carrier's own modulation blurs its sidebands
    for product, nearer, further in held:
        if groups.of[nearer] is groups.of[further] and not groups.of[nearer].kind:
            groups.join(nearer, product)
    if len(groups.ranked) < count:
        _join_regrowth(groups)


def _join_key_clicks(groups: Groups) -> None:
    """Join to a keyed signal the splatter of its edges, and what else it brings on with it."""
    for keyed, weaker in combinations(groups.candidates(), 2):
        group = groups.of[weaker]
        if group.leader is not weaker or group.kind or groups.of[keyed].kind:
            continue
        spurious = is_spurious(weaker, keyed, groups.rules)
        if not (
            spurious or is_keyed_skirt(weaker, keyed) or is_key_click(groups.model, weaker, keyed)
        ):
            continue
        if groups.same_beam(keyed, weaker):
            groups.join(keyed, weaker)
        elif spurious:
            groups.set_aside(weaker, _cause(groups, keyed, weaker), keyed)


def _join_by_shape_and_envelope(groups: Groups) -> None:
    """Join what the spectrum shows to be one, and what rises and falls together or in turn."""
    candidates = [c for c in groups.candidates() if c.power >= MINOR * groups.of[c].leader.power]
    for first, second in one_by_shape(groups.model, candidates, groups.rules):
        groups.join(first, second)
    candidates = [each for each in groups.bands if groups.of[each].kind in (None, "echo")]
    candidates.sort(key=lambda each: -each.power)
    scores = np.triu(dependence.envelope_scores([groups.between_clicks(c) for c in candidates]))
    pairs = np.argwhere(np.abs(scores) > ENVELOPE_THRESHOLD)
    for i, j in pairs[np.argsort(-np.abs(scores[tuple(pairs.T)]))]:
        one, other = sorted((candidates[i], candidates[j]), key=lambda each: -groups.of[each].power)
        leading, trailing = groups.of[one], groups.of[other]
        if (
            trailing is leading
            or trailing.kind
            or other.power < MINOR * trailing.leader.power
            or one.power < MINOR * other.power
        ):
            continue
        # What is far weaker and falls as a burst rises is a victim of the receiver's lowered gain.
        victim = scores[i, j] < 0 and other.power < MINOR * leading.leader.power
        if victim or (scores[i, j] > 0 and not keeps_within(other, leading.parts)):
            continue
        if not leading.kind and groups.same_beam(one, other):
            if scores[i, j] > 0 or not is_cross_modulation(groups, [one], [other]):
                groups.join(one, other)
        elif scores[i, j] > 0:
            _set_aside_follower(groups, other, one)


def _join_combs(groups: Groups, teeth: list[Group], share: float) -> None:
    """Join evenly spaced neighbours with locked phases: a periodic signal's lines, or sidebands."""
    for trio in _neighbours_in_a_beam(groups, teeth):
        (weakest, outer), middle = sorted(trio[::2], key=lambda each: each.power), trio[1]
        low, centre, high = ((each.span.start + each.span.stop) / 2 for each in trio)
        if (
            len({groups.of[each.leader] for each in trio}) > 1
            and abs(low + high - 2 * centre) <= max(g.span.stop - g.span.start for g in trio)
            and weakest.power > MINOR * outer.power
            and all(map(middle.leader.keeps_time_with, (weakest.leader, outer.leader)))
            and groups.follows(weakest.parts, _third_order(groups, middle, outer), share)
        ):
            groups.join(middle.leader, outer.leader)
            groups.join(middle.leader, weakest.leader)


def _neighbours_in_a_beam(groups: Groups, teeth: list[Group]) -> Iterator[tuple[Group, ...]]:
    """Yield each of `teeth` between the next below it and the next above it from its direction."""

    def nearest(middle: Component, side: list[Group]) -> Group | None:
        apart = (each for each in side[:_MOST_BETWEEN] if not each.leader.touches(middle.core))
        return next((each for each in apart if groups.same_beam(middle, each.leader)), None)

    teeth = sorted(teeth, key=lambda each: each.span.start)
    for i, middle in enumerate(teeth):
        lower, upper = (nearest(middle.leader, side) for side in (teeth[:i][::-1], teeth[i + 1 :]))
        if lower and upper:
            yield lower, middle, upper


def _join_regrowth(groups: Groups) -> None:
    """Join to each emitter the lobes, lines and harmonics that its own waveform predicts."""
    tried: set[Group] = set()
    for _ in range(_MOST_ROUNDS):
        for group in (each for each in groups.ranked if each not in tried and not each.kind):
            tried.add(group)
            if groups.of[group.leader] is not group:
                continue
            leader = group.leader
            band = groups.summed([each for each in group.parts if not _is_click(each, leader)])
            weaker = [g.leader for g in groups.ranked if g.power < group.power and not g.kind]
            weaker = [each for each in weaker if each.power > FAINTEST * group.power]
            weaker = [each for each in weaker if keeps_within(each, group.parts)]
            near = [c for c in weaker if band.gap_to(groups.bands[c]) < band.width]
            predictions = dependence.regrowth(band) if near else []
            if groups.rules.real and (above := [c for c in weaker if c.start > leader.stop]):
                near, predictions = near + above, predictions + dependence.harmonics(band)
            for other in dict.fromkeys(near):
                if not groups.follows([other], predictions, SOME):
                    continue
                if groups.same_beam(leader, other):
                    groups.join(leader, other)
                else:
                    _set_aside_follower(groups, other, leader)


def _join_neighbours(groups: Groups) -> None:
    """Join neighbours whose envelopes beat alike, as parts of a comb do."""
    pairs = []
    for lower, upper in pairwise(sorted(groups.emitters(), key=lambda each: each.span.start)):
        widest = max(each.span.stop - each.span.start for each in (lower, upper))
        if (
            upper.span.start - lower.span.stop <= widest
            and groups.same_beam(lower.leader, upper.leader)
            and dependence.beat(groups.summed(lower.parts), groups.summed(upper.parts)).holds(_BEAT)
            and not is_cross_modulation(groups, lower.parts, upper.parts)
        ):
            pairs.append((lower.leader, upper.leader))
    for pair in pairs:
        groups.join(*pair)


def _set_aside_traces(groups: Groups) -> None:
    """Set aside the far skirts that no test could tie to an emitter, but their place does."""
    for faint in (each for each in groups.ranked if not each.kind):
        for group in (each for each in groups.ranked if each.power > faint.power):
            emitter, leader = groups.emitter_behind(group), group.leader
            if not (emitter and keeps_within(faint.leader, group.parts)):
                continue
            if is_trace(groups.model, faint.leader, group.parts, emitter.power):
                groups.set_aside(faint.leader, group.kind or "leakage", leader)
                break


def _is_click(part: Component, leader: Component) -> bool:
    """Return whether it is faint and brief beside its leader. Its band holds mostly others."""
    return is_brief_beside(part, leader) and part.power < MINOR * leader.power


def _third_order(groups: Groups, first: Group, second: Group) -> list[Prediction]:
    return dependence.regrowth(groups.summed(first.parts + second.parts), limiting=False)


def _cause(groups: Groups, parent: Component, product: Component) -> ArtefactKind:
    if groups.rules.clipped:
        return "clipping"
    return "intermodulation" if not product.touches(parent.span) else "echo"


def _set_aside_follower(groups: Groups, component: Component, parent: Component) -> None:
    """Set aside one from another beam that follows the parent's envelope, if it is far weaker.

    A constant envelope shows nothing but what leaks into its beam, which is the other itself.
    """
    weak = groups.of[component].power < PRODUCT * groups.of[parent].power
    leaks = component.meets(parent)
    if weak and not (leaks and dependence.has_constant_envelope(groups.bands[parent])):
        groups.set_aside(component, _cause(groups, parent, component), parent)
