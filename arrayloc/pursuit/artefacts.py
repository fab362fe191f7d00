"""Emitters that have to be nulled but are no source."""

import numpy as np

from arrayloc.pursuit.field import Emitter, Field

_LINE_CELLS = 6  # either side of a line, that hold its power
_FLICKER_WIDTH = 0.005  # of the spectrum, at most, unless it comes to a cusp at the carrier
_FLICKER_SNR = 10.0
_LINE = 4.0  # times the mean around it, for the carrier's cell to show that flicker has an offset
_DRIFT_WIDTH = 0.02
_WRAPPED_CELLS = 32
_SKIRT = 1.0  # cells' worth of a band's density, at most, that a window spills past each edge
_MARGINAL = 30.0  # nats; a skirt with more is taken into its own band


def at_carrier(field: Field, emitter: Emitter, dc_cell: int, *, offset: bool) -> bool:
    """Return whether it is a DC offset, or the flicker noise around one.

    `offset` says that one has been taken out already. For real samples `dc_cell` is -1, and an
    array tells drift from sound by its coherence.
    """
    share = len(emitter.density) / len(field.cells)
    if dc_cell < 0:
        falling = emitter.start == 0 and emitter.density[:2].max() >= emitter.density.max()
        return bool(field.search is None and falling and share <= _DRIFT_WIDTH)
    spike = emitter.density_over(slice(dc_cell - _LINE_CELLS, dc_cell + _LINE_CELLS + 1))
    centre = spike[_LINE_CELLS - 1 : _LINE_CELLS + 2].max()
    if not centre:
        return False
    if centre >= spike.max() and spike.sum() > 0.9 * emitter.density.sum():
        return True
    snr = emitter.density / field.floor[emitter.span]
    cusp = spike.max() >= max(emitter.density.max(), 8 * max(emitter.density[[0, -1]]))
    cusp = cusp and np.mean(emitter.density > spike.max() / 2) < 0.2 and np.median(snr) < 3
    line = offset or field.energies[dc_cell] > _LINE * field.energies[emitter.span].mean()
    return bool(cusp or (line and share <= _FLICKER_WIDTH and snr.mean() < _FLICKER_SNR))


def is_spill(field: Field, emitter: Emitter, others: list[Emitter]) -> bool:
    """Return whether it is what the cells' finite width leaves of a much stronger emitter.

    That lies round the ends of the spectrum, which meet, just past the edges of bands, and in
    neighbouring directions.
    """
    cells = len(field.cells)
    if len(emitter.density) <= _WRAPPED_CELLS and (emitter.start == 0 or emitter.stop == cells):
        opposite = slice(cells - 2, cells) if emitter.start == 0 else slice(0, 2)
        if any(each.touches(opposite) and each.power > 20 * emitter.power for each in others):
            return True
    if len(emitter.density) <= _WRAPPED_CELLS:
        reach = slice(emitter.start - _WRAPPED_CELLS // 2, emitter.stop + _WRAPPED_CELLS // 2)
        ending = [
            e for e in others if e.touches(reach) and (e.start > reach.start or e.stop < reach.stop)
        ]
        skirts = sum(each.power / len(each.density) for each in ending) * _SKIRT
        if emitter.power < skirts and emitter.evidence < _MARGINAL:
            return True
    if field.search is None or not field.cells.blur:
        return False
    blurred = (2 * np.pi * field.cells.blur * field.search.delay_spread) ** 2
    above = sum(each.density_over(emitter.span).sum() for each in others)
    return bool(emitter.density.sum() < 4 * blurred * above)
