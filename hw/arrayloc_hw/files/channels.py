"""One recording from several files that each hold some of its channels."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import reduce
from itertools import pairwise

import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.lazy import LazySamples, joined, part, stacked
from arrayloc_hw.stored import Samples, Stored

Run = tuple[int, int]  # the first sample and the one after the last, in a count that channels share

# Python rounds each time to a microsecond.
_CLOCK_ROUNDING = timedelta(microseconds=1)


def side_by_side(parts: Sequence[tuple[str, Stored]], *, salvage: bool) -> Stored:
    """Return the channels of named recordings in order. They must have been sampled together."""
    names = [name for name, _ in parts]
    each = [stored for _, stored in parts]
    notes = [f"Took the channels from {', '.join(names)}, in that order."]
    tolerance = timedelta(0)
    if _counted_apart(each):
        each, tolerance = aligned(each), _CLOCK_ROUNDING
        notes.append("Aligned the channels by their sample indices, and kept what they share.")
    first = each[0]
    for name, other in zip(names[1:], each[1:], strict=True):
        if difference := _difference(first, other, salvage):
            raise InputError(
                f"{names[0]} and {name} are not channels of one recording: {difference}"
            )
    samples = stacked([stored.samples for stored in each])
    length = samples.shape[1]
    if any(stored.samples.shape[1] > length for stored in each):
        notes.append(f"The files differ in length; read the first {length} samples of each.")
    times = [stored.start_time for stored in each if stored.start_time]
    if times and max(times) - min(times) > tolerance:
        notes.append("The files give different start times; bearings need samples taken together.")
    indices = [stored.channel_index for stored in each if stored.channel_index is not None]
    if len(set(indices)) < len(indices):
        notes.append("Some of the files claim the same place in the array; check their order.")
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
        codes=(),
        coordinates=None,
        notes=tuple(dict.fromkeys([*notes, *(note for stored in each for note in stored.notes)])),
    )


def aligned(each: Sequence[Stored]) -> list[Stored]:
    """Return recordings of one rate cut to the samples that all hold, going by `first_index`.

    Every segment must have its time.
    """
    runs = [_runs(stored) for stored in each]
    shared = reduce(overlap, runs)
    if not shared:
        raise InputError("its channels have no instant in common; choose some that overlap in time")
    return [_cut(stored, own, shared) for stored, own in zip(each, runs, strict=True)]


def overlap(first: list[Run], second: list[Run]) -> list[Run]:
    """Return the stretches that lie within a run of both lists, each of which is in order."""
    shared, i, j = [], 0, 0
    while i < len(first) and j < len(second):
        start, end = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if start < end:
            shared.append((start, end))
        i, j = (i + 1, j) if first[i][1] == end else (i, j + 1)
    return shared


def _runs(stored: Stored) -> list[Run]:
    rate, origin = stored.sample_rate or 0.0, stored.first_index or 0
    firsts = [origin + round((run.time or 0.0) * rate) for run in stored.segments]
    return [(first, first + run.length) for first, run in zip(firsts, stored.segments, strict=True)]


def _counted_apart(each: Sequence[Stored]) -> bool:
    """Return whether the files count their samples, and begin or break at different counts."""
    if all(stored.first_index is None for stored in each):
        return False
    runs = [_runs(stored) for stored in each]
    if not all(runs) or len({stored.sample_rate for stored in each}) > 1:
        return False
    if len({tuple(first for first, _ in own) for own in runs}) == 1:
        return False
    if any(later[0] < run[1] for own in runs for run, later in pairwise(own)):
        raise InputError("the channels' sample indices differ and run backwards; correct them")
    return True


def _cut(stored: Stored, own: list[Run], shared: list[Run]) -> Stored:
    rate, origin = stored.sample_rate or 1.0, shared[0][0]
    spans, segments, length = [], [], 0
    for first, end in shared:
        number = bisect_right(own, first, key=lambda run: run[0]) - 1
        segment = stored.segments[number]
        start = segment.start + first - own[number][0]
        spans.append((start, start + end - first))
        time = (first - origin) / rate
        segments.append(replace(segment, start=length, length=end - first, time=time))
        length += end - first

    def kept(samples: Samples) -> Samples:
        return joined([part(samples, *span) for span in spans])

    delay = (origin - (stored.first_index or 0)) / rate
    return replace(
        stored,
        samples=kept(stored.samples),
        observed=None if stored.observed is None else kept(stored.observed),
        segments=tuple(segments),
        start_time=stored.start_time and stored.start_time + timedelta(seconds=delay),
        first_index=origin,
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
