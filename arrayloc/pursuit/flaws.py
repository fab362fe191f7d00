"""When what is left beside a strong emitter is a flaw in its response, and no source of its own."""

from arrayloc.pursuit.field import Emitter, Field, overlapping_groups, without
from arrayloc.pursuit.profile import Beam
from arrayloc.pursuit.refitting import Fitter
from arrayloc.pursuit.signature import adapt, all_plane, dominance

# SNR in its beam above which an emitter's waveform is known well enough for any misfit to be
# put down to it, and not to other weak sources.
_CLEAR = 3.0
_GLARING = 0.4  # of the energy outside its beam; so much, and a misfit is mended at once


def is_clear(field: Field, emitter: Emitter) -> bool:
    """Return whether it stands well above the noise in its beam."""
    return field.beam_snr(emitter) > _CLEAR


def outweighing(field: Field, newcomer: Emitter, near: list[Emitter]) -> list[Emitter]:
    """Return those of `near` in whose responses the newcomer could be no more than a flaw."""

    def outweighs(emitter: Emitter) -> bool:
        twice = emitter.density_over(newcomer.span).sum() > 2 * newcomer.density.sum()
        if twice and is_clear(field, emitter):
            return True
        rivals = (each.density_over(emitter.span).sum() for each in without(near, emitter))
        return sum(rivals) < 2 * emitter.density.sum() and _dominates(field, emitter)

    return list(filter(outweighs, near)) if field.search else []


def as_flaw(
    fitter: Fitter, newcomer: Emitter, near: list[Emitter], rest: list[Emitter]
) -> list[Emitter]:
    """Return `near` with turns or signatures that explain most of the newcomer, if any do."""
    if not outweighing(fitter.field, newcomer, near):
        return []
    excess = Beam.of(fitter.field, newcomer, near + rest).excess
    near = fitter.steered(near, rest)
    if (left := Beam.of(fitter.field, newcomer, near + rest).excess) < excess / 2:
        return near
    stronger = outweighing(fitter.field, newcomer, near)
    others = without(near, *stronger)
    while True:
        stronger = fitter.adapted(stronger, others + rest, grow=True)
        before, left = left, Beam.of(fitter.field, newcomer, stronger + others + rest).excess
        if left < excess / 2:
            return stronger + others
        if not 0 < left < 0.85 * before:
            return []


def mend_glaring(fitter: Fitter, found: list[Emitter], span: slice) -> list[Emitter]:
    """Return `found`, with a signature for the one that rules `span` if its misfit is large.

    That would raise the floor, and hide weaker sources beneath it.
    """
    near = [each for each in found if each.touches(span)]
    strongest = max(near, key=lambda each: each.power, default=None)
    if strongest is None or strongest.power < 2 * sum(each.power for each in near) / 3:
        return found
    return _mended(fitter, strongest, found, _GLARING)


def mend_all(fitter: Fitter, found: list[Emitter]) -> list[Emitter]:
    """Give signatures, strongest first, lest a weak emitter take on a strong one's misfit.

    If none is needed, `found` itself comes back.
    """
    if fitter.field.search is None or fitter.field.separable:
        return found
    if all(all_plane(fitter.field, group) for group in overlapping_groups(found)):
        return found
    for rank in range(len(found)):
        ranked = sorted(found, key=lambda each: -each.power)
        found = _mended(fitter, ranked[rank], found, 0.0) if rank < len(ranked) else found
    return found


def _mended(fitter: Fitter, emitter: Emitter, found: list[Emitter], share: float) -> list[Emitter]:
    """Return `found` refitted, if a fuller signature takes `share` of what `emitter` leaves."""
    field = fitter.field
    if field.search is None or not (is_clear(field, emitter) or _dominates(field, emitter)):
        return found
    others = without(found, emitter)
    adapted = adapt(field, emitter, others, grow=True)
    if adapted.orders == emitter.orders:
        return found
    if share:
        before, after = (Beam.of(field, each, others).outside for each in (emitter, adapted))
        if after > (1 - share) * before:
            return found
    near = [each for each in others if each.touches(emitter.span)]
    return fitter.refit([adapted, *near], without(others, *near), [adapted])


def _dominates(field: Field, emitter: Emitter) -> bool:
    return dominance(field, emitter) > 1 + _CLEAR
