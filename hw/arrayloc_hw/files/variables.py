"""Arrays as files store them, and which way round they lie."""

import math
from collections.abc import Callable
from dataclasses import dataclass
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
# The longer axis is taken for time if it is this many times the other, and the other is no longer
# than a large array. Fibre-optic and seismic surveys do have more channels than samples.
_CLEARLY_LONGER = 4
_LARGE_ARRAY = 512


@dataclass(frozen=True)
class Variable:
    """An array on disk. ``span(axis, start, stop)`` reads that stretch of one axis, undecoded."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    span: Callable[[int, int, int], NDArray[Any]]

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
        return Variable(
            self.shape[::-1], self.dtype, lambda axis, *ends: self.span(last - axis, *ends).T
        )


def sliced_variable(array: Any) -> Variable:
    """Return anything that slices as NumPy's arrays do; it needs at least one axis."""
    return Variable(
        tuple(array.shape),
        array.dtype,
        lambda axis, start, stop: array[(*[slice(None)] * axis, slice(start, stop))],
    )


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
    return Variable(
        real.shape,
        as_complex(*empty).dtype,
        lambda *where: as_complex(decode(real.span(*where)), decode(imaginary.span(*where))),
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


def stereo_or_iq(
    samples: Samples, options: ReadOptions, evidence: str | None
) -> tuple[Samples, list[str]]:
    """Settle whether real channels are I and Q, given the `evidence` in the file that they are."""
    if samples.dtype.kind == "c" or samples.shape[0] % 2 or options.iq is False:
        return samples, []
    if options.iq:
        return paired(samples), []
    if evidence:
        apart = option("iq", False)
        note = f"Read pairs of channels as I and Q, as {evidence}; {apart} keeps them apart."
        return paired(samples), [note]
    if samples.shape[0] > 2 or options.sensors == 2:
        return samples, []
    if options.tuned:
        raise InputError(
            f"its two channels may be I and Q, or two sensors; give {option('iq', True)} or "
            f"{option('iq', False)} to say which"
        )
    return samples, [
        f"Read the two channels as two sensors; if they are I and Q, give {option('iq', True)}."
    ]


def oriented(
    variable: Variable, options: ReadOptions, *, has_carrier: bool = False
) -> tuple[Samples, list[str]]:
    """Return an array of unknown layout as (channels, time), with notes on what was inferred."""
    shape = variable.shape
    if not variable.size:
        raise InputError(f"it holds no samples: the shape is {shape}")
    axes = [axis for axis, length in enumerate(shape) if length > 1] or [0]
    real = decoded_type(variable.dtype).kind == "f"
    ends_in_pair = real and len(axes) > 1 and shape[axes[-1]] == 2
    evidence = None
    if ends_in_pair and len(axes) == 3 and options.iq is not False:
        evidence, axes = f"the last axis of {shape} is 2", axes[:2]
    elif ends_in_pair and has_carrier and options.sensors != 2:
        evidence = "the file states a carrier"
    if len(axes) > 2:
        raise InputError(
            f"an array of shape {shape} is not a recording; save it as (channels, time) or "
            "(time, channels), with a last axis of 2 for I and Q if it is not complex"
        )
    axis, notes = _time_axis(shape, axes, options)
    samples, more = stereo_or_iq(along(variable, axis), options, evidence)
    return samples, notes + more


def _time_axis(
    shape: tuple[int, ...], axes: list[int], options: ReadOptions
) -> tuple[int, list[str]]:
    if options.time_axis is not None:
        if options.time_axis not in axes:
            choices = " or ".join(map(str, axes))
            raise InputError(
                f"{option('time_axis')} must be {choices} for an array of shape {shape}"
            )
        return options.time_axis, []
    if len(axes) == 1:
        return axes[0], []
    short, long = sorted(axes, key=shape.__getitem__)
    if shape[short] <= min(_LARGE_ARRAY, shape[long] / _CLEARLY_LONGER):
        time = long
    elif shape[short] != shape[long] and options.sensors in (shape[short], shape[long]):
        time = long if options.sensors == shape[short] else short
    else:
        first, second = axes
        raise InputError(
            f"either axis of shape {shape} could be time; give {option('time_axis', first)} for "
            f"{shape[second]} channels, or {option('time_axis', second)} for {shape[first]}"
        )
    note = f"Took axis {time} of shape {shape} for time; {option('time_axis')} chooses the other."
    return time, [note] if time == axes[0] or time == short else []
