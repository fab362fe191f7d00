"""From a receiver's blocks to a recording's segments."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta

import numpy as np

from arrayloc_hw.errors import InputError
from arrayloc_hw.radios.health import Health
from arrayloc_hw.radios.receiver import Block, Receiver
from arrayloc_hw.stored import Segment, Stored


class Timeline:
    """The time and tuning of a recording that begins with `first`, which `header` describes."""

    def __init__(self, receiver: Receiver, first: Block) -> None:
        start = receiver.start_time
        if first.time is not None:
            start = start and start + timedelta(seconds=first.time)
        elif first.start:
            start = None
        self.header = replace(
            receiver.header(), center_frequency=first.center_frequency, start_time=start
        )
        self._first_time, self._first_start = first.time, first.start

    def opening(self, block: Block) -> Segment | None:
        """Return the segment that this block starts, as yet without a place; or None."""
        time = 0.0 if block.start == self._first_start else None
        if block.continuous and time is None:
            return None
        if block.time is not None and self._first_time is not None:
            time = block.time - self._first_time
        retuned = block.center_frequency != self.header.center_frequency
        return Segment(0, 0, time, block.center_frequency if retuned else None, block.reference)


def gather(receiver: Receiver, blocks: Iterable[Block]) -> Stored:
    """Return successive blocks of a receiver as a recording in memory."""
    kept = list(blocks)
    if not kept:
        raise InputError("the source has no samples left")
    kept[0] = replace(kept[0], loss=None)
    timeline = Timeline(receiver, kept[0])
    health = Health(receiver.channels, receiver.sample_rate, receiver.clip_level)
    runs: list[Segment] = []
    for block in kept:
        if opening := timeline.opening(block):
            runs.append(replace(opening, start=health.samples))
        runs[-1] = replace(runs[-1], length=runs[-1].length + block.length)
        health.count(block)
    header = timeline.header
    return replace(
        header,
        samples=np.hstack([block.samples for block in kept]),
        segments=tuple(runs),
        settings={**header.settings, "health": health.summary()},
        notes=(*header.notes, *health.warnings()),
    )
