"""Level, clipping and losses, counted over the blocks of a receiver."""

from collections import Counter
from typing import Any

import numpy as np

from arrayloc_hw.radios.receiver import Block

# Samples of each block that show its level: enough for a tenth of a decibel.
_LEVEL_SAMPLES = 4096
_SILENCE_DB = -200.0


class Health:
    """Running counts.

    Attributes
    ----------
    samples
        In each channel, so far.
    level_db
        Of each channel in the latest block, relative to a full-scale complex tone.
    clipped
        Samples in each channel whose I or Q reached the limit. Where the device only flags a block,
        that counts as one.
    losses
        How often each cause broke the samples.
    lost
        Samples missing at those breaks whose length is known.
    """

    def __init__(self, channels: int, sample_rate: float, clip_level: float) -> None:
        self.samples = 0
        self.level_db = np.full(channels, _SILENCE_DB)
        self.clipped = np.zeros(channels, np.int64)
        self.losses: Counter[str] = Counter()
        self.lost = 0
        self._rate, self._clip_level = sample_rate, clip_level
        self._end: float | None = None

    def count(self, block: Block) -> None:
        """Take in the next block."""
        if block.loss:
            self.losses[block.loss] += 1
            if block.time is not None and self._end is not None:
                self.lost += round((block.time - self._end) * self._rate)
        self._end = None if block.time is None else block.time + block.length / self._rate
        self.samples += block.length
        self.clipped[list(block.overdriven)] += 1
        for channel, row in enumerate(() if block.peak < self._clip_level else block.samples):
            parts = np.ascontiguousarray(row).view(row.real.dtype)
            if max(parts.max(), -parts.min()) >= self._clip_level:
                over = (np.abs(parts) >= self._clip_level).reshape(len(row), -1)
                self.clipped[channel] += np.count_nonzero(over[:, 0] | over[:, -1])
        power = np.mean(np.abs(block.samples[:, -_LEVEL_SAMPLES:]) ** 2, axis=1, dtype=float)
        self.level_db = 10 * np.log10(np.fmax(power, 10 ** (_SILENCE_DB / 10)))

    def summary(self) -> dict[str, Any]:
        """Return the counts as JSON values."""
        return {
            "level_db": self.level_db.round(1).tolist(),
            "clipped": self.clipped.tolist(),
            "losses": dict(self.losses),
            "lost_samples": self.lost,
        }

    def warnings(self) -> list[str]:
        """Return a sentence on losses and one on clipping, if there were any."""
        sentences = []
        if self.losses:
            causes = ", ".join(f"{cause} ({count}×)" for cause, count in self.losses.items())
            size = f", {self.lost} or more in each channel" if self.lost else ""
            sentences.append(
                f"Samples were lost to {causes}{size}. A new segment starts at each gap."
            )
        if self.clipped.any():
            counts = ", ".join(f"{n} in channel {c}" for c, n in enumerate(self.clipped) if n)
            sentences.append(f"Samples were clipped: {counts}. Lower the gain.")
        return sentences
