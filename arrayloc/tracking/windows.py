"""Cuts a recording into windows, none of which crosses a gap or a retune."""

import math
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from arrayloc.localization.routes import LOWEST_SPEECH_RATE, holds_speech_or_room
from arrayloc.recordings.recording import Recording
from arrayloc.recordings.screening import FEWEST_SAMPLES
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.support.errors import InputError
from arrayloc.support.types import Interval
from arrayloc.support.units import format_seconds

Span = tuple[int, int]  # a first sample, and the one after the last

_USUAL_SECONDS = 0.1  # about as long as a vehicle keeps one bearing
# Some syllables of each talker, or a room's whole response, by which to tell them from echoes.
_SPEECH_SECONDS = 1.5
_PROBES = 5
_FEWEST_WINDOWS = 16  # so that even a brief recording shows how a bearing changes
_SHORTEST_USUAL = 4096  # samples; fewer say too little of band and bearing
_CROSSINGS = 32  # a window outlasts this many crossings of the array by a wave
# Samples of all the channels. A window is held in memory, a few times over.
_USUAL_MOST_VALUES, _MOST_VALUES = 2**21, 2**24


@dataclass(frozen=True)
class WindowPlan:
    """The windows to search, their usual `length` in samples, and what is left out."""

    length: int
    spans: list[Span]
    diagnostics: list[Diagnostic]


def window_length(
    seconds: float | None,
    *,
    sample_rate: float,
    channels: int,
    crossing: float,
    total: float,
    speech: bool = False,
) -> int:
    """Return the samples in a window of `seconds`, or by default a power of two that suits.

    A wave takes `crossing` seconds over the array, and there are `total` samples in a channel.
    """
    if seconds is None:
        usual = min(_USUAL_SECONDS * sample_rate, total / _FEWEST_WINDOWS if crossing else math.inf)
        usual = _SPEECH_SECONDS * sample_rate if speech else usual
        usual = max(usual, _SHORTEST_USUAL, _CROSSINGS * crossing * sample_rate)
        return 1 << min(round(math.log2(usual)), int(math.log2(_USUAL_MOST_VALUES / channels)))
    most = _MOST_VALUES // channels
    if not (isinstance(seconds, Real) and FEWEST_SAMPLES <= seconds * sample_rate <= most):
        limits = " to ".join(format_seconds(n / sample_rate) for n in (FEWEST_SAMPLES, most))
        raise InputError(
            f"the window must last from {limits} ({FEWEST_SAMPLES} to {most} samples); "
            f"got {seconds!r} s"
        )
    return round(seconds * sample_rate)


def plan_windows(
    recording: Recording, stretch: Span, seconds: float | None, band: Interval | None
) -> WindowPlan:
    """Return windows that cover a `stretch`, less references and what is tuned away from `band`."""
    array, rate = recording.array, recording.sample_rate
    length = window_length(
        seconds,
        sample_rate=rate,
        channels=recording.samples.shape[0],
        crossing=array.aperture / array.speed if array else 0.0,
        total=stretch[1] - stretch[0],
        speech=seconds is None and _is_speech(recording, stretch),
    )
    below = rate / 2 if recording.samples.dtype.kind == "c" else 0.0
    spans: list[Span] = []
    away: list[Span] = []
    brief = 0
    for run in recording.segments:
        start, stop = max(run.start, stretch[0]), min(run.start + run.length, stretch[1])
        if run.reference or stop <= start:
            continue
        tuned = recording.center_frequency if run.center_frequency is None else run.center_frequency
        if stop - start < FEWEST_SAMPLES:
            brief += stop - start
        elif band and (band[1] <= tuned - below or band[0] >= tuned + rate / 2):
            away += _cut(start, stop, length)
        else:
            spans += _cut(start, stop, length)
    if not spans and not away:
        raise InputError(
            f"the recording is too short: {FEWEST_SAMPLES} samples in a row are needed, "
            "besides any calibration reference"
        )
    diagnostics = [diagnostic("short_segments", samples=brief, shortest=FEWEST_SAMPLES)] * bool(
        brief
    )
    if away and spans:
        diagnostics.append(diagnostic("tuned_away", seconds=sum(b - a for a, b in away) / rate))
    # If all are tuned away, the search of the first says what the recording covers.
    return WindowPlan(length, spans or away, diagnostics)


def _is_speech(recording: Recording, stretch: Span) -> bool:
    """Return whether any of a few windows, spread over the stretch, holds speech or a room."""
    if recording.sample_rate < LOWEST_SPEECH_RATE:
        return False
    most = _USUAL_MOST_VALUES // recording.samples.shape[0]
    length = min(int(_SPEECH_SECONDS * recording.sample_rate), most, stretch[1] - stretch[0])
    for start in np.unique(np.linspace(stretch[0], stretch[1] - length, _PROBES).astype(int)):
        with suppress(InputError):  # the search of that window will say what is wrong with it
            if holds_speech_or_room(recording.excerpt(int(start), int(start) + length)):
                return True
    return False


def _cut(start: int, stop: int, length: int) -> list[Span]:
    """Return windows of `length`; a remainder of under half that joins the last of them."""
    starts = list(range(start, stop - max(length // 2, FEWEST_SAMPLES) + 1, length)) or [start]
    return list(zip(starts, [*starts[1:], stop], strict=True))
