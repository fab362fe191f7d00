"""Groups components into emitters, and sets aside those that an emitter and the receiver make.

The pursuit uses as many components as the data need. Those that are not independent of one another
come from one transmitter: as its parts if they share its direction, and else as its artefacts.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from arrayloc.emitters import dependence
from arrayloc.emitters.basebands import Baseband, baseband_of, summed
from arrayloc.emitters.dependence import ENVELOPE_THRESHOLD, Prediction
from arrayloc.emitters.echoes import set_aside_echoes
from arrayloc.emitters.excerpt import Excerpt
from arrayloc.emitters.groups import COPY, FAINTEST, MINOR, MUCH, PRODUCT, SOME, Group, Groups
from arrayloc.emitters.reverberation import set_aside_reverberation
from arrayloc.emitters.spectrum_rules import (
    Rules,
    correlation_at,
    is_at_switches,
    is_brief_beside,
    is_key_click,
    is_keyed_skirt,
    is_settling,
    is_spike,
    is_spurious,
    is_trace,
    one_by_shape,
    switches_alone,
)
from arrayloc.model.component import Component, joint_span, without
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.beamformer import MAIN_LOBE
from arrayloc.pursuit.merging import keeps_within
from arrayloc.results.result import ArtefactKind

# Parts of one emitter that have this SNR in their beams agree far better, unless echoes bend them.
_PRECISE, _NEARLY_ALIKE = 30.0, 0.04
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
        _set_aside_images(groups)
        if model.snapshots.reverberant:
            set_aside_reverberation(groups)
        else:
            set_aside_echoes(groups)
        _set_aside_harmonics(groups)
        if model.snapshots.blocks > 1:
            _join_key_clicks(groups)
        _join_by_shape_and_envelope(groups)
        _join_combs(groups)
        _join_regrowth(groups)
        if _join_neighbours(groups):
            _join_regrowth(groups)
        _set_aside_intermodulation(groups)
        _set_aside_traces(groups)
    return groups


def _set_aside_images(groups: Groups) -> None:
    """Set aside the mirror images. They are exact copies, so no later test need doubt them."""
    candidates = groups.candidates() * (not groups.rules.real)
    for parent in candidates:
        weaker = [each for each in candidates if each.power < PRODUCT * parent.power]
        if weaker and not groups.of[parent].kind:
            image = dependence.mirror_image(groups.bands[parent])
            _set_aside_followers(groups, [image], weaker, COPY, "image", [parent])


def _set_aside_harmonics(groups: Groups) -> None:
    """Set aside the multiples of a signal's offset, which only a receiver can make."""
    dominant, weaker = _dominant(groups)
    if weaker and not groups.rules.real:
        band = _summed(groups, dominant)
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


def _join_key_clicks(groups: Groups) -> None:
    """Join to a keyed signal the splatter of its edges, and what else it brings on with it."""
    for keyed, weaker in combinations(groups.candidates(), 2):
        group = groups.of[weaker]
        if group.parts[0] is not weaker or group.kind or groups.of[keyed].kind:
            continue
        spurious = is_spurious(weaker, keyed, groups.rules)
        if not (
            spurious or is_keyed_skirt(weaker, keyed) or is_key_click(groups.model, weaker, keyed)
        ):
            continue
        if _same_beam(groups, keyed, weaker):
            groups.join(keyed, weaker)
        elif spurious:
            groups.set_aside(weaker, _cause(groups, keyed, weaker), keyed)


def _join_by_shape_and_envelope(groups: Groups) -> None:
    """Join what the spectrum shows to be one, and what rises and falls together or in turn."""
    candidates = [c for c in groups.candidates() if c.power >= MINOR * groups.of[c].parts[0].power]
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
            or other.power < MINOR * trailing.parts[0].power
            or one.power < MINOR * other.power
        ):
            continue
        # What is far weaker and falls as a burst rises is a victim of the receiver's lowered gain.
        victim = scores[i, j] < 0 and other.power < MINOR * leading.parts[0].power
        if victim or (scores[i, j] > 0 and not keeps_within(other, leading.parts)):
            continue
        if not leading.kind and _same_beam(groups, one, other):
            groups.join(one, other)
        elif scores[i, j] > 0:
            _set_aside_follower(groups, other, one)


def _join_combs(groups: Groups) -> None:
    """Join evenly spaced neighbours with locked phases, as a periodic signal's lines have."""
    for trio in _neighbours_in_a_beam(groups):
        (weakest, outer), middle = sorted(trio[::2], key=lambda each: each.power), trio[1]
        uneven = abs(sum(c.start + c.stop for c in trio) - 3 * (middle.start + middle.stop)) / 2
        if (
            len({groups.of[each] for each in trio}) > 1
            and uneven <= max(each.width for each in trio)
            and weakest.power > MINOR * outer.power
            and all(map(middle.keeps_time_with, (weakest, outer)))
            and _follows(groups, weakest, _third_order(groups, [middle, outer]), COPY)
        ):
            groups.join(middle, outer)
            groups.join(middle, weakest)


def _neighbours_in_a_beam(groups: Groups) -> Iterator[tuple[Component, Component, Component]]:
    """Yield each component between the next below it and the next above it from its direction."""
    lines = sorted(groups.candidates(), key=lambda each: each.start)
    for i, middle in enumerate(lines):
        sides = reversed(lines[max(i - _MOST_BETWEEN, 0) : i]), lines[i + 1 : i + 1 + _MOST_BETWEEN]
        apart = ((each for each in side if not each.touches(middle.core)) for side in sides)
        lower, upper = (next(filter(partial(_same_beam, groups, middle), s), None) for s in apart)
        if lower and upper:
            yield lower, middle, upper


def _join_regrowth(groups: Groups) -> None:
    """Join to each emitter the lobes, lines and harmonics that its own waveform predicts."""
    tried: set[Group] = set()
    for _ in range(_MOST_ROUNDS):
        for group in (each for each in groups.ranked if each not in tried and not each.kind):
            tried.add(group)
            if groups.of[group.parts[0]] is not group:
                continue
            leader = group.parts[0]
            band = _summed(groups, [each for each in group.parts if not _is_click(each, leader)])
            weaker = [g.parts[0] for g in groups.ranked if g.power < group.power and not g.kind]
            weaker = [each for each in weaker if each.power > FAINTEST * group.power]
            weaker = [each for each in weaker if keeps_within(each, group.parts)]
            near = [c for c in weaker if band.gap_to(groups.bands[c]) < band.width]
            predictions = dependence.regrowth(band) if near else []
            if groups.rules.real and (above := [c for c in weaker if c.start > leader.stop]):
                near, predictions = near + above, predictions + dependence.harmonics(band)
            for other in dict.fromkeys(near):
                if not _follows(groups, other, predictions, SOME):
                    continue
                if _same_beam(groups, leader, other):
                    groups.join(leader, other)
                else:
                    _set_aside_follower(groups, other, leader)


def _join_neighbours(groups: Groups) -> bool:
    """Join neighbours whose envelopes beat alike, as parts of a comb do; say if any were."""
    spans = {group: joint_span(group.parts) for group in groups.ranked if not group.kind}
    pairs = []
    for lower, upper in pairwise(sorted(spans, key=lambda group: spans[group].start)):
        widest = max(spans[each].stop - spans[each].start for each in (lower, upper))
        if spans[upper].start - spans[lower].stop <= widest and _same_beam(
            groups, lower.parts[0], upper.parts[0]
        ):
            found = dependence.beat(_summed(groups, lower.parts), _summed(groups, upper.parts))
            pairs += [(lower.parts[0], upper.parts[0])] * found.holds(_BEAT)
    for pair in pairs:
        groups.join(*pair)
    return bool(pairs)


def _set_aside_intermodulation(groups: Groups) -> None:
    """Set aside what compression or limiting makes of the strong signals together."""
    dominant, weaker = _dominant(groups)
    if weaker and len({groups.of[each] for each in dominant}) > 1:
        predictions = dependence.regrowth(_summed(groups, dominant))
        _set_aside_followers(groups, predictions, weaker, SOME, "intermodulation", dominant)


def _set_aside_traces(groups: Groups) -> None:
    """Set aside the far skirts that no test could tie to an emitter, but their place does."""
    for faint in (each for each in groups.ranked if not each.kind):
        for group in (each for each in groups.ranked if each.power > faint.power):
            emitter, leader = groups.emitter_behind(group), group.parts[0]
            if not (emitter and keeps_within(faint.parts[0], group.parts)):
                continue
            if is_trace(groups.model, faint.parts[0], group.parts, emitter.power):
                groups.set_aside(faint.parts[0], group.kind or "leakage", leader)
                break


def _dominant(groups: Groups) -> tuple[list[Component], list[Component]]:
    """Return the components that could overdrive a receiver, and one of each possible product.

    Unless the samples clip, a signal within 20 dB of them that keeps its own times is no product.
    """
    emitters = [each for each in groups.ranked if not each.kind]
    strong = [each for each in emitters if each.power >= PRODUCT * emitters[0].power]
    dominant = [c for g in strong for c in g.parts]
    return dominant, [
        each.parts[0]
        for each in emitters[len(strong) :]
        if groups.rules.clipped
        or each.power < MINOR * emitters[0].power
        or not switches_alone(each.parts[0], dominant)
    ]


def _is_click(part: Component, leader: Component) -> bool:
    """Return whether it is faint and brief beside its leader. Its band holds mostly others."""
    return is_brief_beside(part, leader) and part.power < MINOR * leader.power


def _summed(groups: Groups, components: Sequence[Component]) -> Baseband:
    return summed([groups.bands[each] for each in components])


def _third_order(groups: Groups, components: Sequence[Component]) -> list[Prediction]:
    return dependence.regrowth(_summed(groups, components), limiting=False)


def _same_beam(groups: Groups, first: Component, second: Component) -> bool:
    model = groups.model
    unlike = 1 - correlation_at(model, first, second)
    if min(model.beam_snr(first), model.beam_snr(second)) < _PRECISE:
        return unlike < MAIN_LOBE
    return unlike < min(_NEARLY_ALIKE + 3 * (first.misfit + second.misfit), MAIN_LOBE)


def _cause(groups: Groups, parent: Component, product: Component) -> ArtefactKind:
    if groups.rules.clipped:
        return "clipping"
    return "intermodulation" if not product.touches(parent.span) else "echo"


def _follows(
    groups: Groups, component: Component, predictions: list[Prediction], share: float
) -> bool:
    predictions = [each for each in predictions if each.reaches(groups.bands[component])]
    if not predictions:
        return False
    band = groups.between_clicks(component).core
    clear = groups.model.beam_snr(component) > _PRECISE
    return any(
        each.followed_by(band).holds(max(share, MUCH) if clear and each.beside else share)
        for each in predictions
    )


def _set_aside_followers(
    groups: Groups,
    predictions: list[Prediction],
    candidates: list[Component],
    share: float,
    kind: ArtefactKind,
    parents: list[Component],
) -> None:
    for each in (each for each in candidates if keeps_within(each, parents)):
        if not groups.of[each].kind and _follows(groups, each, predictions, share):
            groups.set_aside(each, kind, parents[0])


def _set_aside_follower(groups: Groups, component: Component, parent: Component) -> None:
    """Set aside one from another beam that follows the parent's envelope, if it is far weaker.

    A constant envelope shows nothing but what leaks into its beam, which is the other itself.
    """
    weak = groups.of[component].power < PRODUCT * groups.of[parent].power
    leaks = component.meets(parent)
    if weak and not (leaks and dependence.has_constant_envelope(groups.bands[parent])):
        groups.set_aside(component, _cause(groups, parent, component), parent)
