"""A calibration as a picture: each channel across the band, and the array where it was measured."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from arrayloc.arrays.pattern import Pattern
from arrayloc.corrections.entries import Entry, HeldOut, Sensors
from arrayloc.support.types import Floats
from arrayloc.support.units import format_hertz, prefix_for
from arrayloc.views.calibration_tables import HELD_OUT_NAMES, entry_title, pattern_curves
from arrayloc.views.figures import FAINT, INK, new_figure
from arrayloc.views.palette import colour

MOST_DRAWN = 8  # entries; more would make a picture too tall to open
_ROW_HEIGHT = 3.2  # inches
_MOST_IN_LEGEND = 10  # beyond which the colours repeat
_FAINTEST_COUPLING_DB = -40
# The scales go at least so far either way, lest noise fill them and look like ripple.
_LEAST_GAIN_DB, _LEAST_PHASE = 0.5, 2.0


def calibration_figure(entries: Sequence[Entry], *, title: str = "") -> Figure:
    """Return a row for each entry's channels, and another for what directions showed."""
    drawn = entries[:MOST_DRAWN]
    if len(entries) > len(drawn):
        title += f" (the first {len(drawn)} of {len(entries)} entries)"
    rows = [1 + bool(entry.held_out) for entry in drawn]
    figure = new_figure(title, width=12, height=_ROW_HEIGHT * sum(rows) + 0.4)
    parts = figure.subfigures(len(drawn), squeeze=False, height_ratios=rows)[:, 0]
    for part, entry in zip(parts, drawn, strict=True):
        _draw_entry(part, entry)
    return figure


def _draw_entry(part: SubFigure, entry: Entry) -> None:
    part.suptitle(entry_title(entry), fontsize="medium")
    axes = part.subplots(1 + bool(entry.held_out), 3, squeeze=False)
    for each in axes.flat:
        each.grid(color=FAINT)
        each.set_axisbelow(True)
    _draw_channels(axes[0, 0], axes[0, 1], entry)
    _draw_quality(axes[0, 2], entry)
    if not entry.held_out:
        return
    _draw_errors(axes[1, 0], entry.held_out)
    if entry.pattern:
        _draw_pattern(axes[1, 1], axes[1, 2], entry.pattern)
    elif entry.sensors and entry.conditions.positions is not None:
        _draw_positions(axes[1, 1], entry.sensors, entry.conditions.positions, entry)
        _draw_coupling(axes[1, 2], entry.sensors, entry)
    else:
        for unused in axes[1, 1:]:
            unused.remove()


def _draw_channels(gains: Axes, phases: Axes, entry: Entry) -> None:
    response, carrier = entry.response, entry.conditions.center_frequency
    hertz = np.array([response.frequency] if response.flat else response.points) - carrier
    scale, unit = prefix_for(np.abs(hertz).max())
    for row, channel in enumerate(entry.conditions.channels):
        style = {
            "color": colour(row),
            "marker": "o" if response.flat else "",
            "label": str(channel),
        }
        gain = response.gain_db[row] + (0 if response.flat else response.ripple_db[row])
        phase = response.phase[row] if response.flat else response.ripple_phase[row]
        gains.plot(hertz / scale, gain, **style)  # type: ignore[arg-type]
        phases.plot(hertz / scale, phase, **style)  # type: ignore[arg-type]
    for axes, least in [(gains, _LEAST_GAIN_DB), (phases, _LEAST_PHASE)]:
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -least), max(high, least))
    label = f"{unit} from the carrier" if carrier else unit
    gains.set(xlabel=label, ylabel="Gain (dB)")
    phases.set(xlabel=label, ylabel="Phase (°)" if response.flat else "Phase less its line (°)")
    if len(entry.conditions.channels) <= _MOST_IN_LEGEND:
        gains.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=5, fontsize="small", frameon=False
        )


def _draw_quality(axes: Axes, entry: Entry) -> None:
    channels, quality = entry.conditions.channels, entry.quality
    rows = range(len(channels))
    bars = axes.bar(rows, quality.residual_phase, color=[colour(row) for row in rows])
    axes.set(xlabel="Channel", ylabel="Residual (° rms)")
    if len(channels) <= _MOST_IN_LEGEND:
        axes.set_xticks(rows, map(str, channels))
        axes.bar_label(bars, [f"{share:.3f}" for share in quality.coherence], fontsize="small")
        axes.set_xlabel("Channel, with its coherence above")
    axes.margins(y=0.15)


def _draw_errors(axes: Axes, checks: Sequence[HeldOut]) -> None:
    azimuths = [check.azimuth for check in checks]
    for name, marker, shade in [("before", "x", "grey"), ("after", "o", INK)]:
        errors = [getattr(check, name) for check in checks]
        axes.plot(azimuths, errors, marker, color=shade, label=HELD_OUT_NAMES[name])
    axes.set(xlabel="Azimuth left out of the fit (°)", ylabel="Error (°)")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small", frameon=False)


def _draw_pattern(gains: Axes, phases: Axes, pattern: Pattern) -> None:
    azimuths = np.arange(361.0)
    levels, angles = pattern_curves(pattern, azimuths)
    angles[:, 1:][np.abs(np.diff(angles)) > 180] = np.nan  # no line is drawn where a phase wraps
    unmeasured = [not pattern.covers(azimuth) for azimuth in azimuths]
    middle = format_hertz(float(np.mean(pattern.band)), digits=6)
    for axes, curves, label in [(gains, levels, "gain (dB)"), (phases, angles, "phase (°)")]:
        for row, curve in enumerate(curves):
            axes.plot(azimuths, curve, color=colour(row))
        axes.set(xlabel=f"Azimuth (°), at {middle}", ylabel=f"Measured {label}")
        axes.set(xlim=(0, 360), xticks=range(0, 361, 90))
        if any(unmeasured):
            whole = axes.get_xaxis_transform()
            axes.fill_between(
                azimuths, 0, 1, unmeasured, transform=whole, color=FAINT, label="not measured"
            )
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize="small", frameon=False)


def _draw_positions(axes: Axes, sensors: Sensors, described: Floats, entry: Entry) -> None:
    axes.plot(*described[:, :2].T, "+", color="grey", markersize=12, label="described")
    axes.plot(*sensors.positions[:, :2].T, ".", color=INK, label="measured")
    for channel, (x, y, _) in zip(entry.conditions.channels, sensors.positions, strict=True):
        axes.annotate(str(channel), (x, y), xytext=(6, 6), textcoords="offset points")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.15)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small", frameon=False)


def _draw_coupling(axes: Axes, sensors: Sensors, entry: Entry) -> None:
    levels = 20 * np.log10(np.maximum(np.abs(sensors.coupling), 1e-9))
    np.fill_diagonal(levels, np.nan)
    image = axes.imshow(levels, vmin=_FAINTEST_COUPLING_DB, vmax=0, cmap="magma_r")
    axes.figure.colorbar(image, ax=axes, label="Coupling (dB)")
    axes.grid(visible=False)
    axes.set(xlabel="From the sensor of channel", ylabel="Into channel")
    if len(channels := entry.conditions.channels) <= _MOST_IN_LEGEND:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(range(len(channels)), map(str, channels))
