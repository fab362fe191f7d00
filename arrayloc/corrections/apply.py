"""`calibrated`: a recording as a perfect receiver would have made it."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import replace
from os import PathLike

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.arrays.pattern import Pattern
from arrayloc.corrections.calibration_file import Calibration
from arrayloc.corrections.choosing import choose, stored_calibration
from arrayloc.corrections.conditions import (
    Conditions,
    check_sampling,
    device_difference,
    differences,
)
from arrayloc.corrections.entries import SPLITTER, Entry
from arrayloc.corrections.filtering import Correction
from arrayloc.corrections.response import NARROW, Response
from arrayloc.recordings.recording import Recording
from arrayloc.recordings.screening import Screened, screen
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.support.errors import InputError
from arrayloc.support.types import Interval, Signal
from arrayloc_hw.advice import option
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.stored import Segment

# Of the band searched. A receiver's own filters leave about so much without a reference.
_COVERED = 0.75
# Filtering spoils the neighbours of each missing sample. It is given up where that would cost more
# than this share of the observed ones, judged from so many at the start.
_MOST_SPOILT, _JUDGED = 0.5, 2**16


def calibrated(
    recording: Recording,
    calibration: Calibration | str | PathLike[str] | None = None,
    *,
    band: Interval | None = None,
) -> tuple[Recording, list[Diagnostic]]:
    """Return the recording corrected by a calibration, by default its own; and what to doubt.

    Samples keep their places and the first channel its timing. Those that cannot be corrected are
    zero, in segments marked as reference so that analysis leaves them out: the references, runs at
    another carrier, and the ends of each run. Positions, coupling and pattern go into the array.
    A large recording is corrected as it is sliced.

    Parameters
    ----------
    band
        The absolute hertz that will be analysed, if not all: only there need the calibration hold.
    """
    if calibration is None and recording.calibration is None:
        return recording, []
    # Clipping shows only before filtering.
    screened = screen(recording)
    first = screened.runs[0][0]
    receivers, (entry, rows), found = _sources(recording, _loaded(calibration), first)
    used = Conditions.of(recording)
    cables = entry.cables and entry.cables.of_channels(rows)
    array = _array(entry, rows, used, found) or recording.array
    found += _stored(entry)
    pattern = entry.pattern

    source = replace(screened, channels=np.arange(recording.samples.shape[0]))
    responses: dict[Entry, Response] = {}
    corrections, doubts = [], {}
    for start, stop in screened.runs:
        entry, rows = choose(receivers, recording, start)
        if entry not in responses:
            check_sampling(entry.conditions, used)
            responses[entry] = _total(entry.response.of_channels(rows), cables)
            found += [*_stored(entry), *_uncovered(responses[entry], pattern, used, band)]
        corrections.append(_correction(source, start, stop, responses[entry]))
        # An entry is at its oldest at the last sample that it serves.
        doubts[entry] = differences(entry.conditions, Conditions.of(recording, stop - 1), rows)
    found[:0] = [doubt for each in doubts.values() for doubt in each]
    corrections = _usable(corrections, found)

    shape = recording.samples.shape
    masked = recording.observed is not None
    corrected = replace(
        recording,
        samples=_lazily(corrections, Correction.samples, shape, recording.samples.dtype),
        observed=_lazily(corrections, Correction.observed, shape, np.dtype(bool))
        if masked
        else None,
        array=array,
        segments=_segments(recording, corrections),
        calibration=None,
    )
    return corrected, [*screened.diagnostics, *found]


def _loaded(calibration: object) -> Calibration | None:
    if calibration is None or isinstance(calibration, Calibration):
        return calibration
    if not isinstance(calibration, str | PathLike):
        raise InputError(
            f"calibration must be a Calibration or its file, not {type(calibration).__name__}"
        )
    return Calibration.load(calibration)


def _sources(
    recording: Recording, given: Calibration | None, index: int
) -> tuple[Calibration, tuple[Entry, list[int]], list[Diagnostic]]:
    """Return the calibration of the receivers, the entry that tells of the array, and any doubt.

    A recording's own reference knows the receivers as they were just then; a calibration from
    known directions adds what lies before the splitter's place.
    """
    if given is None:
        own = stored_calibration(recording)
        assert own is not None
        return own, choose(own, recording, index), []
    entry, rows = choose(given, recording, index)
    if recording.calibration is None:
        return given, (entry, rows), []
    own = stored_calibration(recording) if entry.cables else None
    if own and all(SPLITTER in each.references for each in own.entries):
        return own, (entry, rows), device_difference(entry.conditions, Conditions.of(recording))
    return given, (entry, rows), [Diagnostic("calibration_replaced")]


def _array(
    entry: Entry, rows: list[int], used: Conditions, found: list[Diagnostic]
) -> Array | None:
    """Return the array as the calibration knows it, if that is better than the recording does."""
    made, sensors = entry.conditions, entry.sensors
    if entry.references == (SPLITTER,) or made.positions is None or made.speed is None:
        return None
    if not made.same_array(used, rows):
        raise InputError(
            "the calibration was made with other sensor positions than the recording's; give the "
            f"same {option('array')} to both, or calibrate again"
        )
    speed = used.speed or made.speed
    if sensors is None:
        return Array(made.positions[rows], speed) if used.positions is None else None
    pattern = entry.pattern and entry.pattern.of_sensors(rows)
    coupled = not np.array_equal(sensors.coupling, np.eye(len(made.channels)))
    if coupled and len(rows) < len(made.channels):
        found.append(Diagnostic("calibration_coupling"))
    coupling = sensors.coupling[np.ix_(rows, rows)] if coupled else None
    return Array(sensors.positions[rows], speed, coupling=coupling, pattern=pattern)


def _total(receivers: Response, cables: Response | None) -> Response:
    if cables is None:
        return receivers
    return cables.times(receivers) if receivers.flat else receivers.times(cables)


def _uncovered(
    response: Response, pattern: Pattern | None, used: Conditions, band: Interval | None
) -> list[Diagnostic]:
    carrier, half = used.center_frequency, used.sample_rate / 2
    low, high = carrier - half * (not used.real), carrier + half
    if band is not None:
        low, high = max(low, band[0]), min(high, band[1])
    measured = [] if response.flat else [response.band]
    if pattern is not None and high - low > NARROW * abs(high):
        measured.append(pattern.band)
    return [
        diagnostic("calibration_band", low=first, high=last)
        for first, last in measured
        if min(high, last) - max(low, first) < _COVERED * (high - low)
    ][-1:]


def _stored(entry: Entry) -> list[Diagnostic]:
    return [diagnostic("calibration_warning", text=text) for text in entry.warnings]


def _correction(source: Screened, start: int, stop: int, response: Response) -> Correction:
    # Real samples need a filter even to turn their phase.
    return Correction(source, start, stop, response, filtered=source.real or not response.flat)


def _usable(corrections: list[Correction], found: list[Diagnostic]) -> list[Correction]:
    """Return the corrections that leave some samples, unfiltered if too many are missing."""
    kept = [each for each in corrections if each.valid]
    if not kept:
        longest = max(corrections, key=lambda each: each.stop - each.start)
        raise InputError(
            f"the recording is too short for this calibration: {longest.stop - longest.start} "
            f"samples in a row, and its channels are {np.ptp(longest.response.offsets)} apart"
        )
    first = kept[0]
    if first.filtered and first.source.recording.observed is not None:
        span = first.valid.start, min(first.valid.stop, first.valid.start + _JUDGED)
        plain = replace(first, filtered=False)
        if first.observed(*span).sum() < (1 - _MOST_SPOILT) * plain.observed(*span).sum():
            found.append(diagnostic("calibration_unfiltered", phases=first.source.real))
            return [replace(each, filtered=False) for each in kept]
    return kept


def _lazily(
    corrections: list[Correction],
    values_of: Callable[[Correction, int, int], Signal],
    shape: tuple[int, ...],
    dtype: np.dtype[np.generic],
) -> LazySamples:
    starts, stops = ([getattr(c.valid, end) for c in corrections] for end in ("start", "stop"))

    def read(start: int, stop: int) -> Signal:
        values = np.zeros((shape[0], stop - start), dtype)
        for each in corrections[bisect_right(stops, start) : bisect_left(starts, stop)]:
            first, last = max(start, each.valid.start), min(stop, each.valid.stop)
            values[:, first - start : last - start] = values_of(each, first, last)
        return values

    return LazySamples(shape, dtype, read)


def _segments(recording: Recording, corrections: list[Correction]) -> tuple[Segment, ...]:
    valid = {each.start: each.valid for each in corrections}
    pieces = []
    for run in recording.segments:
        end = run.start + run.length
        kept = valid.get(run.start, range(end, end))
        for start, stop, left_out in [
            (run.start, kept.start, True),
            (kept.start, kept.stop, False),
            (kept.stop, end, True),
        ]:
            later = (start - run.start) / recording.sample_rate
            time = None if run.time is None else run.time + later
            pieces.append(
                replace(run, start=start, length=stop - start, time=time, reference=left_out)
            )
    return tuple(piece for piece in pieces if piece.length)
