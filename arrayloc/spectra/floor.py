"""The noise floor under one sensor's spectrum, told from the signals by shape alone.

A floor may droop toward the ends of the spectrum or rise toward them, but no faster than a power
of the distance to the end. Whatever rises faster is a signal, and stays one until it falls again.
"""

import numpy as np

from arrayloc.spectra.gamma import gamma_quantile
from arrayloc.types import Floats, Mask

# The steepest floor goes as the fourth power of the distance to the end: 12 dB an octave, twice
# the slope of brown noise.
_STEEPEST = 4.0
_LOOKS_PER_POINT = 48
_MOST_POINTS = 256
_SIGMAS = 3.5  # beyond which a point is not noise, among a few hundred
_LEAST_STEP = 0.25  # about 1 dB: receivers ripple by less


def noise_floor(energies: Floats, looks: float) -> Floats:
    """Return the floor, (cells,), under `energies` that each sum `looks` periodogram values."""
    cells = len(energies)
    points = int(
        np.clip(cells * looks // _LOOKS_PER_POINT, min(cells, 8), min(cells, _MOST_POINTS))
    )
    size = cells // points
    starts = np.linspace(0, cells - size, points).astype(int)
    groups = energies[starts[:, None] + np.arange(size)]
    # Clipping at a multiple of the median keeps a tone from lifting its whole group.
    ceiling = np.median(groups, axis=1) * gamma_quantile(looks, 4) / gamma_quantile(looks, 0)
    means = np.minimum(groups, ceiling[:, None]).mean(axis=1) / looks
    heights = np.log(np.maximum(means, means.max() * 1e-30 + 1e-300))

    places = (starts + size / 2) / cells
    spread = 1 / np.sqrt(size * looks)
    raised = _raised(heights, places, spread)
    raised |= _raised(heights[::-1], 1 - places[::-1], spread)[::-1]
    if raised.all():
        raised = heights > np.quantile(heights, 0.1)
    smooth = _smoothed(heights, places, ~raised, spread) + spread**2 / 2  # the log's bias
    return np.exp(np.interp((np.arange(cells) + 0.5) / cells, places, smooth))


def _stretched(places: Floats) -> Floats:
    """Map (0, 1) to a scale on which the log of any floor has a bounded slope."""
    return np.asarray(np.sign(places - 0.5) * -np.log(2 * np.minimum(places, 1 - places)))


def _raised(heights: Floats, places: Floats, spread: float) -> Mask:
    """Mark the points from each rise that is too steep for a floor to the fall that ends it."""
    allowance = _STEEPEST * _stretched(places)
    steady = _running_median(heights, 5)
    margin = max(_SIGMAS * spread, _LEAST_STEP)
    # The lowest that a floor through some earlier (later) point could be at this one.
    from_left = allowance + np.minimum.accumulate(steady - allowance)
    from_right = np.minimum.accumulate((steady + allowance)[::-1])[::-1] - allowance
    rising, falling = steady > from_left + margin, steady > from_right + margin

    raised = np.zeros(len(heights), bool)
    point = 0
    while rising[point:].any():
        start = point + int(np.argmax(rising[point:]))
        foot = steady[np.argmin((steady - allowance)[: start + 1])]
        top = np.maximum.accumulate(steady[start:]) - foot
        above = steady[start:] - foot
        landed = np.concatenate([[False], falling[start:-1] & ~falling[start + 1 :]])
        ends = (above < np.minimum(margin, top / 2)) | (landed & (above < top / 2))
        point = start + max(int(np.argmax(ends)), 1) if ends.any() else len(heights)
        raised[start:point] = True
    return raised


def _running_median(values: Floats, width: int) -> Floats:
    padded = np.pad(values, width // 2, mode="edge")
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, width))[:, width // 2]


def _smoothed(heights: Floats, places: Floats, usable: Mask, spread: float) -> Floats:
    """Fit local lines through the usable points, less those that stand out above the fit."""
    scale = (places - 0.5) + 0.05 * _stretched(places)  # narrower near the ends, where floors bend
    apart = scale - scale[:, None]
    kernel = np.exp(-0.5 * (apart / max(0.02, 0.3 * spread)) ** 2)
    fit = np.interp(places, places[usable], _running_median(heights[usable], 9))
    for _ in range(2):
        kept = usable & (heights < fit + 2.5 * spread)
        weights = kernel[kept] * kept
        weights /= weights.sum(axis=1, keepdims=True)
        centre = np.sum(weights * apart[kept], axis=1, keepdims=True)
        offsets = apart[kept] - centre
        slope = (weights * offsets) @ heights / (np.sum(weights * offsets**2, axis=1) + 1e-5)
        fit = np.interp(places, places[kept], weights @ heights - slope * centre[:, 0])
    return np.asarray(fit)
