"""A recording, played as if it were a radio."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.radios.receiver import POLL, Block, Receiver
from arrayloc_hw.radios.setup import Setup
from arrayloc_hw.stored import Segment, Stored

_LONGEST_BLOCK = 2**16
_BLOCKS_A_SECOND = 16


class ReplayReceiver(Receiver):
    """Delivers `stored` with its segments: as fast as it is read, or if `paced` at its own rate."""

    def __init__(self, stored: Stored, setup: Setup, *, paced: bool = False) -> None:
        setup.refuse_all_but(("channels", "sample_rate", "center_frequency"), "a replay")
        super().__init__(patience=math.inf)
        if stored.observed is not None:
            raise InputError("a recording with unobserved samples cannot be replayed")
        rate = _agreed("sample rate", stored.sample_rate, setup.sample_rate)
        if rate is None:
            raise InputError(
                f"the recording does not state its sample rate; give {option('sample_rate')}"
            )
        self.sample_rate = rate
        carrier = _agreed("carrier", stored.center_frequency, setup.center_frequency)
        self.center_frequency = carrier or 0.0
        self._chosen = setup.chosen_channels(stored.samples.shape[0])
        self.channels = len(self._chosen)
        self.dtype = stored.samples.dtype
        self.start_time = stored.start_time or datetime.now(UTC)
        self.positions = None if stored.positions is None else stored.positions[self._chosen]
        self.speed, self.calibration = stored.speed, stored.calibration
        self.notes += stored.notes
        if "health" not in stored.settings:  # Not a capture, so it may have no full scale.
            self.clip_level = math.inf
        self._stored = stored
        self._paced = paced
        self._began = time.monotonic()
        self._blocks = self._play()

    def settings(self) -> dict[str, Any]:
        """Return those of the recording."""
        settings = dict(self._stored.settings)
        count = self._stored.samples.shape[0]
        if self._chosen != list(range(count)):  # Its calibration goes by the original numbers.
            originals = settings.get("picked_channels", range(count))
            settings["picked_channels"] = [originals[channel] for channel in self._chosen]
        return settings

    def close(self) -> None:
        """Stop playing."""
        self._blocks = iter(())

    def _next(self) -> Block | None:
        early = self._delivered / self.sample_rate - (time.monotonic() - self._began)
        if self._paced and early > 0:
            time.sleep(min(early, POLL))
            if early > POLL:
                return None
        block = next(self._blocks, None)
        self.ended = block is None
        return block

    def _play(self) -> Iterator[Block]:
        samples = self._stored.samples
        step = min(max(int(self.sample_rate / _BLOCKS_A_SECOND), 1), _LONGEST_BLOCK)
        for run in self._stored.segments or [Segment(0, samples.shape[1], 0.0)]:
            for offset in range(0, run.length, step):
                span = slice(run.start + offset, run.start + min(offset + step, run.length))
                yield Block(
                    np.asarray(samples[:, span])[self._chosen],
                    None if run.time is None else run.time + offset / self.sample_rate,
                    self.center_frequency if run.center_frequency is None else run.center_frequency,
                    continuous=offset > 0,
                    reference=run.reference,
                )

    def _change(
        self,
        center_frequency: float | None,
        gain: Sequence[float] | None,
        settings: Mapping[str, str] | None,
        reference: bool | None,
        keep_backlog: bool,
    ) -> None:
        raise InputError("a replayed recording cannot be tuned or switched; use a radio")


def _agreed(name: str, stated: float | None, asked: float | None) -> float | None:
    if stated and asked not in (None, stated):
        raise InputError(
            f"the recording's {name} is {stated:.12g} Hz, not {asked:.12g}; leave it out"
        )
    return stated or asked
