"""Preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np

from arrayloc.support.types import Signal

Linear = Callable[[Signal], Signal]  # returns a new array

MOST_STEPS = 600  # a range of 130 dB takes about 200


def conjugate_gradients(
    product: Linear, rough_inverse: Linear, target: Signal, *, error: float, left: float = 0.0
) -> tuple[Signal, Signal]:
    """Return the ``x`` for which ``product(x)`` is `target`, and what is left of `target`.

    It stops when the energy of that remainder is below `left`, or, weighted by `rough_inverse`,
    below `error`.
    """
    solution, remainder = np.zeros_like(target), target.copy()
    direction, before = solution, np.inf
    for _ in range(MOST_STEPS):
        if left and np.vdot(remainder, remainder).real < left:
            break
        step = rough_inverse(remainder)
        weighted = float(np.vdot(remainder, step).real)
        if weighted <= error:
            break
        step += weighted / before * direction
        direction, change, before = step, product(step), weighted
        size = weighted / np.vdot(direction, change).real
        solution += size * direction
        change *= size
        remainder -= change
    return solution, remainder
