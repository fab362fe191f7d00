"""Tells the smear of a moving emitter from a second emitter.

No one plane wave fits an emitter that turns during a window, so a strong one gains weak companions
in its band. They carry its own waveform, with a gain that changes through the window; another
emitter's waveform has nothing in common with it, and a reflection's gain is steady.
"""

from collections.abc import Sequence

import numpy as np

from arrayloc.results.result import Source
from arrayloc.tracking.basebands import Basebands

_PARTS = 6  # of the window, each with a gain of its own
_LEAST_SHARE = 0.1  # of a companion's energy that the changing gain must explain
_MARGIN = 4.0  # times the share that it would explain by chance


def is_smear(index: int, sources: Sequence[Source], basebands: Basebands) -> bool:
    """Return whether a source is only the smear of a stronger one, which is listed before it."""
    weak = sources[index]
    for other, strong in enumerate(sources[:index]):
        if weak.azimuth is None or abs(weak.frequency - strong.frequency) > strong.bandwidth / 2:
            continue
        copy, original = (
            basebands.band(weak.frequency, weak.bandwidth, source=each) for each in (index, other)
        )
        needed = max(_LEAST_SHARE, _MARGIN * _PARTS / copy.looks)
        if needed >= 1:
            continue
        a, b = copy.values[0].astype(complex), original.values[0].astype(complex)
        starts = np.arange(_PARTS) * len(a) // _PARTS
        common = np.add.reduceat(a * b.conj(), starts)
        energies = np.add.reduceat(np.abs(b) ** 2, starts) + np.finfo(float).tiny
        changing = np.sum(np.abs(common) ** 2 / energies) - abs(common.sum()) ** 2 / energies.sum()
        if changing > needed * np.sum(np.abs(a) ** 2):
            return True
    return False
