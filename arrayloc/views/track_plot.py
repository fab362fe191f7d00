"""A picture of a scan: the waterfall with the tracks boxed, over their bearings against time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from arrayloc.recordings.waterfall import Waterfall
from arrayloc.support.units import prefix_for
from arrayloc.tracking.tracks import Track
from arrayloc.views.figures import FAINT, new_figure
from arrayloc.views.palette import colour
from arrayloc.views.records import compass_bearing
from arrayloc.views.track_tables import energy_db, without_faint_tones

_MOST_LABELS = 40  # more numbers would hide the picture; the tracks with most energy get them
_SPREAD = 2  # standard deviations shown on either side of a bearing
_MOST_BARS = 150  # past so many detections, a track's error bars run together and are left out
_LEAST_BOX = 0.006  # of the frequency axis, so that a tone is not hidden by its own box
_LEAST_RANGE_DB = 15
_UNRECORDED = "#e8eef5"


def tracks_figure(
    tracks: Mapping[int, Track],
    waterfall: Waterfall,
    *,
    title: str = "",
    heading: float | None = None,
    everything: bool = False,
) -> Figure:
    """Draw numbered tracks, less the faint tones. With a `heading`, bearings are a compass's."""
    shown = without_faint_tones(tracks, everything=everything)
    tracks = {number: tracks[number] for number in shown}
    located = any(track.source.azimuth is not None for track in tracks.values())
    figure = new_figure(title, width=12, height=8 if located else 5.5)
    panels = figure.subplots(1 + located, sharex=True, squeeze=False)[:, 0]
    begin, end = waterfall.times
    second, unit = (1e3, "ms") if end < 1 else (1.0, "s")
    by_energy = sorted(tracks, key=lambda number: -energy_db(tracks[number]))
    labelled = set(by_energy[:_MOST_LABELS])
    _draw_waterfall(figure, panels[0], waterfall, second)
    _draw_boxes(panels[0], tracks, labelled, waterfall, second)
    if located:
        _draw_bearings(panels[1], tracks, labelled, second, heading)
    panels[-1].set(xlim=(begin * second, end * second), xlabel=f"Time ({unit})")
    panels[-1].ticklabel_format(axis="x", useOffset=False)
    return figure


def _draw_waterfall(figure: Figure, axes: Axes, waterfall: Waterfall, second: float) -> None:
    scale, unit = prefix_for(max(map(abs, waterfall.frequencies)))
    levels = 10 * np.log10(np.where(waterfall.density > 0, waterfall.density, np.nan))
    known = levels[np.isfinite(levels)]
    floor, top = np.percentile(known, [20, 99.9]) if known.size else (0.0, 0.0)
    (begin, end), (low, high) = waterfall.times, waterfall.frequencies
    image = axes.imshow(
        levels,
        "Greys",
        aspect="auto",
        origin="lower",
        extent=(begin * second, end * second, low / scale, high / scale),
        vmin=floor - 2,
        vmax=max(top, floor + _LEAST_RANGE_DB) + 6,
    )
    axes.set(facecolor=_UNRECORDED, ylabel=f"Frequency ({unit})", ylim=(low / scale, high / scale))
    axes.ticklabel_format(axis="y", useOffset=False)
    figure.colorbar(image, ax=axes, label="Power density (dB/Hz)", pad=0.01)


def _draw_boxes(
    axes: Axes, tracks: Mapping[int, Track], labelled: set[int], waterfall: Waterfall, second: float
) -> None:
    """Box each track over the frequencies in which most of its detections lie."""
    scale, (low, high) = prefix_for(max(map(abs, waterfall.frequencies)))[0], waterfall.frequencies
    boxes = []
    for number, track in tracks.items():
        centres = [detection.source.frequency for detection in track.detections]
        half = track.source.bandwidth / 2 + _LEAST_BOX * (high - low)
        lowest, highest = np.percentile(centres, [5, 95], method="nearest")
        bottom, top = max(lowest - half, low) / scale, min(highest + half, high) / scale
        left, right = track.start * second, track.end * second
        boxes.append([(left, bottom), (right, bottom), (right, top), (left, top)])
        if number in labelled:
            _label(axes, number, left, top, below=True)
    edges = [colour(number) for number in tracks]
    axes.add_collection(PolyCollection(boxes, facecolors="none", edgecolors=edges, linewidths=1.5))


def _draw_bearings(
    axes: Axes,
    tracks: Mapping[int, Track],
    labelled: set[int],
    second: float,
    heading: float | None,
) -> None:
    """Draw each detection as a dash as long as it lasted, joined to the next of its track."""
    dashes, joins, bars = _Lines(), _Lines(), _Lines()
    for number, track in tracks.items():
        rows = [
            (
                each.start * second,
                each.end * second,
                each.source.azimuth,
                each.source.azimuth_std or 0,
            )
            for each in track.detections
            if each.source.azimuth is not None
        ]
        if not rows:
            continue
        start, end, angle, std = np.array(rows).T
        if heading is not None:
            angle = np.array([compass_bearing(azimuth, heading) for azimuth in angle])
        middle, reach = (start + end) / 2, np.minimum(_SPREAD * std, 180)
        dashes.add(number, np.array([[start, angle], [end, angle]]))
        steps = np.array([[end[:-1], angle[:-1]], [start[1:], angle[1:]]])
        joins.add(number, steps[..., np.abs(np.diff(angle)) < 180])
        if len(rows) <= _MOST_BARS:
            bars.add(number, np.array([[middle, angle - reach], [middle, angle + reach]]))
        if number in labelled:
            _label(axes, number, start[0], angle[0], below=angle[0] > 335)
    bars.draw(axes, width=1, alpha=0.35)
    joins.draw(axes, width=0.8, alpha=0.6)
    dashes.draw(axes, width=2.5, alpha=1)
    name = "Azimuth" if heading is None else "Compass bearing"
    axes.set(ylim=(0, 360), yticks=np.arange(0, 361, 45), ylabel=f"{name} (°), ±{_SPREAD} std")
    axes.grid(color=FAINT, linewidth=0.5)


class _Lines:
    """Straight lines in their tracks' colours, drawn at once because there may be many."""

    def __init__(self) -> None:
        self._ends: list[np.ndarray] = []
        self._colours: list[str] = []

    def add(self, number: int, ends: np.ndarray) -> None:
        """Add lines given as (2 ends, 2 coordinates, lines)."""
        self._ends.extend(ends.transpose(2, 0, 1))
        self._colours += [colour(number)] * ends.shape[2]

    def draw(self, axes: Axes, *, width: float, alpha: float) -> None:
        lines = LineCollection(self._ends, colors=self._colours, linewidths=width, alpha=alpha)
        lines.set_capstyle("round")
        axes.add_collection(lines)


def _label(axes: Axes, number: int, x: float, y: float, *, below: bool) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": colour(number), "edgecolor": "none"}
    offset = (3, -3 if below else 5)
    text = axes.annotate(str(number), (x, y), offset, textcoords="offset points", bbox=box)
    text.set(
        color="white", size=7.5, weight="bold", va="top" if below else "bottom", in_layout=False
    )
