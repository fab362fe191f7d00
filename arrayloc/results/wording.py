"""The text of each diagnostic. It is made last, and nothing reads it back."""

from collections.abc import Callable
from typing import Literal

from arrayloc.results.diagnostics import Diagnostic
from arrayloc.support.units import format_hertz, format_seconds
from arrayloc_hw.advice import on_command_line, option

# What the user ran. One that follows time already is never told to use `scan`.
Job = Literal["localize", "scan"]


def sentence(diagnostic: Diagnostic, job: Job = "localize", *, subject: str | None = None) -> str:
    """Return a diagnostic in words, with advice that suits the `job`.

    One that concerns a source begins with `subject`, by default that source's number.

    >>> sentence(Diagnostic("insignificant", source=2))
    'Source 2 is no stronger than noise, or an echo of another source, could be.'
    """
    if diagnostic.code in _OF_THE_RECORDING:
        figures, text = (
            diagnostic.figures,
            _OF_THE_RECORDING[diagnostic.code](job=job, **diagnostic.figures),
        )
        some = "In {windows} of {of_windows} windows, from {since:.6g} s: "
        return some.format_map(figures) + text if "windows" in figures else text
    subject = f"Source {diagnostic.source}" if subject is None else subject
    return f"{subject} {_OF_A_SOURCE[diagnostic.code](job=job, **diagnostic.figures)}.".lstrip()


def codes() -> list[str]:
    """Return every code that a diagnostic can have."""
    return [*_OF_THE_RECORDING, *_OF_A_SOURCE]


def _channels(channels: list[int]) -> str:
    numbers = ", ".join(map(str, channels))
    return f"Channels {numbers} are" if len(channels) > 1 else f"Channel {numbers} is"


def _band(low: float, high: float, digits: int = 6) -> str:
    return f"{format_hertz(low, digits=digits)} to {format_hertz(high, digits=digits)}"


def _speed(speed: float) -> str:
    return f"{speed:.3g} m/s" if speed < 999.5 else f"{float(f'{speed / 1e3:.2g}'):g} km/s"


def _gains(gains: list[float]) -> str:
    return ", ".join(f"{gain:g}" for gain in (gains if len(set(gains)) > 1 else gains[:1]))


def _stretch() -> str:
    if on_command_line():
        return f"{option('start')} and {option('duration')}"
    return "Recording.excerpt"


def _shorter(job: Job) -> str:
    return f"a shorter {option('window')}" if job == "scan" else f"a shorter stretch ({_stretch()})"


def _misfit(misfit: float, cause: str) -> str:
    share = f"{misfit:.1%}" if misfit >= 1e-3 else "under 0.1%"
    return f"is not one plane wave ({share} of its power does not fit): {cause}"


_OF_THE_RECORDING: dict[str, Callable[..., str]] = {
    # The samples
    "dead_channels": lambda channels, **_: (
        f"{_channels(channels)} dead, or over 30 dB below the others, and left out."
    ),
    "copied_channels": lambda channels, originals, **_: (
        f"{_channels(channels)} identical to another channel ({', '.join(map(str, originals))}), "
        "and left out; a copy says nothing of direction, so check how the recording was made."
    ),
    "clipping": lambda channels, share, **_: (
        f"{_channels(channels)} clipped in up to {share:.1%} of the samples; lower the gain."
    ),
    "silence": lambda **_: "The samples hold no signal at all, not even noise.",
    "digital_silence": lambda share, **_: (
        f"{share:.0%} of the samples are zeros, and are left out."
    ),
    "retuned_segments": lambda count, total, job, **_: (
        f"{count} of {total} segments were tuned to another frequency and are left out; choose "
        f"them with {_stretch()}{', or use scan' * (job != 'scan')}."
    ),
    "short_segments": lambda samples, shortest, **_: (
        f"{samples} samples lie in segments shorter than {shortest}, and are left out."
    ),
    "tuned_away": lambda seconds, **_: (
        f"{format_seconds(seconds)} were tuned away from the band asked for, and are left out."
    ),
    "too_few_observed": lambda **_: "Too few samples are observed to search.",
    "gaps_as_zeros": lambda job, **_: (
        "Unobserved samples count as zero, which raises the floor; to solve for them, take "
        f"{_shorter(job)}."
    ),
    "between_gaps": lambda share, job, **_: (
        f"The {share:.1%} of the recording that lies between gaps was used; to solve for the "
        f"missing samples, take {_shorter(job)}."
    ),
    "band_outside": lambda low, high, **_: (
        "Part of the band asked for is outside the recording, which covers "
        f"{_band(low, high, digits=9)}."
    ),
    # The array
    "no_carrier": lambda **_: (
        "Complex samples have no centre frequency, so 0 Hz is taken; if they were tuned, the "
        f"directions are wrong until {option('center_frequency')} is given."
    ),
    "unaligned": lambda **_: (
        "The channels were captured unaligned, so directions need a calibration."
    ),
    "no_aperture": lambda **_: "The sensors are all in one place, so there are no directions.",
    "same_position": lambda sensors, pairs, **_: (
        f"Sensors {sensors[0]} and {sensors[1]} have the same position"
        f"{f' (as do {pairs - 1} more pairs)' * (pairs > 1)}; check the geometry."
    ),
    "array_too_large": lambda spacing, wavelengths, **_: (
        f"Neighbouring sensors are {spacing:.4g} m apart, or {wavelengths:.0f} wavelengths; if the "
        "geometry is in mm or cm, state that unit, and check the speed."
    ),
    "array_too_small": lambda aperture, wavelengths, **_: (
        f"The array is {aperture:.3g} m across, only {wavelengths:.1g} of a wavelength; check the "
        "geometry's unit, the speed and the centre frequency."
    ),
    # The calibration
    "uncalibrated": lambda **_: (
        "The radio has no calibration and the waves do not fit its array, so the bearings are "
        "likely to be wrong; calibrate it."
    ),
    "calibration_warning": lambda text, **_: str(text),  # as it stands in the calibration's file
    "calibration_replaced": lambda **_: (
        "The calibration given is used in place of the recording's own."
    ),
    "calibration_device": lambda made, used, **_: (
        f"The calibration is of the device {made}, not the recording's {used}."
    ),
    "calibration_retuned": lambda **_: (
        "The radio was opened or tuned again between the calibration and this recording. Most "
        "radios then take new phases, which makes directions wrong; use "
        + ("capture --calibrate." if on_command_line() else "Radio.receive(reference=True).")
    ),
    "calibration_gain": lambda made, used, **_: (
        f"The calibration was made at a gain of {_gains(made)} dB but the recording at "
        f"{_gains(used)} dB; phases change with gain."
    ),
    "calibration_age": lambda seconds, **_: (
        f"The calibration was made {abs(seconds) / 3600:.1f} hours "
        f"{'before' if seconds > 0 else 'after'} these samples; phases drift with time and "
        "temperature."
    ),
    "calibration_band": lambda low, high, **_: (
        f"The calibration was measured from {_band(low, high)}; directions outside that are less "
        "sure."
    ),
    "calibration_coupling": lambda **_: (
        "Coupling from the sensors that are left out cannot be corrected."
    ),
    "calibration_unfiltered": lambda phases, **_: (
        "Too many samples are missing to filter them, so fractional delays and ripple"
        f"{' and phases' * phases} are not corrected."
    ),
    # The search
    "coarse_grid": lambda **_: (
        "The array is too many wavelengths across to search every direction at the highest "
        f"frequencies; narrow {option('band')} or {option('azimuth')}, so that no source is missed."
    ),
    "no_direction": lambda low, high, **_: (
        f"A strong signal at {_band(low, high)} matches no direction; check the geometry, the "
        f"order of the channels and the speed, or give a range for {option('speed')}, or calibrate."
    ),
    "effort_exhausted": lambda **_: (
        f"The search ran out of effort, so faint sources may be missing; give "
        f"{option('band')} to search less."
    ),
    "too_few_sources": lambda found, wanted, **_: (
        f"Only {found} of the {wanted} sources asked for can be found."
    ),
    "too_many_sources": lambda listed, found, **_: (
        f"Only {listed} of {found} sources are listed; narrow {option('band')} to see the others."
    ),
    "filtered": lambda low, high, **_: (
        f"The recording seems to be filtered to {_band(low, high)}, so what fills that band is "
        f"taken for noise; if it is a source, use {option('keep_dc', True)}."
    ),
    # The artefacts
    "dc_spike": lambda **_: (
        "There is a spike at the centre frequency, which is taken for the receiver's own DC offset "
        f"and not listed; if it is a carrier, use {option('keep_dc', True)}."
    ),
    "drift": lambda **_: (
        "The spectrum rises toward 0 Hz, which is taken for drift and not listed; if it is a "
        f"source, use {option('keep_dc', True)}."
    ),
    "spurs": lambda count, **_: (
        f"{count} faint signal{'s are' if count > 1 else ' is'} so far below the strongest that "
        "the receiver may be the cause, and not listed; to list every signal, use "
        f"{option('all') if on_command_line() else option('keep_spurs', True)}."
    ),
    "distortion": lambda count, **_: (
        f"The receiver is overdriven, and {count} of its products {'is' if count == 1 else 'are'} "
        "set aside; lower the gain."
    ),
    "outside_sector": lambda frequency, azimuth, **_: (
        f"A signal at {format_hertz(frequency, digits=6)} comes from {azimuth:.0f}°, outside the "
        f"azimuths asked for, and is not listed; widen {option('azimuth')} to see it."
    ),
}

_OF_A_SOURCE: dict[str, Callable[..., str]] = {
    "insignificant": lambda **_: (
        "is no stronger than noise, or an echo of another source, could be"
    ),
    "misfit": lambda misfit, job, **_: _misfit(
        misfit,
        f"a reflection, movement{' (try scan)' * (job != 'scan')}, or an array that needs "
        "calibrating",
    ),
    "two_paths": lambda misfit, azimuths, **_: _misfit(
        misfit, f"it looks like two paths, from {azimuths[0]:.0f}° and {azimuths[1]:.0f}°"
    ),
    "reverberant": lambda fit, **_: (
        f"is mostly reverberation, or the geometry is wrong: one wave explains only {fit:.0%} of "
        "its clearest sounds; check the geometry, or move the array closer"
    ),
    "vague_bearing": lambda azimuth_std, wavelengths, **_: (
        f"has no reliable bearing (±{azimuth_std:.0f}°): the aperture is too small in its band "
        f"({wavelengths:.2g} wavelengths) for a source so weak or so distorted"
    ),
    "unmeasured_azimuth": lambda sectors, **_: (
        "lies outside the azimuths at which the array's response was measured "
        f"({', '.join(f'{first:.0f}° to {last % 360:.0f}°' for first, last in sectors)}), so its "
        "bearing may be degrees off; calibrate from there too"
    ),
    "off_the_level": lambda elevation, speed=None, **_: (
        f"seems to be {abs(elevation):.0f}° out of the array's xy plane; check the array's size, "
        f"or give {option('elevation')} to measure that angle"
        + (
            f", or a range for {option('speed')} if it may cross at about {_speed(speed)}"
            if speed
            else ""
        )
    ),
    "curved_wavefront": lambda distance, **_: (
        f"has a curved wavefront, as from about {distance:.2g} m away; give {option('distance')} "
        "to measure that"
    ),
    "other_speed": lambda speed, **_: (
        f"fits no direction at the speed assumed, but does at about {_speed(speed)}; check the "
        f"geometry, or give a range for {option('speed')}"
    ),
    "too_far": lambda least, **_: (
        f"is beyond {least:.3g} m, where the array cannot measure its wavefront's curvature"
    ),
    "too_fast": lambda least, **_: (
        f"crosses the array at over {_speed(least)}, too fast to have a bearing"
    ),
    "distance_at_limit": lambda limit, **_: (
        f"lies at the end of the distances searched, {limit:.3g} m; widen {option('distance')}"
    ),
    "speed_at_limit": lambda limit, **_: (
        f"lies at the end of the speeds searched, {_speed(limit)}; widen {option('speed')}"
    ),
    "grating_lobes": lambda azimuths, **_: (
        f"could also lie at {', '.join(f'{each:.1f}°' for each in azimuths)}: the sensors are far "
        "enough apart for grating lobes"
    ),
}
