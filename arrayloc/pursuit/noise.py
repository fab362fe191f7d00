"""The noise floor of a field."""

import numpy as np

from arrayloc.pursuit.field import Emitter, Field, joint_span, overlapping_groups
from arrayloc.spectra.bands import levels, partition
from arrayloc.spectra.nulls import Nulls
from arrayloc.spectra.vectors import energy
from arrayloc.support.types import Floats

# Double precision cannot null further below the strongest cell than this.
DEEPEST = 1e-14
_LEAST_LOOKS = 24  # in a stretch of floor: good to 1 dB
_PROJECTING = 1e3  # amplitudes this much larger turn the nulls into projections


def estimate_floor(field: Field, emitters: list[Emitter]) -> Floats:
    """Return the noise density in each cell.

    An array measures it in the directions that hold no emitter, so any shape will do. One sensor
    has only the shape to go by.
    """
    cells = field.cells
    total = cells.energies
    lowest = DEEPEST * total.max() / cells.looks / cells.sensors + 1e-300
    if cells.sensors == 1:
        return np.asarray(np.maximum(cells.outline.floor(), lowest))

    left, free = total.copy(), np.full(len(cells), cells.sensors)
    for group in overlapping_groups(emitters):
        span = joint_span(group)
        vectors = field.stack(group, span)
        strength = np.sqrt([energy(row) for row in vectors])
        vectors *= (_PROJECTING / strength.clip(1e-30, _PROJECTING)).astype(complex)[:, None]
        left[span] = energy(Nulls.of(vectors).apply(cells.snapshots[..., span]))
        free[span] -= np.sum(strength > 0, axis=0)
    # Where the emitters fill every dimension, the floor stays what it was.
    left = np.where(free > 0, left, cells.looks * field.floor)
    looks = cells.looks * np.maximum(free, 1)
    shortest = int(np.ceil(_LEAST_LOOKS / (cells.looks * (cells.sensors - 1))))
    return np.asarray(
        np.maximum(levels(left, looks, partition(left, looks, shortest=shortest)), lowest)
    )


def unexplained(field: Field, emitters: list[Emitter]) -> Floats:
    """Return one sensor's density, in each cell, of the noise and of whatever `emitters` leave."""
    left = field.energies / (1 + field.snr(emitters, slice(0, len(field.cells))))
    looks = np.full(len(left), field.cells.looks)
    return np.asarray(field.floor * np.maximum(levels(left, looks, partition(left, looks)), 0.5))
