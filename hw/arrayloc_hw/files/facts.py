"""The rate, carrier, time and geometry, under the names that people give them beside samples."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import takewhile
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.files.variables import MOST_CHANNELS, Variable
from arrayloc_hw.stored import Stored

_Value = TypeVar("_Value")

# Each is matched against a name's `key`; a frequency's name may end in its unit.
_RATE = r"(sampl(e|ing)|samp|s|rx)(rate|freq|frequency)|fs|sr|fsamp|samplespersecond|rate"
_PERIOD = r"dt|xdelta|sampl(e|ing)(period|interval)"
_CARRIER = r"(cent(er|re)|carrier|rf|rx|lo|tuned)(freq|frequency)|fc|cf|carrier|inputcenter"
_FREQUENCY = r"freq|frequency"  # the carrier of IQ, but of real samples it may be anything
_SPEED = r"(speed|speedofsound|soundspeed)(mpers)?"
_START = r"starttime|timestamp|datetime|utc"
_POSITIONS = r"(mic|microphone|sensor|antenna|element|array)?(pos|positions?|geometry)m?"
_UNITS = {"": 1.0, "hz": 1.0, "sps": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# 1990 and 2100 in Unix seconds. A number outside them counts from some other zero.
_PLAUSIBLE_TIMES = (6.3e8, 4.1e9)


def key(name: str) -> str:
    """Return the last part of a path, without case or punctuation.

    >>> key("run/Sample_Rate (Hz)")
    'sampleratehz'
    """
    return re.sub(r"[^a-z0-9]", "", name.rpartition("/")[2].lower().removeprefix("core:"))


def is_fact(name: str) -> bool:
    """Return whether an array of this name describes samples rather than holding them."""
    return bool(re.fullmatch(f"{_RATE}|{_CARRIER}|{_POSITIONS}", key(name)))


def states_carrier(about: Mapping[str, Variable], name: str) -> bool:
    """Return whether anything in `about` gives a carrier for the array `name`."""
    return any(_nearest(about, name, _CARRIER, _number).values())


def described(stored: Stored, about: Mapping[str, Variable], names: Sequence[str]) -> Stored:
    """Add what `about` says of the arrays `names`. The nearest in the file's tree counts."""
    notes = list(stored.notes)

    def settle(
        what: str, pattern: str, parse: Callable[[str, NDArray[Any]], _Value | None]
    ) -> _Value | None:
        found = {k: v for name in names for k, v in _nearest(about, name, pattern, parse).items()}
        if not found:
            return None
        (source, value), *others = found.items()
        if rivals := [name for name, other in others if not np.array_equal(other, value)]:  # type: ignore[arg-type]
            notes.append(f"Left the {what} unset, since {source} and {rivals[0]} disagree.")
            return None
        notes.append(f"Took the {what} from {source}.")
        return value

    def places(_: str, values: NDArray[Any]) -> NDArray[np.float64] | None:
        return _positions(values, stored.samples.shape[0])

    complex_ = stored.samples.dtype.kind == "c"
    rate = settle("sample rate", _RATE, _number) or settle("sample rate", _PERIOD, _reciprocal)
    carrier = settle("carrier", _CARRIER, _number)
    if complex_ and not states_carrier(about, names[0]):
        carrier = settle("carrier", _FREQUENCY, _number)
    return replace(
        stored,
        sample_rate=rate,
        center_frequency=carrier,
        positions=settle("positions, in metres,", _POSITIONS, places),
        speed=settle("speed", _SPEED, _number),
        start_time=settle("start time", _START, lambda _, values: _time(values)),
        notes=tuple(notes),
    )


def parse_time(text: object) -> datetime | None:
    """Return an ISO 8601 time, in UTC unless it says otherwise; None for anything else."""
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text.decode() if isinstance(text, bytes) else str(text))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return None


def _nearest(
    about: Mapping[str, Variable],
    name: str,
    pattern: str,
    parse: Callable[[str, NDArray[Any]], _Value | None],
) -> dict[str, _Value]:
    """Return the values that match and share the most of their path with the array `name`."""
    matches = re.compile(f"(?:{pattern})({'|'.join(_UNITS)})").fullmatch
    path = name.partition("+")[0].split("/")
    by_depth: dict[int, dict[str, _Value]] = {}
    for other, variable in about.items():
        if (match := matches(key(other))) and 0 < variable.size <= 3 * MOST_CHANNELS:
            value = parse(match[match.re.groups], variable.load())
            if value is not None:
                depth = sum(takewhile(bool, map(str.__eq__, path, other.split("/"))))
                by_depth.setdefault(depth, {})[other] = value
    return by_depth[max(by_depth)] if by_depth else {}


def _number(unit: str, values: NDArray[Any]) -> float | None:
    """Return the one positive number in an array, which may repeat it for each channel."""
    with suppress(ValueError, TypeError):
        numbers = np.unique(values.astype(float)).tolist() if values.dtype.kind in "iufSUO" else []
        if len(numbers) == 1 and 0 < numbers[0] < np.inf:
            return float(numbers[0]) * _UNITS[unit]
    return None


def _reciprocal(unit: str, values: NDArray[Any]) -> float | None:
    period = None if unit else _number("", values)
    return period and float(f"{1 / period:.12g}")


def _time(values: NDArray[Any]) -> datetime | None:
    first = values.flat[0]
    if values.dtype.kind not in "iuf":
        return parse_time(first)
    plausible = _PLAUSIBLE_TIMES[0] < first < _PLAUSIBLE_TIMES[1]
    return datetime.fromtimestamp(float(first), UTC) if plausible else None


def _positions(values: NDArray[Any], channels: int) -> NDArray[np.float64] | None:
    """Return (channels, 3), from a row a sensor or else a column a sensor."""
    if values.ndim != 2 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return None
    for rows in (values, values.T):
        if rows.shape in [(channels, 3), (channels, 2)]:
            return np.pad(rows.astype(float), [(0, 0), (0, 3 - rows.shape[1])])
    return None
