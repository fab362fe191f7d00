"""The paper's measures of error, and ways to read a curve of them."""

from collections.abc import Sequence

import numpy as np

from arrayloc.support.types import Floats, Indices
from tools.reproduce.signals import Bands

DETECTED, CENTRE_ERROR, WIDTH_ERROR = range(3)


def nearest(truth: Floats, estimates: Floats) -> tuple[Indices, Floats]:
    """Return for each true frequency the nearest estimate's index, and its distance."""
    distances = np.abs((truth[:, None] - estimates + 0.5) % 1 - 0.5)
    distances = np.pad(distances, ((0, 0), (0, 1)), constant_values=np.inf)  # there may be none
    return distances.argmin(axis=1), distances.min(axis=1)


def band_errors(truth: Bands, found: Bands) -> Floats:
    """Return the share detected, and the paper's err_fc and err_W."""
    index, distance = nearest(truth.centres, found.centres)
    detected = distance <= truth.widths / 2
    widths = np.append(found.widths, 0)[index]
    return np.array(
        [
            detected.mean(),
            np.minimum(distance, truth.widths / 2).mean(),
            (np.abs(widths / truth.widths - 1) * detected).mean(),
        ]
    )


def angle_errors(truth: Bands, found: Bands) -> Floats:
    """Return each source's error in degrees; NaN if it was not detected."""
    assert truth.azimuths is not None
    assert found.azimuths is not None
    index, distance = nearest(truth.centres, found.centres)
    errors = np.abs(np.append(found.azimuths, np.nan)[index] - truth.azimuths)
    return np.where(distance <= truth.widths / 2, errors, np.nan)


def summarise(errors: Floats, statistic: str = "mean") -> float:
    """Return the mean or median of the errors that are not NaN; NaN if all are."""
    known = errors[~np.isnan(errors)]
    return float(getattr(np, statistic)(known)) if known.size else np.nan


def by_trial(successes: Floats) -> Floats:
    """Return the mean, (trials,), over every other axis."""
    return np.asarray(successes.reshape(len(successes), -1).mean(axis=1))


def last_good(axis: Sequence[float], good: Floats) -> float:
    """Return the last point of the unbroken run of `good` that begins the axis; else NaN."""
    run = int(np.cumprod(good).sum())
    return axis[run - 1] if run else np.nan


def first_good(axis: Sequence[float], good: Floats) -> float:
    """Return the first point from which on all are `good`; else NaN."""
    return last_good(axis[::-1], good[::-1])


def span(values: Floats, form: str = ".0%") -> str:
    """Return "least to greatest", or one value if they print alike."""
    ends = dict.fromkeys(format(end(values), form) for end in (np.min, np.max))
    return " to ".join(ends)


def point(value: float, unit: str = "") -> str:
    """Return a point of an axis in words; NaN stands for none."""
    return "none of those tried" if np.isnan(value) else f"{value:g}{unit}"
