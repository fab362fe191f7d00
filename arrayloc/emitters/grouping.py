"""Groups components into emitters, and sets aside those that an emitter and the receiver make.

The pursuit uses as many components as the data need. Those that are not independent of one another
come from one transmitter: as its parts if they share its direction, and else as its artefacts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

import numpy as np

from arrayloc.emitters import dependence
from arrayloc.emitters.basebands import UNRESOLVED, Baseband, baseband_of, independent_part, summed
from arrayloc.emitters.dependence import ENVELOPE_THRESHOLD, THRESHOLD, Prediction
from arrayloc.emitters.excerpt import Excerpt
from arrayloc.emitters.spectrum_rules import (
    Rules,
    is_coda,
    is_key_click,
    is_leakage,
    is_spike,
    is_spurious,
    is_trace,
    one_by_shape,
)
from arrayloc.model.component import Component, joint_span, without
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.gaussian_steps import CLEAR
from arrayloc.results.result import ArtefactKind

_MAIN_LOBE = 0.5  # correlation of two steering vectors within one beam
# Parts of one emitter that have this SNR in their beams agree far better, unless echoes bend them.
_PRECISE, _NEARLY_ALIKE = 30.0, 0.04
# A receiver's products lie at least 10 dB below what makes them, and a part that is 20 dB below
# the rest of its emitter cannot speak for it.
_PRODUCT, _MINOR = 0.1, 0.01
# Shares of a component's power that must be explained. An image is an exact copy. A nonlinearity
# is known only roughly, and an echo may be one of many in its beam.
_COPY, _SOME = 0.5, 0.05
_MUCH = 0.2  # of a clear component; the skirt of a stronger one that gets into its beam is less
_ALL_PATHS = 4.0  # times the density of the direct path, that its echoes reach where they add up
_MANY_FRINGES = 3
_FAINTEST_LOBE = 1e-7  # of an emitter's power; further down, what a window's ends leave can match
_BEAT = 0.2  # of two envelopes; a symbol rate that two transmitters share makes less of them
_ECHO_BINS, _LEAST_ECHO_BINS = 2**19, 2**11  # compared in all the pairs, and in any one
_MOST_ROUNDS = 8  # in each, a comb of lines can triple its width


@dataclass(eq=False)
class Group:
    """Components of one emitter, strongest first; with a `kind`, an artefact of its `parent`."""

    parts: list[Component]
    kind: ArtefactKind | None = None
    parent: Component | None = None
    power: float = field(init=False)

    def __post_init__(self) -> None:
        self.parts.sort(key=lambda each: -each.power)
        self.power = sum(each.power for each in self.parts)


class Grouping:
    """Works out the `groups`, strongest first, and keeps each component's signal in `bands`."""

    def __init__(
        self,
        model: CovarianceModel,
        excerpt: Excerpt,
        components: Sequence[Component],
        rules: Rules,
    ) -> None:
        self._model, self._rules = model, rules
        self.bands = {c: baseband_of(model, excerpt, c, without(components, c)) for c in components}
        self._group_of = {each: Group([each]) for each in components}
        for component, band in self.bands.items():
            if is_spike(model, component, band, rules):
                self._group_of[component].kind = "drift" if rules.real else "dc spike"
        if len(self._candidates()) > 1:
            self._set_aside_echoes()
            self._set_aside_products()
            if model.snapshots.blocks > 1:
                self._join_key_clicks()
            self._join_by_shape_and_envelope()
            self._join_combs()
            self._join_regrowth()
            if self._join_neighbours():
                self._join_regrowth()
            self._set_aside_intermodulation()
            self._set_aside_traces()

    @property
    def groups(self) -> list[Group]:
        """The emitters and the artefacts, strongest first."""
        return sorted(dict.fromkeys(self._group_of.values()), key=lambda each: -each.power)

    def emitter_behind(self, group: Group) -> Group | None:
        """Return the emitter that an artefact comes from, if any."""
        for _ in self._group_of:
            if group.parent is None:
                break
            group = self._group_of[group.parent]
        return None if group.kind else group

    def echoes_of(self, emitter: Group) -> list[Component]:
        """Return the components that were set aside as its echoes."""
        echoes = (each for each in self.groups if each.kind == "echo")
        return [c for each in echoes if self.emitter_behind(each) is emitter for c in each.parts]

    def _set_aside_echoes(self) -> None:
        """Set aside each later path of a signal that arrives by several."""
        candidates = self._candidates()
        pairs = sum(one.meets(other) for one, other in combinations(candidates, 2))
        most = max(_ECHO_BINS // max(pairs, 1), _LEAST_ECHO_BINS)
        swamped = {each for each in candidates if self._is_swamped(each, candidates)}
        under = {each: dict[Component, dependence.Correlation]() for each in candidates}
        for i, weaker in enumerate(candidates):
            for stronger in candidates[:i]:
                if stronger in swamped or not _could_echo(stronger, weaker):
                    continue
                found = self._echo(weaker, stronger, most)
                if weaker.spectrum.sum() < _ALL_PATHS * stronger.density_under(weaker):
                    under[stronger][weaker] = found
                # Sources too faint to be found get into two faint beams alike, with no delay.
                certain = found.delay or self._model.beam_snr(stronger) > CLEAR
                if not found.holds(_SOME if certain else _COPY):
                    continue
                if not found.delay and self._unresolved(weaker, stronger):
                    free = not (self._group_of[weaker].kind or self._group_of[stronger].kind)
                    if free and _keeps_within(weaker, [stronger]):
                        self._join(stronger, weaker)  # the same samples, described twice
                else:
                    first = found.delay < 0 and weaker.power > _PRODUCT * stronger.power
                    later, earlier = (stronger, weaker) if first else (weaker, stronger)
                    if not self._group_of[later].kind and not (
                        first and self._group_of[earlier].kind
                    ):
                        self._set_aside(later, "echo", earlier)
            if not self._group_of[weaker].kind and is_leakage(self._model, weaker, candidates[:i]):
                nearest = max(candidates[:i], key=lambda each: each.density_under(weaker))
                self._set_aside(weaker, "leakage", nearest)
            loudest = candidates[0]
            if i and not self._group_of[weaker].kind and is_coda(self._model, weaker, loudest):
                self._set_aside(weaker, "echo", loudest)
        for parent, tests in under.items():
            self._set_aside_fringes(parent, tests)

    def _set_aside_fringes(
        self, parent: Component, tests: dict[Component, dependence.Correlation]
    ) -> None:
        """Set aside the fringes into which late echoes interfere, if together they are significant.

        Each is too narrow to be so by itself. Among many, a beam holds several delays at once.
        """
        fringes = [max(each.nats, 0) for each in tests.values() if each.share > _MUCH]
        if sum(fringes) > THRESHOLD and not self._group_of[parent].kind:
            least = _SOME if len(fringes) >= _MANY_FRINGES else _MUCH
            for component, found in tests.items():
                if found.share > least and not self._group_of[component].kind:
                    self._set_aside(component, "echo", parent)

    def _set_aside_products(self) -> None:
        """Set aside the mirror images and the harmonics, which only a receiver can make."""
        if self._rules.real:
            return
        candidates = self._candidates()
        for parent in candidates:
            weaker = [each for each in candidates if each.power < _PRODUCT * parent.power]
            if weaker and not self._group_of[parent].kind:
                image = dependence.mirror_image(self.bands[parent])
                self._set_aside_followers([image], weaker, _COPY, "image", parent)
        dominant, weaker = self._dominant()
        if weaker:
            band = self._summed(dominant)
            predictions = dependence.harmonics(band, real=False)
            if self._rules.clipped:  # or else the same products are a signal's own lobes
                predictions += dependence.regrowth(band)
            self._set_aside_followers(predictions, weaker, _SOME, "clipping", dominant[0])
            # Each sensor clips at its own instants, so a product fills every direction.
            products = [each for each in weaker if self._group_of[each].kind] * self._rules.clipped
            for each in (each for each in weaker if not self._group_of[each].kind):
                if any(other.meets(each) and other.power > each.power for other in products):
                    self._set_aside(each, "clipping", dominant[0])

    def _join_key_clicks(self) -> None:
        """Join to a keyed signal the splatter of its edges, and what else it brings on with it."""
        for keyed, weaker in combinations(self._candidates(), 2):
            group = self._group_of[weaker]
            if group.parts[0] is not weaker or group.kind or self._group_of[keyed].kind:
                continue
            spurious = is_spurious(weaker, keyed, self._rules)
            if not (spurious or is_key_click(self._model, weaker, keyed)):
                continue
            if self._same_beam(keyed, weaker):
                self._join(keyed, weaker)
            elif spurious:
                self._set_aside(weaker, self._cause(keyed, weaker), keyed)

    def _join_by_shape_and_envelope(self) -> None:
        """Join what the spectrum shows to be one, and what rises and falls together or in turn."""
        candidates = self._candidates()
        for first, second in one_by_shape(self._model, candidates, self._rules):
            self._join(first, second)
        candidates = [each for each in self.bands if self._group_of[each].kind in (None, "echo")]
        candidates.sort(key=lambda each: -each.power)
        scores = np.triu(dependence.envelope_scores([self.bands[each] for each in candidates]))
        pairs = np.argwhere(np.abs(scores) > ENVELOPE_THRESHOLD)
        for i, j in pairs[np.argsort(-np.abs(scores[tuple(pairs.T)]))]:
            one, other = sorted((candidates[i], candidates[j]), key=self._rank)
            leading, trailing = self._group_of[one], self._group_of[other]
            if (
                trailing is leading
                or trailing.kind
                or other.power < _MINOR * trailing.parts[0].power
                or one.power < _MINOR * other.power
            ):
                continue
            if scores[i, j] > 0 and not _keeps_within(other, leading.parts):
                continue
            if not leading.kind and self._same_beam(one, other):
                self._join(one, other)
            elif scores[i, j] > 0:
                self._set_aside_follower(other, one)

    def _join_combs(self) -> None:
        """Join evenly spaced neighbours with locked phases, as a periodic signal's lines have."""
        lines = sorted(self._candidates(), key=lambda each: each.start)
        for trio in zip(lines, lines[1:], lines[2:], strict=False):
            (weakest, outer), middle = sorted(trio[::2], key=lambda each: each.power), trio[1]
            uneven = abs(sum(c.start + c.stop for c in trio) - 3 * (middle.start + middle.stop)) / 2
            if (
                len({self._group_of[each] for each in trio}) > 1
                and uneven <= max(each.width for each in trio)
                and weakest.power > _MINOR * outer.power
                and all(self._same_beam(middle, each) for each in (weakest, outer))
                and self._follows(
                    weakest, dependence.regrowth(self._summed([middle, outer]))[:1], _COPY
                )
            ):
                self._join(middle, outer)
                self._join(middle, weakest)

    def _join_regrowth(self) -> None:
        """Join to each emitter the lobes, lines and harmonics that its own waveform predicts."""
        tried: set[Group] = set()
        for _ in range(_MOST_ROUNDS):
            for group in (each for each in self.groups if each not in tried and not each.kind):
                tried.add(group)
                if self._group_of[group.parts[0]] is not group:
                    continue
                band, leader = self._summed(group.parts), group.parts[0]
                weaker = [g.parts[0] for g in self.groups if g.power < group.power and not g.kind]
                reach = band.start - band.width, band.stop + band.width
                weaker = [each for each in weaker if each.power > _FAINTEST_LOBE * group.power]
                near = [c for c in weaker if self.bands[c].within(*reach).width > 0]
                predictions = dependence.regrowth(band) if near else []
                if self._rules.real and (above := [c for c in weaker if c.start > leader.stop]):
                    near, predictions = (
                        near + above,
                        predictions + dependence.harmonics(band, real=True),
                    )
                for other in dict.fromkeys(near):
                    if not (
                        _keeps_within(other, group.parts)
                        and self._follows(other, predictions, _SOME)
                    ):
                        continue
                    if self._same_beam(leader, other):
                        self._join(leader, other)
                    else:
                        self._set_aside_follower(other, leader)

    def _join_neighbours(self) -> bool:
        """Join neighbours whose envelopes beat alike, as parts of a comb do; say if any were."""
        spans = {group: joint_span(group.parts) for group in self.groups if not group.kind}
        pairs = []
        for lower, upper in pairwise(sorted(spans, key=lambda group: spans[group].start)):
            widest = max(spans[each].stop - spans[each].start for each in (lower, upper))
            if spans[upper].start - spans[lower].stop <= widest and self._same_beam(
                lower.parts[0], upper.parts[0]
            ):
                found = dependence.beat(self._summed(lower.parts), self._summed(upper.parts))
                pairs += [(lower.parts[0], upper.parts[0])] * found.holds(_BEAT)
        for pair in pairs:
            self._join(*pair)
        return bool(pairs)

    def _set_aside_intermodulation(self) -> None:
        """Set aside the third-order products of the strong signals together."""
        dominant, weaker = self._dominant()
        if weaker and len({self._group_of[each] for each in dominant}) > 1:
            predictions = dependence.regrowth(self._summed(dominant))[:1]
            self._set_aside_followers(predictions, weaker, _SOME, "intermodulation", dominant[0])

    def _set_aside_traces(self) -> None:
        """Set aside the far skirts that no test could tie to an emitter, but their place does."""
        for faint in (each for each in self.groups if not each.kind):
            for group in (each for each in self.groups if each.power > faint.power):
                emitter, leader = self.emitter_behind(group), group.parts[0]
                if emitter and is_trace(self._model, faint.parts[0], group.parts, emitter.power):
                    self._set_aside(faint.parts[0], group.kind or "leakage", leader)
                    break

    def _echo(self, weaker: Component, stronger: Component, most: int) -> dependence.Correlation:
        band, original = self.bands[weaker].core(), self.bands[stronger]
        if original.within(band.start, band.stop).width < 2:
            return dependence.Correlation(0.0, 0.0)
        floor = float(np.median(self._model.noise.floor[weaker.span]))
        part = independent_part(band, original, floor, most)
        found = dependence.echo(part, original.within(part.start, part.stop))
        shared = band.within(original.start, original.stop).signal.sum() / band.signal.sum()
        return replace(found, share=found.share * shared)

    def _candidates(self) -> list[Component]:
        """Return the components that are not set aside, strongest first."""
        kept = (each for each, group in self._group_of.items() if not group.kind)
        return sorted(kept, key=lambda each: -each.power)

    def _dominant(self) -> tuple[list[Component], list[Component]]:
        """Return the components that could overdrive a receiver, and one of each weak group."""
        groups = [each for each in self.groups if not each.kind]
        strong = [each for each in groups if each.power >= _PRODUCT * groups[0].power]
        return [c for g in strong for c in g.parts], [g.parts[0] for g in groups[len(strong) :]]

    def _rank(self, component: Component) -> float:
        return -self._group_of[component].power

    def _summed(self, components: Sequence[Component]) -> Baseband:
        return summed([self.bands[each] for each in components])

    def _same_beam(self, first: Component, second: Component) -> bool:
        model = self._model
        frequencies = model.snapshots.frequencies[[(second.start + second.stop) // 2]]
        unlike = 1 - model.manifold.correlation(frequencies, first.location, second.location)
        if min(model.beam_snr(first), model.beam_snr(second)) < _PRECISE:
            return unlike < _MAIN_LOBE
        return unlike < min(_NEARLY_ALIKE + 3 * (first.misfit + second.misfit), _MAIN_LOBE)

    def _unresolved(self, first: Component, second: Component) -> bool:
        return self._model.correlation(first, second) > UNRESOLVED

    def _is_swamped(self, component: Component, others: list[Component]) -> bool:
        """Return whether its beam holds mostly another, which is too close to be nulled."""
        return any(
            component.spectrum.sum() < _PRODUCT * each.density_under(component)
            and self._unresolved(component, each)
            for each in others
        )

    def _cause(self, parent: Component, product: Component) -> ArtefactKind:
        if self._rules.clipped:
            return "clipping"
        return "intermodulation" if not product.touches(parent.span) else "echo"

    def _follows(self, component: Component, predictions: list[Prediction], share: float) -> bool:
        band, clear = self.bands[component].core(), self._model.beam_snr(component) > _PRECISE
        return any(
            each.followed_by(band).holds(max(share, _MUCH) if clear and each.beside else share)
            for each in predictions
        )

    def _set_aside_followers(
        self,
        predictions: list[Prediction],
        candidates: list[Component],
        share: float,
        kind: ArtefactKind,
        parent: Component,
    ) -> None:
        for each in candidates:
            if not self._group_of[each].kind and self._follows(each, predictions, share):
                self._set_aside(each, kind, parent)

    def _set_aside_follower(self, component: Component, parent: Component) -> None:
        """Set aside one from another beam that follows the parent's envelope, if it is far weaker.

        A constant envelope shows nothing but what leaks into its beam, which is the other itself.
        """
        weak = self._group_of[component].power < _PRODUCT * self._group_of[parent].power
        leaks = component.meets(parent)
        if weak and not (leaks and dependence.has_constant_envelope(self.bands[parent])):
            self._set_aside(component, self._cause(parent, component), parent)

    def _set_aside(self, component: Component, kind: ArtefactKind, parent: Component) -> None:
        group = self._group_of[component]
        if component.power > _PRODUCT * group.power and parent not in group.parts:
            group.kind, group.parent = kind, parent

    def _join(self, first: Component, second: Component) -> None:
        one, other = self._group_of[first], self._group_of[second]
        if one is not other:
            joined = Group(one.parts + other.parts)
            self._group_of.update(dict.fromkeys(joined.parts, joined))


def _could_echo(original: Component, copy: Component) -> bool:
    """Return whether it is strong enough in the other's band; its mere skirt there is not."""
    return original.density_under(copy) > _PRODUCT * float(copy.spectrum.sum())


def _keeps_within(component: Component, parents: Sequence[Component]) -> bool:
    """Return whether it is mostly on when they are, as anything that they cause must be."""
    near = np.convolve(np.any([each.activity for each in parents], axis=0), np.ones(3))[1:-1] > 0
    return bool(2 * np.count_nonzero(component.activity[near]) >= component.on.bit_count())
