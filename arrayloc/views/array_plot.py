"""A picture of an array: where each channel's sensor is, and its beam pattern."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from arrayloc.arrays.array import Array, beam_pattern
from arrayloc.support.types import Interval
from arrayloc.support.units import format_hertz
from arrayloc.views.figures import FAINT, INK, add_dial, new_figure
from arrayloc.views.palette import colour

_DEPTH_DB = 30
# Across a band narrower than this ratio of its edges, the pattern hardly changes.
_WIDE_BAND = 1.5


def array_figure(array: Array, band: Interval | None = None, *, title: str = "") -> Figure:
    """Draw the sensors with their channel numbers, beside the delay-and-sum beam pattern.

    A narrow `band` (absolute hertz) is drawn at its centre. Otherwise the pattern is drawn where
    neighbours are half a wavelength apart, and an octave either side, as far as the band allows.
    """
    figure = new_figure(title, width=10.5, height=5.2)
    grid = figure.add_gridspec(1, 2, wspace=0.08)
    _draw_sensors(figure.add_subplot(grid[0]), array)
    _draw_pattern(add_dial(figure, grid[1]), array, _frequencies(array, band))
    return figure


def _draw_sensors(axes: Axes, array: Array) -> None:
    """Draw the view from above, or from the side if the array stands upright."""
    spans = np.ptp(array.positions, axis=0)
    upright = spans[2] > 2 * spans[:2].min() and spans[2] > 0.1 * spans.max()
    across, up = (int(spans[:2].argmax()), 2) if upright else (0, 1)
    axes.scatter(array.positions[:, across], array.positions[:, up], color=colour(0), zorder=2)
    stacks: dict[tuple[float, float], list[str]] = {}
    for channel, position in enumerate(array.positions.round(6)):
        stacks.setdefault((position[across], position[up]), []).append(str(channel))
    for place, channels in stacks.items():
        size = 11 if len(array) <= 32 else 7
        axes.annotate(", ".join(channels), place, (4, 4), textcoords="offset points", size=size)
    view = "the side" if upright else "above"
    axes.set_title(f"Channels, seen from {view}, with +{'xyz'[across]} to the right", color=INK)
    axes.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.grid(color=FAINT)


def _draw_pattern(axes: PolarAxes, array: Array, frequencies: list[float]) -> None:
    width, depth = np.ptp(array.positions, axis=0)[:2]
    steered = 90 if width > 1.2 * depth else 0  # broadside to an array that is long in x
    azimuths = np.linspace(0, 360, 1441)
    for number, frequency in enumerate(frequencies):
        power = beam_pattern(array, frequency, steered, azimuths)
        level = 10 * np.log10(np.maximum(power, 10 ** (-_DEPTH_DB / 10)))
        label = format_hertz(frequency, digits=5 if len(frequencies) == 1 else 3)
        axes.plot(np.radians(azimuths), level, color=colour(number), label=label, linewidth=1.3)
    axes.set_rgrids([-20, -10, 0], ["−20", "−10", "0 dB"], angle=steered + 135, size=8)
    axes.set_ylim(-_DEPTH_DB, 1)
    axes.set_title(f"Beam pattern, steered to {steered}°", color=INK)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3, frameon=False)


def _frequencies(array: Array, band: Interval | None) -> list[float]:
    low, high = band or (0.0, np.inf)
    if high < _WIDE_BAND * low:
        return [(low + high) / 2]
    distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    spacing = np.median(np.where(distances > 0, distances, np.inf).min(1))
    natural = min(array.speed / (2 * spacing), high)
    return sorted({float(np.clip(natural * ratio, low, high)) for ratio in (0.5, 1, 2)})
