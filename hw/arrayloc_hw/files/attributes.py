"""The attributes that say what an array's stored values mean, by netCDF's and CF's conventions.

A missing value is known by its stored form. Any other stands for ``stored * scale_factor +
add_offset``, in the array's ``units``.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.encoding import as_complex, complex_parts, decode, is_numeric
from arrayloc_hw.files.variables import Variable

_MISSING = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset")
# These follow no convention: each might have been applied already, or be meant as a divisor.
_OTHER_SCALES = re.compile(r"(?i)scal(e|ing)|offset|gains?|sensitivit(y|ies)|slope|intercept")


def marks_missing(name: str, attributes: Mapping[str, Variable]) -> bool:
    """Return whether some values of the array `name` may stand for missing ones."""
    return any(f"{name}/{each}" in attributes for each in _MISSING)


def unused_scales(name: str, attributes: Mapping[str, Variable]) -> list[str]:
    """Return a note on each of an array's attributes that looks like a scale but is not applied."""
    return [
        f"Did not apply {path} to the samples, since no convention says how."
        for path in attributes
        if path.startswith(f"{name}/") and _OTHER_SCALES.fullmatch(path[len(name) + 1 :])
    ]


def interpreted(
    name: str, variable: Variable, attributes: Mapping[str, Variable], *, samples: bool
) -> Variable:
    """Return the array `name` with its unit, unpacked, and with NaN where a value is missing.

    Integers that have no scale of their own are fractions of full scale if they are `samples`.
    """
    spellings = [f"{name}/unit", f"{name}_unit", f"{name.removesuffix('s')}_unit"]
    units = (_text(attributes.get(each + plural)) for each in spellings for plural in ("s", ""))
    variable = replace(variable, unit=next(filter(None, units), variable.unit))
    stated = {
        each: attributes[f"{name}/{each}"]
        for each in (*_MISSING, *_PACKING)
        if f"{name}/{each}" in attributes
    }
    unsigned = (_text(attributes.get(f"{name}/_Unsigned")) or "").lower() == "true"
    if not (stated or unsigned) or not is_numeric(variable.dtype):
        return variable
    packed = bool(stated.keys() & set(_PACKING))

    def real(stored: NDArray[Any], where: tuple[int, int, int]) -> NDArray[Any]:
        stored = _unsigned(stored) if unsigned else stored
        if packed or not samples:
            scale, offset = (
                _coefficient(f"{name}/{each}", stated.get(each), variable.shape, where, default)
                for each, default in zip(_PACKING, (1.0, 0.0), strict=True)
            )
            values = stored.astype(float) * scale + offset
        else:
            values = decode(stored)
        return np.where(_missing(stored, stated), np.nan, values)

    def span(axis: int, start: int, stop: int) -> NDArray[Any]:
        stored, where = variable.span(axis, start, stop), (axis, start, stop)
        if parts := complex_parts(stored.dtype):
            return as_complex(*(real(stored[part], where) for part in parts))
        if stored.dtype.kind == "c":
            return as_complex(real(stored.real, where), real(stored.imag, where))
        return real(stored, where)

    dtype = decode(np.empty(0, variable.dtype)).dtype
    if packed or not samples:
        dtype = np.result_type(dtype, float)
    applied = " and ".join(each for each in _PACKING if each in stated)
    notes = (f"Applied the {applied} that it states.",) * packed
    return replace(variable, dtype=dtype, span=span, notes=(*variable.notes, *notes))


def _text(attribute: Variable | None) -> str | None:
    if attribute is None or attribute.size != 1:
        return None
    value = attribute.load().flat[0]
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return value.strip() if isinstance(value, str) else None


def _unsigned(values: NDArray[Any]) -> NDArray[Any]:
    return values.view(values.dtype.str.replace("i", "u"))


def _numbers(attribute: Variable) -> NDArray[Any]:
    """Return an attribute's real numbers, which some programs write as text."""
    values = attribute.load().ravel()
    if parts := complex_parts(values.dtype):
        return values[parts[0]]
    try:
        return values.real if values.dtype.kind in "iufc" else values.astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def _missing(stored: NDArray[Any], stated: Mapping[str, Variable]) -> NDArray[np.bool_]:
    limits = {}
    for name in stated.keys() & set(_MISSING):
        values = _numbers(stated[name])
        if stored.dtype.kind == "f":  # a double names the single that is nearest to it
            values = values.astype(stored.dtype)
        elif stored.dtype.kind == "u" and values.dtype.itemsize == stored.dtype.itemsize:
            values = _unsigned(values)
        limits[name] = values.tolist()
    missing = np.isin(stored, limits.get("_FillValue", []) + limits.get("missing_value", []))
    for low in limits.get("valid_range", [])[:1] + limits.get("valid_min", [])[:1]:
        missing |= stored < low
    for high in limits.get("valid_range", [])[1:2] + limits.get("valid_max", [])[:1]:
        missing |= stored > high
    return missing


def _coefficient(
    name: str,
    attribute: Variable | None,
    shape: tuple[int, ...],
    where: tuple[int, int, int],
    default: float,
) -> NDArray[Any]:
    """Return a scale or offset, to broadcast over a span. There may be one for each channel."""
    values = np.array([default]) if attribute is None else _numbers(attribute).astype(float)
    if len(values) == 1:
        return values
    if shape.count(len(values)) != 1:
        raise InputError(f"its {name} must be one number, or one for each channel; correct it")
    own, (axis, start, stop) = shape.index(len(values)), where
    values = values[start:stop] if own == axis else values
    return values.reshape(-1, *[1] * (len(shape) - own - 1))
