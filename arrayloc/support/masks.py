"""Runs of true values along one axis, such as the blocks of time in which a source is on."""

import numpy as np

from arrayloc.support.types import Indices, Mask


def runs(mask: Mask) -> Indices:
    """Return the start and stop of each run, (runs, 2)."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    (ends,) = np.not_equal(padded[1:], padded[:-1]).nonzero()
    return np.asarray(ends.reshape(-1, 2))


def widened(mask: Mask, reach: int = 1) -> Mask:
    """Return it with each run longer by `reach` at both ends."""
    wider = mask.copy()
    for done in (2**doublings - 1 for doublings in range(reach.bit_length())):
        step, before = min(done + 1, reach - done), wider.copy()
        wider[step:] |= before[:-step]
        wider[:-step] |= before[step:]
    return wider


def bridged(mask: Mask, unknown: Mask) -> Mask:
    """Return it true also in each `unknown` run that has no false value next to it."""
    known = np.flatnonzero(~unknown)
    between = np.interp(np.arange(len(mask)), known, mask[known]) == 1 if len(known) else True
    return mask | (unknown & between)
