"""Samples, with everything needed to interpret them."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.arrays.array import Array
from arrayloc.support.errors import InputError
from arrayloc_hw.files.lazy import LazySamples, part
from arrayloc_hw.stored import Samples
from arrayloc_hw.stored import Segment as Segment

# Samples larger than this stay on disk. It holds one second of five channels at 2.4 MS/s.
LARGEST_LOADED_BYTES = 2**27

# The key in `settings` that lists which of the original channels an excerpt kept. A stored
# calibration and the receiver's per-channel settings go on using the original numbers.
PICKED_CHANNELS = "picked_channels"

_LAST_DAY = datetime(9999, 12, 31, tzinfo=UTC)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Recording:
    """Samples from one sensor or an array, with their rate, carrier and geometry.

    Parameters
    ----------
    samples
        (sensors, time), or (time,) for one sensor. Real samples are passband and complex ones
        baseband. Integers become floats of the same value. The attribute is always 2-D, and a
        NumPy array unless it comes from a file and passes 128 MiB: then slicing it, or
        ``np.asarray``, reads from disk.
    sample_rate
        Hertz.
    center_frequency
        The absolute frequency, in hertz, that 0 Hz in the samples stands for. Complex samples
        span half the sample rate on either side of it. Real samples span half the sample rate
        above it, so it is 0 for sound, and the local oscillator's for a sampled IF.
    array
        The sensors, in the order of the channels. Without it there are no directions.
    observed
        Boolean, the shape of `samples`; False where a sample is missing. None: all are there.
    segments
        The unbroken runs, in order, covering the samples. The default is one run.
    start_time
        Of the first sample; UTC unless it has a time zone.
    settings
        The receiver's settings and health, as JSON values. ``heading``, where it is known, is the
        compass bearing of the array's +x axis in degrees.
    calibration
        The text of a calibration file that belongs to these samples.
    notes
        What was inferred rather than read, a sentence each.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Recording
    >>> recording = Recording(np.zeros((4, 16000)), sample_rate=8000)
    >>> recording.excerpt(recording.index_at(1.5), channels=[0, 2])
    Recording(2 sensors, 4000 float64 samples, sample_rate=8000, center_frequency=0)
    """

    samples: Samples
    sample_rate: float
    center_frequency: float
    array: Array | None
    observed: Samples | None
    segments: tuple[Segment, ...]
    start_time: datetime | None
    settings: Mapping[str, Any]
    calibration: str | None
    notes: tuple[str, ...]

    def __init__(
        self,
        samples: ArrayLike | Samples,
        sample_rate: float | None = None,
        center_frequency: float = 0.0,
        array: Array | None = None,
        observed: ArrayLike | Samples | None = None,
        *,
        segments: Iterable[Segment] = (),
        start_time: datetime | None = None,
        settings: Mapping[str, Any] | None = None,
        calibration: str | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        if np.ma.isMaskedArray(samples):
            raise InputError("pass a masked array as samples=x.data, observed=~x.mask")
        values = _checked_samples(samples)
        _check_channel_count(values.shape, array)
        if sample_rate is None:
            raise InputError("the sample rate is missing; give sample_rate, in hertz")
        if _hertz("sample_rate", sample_rate) == 0:
            raise InputError("sample_rate must be above 0, in hertz")
        if start_time is not None and start_time.tzinfo is None:
            start_time = start_time.replace(tzinfo=UTC)
        vars(self).update(
            samples=values,
            sample_rate=float(sample_rate),
            center_frequency=_hertz("center_frequency", center_frequency),
            array=array,
            observed=None if observed is None else _checked_mask(observed, values),
            segments=_checked_segments(tuple(segments), values.shape[1]),
            start_time=start_time,
            settings=dict(settings or {}),
            calibration=calibration,
            notes=tuple(notes),
        )
        if (
            start_time
            and not self.time_at(values.shape[1]) < (_LAST_DAY - start_time).total_seconds()
        ):
            raise InputError(
                "the recording would end after the year 9999; check its rate and times"
            )

    def __repr__(self) -> str:
        sensors, length = self.samples.shape
        return (
            f"Recording({sensors} sensor{'s' * (sensors > 1)}, {length} {self.samples.dtype} "
            f"samples, sample_rate={self.sample_rate:.10g}, "
            f"center_frequency={self.center_frequency:.12g})"
        )

    def time_at(self, index: int) -> float:
        """Return the seconds from the first sample to this one, counting gaps of known length.

        Parameters
        ----------
        index
            The sample's number, from 0.
        """
        number = self._segment_at(index)
        return self._times[number] + (index - self.segments[number].start) / self.sample_rate

    def index_at(self, seconds: float) -> int:
        """Return the sample nearest this time: the next one in a gap, the length past the end.

        Parameters
        ----------
        seconds
            From the first sample, counting gaps of known length.
        """
        number = max(bisect_right(self._times, seconds) - 1, 0)
        run, offset = self.segments[number], (seconds - self._times[number]) * self.sample_rate
        return run.start + round(min(max(offset, 0), run.length))

    def excerpt(
        self, start: int = 0, stop: int | None = None, *, channels: Sequence[int] | None = None
    ) -> "Recording":
        """Return samples `start` up to `stop`, of all channels or those listed (from 0).

        The segments, mask, start time and array follow, and the carrier becomes that of the first
        segment kept. Only the samples kept are read from disk.

        Parameters
        ----------
        start
            The number of the first sample kept, from 0. `index_at` converts seconds to this.
        stop
            The number of the first sample left out; None keeps all the rest.
        channels
            Those to keep, in the order wanted; None keeps all.
        """
        count, length = self.samples.shape
        stop = length if stop is None else min(stop, length)
        if not 0 <= start < stop:
            raise InputError(f"samples {start} to {stop} are no part of a recording of {length}")
        array, settings = self.array, self.settings
        if channels is not None:
            check_channels(channels, count)
            array = None if array is None else subarray(array, list(channels))
            originals = settings.get(PICKED_CHANNELS, range(count))
            settings = {**settings, PICKED_CHANNELS: [originals[each] for each in channels]}
        delay = self.time_at(start)
        carrier, segments = self._segments_within(start, stop, delay)
        kept = object.__new__(Recording)  # a brief excerpt of many channels is not "transposed"
        vars(kept).update(
            {field.name: getattr(self, field.name) for field in fields(self)},
            samples=_loaded(part(self.samples, start, stop, channels)),
            center_frequency=carrier,
            array=array,
            segments=segments,
            start_time=self.start_time and self.start_time + timedelta(seconds=delay),
            settings=settings,
        )
        if self.observed is not None:
            mask = part(self.observed, start, stop, channels)
            vars(kept).update(observed=_loaded(mask, self.samples))
        return kept

    @cached_property
    def _times(self) -> list[float]:
        """When each run begins; one without a later time of its own follows the last directly."""
        times = [0.0]
        for last, run in pairwise(self.segments):
            times.append(max(times[-1] + last.length / self.sample_rate, run.time or 0.0))
        return times

    def _segment_at(self, index: int) -> int:
        return max(bisect_right(self.segments, index, key=lambda run: run.start) - 1, 0)

    def _segments_within(
        self, start: int, stop: int, delay: float
    ) -> tuple[float, tuple[Segment, ...]]:
        """Return an excerpt's carrier, and its runs relative to that and to its first sample."""
        runs = self.segments[self._segment_at(start) : self._segment_at(stop - 1) + 1]
        tunings = [
            self.center_frequency if run.center_frequency is None else run.center_frequency
            for run in runs
        ]
        return tunings[0], tuple(
            replace(
                run,
                start=max(run.start - start, 0),
                length=min(run.start + run.length, stop) - max(run.start, start),
                time=None if run.time is None else max(run.time - delay, 0.0),
                center_frequency=None if tuning == tunings[0] else tuning,
            )
            for run, tuning in zip(runs, tunings, strict=True)
        )


def check_channels(channels: Sequence[int], count: int) -> None:
    """Refuse a choice of channels that is empty, repeats one, or goes past `count`."""
    for channel in channels:
        if channel not in range(count):
            raise InputError(f"there is no channel {channel}; choose among 0 to {count - 1}")
    if not 0 < len(set(channels)) == len(channels):
        raise InputError(f"list at least one channel, and each once; got {list(channels)}")


def subarray(array: Array, sensors: list[int]) -> Array:
    """Return the array of these sensors alone, with their coupling and pattern."""
    coupling = None if array.coupling is None else array.coupling[np.ix_(sensors, sensors)]
    pattern = array.pattern and array.pattern.of_sensors(sensors)
    return Array(array.positions[sensors], array.speed, coupling=coupling, pattern=pattern)


def _loaded(values: Any, samples: Samples | None = None) -> Samples:
    """Return a NumPy array, unless the values are on disk and they, or their `samples`, large."""
    if isinstance(values, np.ndarray):
        return values
    if not isinstance(values, LazySamples):
        values = part(values, 0, values.shape[1])
    itemsize = (values if samples is None else samples).dtype.itemsize
    small = math.prod(values.shape) * itemsize <= LARGEST_LOADED_BYTES
    return np.asarray(values) if small else values


def _as_rows(name: str, values: Any) -> Samples:
    """Return a 2-D array of anything array-like, leaving what is on disk there."""
    sliceable = isinstance(getattr(values, "dtype", None), np.dtype) and len(values.shape) == 2
    if sliceable and not isinstance(values, np.ndarray) and values.dtype.kind in "fcb":
        return cast(Samples, values)
    try:
        rows = np.atleast_2d(np.asarray(values))
    except ValueError:
        raise InputError(f"every channel of {name} must have the same length") from None
    if rows.ndim != 2:
        raise InputError(f"{name} must be (sensors, time) or (time,); got shape {rows.shape}")
    return rows


def _checked_samples(samples: Any) -> Samples:
    rows = _as_rows("samples", samples)
    kind = rows.dtype.kind
    if kind not in "iufc":
        raise InputError(
            f"samples must be real or complex numbers, not {type(samples).__name__} of "
            f"{rows.dtype}; arrayloc.read opens a file"
        )
    if 0 in rows.shape:
        raise InputError(f"the recording is empty: its samples have shape {rows.shape}")
    if not isinstance(rows, np.ndarray):
        return _loaded(rows)
    single = np.dtype(np.complex64 if kind == "c" else np.float32)
    double = np.dtype(np.complex128 if kind == "c" else np.float64)
    return rows.astype(single if np.can_cast(rows.dtype, single) else double, copy=False)


def _check_channel_count(shape: tuple[int, ...], array: Array | None) -> None:
    if array is not None and not isinstance(array, Array):
        raise InputError("array must be an arrayloc.Array; wrap positions in Array(positions)")
    sensors, length = shape
    if array is not None and len(array) == sensors:
        return
    if sensors > length:
        raise InputError(
            f"samples of shape {shape} look transposed: they must be (sensors, time), "
            "so pass samples.T"
        )
    if array is not None:
        raise InputError(
            f"the array has {len(array)} sensors but the recording has {sensors} "
            f"channel{'s' * (sensors > 1)}; give one position a channel, or choose the channels"
        )


def _checked_mask(observed: Any, samples: Samples) -> Samples:
    mask, shape = _as_rows("observed", observed), samples.shape
    if mask.dtype != bool:
        raise InputError(f"observed must be boolean, True for each sample kept; got {mask.dtype}")
    if mask.shape != shape:
        raise InputError(f"observed must have the samples' shape {shape}; got {mask.shape}")
    return _loaded(mask, samples)


def _checked_segments(segments: tuple[Segment, ...], length: int) -> tuple[Segment, ...]:
    runs = tuple(run for run in segments if run.length) or (Segment(0, length),)
    ends = [run.start + run.length for run in runs]
    if [*(run.start for run in runs), length] != [0, *ends] or ends != sorted(ends) or ends[0] < 0:
        raise InputError(f"segments must follow one another and cover all {length} samples")
    return runs


def _hertz(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{name} must be a finite number of hertz, not negative; got {value!r}")
    return number
