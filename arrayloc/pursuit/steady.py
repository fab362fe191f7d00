"""The steps of the pursuit for sources whose spectra hold steady over the recording."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from arrayloc.pursuit.cells import Cells
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.pursuit.merging import merge_pair
from arrayloc.pursuit.noise import estimate_floor
from arrayloc.pursuit.profile import Beam, reshape
from arrayloc.pursuit.scan import Scanner
from arrayloc.pursuit.signature import adapt
from arrayloc.pursuit.steering import steer

_MOST_ROUNDS = 6
_ROUGH, _FINE = 0.5, 0.01  # nats left on the table while searching, and at the end
_FLOOR_MOVED = 0.4  # in the log; less than this changes no estimate much
_DC_CELLS = 6  # a receiver's own spike lies within this many cells of the carrier


class Route(Protocol):
    """The way from samples to cells."""

    def refit(self, field: Field, emitters: list[Emitter]) -> Cells | None:
        """Return the cells with the leakage of `emitters` taken out, or None if it is no matter."""


@dataclass
class SteadyModel:
    """Gaussian sources over a noise floor.

    Attributes
    ----------
    spacing
        Least distance between centres, in cells: the paper's delta f.
    dc_cell
        The cell in which a receiver's DC spike would lie; None to treat it as any other.
    """

    route: Route
    field: Field
    scanner: Scanner
    spacing: float
    dc_cell: int | None

    def identify(self, found: list[Emitter], count: int, barred: list[Emitter]) -> list[Emitter]:
        """Null `found`, and return the `count` best peaks of what is left."""
        nulled = [self.field.regularised(each) for each in found]
        return self.scanner.peaks(self.field, nulled, count, barred)

    def estimate(self, found: list[Emitter], new: list[Emitter]) -> list[Emitter]:
        """Find the edges of the `new` peaks, and refit them with the emitters that they overlap."""
        if not new:
            found = [self._adapted(each, found, grow=True) for each in found]
            return self._refit(found, [], _FINE) if found else []
        moving: list[Emitter] = []
        for peak in new:
            everyone = found + moving
            newcomer = reshape(self.field, self.scanner.detector, peak, everyone)
            near = [each for each in everyone if each.touches(newcomer.span)]
            found = [each for each in found if each not in near]
            moving = [each for each in moving if each not in near]
            moving += self._as_remainder(newcomer, near, everyone) or [*near, newcomer]
        return self._refit(moving, found, _ROUGH)

    def _as_remainder(
        self, newcomer: Emitter, near: list[Emitter], everyone: list[Emitter]
    ) -> list[Emitter]:
        """Return `near` with signatures that explain the newcomer away, or nothing if none do."""
        if self.field.search is None or not near:
            return []
        beam = Beam.of(self.field, newcomer, everyone, newcomer.span)
        noise = np.sum(beam.totals - beam.energies) / (self.field.cells.sensors - 1)
        changes = [adapt(self.field, each, _without(everyone, each), grow=True) for each in near]
        explained = sum(change.explained for change in changes)
        if not explained or explained < (beam.energies.sum() - noise) / 2:
            return []
        return [change.emitter for change in changes]

    def _refit(self, moving: list[Emitter], fixed: list[Emitter], settled: float) -> list[Emitter]:
        """Alternate between directions, the floor and bands until they agree."""
        for _ in range(_MOST_ROUNDS):
            moving = self._steered(moving, fixed, settled)
            if not (moved := self._update_field(moving + fixed)) and self.field.search is None:
                moving, fixed = self._merged(moving, fixed)
                break
            before = {(each.start, each.stop) for each in moving}
            for i, emitter in enumerate(moving):
                others = _without(moving, emitter) + fixed
                moving[i] = reshape(self.field, self.scanner.detector, emitter, others)
            moving, fixed = self._merged(moving, fixed)
            if not moved and _alike(before, moving):
                break
        if settled == _FINE:
            moving = self._steered(moving, fixed, settled)
        return [self._judged(each, moving + fixed) for each in moving] + fixed

    def _steered(
        self, moving: list[Emitter], fixed: list[Emitter], settled: float
    ) -> list[Emitter]:
        if self.field.search is None:
            return moving
        steered: list[Emitter] = []
        for group in _overlapping_groups(moving):
            for _ in range(2):
                for i, emitter in enumerate(group):
                    group[i] = self._adapted(emitter, group + fixed, grow=False)
            steered += steer(self.field, group, fixed, settled)
        return steered

    def _adapted(self, emitter: Emitter, everyone: list[Emitter], *, grow: bool) -> Emitter:
        if self.field.search is None or not (grow or emitter.signature):
            return emitter
        return adapt(self.field, emitter, _without(everyone, emitter), grow=grow).emitter

    def _update_field(self, emitters: list[Emitter]) -> bool:
        """Measure the floor anew, after solving for the emitters if need be; say if it moved."""
        before = self.field.floor
        if self.field.search is not None:
            self.field = self.field.with_floor(estimate_floor(self.field, emitters))
        if (cells := self.route.refit(self.field, emitters)) is not None:
            self.field = replace(self.field, cells=cells)
            self.field = self.field.with_floor(estimate_floor(self.field, emitters))
        elif self.field.floor is before:
            return False
        change = np.abs(np.log(self.field.floor / before))
        return any(change[each.span].mean() > _FLOOR_MOVED for each in emitters)

    def _merged(
        self, moving: list[Emitter], fixed: list[Emitter]
    ) -> tuple[list[Emitter], list[Emitter]]:
        while merged := merge_pair(self.field, moving + fixed, self.spacing):
            *others, joined = merged
            joined = reshape(self.field, self.scanner.detector, joined, others)
            fixed = [each for each in fixed if each in others]
            moving = [each for each in moving if each in others] + [joined]
        return moving, fixed

    def _judged(self, emitter: Emitter, everyone: list[Emitter]) -> Emitter:
        """Mark a DC spike, and what a cell's width leaves of a much stronger emitter."""
        artefact = self.is_dc_spike(emitter)
        if self.field.search is not None:
            blurred = (2 * np.pi * self.field.cells.blur * self.field.search.delay_spread) ** 2
            beneath = sum(
                each.density_over(emitter.span).sum() for each in _without(everyone, emitter)
            )
            artefact |= bool(emitter.density.sum() < 4 * blurred * beneath)
        return emitter if emitter.listed != artefact else replace(emitter, listed=not artefact)

    def is_dc_spike(self, emitter: Emitter) -> bool:
        """Return whether nearly all of its power lies at the carrier."""
        if self.dc_cell is None:
            return False
        spike = emitter.density_over(slice(self.dc_cell - _DC_CELLS, self.dc_cell + _DC_CELLS + 1))
        centred = spike[_DC_CELLS - 1 : _DC_CELLS + 2].max() >= spike.max()
        return bool(centred and spike.sum() > 0.9 * emitter.density.sum())


def _without(emitters: list[Emitter], one: Emitter) -> list[Emitter]:
    return [each for each in emitters if each is not one]


def _alike(spans: set[tuple[int, int]], emitters: list[Emitter]) -> bool:
    """Return whether the emitters have those spans, to within a twentieth of their widths."""
    return len(spans) <= len(emitters) and all(
        any(
            abs(e.start - start) + abs(e.stop - stop) <= len(e.density) / 20
            for start, stop in spans
        )
        for e in emitters
    )


def _overlapping_groups(emitters: list[Emitter]) -> list[list[Emitter]]:
    groups: list[list[Emitter]] = []
    for emitter in sorted(emitters, key=lambda each: each.start):
        if groups and emitter.start < max(each.stop for each in groups[-1]):
            groups[-1].append(emitter)
        else:
            groups.append([emitter])
    return groups
