"""Solves linear systems: large ones by preconditioned conjugate gradients, small ones directly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from arrayloc.support.types import Floats, Signal

Linear = Callable[[Signal], Signal]  # returns a new array

MOST_STEPS = 600  # a range of 130 dB takes about 200


class Descent(NamedTuple):
    """A solution, what it leaves of the target, and the steps that it took."""

    solution: Signal
    remainder: Signal
    steps: int


def conjugate_gradients(
    product: Linear, rough_inverse: Linear, target: Signal, *, error: float, left: float = 0.0
) -> Descent:
    """Return the ``x`` for which ``product(x)`` is `target`.

    It stops when the energy of the remainder is below `left`, or, weighted by `rough_inverse`,
    below `error`.
    """
    solution, remainder = np.zeros(target.shape, target.dtype), target.copy()
    direction, before = solution, np.inf
    for steps in range(MOST_STEPS):
        if left and np.vdot(remainder, remainder).real < left:
            return Descent(solution, remainder, steps)
        step = rough_inverse(remainder)
        weighted = float(np.vdot(remainder, step).real)
        if weighted <= error:
            return Descent(solution, remainder, steps)
        step += weighted / before * direction
        direction, change, before = step, product(step), weighted
        size = weighted / np.vdot(direction, change).real
        solution += size * direction
        change *= size
        remainder -= change
    return Descent(solution, remainder, MOST_STEPS)


def solve_loaded(matrix: Floats, loading: Floats, target: Floats) -> Floats:
    """Return the solution for `matrix` with `loading` added to its diagonal.

    NumPy's checks take several times as long as a small solve does.
    """
    loaded = matrix.copy()
    loaded.flat[:: len(loaded) + 1] += loading
    *_, solution, singular = dgesv(loaded, target)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return np.asarray(solution)
