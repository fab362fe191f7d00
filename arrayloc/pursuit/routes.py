"""Sets up the pursuit on one window, or on the frames of a long recording, and runs it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.arrays.search import Search
from arrayloc.pursuit.cells import Cells, sensor_weights
from arrayloc.pursuit.field import SHALLOW_VALLEY, Emitter, Field
from arrayloc.pursuit.findings import (
    DC_SPIKE,
    DRIFT,
    Findings,
    Waveforms,
    describe,
    numbered,
    silence,
    spectrum_of,
    unplaced,
)
from arrayloc.pursuit.loop import MOST_SOURCES, pursue
from arrayloc.pursuit.noise import estimate_floor
from arrayloc.pursuit.options import Options
from arrayloc.pursuit.profile import NOTCH, valley_width
from arrayloc.pursuit.refitting import Fitter
from arrayloc.pursuit.room import Room
from arrayloc.pursuit.scan import Scanner
from arrayloc.pursuit.separation import StreamSeparation, WindowSeparation
from arrayloc.pursuit.sparse import SparseModel
from arrayloc.pursuit.steady import SteadyModel
from arrayloc.pursuit.stream import Stream
from arrayloc.pursuit.talkers import TalkerSeparation, describe_talkers
from arrayloc.pursuit.tiles import Activity, coherent_tiles
from arrayloc.pursuit.window import Window
from arrayloc.results.result import Spectrum
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Interval
from arrayloc.support.units import format_hertz

_ROUNDING = 1e-9  # of a constant's power: all that is left of it in single precision
_TALKERS_ELEVATION = (-55.0, 55.0)  # steeper than this, a sound is the ceiling's echo
_COARSE = (
    "The array is too many wavelengths across to search every direction at the highest "
    "frequencies; narrow the band or the angles, so that no source there is missed."
)


@dataclass(frozen=True, eq=False)
class Task:
    """What to look for, and with which array; None for no directions.

    `activity` is set for sound that comes and goes, if there is no array to tell its sources apart.
    """

    options: Options
    array: Array | None
    activity: Activity | None = None

    @property
    def centroid(self) -> Floats:
        """The middle of the array, (3,) metres."""
        return np.zeros(3) if self.array is None else self.array.positions.mean(axis=0)

    def search(self, weights: Floats | None = None) -> Search | None:
        """Return the directions to search, for sensors that are multiplied by `weights`."""
        if self.array is None:
            return None
        coupling = self.array.coupling
        if weights is not None:
            coupling = np.diag(weights) if coupling is None else weights[:, None] * coupling
        centred = Array(self.array.positions - self.centroid, self.array.speed, coupling=coupling)
        return Search(centred, self.options.azimuth_range, self.options.elevation or (0.0, 0.0))

    def searched(self, frequencies: Floats) -> slice:
        """Return the cells that lie in the band."""
        band: Interval = self.options.band or (-np.inf, np.inf)
        start = np.searchsorted(frequencies, band[0])
        stop = np.searchsorted(frequencies, band[1], "right")
        if stop - start < max(self.options.n_sources or 1, 2):
            spacing = format_hertz(frequencies[1] - frequencies[0], digits=3)
            raise InputError(
                f"the band searched holds {stop - start} cells of {spacing}, too few for "
                f"{self.options.n_sources or 'any'} sources; widen it, or analyse more samples"
            )
        return slice(int(start), int(stop))


def pursue_window(window: Window, task: Task) -> Findings:
    """Find the sources in one window."""
    options = task.options
    spike, before = False, np.abs(window.measurements).max()
    if not options.keep_dc and not window.sensing.white:
        window, spike = window.without_offset()
    if np.abs(window.measurements).max() <= 1e-13 * before:
        sensors = window.eigenspectra.shape[1]
        return silence(window.frequencies(window.bins), sensors, window.frame.length, spike)
    window, weights = window.with_noise(), None
    if window.complete and window.spatial:
        weights = sensor_weights(np.mean(np.abs(window.eigenspectra) ** 2, axis=0), 0.25)
    if weights is not None:
        window = replace(window, measurements=window.measurements * weights[:, None])

    def separate(field: Field, emitters: list[Emitter], listed: int) -> Waveforms:
        return WindowSeparation(window, field, emitters, listed, task.centroid)

    return _steady_findings(window, window.cells(), weights, spike, task, separate)


def pursue_stream(stream: Stream, length: int, task: Task) -> Findings:
    """Find the sources in the frames of a recording of `length` samples."""
    spectra = stream.frames.cross_spectra(keep_offset=task.options.keep_dc)
    powers = np.einsum("fpp->pf", spectra.matrices).real
    spike = not stream.frames.real and bool(
        spectra.offset * stream.frames.length > 4 * powers[:, 0].sum()
    )
    if powers.mean(axis=1).sum() <= _ROUNDING * spectra.offset:
        return silence(stream.frequencies, len(powers), length, spike)
    weights = sensor_weights(powers[:, stream.bins], spectra.looks) if task.array else None
    scale = np.ones(len(powers)) if weights is None else weights

    def separate(field: Field, emitters: list[Emitter], listed: int) -> Waveforms:
        return StreamSeparation(stream, field, emitters, listed, task.centroid, scale, length)

    return _steady_findings(stream, stream.cells(spectra, scale), weights, spike, task, separate)


def pursue_tiles(stream: Stream, length: int, task: Task) -> Findings | None:
    """Find the sources of a sound that comes and goes; None if it does not, or has none."""
    search, options = task.search(), task.options
    assert search is not None
    if (tiles := coherent_tiles(stream, options.band)) is None:
        return None
    searched = task.searched(stream.frequencies)
    # Talkers are seldom level with the array, and a wrong elevation turns into ghosts in azimuth.
    free = replace(search, elevation=_TALKERS_ELEVATION)
    level = options.elevation is None and search.normal is None
    room = Room(free if level else search, stream.frequencies[searched])
    model = SparseModel(tiles, room, options.false_alarm)
    talkers = pursue(model, options.n_sources, options.method)[: options.n_sources]
    if not talkers:
        return None
    described = describe_talkers(model, talkers, search, 2 / stream.frames.length)
    sources, doubts, order = numbered(described)
    per_hertz = 2 / stream.sample_rate
    spectrum = Spectrum(model.room.frequencies, per_hertz * tiles.density, per_hertz * tiles.floor)
    ordered = [talkers[i] for i in order]
    separation = TalkerSeparation(stream, searched, model, ordered, task.centroid, length)
    return Findings(sources, doubts, spectrum, separation, np.ones(stream.frames.sensors))


def _steady_findings(
    route: Window | Stream,
    cells: Cells,
    weights: Floats | None,
    spike: bool,
    task: Task,
    separate: Callable[[Field, list[Emitter], int], Waveforms],
) -> Findings:
    """Pursue steady sources in `cells`; `spike` says that a DC offset has been taken out."""
    model = _steady_model(route, cells, weights, spike, task)
    count, method = task.options.n_sources, task.options.method
    emitters = pursue(model, count, method)
    sure = [each for each in emitters if each.listed and each.evidence > 0]
    parted = (valley_width(e.density, SHALLOW_VALLEY) > NOTCH * len(e.density) for e in sure)
    if len(sure) < (count or 0) and any(parted):
        model.fitter.field = replace(model.field, valley=SHALLOW_VALLEY)
        emitters = pursue(model, count, method)
    listed = min(sum(each.listed for each in emitters), count or MOST_SOURCES)
    field, noise = model.field, route.noise(model.field, emitters)
    sources, doubts, order = numbered(
        [
            describe(field, emitters[i], emitters[:i] + emitters[i + 1 :], noise)
            for i in range(listed)
        ]
    )
    warnings = ([_COARSE] if model.scanner.coarse else []) + unplaced(field, emitters)
    if spike or any(map(model.is_dc_spike, emitters)):
        warnings.append(DRIFT if model.dc_cell == -1 else DC_SPIKE)
    waveforms = separate(field, [emitters[i] for i in order] + emitters[listed:], listed)
    scale = np.ones(cells.sensors) if weights is None else weights
    return Findings(sources, warnings + doubts, spectrum_of(field), waveforms, scale)


def _steady_model(
    route: Window | Stream, cells: Cells, weights: Floats | None, spike: bool, task: Task
) -> SteadyModel:
    options, separable = task.options, task.options.model == "separable"
    cells = cells if task.array else cells.pooled()
    search, searched = task.search(weights), task.searched(cells.frequencies)
    field = Field(cells, np.ones(len(cells)), search, searched, separable, options.ridge)
    field = replace(field, floor=estimate_floor(field, []))
    spacing = (options.spacing or 0.0) / cells.spacing
    narrowest = max(int((options.resolution or 0.0) / cells.spacing), 1)
    scanner = Scanner(field, options.false_alarm, narrowest, spacing)
    dc_cell = round((route.center_frequency - cells.frequencies[0]) / cells.spacing)
    fitter = Fitter(route, field, scanner.detector, spacing, task.activity)
    return SteadyModel(
        fitter, scanner, None if options.keep_dc else dc_cell, spike, options.n_sources or 0
    )
