"""Cross-validation: the error at directions left out, and the choice of a model by it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.calibration.known_directions import KnownDirections, Model
from arrayloc.calibration.sensor_fit import azimuth_error
from arrayloc.corrections.entries import HeldOut
from arrayloc.support.types import Floats

# After the models come the splitter's part alone, and no correction at all.
Choice = Model | Literal["splitter", "nothing"]
_FALLBACKS: tuple[Choice, ...] = ("channels", "splitter", "nothing")  # never to be done worse than

_MOST_FOLDS = 12
# Degrees rms. The noise of a fair reference leaves as much, so smaller errors count as equal.
_EXACT = 0.1
# The log of the ratio of two rms errors over n directions has a standard deviation of 1 / sqrt(n).
# A model gives way to a later one only if it is worse by this many of them.
_SIGMAS = 2.0


@dataclass(frozen=True)
class Verdict:
    """What to keep, its errors, and the least rms error of any of the models, in degrees."""

    choice: Choice
    held_out: tuple[HeldOut, ...]
    best_model: float


def cross_validate(
    known: KnownDirections, raw: KnownDirections, described: Array, models: list[Model]
) -> Verdict:
    """Return the first of `models` that is as good as any, and no worse than correcting less.

    `raw` holds the same before the splitter's response was taken out.
    """
    uncalibrated = _uncorrected(raw, described)
    before = _left_out(known, described, "channels", rewired=False)
    errors: dict[Choice, Floats] = {}
    for model in models:
        errors[model] = _left_out(known, described, model, rewired="coupling" in models)
        if rms(errors[model]) <= _EXACT:  # no later one can displace it
            break
    best_model = min(map(rms, errors.values()))
    if not np.array_equal(known.responses, raw.responses):
        errors["splitter"] = _uncorrected(known, described)
    errors["nothing"] = uncalibrated
    scores = {name: max(rms(each), _EXACT) for name, each in errors.items()}
    simplest = min(scores.get(name, math.inf) for name in _FALLBACKS)
    limit = min(simplest, min(scores.values()) * math.exp(_SIGMAS / math.sqrt(len(before))))
    choice = next(name for name, score in scores.items() if score <= limit)
    rows = np.column_stack([known.directions, uncalibrated, before, errors[choice]])
    return Verdict(choice, tuple(HeldOut(*row) for row in rows.tolist()), best_model)


def rms(errors: Floats | list[float]) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(errors))))


def _uncorrected(known: KnownDirections, array: Array) -> Floats:
    """Return the degrees, (directions,), by which the responses as they are miss on `array`."""
    pairs = zip(known.responses, known.directions, strict=True)
    return np.array([azimuth_error(each, known.frequencies, at, array) for each, at in pairs])


def _left_out(known: KnownDirections, described: Array, model: Model, *, rewired: bool) -> Floats:
    """Return each direction's error in degrees, under a calibration that was made without it."""
    count, hertz = len(known.directions), known.frequencies
    folds, errors = min(count, _MOST_FOLDS), np.zeros(count)
    for fold in range(folds):
        rest = known.without(slice(fold, count, folds))
        array, gains = rest.fit(rest.wired(described)[0] if rewired else described, model)
        for number in range(fold, count, folds):
            corrected = known.responses[number] / gains
            errors[number] = azimuth_error(corrected, hertz, known.directions[number], array)
    return errors
