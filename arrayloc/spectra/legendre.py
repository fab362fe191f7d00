"""Legendre polynomials, by Bonnet's recursion: ``n P_n = (2n - 1) x P_(n-1) - (n - 1) P_(n-2)``."""

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Floats


def legendre_polynomials(places: Floats, count: int) -> Floats:
    """Return the first `count`, (count, places). NumPy's `legvander` takes ten times as long."""
    values = np.ones((count, len(places)))
    _recur(np.ascontiguousarray(places, float), values)
    return values


@kernel
def _recur(places: Floats, values: Floats) -> None:
    for n in range(1, len(values)):
        for k in range(len(places)):
            before = (n - 1) * values[max(n - 2, 0), k]
            values[n, k] = ((2 * n - 1) * places[k] * values[n - 1, k] - before) / n
