"""Preconditioned conjugate gradients, which stop on the error's energy and not on the residual."""

from collections.abc import Callable

import numpy as np

from arrayloc.types import Signal

Linear = Callable[[Signal], Signal]  # returns a new array

MOST_STEPS = 600  # a range of 130 dB takes about 200


def conjugate_gradients(
    product: Linear, rough_inverse: Linear, target: Signal, *, bound: float, gain: float = 0.0
) -> tuple[Signal, Signal]:
    """Return the ``x`` for which ``product(x)`` is `target`, and what is left of `target`.

    Parameters
    ----------
    bound
        It stops when the error's energy, as `rough_inverse` judges it, is below this.
    gain
        It also stops when the last third of the steps took less than this off that energy. What
        they take is known exactly, and what is left is then about as much or less.
    """
    solution, remainder = np.zeros_like(target), target.copy()
    direction, before, gains = solution, 1.0, []
    for count in range(MOST_STEPS):
        step = rough_inverse(remainder)
        error = float(np.vdot(remainder, step).real)
        if error <= bound:
            break
        if count:
            step += error / before * direction
        direction, change = step, product(step)
        size = error / np.vdot(direction, change).real
        solution += size * direction
        change *= size
        remainder -= change
        before = error
        gains.append(abs(size) * error)
        if sum(gains[-(count // 3 + 1) :]) < gain:
            break
    return solution, remainder
