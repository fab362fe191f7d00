"""Fits emitters again: their directions, the floor beneath them and their bands, in turn."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from arrayloc.pursuit.cells import Cells
from arrayloc.pursuit.detection import Detector
from arrayloc.pursuit.field import Emitter, Field, overlapping_groups, without
from arrayloc.pursuit.merging import merge_pair
from arrayloc.pursuit.noise import estimate_floor
from arrayloc.pursuit.profile import reshape
from arrayloc.pursuit.signature import adapt
from arrayloc.pursuit.steering import steer
from arrayloc.pursuit.tiles import Activity
from arrayloc.support.types import Floats

_MOST_ROUNDS = 6
_ROUGH, _FINE = 0.5, 0.01  # nats left on the table while searching, and at the end
# Falls in the log of the floor that call for another round: in the ridge of a solve, and in
# the weights of the other estimates, which mind less.
_RIDGE_MOVED, _FLOOR_MOVED = 0.4, 1.0
_COUPLED = 0.06  # coherence below which two emitters hardly pull at each other


class Route(Protocol):
    """The way from samples to cells."""

    def refit(self, field: Field, emitters: list[Emitter]) -> Cells | None:
        """Return the cells with the leakage of `emitters` taken out, or None if it is no matter."""


@dataclass
class Fitter:
    """Holds the `field`, whose floor and cells it renews as the emitters change.

    Attributes
    ----------
    spacing
        Least distance between centres, in cells: the paper's delta f.
    activity
        If given, whatever comes and goes in it is one sound.
    """

    route: Route
    field: Field
    detector: Detector
    spacing: float
    activity: Activity | None

    def refit(
        self,
        moving: list[Emitter],
        fixed: list[Emitter],
        causes: list[Emitter],
        *,
        interim: bool = False,
    ) -> list[Emitter]:
        """Return all the emitters, once the directions, floor and bands of the `moving` agree.

        Bands are found again where they are coupled to one of `causes`, or the field has changed.
        An `interim` fit, to which more sources are known to come, leaves them stale if it can.
        """
        first_floor = self.field.floor
        if len(causes) > 1:  # until now, the floor has taken them in
            self._measure_floor(moving + fixed)
        for attempt in range(_MOST_ROUNDS):
            moving = [replace(each, stale=True) for each in self.steered(moving, fixed)]
            floor, before = self.field.floor, [each.span for each in moving]
            solved = self._renew_field(moving + fixed)
            if interim and not solved:
                moving, fixed = self._merged(moving, fixed)
                break
            fall = max(self._fall(floor, each) for each in moving + fixed)
            unsettled = fall > (_RIDGE_MOVED if solved else _FLOOR_MOVED)
            if unsettled and not solved and attempt < _MOST_ROUNDS // 2:
                continue  # the directions were weighted wrongly, so bands would be premature
            for i, emitter in enumerate(moving if solved or self.field.search else []):
                changed = solved or self._fall(first_floor, emitter) > _FLOOR_MOVED
                if changed or any(self.coupled(emitter, cause) for cause in causes):
                    moving[i] = self.reshaped(emitter, without(moving, emitter) + fixed)
            moving, fixed = self._merged(moving, fixed)
            if not unsettled and (attempt > _MOST_ROUNDS // 2 or _alike(before, moving)):
                break
        if not _alike(before, moving):  # cells given up by a band would seem to have no noise
            self._measure_floor(moving + fixed)
        return moving + ([replace(each, stale=True) for each in fixed] if solved else fixed)

    def polished(self, found: list[Emitter], pruned: list[Emitter]) -> list[Emitter]:
        """Find stale bands again, refit around any that then change or are gone, and steer."""
        causes = list(pruned)
        for stale in [each for each in found if each.stale]:
            found = without(found, stale)
            found.append(self.reshaped(stale, found))
            causes += [] if _alike([stale.span], found[-1:]) else found[-1:]
        if found and causes:
            found = self.refit(found, [], causes)
        return self.steered(found, [], _FINE)

    def reshaped(self, emitter: Emitter, others: list[Emitter]) -> Emitter:
        """Return `emitter` with its band found again, and the `others` nulled."""
        return reshape(self.field, self.detector, emitter, others)

    def adapted(self, moving: list[Emitter], fixed: list[Emitter], *, grow: bool) -> list[Emitter]:
        """Return `moving` after one step on each one's signature, which may `grow`."""
        moving = list(moving)
        for i, emitter in enumerate(moving):
            moving[i] = adapt(self.field, emitter, without(moving, emitter) + fixed, grow=grow)
        return moving

    def coupled(self, first: Emitter, second: Emitter) -> bool:
        """Return whether a change in one would move the other's estimate."""
        return self.field.likeness(first, second) > _COUPLED

    def steered(
        self, moving: list[Emitter], fixed: list[Emitter], settled: float = _ROUGH
    ) -> list[Emitter]:
        """Return `moving` with the directions, powers and signatures that fit their bands."""
        if self.field.search is None:
            return moving
        steered: list[Emitter] = []
        for group in overlapping_groups(moving):
            for _ in range(2):
                group = self.adapted(group, fixed, grow=False)
            steered += steer(self.field, group, fixed, settled)
        return steered

    def _renew_field(self, emitters: list[Emitter]) -> bool:
        """Measure the floor anew; return whether the cells had first to be solved for again."""
        cells = self.route.refit(self.field, emitters)
        if cells is None:
            self._measure_floor(emitters)
            return False
        solved = replace(self.field, cells=cells)
        self.field = replace(solved, floor=estimate_floor(solved, emitters))
        return True

    def _measure_floor(self, emitters: list[Emitter]) -> None:
        """Measure an array's floor anew; one sensor's does not depend on the emitters."""
        if self.field.search:
            self.field = replace(self.field, floor=estimate_floor(self.field, emitters))

    def _fall(self, before: Floats, emitter: Emitter) -> float:
        """Return the mean fall in the log of the floor under `emitter`."""
        falls = np.log(before[emitter.span] / self.field.floor[emitter.span])
        return float(falls.sum()) / len(falls)

    def _merged(
        self, moving: list[Emitter], fixed: list[Emitter]
    ) -> tuple[list[Emitter], list[Emitter]]:
        while merged := merge_pair(self.field, moving + fixed, self.spacing, self.activity):
            *others, joined = merged
            fixed = [each for each in fixed if each in others]
            moving = [each for each in moving if each in others] + [self.reshaped(joined, others)]
        return moving, fixed


def _alike(spans: list[slice], emitters: list[Emitter]) -> bool:
    """Return whether the emitters have those spans, to within a tenth of their widths."""
    return len(spans) == len(emitters) and all(
        abs(e.start - span.start) + abs(e.stop - span.stop) <= len(e.density) / 10
        for e, span in zip(emitters, spans, strict=True)
    )
