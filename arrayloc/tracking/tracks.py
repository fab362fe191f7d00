"""What `scan` returns."""

from dataclasses import dataclass, field
from datetime import datetime

from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Source


@dataclass(frozen=True)
class Detection:
    """A source within one window, from when it came on there until it went off.

    Attributes
    ----------
    start, end
        Seconds from the recording's first sample, counting gaps of known length.
    source
        Its power and SNR are those of this stretch, not of the whole window.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, scan, simulate
    >>> burst = Emitter(100e3, 20e3, start=0.05, stop=0.25)
    >>> found = scan(simulate(Scene([burst], sample_rate=500e3, duration=0.3)), window=0.1)
    >>> [round(each.start, 2) for each in found.tracks[0].detections]
    [0.05, 0.1, 0.2]
    """

    start: float
    end: float
    source: Source


@dataclass(frozen=True)
class Track:
    """One emitter, followed from window to window.

    Attributes
    ----------
    start, end
        Seconds from the recording's first sample, counting gaps of known length.
    source
        What is typical of it: the mean power and SNR while it was on, and the band and
        direction that are the medians of its energy. The uncertainties are those of one window.
    detections
        Its band and direction over time.
    peak
        When it was strongest, if a detection stands 6 dB above the median one.
    warnings
        The doubts that hold for most of it, a sentence each.
    file
        Where it was found; None for a `Recording`.
    start_time
        The date and time of `start`, if the recording has one.
    emitter
        The index of the first track that band and bearing show to be the same emitter;
        its own if there is none.
    diagnostics
        The `warnings` as records.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, scan, simulate
    >>> burst = Emitter(100e3, 20e3, start=0.05, stop=0.25)
    >>> found = scan(simulate(Scene([burst], sample_rate=500e3, duration=0.3)), window=0.1)
    >>> (track,) = found.tracks
    >>> round(track.start, 2), round(track.end, 2), round(track.source.frequency / 1e3)
    (0.05, 0.25, 100)
    """

    start: float
    end: float
    source: Source
    detections: tuple[Detection, ...] = field(repr=False)
    peak: float | None = None
    warnings: tuple[str, ...] = ()
    file: str | None = None
    start_time: datetime | None = None
    emitter: int | None = None
    diagnostics: tuple[Diagnostic, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Scan:
    """The tracks in a recording, or in a folder of them.

    Attributes
    ----------
    tracks
        File by file, in the order in which they start.
    warnings
        Whatever bears on how far to trust them, a sentence each.
    failures
        For each file of a folder that could not be scanned, why not.
    diagnostics
        The `warnings` as records. In a folder, each has its ``file`` among its figures.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, scan, simulate
    >>> burst = Emitter(100e3, 20e3, start=0.05, stop=0.25)
    >>> found = scan(simulate(Scene([burst], sample_rate=500e3, duration=0.3)), window=0.1)
    >>> len(found.tracks), found.warnings
    (1, [])
    """

    tracks: list[Track]
    warnings: list[str]
    failures: dict[str, str]
    diagnostics: list[Diagnostic] = field(default_factory=list, repr=False)
