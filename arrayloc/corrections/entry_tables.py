"""An entry as plain values, and back. docs/calibration-format.md defines the keys."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from datetime import UTC, datetime
from typing import Any

import numpy as np

from arrayloc.arrays.pattern import Pattern
from arrayloc.corrections.conditions import Conditions
from arrayloc.corrections.entries import Entry, HeldOut, Quality, Sensors, as_reference
from arrayloc.corrections.response import Response
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import naming
from arrayloc.support.types import Floats, Interval

Table = dict[str, Any]

# Past these a file is damaged: no measurement gives such values, and no filter could undo them.
_MOST_DB, _MOST_DELAY, _LARGEST = 120.0, 1e7, 1e15
_MOST_HARMONICS = 360  # on either side


def entry_table(entry: Entry) -> Table:
    """Return an entry in JSON's types, rounded well below what can be measured."""
    conditions, sensors = entry.conditions, entry.sensors
    table: Table = {
        "references": [each if isinstance(each, str) else list(each) for each in entry.references],
        "warnings": list(entry.warnings),
        "conditions": {
            name: value.isoformat() if isinstance(value, datetime) else np.asarray(value).tolist()
            for name, value in vars(conditions).items()
            if value is not None
        },
        "quality": {name: _rounded(values, 4) for name, values in vars(entry.quality).items()},
        "response": _response_table(entry.response),
    }
    if entry.cables:
        table["cables"] = _response_table(entry.cables)
    if sensors:
        table["sensors"] = {
            "wiring": list(sensors.wiring),
            "positions": _rounded(sensors.positions, 9),
            "coupling_real": _rounded(sensors.coupling.real, 6),
            "coupling_imag": _rounded(sensors.coupling.imag, 6),
        }
    if pattern := entry.pattern:
        rows = pattern.coefficients.reshape(-1, len(pattern.harmonics))
        table["pattern"] = {
            "band": list(pattern.band),
            "sectors": _rounded(pattern.sectors, 3),
            "real": _rounded(rows.real, 5),
            "imag": _rounded(rows.imag, 5),
        }
    if entry.held_out:
        table["held_out"] = {
            field.name: _rounded([asdict(check)[field.name] for check in entry.held_out], 3)
            for field in fields(HeldOut)
        }
    return table


def table_entry(table: Mapping[str, Any]) -> Entry:
    """Return the entry that a table describes, or say which of its values is wrong."""
    with naming("conditions"):
        conditions = _conditions(_part(table, "conditions"))
    count = len(conditions.channels)
    quality = [_numbers(_part(table, "quality"), field.name, count) for field in fields(Quality)]
    held_out = []
    if "held_out" in table:
        checks = _part(table, "held_out")
        length = len(_numbers(checks, "azimuth", None))
        held_out = [_numbers(checks, field.name, length).tolist() for field in fields(HeldOut)]
    if "sensors" in table and (conditions.positions is None or conditions.speed is None):
        raise InputError("it has sensors, but its conditions lack their positions or the speed")
    if "pattern" in table and "sensors" not in table:
        raise InputError("it has a pattern, but no sensors to which that belongs")
    return Entry(
        conditions,
        tuple(map(as_reference, _typed(table, "references", list))),
        _response(table, "response", count),
        Quality(*quality),
        _response(table, "cables", count) if "cables" in table else None,
        _sensors(_part(table, "sensors"), count) if "sensors" in table else None,
        tuple(HeldOut(*row) for row in zip(*held_out, strict=True)),
        tuple(map(str, _typed(table, "warnings", list))) if "warnings" in table else (),
        _pattern(_part(table, "pattern"), count) if "pattern" in table else None,
    )


def _response_table(response: Response) -> Table:
    table: Table = {
        "sample_rate": response.sample_rate,
        "frequency": response.frequency,
        "band": list(response.band),
        "delay": _rounded(response.delay, 6),
        "gain_db": _rounded(response.gain_db, 4),
        "phase": _rounded(response.phase, 3),
    }
    if not response.flat:
        table["ripple_db"] = _rounded(response.ripple_db, 3)
        table["ripple_phase"] = _rounded(response.ripple_phase, 2)
    return table


def _response(entry: Mapping[str, Any], key: str, count: int) -> Response:
    table = _part(entry, key)
    with naming(key):
        ripple_db: Floats = np.zeros((count, 0))
        ripple_phase = ripple_db
        if "ripple_db" in table or "ripple_phase" in table:
            ripple_db = _numbers(table, "ripple_db", count, None, limit=_MOST_DB)
            ripple_phase = _numbers(table, "ripple_phase", *ripple_db.shape)
        return Response(
            _positive(table, "sample_rate"),
            float(_numbers(table, "frequency")),
            _band(table),
            _numbers(table, "delay", count, limit=_MOST_DELAY),
            _numbers(table, "gain_db", count, limit=_MOST_DB),
            _numbers(table, "phase", count),
            ripple_db,
            ripple_phase,
        )


def _conditions(table: Mapping[str, Any]) -> Conditions:
    channels = tuple(int(each) for each in _numbers(table, "channels", None))
    count = len(channels)
    if not 0 < count == len(set(channels)):
        raise InputError("channels must list each channel once")
    time = None
    if "time" in table:
        try:
            time = datetime.fromisoformat(str(table["time"]))
        except ValueError:
            raise InputError("time must be written like 2030-01-31T12:00:00+00:00") from None
    return Conditions(
        channels,
        float(_numbers(table, "center_frequency")),
        _positive(table, "sample_rate"),
        _typed(table, "real", bool),
        _typed(table, "device", str) if "device" in table else None,
        _typed(table, "tuning", str) if "tuning" in table else None,
        tuple(_numbers(table, "gain_db", count).tolist()) if "gain_db" in table else None,
        time and time.replace(tzinfo=time.tzinfo or UTC),
        _numbers(table, "positions", count, 3) if "positions" in table else None,
        _positive(table, "speed") if "speed" in table else None,
    )


def _sensors(table: Mapping[str, Any], count: int) -> Sensors:
    with naming("sensors"):
        wiring = tuple(int(each) for each in _numbers(table, "wiring", count))
        if sorted(wiring) != list(range(count)):
            raise InputError("wiring must list each sensor once")
        real, imag = (
            _numbers(table, f"coupling_{part}", count, count) for part in ("real", "imag")
        )
        return Sensors(wiring, _numbers(table, "positions", count, 3), real + 1j * imag)


def _pattern(table: Mapping[str, Any], count: int) -> Pattern:
    with naming("pattern"):
        limit = 10 ** (_MOST_DB / 20)
        real = _numbers(table, "real", None, None, limit=limit)
        rows = real + 1j * _numbers(table, "imag", *real.shape, limit=limit)
        if len(rows) % count or rows.shape[1] not in range(1, 2 * _MOST_HARMONICS + 2, 2):
            raise InputError(
                f"real and imag must have {count} rows for each frequency, of an odd length up to "
                f"{2 * _MOST_HARMONICS + 1}"
            )
        if np.abs(rows).max(axis=1).min() < 1 / limit:
            raise InputError("real and imag leave a channel with no gain at all")
        sectors = _numbers(table, "sectors", None, 2)
        if (np.diff(sectors) < 0).any():
            raise InputError("sectors must each run from low to high")
        return Pattern(_band(table), rows.reshape(-1, count, rows.shape[1]), sectors)


def _band(table: Mapping[str, Any]) -> Interval:
    low, high = _numbers(table, "band", 2).tolist()
    if low > high:
        raise InputError("band must run from low to high")
    return low, high


def _rounded(values: Any, decimals: int) -> Any:
    return (np.round(values, decimals) + 0.0).tolist()  # adding 0 turns -0.0 into 0.0


def _part(table: Mapping[str, Any], key: str) -> Table:
    return dict(_typed(table, key, dict))


def _typed(table: Mapping[str, Any], key: str, kind: type) -> Any:
    if not isinstance(table.get(key), kind):
        raise InputError(f"{key} is missing, or is not of the right kind")
    return table[key]


def _positive(table: Mapping[str, Any], key: str) -> float:
    if (value := float(_numbers(table, key))) < 1 / _LARGEST:
        raise InputError(f"{key} must be above 0")
    return value


def _numbers(
    table: Mapping[str, Any], key: str, *shape: int | None, limit: float = _LARGEST
) -> Floats:
    """Return numbers of this shape, in which None is any length."""
    try:
        values = np.array(table.get(key, math.nan), float)
    except (TypeError, ValueError, OverflowError):
        values = np.array(math.nan)
    fits = values.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, values.shape, strict=True)
    )
    if not (fits and (np.abs(values) <= limit).all()):
        sizes = " by ".join(str(size or "some") for size in shape)
        raise InputError(
            f"{key} must be {f'{sizes} numbers' if shape else 'a number'} within {limit:g}"
        )
    return values
