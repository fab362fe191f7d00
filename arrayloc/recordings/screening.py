"""Checks on the samples before they are analysed, and the choice of what to analyse."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.recordings.dropouts import clipped_share
from arrayloc.recordings.recording import Recording
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.support.errors import InputError
from arrayloc.support.types import Complexes, Indices, Mask, Signal
from arrayloc_hw.advice import on_command_line, option

FEWEST_SAMPLES = 64
MOST_SENSORS = 256

PROBES, PROBE_LENGTH = 16, 2048  # stretches that are looked at for levels and clipping
_BLOCK = 2**20
_SHORTEST_STRETCH = 512  # between gaps, that is worth cutting into frames
_NOTABLE_PADDING = 0.01
_DEAD_POWER = 1e-3  # of the median channel's


@dataclass(frozen=True, eq=False)
class Screened:
    """The part of a recording that can be analysed.

    Attributes
    ----------
    channels
        Those that are neither dead nor copies.
    runs
        Start and stop of each unbroken run, less references and those tuned elsewhere.
    level
        The samples' rough size.
    imbalance
        (channels,) how much of its own conjugate each holds, which an STFT of them takes out.
    """

    recording: Recording
    channels: Indices
    runs: list[tuple[int, int]]
    diagnostics: list[Diagnostic]
    level: float = 1.0
    imbalance: Complexes | None = None

    @property
    def length(self) -> int:
        """How many samples the runs hold."""
        return sum(stop - start for start, stop in self.runs)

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
                f"mark such samples as missing, with {_unobserved()}"
            )
        return samples

    def probes(self, count: int) -> list[tuple[int, int]]:
        """Return `count` short stretches spread over the runs; the runs, if shorter.

        They are irregularly spaced, so that no periodic signal is seen in only one of its phases.
        """
        if self.length <= count * PROBE_LENGTH:
            return self.runs
        ends = np.cumsum([stop - start for start, stop in self.runs])
        spans, step, numbers = [], self.length / count, np.arange(count)
        jitters = (numbers**2 * np.sqrt(2)) % 1 * (step - PROBE_LENGTH)
        for place in (numbers * step + jitters).astype(int):
            run = int(np.searchsorted(ends, place, "right"))
            start = int(self.runs[run][1] - (ends[run] - place))
            spans.append((start, min(start + PROBE_LENGTH, self.runs[run][1])))
        return spans

    def between_gaps(self) -> "Screened":
        """Return the stretches in which every sample was observed, if they are most of the runs.

        This is for recordings too long to solve for the missing samples.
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
        kept = sum(stop - start for start, stop in whole) / self.length
        if kept < 0.5:
            return replace(self, diagnostics=[*self.diagnostics, Diagnostic("gaps_as_zeros")])
        diagnostics = [*self.diagnostics, diagnostic("between_gaps", share=kept)]
        return replace(self, runs=whole, diagnostics=diagnostics)

    @cached_property
    def _rows(self) -> Indices | slice:
        return (
            slice(None) if len(self.channels) == self.recording.samples.shape[0] else self.channels
        )


def screen(recording: Recording) -> Screened:
    """Refuse what cannot be analysed, leave out what holds nothing, and report clipping."""
    sensors = recording.samples.shape[0]
    if sensors > MOST_SENSORS:
        raise InputError(
            f"{sensors} channels are more than the limit of {MOST_SENSORS}; pick some with "
            f"{option('channels')}"
        )
    everything = _without_padding(Screened(recording, np.arange(sensors), *_runs(recording)))
    spans, diagnostics = everything.probes(PROBES), list(everything.diagnostics)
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
    dead = powers < _DEAD_POWER * np.median(powers[powers > 0] if powers.any() else 0)
    dead &= counts >= FEWEST_SAMPLES / 4
    if dead.any():
        diagnostics.append(diagnostic("dead_channels", channels=np.flatnonzero(dead).tolist()))
    live = ~dead & (powers > 0)
    copies = _copies(probe, live) if recording.array is not None else {}
    if copies:
        originals = sorted(set(copies.values()))
        diagnostics.append(
            diagnostic("copied_channels", channels=list(copies), originals=originals)
        )
        dead[list(copies)] = True

    parts = np.ascontiguousarray(probe).view(probe.real.dtype)
    shares = np.array([clipped_share(row) for row in parts]) * live * probe.shape[1] / counts
    if shares.any():
        clipped = np.flatnonzero(shares).tolist()
        diagnostics.append(diagnostic("clipping", channels=clipped, share=float(shares.max())))
    level = float(np.abs(parts).max()) or 1.0
    return Screened(recording, np.flatnonzero(~dead), everything.runs, diagnostics, level)


def _runs(recording: Recording) -> tuple[list[tuple[int, int]], list[Diagnostic]]:
    segments = [run for run in recording.segments if not run.reference]
    if not segments:
        raise InputError("these samples are all calibration reference; choose another stretch")
    tuned = [run for run in segments if run.center_frequency in (None, recording.center_frequency)]
    longest = max((run.length for run in tuned), default=0)
    if longest < FEWEST_SAMPLES:
        raise InputError(
            f"the recording is too short: {longest} samples in a row, of {FEWEST_SAMPLES} needed"
        )
    away = len(segments) - len(tuned)
    diagnostics = [diagnostic("retuned_segments", count=away, total=len(segments))] * bool(away)
    return [(run.start, run.start + run.length) for run in tuned], diagnostics


def _without_padding(screened: Screened) -> Screened:
    """Leave out the zeros with which a run begins or ends: without noise, they are no samples."""
    if screened.recording.observed is not None:
        return screened
    runs = []
    for start, stop in screened.runs:
        first = start + _zeros(screened, range(start, stop))
        runs.append((first, stop - _zeros(screened, range(stop - 1, first - 1, -1))))
    runs = [(start, stop) for start, stop in runs if stop - start >= FEWEST_SAMPLES]
    kept = replace(screened, runs=runs)
    if not runs or (share := 1 - kept.length / screened.length) < _NOTABLE_PADDING:
        return kept if runs else screened
    return replace(
        kept, diagnostics=[*kept.diagnostics, diagnostic("digital_silence", share=share)]
    )


def _zeros(screened: Screened, samples: range) -> int:
    """Return how many of these samples, from the first on, are zero in all channels; 0 if few."""
    count, size = 0, FEWEST_SAMPLES
    for _ in range(len(samples)):
        part = samples[count : count + size]
        if not part:
            break
        used = (
            np.count_nonzero(screened.read(min(part[0], part[-1]), max(part[0], part[-1]) + 1), 0)
            > 0
        )
        if used.any():
            count += int(np.argmax(used[:: part.step]))
            break
        count, size = count + len(part), min(8 * size, _BLOCK)
    return count if count >= FEWEST_SAMPLES else 0


def _copies(probe: Signal, live: Mask) -> dict[int, int]:
    """Return the live channels that repeat an earlier one sample for sample, with that one."""
    firsts: dict[bytes, int] = {}
    originals = {c: firsts.setdefault(probe[c].tobytes(), c) for c in np.flatnonzero(live).tolist()}
    return {channel: first for channel, first in originals.items() if first != channel}


def _unobserved() -> str:
    return option("unobserved", "nan") if on_command_line() else "Recording(observed=...)"
