"""The marks that plots share: a source's number and place, and a map's shading and caption."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from arrayloc.support.types import Floats
from arrayloc.views.palette import colour

# A sparse array has grating lobes without number, which would hide all else.
MOST_AMBIGUITIES = 8
HALO = (withStroke(linewidth=2.6, foreground="white"),)  # keeps a mark visible on dark shading


def badge(
    axes: Axes, number: int, x: float, y: float, *, hollow: bool = False, **placement: Any
) -> None:
    """Write a source's number on a disc of its colour."""
    ink, disc = (colour(number), "white") if hollow else ("white", colour(number))
    box = {"boxstyle": "circle,pad=0.25", "facecolor": disc, "edgecolor": colour(number)}
    text = axes.text(x, y, str(number), color=ink, bbox=box, zorder=4 if hollow else 5, **placement)
    text.set(horizontalalignment="center", verticalalignment="center", size=8, weight="bold")


def ring(axes: Axes, number: int, x: float, y: float) -> None:
    """Circle a source's place, leaving the map's peak within it in view."""
    [mark] = axes.plot(x, y, "o", color=colour(number), path_effects=HALO)
    mark.set(markersize=11, markerfacecolor="none", markeredgewidth=1.4)


def shade(axes: Axes, first: Floats, second: Floats, level_db: Floats) -> None:
    """Shade a spatial spectrum, (first, second), from its least level to its greatest."""
    low = min(level_db.min(), level_db.max() - 3)  # so that a flat map looks flat
    mesh = axes.pcolormesh(
        first, second, level_db.T, cmap="Greys", vmin=low, rasterized=True, zorder=0
    )
    gap = 0.16 if axes.name == "polar" else 0.04  # a dial's angles are written around it
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1 + gap, 0.1, 0.035, 0.8)))
    bar.ax.set_title("dB", size=10)


def caption(axes: Axes, remarks: Sequence[str]) -> None:
    """Explain a map's marks at the foot of the figure, on the right."""
    axes.figure.supxlabel("; ".join(remarks), x=0.99, horizontalalignment="right", size=9)
