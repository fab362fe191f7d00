"""Power over time and frequency, at the size of a picture."""

from dataclasses import dataclass

import numpy as np

from arrayloc.recordings.recording import Recording
from arrayloc.spectra.fft import fft, rfft
from arrayloc.spectra.tapers import frame_window
from arrayloc.support.types import Floats, Interval, Signal

_COLUMNS, _MOST_ROWS = 1000, 512
_TIME_BANDWIDTH = 2.5
_MOST_SENSORS = 2  # more would look no different
_BLOCK = 2**18  # samples read at once


@dataclass(frozen=True, eq=False)
class Waterfall:
    """Power per hertz, (rows, columns), over ranges of hertz and seconds; NaN where unrecorded."""

    density: Floats
    frequencies: Interval
    times: Interval


def frame_densities(samples: Signal, length: int, sample_rate: float) -> Floats:
    """Return the power per hertz, (frames, bins ascending), in successive frames of `length`.

    `samples` is (sensors, time), with at least one frame. Real ones give half as many bins.
    """
    count = samples.shape[1] // length
    frames = samples[:_MOST_SENSORS, : count * length].reshape(-1, count, length)
    window = frame_window(length, _TIME_BANDWIDTH).astype(samples.real.dtype)
    with np.errstate(all="ignore"):
        if np.iscomplexobj(samples):
            power = np.fft.fftshift(np.mean(np.abs(fft(frames * window)) ** 2, axis=0), -1)
        else:
            frames = frames - frames.mean(axis=-1, keepdims=True)  # a sensor's offset is no sound
            power = 2 * np.mean(np.abs(rfft(frames * window)[..., :-1]) ** 2, axis=0)
    return np.asarray(power / (float(window @ window) * sample_rate))


def waterfall_of(
    recording: Recording, stretch: tuple[int, int], band: Interval | None = None
) -> Waterfall:
    """Average all the samples of a stretch into cells, keeping gaps and retunes in their places."""
    rate, real = recording.sample_rate, recording.samples.dtype.kind != "c"
    runs = [
        (start, stop, run.center_frequency or recording.center_frequency)
        for run in recording.segments
        if (start := max(run.start, stretch[0])) < (stop := min(run.start + run.length, stretch[1]))
        and not run.reference
    ]
    below = 0.0 if real else rate / 2
    low, high = min(run[2] for run in runs) - below, max(run[2] for run in runs) + rate / 2
    if band is not None:
        low, high = max(low, band[0]), min(high, band[1])
    begin, end = recording.time_at(stretch[0]), recording.time_at(stretch[1] - 1) + 1 / rate
    # About as many frames as rows in a brief recording, and else a row's width to a bin.
    total, zoom = stretch[1] - stretch[0], rate / (high - low)
    longest = min(_MOST_ROWS * max(zoom, 1), np.sqrt(total * zoom) / 1.5, _BLOCK)
    length = max(1 << int(np.log2(min(longest, max(stop - start for start, stop, _ in runs)))), 16)
    rows = int(np.clip((high - low) / rate * length, 1, _MOST_ROWS))
    columns = int(np.clip((end - begin) * rate / length / 1.25, 1, _COLUMNS))

    sums, counts = np.zeros((2, rows * columns))
    for start, stop, carrier in runs:
        hertz = carrier - below + np.arange(length // 2 if real else length) * rate / length
        row = np.floor((hertz - low) / (high - low) * rows + 1e-6).astype(int)
        shown = (row >= 0) & (row < rows)
        for first in range(start, stop - length + 1, _BLOCK):
            samples = np.asarray(recording.samples[:, first : min(first + _BLOCK, stop)])
            density = frame_densities(samples, length, rate)[:, shown]
            times = recording.time_at(first) + (np.arange(len(density)) + 0.5) * length / rate
            column = ((times - begin) / (end - begin) * columns).astype(int)
            finite = np.isfinite(density)
            cells = (column[:, None] * rows + row[shown])[finite] - column[0] * rows
            place = slice(column[0] * rows, (column[-1] + 1) * rows)
            sums[place] += np.bincount(cells, density[finite], place.stop - place.start)
            counts[place] += np.bincount(cells, None, place.stop - place.start)
    mean = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return Waterfall(mean.reshape(columns, rows).T, (low, high), (begin, end))
