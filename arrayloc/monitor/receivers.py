"""What the monitor can watch besides a radio, and a recorder that keeps nothing."""

import math
import tempfile
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from arrayloc.arrays.geometry_file import load_array
from arrayloc.recordings.reading import as_stored
from arrayloc.recordings.recording import Recording
from arrayloc.simulation.render import simulate
from arrayloc.simulation.scene import Emitter, Scene
from arrayloc.support.errors import InputError
from arrayloc_hw.radios.receiver import POLL, Block, Receiver
from arrayloc_hw.radios.recorder import Recorder
from arrayloc_hw.radios.replay import ReplayReceiver
from arrayloc_hw.radios.setup import Setup


class Unrecorded(Recorder):
    """Reads, counts and calibrates as a recorder does, but writes no file."""

    def __init__(self, receiver: Receiver) -> None:
        super().__init__(receiver, Path(tempfile.gettempdir(), "never written"), overwrite=True)
        self._run_time: float | None = None

    @property
    def segment_time(self) -> datetime | None:
        """When the latest run began."""
        start = self.receiver.start_time
        return (
            None
            if start is None or self._run_time is None
            else start + timedelta(0, self._run_time)
        )

    def _write(self, block: Block) -> None:
        if not (block.continuous and self.health.samples):
            self._run_time = block.time
        self.health.count(block)


def replay(recording: Recording) -> Receiver:
    """Return a receiver that plays a recording at its own pace."""
    return ReplayReceiver(as_stored(recording), Setup(), paced=True)


class DemoReceiver(Receiver):
    """Simulates, as time goes by, an emitter that circles, one that sways and one that keys.

    Each block is a scene of its own, so it is also one window: `WINDOW` seconds.
    """

    channels, sample_rate, center_frequency = 5, 500e3, 433.92e6
    WINDOW = 2**16 / sample_rate

    def __init__(self) -> None:
        super().__init__(patience=math.inf)
        self._array = load_array("kraken:0.26")
        self.positions, self.speed = np.array(self._array.positions, float), self._array.speed
        self.start_time, self._began = datetime.now(UTC), time.monotonic()
        self._count = 0

    def settings(self) -> dict[str, Any]:
        """Return none: there is no device."""
        return {}

    def close(self) -> None:
        """Do nothing."""

    def _next(self) -> Block | None:
        # On a machine too slow to simulate every block, the scene still keeps to the clock.
        due = int((time.monotonic() - self._began) / self.WINDOW)
        if due < self._count:
            time.sleep(min(POLL, self.WINDOW / 8))
            return None
        self._count, now, carrier = due + 1, due * self.WINDOW, self.center_frequency
        emitters = [
            Emitter(carrier + 110e3, 60e3, kind="qpsk", snr_db=14, azimuth=300 + 12 * now),
            Emitter(carrier - 150e3, 25e3, snr_db=-3, azimuth=140 + 15 * math.sin(now / 3)),
        ]
        if now % 3 < 1.2:
            emitters.append(Emitter(carrier - 45e3, 80e3, kind="ofdm", snr_db=9, azimuth=230))
        scene = Scene(
            emitters,
            sample_rate=self.sample_rate,
            center_frequency=carrier,
            duration=self.WINDOW,
            array=self._array,
            noise_db=-40,
            droop_db=3,
            seed=due,
        )
        return Block(np.asarray(simulate(scene).samples), now, carrier, continuous=False)

    def _change(
        self,
        center_frequency: float | None,
        gain: Sequence[float] | None,
        settings: Mapping[str, str] | None,
        reference: bool | None,
        keep_backlog: bool,
    ) -> None:
        raise InputError("the demo cannot be tuned or switched; use a radio")
