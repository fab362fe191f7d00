"""Stored numbers of every kind, turned into floats on which full scale is 1."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

ByteOrder = Literal["little", "big"]

# What the two parts of a complex number are called, as fields or as arrays side by side.
PART_NAMES = (("r", "i"), ("real", "imag"), ("re", "im"), ("i", "q"), ("real", "imaginary"))

# NumPy has no 24-bit integer; these stand for one of each byte order.
INT24 = {
    "little": np.dtype([("low", "u1"), ("high", "<i2")]),
    "big": np.dtype([("high", ">i2"), ("low", "u1")]),
}

_OTHER_NAMES = {
    "cfile": "cf32",  # GNU Radio
    "complex": "cf32",  # Universal Radio Hacker, which counts the bits of both parts
    "complex16s": "cs8",
    "complex16u": "cu8",
    "complex32s": "cs16",
    "complex32u": "cu16",
}


def sample_type(name: str) -> np.dtype[Any] | None:
    """Return the type of one sample, named as SigMF, SoapySDR or UHD does; None if unknown.

    >>> sample_type("cf32"), sample_type("ri16_be"), sample_type("sc8")
    (dtype('complex64'), dtype('>i2'), dtype([('r', 'i1'), ('i', 'i1')]))
    """
    name = re.sub(r"^([fs])c", r"c\1", _OTHER_NAMES.get(name.lower(), name.lower()))
    match = re.fullmatch(r"([cr]?)(f(?:32|64)|[siu](?:8|16|32))(_?le|_?be)?", name)
    if not match:
        return None
    order = ">" if (match[3] or "").endswith("be") else "<"
    kind, size = match[2][0].replace("s", "i"), int(match[2][1:]) // 8
    if match[1] != "c":
        return np.dtype(f"{order}{kind}{size}")
    if kind == "f":
        return np.dtype(f"{order}c{2 * size}")
    return np.dtype([(part, f"{order}{kind}{size}") for part in "ri"])


def complex_parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the fields that hold the real and imaginary parts, if that is all there is."""
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in PART_NAMES:
        if set(fields) == {real, imaginary} and all(
            dtype[f].kind in "iuf" for f in fields.values()
        ):
            return fields[real], fields[imaginary]
    return None


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Return whether `decode` takes values of this type."""
    return dtype.kind in "iufc" or complex_parts(dtype) is not None


def decoded_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type that `decode` gives: single precision wherever that loses nothing."""
    return decode(np.empty(0, dtype)).dtype


def decode(values: NDArray[Any]) -> NDArray[Any]:
    """Return real or complex floats. The scale depends on the type alone, never on the values.

    Integers of b bits are divided by 2**(b - 1), unsigned ones after subtracting as much. No
    converter has 64 bits, so those are plain numbers and keep their value.

    >>> decode(np.array([0, 128, 192], np.uint8)).tolist()
    [-1.0, 0.0, 0.5]
    """
    if parts := complex_parts(values.dtype):
        number = values.dtype[parts[0]]
        if values.dtype != np.dtype([(part, number) for part in parts]):
            return as_complex(*(decode(values[part]) for part in parts))
        # The usual layout, I then Q with nothing between, needs only one pass.
        both = decode(np.ascontiguousarray(values).view(number))
        return both.view(np.result_type(both, np.complex64))
    if values.dtype in INT24.values():
        return np.asarray(decode(values["high"]) + values["low"] * np.float32(2**-23))
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind == "c":
        return values.astype(np.complex64 if size == 8 else np.complex128, copy=False)
    if kind == "f" or size == 8:
        return values.astype(np.float32 if size <= 4 else np.float64, copy=False)
    floats: NDArray[Any] = values.astype(np.float32 if size <= 2 else np.float64)
    floats *= 2.0 ** (1 - 8 * size)
    return floats - 1 if kind == "u" else floats


def as_complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Return ``real + 1j * imaginary``, keeping the precision, and a NaN to its own part."""
    values = real.astype(np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values
