"""Draw the picture in docs/conventions.md: ``tools/run python tools/draw_conventions.py``."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc

from arrayloc.arrays.array import toward
from arrayloc.arrays.geometry_file import load_array
from arrayloc.views.figures import INK, new_figure, save_figure
from arrayloc.views.palette import colour
from arrayloc.views.records import compass_bearing

AZIMUTH, ELEVATION, HEADING = 40, 30, 110
SOURCE, SENSOR, COMPASS = colour(1), colour(0), colour(2)


def arrow(axes: Axes, angle: float, length: float, label: str, shade: str = INK) -> None:
    """Draw a labelled arrow from the origin."""
    tip = toward(angle)[:2]
    axes.annotate("", length * tip, (0, 0), arrowprops={"arrowstyle": "-|>", "color": shade})
    axes.text(*(length + 0.14) * tip, label, color=shade, ha="center", va="center")


def arc(axes: Axes, start: float, end: float, radius: float, label: str, shade: str) -> None:
    """Draw a labelled turn with an arrowhead at its end."""
    low, high = sorted([start, end])
    axes.add_patch(Arc((0, 0), 2 * radius, 2 * radius, theta1=low, theta2=high, color=shade))
    tail, tip = radius * toward([end - 3 * np.sign(end - start), end])[:, :2]
    axes.annotate("", tip, tail, arrowprops={"arrowstyle": "-|>", "color": shade, "shrinkB": 0})
    axes.text(*(radius + 0.07) * toward((low + high) / 2)[:2], label, color=shade, va="center")


def main() -> None:
    """Draw the views from above and from the side, and the compass."""
    figure = new_figure("", width=11, height=3.7)
    above, side, compass = figure.subplots(1, 3)
    titles = ("From above", "From the side", f"With --heading {HEADING}")
    for axes, title in zip((above, side, compass), titles, strict=True):
        axes.set(xlim=(-0.7, 1.7), ylim=(-0.55, 1.5), aspect="equal", title=title)
        axes.set_axis_off()

    for axes in (above, compass):
        arrow(axes, 0, 1.3, "+x")
        arrow(axes, AZIMUTH, 1.45, "source", SOURCE)
    arrow(above, 90, 1.2, "+y")
    arc(above, 0, AZIMUTH, 0.8, f"azimuth {AZIMUTH}°", SOURCE)
    array = load_array("uca:5:0.4")
    for channel, (x, y, _) in enumerate(array.positions):
        above.plot(x, y, "o", color=SENSOR, markersize=13, zorder=4)
        above.text(x, y, str(channel), color="white", ha="center", va="center_baseline", zorder=5)
    first = array.leads(AZIMUTH).argmax()
    above.text(0.55, -0.4, f"sensor {first} is nearest,\nand hears first", color=SENSOR)

    arrow(side, 0, 1.3, "     xy plane")
    arrow(side, 90, 1.2, "+z")
    arrow(side, ELEVATION, 1.45, "source", SOURCE)
    arc(side, 0, ELEVATION, 0.8, f"elevation {ELEVATION}°", SOURCE)

    arrow(compass, HEADING, 1.25, "north", COMPASS)
    arc(compass, HEADING, 0, 0.35, "", INK)
    compass.text(0.42, 0.1, f"heading {HEADING}°", color=INK)
    bearing = f"compass\nbearing {compass_bearing(AZIMUTH, HEADING)}°\n\n"
    arc(compass, HEADING, AZIMUTH, 0.85, bearing, COMPASS)
    save_figure(figure, Path(__file__).parents[1] / "docs/images/conventions.png")


if __name__ == "__main__":
    main()
