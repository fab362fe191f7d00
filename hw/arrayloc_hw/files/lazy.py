"""Samples that stay on disk until they are sliced."""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arrayloc_hw.stored import Samples

# Long reads go in blocks of this many values, so that decoding needs little beyond the result.
BLOCK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class LazySamples:
    """A (channels, time) array that indexes like NumPy's and reads only the span asked for.

    Attributes
    ----------
    shape, dtype
        Of the whole.
    read
        Given ``start < stop`` within the time axis, returns every channel over that span.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int], NDArray[Any]]
    ndim = 2

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"LazySamples(shape={self.shape}, dtype={self.dtype})"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._span(0, self.shape[1]), dtype)

    def __getitem__(self, key: Any, /) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        rows, times = (
            slice(None) if k is Ellipsis else k for k in (*keys, ...)[: max(2, len(keys))]
        )
        whole = range(self.shape[1])
        if isinstance(times, slice):
            span = whole[times]
            low, high = sorted((span[0], span[-1])) if span else (0, -1)
            return self._span(low, high + 1)[rows, :: span.step]
        if np.ndim(times) == 0:
            index = whole[operator.index(times)]
            return self._span(index, index + 1)[rows, 0]
        return np.asarray(self)[rows, times]

    def _span(self, start: int, stop: int) -> NDArray[Any]:
        values = np.empty((self.shape[0], stop - start), self.dtype)
        for block in blocks((self.shape[0], stop - start)):
            values[:, block] = self.read(start + block.start, start + block.stop)
        return values


def blocks(shape: tuple[int, ...]) -> Iterator[slice]:
    """Yield the spans of time in which to go through (channels, time) in bounded memory."""
    step = max(1, BLOCK_VALUES // max(1, shape[0]))
    for start in range(0, shape[1], step):
        yield slice(start, min(start + step, shape[1]))


def part(samples: Samples, start: int, stop: int, channels: Sequence[int] | None = None) -> Samples:
    """Return a span of time, of all channels or those listed, without reading anything."""
    rows = slice(None) if channels is None else list(channels)
    if isinstance(samples, np.ndarray):
        return samples[rows, start:stop]
    return LazySamples(
        (samples.shape[0] if channels is None else len(channels), stop - start),
        samples.dtype,
        lambda low, high: samples[:, start + low : start + high][rows],
    )


def stacked(parts: Sequence[Samples]) -> Samples:
    """Return the channels of all the parts, one below another, as far as the shortest goes."""
    if len(parts) == 1:
        return parts[0]
    return LazySamples(
        (sum(each.shape[0] for each in parts), min(each.shape[1] for each in parts)),
        np.result_type(*(each.dtype for each in parts)),
        lambda start, stop: np.concatenate([each[:, start:stop] for each in parts]),
    )


def joined(parts: Sequence[Samples]) -> Samples:
    """Return parts that have the same channels, one after another in time."""
    if len(parts) == 1:
        return parts[0]
    edges = [0, *accumulate(each.shape[1] for each in parts)]

    def read(start: int, stop: int) -> NDArray[Any]:
        touched = range(bisect_right(edges, start) - 1, bisect_left(edges, stop))
        return np.hstack([parts[i][:, max(start - edges[i], 0) : stop - edges[i]] for i in touched])

    return LazySamples((parts[0].shape[0], edges[-1]), parts[0].dtype, read)


def mapped(samples: Samples, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Samples:
    """Return samples with `change`, which must keep their shape, applied to each block read."""
    dtype = change(np.empty((samples.shape[0], 0), samples.dtype)).dtype
    return LazySamples(samples.shape, dtype, lambda start, stop: change(samples[:, start:stop]))
