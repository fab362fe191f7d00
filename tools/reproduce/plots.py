"""The look that the figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from arrayloc.support.types import Floats
from arrayloc.views.figures import FAINT, new_figure
from arrayloc.views.palette import colour

SNR = "in-band SNR, dB"
DETECTED = "sources detected, %"
CENTRE_ERROR = "centre error, cycles a sample"
WIDTH_ERROR = "width error, %"
FREQUENCY = "frequency, cycles a sample"

_MARKERS = "os^vDxP*+"


def panels(count: int, **options: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure of `count` panels side by side."""
    figure = new_figure("", width=10, height=3.5)
    row = list(figure.subplots(1, count, squeeze=False, **options)[0])
    for axes in row:
        axes.grid(color=FAINT)
        axes.set_axisbelow(True)
    return figure, row


def curves(
    axes: Axes, x: Sequence[float], values: Floats, labels: Sequence[str], **settings: Any
) -> None:
    """Plot `values`, (x, curves). The printed OMP is dashed, and the printed CoSaMP dotted."""
    drawn: list[str] = []
    for label, curve in zip(labels, values.T, strict=True):
        dashes = ":" if "printed CoSaMP" in label else "--" if "printed" in label else "-"
        number = drawn.count(dashes)  # a printed curve has the colour of its counterpart
        # Markers of falling size keep curves that coincide all in sight.
        style, size = dashes + _MARKERS[len(drawn)], 8 - 0.6 * len(drawn)
        axes.plot(x, curve, style, color=colour(number), label=label, ms=size, mfc="none")
        drawn.append(dashes)
    axes.set(**settings)
    if settings.get("xscale") == "log":
        axes.set_xticks(x, [f"{value:g}" for value in x])
        axes.xaxis.set_minor_locator(NullLocator())


def legend(figure: Figure, columns: int = 4) -> None:
    """Name the first panel's curves beneath the figure."""
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=columns, frameon=False)


def decibels(power: Floats) -> Floats:
    """Return `power` in dB, with zero at a finite depth."""
    return 10 * np.log10(np.maximum(power, 1e-30))
