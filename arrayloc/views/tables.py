"""Sources as text for the terminal. Columns never wrap or shorten, so no digit is ever lost."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from arrayloc.recordings.recording import Recording
from arrayloc.results.result import Ambiguity, Artefact, Result, Source, is_measured, least_value
from arrayloc.results.spurs import is_faint_tone
from arrayloc.support.types import Interval
from arrayloc.support.units import format_hertz, format_seconds, prefix_for
from arrayloc.views.records import compass_bearing

_MISSING = "-"
_STEADY = 0.95  # of the time, for which a source is on if the table gives no times
# A sparse array has grating lobes without number; JSON lists them all.
_MOST_AMBIGUITIES = 4
_FEWEST_FOLDED = 3
_ARTEFACT_NAMES = {
    "echo": ("echo", "echoes"),
    "image": ("mirror image", "mirror images"),
    "intermodulation": ("intermodulation product", "intermodulation products"),
    "clipping": ("clipping product", "clipping products"),
}


def format_table(columns: Mapping[str, Sequence[str]]) -> str:
    """Return columns of equal length under their headings, aligned to the right.

    >>> print(format_table({"#": ["0", "1"], "SNR": ["20.0 dB", "5.5 dB"]}))
    #      SNR
    0  20.0 dB
    1   5.5 dB
    """
    stacks = [[heading, *cells] for heading, cells in columns.items()]
    padded = [[cell.rjust(max(map(len, stack))) for cell in stack] for stack in stacks]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def source_columns(
    sources: Sequence[Source], *, heading: float | None = None
) -> dict[str, list[str]]:
    """Return a column for each figure that any of the sources has, with units."""
    columns = {
        "Frequency": format_frequencies(sources),
        "Bandwidth": [
            "tone" if s.kind == "tone" else format_bandwidth(s.bandwidth) for s in sources
        ],
        "Power": [_decibels(source.power_db) for source in sources],
        "SNR": [_decibels(source.snr_db) for source in sources],
    }
    if all(source.azimuth is None for source in sources):
        return columns
    columns["Azimuth"] = _lined_up(
        [format_angle(s.azimuth, s.azimuth_std, wrap=True) for s in sources]
    )
    if any(source.elevation_std is not None or source.elevation for source in sources):
        columns["Elevation"] = _lined_up(
            [format_angle(s.elevation, s.elevation_std) for s in sources]
        )
    if any(source.distance is not None for source in sources):
        columns["Distance"] = [_measure(s.distance, s.distance_std, "m") for s in sources]
        for axis, name in enumerate("xyz" if "Elevation" in columns else "xy"):
            columns[name] = [_coordinate(source, axis) for source in sources]
    if any(source.speed is not None for source in sources):
        columns["Speed"] = [_measure(s.speed, s.speed_std, "m/s") for s in sources]
    if heading is not None:
        columns["Compass"] = [
            format_angle(
                None if s.azimuth is None else compass_bearing(s.azimuth, heading), wrap=True
            )
            for s in sources
        ]
    columns["Fit"] = [_percent(source.plane_wave_fit) for source in sources]
    return columns


def time_columns(sources: Sequence[Source]) -> dict[str, list[str]]:
    """Return the columns of their first and last times on the air."""
    starts, ends = [s.start or 0.0 for s in sources], [s.end or 0.0 for s in sources]
    times = time_format(starts, ends)
    return {"Start": list(map(times, starts)), "End": list(map(times, ends))}


def unfolded(sources: Mapping[int, Source], *, everything: bool) -> dict[int, Source]:
    """Return those that get a row of their own: all but the faint tones, if there are several."""
    rows = {number: source for number, source in sources.items() if not is_faint_tone(source)}
    return dict(sources) if everything or len(sources) - len(rows) < _FEWEST_FOLDED else rows


def describe_tones(tones: Sequence[Source]) -> str:
    """Return one line for the tones that have no rows; nothing if there are none."""
    if not tones:
        return ""
    strongest = max(tones, key=lambda tone: tone.power_db)
    return (
        f"{len(tones)} faint tones, perhaps the receiver's own, are not shown; the strongest is at "
        f"{format_frequencies([strongest])[0]}. --all lists them."
    )


def describe_result(
    result: Result, duration: float, *, heading: float | None = None, everything: bool = False
) -> str:
    """Return the table of sources, and below it their other directions and what was set aside.

    Times are shown if any source is off for part of the recording's `duration`, in seconds.
    """
    rows = unfolded(dict(enumerate(result.sources)), everything=everything)
    sources = list(rows.values())
    columns = {"#": list(map(str, rows))} | source_columns(sources, heading=heading)
    if any(s.duty * ((s.end or 0.0) - (s.start or 0.0)) < _STEADY * duration for s in sources):
        columns |= time_columns(sources)
        columns["Duty"] = [f"{source.duty:.0%}" for source in sources]
    remarks = [
        describe_tones([s for number, s in enumerate(result.sources) if number not in rows]),
        *_ambiguities(rows, heading),
        _artefacts(result.artefacts),
    ]
    table = format_table(columns) if rows else "" if result.sources else "No sources found."
    return "\n\n".join(filter(None, [table, "\n".join(filter(None, remarks))]))


def time_format(starts: Sequence[float], ends: Sequence[float]) -> Callable[[float | None], str]:
    """Return a function that writes times in one unit, to a twentieth of the briefest stretch."""
    scale, unit = (1e3, "ms") if max(ends, default=0) < 1 else (1.0, "s")
    briefest = min((end - start for start, end in zip(starts, ends, strict=True)), default=1)
    decimals = min(max(math.ceil(math.log10(20 / (briefest * scale + 1e-12))), 1), 7)
    return lambda time: _MISSING if time is None else f"{time * scale:.{decimals}f} {unit}"


def describe_recording(recording: Recording, speeds: Interval | None = None) -> str:
    """Return a line on the samples, and another on any array, with the `speeds` searched."""
    channels, length = recording.samples.shape
    rate = format_hertz(recording.sample_rate).replace("Hz", "S/s")
    kind = "complex" if recording.samples.dtype.kind == "c" else "real"
    text = (
        f"{channels} {kind} channel{'s' * (channels > 1)}, "
        f"{format_seconds(length / recording.sample_rate)} at {rate}"
    )
    if recording.center_frequency:
        text += f", tuned to {format_hertz(recording.center_frequency)}"
    if array := recording.array:
        speed = " to ".join(f"{each:.9g}" for each in speeds or [array.speed])
        text += f"\nArray {array.aperture:.4g} m across, waves at {speed} m/s"
    return text


def format_frequencies(sources: Sequence[Source]) -> list[str]:
    """Return the centres in one unit, to a thirtieth of the narrowest band."""
    scale, unit = prefix_for(max((abs(source.frequency) for source in sources), default=0))
    narrowest = min((source.bandwidth for source in sources if source.bandwidth > 0), default=1)
    decimals = min(max(math.ceil(math.log10(30 * scale / narrowest)), 2), 9)
    return [f"{source.frequency / scale:z.{decimals}f} {unit}" for source in sources]


def format_bandwidth(hertz: float) -> str:
    """Return a width to three digits."""
    return format_hertz(hertz, digits=3)


def format_angle(angle: float | None, std: float | None = None, *, wrap: bool = False) -> str:
    """Return degrees, with their standard deviation if known. With `wrap`, 360 is written as 0.

    >>> format_angle(359.999, 0.25, wrap=True), format_angle(-12.3)
    ('0.00° ± 0.25°', '-12.30°')
    """
    if angle is None:
        return _MISSING
    text = f"{round(angle, 2) % 360 if wrap else angle:z.2f}°"
    if std is None:
        return text
    if not std < 180:
        return f"{text} ±  any "
    # Never 0.00, which would claim to be exact.
    return f"{text} ± {max(std, 0.01):4.{2 if std < 9.995 else 1 if std < 99.95 else 0}f}°"


def _lined_up(angles: list[str]) -> list[str]:
    """Pad the angles that lack a standard deviation, if others have one."""
    blank = " " * len(" ± 0.00°") * any("±" in angle for angle in angles)
    return [angle if "±" in angle else angle + blank for angle in angles]


def _measure(value: float | None, std: float | None, unit: str) -> str:
    """Return a distance or a speed with its deviation, or the least that it can be.

    >>> _measure(0.8123, 0.0041, "m"), _measure(10, 25, "m")
    ('0.812 ± 0.004 m', '> 1.67 m')
    """
    if value is None or not std:
        return _MISSING if value is None else f"{value:.4g} {unit}"
    if not is_measured(value, std):
        return f"> {float(f'{least_value(value, std):.3g}'):g} {unit}"
    decimals = _decimals(value, std)
    return f"{value:.{decimals}f} ± {max(std, 10**-decimals):.{decimals}f} {unit}"


def _coordinate(source: Source, axis: int) -> str:
    distance, std = source.distance or 0.0, source.distance_std or 0.0
    if source.position is None or not is_measured(distance, std):
        return _MISSING
    return f"{source.position[axis]:z.{_decimals(distance, std)}f} m"


def _decimals(value: float, std: float) -> int:
    """Return how many show the deviation's first digit, or else five digits of the value."""
    return max(-math.floor(math.log10(max(std, value / 1e4))), 0)


def _percent(share: float | None) -> str:
    return _MISSING if share is None or math.isnan(share) else f"{share:.1%}"


def _decibels(level: float) -> str:
    return f"{level:z.1f} dB" if math.isfinite(level) else _MISSING


def _artefacts(artefacts: Sequence[Artefact]) -> str:
    """Return one line for those that a source is behind; the others have warnings of their own."""
    counts = Counter((each.source, each.kind) for each in artefacts if each.source is not None)
    parts = [
        f"{count} {_ARTEFACT_NAMES[kind][count > 1]} of source {source}"
        for (source, kind), count in sorted(counts.items())
        if kind in _ARTEFACT_NAMES
    ]
    return f"Set aside: {', '.join(parts)}." if parts else ""


def _ambiguities(sources: Mapping[int, Source], heading: float | None) -> Iterator[str]:
    if len(sources) > 1 and all(map(_is_only_mirrored_below, sources.values())):
        yield "Each source could equally be at the opposite elevation (mirror)."
        return
    for number, source in sources.items():
        shown = source.ambiguities[:_MOST_AMBIGUITIES]
        others = [_direction(other, source, heading) for other in shown]
        if hidden := len(source.ambiguities) - len(shown):
            others.append(f"{hidden} more")
        if others:
            yield f"Source {number} could equally be at {'; or '.join(others)}."


def _is_only_mirrored_below(source: Source) -> bool:
    """Return whether a source's one ambiguity is that which a level array gives every source."""
    if len(source.ambiguities) != 1 or source.azimuth is None or source.elevation is None:
        return False
    [other] = source.ambiguities
    return math.dist((other.azimuth, -other.elevation), (source.azimuth, source.elevation)) < 0.01


def _direction(other: Ambiguity, source: Source, heading: float | None) -> str:
    text = f"azimuth {format_angle(other.azimuth, wrap=True)}"
    if other.elevation or source.elevation:
        text += f", elevation {format_angle(other.elevation)}"
    if heading is not None:
        text += f", compass {format_angle(compass_bearing(other.azimuth, heading), wrap=True)}"
    return f"{text} ({other.kind})"
