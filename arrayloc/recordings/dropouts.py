"""Marks NaN and clipped samples as unobserved."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc.recordings.recording import Recording
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Mask, Signal
from arrayloc_hw.advice import option
from arrayloc_hw.files.lazy import LazySamples, blocks
from arrayloc_hw.stored import Samples

# Unclipped samples reach their extreme once, or by chance of rounding a few times.
_FEWEST_AT_A_RAIL = 4
_CLIPPED_SHARE, _FEWEST_CLIPPED = 5e-4, 8  # less adds nothing that stands above the noise
# A rounded sine has up to 2.4 times as many samples on its top level as on the next.
_FEWEST_LEVELS, _PILED = 3, 3.0


def without_dropouts(recording: Recording, kinds: Collection[str]) -> Recording:
    """Return the recording with its ``"nan"`` or ``"clipped"`` samples unobserved.

    The first kind includes infinities. The samples themselves are left as they are.
    """
    if unknown := set(kinds) - {"nan", "clipped"}:
        raise InputError(f"{option('unobserved')} takes nan, clipped or both; got {min(unknown)!r}")
    if not kinds:
        return recording
    samples, observed = recording.samples, recording.observed
    rails = _rails(samples) if "clipped" in kinds else []

    def read(start: int, stop: int) -> Mask:
        values = samples[:, start:stop]
        kept = np.isfinite(values) if "nan" in kinds else np.ones(values.shape, bool)
        for rail, side in zip(rails, _sides(values), strict=False):
            kept &= side != rail[:, None]
        return np.asarray(kept if observed is None else kept & observed[:, start:stop])

    return replace(recording, observed=LazySamples(samples.shape, np.dtype(bool), read))


def clipped_share(values: Floats) -> float:
    """Return the share of real `values` that pile up at their extremes, or 0 if they do not.

    Unclipped values grow rarer toward their extremes, or at most as common as a sine's do. Coarse
    ones may all be at an extreme without any clipping.
    """
    clipped = 0
    for side in (values, -values):
        top = side.max()
        at_top = int(np.count_nonzero(side == top))
        if at_top < max(_CLIPPED_SHARE * len(side), _FEWEST_CLIPPED) or top <= 0:
            continue
        below, counts = np.unique(side[(side < top) & (side > top / 2)], return_counts=True)
        if len(below) >= _FEWEST_LEVELS and at_top > _PILED * counts[-_FEWEST_LEVELS:].max():
            clipped += at_top
    return clipped / len(values)


def _sides(values: Signal) -> list[Floats]:
    """Return the real quantities that clip from above: each part, and its negative."""
    parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
    return [sign * part for part in parts for sign in (1, -1)]


def _rails(samples: Samples) -> list[NDArray[Any]]:
    """Return each side's limit (sensors,), or NaN where the samples do not pile up against one.

    The limit comes from the samples, not from their type: a 12-bit converter stored in 16 bits,
    or an amplifier ahead of it, clips well below full scale.
    """
    shape = (4 if samples.dtype.kind == "c" else 2, samples.shape[0])
    highest, hits = np.full(shape, -np.inf), np.zeros(shape, int)
    for span in blocks(samples.shape):
        sides = np.array(_sides(samples[:, span]))
        peak = np.maximum(highest, sides.max(-1, where=np.isfinite(sides), initial=-np.inf))
        hits = hits * (peak == highest) + (sides == peak[..., None]).sum(-1)
        highest = peak
    return list(np.where((hits >= _FEWEST_AT_A_RAIL) & (highest > 0), highest, np.nan))
