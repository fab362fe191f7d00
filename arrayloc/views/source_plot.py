"""A picture of a result: the spectrum with the bands found, and a map of their places."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arrayloc.arrays.array import Array
from arrayloc.results.result import Result, Source, Spectrum
from arrayloc.support.types import Floats
from arrayloc.support.units import prefix_for
from arrayloc.views.figures import FAINT, INK, new_figure
from arrayloc.views.map_plot import draw_places
from arrayloc.views.marks import badge
from arrayloc.views.palette import colour
from arrayloc.views.tables import unfolded

# Points drawn across the spectrum, and how many of them each is averaged over.
_POINTS, _SMOOTHING = 1200, 3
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
    """Draw the spectrum and, if any source has a direction, the map of their places.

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
        draw_places(figure, grid[1], sources, result.spatial_spectrum, array, heading)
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
        badge(axes, number, edges.mean(), height, transform=above)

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
