"""`calibrate`: from recordings of references to a `Calibration`."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from arrayloc.calibration.combining import MOST_DIRECTIONS, carried, combine
from arrayloc.calibration.measuring import measure, reference_spans
from arrayloc.calibration.pattern_fit import FEWEST_AZIMUTHS
from arrayloc.corrections.calibration_file import Calibration
from arrayloc.corrections.choosing import choose, of_channels, stored_calibration
from arrayloc.corrections.conditions import Conditions, check_sampling, differences
from arrayloc.corrections.entries import (
    SPLITTER,
    Entry,
    Reference,
    as_reference,
    describe_reference,
)
from arrayloc.localization.options import Options
from arrayloc.recordings.recording import Recording
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import naming
from arrayloc.support.types import Interval
from arrayloc.support.units import format_hertz
from arrayloc_hw.advice import on_command_line, option

ReferenceLike = str | float | Sequence[float]


def calibrate(
    recording: Recording | Iterable[Recording],
    reference: ReferenceLike | Iterable[ReferenceLike] = SPLITTER,
    *,
    band: Interval | None = None,
) -> Calibration:
    """Measure each channel's delay, gain, phase and ripple from a recording of a reference.

    Four or more known directions also give the sensors' wiring, positions and coupling. From eight
    on, the measured response is kept instead if it predicts directions left out better. A weak,
    incoherent or clipped reference, or a dead channel, raises InputError with the reason.

    Parameters
    ----------
    recording
        One, or one for each reference: from one tuning of the radio, or each with the calibration
        that its capture stored.
    reference
        ``"splitter"`` for a signal that reaches all channels alike; or an emitter's azimuth or
        (azimuth, elevation) in degrees. With several recordings, a list of these.
    band
        (low, high) absolute hertz that hold the reference alone. Given an emitter too, it does not
        limit the splitter.

    Returns
    -------
    Calibration
        Its delays are in samples, its gains in decibels and its phases in degrees.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Recording, calibrate
    >>> noise = np.random.default_rng(0).normal(size=(8192, 2)) @ [1, 1j]
    >>> calibration = calibrate(Recording([noise, 2j * np.roll(noise, 30)], sample_rate=1e6))
    >>> response = calibration.entries[0].response
    >>> [round(values[1]) for values in (response.delay, response.gain_db, response.phase)]
    [30, 6, 90]
    """
    band = Options(band=band).band
    recordings: Any = [recording] if isinstance(recording, Recording) else recording
    given: Any = [reference] if isinstance(recording, Recording) else reference
    if isinstance(given, str) or not all(isinstance(x, Iterable) for x in (recordings, given)):
        raise InputError("calibrate takes a Recording and a reference, or a list of each")
    references = [as_reference(each) for each in given]
    if not 0 < len(references) <= MOST_DIRECTIONS + 1:
        raise InputError(f"give from 1 to {MOST_DIRECTIONS} references; got {len(references)}")

    measured, splitters, waiting = [], [], iter(recordings)
    for known in references:
        if not isinstance(each := next(waiting, None), Recording):
            raise InputError(f"give a Recording for each of the {len(references)} references")
        several = len(references) > 1
        with naming(describe_reference(known)) if several else nullcontext():
            check_geometry(known, each.array is not None)
            measured.append(
                measure(
                    each,
                    known,
                    band_of(known, references, band),
                    nulls=nulls_allowed(known, references),
                )
            )
            splitters.append(_own_splitter(each, known))
    if next(waiting, None) is not None:
        raise InputError(f"there are more recordings than the {len(references)} references")
    return Calibration((combine(_in_one_tuning(measured, splitters)),))


def band_of(reference: Reference, among: list[Reference], band: Interval | None) -> Interval | None:
    """Return one reference's band: the one given is the emitter's, if there is an emitter."""
    return None if reference == SPLITTER and len(among) > 1 else band


def nulls_allowed(reference: Reference, among: list[Reference]) -> bool:
    """Return whether there are directions enough to tell a sensor's null from a broken channel."""
    azimuths = {each[0] for each in among if each != SPLITTER}
    return reference != SPLITTER and len(azimuths) >= FEWEST_AZIMUTHS


def check_geometry(reference: Reference, has_array: bool) -> None:
    """Refuse a direction where the sensors' positions are not known."""
    if reference != SPLITTER and not has_array:
        raise InputError(
            f"a reference at a direction needs the sensors' positions; give {option('array')}"
        )


def _own_splitter(recording: Recording, reference: Reference) -> Entry | None:
    """Return what the capture's own reference found, at the time of a direction's samples."""
    if reference == SPLITTER or (own := stored_calibration(recording)) is None:
        return None
    start = reference_spans(recording, reference)[0][0]
    entry, rows = choose(own, recording, start)
    if entry.references != (SPLITTER,):
        return None
    conditions = replace(Conditions.of(recording), time=entry.conditions.time)
    return replace(of_channels(entry, rows), conditions=conditions)


def _in_one_tuning(measured: list[Entry], splitters: list[Entry | None]) -> list[Entry]:
    """Return the measurements as one tuning would have given them, or refuse them."""
    given = [entry for entry in measured if entry.references == (SPLITTER,)]
    stored = [entry for entry in splitters if entry]
    anchor = (given or stored or measured)[0]
    aerial = [entry for entry in measured if entry.references != (SPLITTER,)]
    rows = list(range(len(anchor.conditions.channels)))
    joined = [] if given else stored[:1]
    for entry, splitter in zip(measured, splitters, strict=True):
        with naming(describe_reference(entry.references[0])):
            _check_alike(anchor.conditions, entry.conditions)
            if entry in aerial and not aerial[0].conditions.same_array(entry.conditions, rows):
                raise InputError(
                    f"its array differs from the other references'; give one {option('array')}"
                )
        if splitter:
            joined.append(carried(entry, splitter.response, anchor.response))
        elif differences(anchor.conditions, entry.conditions, rows):
            joined.append(replace(entry, warnings=(*entry.warnings, _several_tunings())))
        else:
            joined.append(entry)
    return joined


def _check_alike(first: Conditions, other: Conditions) -> None:
    check_sampling(first, other)
    if first.channels != other.channels:
        raise InputError(
            f"it has channels {list(other.channels)} but another reference has "
            f"{list(first.channels)}; record them all alike"
        )
    if not first.same_carrier(other):
        carriers = [format_hertz(each.center_frequency) for each in (other, first)]
        raise InputError(
            f"its carrier is {carriers[0]} but another reference's is {carriers[1]}; calibrate "
            f"each carrier by itself{', or use --plan' * on_command_line()}"
        )


def _several_tunings() -> str:
    remedy = (
        "record each with capture --calibrate, or use --plan"
        if on_command_line()
        else "record them all from one open Radio, without retuning"
    )
    return (
        "The references were not all recorded in one tuning, at one gain and within an hour, so "
        f"the phases may have changed between them; {remedy}."
    )
