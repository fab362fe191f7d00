"""Joins streams that are read separately into one, sample for sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.radios.pump import Pump
from arrayloc_hw.radios.receiver import POLL

# How far a correlation peak must stand above the mean. Noise alone reaches about 17 dB.
LEAST_PEAK_DB = 20.0
# A peak is sharp if all but its two neighbours are below this share of it. That takes a signal
# about a third of the band wide.
_SHARP = 0.25


@dataclass(frozen=True)
class Loss:
    """Why samples are, or may be, missing.

    Attributes
    ----------
    exact
        Whether timestamps tell how many.
    restarted
        Whether the radio began its stream anew, and so samples at other instants or in another
        phase than before.
    """

    cause: str
    exact: bool = True
    restarted: bool = False

    def after(self, earlier: "Loss | None") -> "Loss":
        """Return this loss and an earlier one as one, with the earlier cause."""
        if earlier is None:
            return self
        return Loss(
            earlier.cause, earlier.exact and self.exact, earlier.restarted or self.restarted
        )


@dataclass(frozen=True)
class Piece:
    """An unbroken stretch of one stream, or of several joined.

    Attributes
    ----------
    samples
        (channels, time).
    position, fraction
        When the first sample was taken, in samples on the stream's clock: the nearest whole number,
        and the rest.
    taken, arrived
        On the host's monotonic clock: about when the first sample was taken, and when the last
        had been read.
    peak
        No I or Q is larger.
    footprint
        Bytes of memory that it holds.
    loss
        What is missing before it. Unless that is exact, `position` leaves it out.
    """

    samples: NDArray[np.complex64]
    position: int
    fraction: float
    taken: float
    arrived: float
    peak: float
    footprint: int = 0
    loss: Loss | None = None

    @property
    def length(self) -> int:
        """Samples in each channel."""
        return int(self.samples.shape[1])


class Joiner:
    """Yields the samples that all the streams have, and drops those that only some have.

    Attributes
    ----------
    offsets
        What to add to each stream's positions to bring it in line with the others. If None, it is
        next estimated from the host's clock, to within some milliseconds.
    """

    def __init__(self, pumps: Sequence[Pump[Piece]], rate: float) -> None:
        self.offsets: list[int] | None = None
        self._pumps, self._rate = pumps, rate
        self._heads: list[Piece | None] = [None] * len(pumps)
        self._loss: Loss | None = None

    def next(self) -> Piece | None:
        """Return the next joined piece, or None if there is none yet."""
        heads = self._fill()
        if heads is None:
            return None
        if self.offsets is None:
            origins = [head.taken * self._rate - head.position for head in heads]
            self.offsets = [round(origin - origins[0]) for origin in origins]
        starts = [head.position + offset for head, offset in zip(heads, self.offsets, strict=True)]
        start = max(starts)
        end = min(first + head.length for first, head in zip(starts, heads, strict=True))
        self._heads = [
            self._after(head, max(start, end) - first)
            for first, head in zip(starts, heads, strict=True)
        ]
        if end <= start:
            return None
        parts = [h.samples[:, start - at : end - at] for at, h in zip(starts, heads, strict=True)]
        joined = Piece(
            parts[0] if len(parts) == 1 else np.concatenate(parts),
            start,
            heads[0].fraction,
            min(h.taken + (start - at) / self._rate for at, h in zip(starts, heads, strict=True)),
            max(head.arrived for head in heads),
            max(head.peak for head in heads),
            loss=self._loss,
        )
        self._loss = None
        return joined

    def _fill(self) -> list[Piece] | None:
        for index, pump in enumerate(self._pumps):
            if self._heads[index] is None:
                if (head := pump.get(POLL)) is None:
                    return None
                self._heads[index] = head
                self._loss = head.loss.after(self._loss) if head.loss else self._loss
        return [head for head in self._heads if head]

    def _after(self, piece: Piece, count: int) -> Piece | None:
        if count >= piece.length:
            return None
        return replace(
            piece,
            samples=piece.samples[:, count:],
            position=piece.position + count,
            taken=piece.taken + count / self._rate,
        )


@dataclass(frozen=True)
class Lag:
    """A correlation's peak: whole samples, its height over the mean, and whether it is one lag."""

    samples: int
    peak_db: float
    sharp: bool


def lags(rows: NDArray[np.complex64]) -> list[Lag]:
    """Return how much each later row lags the first.

    Every frequency counts alike, so that a tone or a DC spike, which fits any lag, has no say.
    """
    from pyfftw.interfaces import numpy_fft

    length = rows.shape[1]
    taper = np.hanning(length).astype(np.float32)

    def phases(row: NDArray[np.complex64]) -> NDArray[np.complex64]:
        spectrum = numpy_fft.fft(row * taper, 2 * length, planner_effort="FFTW_ESTIMATE")
        return np.asarray(spectrum / np.maximum(np.abs(spectrum), np.finfo(np.float32).tiny))

    first, found = phases(rows[0]).conj(), []
    for row in rows[1:]:
        power = np.abs(numpy_fft.ifft(phases(row) * first, planner_effort="FFTW_ESTIMATE")) ** 2
        peak = int(power.argmax())
        height = 10 * np.log10(power[peak] / power.mean()) if power[peak] > 0 else 0.0
        sharp = np.roll(power, 1 - peak)[3:].max() < _SHARP * power[peak]
        found.append(Lag((peak + length) % (2 * length) - length, float(height), bool(sharp)))
    return found
