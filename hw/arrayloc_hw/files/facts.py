"""The rate, carrier, time and geometry, from the values that lie beside the samples."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import takewhile
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.files.fact_names import (
    CARRIER,
    FREQUENCY,
    PERIOD,
    POSITIONS,
    RATE,
    SPEED,
    START,
    TIMES,
    Fact,
    key,
)
from arrayloc_hw.files.sample_times import sampling
from arrayloc_hw.files.variables import MOST_CHANNELS, Variable
from arrayloc_hw.stored import Stored

_Value = TypeVar("_Value")

# 1990 and 2100 in Unix seconds. A number outside them counts from some other zero.
_PLAUSIBLE_TIMES = (6.3e8, 4.1e9)
# A list of each sample's time is loaded whole.
_MOST_TIMES = 2**24


def is_fact(name: str) -> bool:
    """Return whether an array of this name describes samples rather than holding them."""
    times = is_time(name) and len(key(name)) != 2  # ts is as likely a time series
    return times or any(each.suffix(name) is not None for each in (RATE, CARRIER, POSITIONS))


def is_time(name: str) -> bool:
    """Return whether an array, a column or an axis of this name is each sample's time."""
    return TIMES.suffix(name) is not None


def states_carrier(about: Mapping[str, Variable], name: str) -> bool:
    """Return whether anything in `about` gives a carrier for the array `name`."""
    return any(_nearest(about, name, CARRIER, _number, []).values())


def described(stored: Stored, about: Mapping[str, Variable], names: Sequence[str]) -> Stored:
    """Add what `about` says of the arrays `names`. The nearest in the file's tree counts."""
    notes, count = list(stored.notes), stored.samples.shape[0]

    def settle(fact: Fact, parse: Callable[[Variable, float], _Value | None]) -> _Value | None:
        each = [_nearest(about, name, fact, parse, notes) for name in names]
        if not (found := {source: value for near in each for source, value in near.items()}):
            return None
        (source, value), *others = found.items()
        if rivals := [name for name, other in others if not np.array_equal(other, value)]:  # type: ignore[arg-type]
            notes.append(f"Left the {fact.what} unset, since {source} and {rivals[0]} disagree.")
            return None
        notes.append(f"Took the {fact.what} from {source}.")
        return value

    rate = settle(RATE, _number) or settle(PERIOD, _reciprocal)
    carrier = settle(CARRIER, _number)
    if stored.samples.dtype.kind == "c" and not states_carrier(about, names[0]):
        carrier = settle(FREQUENCY, _number)
    positions = settle(POSITIONS, partial(_positions, count, notes))
    if positions is None and len(names) == count > 1:
        positions = _one_position_each(about, names, notes)
    stored = replace(
        stored,
        sample_rate=rate,
        center_frequency=carrier,
        positions=positions,
        speed=settle(SPEED, _number),
        start_time=settle(START, _time),
    )
    return replace(_timed(stored, about, names[0], notes), notes=tuple(dict.fromkeys(notes)))


def parse_time(text: object) -> datetime | None:
    """Return an ISO 8601 time, in UTC unless it says otherwise; None for anything else."""
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text.decode() if isinstance(text, bytes) else str(text))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return None


def _nearest(
    about: Mapping[str, Variable],
    name: str,
    fact: Fact,
    parse: Callable[[Variable, float], _Value | None],
    notes: list[str],
) -> dict[str, _Value]:
    """Return the values that match and share the most of their path with the array `name`.

    `parse` is given each, with its `unit` filled in, and the size of that unit.
    """
    path, most = name.partition("+")[0].split("/"), 3 * MOST_CHANNELS
    by_depth: dict[int, dict[str, _Value]] = {}
    for other, variable in about.items():
        suffix = fact.suffix(other)
        if suffix is None or not 0 < variable.size <= (_MOST_TIMES if fact is TIMES else most):
            continue
        unit = variable.unit or suffix
        size = fact.size(unit)
        if size is None:
            notes.append(f"Did not use {other}, since its unit {unit[:40]!r} is not known.")
        elif (value := parse(replace(variable, unit=unit), size)) is not None:
            depth = sum(takewhile(bool, map(str.__eq__, path, other.split("/"))))
            by_depth.setdefault(depth, {})[other] = value
    return by_depth[max(by_depth)] if by_depth else {}


def _number(variable: Variable, size: float) -> float | None:
    """Return the one positive number in an array, which may repeat it for each channel."""
    values = variable.load()
    with suppress(ValueError, TypeError):
        numbers = np.unique(values.astype(float)).tolist() if values.dtype.kind in "iufSUO" else []
        if len(numbers) == 1 and 0 < numbers[0] < np.inf:
            return float(numbers[0]) * size
    return None


def _reciprocal(variable: Variable, size: float) -> float | None:
    period = _number(variable, size)
    return period and float(f"{1 / period:.12g}")


def _time(variable: Variable, size: float) -> datetime | None:
    """Return the first time in an array: text, Unix time, or in CF's "seconds since DATE"."""
    first = variable.span(0, 0, 1).flat[0]
    if variable.dtype.kind not in "iuf":
        return parse_time(first)
    seconds, since = float(first) * size, (variable.unit or "").partition(" since ")[2]
    if since and (epoch := parse_time(since.removesuffix("UTC").strip())):
        with suppress(ValueError, OverflowError):
            return epoch + timedelta(seconds=seconds)
    plausible = not since and _PLAUSIBLE_TIMES[0] < seconds < _PLAUSIBLE_TIMES[1]
    return datetime.fromtimestamp(seconds, UTC) if plausible else None


def _timed(stored: Stored, about: Mapping[str, Variable], name: str, notes: list[str]) -> Stored:
    """Add the gaps that a list of each sample's time shows, and the rate and start if need be."""

    def fitting(variable: Variable, size: float) -> tuple[Variable, float] | None:
        fits = variable.size == max(variable.shape) == stored.samples.shape[1]
        return (variable, size) if fits and variable.dtype.kind in "iuf" else None

    found = {} if stored.segments else _nearest(about, name, TIMES, fitting, notes)
    if not found:
        return stored
    source, (variable, size) = next(iter(found.items()))
    times = variable.load().ravel()
    even = sampling((times - times[0] if times.dtype.kind == "i" else times).astype(float))
    if even is None:
        notes.append(
            f"The times in {source} are uneven, and were not used; bearings need even ones."
        )
        return stored
    rate, shown = stored.sample_rate, float(f"{even.rate / size:.12g}")
    # Without a unit, steps of one or more are as likely a count, or milliseconds.
    if variable.unit or even.rate > 1:
        if rate is None:
            rate = shown
            notes.append(
                f"Took the sample rate from {source}{', in seconds' * (not variable.unit)}."
            )
        elif variable.unit and abs(shown / rate - 1) > 0.01:
            notes.append(f"The times in {source} show a sample rate of {shown:g} Hz, not {rate:g}.")
    if len(even.segments) > 1:
        notes.append(f"The times in {source} have gaps; each begins a new segment.")
        stored = replace(
            stored,
            segments=tuple(
                replace(run, time=(run.time or 0.0) * even.rate / rate if rate else None)
                for run in even.segments
            ),
        )
    return replace(stored, sample_rate=rate, start_time=stored.start_time or _time(variable, size))


def _positions(
    channels: int, notes: list[str], variable: Variable, size: float
) -> NDArray[np.float64] | None:
    """Return (channels, 3) metres, from a row a sensor or a column a sensor."""
    values = np.atleast_2d(variable.load())
    if values.ndim != 2 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return None
    fits = [rows for rows in (values, values.T) if rows.shape in [(channels, 3), (channels, 2)]]
    if len(fits) == 2 and not np.array_equal(values, values.T):
        notes.append(
            f"Left the positions unset, since their {channels} by {channels} table can be read two "
            f"ways, with a row or a column for each sensor; give {option('array')}."
        )
        return None
    if not fits:
        return None
    return np.pad(fits[0].astype(float) * size, [(0, 0), (0, 3 - fits[0].shape[1])])


def _one_position_each(
    about: Mapping[str, Variable], names: Sequence[str], notes: list[str]
) -> NDArray[np.float64] | None:
    """Return (channels, 3) metres if each channel's array has a point of its own beside it."""
    each = [
        _nearest(about, name, POSITIONS, partial(_positions, 1, notes), notes) for name in names
    ]
    points = {source: point for near in each for source, point in near.items()}
    if len(points) != len(names) or any(len(near) != 1 for near in each):
        return None
    notes.append(f"Took the positions from {next(iter(points))} and its like.")
    return np.concatenate(list(points.values()))
