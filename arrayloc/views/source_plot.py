"""A picture of a result: the spectrum with the bands found, and a dial of their directions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.transforms import ScaledTranslation

from arrayloc.arrays.array import Array, angular_difference, toward
from arrayloc.results.result import Result, Source, Spectrum
from arrayloc.support.types import Floats
from arrayloc.support.units import prefix_for
from arrayloc.views.figures import FAINT, INK, add_dial, new_figure
from arrayloc.views.palette import colour
from arrayloc.views.tables import unfolded

# Points drawn across the spectrum, and how many of them each is averaged over.
_POINTS, _SMOOTHING = 1200, 3
# Standard deviations shaded on either side of a direction.
_SPREAD = 2
# Radii on a dial without elevation: the array fills the first, and numbers stand at the second.
_HUB, _RIM = 0.14, 0.88
# Numbers closer than this many degrees on the dial would overlap, so the later one moves inward.
_CROWDED = 9
# A sparse array has grating lobes without number, which would hide all else.
_MOST_AMBIGUITIES = 8
# A notch deeper than this below the floor is cut off, so that it does not flatten the rest.
_BELOW_FLOOR_DB = 15


def result_figure(
    result: Result,
    array: Array | None = None,
    *,
    title: str = "",
    heading: float | None = None,
    everything: bool = False,
) -> Figure:
    """Draw the spectrum and, if any source has a direction, the dial with `array` at its hub.

    As in the monitor, +x is up, or north if the compass bearing of +x is given as `heading`.
    """
    sources = unfolded(dict(enumerate(result.sources)), everything=everything)
    located = any(source.azimuth is not None for source in sources.values())
    figure = new_figure(title, width=12.5 if located else 9, height=5)
    grid = figure.add_gridspec(1, 1 + located, width_ratios=[1.7, 1][: 1 + located])
    _draw_spectrum(figure.add_subplot(grid[0]), result.spectrum, sources)
    if folded := len(result.sources) - len(sources):
        figure.axes[0].set_title(f"{folded} faint tones are not marked", loc="left", size=9)
    if located:
        dial = add_dial(figure, grid[1])
        dial.set_theta_offset(np.radians(90 - (heading or 0.0)))
        if any(source.elevation_std is not None or source.elevation for source in sources.values()):
            _draw_sky(dial, sources)
        else:
            _draw_bearings(dial, sources, array)
        ambiguous = len(dial.texts) > len(sources)
        dial.set_xlabel(
            f"shaded: ±{_SPREAD} standard deviations"
            + "; hollow: equally possible" * ambiguous
            + "; north is up" * (heading is not None),
            size=9,
        )
    return figure


def _smoothed(values: Floats) -> Floats:
    """Return running means, thinned to about `_POINTS`."""
    step = -(-len(values) // _POINTS)
    width = step * _SMOOTHING if len(values) > 10 * _SMOOTHING else 1
    windows = np.lib.stride_tricks.sliding_window_view(values, width)
    return np.asarray(windows[::step].mean(1, dtype=float))


def _decibels(power: Floats) -> Floats:
    """Return levels, with a gap where there is no power."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _draw_spectrum(axes: Axes, spectrum: Spectrum, sources: Mapping[int, Source]) -> None:
    scale, unit = prefix_for(np.abs(spectrum.frequencies).max())
    frequencies = _smoothed(spectrum.frequencies) / scale
    density, floor = _decibels(_smoothed(spectrum.density)), _decibels(_smoothed(spectrum.floor))
    axes.plot(frequencies, density, color="#555555", linewidth=0.8, label="spectrum")
    axes.plot(frequencies, floor, color=INK, linewidth=1.2, linestyle="--", label="noise floor")

    rows = _rows(list(sources.values()), least_width=0.04 * float(np.ptp(spectrum.frequencies)))
    depth = max(rows, default=0) + 1
    pitch, tint = min(0.06, 0.45 / depth), min(0.13, 0.24 / depth)
    for (number, source), row in zip(sources.items(), rows, strict=True):
        edges = (source.frequency + np.array([-0.5, 0.5]) * source.bandwidth) / scale
        height, above = 0.955 - pitch * row, axes.get_xaxis_transform()
        axes.axvspan(edges[0], edges[1], 0, height, color=colour(number), alpha=tint, linewidth=0.8)
        axes.plot(edges, [height] * 2, color=colour(number), linewidth=2.5, transform=above)
        _badge(axes, number, edges.mean(), height, transform=above)

    bottom, top = axes.get_ylim()
    if np.isfinite(floor).any():
        bottom = max(bottom, float(np.nanmin(floor)) - _BELOW_FLOOR_DB)
    headroom = 0.04 + pitch * depth
    axes.set_ylim(bottom, top + (top - bottom) * headroom / (1 - headroom))
    axes.set_xlim(spectrum.frequencies[0] / scale, spectrum.frequencies[-1] / scale)
    axes.set(xlabel=f"Frequency ({unit})", ylabel="Power density (dB/Hz)")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(color=FAINT, linewidth=0.5)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)


def _rows(sources: Sequence[Source], *, least_width: float) -> list[int]:
    """Return for each source the highest row in which its bar touches no earlier one."""
    rows: list[int] = []
    for source in sources:
        taken = {
            row
            for row, other in zip(rows, sources, strict=False)
            if abs(source.frequency - other.frequency)
            < max((source.bandwidth + other.bandwidth) / 2, least_width)
        }
        rows.append(min(set(range(len(rows) + 1)) - taken))
    return rows


def _draw_bearings(axes: PolarAxes, sources: Mapping[int, Source], array: Array | None) -> None:
    """Draw each azimuth as a ray within a wedge of its uncertainty."""
    placed: list[float] = []
    for number, source in sources.items():
        if source.azimuth is None:
            continue
        angle, shade = np.radians(source.azimuth), colour(number)
        spread = np.radians(min(_SPREAD * (source.azimuth_std or 0), 180))
        axes.bar(angle, 1 - _HUB, 2 * spread, _HUB, color=shade, alpha=0.25, linewidth=0)
        others = [other.azimuth for other in source.ambiguities[:_MOST_AMBIGUITIES]]
        for rank, azimuth in enumerate([source.azimuth, *others]):
            angle = np.radians(azimuth)
            axes.plot([angle] * 2, [_HUB, 1], ":" if rank else "-", color=shade, linewidth=1.6)
            crowd = int((np.abs(angular_difference(placed, azimuth)) < _CROWDED).sum())
            _badge(axes, number, angle, max(_RIM - 0.13 * crowd, _HUB), hollow=rank > 0)
            placed.append(azimuth)
    if array is not None:
        x, y, _ = (array.positions - array.positions.mean(0)).T
        radii = np.hypot(x, y) / (np.hypot(x, y).max() or 1)
        axes.scatter(np.arctan2(y, x), 0.75 * _HUB * radii, s=7, color=INK)
    axes.set(ylim=(0, 1), yticks=[])
    axes.set_title("Azimuth", size=11)


def _draw_sky(axes: PolarAxes, sources: Mapping[int, Source]) -> None:
    """Draw directions as seen from above, with the zenith at the centre."""
    below = any((source.elevation or 0) < 0 for source in sources.values())
    reach = 180 if below else 90
    around, inches = np.linspace(0, 2 * np.pi, 90), axes.figure.dpi_scale_trans
    for number, source in sources.items():
        if source.azimuth is None or source.elevation is None:
            continue
        wide = min(_SPREAD * (source.azimuth_std or 0), 180)
        tall = _SPREAD * (source.elevation_std or 0)
        angles = np.radians(source.azimuth + wide * np.cos(around))
        radii = np.clip(90 - source.elevation + tall * np.sin(around), 0, reach)
        axes.fill(angles, radii, color=colour(number), alpha=0.25, linewidth=0)
        place = np.radians(source.azimuth), 90 - source.elevation
        axes.plot(*place, ".", color=colour(number))
        # The number stands aside so as not to hide the shading, and neighbours' to other sides.
        right, up, _ = 0.14 * toward(45 + 100 * number)
        aside = ScaledTranslation(right, up, inches)
        _badge(axes, number, *place, transform=axes.transData + aside)
        for other in source.ambiguities[:_MOST_AMBIGUITIES]:
            if 90 - other.elevation <= reach:
                _badge(axes, number, np.radians(other.azimuth), 90 - other.elevation, hollow=True)
    rings = [45, 90, 135] if below else [30, 60, 90]
    axes.set_rgrids(rings, [f"{90 - ring}°" for ring in rings], angle=15, size=8)
    axes.set_ylim(0, 1.05 * reach)
    axes.set_title("Azimuth and elevation", size=11)


def _badge(
    axes: Axes, number: int, x: float, y: float, *, hollow: bool = False, **placement: Any
) -> None:
    """Write a source's number on a disc of its colour."""
    ink, disc = (colour(number), "white") if hollow else ("white", colour(number))
    box = {"boxstyle": "circle,pad=0.25", "facecolor": disc, "edgecolor": colour(number)}
    text = axes.text(x, y, str(number), color=ink, bbox=box, zorder=4 if hollow else 5, **placement)
    text.set(horizontalalignment="center", verticalalignment="center", size=8, weight="bold")
