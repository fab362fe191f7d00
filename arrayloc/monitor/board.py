"""What is known just now. The analysis posts here, and the server reads."""

import base64
import secrets
import time
from collections import deque
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from arrayloc.monitor.analyst import Analysis
from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Artefact, Source
from arrayloc.results.wording import sentence
from arrayloc.support.types import Floats
from arrayloc.tracking.tracker import Association, Tracker
from arrayloc.views.palette import COLOURS
from arrayloc.views.records import Provenance, result_record, source_record, to_json
from arrayloc.views.tables import describe_tones, unfolded
from arrayloc_hw.radios.recorder import Recorder

_USUAL_GAP = 3.0  # seconds; a talker or a beacon that pauses keeps its colour
_HISTORY, _FEWEST_SHOWN, _MOST_KEPT = 15.0, 20, 400  # seconds shown, and windows
_STALE_SECONDS, _STALE_WINDOWS = 2.0, 3
_RECENT = 5.0  # seconds over which rates and shares are taken, and for which clipping shows
_BELOW_FLOOR_DB, _STEP_DB = 10.0, 0.5  # the waterfall's bytes span 127 dB


@dataclass(frozen=True)
class Station:
    """What ``doa.xml`` says of the array.

    Attributes
    ----------
    latitude, longitude, heading
        Degrees north and east, and the compass bearing of its +x.
    frequency
        The hertz to report, if not the carrier's.
    """

    name: str = "arrayloc"
    latitude: float | None = None
    longitude: float | None = None
    heading: float | None = None
    frequency: float | None = None


@dataclass(frozen=True)
class Latest:
    """The last window that was searched.

    Attributes
    ----------
    sources
        By the number of the track, strongest first.
    diagnostics
        Those of the window, and then those of the sources, numbered in that order.
    time, posted
        When its samples ended, and when it was posted by the monotonic clock.
    duration, processing
        Seconds that it lasted, and that its search took.
    """

    sources: dict[int, Source] = field(default_factory=dict)
    diagnostics: tuple[Diagnostic, ...] = ()
    time: datetime | None = None
    posted: float | None = None
    duration: float = 0.0
    processing: float = 0.0
    calibration_age: float | None = None
    spatial_db: Floats | None = None
    artefacts: tuple[Artefact, ...] = ()


@dataclass(frozen=True)
class _Update:
    number: int
    end: float
    duration: float
    skipped: int
    posted: float
    text: str


class Board:
    """Each attribute is replaced whole, never changed in place, so that readers need no lock.

    Attributes
    ----------
    ended
        Whether a replay has played to its end.
    trouble
        Why the last window could not be searched, if it could not.
    """

    def __init__(
        self,
        recorder: Recorder,
        window: float,
        *,
        origin: Provenance,
        station: Station,
        output: str | None = None,
        max_gap: float | None = None,
        everything: bool = False,
    ) -> None:
        self.recorder, self.station = recorder, station
        self.latest = Latest()
        self.ended = False
        self.trouble: str | None = None
        self._window, self._origin, self._output = window, origin, output
        self._everything = everything
        self._folded: list[Source] = []  # the faint tones that the page leaves out
        self._gap = max(_USUAL_GAP, _STALE_WINDOWS * window) if max_gap is None else max_gap
        self._history = max(_HISTORY, _FEWEST_SHOWN * window)
        self._tracker = Tracker(window, self._gap)
        self._run = secrets.token_hex(4)
        self._updates: tuple[_Update, ...] = ()
        self._colours: dict[int, tuple[str, float]] = {}  # and when the track was last seen
        self._clipped = deque([(time.monotonic(), recorder.health.clipped.copy())], _MOST_KEPT)
        self._clipping: list[int] = []

    @property
    def age(self) -> float | None:
        """Seconds since the last result."""
        posted = self.latest.posted
        return None if posted is None else time.monotonic() - posted

    @property
    def stale(self) -> bool:
        """Whether the last result is too old to steer by."""
        age = self.age
        return age is None or age > self._patience

    @property
    def clipping(self) -> list[int]:
        """The channels that clipped in the last few seconds."""
        return self._clipping

    def post(self, analysis: Analysis, *, at: datetime | None, took: float, skipped: int) -> None:
        """Track a window that ended `at` a date, after so many in all were `skipped`."""
        result, earlier, now = analysis.result, self._updates, time.monotonic()
        # An emitter was not silent merely because nobody listened.
        self._tracker.max_gap = self._gap + (result.start - earlier[-1].end if earlier else 0)
        associations = self._tracker.update(result)
        number = earlier[-1].number + 1 if earlier else 0
        record = {"number": number, "start": result.start, "end": result.end, **_picture(analysis)}
        present = {association.track: association.burst.source for association in associations}
        shown = unfolded(present, everything=self._everything)
        self._folded = [source for track, source in present.items() if track not in shown]
        detections = [self._detection(each) for each in associations if each.track in shown]
        text = to_json(record | {"detections": detections})
        kept = [each for each in earlier[1 - _MOST_KEPT :] if each.end > result.end - self._history]
        duration = result.end - result.start
        self._updates = (*kept, _Update(number, result.end, duration, skipped, now, text))
        self._colours = {
            track: (colour, seen)
            for track, (colour, seen) in self._colours.items()
            if seen > result.end - max(self._history, 2 * self._tracker.max_gap)
        }
        self._note_clipping(now)

        associations.sort(key=lambda association: -association.burst.source.power_db)
        current = list({association.track: association for association in associations}.values())
        doubts = [replace(d, source=n) for n, each in enumerate(current) for d in each.diagnostics]
        sources = {association.track: association.burst.source for association in current}
        at, age = at or datetime.now(UTC), analysis.calibration_age
        places = {association.sighting: n for n, association in enumerate(current)}
        artefacts = tuple(
            each if each.source is None else replace(each, source=places.get(each.source))
            for each in analysis.artefacts
        )
        diagnostics, levels = (*result.diagnostics, *doubts), analysis.spatial_db
        self.latest = Latest(sources, diagnostics, at, now, duration, took, age, levels, artefacts)
        self.trouble = None

    def sources_record(self) -> dict[str, Any]:
        """Return what ``localize --json`` would print, with each source's track and the age."""
        latest, stale = self.latest, self.stale
        warnings = [*self._warnings(), *(sentence(each, "scan") for each in latest.diagnostics)]
        if stale:
            warnings.insert(
                0, "These sources are not current." if latest.time else "No result yet."
            )
        record = result_record(
            latest.sources.values(),
            warnings,
            artefacts=latest.artefacts,
            diagnostics=latest.diagnostics,
            notes=self.recorder.receiver.header().notes,
            heading=self.station.heading,
        )
        for source, track in zip(record["sources"], latest.sources, strict=True):
            source["track"] = track
        freshness = {"time": latest.time, "age": self.age, "stale": stale}
        return record | self._origin.record() | freshness

    def page_state(self, run: str, after: int) -> str:
        """Return JSON for a page that has the updates up to number `after` of some `run`."""
        receiver, latest = self.recorder.receiver, self.latest
        status = {
            "run": self._run,
            "name": self._origin.input,
            "sample_rate": receiver.sample_rate,
            "center_frequency": receiver.center_frequency,
            "positions": receiver.positions,
            "heading": self.station.heading,
            "spatial_db": None if latest.spatial_db is None else latest.spatial_db.round(1),
            "history": self._history,
            "age": self.age,
            "patience": self._patience,
            "ended": self.ended,
            "health": self._health(),
            "warnings": [
                *self._warnings(),
                *(sentence(each, "scan") for each in latest.diagnostics if each.source is None),
                *filter(None, [describe_tones(self._folded)]),
                *receiver.header().notes[-_FEWEST_SHOWN:],
            ],
        }
        news = [each.text for each in self._updates if run != self._run or each.number > after]
        return f'{{"status": {to_json(status)}, "updates": [{", ".join(news)}]}}'

    def pace(self) -> tuple[float, float] | None:
        """Return the recent updates a second, and the share of the windows that were searched."""
        updates = self._updates
        recent = [each for each in updates[:-1] if each.posted > updates[-1].posted - _RECENT]
        if not (recent := recent or list(updates[-2:-1])):
            return None
        first, last = recent[0], updates[-1]
        count = last.number - first.number
        # Windows that were searched side by side may be posted at one moment.
        seconds = max(last.posted - first.posted, count * self._window)
        return count / seconds, count / (count + last.skipped - first.skipped)

    @property
    def _patience(self) -> float:
        return max(_STALE_SECONDS, _STALE_WINDOWS * self._window)

    def _warnings(self) -> list[str]:
        warnings = [] if self.trouble is None else [f"The search failed: {self.trouble}."]
        if (pace := self.pace()) and pace[1] < 1:
            whole = " The recording is whole." * (self._output is not None)
            warnings.append(
                f"The analysis is behind, and skips {1 - pace[1]:.0%} of the windows.{whole}"
            )
        return warnings

    def _health(self) -> dict[str, Any]:
        health, receiver, pace = self.recorder.health, self.recorder.receiver, self.pace()
        age = self.latest.calibration_age
        own = receiver.settings().get("alignment") == "heimdall"
        return {
            "level_db": health.level_db,
            "clipped": health.clipped,
            "clipping": self._clipping,
            "drops": sum(health.losses.copy().values()),
            "lost_seconds": health.lost / receiver.sample_rate,
            "calibration": "applied" if age is not None else "device" if own else "none",
            "calibration_age": age,
            "updates_per_second": pace and pace[0],
            "analysed": pace and pace[1],
            "output": self._output,
            "seconds": health.samples / receiver.sample_rate,
        }

    def _note_clipping(self, now: float) -> None:
        counts = self.recorder.health.clipped.copy()
        while len(self._clipped) > 1 and self._clipped[1][0] < now - _RECENT:
            self._clipped.popleft()
        self._clipping = np.flatnonzero(counts > self._clipped[0][1]).tolist()
        self._clipped.append((now, counts))

    def _detection(self, association: Association) -> dict[str, Any]:
        burst = association.burst
        colour = (
            self._colours[association.track][0]
            if association.track in self._colours
            else self._free_colour()
        )
        self._colours[association.track] = colour, burst.end
        return {
            "track": association.track,
            "colour": colour,
            "doubts": [sentence(each, "scan", subject="") for each in association.diagnostics],
            **source_record(burst.source, heading=self.station.heading),
        }

    def _free_colour(self) -> str:
        """Return the colour that has been out of use the longest."""
        seen = dict(sorted(self._colours.values(), key=lambda pair: pair[1]))
        return min(COLOURS, key=lambda colour: seen.get(colour, -np.inf))


def _picture(analysis: Analysis) -> dict[str, Any]:
    """Return a strip of the waterfall as bytes, with what the page needs to scale them."""
    levels = 10 * np.log10(np.fmax(analysis.density.astype(float), 1e-30))
    floor = float(np.percentile(levels, 30))
    steps = np.clip((levels - floor + _BELOW_FLOOR_DB) / _STEP_DB, 0, 255).round().astype(np.uint8)
    return {
        "frequencies": analysis.frequencies,
        "bins": levels.shape[1],
        "floor_db": floor,
        "zero_db": floor - _BELOW_FLOOR_DB,
        "step_db": _STEP_DB,
        "levels": base64.b64encode(steps.tobytes()).decode(),
    }
