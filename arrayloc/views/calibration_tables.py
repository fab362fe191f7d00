"""A calibration as text for the terminal."""

from collections.abc import Sequence

import numpy as np

from arrayloc.arrays.pattern import Pattern
from arrayloc.corrections.entries import SPLITTER, Entry, HeldOut, describe_reference
from arrayloc.corrections.response import Response
from arrayloc.support.types import Floats
from arrayloc.support.units import format_hertz
from arrayloc.views.tables import format_table

_DEEPEST_NULL_DB = -40  # below this a measured gain is noise
HELD_OUT_NAMES = {
    "uncalibrated": "uncalibrated",
    "before": "channels only",
    "after": "whole calibration",
}


def entry_title(entry: Entry) -> str:
    """Return an entry's carrier, gain and references in a few words."""
    conditions = entry.conditions
    directions = [each for each in entry.references if each != SPLITTER]
    references: list[str] = [SPLITTER] if SPLITTER in entry.references else []
    if directions:
        many = len(directions) > 1
        references += [
            f"{len(directions)} directions" if many else describe_reference(directions[0])
        ]
    gains = dict.fromkeys(f"{gain:g}" for gain in conditions.gain_db or ())
    parts = [
        format_hertz(conditions.center_frequency) if conditions.center_frequency else "",
        format_hertz(conditions.sample_rate).replace("Hz", "S/s"),
        f"gain {'/'.join(gains)} dB" if gains else "",
        " and ".join(references),
    ]
    return ", ".join(filter(None, parts))


def describe_entry(entry: Entry) -> str:
    """Return the tables of an entry: its channels, its array, and the check on bearings."""
    response, quality = entry.response, entry.quality
    numbers = {"Channel": [str(channel) for channel in entry.conditions.channels]}
    edges = " to ".join(format_hertz(edge, digits=6) for edge in response.band)
    where = f"at {format_hertz(response.frequency, digits=7)}" if response.flat else f"from {edges}"
    channels = {
        **numbers,
        **_response_columns(response),
        "Coherence": [f"{share:.3f}" for share in quality.coherence],
        "Residual": _pairs(quality.residual_db, quality.residual_phase),
    }
    parts = [f"{entry_title(entry)}\nMeasured {where}.", format_table(channels)]
    if not response.flat:
        parts[-1] += "\nOffset and fraction are samples late; ripple and residual are rms."
    if columns := _array_columns(entry):
        parts.append(format_table(numbers | columns))
    if entry.pattern:
        parts[-1] += f"\n{_coverage(entry.pattern)}"
    if entry.held_out:
        parts.append(_held_out(entry.held_out))
    return "\n\n".join(parts)


def _response_columns(response: Response) -> dict[str, list[str]]:
    levels = {
        "Gain": [f"{gain:+z.2f} dB" for gain in response.gain_db],
        "Phase": [f"{phase:+z.2f}°" for phase in response.phase],
    }
    if response.flat:
        return levels
    return {
        "Offset": [str(offset) for offset in response.offsets],
        "Fraction": [f"{part:+z.3f}" for part in response.delay - response.offsets],
        **levels,
        "Ripple": _pairs(response.ripple_db.std(axis=1), response.ripple_phase.std(axis=1)),
    }


def _array_columns(entry: Entry) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    if entry.cables:
        cables = _response_columns(entry.cables)
        columns |= {f"Cable {name.lower()}": cells for name, cells in cables.items()}
    if (sensors := entry.sensors) and entry.conditions.positions is not None:
        moves = 1e3 * (sensors.positions - entry.conditions.positions[list(sensors.wiring)])
        columns["Sensor"] = [str(sensor) for sensor in sensors.wiring]
        for name, along in zip("xyz", moves.T, strict=True):
            if np.abs(along).max() > 1e-3:
                columns[f"Error in {name}"] = [f"{move:+z.1f} mm" for move in along]
        strongest = np.abs(sensors.coupling - np.eye(len(moves))).max(axis=1)
        if strongest.all():
            columns["Coupling"] = [f"{level:z.1f} dB" for level in 20 * np.log10(strongest)]
    if entry.pattern:
        azimuths = np.linspace(
            entry.pattern.sectors[:, 0], entry.pattern.sectors[:, 1], 361
        ).ravel()
        gain_db, phase = pattern_curves(entry.pattern, azimuths)
        columns["Pattern's gain"] = [
            f"{row.min():+z.1f} to {row.max():+z.1f} dB" for row in gain_db
        ]
        columns["Pattern's phase"] = [f"{np.sqrt(np.mean(row**2)):.1f}° rms" for row in phase]
    return columns


def pattern_curves(pattern: Pattern, azimuths: Floats) -> tuple[Floats, Floats]:
    """Return decibels and degrees, (sensors, azimuths), at mid-band and against the mean sensor."""
    gains = pattern.at(np.mean(pattern.band), azimuths).T
    levels = 20 * np.log10(np.maximum(np.abs(gains), 10 ** (_DEEPEST_NULL_DB / 20)))
    return levels, np.angle(gains * gains.sum(axis=0).conj(), deg=True)


def _coverage(pattern: Pattern) -> str:
    arcs = " and ".join(
        f"from {first:.0f}° to {last % 360:.0f}°" for first, last in pattern.sectors
    )
    where = "all around" if np.ptp(pattern.sectors[0]) >= 360 else arcs
    return (
        f"The response measured {where} is kept, in place of positions and coupling.\n"
        f"Its pattern is shown at {format_hertz(float(np.mean(pattern.band)), digits=6)}."
    )


def _held_out(checks: Sequence[HeldOut]) -> str:
    errors = np.abs([[getattr(check, name) for check in checks] for name in HELD_OUT_NAMES])
    return format_table(
        {
            "Error at directions left out": list(HELD_OUT_NAMES.values()),
            "rms": [f"{error:.2f}°" for error in np.sqrt(np.mean(errors**2, axis=1))],
            "worst": [f"{error:.2f}°" for error in errors.max(axis=1)],
        }
    )


def _pairs(decibels: Floats, degrees: Floats) -> list[str]:
    return [f"{gain:.2f} dB {phase:5.2f}°" for gain, phase in zip(decibels, degrees, strict=True)]
