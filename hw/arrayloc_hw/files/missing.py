"""Samples that a file marks as missing."""

import math
from dataclasses import replace

import numpy as np

from arrayloc_hw.files.lazy import blocks, mapped
from arrayloc_hw.stored import Stored

# Up to this many values are searched, so that a file with none missing has no mask.
_MOST_SEARCHED = 2**24


def nan_as_unobserved(stored: Stored) -> Stored:
    """Return a recording with each NaN made zero and unobserved."""
    samples = stored.samples
    if math.prod(samples.shape) <= _MOST_SEARCHED:
        count = sum(np.count_nonzero(np.isnan(samples[:, span])) for span in blocks(samples.shape))
        if not count:
            return stored
        note = f"The values that it marks as missing, {count} in all, are unobserved."
    else:
        note = "Any values that it marks as missing are unobserved."
    return replace(
        stored,
        samples=mapped(samples, lambda values: np.where(np.isnan(values), 0, values)),
        observed=mapped(samples, lambda values: ~np.isnan(values)),
        notes=(*stored.notes, note),
    )
