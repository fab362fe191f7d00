"""The mark by which every plot shows a source's number."""

from typing import Any

from matplotlib.axes import Axes

from arrayloc.views.palette import colour


def badge(
    axes: Axes, number: int, x: float, y: float, *, hollow: bool = False, **placement: Any
) -> None:
    """Write a source's number on a disc of its colour."""
    ink, disc = (colour(number), "white") if hollow else ("white", colour(number))
    box = {"boxstyle": "circle,pad=0.25", "facecolor": disc, "edgecolor": colour(number)}
    text = axes.text(x, y, str(number), color=ink, bbox=box, zorder=4 if hollow else 5, **placement)
    text.set(horizontalalignment="center", verticalalignment="center", size=8, weight="bold")
