"""Fits the model again: the locations, the noise and the supports, in turn until they agree."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from arrayloc.model.averaging import TRIFLING
from arrayloc.model.component import Component, overlapping_groups, without
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.noise_coherence import estimate_coherence, gusts_of
from arrayloc.model.noise_floor import FloorMeter, noise_by_shape
from arrayloc.model.snapshots import Snapshots
from arrayloc.pursuit.detection import Detector
from arrayloc.pursuit.merging import Pair, alike_pair, merged
from arrayloc.pursuit.refinement import refine
from arrayloc.pursuit.relocation import refined_beyond
from arrayloc.pursuit.self_calibration import self_calibrate
from arrayloc.pursuit.support import estimate_support
from arrayloc.support.types import Floats, Mask

# Returns the snapshots with the leakage of the components taken out, or None if it is no matter.
Restore = Callable[[CovarianceModel, list[Component]], Snapshots | None]
Correct = Callable[[Component, list[Component]], Component]  # given the others

_MOST_ROUNDS, _MOST_PIECES = 6, 16
_ROUGH, _FINE = 0.5, 0.01  # nats left on the table while searching, and at the end
# Falls in the log of the floor that call for another round: in the ridge of a solve, and in
# the weights of the other estimates, which mind less.
_RIDGE_MOVED, _FLOOR_MOVED = 0.4, 1.0
_RAISED = 4.0  # times the floor that the spectrum's shape allows: 6 dB, which noise never reaches
_COUPLED = 0.06  # correlation below which two components hardly affect each other's estimates


@dataclass
class Fitter:
    """Holds the `model`, whose noise and snapshots it renews as the components change.

    Attributes
    ----------
    valley
        A stretch this far below both sides lies between two sources whose skirts meet.
    quiet
        (bins,) those in which the spectrum shows no source.
    shape
        (bins,) the floor that the spectrum's shape gives.
    """

    model: CovarianceModel
    detector: Detector
    valley: float
    quiet: Mask
    shape: Floats
    restore: Restore | None
    _meter: FloorMeter = field(default_factory=FloorMeter)
    _exact: set[Component] = field(default_factory=set)  # as the last polishing left them

    @property
    def raised(self) -> Mask:
        """The bins, (bins,), in which a wave or its misfit has gone into the floor."""
        return np.asarray(self.model.noise.floor > _RAISED * self.shape)

    def refit(
        self,
        moving: list[Component],
        fixed: list[Component],
        causes: list[Component],
        correct: Correct | None = None,
    ) -> list[Component]:
        """Return all the components, once the locations, floor and supports of the `moving` agree.

        A support is found again if it is coupled to one of `causes`, or its noise has changed.
        Once they are first located, each is handed to `correct`.
        """
        first_floor, resting = self.model.noise.floor, list[Component]()
        grow = False  # on the floor that their first errors have lowered
        if len(causes) > 1:  # until now, the floor has taken them in
            self._measure_floor(moving + fixed)
        for attempt in range(_MOST_ROUNDS):
            moving = [
                each if each in moving else replace(each, stale=True)
                for each in self.refined(moving, fixed, grow=grow)
            ]
            floor = self.model.noise.floor
            solved = self._renew(moving + fixed)
            before = moving if attempt else self._corrected(moving, fixed, correct)
            grow, moving = before != moving, list(before)
            most = _RIDGE_MOVED if solved else _FLOOR_MOVED
            unsettled = [each for each in moving + fixed if self._fall(floor, each) > most]
            if unsettled and not solved and attempt < _MOST_ROUNDS // 2:
                continue  # the locations were weighted wrongly, so supports would be premature
            for component in before:
                changed = solved or self._fall(first_floor, component) > _FLOOR_MOVED
                if changed or any(self.coupled(component, c) for c in without(causes, component)):
                    moving = self._split(component, moving, fixed)
            moving, fixed = self._merged(moving, fixed)
            reshaped = _unlike(before, moving) + _unlike(moving, before)
            agreed = not unsettled and (attempt > _MOST_ROUNDS // 2 or not reshaped)
            if agreed or self.model.effort.exhausted:
                break
            if not solved:
                done = without(moving, *moved_by(unsettled + reshaped, moving))
                moving, fixed, resting = without(moving, *done), fixed + done, resting + done
        supports = {each.box for each in moving + fixed}
        # Bins given up by a band would seem to have no noise.
        if any(each.box not in supports for each in before):
            self._measure_floor(moving + fixed)
        moving, fixed = (
            moving + [each for each in fixed if each in resting],
            without(fixed, *resting),
        )

        def upset(each: Component) -> bool:
            return solved or any(c.power > each.power and c.meets(each) for c in moving)

        return moving + [replace(each, stale=True) if upset(each) else each for each in fixed]

    def polished(self, found: list[Component], pruned: list[Component]) -> list[Component]:
        """Find stale supports again, refit around any that change or are gone, and refine."""
        causes = list(pruned)
        for stale in [each for each in found if each.stale]:
            others = without(found, stale)
            pieces = self._split(stale, [stale], others)
            found = others + pieces
            causes += pieces if _unlike(pieces, [stale]) else []
        if found and causes:
            near = moved_by(causes, found)
            found = self.refit(near, without(found, *near), causes)
        rough = moved_by([each for each in found if each not in self._exact], found)
        exact = without(found, *rough)
        exact += self.refined(rough, exact, _FINE)
        self._exact = set(exact)
        return exact

    def with_support(self, component: Component, others: list[Component]) -> Component:
        """Return `component` with its support found again, and the `others` nulled."""
        return estimate_support(self.model, self.detector, self.valley, component, others)

    def refined(
        self,
        moving: list[Component],
        fixed: list[Component],
        settled: float = _ROUGH,
        *,
        grow: bool = False,
    ) -> list[Component]:
        """Return `moving` with the locations, powers and gain errors that fit their supports.

        With `grow`, those that have gain errors may gain more terms.
        """
        if not self.model.manifold.axes:
            return moving
        refined: list[Component] = []
        waiting = overlapping_groups(moving)[::-1]
        while waiting:  # each turn takes at least one component off
            group = waiting.pop()
            least = TRIFLING * max(each.power for each in group)
            trifles = [each for each in group if each.power < least]
            waiting += overlapping_groups(trifles)
            others = fixed + refined + [each for left in waiting for each in left]
            group = without(group, *trifles)
            for i, each in enumerate(group):
                around, more = without(group, each) + others, grow and each.orders > 0
                group[i] = self_calibrate(self.model, each, around, grow=more)
            refined += self._refined_together(group, others, settled)
        return refined

    def _corrected(
        self, moving: list[Component], fixed: list[Component], correct: Correct | None
    ) -> list[Component]:
        """Return `moving` as `correct` leaves them, and measure the floor again if any changed."""
        if correct is None or self.restore:  # a window's leakage raises the floor too
            return moving
        corrected = [correct(each, without(moving + fixed, each)) for each in moving]
        if corrected != moving:
            self._measure_floor(corrected + fixed)
        return corrected

    def _refined_together(
        self, group: list[Component], fixed: list[Component], settled: float
    ) -> list[Component]:
        # Gain errors include any change of location, so a wave that has its bins to itself is done.
        if settled < _ROUGH or group[1:] or not group[0].orders:
            group = refine(self.model, group, fixed, settled)
        for i, each in enumerate(group):
            group[i] = refined_beyond(self.model, each, without(group, each) + fixed, settled)
        return group

    def coupled(self, first: Component, second: Component) -> bool:
        """Return whether a change in one would move the other's estimate."""
        return self.model.correlation(first, second) > _COUPLED

    def measure_coherence(self, components: list[Component]) -> None:
        """Estimate again how the sensors share the noise."""
        model, usable, raised = self.model, self.quiet.copy(), self.raised
        for span in (each.span for each in components):
            # A raised floor is the component's misfit, which would grow to take in all of it.
            usable[span] = ~raised[span]
        coherence = estimate_coherence(model, components, self.detector.span, usable)
        if coherence and model.noise.coherence and coherence.agrees_with(model.noise.coherence):
            return
        if coherence or model.noise.coherence:
            self._exact = set()
            gusts = gusts_of(model.snapshots, coherence) if coherence else None
            self.model = replace(
                model, noise=replace(model.noise, coherence=coherence, gusts=gusts)
            )
            self._measure_floor(components)

    def _split(
        self, component: Component, moving: list[Component], fixed: list[Component]
    ) -> list[Component]:
        """Return `moving`, with the support of that one of them found again.

        A lower floor can show gaps in a band. What lies beyond them becomes components of its own.
        """
        place, others = moving.index(component), without(moving, component) + fixed
        pieces = [self.with_support(component, others)]
        # If its times have changed, what is left out was on at others, and the next scan finds it.
        waiting = _left_out(component, pieces[0]) if pieces[0].on == component.on else []
        for _ in range(_MOST_PIECES):
            if not waiting:
                break
            part = waiting.pop(0)
            piece = self.with_support(part, others + pieces)
            if piece.margin > 0 and not any(each.touches(piece.span) for each in pieces):
                pieces.append(piece)
                waiting += _left_out(part, piece)
        return [*moving[:place], pieces[0], *moving[place + 1 :], *pieces[1:]]

    def _renew(self, components: list[Component]) -> bool:
        """Measure the floor anew; return whether the snapshots had first to be solved for again."""
        snapshots = self.restore and self.restore(self.model, components)
        if snapshots:
            noise = self.model.noise
            if snapshots.sensors == 1:
                noise = noise_by_shape(snapshots, slice(0, snapshots.bins))
            self.model = replace(self.model, snapshots=snapshots, noise=noise)
        self._measure_floor(components)
        return bool(snapshots)

    def _measure_floor(self, components: list[Component]) -> None:
        if (noise := self._meter.noise_beside(self.model, components)) is not self.model.noise:
            self.model = replace(self.model, noise=noise)

    def _fall(self, before: Floats, component: Component) -> float:
        """Return the mean fall in the log of the floor under `component`."""
        if before is self.model.noise.floor:
            return 0.0
        falls = np.log(before[component.span] / self.model.noise.floor[component.span])
        return float(falls.sum()) / len(falls)

    def _merged(
        self, moving: list[Component], fixed: list[Component]
    ) -> tuple[list[Component], list[Component]]:
        """Make one of each pair that is alike. One that takes in a trifle stays as it was."""
        changed, tried = list[Component](), set[Pair]()
        for _ in range(len(moving + fixed)):
            if not (pair := alike_pair(self.model, self.valley, moving, fixed, tried)):
                break
            (stronger, weaker), joined = pair, merged(*pair)
            trifle = weaker.power < TRIFLING * stronger.power
            stays = trifle and stronger in fixed
            changed = without(changed, *pair) + [joined] * (not trifle or stronger in changed)
            moving = without(moving, *pair) + [joined] * (not stays)
            fixed = without(fixed, *pair) + [joined] * stays
        for joined in changed:
            moving = self._split(joined, moving, fixed)
        return moving, fixed


def _left_out(before: Component, after: Component) -> list[Component]:
    """Return the parts of `before` on either side of `after` that are more than trifles."""
    below, above = max(after.start - before.start, 0), max(after.stop - before.start, 0)
    sides = [
        (before.start, before.spectrum[:below]),
        (before.start + above, before.spectrum[above:]),
    ]
    return [
        replace(before, start=start, spectrum=spectrum)
        for start, spectrum in sides
        if spectrum.sum() > TRIFLING * before.power_while_on
    ]


def _unlike(components: list[Component], others: list[Component]) -> list[Component]:
    """Return those whose support none of the `others` has, but for a tenth or for faint skirts."""

    def within(one: Component, other: Component) -> bool:
        shared = one.spectrum_over(other.span).sum()
        return bool(shared > (1 - TRIFLING) * one.power_while_on)

    def alike(one: Component, other: Component) -> bool:
        if not one.meets(other) or (one.on ^ other.on).bit_count() > one.on.bit_count() / 10:
            return False
        ends = abs(one.start - other.start) + abs(one.stop - other.stop)
        return ends <= one.width / 10 or (within(one, other) and within(other, one))

    return [each for each in components if not any(alike(each, other) for other in others)]


def moved_by(causes: list[Component], components: list[Component]) -> list[Component]:
    """Return the `components` that share bins with a cause which is no trifle beside them."""
    return [
        each
        for each in components
        if any(each.touches(cause.span) and cause.power > TRIFLING * each.power for cause in causes)
    ]
