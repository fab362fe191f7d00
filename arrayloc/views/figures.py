"""What all plots share. They are drawn without pyplot, so need no display and keep no state."""

from io import BytesIO
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.projections.polar import PolarAxes

from arrayloc.support.errors import InputError

INK, FAINT = "#222222", "#d9d9d9"

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_DOTS_PER_INCH = 130


def new_figure(title: str, *, width: float, height: float = 4.8) -> Figure:
    """Return an empty figure, sized in inches. The title is shown as it is, dollars and all."""
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def add_dial(figure: Figure, place: SubplotSpec) -> PolarAxes:
    """Add polar axes whose angle is azimuth, in radians."""
    axes = cast(PolarAxes, figure.add_subplot(place, projection="polar"))
    angles = np.arange(0, 360, 30)
    names = {0: "0°\n+x", 90: "90°\n+y"}
    axes.set_thetagrids(angles, [names.get(angle, f"{angle}°") for angle in angles.tolist()])
    axes.grid(color=FAINT)
    axes.set_axisbelow(True)
    return axes


def check_plot_path(path: Path) -> None:
    """Refuse a name that does not say which kind of picture to write."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw a plot as {path.name}; end its name in .png, .pdf or .svg")


def figure_bytes(figure: Figure, suffix: str = ".png") -> bytes:
    """Return the contents of a figure's file."""
    buffer = BytesIO()
    figure.savefig(buffer, format=suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format that its name ends with."""
    check_plot_path(path)
    path.write_bytes(figure_bytes(figure, path.suffix))
