"""The steps of the pursuit for sources whose spectra hold steady over the recording."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from arrayloc.pursuit.artefacts import at_carrier, is_spill
from arrayloc.pursuit.cells import Cells
from arrayloc.pursuit.field import Emitter, Field, overlapping_groups
from arrayloc.pursuit.merging import merge_pair
from arrayloc.pursuit.noise import estimate_floor
from arrayloc.pursuit.profile import Beam, reshape
from arrayloc.pursuit.scan import SURE, Scanner
from arrayloc.pursuit.signature import adapt, all_plane, dominance
from arrayloc.pursuit.steering import steer
from arrayloc.pursuit.tiles import Activity
from arrayloc.types import Floats

_MOST_ROUNDS = 6
_ROUGH, _FINE = 0.5, 0.01  # nats left on the table while searching, and at the end
# Falls in the log of the floor that call for another round: in the ridge of a solve, and in
# the weights of the other estimates, which hardly mind.
_RIDGE_MOVED, _FLOOR_MOVED = 0.4, 1.0
# SNR in its beam above which an emitter's waveform is known well enough for any misfit to be
# put down to it, and not to other weak sources.
_CLEAR = 3.0
_GLARING = 0.4  # of the energy outside its beam; so much, and a misfit is mended at once
_BY_A_NULL = 0.25  # coherence with a source that is nulled
_COUPLED = 0.06  # coherence below which two emitters hardly pull at each other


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
    offset
        Whether such a spike has been taken out of the samples.
    activity
        If given, whatever comes and goes in it is one sound.
    """

    route: Route
    field: Field
    scanner: Scanner
    spacing: float
    dc_cell: int | None
    offset: bool
    activity: Activity | None

    def __post_init__(self) -> None:
        self._dominant: dict[Emitter, bool] = {}
        self._latest: list[Emitter] = []

    def identify(self, found: list[Emitter], count: int, barred: list[Emitter]) -> list[Emitter]:
        """Null `found`, and return the `count` best peaks of what is left."""
        nulled = [self.field.regularised(each) for each in found]
        return self.scanner.peaks(self.field, nulled, count, barred)

    def estimate(self, found: list[Emitter], new: list[Emitter]) -> list[Emitter]:
        """Find the edges of the `new` peaks, and refit them with the emitters that they overlap."""
        self._latest = self._extended(found, new) if new else self._finished(found)
        return self._latest

    def _extended(self, found: list[Emitter], new: list[Emitter]) -> list[Emitter]:
        earlier = found
        moving: list[Emitter] = []
        windows: dict[Emitter, slice] = {}  # of the scan, in which each newcomer was seen
        for peak in new:
            if self._overtaken(peak, windows, earlier):
                continue
            newcomer = self._reshaped(peak, found + moving)
            if windows and self._in_doubt(peak, newcomer, list(windows)):
                continue
            windows[newcomer] = peak.span
            near = [each for each in found + moving if self._interact(each, newcomer)]
            found, moving = _without(found, *near), _without(moving, *near)
            moving += self._as_remainder(newcomer, near, found + moving) or [*near, newcomer]
        newcomers = list(windows)
        found = self._refit(moving, found, newcomers)
        # A large misfit raises the floor, and would hide weaker sources beneath it.
        for newcomer in newcomers if self.field.search else []:
            near = [each for each in found if each.touches(newcomer.span)]
            strongest = max(near, key=lambda each: each.power, default=None)
            if strongest and strongest.power >= 2 * sum(each.power for each in near) / 3:
                found = self._with_signature(strongest, found, _GLARING)
        return found

    def is_dc_spike(self, emitter: Emitter) -> bool:
        """Return whether it is the receiver's own, at the carrier."""
        return self.dc_cell is not None and at_carrier(
            self.field, emitter, self.dc_cell, offset=self.offset
        )

    def _overtaken(
        self, peak: Emitter, windows: dict[Emitter, slice], found: list[Emitter]
    ) -> bool:
        """Return whether `peak` has to wait for a scan with the newcomers so far in the model.

        It does if the band of one from another window reaches it. So does a rival in the same
        window that lies by a null, where beams do not have the pattern that singled it out.
        """
        if peak.span in windows.values() and any(
            self.field.likeness(peak, e) > _BY_A_NULL for e in found
        ):
            return True
        return any(each.touches(peak.span) and seen != peak.span for each, seen in windows.items())

    def _in_doubt(self, peak: Emitter, newcomer: Emitter, earlier: list[Emitter]) -> bool:
        """Return whether `peak` has to wait, since `earlier` ones of its scan may explain it."""
        if peak.evidence > SURE and newcomer.evidence < SURE:
            return True
        return bool(self._outweighing(newcomer, [e for e in earlier if e.touches(newcomer.span)]))

    def _finished(self, found: list[Emitter]) -> list[Emitter]:
        """Return `found` with signatures, and with directions as exact as the data allow."""
        found = self._polished(found, _without(self._latest, *found))
        if (signed := self._with_signatures(found)) is not found:
            found = self._polished(signed, [])
        return [self._judged(each, found) for each in found]

    def _polished(self, found: list[Emitter], pruned: list[Emitter]) -> list[Emitter]:
        """Find stale bands again, refit around any that then change or are gone, and steer."""
        causes = list(pruned)
        for stale in [each for each in found if each.stale]:
            found = _without(found, stale)
            found.append(self._reshaped(stale, found))
            causes += [] if _alike([stale.span], found[-1:]) else found[-1:]
        if found and causes:
            found = self._refit(found, [], causes)
        return self._steered(found, [], _FINE)

    def _with_signatures(self, found: list[Emitter]) -> list[Emitter]:
        """Give signatures, strongest first, lest a weak emitter take on a strong one's misfit."""
        if self.field.search is None or self.field.separable:
            return found
        if all(all_plane(self.field, group) for group in overlapping_groups(found)):
            return found
        for rank in range(len(found)):
            ranked = sorted(found, key=lambda each: -each.power)
            found = self._with_signature(ranked[rank], found, 0.0) if rank < len(ranked) else found
        return found

    def _with_signature(
        self, emitter: Emitter, found: list[Emitter], share: float
    ) -> list[Emitter]:
        """Return `found` refitted, if a fuller signature takes `share` of what `emitter` leaves."""
        if self.field.search is None or not (self._clear(emitter) or self._dominates(emitter)):
            return found
        others = _without(found, emitter)
        adapted = adapt(self.field, emitter, others, grow=True)
        if adapted.orders == emitter.orders:
            return found
        before, after = (Beam.of(self.field, each, others).outside for each in (emitter, adapted))
        if share and after > (1 - share) * before:
            return found
        near = [each for each in others if each.touches(emitter.span)]
        return self._refit([adapted, *near], _without(others, *near), [adapted])

    def _as_remainder(
        self, newcomer: Emitter, near: list[Emitter], rest: list[Emitter]
    ) -> list[Emitter]:
        """Return `near` with signatures that explain most of the newcomer, if there are such."""
        stronger = self._outweighing(newcomer, near)
        if not stronger:
            return []
        others = _without(near, *stronger)
        left = excess = Beam.of(self.field, newcomer, near + rest).excess
        while True:
            stronger = self._adapted(stronger, others + rest, grow=True)
            before, left = left, Beam.of(self.field, newcomer, stronger + others + rest).excess
            if left < excess / 2:
                return stronger + others
            if not 0 < left < 0.85 * before:
                return []

    def _refit(
        self, moving: list[Emitter], fixed: list[Emitter], causes: list[Emitter]
    ) -> list[Emitter]:
        """Alternate between directions, the floor and bands until they agree.

        Bands are found again where they are coupled to one of `causes`, or the cells have changed.
        """
        first_floor = self.field.floor
        if len(causes) > 1:  # until now, the floor has taken them in
            self._measure_floor(moving + fixed)
        for attempt in range(_MOST_ROUNDS):
            moving = [replace(each, stale=True) for each in self._steered(moving, fixed, _ROUGH)]
            cells, before = self.field.cells, [each.span for each in moving]
            fall = self._update_field(moving + fixed)
            solved = self.field.cells is not cells
            unsettled = fall > (_RIDGE_MOVED if solved else _FLOOR_MOVED)
            if unsettled and not solved and attempt < _MOST_ROUNDS // 2:
                continue  # the directions were weighted wrongly, so bands would be premature
            for i, emitter in enumerate(moving if solved or self.field.search else []):
                fallen = solved or self._fall(first_floor, emitter) > _FLOOR_MOVED
                if fallen or any(self._coupled(emitter, cause) for cause in causes):
                    moving[i] = self._reshaped(emitter, _without(moving, emitter) + fixed)
            moving, fixed = self._merged(moving, fixed)
            if not unsettled and (attempt > _MOST_ROUNDS // 2 or _alike(before, moving)):
                break
        if not _alike(before, moving):  # cells given up by a band would seem to have no noise
            self._measure_floor(moving + fixed)
        if solved:
            fixed = [replace(each, stale=True) for each in fixed]
        return [self._judged(each, moving + fixed) for each in moving] + fixed

    def _reshaped(self, emitter: Emitter, others: list[Emitter]) -> Emitter:
        return reshape(self.field, self.scanner.detector, emitter, others)

    def _steered(
        self, moving: list[Emitter], fixed: list[Emitter], settled: float
    ) -> list[Emitter]:
        if self.field.search is None:
            return moving
        steered: list[Emitter] = []
        for group in overlapping_groups(moving):
            for _ in range(2):
                group = self._adapted(group, fixed, grow=False)
            steered += steer(self.field, group, fixed, settled)
        return steered

    def _adapted(self, moving: list[Emitter], fixed: list[Emitter], *, grow: bool) -> list[Emitter]:
        moving = list(moving)
        for i, emitter in enumerate(moving):
            moving[i] = adapt(self.field, emitter, _without(moving, emitter) + fixed, grow=grow)
        return moving

    def _update_field(self, emitters: list[Emitter]) -> float:
        """Measure the floor anew, solving for the emitters if need be; return its log fall."""
        before = self.field.floor
        cells = self.route.refit(self.field, emitters)
        if cells is not None:
            self.field = replace(self.field, cells=cells)
        elif self.field.search is None:
            return 0.0
        self.field = replace(self.field, floor=estimate_floor(self.field, emitters))
        return max(self._fall(before, each) for each in emitters)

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
            moving = [each for each in moving if each in others] + [self._reshaped(joined, others)]
        return moving, fixed

    def _judged(self, emitter: Emitter, everyone: list[Emitter]) -> Emitter:
        others = _without(everyone, emitter)
        artefact = self.is_dc_spike(emitter) or is_spill(self.field, emitter, others)
        return emitter if emitter.listed != artefact else replace(emitter, listed=not artefact)

    def _outweighing(self, newcomer: Emitter, near: list[Emitter]) -> list[Emitter]:
        """Return those of `near` in whose responses the newcomer could be no more than a flaw."""

        def outweighs(emitter: Emitter) -> bool:
            twice = emitter.density_over(newcomer.span).sum() > 2 * newcomer.density.sum()
            if twice and self._clear(emitter):
                return True
            rivals = (each.density_over(emitter.span).sum() for each in _without(near, emitter))
            return sum(rivals) < 2 * emitter.density.sum() and self._dominates(emitter)

        return list(filter(outweighs, near)) if self.field.search else []

    def _clear(self, emitter: Emitter) -> bool:
        snr = np.mean(emitter.density / self.field.floor[emitter.span])
        return bool(self.field.cells.sensors * snr > _CLEAR)

    def _dominates(self, emitter: Emitter) -> bool:
        if self.field.search is not None and emitter not in self._dominant:
            self._dominant[emitter] = dominance(self.field, emitter) > 1 + _CLEAR
        return self._dominant.get(emitter, False)

    def _coupled(self, first: Emitter, second: Emitter) -> bool:
        return self.field.likeness(first, second) > _COUPLED

    def _interact(self, old: Emitter, new: Emitter) -> bool:
        strong = old.touches(new.span) and (self._clear(old) or self._clear(new))
        return strong or self._coupled(old, new)


def _without(emitters: list[Emitter], *unwanted: Emitter) -> list[Emitter]:
    return [each for each in emitters if each not in unwanted]


def _alike(spans: list[slice], emitters: list[Emitter]) -> bool:
    """Return whether the emitters have those spans, to within a tenth of their widths."""
    return len(spans) == len(emitters) and all(
        abs(e.start - span.start) + abs(e.stop - span.stop) <= len(e.density) / 10
        for e, span in zip(emitters, spans, strict=True)
    )
