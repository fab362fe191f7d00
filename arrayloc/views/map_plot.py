"""The spatial spectrum with the sources marked: on a dial, on the sky, or on a plane."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.projections.polar import PolarAxes
from matplotlib.transforms import ScaledTranslation

from arrayloc.arrays.array import Array, angular_difference, toward
from arrayloc.results.result import Source, SpatialSpectrum
from arrayloc.views.figures import INK, add_dial
from arrayloc.views.marks import MOST_AMBIGUITIES, badge, caption, ring, shade
from arrayloc.views.palette import colour
from arrayloc.views.plane_plot import draw_plane

# Standard deviations shaded on either side of a direction.
_SPREAD = 2
# Radii on a dial without elevation: the array fills the first, and numbers stand at the second.
_HUB, _RIM = 0.14, 0.88
# Numbers closer than this many degrees on the dial would overlap, so the later one moves inward.
_CROWDED = 9
_LEAST_RANGE_DB = 3  # from the hub to the rim, so that a flat spectrum looks flat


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
        draw_plane(figure.add_subplot(place), sources, spectrum, array, heading)
        return
    dial = add_dial(figure, place)
    dial.set_theta_offset(np.radians(90 - (heading or 0.0)))
    sky = any(source.elevation_std is not None for source in sources.values())
    legend = [f"coloured {'oval' if sky else 'wedge'}, if visible: ±{_SPREAD} standard deviations"]
    if sky:
        if spectrum:
            angles, radii = np.radians(spectrum.axes["azimuth"]), 90 - spectrum.axes["elevation"]
            shade(dial, angles, radii, spectrum.level_db)
            legend.insert(0, "grey: spatial spectrum")
        _draw_sky(dial, sources)
    else:
        if spectrum:
            legend.insert(0, _draw_lobes(dial, spectrum))
        _draw_bearings(dial, sources, array)
    legend += ["hollow: equally possible"] * (len(dial.texts) > len(sources))
    if heading is not None:
        _draw_compass(dial)
        legend.append("degrees: azimuths, not compass bearings")
    dial.set_title(f"{dial.get_title()}, with {'+x' if heading is None else 'north'} up", size=11)
    caption(dial, legend)


def _draw_compass(axes: PolarAxes) -> None:
    """Write the compass points on the rim of a dial that has north up."""
    box = {"boxstyle": "square,pad=0.15", "facecolor": "white", "linewidth": 0}
    for letter, (x, y) in {"N": (0.5, 1), "E": (1, 0.5), "S": (0.5, 0), "W": (0, 0.5)}.items():
        text = axes.text(x, y, letter, transform=axes.transAxes, bbox=box, weight="bold")
        text.set(horizontalalignment="center", verticalalignment="center")
    axes.tick_params(axis="x", pad=9)


def _draw_lobes(axes: PolarAxes, spectrum: SpatialSpectrum) -> str:
    """Draw the level as the radius, over the whole decibels that it spans; return its legend."""
    levels = np.append(spectrum.level_db, spectrum.level_db[0])
    high = np.ceil(levels.max() - 0.01)
    low = min(np.floor(levels.min() + 0.01), high - _LEAST_RANGE_DB)
    angles = np.radians(np.append(spectrum.axes["azimuth"], 360))
    radii = np.interp(levels, [low, high], [_HUB, 1])
    # Left unfilled, since a shaded lobe reads as the bearing's uncertainty.
    axes.plot(angles, radii, color="#777777", linewidth=1.2)
    return f"grey outline: spatial spectrum, {low:z.0f} to {high:z.0f} dB".replace("-", "−")


def _draw_bearings(axes: PolarAxes, sources: Mapping[int, Source], array: Array | None) -> None:
    """Draw each azimuth as a ray within a wedge of its uncertainty."""
    placed: list[float] = []
    for number, source in sources.items():
        if source.azimuth is None:
            continue
        angle, ink = np.radians(source.azimuth), colour(number)
        spread = np.radians(min(_SPREAD * (source.azimuth_std or 0), 180))
        axes.bar(angle, 1 - _HUB, 2 * spread, _HUB, color=ink, alpha=0.25, linewidth=0)
        others = [other.azimuth for other in source.ambiguities[:MOST_AMBIGUITIES]]
        for rank, azimuth in enumerate([source.azimuth, *others]):
            angle = np.radians(azimuth)
            axes.plot([angle] * 2, [_HUB, 1], ":" if rank else "-", color=ink, linewidth=1.6)
            crowd = int((np.abs(angular_difference(placed, azimuth)) < _CROWDED).sum())
            badge(axes, number, angle, max(_RIM - 0.13 * crowd, _HUB), hollow=rank > 0)
            placed.append(azimuth)
    if array is not None:
        x, y, _ = (array.positions - array.positions.mean(0)).T
        radii = np.hypot(x, y) / (np.hypot(x, y).max() or 1)
        axes.scatter(np.arctan2(y, x), 0.75 * _HUB * radii, s=7, color=INK)
    axes.set(ylim=(0, 1), yticks=[])
    axes.set_title("Azimuth")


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
        ring(axes, number, *place)
        # The number stands aside so as not to hide the shading, and neighbours' to other sides.
        right, up, _ = 0.2 * toward(45 + 100 * number)
        aside = ScaledTranslation(right, up, inches)
        badge(axes, number, *place, transform=axes.transData + aside)
        for other in source.ambiguities[:MOST_AMBIGUITIES]:
            if 90 - other.elevation <= reach:
                badge(axes, number, np.radians(other.azimuth), 90 - other.elevation, hollow=True)
    rings = [45, 90, 135] if below else [30, 60, 90]
    axes.set_rgrids(rings, [f"{90 - each}°" for each in rings], angle=15, size=8)
    axes.set_ylim(0, 1.05 * reach)
    axes.set_title("Azimuth and elevation")
