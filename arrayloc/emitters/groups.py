"""The record of which components are one emitter, and which have been set aside."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from arrayloc.emitters.basebands import UNRESOLVED, Baseband, summed
from arrayloc.emitters.dependence import Prediction
from arrayloc.emitters.spectrum_rules import Rules, correlation_at
from arrayloc.model.component import Component, joint_span
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.beamformer import MAIN_LOBE
from arrayloc.results.result import DISTORTION, ArtefactKind
from arrayloc.support.masks import widened

# A receiver's products lie at least 10 dB below what makes them, and a part that is so far below
# the rest of its emitter cannot condemn it.
PRODUCT = 0.1
MINOR = 0.01  # a part that is 20 dB below the rest of its emitter cannot speak for it
# Of a signal's power. Further down, what a window's ends leave of it matches any prediction.
FAINTEST = 1e-7
# Shares of a component's power that must be explained. An image is an exact copy. A nonlinearity
# is known only roughly, and an echo may be one of many in its beam.
COPY, SOME = 0.5, 0.05
MUCH = 0.2  # of a clear component; the skirt of a stronger one that gets into its beam is less
# Parts of one emitter that have this SNR in their beams agree far better, unless echoes bend them.
PRECISE, _NEARLY_ALIKE = 30.0, 0.04
_LEAST_CLEAR = 1 / 3  # of its time; one that has less between the clicks may be made of them


@dataclass(eq=False)
class Group:
    """Components of one emitter, strongest first; with a `kind`, an artefact of its `parent`."""

    parts: list[Component]
    kind: ArtefactKind | None = None
    parent: Component | None = None
    power: float = field(init=False)
    span: slice = field(init=False)

    def __post_init__(self) -> None:
        self.parts.sort(key=lambda each: -each.power)
        self.power, self.span = sum(each.power for each in self.parts), joint_span(self.parts)

    @property
    def leader(self) -> Component:
        """Its strongest part."""
        return self.parts[0]


class Groups:
    """Holds the group `of` each component, at first its own, and each one's signal in `bands`.

    `ranked` has the emitters and the artefacts, strongest first.
    """

    def __init__(
        self, model: CovarianceModel, bands: dict[Component, Baseband], rules: Rules
    ) -> None:
        self.model, self.bands, self.rules = model, bands, rules
        self.of = {each: Group([each]) for each in bands}
        self.ranked = self._by_power()
        self._between_clicks: dict[Component, Baseband] = {}

    def between_clicks(self, component: Component) -> Baseband:
        """Return its signal, silent wherever a far stronger one switches on or off.

        The click gets into every band at once, and would make them all depend on one another.
        """
        band = self.bands[component]
        if len(band.clear) == 1:
            return band
        if component not in self._between_clicks:
            clear = band.clear.copy()
            for on in (c.activity > 0 for c in self.bands if MINOR * c.power > component.power):
                clear &= ~(widened(on) & widened(~on, 2))
            seen = band.excerpt.coverage(band.edges) * (component.activity > 0)
            lasts = seen @ clear > _LEAST_CLEAR * seen.sum()
            self._between_clicks[component] = band.gated(clear) if lasts else band
        return self._between_clicks[component]

    def summed(self, parts: Sequence[Component]) -> Baseband:
        """Return their signals as one."""
        return summed([self.bands[each] for each in parts])

    def follows(self, parts: list[Component], predictions: list[Prediction], share: float) -> bool:
        """Return whether one of the `predictions` explains that `share` of the `parts`."""
        bands = [self.bands[each] for each in parts]
        if not (predictions := [each for each in predictions if any(map(each.reaches, bands))]):
            return False
        band = summed([self.between_clicks(each) for each in parts]).core
        clear = self.model.beam_snr(parts[0]) > PRECISE
        return any(
            each.followed_by(band).holds(max(share, MUCH) if clear and each.beside else share)
            for each in predictions
        )

    def same_beam(self, first: Component, second: Component) -> bool:
        """Return whether they come from one direction, as nearly as their SNRs can show."""
        if not self.model.manifold.axes:
            return True
        unlike = 1 - correlation_at(self.model, first, second)
        if min(self.model.beam_snr(first), self.model.beam_snr(second)) < PRECISE:
            return unlike < MAIN_LOBE
        return unlike < min(_NEARLY_ALIKE + 3 * (first.misfit + second.misfit), MAIN_LOBE)

    def unresolved(self, first: Component, second: Component) -> bool:
        """Return whether the two are too close in direction for either to be nulled."""
        return self.model.correlation(first, second) > UNRESOLVED

    def emitter_behind(self, group: Group) -> Group | None:
        """Return the emitter that an artefact comes from, if any."""
        for _ in self.of:
            if group.parent is None:
                break
            group = self.of[group.parent]
        return None if group.kind else group

    def echoes_of(self, emitter: Group) -> list[Component]:
        """Return the components that were set aside as its echoes."""
        echoes = (each for each in self.ranked if each.kind == "echo")
        return [c for each in echoes if self.emitter_behind(each) is emitter for c in each.parts]

    def emitters(self) -> list[Group]:
        """Return the groups that are not set aside, strongest first."""
        return [each for each in self.ranked if not each.kind]

    def candidates(self) -> list[Component]:
        """Return the components that are not set aside, strongest first."""
        kept = (each for each, group in self.of.items() if not group.kind)
        return sorted(kept, key=lambda each: -each.power)

    def set_aside(self, component: Component, kind: ArtefactKind, parent: Component) -> None:
        """Make its group an artefact of `parent`, unless it is only a small part of that group.

        Nothing becomes an artefact of its own artefact, or no emitter would be left.
        """
        group = self.of[component]
        circular = parent in group.parts or self.emitter_behind(self.of[parent]) is group
        if component.power > PRODUCT * group.power and not circular:
            unproven = kind in DISTORTION and any(
                group.power < FAINTEST * each.power for each in self.emitters()
            )
            group.kind, group.parent = "leakage" if unproven else kind, parent

    def join(self, first: Component, second: Component) -> None:
        """Make one group of theirs."""
        one, other = self.of[first], self.of[second]
        if one is not other:
            joined = Group(one.parts + other.parts)
            self.of.update(dict.fromkeys(joined.parts, joined))
            self.ranked = self._by_power()

    def _by_power(self) -> list[Group]:
        return sorted(dict.fromkeys(self.of.values()), key=lambda each: -each.power)
