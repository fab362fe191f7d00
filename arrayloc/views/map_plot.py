"""The spatial spectrum with the sources marked: on a dial, on the sky, or on a plane."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.projections.polar import PolarAxes
from matplotlib.transforms import ScaledTranslation

from arrayloc.arrays.array import Array, angular_difference, toward
from arrayloc.results.result import Source, SpatialSpectrum
from arrayloc.support.types import Floats
from arrayloc.views.figures import INK, add_dial
from arrayloc.views.marks import badge
from arrayloc.views.palette import colour

# Standard deviations shaded on either side of a direction.
_SPREAD = 2
# Radii on a dial without elevation: the array fills the first, and numbers stand at the second.
_HUB, _RIM = 0.14, 0.88
# Numbers closer than this many degrees on the dial would overlap, so the later one moves inward.
_CROWDED = 9
# A sparse array has grating lobes without number, which would hide all else.
_MOST_AMBIGUITIES = 8
_RANGE_DB = 20.0  # that a spatial spectrum spans


def draw_places(
    figure: Figure,
    place: SubplotSpec,
    sources: Mapping[int, Source],
    spectrum: SpatialSpectrum | None,
    array: Array | None,
    heading: float | None,
) -> None:
    """Draw the map that suits the search. On a dial +x is up, or north if there is a `heading`."""
    if spectrum and "azimuth" not in spectrum.axes:
        _draw_plane(figure.add_subplot(place), sources, spectrum, array)
        return
    dial = add_dial(figure, place)
    dial.set_theta_offset(np.radians(90 - (heading or 0.0)))
    legend = [f"shaded: ±{_SPREAD} standard deviations"]
    if any(source.elevation_std is not None for source in sources.values()):
        if spectrum:
            _shade(
                dial,
                np.radians(spectrum.axes["azimuth"]),
                90 - spectrum.axes["elevation"],
                spectrum,
            )
        _draw_sky(dial, sources)
    else:
        if spectrum:
            angles = np.radians(np.append(spectrum.axes["azimuth"], 360))
            radii = 1 + (1 - _HUB) * np.append(spectrum.level_db, spectrum.level_db[0]) / _RANGE_DB
            dial.fill_between(angles, _HUB, radii, facecolor="#e3e3e3", edgecolor="#8a8a8a")
            legend.insert(0, f"grey: spatial spectrum over {_RANGE_DB:.0f} dB")
        _draw_bearings(dial, sources, array)
    legend += ["hollow: equally possible"] * (len(dial.texts) > len(sources))
    legend += ["north is up"] * (heading is not None)
    dial.set_xlabel(
        "\n".join("; ".join(legend[i : i + 2]) for i in range(0, len(legend), 2)), size=9
    )


def _shade(axes: Axes, first: Floats, second: Floats, spectrum: SpatialSpectrum) -> None:
    mesh = axes.pcolormesh(
        first, second, spectrum.level_db.T, cmap="Greys", vmin=-_RANGE_DB, rasterized=True, zorder=0
    )
    axes.figure.colorbar(mesh, ax=axes, label="Spatial spectrum (dB)", shrink=0.7)


def _draw_plane(
    axes: Axes, sources: Mapping[int, Source], spectrum: SpatialSpectrum, array: Array | None
) -> None:
    """Draw a plane in metres with the sensors on it, or the plane of slowness."""
    (across, first), (up, second) = spectrum.axes.items()
    in_metres = across in "xyz"
    columns = ["xyz".index(name[0]) for name in (across, up)]
    scale = 1.0 if in_metres else 1e3
    _shade(axes, scale * first, scale * second, spectrum)
    if in_metres and array is not None:
        xs, ys = array.positions[:, columns].T
        axes.scatter(xs, ys, s=5, color=INK, marker="+", linewidths=0.6)
    for number, source in sources.items():
        radius = (source.distance or 0.0) if in_metres else scale / (source.speed or np.inf)
        x, y = (
            radius * toward(source.azimuth or 0.0, in_metres * (source.elevation or 0.0))[columns]
        )
        axes.plot(x, y, "o", color=colour(number), markerfacecolor="none", markersize=9)
        aside = ScaledTranslation(0.15, 0.15, axes.figure.dpi_scale_trans)
        badge(axes, number, x, y, transform=axes.transData + aside)
        for other in source.ambiguities[:_MOST_AMBIGUITIES]:
            place = radius * toward(other.azimuth, in_metres * other.elevation)[columns]
            if not np.allclose(place, [x, y]):
                badge(axes, number, *place, hollow=True)
    if in_metres:
        [(name, value)] = spectrum.fixed.items()
        axes.set(xlabel=f"{across} (m)", ylabel=f"{up} (m)")
        axes.set_title(f"The plane {name} = {value:z.3g} m", size=11)
    else:
        axes.set(xlabel="Slowness toward +x (s/km)", ylabel="Slowness toward +y (s/km)")
        axes.set_title("Slowness, pointing to the source", size=11)
    axes.set(xlim=scale * first[[0, -1]], ylim=scale * second[[0, -1]], aspect="equal")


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
            badge(axes, number, angle, max(_RIM - 0.13 * crowd, _HUB), hollow=rank > 0)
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
        badge(axes, number, *place, transform=axes.transData + aside)
        for other in source.ambiguities[:_MOST_AMBIGUITIES]:
            if 90 - other.elevation <= reach:
                badge(axes, number, np.radians(other.azimuth), 90 - other.elevation, hollow=True)
    rings = [45, 90, 135] if below else [30, 60, 90]
    axes.set_rgrids(rings, [f"{90 - ring}°" for ring in rings], angle=15, size=8)
    axes.set_ylim(0, 1.05 * reach)
    axes.set_title("Azimuth and elevation", size=11)
