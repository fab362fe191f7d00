"""The spatial spectrum over a plane, in metres or in slowness, with the sources marked."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.transforms import ScaledTranslation

from arrayloc.arrays.array import Array, toward
from arrayloc.results.result import Source, SpatialSpectrum, is_measured
from arrayloc.support.types import Floats
from arrayloc.views.figures import INK
from arrayloc.views.marks import HALO, MOST_AMBIGUITIES, badge, caption, ring, shade
from arrayloc.views.palette import colour

_PER_KM = 1e3
_OFF_PLANE = 0.05  # of a source's distance; further off, its peak lies beside its mark
_RAY_NUMBER = 0.88  # of the way to the map's edge, where a distant source's number stands
_SPEED_RINGS = (0.4, 0.8)  # of the map's reach, before their speeds are rounded


def draw_plane(
    axes: Axes,
    sources: Mapping[int, Source],
    spectrum: SpatialSpectrum,
    array: Array | None,
    heading: float | None,
) -> None:
    """Draw a map whose axes are two of x, y and z, or two components of slowness."""
    (across, first), (up, second) = spectrum.axes.items()
    in_metres = across in "xyz"
    if not in_metres:
        first, second = _PER_KM * first, _PER_KM * second
    shade(axes, first, second, spectrum.level_db)
    if in_metres:
        remarks = _draw_positions(axes, sources, spectrum, array)
    else:
        remarks = _draw_slownesses(axes, sources, float(first[-1]))
    if heading is not None and up[0] == "y":
        _draw_north(axes, heading)
    axes.set(xlim=first[[0, -1]], ylim=second[[0, -1]], aspect="equal")
    caption(axes, ["grey: spatial spectrum", *dict.fromkeys(remarks)])


def _draw_positions(
    axes: Axes, sources: Mapping[int, Source], spectrum: SpatialSpectrum, array: Array | None
) -> list[str]:
    """Mark the sensors and the sources, and return what the caption must explain."""
    (across, side), (up, _) = spectrum.axes.items()
    [(normal, level)] = spectrum.fixed.items()
    columns, remarks = ["xyz".index(across), "xyz".index(up)], []
    if array is not None:
        xs, ys = array.positions[:, columns].T
        axes.scatter(xs, ys, s=14, color=INK, marker="+", linewidths=0.6)
        remarks.append("crosses: sensors")
    marks = {}
    for number, source in sources.items():
        units, distance = _directions(source), source.distance or 0.0
        if not is_measured(distance, source.distance_std or 0.0):
            _draw_rays(axes, number, _distinct(units[:, columns]), float(side[-1]))
            remarks.append("dashed: too far to measure")
            continue
        marks[number] = distance * units[:, columns]
        height = distance * units[0, "xyz".index(normal)]
        if abs(height - level) > _OFF_PLANE * distance:
            _note(axes, f"{normal} = {height:z.3g} m", distance * units[0, columns], below=14)
    axes.set(xlabel=f"{across} (m)", ylabel=f"{up} (m)")
    axes.set_title(f"The plane {normal} = {level:z.3g} m", size=11)
    return remarks + _mark(axes, marks)


def _draw_slownesses(axes: Axes, sources: Mapping[int, Source], reach: float) -> list[str]:
    """Mark the sources among circles of equal speed, and return what the caption must explain."""
    for share in _SPEED_RINGS:
        speed = float(f"{_PER_KM / (share * reach):.2g}")
        radius = _PER_KM / speed
        axes.add_patch(Circle((0, 0), radius, fill=False, color="#8a8a8a", linestyle=":"))
        text = f"{speed:g} m/s" if speed < _PER_KM else f"{speed / _PER_KM:g} km/s"
        _note(axes, text, np.array([0, -radius]), below=0)
    axes.plot(0, 0, "+", color="#8a8a8a")
    marks = {
        number: _directions(source, level=True)[:, :2] * _PER_KM / (source.speed or np.inf)
        for number, source in sources.items()
    }
    axes.set(xlabel="Slowness toward +x (s/km)", ylabel="Slowness toward +y (s/km)")
    axes.set_title("Slowness, pointing to the source", size=11)
    return ["dotted: circles of equal speed", *_mark(axes, marks)]


def _directions(source: Source, *, level: bool = False) -> Floats:
    """Return unit vectors, (n, 3): toward a source, and then toward its ambiguities."""
    others = [(each.azimuth, each.elevation) for each in source.ambiguities[:MOST_AMBIGUITIES]]
    azimuths, elevations = np.array([(source.azimuth or 0.0, source.elevation or 0.0), *others]).T
    return toward(azimuths, 0 * elevations if level else elevations)


def _distinct(places: Floats) -> list[Floats]:
    """Return the first of `places`, and the others that do not hide under it."""
    return [places[0], *(place for place in places[1:] if not np.allclose(place, places[0]))]


def _mark(axes: Axes, marks: Mapping[int, Floats]) -> list[str]:
    """Circle each source and its ambiguities, and return what the caption must explain."""
    remarks = []
    for number, places in marks.items():
        others = [each[0] for other, each in marks.items() if other != number]
        for rank, place in enumerate(_distinct(places)):
            # The number stands on the side away from the nearest other source.
            away = min((place - other for other in others), key=np.linalg.norm, default=np.ones(2))
            right, up, _ = 0.2 * toward(np.degrees(np.arctan2(away[1], away[0])))
            aside = axes.transData + ScaledTranslation(right, up, axes.figure.dpi_scale_trans)
            ring(axes, number, *place)
            badge(axes, number, *place, hollow=rank > 0, transform=aside, clip_on=rank > 0)
            remarks += ["hollow: equally possible"] * (rank > 0)
    return remarks


def _draw_rays(axes: Axes, number: int, directions: list[Floats], reach: float) -> None:
    """Draw a source of unknown distance as a line from the origin to the map's edge."""
    for rank, direction in enumerate(directions):
        x, y = reach * direction / (np.abs(direction).max() or 1)
        axes.plot([0, x], [0, y], "--", color=colour(number), linewidth=1.2)
        badge(axes, number, _RAY_NUMBER * x, _RAY_NUMBER * y, hollow=rank > 0)


def _note(axes: Axes, text: str, place: Floats, *, below: float) -> None:
    """Write small text some points `below` a place."""
    note = axes.annotate(text, (place[0], place[1]), (0, -below), textcoords="offset points")
    note.set(size=8, ha="center", va="center", path_effects=HALO)


def _draw_north(axes: Axes, heading: float) -> None:
    """Draw an arrow in a corner. North's azimuth is the compass bearing of +x."""
    x, y, _ = 0.05 * toward(heading)
    head, tail = (0.08 + x, 0.9 + y), (0.08 - x, 0.9 - y)
    arrow = {"arrowstyle": "->", "color": INK}
    text = axes.annotate("N", head, tail, xycoords="axes fraction", arrowprops=arrow)
    text.set(size=9, ha="center", va="center", path_effects=HALO)
