"""Which entry of a calibration belongs to which samples."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from arrayloc.corrections.calibration_file import Calibration, parse
from arrayloc.corrections.conditions import Conditions, matching_rows
from arrayloc.corrections.entries import Entry
from arrayloc.recordings.recording import PICKED_CHANNELS, Recording
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import naming
from arrayloc.support.units import format_hertz
from arrayloc_hw.advice import option

_MOST_CARRIERS_NAMED = 6


def stored_calibration(recording: Recording) -> Calibration | None:
    """Return the calibration that a recording carries, if any."""
    if recording.calibration is None:
        return None
    with naming("the calibration stored with the recording"):
        return parse(recording.calibration)


def choose(calibration: Calibration, recording: Recording, index: int) -> tuple[Entry, list[int]]:
    """Return the entry for the samples from `index` on, and its row for each of their channels.

    Of those at the recording's carrier and nearest its gain, it is the last one made before these
    samples, or failing that the first made after.
    """
    used = Conditions.of(recording, index)
    chosen = PICKED_CHANNELS in recording.settings or "channels" in recording.settings
    tuned = [entry for entry in calibration.entries if entry.conditions.same_carrier(used)]
    if not tuned:
        raise InputError(_other_carrier(calibration, used))
    rows = [matching_rows(entry.conditions, used, chosen=chosen) for entry in tuned]

    def distance(number: int) -> tuple[bool, float, bool, timedelta]:
        made = tuned[number].conditions
        age = used.time - made.time if used.time and made.time else timedelta(0)
        gap = made.gain_gap(used, rows[number])
        return made.sample_rate != used.sample_rate, gap, age < timedelta(0), abs(age)

    best = min(range(len(tuned)), key=distance)
    return tuned[best], rows[best]


def of_channels(entry: Entry, rows: list[int]) -> Entry:
    """Return the channels' part of an entry for some of its rows, in the order given."""
    return replace(
        entry,
        response=entry.response.of_channels(rows),
        quality=replace(
            entry.quality, **{name: values[rows] for name, values in vars(entry.quality).items()}
        ),
    )


def _other_carrier(calibration: Calibration, used: Conditions) -> str:
    carriers = np.unique([entry.conditions.center_frequency for entry in calibration.entries])
    nearest = sorted(carriers, key=lambda each: abs(each - used.center_frequency))
    named = ", ".join(map(format_hertz, sorted(nearest[:_MOST_CARRIERS_NAMED])))
    remedy = "calibrate at that carrier"
    if not (used.center_frequency and carriers.all()):
        remedy = f"give the same {option('center_frequency')} to both"
    return (
        f"the calibration was made at a carrier of {named}"
        f"{' and others' * (len(carriers) > _MOST_CARRIERS_NAMED)}, but the recording's centre "
        f"frequency is {format_hertz(used.center_frequency)}; {remedy}"
    )
