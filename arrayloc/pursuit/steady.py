"""The steps of the pursuit for sources whose spectra hold steady over the recording."""

from dataclasses import dataclass, replace

from arrayloc.pursuit.artefacts import at_carrier, is_spill
from arrayloc.pursuit.field import Emitter, Field, without
from arrayloc.pursuit.flaws import as_flaw, is_clear, mend_all, mend_glaring, outweighing
from arrayloc.pursuit.refitting import Fitter
from arrayloc.pursuit.scan import SURE, Scanner

_BY_A_NULL = 0.25  # coherence with a source that is nulled


@dataclass
class SteadyModel:
    """Gaussian sources over a noise floor.

    Attributes
    ----------
    dc_cell
        The cell in which a receiver's DC spike would lie; None to treat it as any other.
    offset
        Whether such a spike has been taken out of the samples.
    wanted
        How many sources there are known to be, at least.
    """

    fitter: Fitter
    scanner: Scanner
    dc_cell: int | None
    offset: bool
    wanted: int

    def __post_init__(self) -> None:
        self._latest: list[Emitter] = []

    @property
    def field(self) -> Field:
        """The cells and their floor, as they now stand."""
        return self.fitter.field

    def identify(self, found: list[Emitter], count: int, barred: list[Emitter]) -> list[Emitter]:
        """Null `found`, and return the `count` best peaks of what is left."""
        nulled = [self.field.regularised(each) for each in found]
        return self.scanner.peaks(self.field, nulled, count, barred)

    def estimate(self, found: list[Emitter], new: list[Emitter]) -> list[Emitter]:
        """Find the edges of the `new` peaks, and refit them with the emitters that they overlap."""
        fitted = self._extended(found, new) if new else self._finished(found)
        self._latest = [e if new and e in found else self._judged(e, fitted) for e in fitted]
        return self._latest

    def is_dc_spike(self, emitter: Emitter) -> bool:
        """Return whether it is the receiver's own, at the carrier."""
        return self.dc_cell is not None and at_carrier(
            self.field, emitter, self.dc_cell, offset=self.offset
        )

    def _extended(self, found: list[Emitter], new: list[Emitter]) -> list[Emitter]:
        fixed = found
        moving: list[Emitter] = []
        windows: dict[Emitter, slice] = {}  # of the scan, in which each newcomer was seen
        for peak in new:
            if self._overtaken(peak, windows, found):
                continue
            newcomer = self.fitter.reshaped(peak, fixed + moving)
            if windows and self._in_doubt(peak, newcomer, list(windows)):
                continue
            windows[newcomer] = peak.span
            near = [each for each in fixed + moving if self._interact(each, newcomer)]
            fixed, moving = without(fixed, *near), without(moving, *near)
            moving += as_flaw(self.fitter, newcomer, near, fixed + moving) or [*near, newcomer]
        interim = len(windows) > 1 and len(moving + fixed) < self.wanted
        fitted = self.fitter.refit(moving, fixed, list(windows), interim=interim)
        for newcomer in windows:
            fitted = mend_glaring(self.fitter, fitted, newcomer.span)
        return fitted

    def _finished(self, found: list[Emitter]) -> list[Emitter]:
        """Return `found` with signatures, and with directions as exact as the data allow."""
        found = self.fitter.polished(found, pruned=without(self._latest, *found))
        mended = mend_all(self.fitter, found)
        return found if mended is found else self.fitter.polished(mended, pruned=[])

    def _overtaken(
        self, peak: Emitter, windows: dict[Emitter, slice], found: list[Emitter]
    ) -> bool:
        """Return whether `peak` has to wait for a scan with the newcomers so far in the model.

        It does if the band of one from another window reaches it. So does a rival in the same
        window that lies by a null, where beams do not have the pattern that singled it out.
        """
        rival = peak.span in windows.values()
        if rival and any(self.field.likeness(peak, each) > _BY_A_NULL for each in found):
            return True
        return any(each.touches(peak.span) and seen != peak.span for each, seen in windows.items())

    def _in_doubt(self, peak: Emitter, newcomer: Emitter, earlier: list[Emitter]) -> bool:
        """Return whether `peak` has to wait, since `earlier` ones of its scan may explain it."""
        near = [each for each in earlier if each.touches(newcomer.span)]
        faded = newcomer.evidence < SURE < peak.evidence
        return faded or bool(outweighing(self.field, newcomer, near))

    def _interact(self, old: Emitter, new: Emitter) -> bool:
        if not old.touches(new.span):
            return False
        clear = is_clear(self.field, old) or is_clear(self.field, new)
        return clear or self.fitter.coupled(old, new)

    def _judged(self, emitter: Emitter, everyone: list[Emitter]) -> Emitter:
        others = without(everyone, emitter)
        artefact = self.is_dc_spike(emitter) or is_spill(self.field, emitter, others)
        return emitter if emitter.listed != artefact else replace(emitter, listed=not artefact)
