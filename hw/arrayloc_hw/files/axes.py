"""Which axis of a stored array is time, and which are channels, packets, or I and Q."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.encoding import decode, decoded_type
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import MOST_CHANNELS, Variable, along, paired
from arrayloc_hw.stored import Samples, Segment, Stored

# The longer axis is taken for time if it is this many times the other, and the other is no longer
# than a large array. Fibre-optic and seismic surveys do have more channels than samples.
_CLEARLY_LONGER = 4
_LARGE_ARRAY = 512
# An axis shorter than this is too short to be the time within a packet.
_SHORTEST_PACKET = 64
# Packets are read whole, and each is a segment.
_MOST_PACKET_VALUES, _MOST_PACKETS = 2**25, 2**20


def oriented(variable: Variable, options: ReadOptions, *, has_carrier: bool = False) -> Stored:
    """Return an array of unknown layout as (channels, time), with notes on what was inferred."""
    shape = variable.shape
    if not variable.size:
        raise InputError(f"it holds no samples: the shape is {shape}")
    axes = [axis for axis, length in enumerate(shape) if length > 1] or [0]
    if options.time_axis is None and variable.time_axis in axes:
        options = replace(options, time_axis=variable.time_axis)
    real = decoded_type(variable.dtype).kind == "f"
    ends_in_pair = real and len(axes) > 1 and shape[axes[-1]] == 2
    evidence = None
    if ends_in_pair and len(axes) > 2 and options.iq is not False:
        evidence, axes = f"the last axis of {shape} is 2", axes[:-1]
    elif ends_in_pair and has_carrier and options.sensors != 2:
        evidence = "the file states a carrier"
    if len(axes) > 3:
        raise InputError(
            f"an array of shape {shape} is not a recording; save it as (channels, time) or "
            "(packets, channels, time), with a last axis of 2 for I and Q if it is not complex"
        )
    if options.time_axis not in (None, *axes):
        choices = " or ".join(map(str, axes))
        raise InputError(f"{option('time_axis')} must be {choices} for an array of shape {shape}")
    if len(axes) == 3:
        stored = _in_packets(variable, axes, options)
    else:
        axis, notes = _time_axis(shape, axes, options)
        stored = Stored(along(variable, axis), notes=tuple(notes))
    samples, notes = stereo_or_iq(stored.samples, options, evidence)
    return replace(stored, samples=samples, notes=(*variable.notes, *stored.notes, *notes))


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


def _time_axis(
    shape: tuple[int, ...], axes: list[int], options: ReadOptions
) -> tuple[int, list[str]]:
    if options.time_axis is not None:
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


def _in_packets(variable: Variable, axes: list[int], options: ReadOptions) -> Stored:
    """Return an array of packets, channels and time as a segment for each packet."""
    shape = variable.shape
    axes = axes[::-1] if variable.column_major else axes  # the slowest on disk first
    fitting = [a for a in axes if shape[a] == options.sensors and a != options.time_axis]
    channel = fitting[0] if len(fitting) == 1 else None
    time = options.time_axis
    if time is None:
        time = _packet_time_axis(shape, [axis for axis in axes if axis != channel])
    packet, other = sorted(set(axes) - {time}, key=lambda axis: (axis == channel, axes.index(axis)))
    if channel is None and time == axes[0]:  # reversed by whoever saved it: (time, channel, packet)
        packet, other = other, packet
    count, length = shape[packet], shape[time]
    channels = variable.size // (count * length)
    if count > _MOST_PACKETS or channels * length > _MOST_PACKET_VALUES or channels > MOST_CHANNELS:
        raise InputError(
            f"it would have {count} packets of {channels} by {length} values, and the limits are "
            f"{_MOST_PACKETS} packets of {_MOST_PACKET_VALUES}; save it as (channels, time)"
        )

    @lru_cache(maxsize=1)
    def packets(first: int, end: int) -> NDArray[Any]:
        values = np.moveaxis(decode(variable.span(packet, first, end)), (packet, time), (-2, -1))
        return values.reshape(channels, -1)

    def read(start: int, stop: int) -> NDArray[Any]:
        first = start // length
        values = packets(first, math.ceil(stop / length))
        return values[:, start - first * length : stop - first * length]

    note = (
        f"Took axis {packet} of shape {shape} for {count} packets, a segment each, axis {other} "
        f"for channels and axis {time} for time."
    )
    if channel is None:
        note += f" With {option('array')}, the axis that matches it is the channels."
    return Stored(
        LazySamples((channels, count * length), decoded_type(variable.dtype), read),
        segments=tuple(Segment(start, length) for start in range(0, count * length, length)),
        notes=(note,),
    )


def _packet_time_axis(shape: tuple[int, ...], axes: list[int]) -> int:
    """Return the longest of `axes`, unless it is the slowest, which may count many packets."""
    *shorter, longest = sorted(axes, key=shape.__getitem__)
    rival = shape[shorter[-1]]
    if longest != axes[0] or rival < _SHORTEST_PACKET <= shape[longest]:
        return longest
    raise InputError(
        f"more than one axis of shape {shape} could be the time within a packet; "
        f"say which with {option('time_axis')}"
    )
