"""Arrays as files store them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import Blob
from arrayloc_hw.files.encoding import as_complex, decode, decoded_type
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Samples

# The most that a WAV header can state, and far beyond any array that can be analysed.
MOST_CHANNELS = 65535
# Deflate shrinks even zeros only about a thousandfold; a file that claims far more is damaged.
MOST_COMPRESSION = 10_000


@dataclass(frozen=True)
class Variable:
    """An array on disk.

    Attributes
    ----------
    span
        ``span(axis, start, stop)`` reads that stretch of one axis, undecoded.
    column_major
        Whether the first axis runs fastest on disk, as in MATLAB.
    time_axis, unit
        Where the file states them.
    notes
        What to tell whoever takes it for the samples.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    span: Callable[[int, int, int], NDArray[Any]]
    column_major: bool = False
    time_axis: int | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    def load(self) -> NDArray[Any]:
        """Return all of it."""
        return self.span(0, 0, self.shape[0])

    def transposed(self) -> "Variable":
        """Return it with its axes in reverse order."""
        last = len(self.shape) - 1
        return replace(
            self,
            shape=self.shape[::-1],
            span=lambda axis, *ends: self.span(last - axis, *ends).T,
            column_major=not self.column_major,
            time_axis=None if self.time_axis is None else last - self.time_axis,
        )


def sliced_variable(array: Any) -> Variable:
    """Return anything that slices as NumPy's arrays do; it needs at least one axis."""
    return Variable(
        tuple(array.shape),
        array.dtype,
        lambda axis, start, stop: array[(*[slice(None)] * axis, slice(start, stop))],
    )


def constant(value: Any) -> Variable:
    """Return a number, a text or an array that is already in memory."""
    return sliced_variable(np.atleast_1d(value))


def flat_variable(
    blob: Blob, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Variable:
    """Return the array whose bytes begin at `offset`, the last axis running fastest."""

    def span(axis: int, start: int, stop: int) -> NDArray[Any]:
        step = math.prod(shape[axis + 1 :]) * dtype.itemsize
        pieces = [
            blob.read(offset + (row * shape[axis] + start) * step, (stop - start) * step)
            for row in range(math.prod(shape[:axis]))
        ]
        values = np.frombuffer(b"".join(pieces), dtype)
        return values.reshape(*shape[:axis], stop - start, *shape[axis + 1 :])

    return Variable(shape, dtype, span)


def joined_parts(real: Variable, imaginary: Variable) -> Variable:
    """Return the complex array with these parts."""
    empty = (decode(np.empty(0, part.dtype)) for part in (real, imaginary))
    return replace(
        real,
        dtype=as_complex(*empty).dtype,
        span=lambda *where: as_complex(decode(real.span(*where)), decode(imaginary.span(*where))),
    )


def along(variable: Variable, axis: int) -> Samples:
    """Return decoded samples with `axis` as time, and all the other axes as channels."""
    channels = math.prod(variable.shape[:axis] + variable.shape[axis + 1 :])
    if channels > MOST_CHANNELS:
        raise InputError(f"it would have {channels} channels, and the limit is {MOST_CHANNELS}")

    def read(start: int, stop: int) -> NDArray[Any]:
        values = decode(variable.span(axis, start, stop))
        return np.moveaxis(values, axis, -1).reshape(channels, stop - start)

    return LazySamples((channels, variable.shape[axis]), decoded_type(variable.dtype), read)


def frames(blob: Blob, offset: int, length: int, channels: int, dtype: np.dtype[Any]) -> Samples:
    """Return `length` samples of interleaved channels, which begin at byte `offset`."""
    return along(flat_variable(blob, offset, (length, channels), dtype), 0)


def whole_frames(size: int, frame: int, options: ReadOptions) -> tuple[int, list[str]]:
    """Return how many frames of `frame` bytes fill `size` bytes, and a note on any remainder."""
    length, spare = divmod(size, frame)
    if spare and not options.salvage:
        raise InputError(
            f"its {size} bytes are not a whole number of {frame}-byte samples, so it is truncated "
            f"or of another format; {option('salvage', True)} reads the whole ones"
        )
    return length, [f"It is truncated: the last {spare} bytes were left out."] * bool(spare)


def paired(samples: Samples) -> Samples:
    """Return real channels 0 and 1, 2 and 3, and so on, as the I and Q of complex ones."""
    count, length = samples.shape
    if count % 2:
        raise InputError(
            f"{option('iq', True)} takes channels in pairs, and there are {count}; leave it out"
        )

    def read(start: int, stop: int) -> NDArray[Any]:
        values = samples[:, start:stop]
        return as_complex(values[::2], values[1::2])

    return LazySamples((count // 2, length), np.result_type(samples.dtype, np.complex64), read)
