"""Checks on the samples before they are analysed, and the choice of what to analyse."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.recordings.recording import Recording
from arrayloc.support.errors import InputError
from arrayloc.support.types import Indices, Mask, Signal

FEWEST_SAMPLES = 64
MOST_SENSORS = 256

_PROBES, _PROBE_LENGTH = 16, 2048  # stretches that are looked at for levels and clipping
_BLOCK = 2**20
_SHORTEST_STRETCH = 512  # between gaps, that is worth cutting into frames
_CLIPPED_SHARE = 1e-3
_FEWEST_CLIPPED = 8  # coarse quantisation puts a few samples on the largest value by chance
_DEAD_POWER = 1e-3  # of the median channel's


@dataclass(frozen=True, eq=False)
class Screened:
    """The part of a recording that can be analysed.

    Attributes
    ----------
    channels
        Those that are not dead.
    runs
        Start and stop of each unbroken run, less references and those tuned elsewhere.
    level
        The samples' rough size.
    """

    recording: Recording
    channels: Indices
    runs: list[tuple[int, int]]
    warnings: list[str]
    level: float = 1.0

    @property
    def real(self) -> bool:
        """Whether the samples are real."""
        return self.recording.samples.dtype.kind != "c"

    def observed(self, start: int, stop: int) -> Mask | None:
        """Return which samples of the live channels were observed, or None if all were."""
        if self.recording.observed is None:
            return None
        mask = np.asarray(self.recording.observed[:, start:stop])[self._rows]
        return None if mask.all() else mask

    def read(self, start: int, stop: int) -> Signal:
        """Return the live channels' samples, zero where unobserved; refuse any not finite."""
        samples = np.asarray(self.recording.samples[:, start:stop])[self._rows]
        if (mask := self.observed(start, stop)) is not None:
            samples = np.where(mask, samples, 0)
        with np.errstate(all="ignore"):
            suspect = not np.isfinite(np.vecdot(samples, samples)).all()
        if suspect and not (finite := np.isfinite(samples)).all():
            channel, index = np.argwhere(~finite)[0]
            raise InputError(
                f"sample {start + index} of channel {self.channels[channel]} is NaN or infinite; "
                "mark such samples with Recording(observed=...), or --unobserved nan"
            )
        return samples

    def between_gaps(self, warnings: list[str]) -> "Screened":
        """Return the stretches in which every sample was observed, if they are most of the runs.

        This is for recordings too long to solve for the missing samples. It adds to `warnings`.
        """
        whole: list[tuple[int, int]] = []
        for start, stop in self.runs if self.recording.observed is not None else []:
            last_gap = start - 1
            for first in range(start, stop, _BLOCK):
                mask = self.observed(first, min(first + _BLOCK, stop))
                missing = np.zeros(0, bool) if mask is None else ~mask.all(axis=0)
                gaps = np.append(last_gap, first + np.flatnonzero(missing))
                long = np.flatnonzero(np.diff(gaps) > _SHORTEST_STRETCH)
                whole += zip((gaps[long] + 1).tolist(), gaps[long + 1].tolist(), strict=True)
                last_gap = int(gaps[-1])
            if stop - last_gap > min(_SHORTEST_STRETCH, stop - start):
                whole.append((last_gap + 1, stop))
        if self.recording.observed is None or whole == self.runs:
            return self
        kept = sum(stop - start for start, stop in whole) / sum(b - a for a, b in self.runs)
        advice = "to solve for the missing samples, analyse a shorter stretch."
        if kept < 0.5:
            warnings.append(f"Unobserved samples count as zero, which raises the floor; {advice}")
            return self
        warnings.append(
            f"The {kept:.1%} of the recording that lies between gaps was used; {advice}"
        )
        return replace(self, runs=whole)

    @cached_property
    def _rows(self) -> Indices | slice:
        return (
            slice(None) if len(self.channels) == self.recording.samples.shape[0] else self.channels
        )


def screen(recording: Recording) -> Screened:
    """Refuse what cannot be analysed, leave out dead channels, and warn of clipping."""
    sensors = recording.samples.shape[0]
    if sensors > MOST_SENSORS:
        raise InputError(f"{sensors} channels are more than the limit of {MOST_SENSORS}; pick some")
    runs, warnings = _runs(recording)
    everything = Screened(recording, np.arange(sensors), runs, warnings)
    spans = _probe_spans(runs)
    probe = np.concatenate([everything.read(*span) for span in spans], axis=1)
    seen: Mask | None = None
    counts = np.full(sensors, probe.shape[1])
    if (observed := recording.observed) is not None:
        seen = np.concatenate([observed[:, start:stop] for start, stop in spans], axis=1)
        counts = np.maximum(seen.sum(axis=1), 1)
    centred = probe.astype(float if everything.real else complex)
    centred -= centred.sum(axis=1, keepdims=True) / counts[:, None]
    powers = np.vecdot(centred, centred if seen is None else centred * seen).real / counts
    # A few scattered samples say little of a channel's level.
    dead = (powers < _DEAD_POWER * np.median(powers[powers > 0] if powers.any() else 0)) & (
        counts >= FEWEST_SAMPLES / 4
    )
    if dead.any():
        warnings.append(f"{_channels(dead)} dead, or over 30 dB below the others, and left out.")

    parts = np.abs(np.ascontiguousarray(probe).view(probe.real.dtype))
    peaks = parts.max(axis=1)
    at_limit = np.array(
        [np.count_nonzero(row >= peak) for row, peak in zip(parts, peaks, strict=True)]
    )
    clipped = (
        (at_limit >= np.maximum(_CLIPPED_SHARE * counts, _FEWEST_CLIPPED)) & (powers > 0) & ~dead
    )
    clipped &= at_limit < 0.9 * parts.shape[1]  # one-bit samples are all at the limit by design
    if clipped.any():
        share = np.max((at_limit / counts)[clipped]) * probe.shape[1] / parts.shape[1]
        warnings.append(
            f"{_channels(clipped)} clipped in up to {share:.1%} of the samples, which can add "
            "false sources; lower the gain, or use --unobserved clipped."
        )
    return Screened(recording, np.flatnonzero(~dead), runs, warnings, float(peaks.max()) or 1.0)


def _runs(recording: Recording) -> tuple[list[tuple[int, int]], list[str]]:
    segments = [run for run in recording.segments if not run.reference]
    if not segments:
        raise InputError("these samples are all calibration reference; choose another stretch")
    tuned = [run for run in segments if run.center_frequency in (None, recording.center_frequency)]
    warnings = []
    if len(tuned) < len(segments):
        warnings.append(
            f"{len(segments) - len(tuned)} of {len(segments)} segments were tuned to another "
            "frequency and are left out; choose them with --start and --duration, or use scan."
        )
    longest = max((run.length for run in tuned), default=0)
    if longest < FEWEST_SAMPLES:
        raise InputError(
            f"the recording is too short: {longest} samples in a row, of {FEWEST_SAMPLES} needed"
        )
    return [(run.start, run.start + run.length) for run in tuned], warnings


def _probe_spans(runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return all of the runs if they are short, and else stretches spread evenly over them."""
    if sum(stop - start for start, stop in runs) <= _PROBES * _PROBE_LENGTH:
        return runs
    ends = np.cumsum([stop - start for start, stop in runs])
    spans = []
    for place in np.linspace(0, ends[-1] - _PROBE_LENGTH, _PROBES).astype(int):
        run = int(np.searchsorted(ends, place, "right"))
        start = int(runs[run][1] - (ends[run] - place))
        spans.append((start, min(start + _PROBE_LENGTH, runs[run][1])))
    return spans


def _channels(chosen: Mask) -> str:
    numbers = ", ".join(map(str, np.flatnonzero(chosen)))
    return f"Channels {numbers} are" if chosen.sum() > 1 else f"Channel {numbers} is"
