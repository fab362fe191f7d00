"""The conditions under which a calibration holds, and how a recording's differ from them."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from arrayloc.recordings.recording import PICKED_CHANNELS, Recording
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats
from arrayloc.support.units import format_hertz
from arrayloc_hw.advice import option

# Within an hour a radio's temperature, and with it the phases, can change by degrees. Sound
# equipment, which has no oscillator to drift, is not held to this.
_FRESH = timedelta(hours=1)
_SAME_CARRIER = 1.0  # hertz: a synthesizer's step
_SAME_RATE = 1e-7
_SAME_GAIN = 0.05  # decibels
_SAME_PLACE = 1e-3  # of the array's size


@dataclass(frozen=True, eq=False)
class Conditions:
    """How samples were taken. What the recording does not state is None.

    Attributes
    ----------
    channels
        Their numbers on the device, or in the original file.
    center_frequency, sample_rate
        Hertz.
    real
        Whether the samples are real.
    device, tuning
        The radio, and a mark that changes whenever it is opened or tuned.
    gain_db
        The receiver's, for each channel.
    time
        Of the first sample.
    positions, speed
        The array as it was described: (channels, 3) metres, and metres a second.
    """

    channels: tuple[int, ...]
    center_frequency: float
    sample_rate: float
    real: bool
    device: str | None = None
    tuning: str | None = None
    gain_db: tuple[float, ...] | None = None
    time: datetime | None = None
    positions: Floats | None = None
    speed: float | None = None

    @classmethod
    def of(cls, recording: Recording, index: int = 0) -> "Conditions":
        """Return those of a recording from sample `index` on."""
        settings, array, count = recording.settings, recording.array, recording.samples.shape[0]
        picked = _numbers(settings.get(PICKED_CHANNELS), int)
        picked = picked if len(picked) == count else tuple(range(count))
        ports, gains = _ports(settings.get("channels")), _numbers(settings.get("gain_db"), float)
        device, tuning = (settings.get(key) for key in ("device", "tuning"))
        return cls(
            tuple(ports[each] for each in picked) if len(ports) > max(picked) else picked,
            recording.center_frequency,
            recording.sample_rate,
            recording.samples.dtype.kind != "c",
            None if device is None else str(device),
            None if tuning is None else str(tuning),
            tuple(gains[each] for each in picked) if len(gains) > max(picked) else None,
            time_of(recording, index),
            None if array is None else array.positions,
            None if array is None else array.speed,
        )

    def same_carrier(self, other: "Conditions") -> bool:
        """Return whether both were tuned alike."""
        return abs(self.center_frequency - other.center_frequency) <= _SAME_CARRIER

    def gain_gap(self, other: "Conditions", rows: list[int]) -> float:
        """Return the most decibels by which the other's gains differ from these `rows`' gains."""
        if self.gain_db is None or other.gain_db is None:
            return 0.0
        gap = float(np.abs(np.array(self.gain_db)[rows] - other.gain_db).max())
        return gap if gap > _SAME_GAIN else 0.0

    def same_array(self, other: "Conditions", rows: list[int]) -> bool:
        """Return whether the other's positions are those of these `rows`, as far as is known."""
        if self.positions is None or other.positions is None:
            return True
        size = np.ptp(self.positions, axis=0).max()
        return bool(np.abs(self.positions[rows] - other.positions).max() <= _SAME_PLACE * size)


def time_of(recording: Recording, index: int) -> datetime | None:
    """Return when a sample was taken, if the recording says."""
    start = recording.start_time
    return start and start + timedelta(seconds=recording.time_at(index))


def matching_rows(made: Conditions, used: Conditions, *, chosen: bool) -> list[int]:
    """Return the calibration's row for each channel of a recording.

    Unless the recording's channels were `chosen` among others, their numbers say nothing, and only
    their count must agree.
    """
    if set(used.channels) <= set(made.channels) and (
        chosen or len(used.channels) == len(made.channels)
    ):
        return [made.channels.index(channel) for channel in used.channels]
    if not chosen and len(used.channels) == len(made.channels):
        return list(range(len(made.channels)))
    raise InputError(
        f"the calibration is of channels {_listed(made.channels)} but the recording has channels "
        f"{_listed(used.channels)}; choose the same with {option('channels')}, or calibrate these"
    )


def check_sampling(made: Conditions, used: Conditions) -> None:
    """Refuse a recording whose samples a calibration cannot correct."""
    if made.real != used.real:
        kinds = ("real", "complex") if made.real else ("complex", "real")
        raise InputError(
            f"the calibration is of {kinds[0]} samples but the recording's are {kinds[1]}; "
            "calibrate on a reference recorded the same way"
        )
    if not math.isclose(made.sample_rate, used.sample_rate, rel_tol=_SAME_RATE):
        raise InputError(
            f"the calibration was made at a sample rate of {format_hertz(made.sample_rate)} but "
            f"the recording's is {format_hertz(used.sample_rate)}; calibrate at that rate"
        )


def differences(made: Conditions, used: Conditions, rows: list[int]) -> list[Diagnostic]:
    """Return each difference that may leave the channels wrongly corrected."""
    found = device_difference(made, used)
    if not found and made.tuning and used.tuning and made.tuning != used.tuning:
        found.append(Diagnostic("calibration_retuned"))
    if made.gain_db and used.gain_db and made.gain_gap(used, rows):
        gains = [made.gain_db[row] for row in rows]
        found.append(diagnostic("calibration_gain", made=gains, used=list(used.gain_db)))
    if made.time and used.time and not made.real and abs(used.time - made.time) > _FRESH:
        found.append(diagnostic("calibration_age", seconds=(used.time - made.time).total_seconds()))
    return found


def device_difference(made: Conditions, used: Conditions) -> list[Diagnostic]:
    """Report it if the devices are known to differ."""
    differ = bool(made.device and used.device and made.device != used.device)
    return [diagnostic("calibration_device", made=made.device, used=used.device)] * differ


def _numbers(values: Any, kind: type) -> tuple[Any, ...]:
    """Return a list from a recording's settings, or nothing unless it is all such numbers."""
    if not isinstance(values, list | tuple):
        return ()
    if kind is int:
        return tuple(values) if all(isinstance(x, int) and x >= 0 for x in values) else ()
    numeric = all(isinstance(x, int | float) and math.isfinite(x) for x in values)
    return tuple(map(float, values)) if numeric else ()


def _ports(channels: Any) -> tuple[int, ...]:
    """Return a capture's channel numbers, if they are those of one device."""
    if not isinstance(channels, list) or not all(isinstance(each, dict) for each in channels):
        return ()
    if any(each.get("device") for each in channels):
        return ()
    return _numbers([each.get("channel") for each in channels], int)


def _listed(values: tuple[int, ...]) -> str:
    if len(values) > 2 and values == tuple(range(values[0], values[-1] + 1)):
        return f"{values[0]}-{values[-1]}"
    return ",".join(map(str, values))
