"""One recording from several files that each hold some of its channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.lazy import LazySamples, stacked
from arrayloc_hw.stored import Samples, Stored


def side_by_side(parts: Sequence[tuple[str, Stored]], *, salvage: bool) -> Stored:
    """Return the channels of named recordings in order. They must have been sampled together."""
    names = [name for name, _ in parts]
    each = [stored for _, stored in parts]
    first = each[0]
    for name, other in parts[1:]:
        if difference := _difference(first, other, salvage):
            raise InputError(
                f"{names[0]} and {name} are not channels of one recording: {difference}"
            )
    samples = stacked([stored.samples for stored in each])
    length = samples.shape[1]
    notes = [f"Took the channels from {', '.join(names)}, in that order."]
    if any(stored.samples.shape[1] > length for stored in each):
        notes.append(f"The files differ in length; read the first {length} samples of each.")
    if len({stored.start_time for stored in each} - {None}) > 1:
        notes.append("The files give different start times; bearings need samples taken together.")
    places = [stored.positions for stored in each if stored.positions is not None]
    masked = any(stored.observed is not None for stored in each)
    return replace(
        first,
        samples=samples,
        positions=np.concatenate(places) if len(places) == len(each) else None,
        observed=stacked([_mask(stored) for stored in each]) if masked else None,
        segments=tuple(
            replace(run, length=min(run.length, length - run.start))
            for run in first.segments
            if run.start < length
        ),
        calibration=None,
        notes=tuple(dict.fromkeys([*notes, *(note for stored in each for note in stored.notes)])),
    )


def _difference(first: Stored, other: Stored, salvage: bool) -> str | None:
    if first.sample_rate != other.sample_rate:
        return f"their sample rates are {first.sample_rate} and {other.sample_rate}"
    if first.center_frequency != other.center_frequency:
        return f"their carriers are {first.center_frequency} and {other.center_frequency}"
    if first.samples.dtype.kind != other.samples.dtype.kind:
        return "one is real and the other complex"
    breaks = [[(run.start, run.center_frequency) for run in s.segments[1:]] for s in (first, other)]
    if breaks[0] != breaks[1]:
        return "they have gaps or retune in different places"
    lengths = first.samples.shape[1], other.samples.shape[1]
    if lengths[0] != lengths[1] and not salvage:
        return (
            f"they hold {lengths[0]} and {lengths[1]} samples; if they began together, "
            f"{option('salvage', True)} reads as far as the shortest goes"
        )
    return None


def _mask(stored: Stored) -> Samples:
    if stored.observed is not None:
        return stored.observed
    shape = stored.samples.shape
    return LazySamples(shape, np.dtype(bool), lambda a, b: np.ones((shape[0], b - a), bool))
