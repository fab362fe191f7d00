"""The Gamma law, which a sum of periodogram values follows."""


def gamma_quantile(shape: float, sigmas: float) -> float:
    """Return the value as far into the tail as `sigmas` is into the normal law's; scale is 1.

    This is Wilson and Hilferty's approximation, good to a few percent from a shape of 1 up.

    >>> round(gamma_quantile(10, 2.326), 1)  # exceeded once in a hundred
    18.8
    """
    return float(shape * (1 - 1 / (9 * shape) + sigmas / (3 * shape**0.5)) ** 3)
