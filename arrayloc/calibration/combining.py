"""From the responses to a splitter and to known directions, to one entry of a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.calibration.sensor_fit import MOST_COUPLED, azimuth_error, fit_array
from arrayloc.calibration.smoothing import fit_response
from arrayloc.calibration.wiring import find_wiring, polarity_warnings, wiring_warnings
from arrayloc.corrections.entries import (
    SPLITTER,
    Entry,
    HeldOut,
    Quality,
    Sensors,
    describe_reference,
)
from arrayloc.corrections.response import Response
from arrayloc.support.errors import InputError
from arrayloc.support.threads import single_threaded_blas
from arrayloc.support.types import Complexes, Floats, Interval
from arrayloc.support.units import format_hertz
from arrayloc_hw.advice import option

FEWEST_DIRECTIONS = 4  # for wiring, positions and coupling
MOST_DIRECTIONS, MOST_FITTED = 360, 64  # the latter of sensors; beyond, a fit takes minutes
_MOST_FOLDS = 12
_FITTED_FREQUENCIES, _POOLED_FREQUENCIES = 8, 512
# Over less than this share of the carrier, cables and antennas differ by a constant, and a slope
# fitted to them would be noise.
_NARROW = 0.02
_WIDE_ROUNDS = 4  # of fitting the channels and the array in turn
_POOR_BEARING = 2.0  # degrees


@single_threaded_blas()
def combine(measured: Sequence[Entry]) -> Entry:
    """Return the calibration from what `measure` found in one tuning of the radio."""
    splitters = [entry for entry in measured if entry.references == (SPLITTER,)]
    aerial = [entry for entry in measured if entry.references != (SPLITTER,)]
    if len(splitters) > 1:
        raise InputError("give the splitter as a reference only once")
    first = (splitters or aerial)[0]
    entry = replace(
        first,
        references=tuple(entry.references[0] for entry in measured),
        quality=Quality(
            np.min([each.quality.coherence for each in measured], axis=0),
            np.max([each.quality.residual_db for each in measured], axis=0),
            np.max([each.quality.residual_phase for each in measured], axis=0),
        ),
        warnings=tuple(dict.fromkeys(text for each in measured for text in each.warnings)),
    )
    if aerial:
        entry = _with_directions(entry, aerial, first.response if splitters else None)
    warnings = polarity_warnings(entry.cables or entry.response, entry.conditions)
    if entry.response.flat and (entry.cables is None or entry.cables.flat):
        warnings.append(
            f"The reference is a tone at {format_hertz(entry.response.frequency, digits=7)}, or as "
            "narrow as one, which gives gain and phase only. Offsets, delays and ripple are "
            "unknown and not corrected."
        )
    return replace(entry, warnings=(*entry.warnings, *warnings))


def carried(entry: Entry, old: Response, new: Response) -> Entry:
    """Return a measurement as another tuning would have given it, from one reference in both."""
    return replace(entry, response=entry.response.times(old.inverse()).times(new))


@dataclass(frozen=True, eq=False)
class _Survey:
    """The measured responses (directions, frequencies, channels), relative to the first channel.

    If `flat`, the channels are taken to differ alike at all these frequencies.
    """

    responses: Complexes
    frequencies: Floats
    directions: Floats
    flat: bool

    @classmethod
    def of(
        cls, responses: list[Response], directions: Floats, hertz: Floats, *, flat: bool
    ) -> "_Survey":
        return cls(np.array([each.at(hertz).T for each in responses]), hertz, directions, flat)

    def without(self, left_out: slice) -> "_Survey":
        kept = np.delete(np.arange(len(self.responses)), left_out)
        return replace(self, responses=self.responses[kept], directions=self.directions[kept])

    def expected(self, array: Array) -> Complexes:
        return array.response(self.frequencies, *self.directions.T[:, :, None])

    def gains(self, array: Array) -> Complexes:
        """Return the channels' mean factors (frequencies, channels), less the array's own part."""
        expected = self.expected(array)
        factors = self.responses * expected[..., :1] / expected
        over = (0, 1) if self.flat else 0
        sizes = np.log(np.abs(factors)).mean(over, keepdims=True)
        return np.asarray(np.exp(sizes + 1j * np.angle(factors.sum(over, keepdims=True)))[0])

    def fit(self, described: Array) -> tuple[Array, tuple[int, ...]]:
        """Return the array as it is, and the described sensor that feeds each channel."""
        wiring = find_wiring(self.responses, self.expected(described))
        array = wired = Array(described.positions[list(wiring)], described.speed)
        if _narrow(self.frequencies):  # one frequency then says as much as all
            middle = replace(self, frequencies=self.frequencies.mean(keepdims=True))
            left = self.responses / self.gains(wired) / self.expected(wired)
            corrected = (left / left[..., :1]).mean(axis=1, keepdims=True) * middle.expected(wired)
            return fit_array(corrected, middle.frequencies, self.directions, wired), wiring
        for _ in range(_WIDE_ROUNDS):
            corrected = self.responses / self.gains(array)
            array = fit_array(corrected, self.frequencies, self.directions, wired)
        return array, wiring


def _with_directions(entry: Entry, aerial: list[Entry], splitter: Response | None) -> Entry:
    conditions = aerial[0].conditions
    assert conditions.positions is not None
    assert conditions.speed is not None
    array = described = Array(conditions.positions, conditions.speed)
    directions = np.array([each.references[0] for each in aerial], float)
    responses = [each.response for each in aerial]
    band, flat = _shared_band(responses), any(response.flat for response in responses)
    hertz = np.linspace(*band, 2 * _FITTED_FREQUENCIES + 1)[1::2]
    raw = _Survey.of(responses, directions, hertz, flat=flat)
    if splitter is not None:
        responses = [response.times(splitter.inverse()) for response in responses]
        flat = flat or (_narrow(hertz) and not splitter.flat)
    survey = _Survey.of(responses, directions, hertz, flat=flat)

    sensors, warnings = None, []
    distinct = len(np.unique(directions, axis=0))
    if distinct >= FEWEST_DIRECTIONS and len(array) <= MOST_FITTED:
        array, wiring = survey.fit(described)
        assert array.coupling is not None
        sensors = Sensors(wiring, array.positions, array.coupling)
        warnings += wiring_warnings(wiring, conditions.channels)
        if len(array) > MOST_COUPLED:
            warnings.append(f"Coupling is not estimated for more than {MOST_COUPLED} sensors.")
    elif distinct > 1:
        warnings.append(
            f"Wiring, positions and coupling need {FEWEST_DIRECTIONS} or more directions and at "
            f"most {MOST_FITTED} sensors; these {distinct} give only the channels' response."
        )
    if flat:
        rate, middle = conditions.sample_rate, float(hertz.mean())
        channels = Response.constant(survey.gains(array)[0], rate, middle, band)
    else:
        channels = _pooled(responses, directions, array, band, conditions.center_frequency)
    held_out = _held_out(survey, raw, described, full=sensors is not None) if distinct > 1 else ()
    return replace(
        entry,
        conditions=replace(entry.conditions, positions=described.positions, speed=described.speed),
        response=splitter or channels,
        cables=splitter and channels,
        sensors=sensors,
        held_out=held_out,
        warnings=(*entry.warnings, *warnings, *_bearing_warnings(held_out)),
    )


def _shared_band(responses: list[Response]) -> Interval:
    low, high = max(each.band[0] for each in responses), min(each.band[1] for each in responses)
    if low >= high:
        raise InputError(
            "the references from the several directions share no band; use one emitter at one "
            f"frequency for them all, or choose it with {option('band')}"
        )
    if tones := [each.frequency for each in responses if each.flat]:
        low = high = float(np.mean(tones))  # a tone says nothing of its neighbouring frequencies
    return low, high


def _pooled(
    responses: list[Response], directions: Floats, array: Array, band: Interval, carrier: float
) -> Response:
    """Return the channels' mean response over the band, less the array's own part."""
    rate, advances = responses[0].sample_rate, array.leads(*directions.T)
    early = (advances - advances[:, :1]) * rate  # samples before the first channel
    if len(responses) == 1:
        return responses[0].delayed(early[0], 0.0)
    bulk = np.median([response.delay for response in responses] + early, axis=0)
    hertz = np.linspace(*band, _POOLED_FREQUENCIES)
    aligned = [response.delayed(-bulk, carrier) for response in responses]
    gains = _Survey.of(aligned, directions, hertz, flat=False).gains(array).T
    return fit_response(hertz, gains, np.ones(gains.shape), rate, carrier).delayed(bulk, carrier)


def _held_out(
    survey: _Survey, raw: _Survey, described: Array, *, full: bool
) -> tuple[HeldOut, ...]:
    """Return each direction's errors under a calibration that was made without it."""
    count, hertz = len(survey.directions), survey.frequencies
    folds, checks = min(count, _MOST_FOLDS), {}
    for fold in range(folds):
        rest = survey.without(slice(fold, count, folds))
        array = rest.fit(described)[0] if full else described
        trials = [
            (raw.responses, described),
            (survey.responses / rest.gains(described), described),
            (survey.responses / rest.gains(array), array),
        ]
        for number in range(fold, count, folds):
            direction = survey.directions[number]
            errors = [
                azimuth_error(responses[number], hertz, direction, by) for responses, by in trials
            ]
            checks[number] = HeldOut(*direction.tolist(), *errors)
    return tuple(checks[number] for number in range(count))


def _bearing_warnings(held_out: tuple[HeldOut, ...]) -> list[str]:
    worst = max(held_out, key=lambda check: abs(check.after), default=None)
    if worst is None or abs(worst.after) <= _POOR_BEARING:
        return []
    where = describe_reference((worst.azimuth, worst.elevation))
    return [
        f"Left out of the fit, the reference at {where} is missed by {abs(worst.after):.1f}°. "
        "Check the directions and the geometry, avoid echoes, or add more directions."
    ]


def _narrow(hertz: Floats) -> bool:
    return bool(np.ptp(hertz) < _NARROW * abs(hertz[-1]))
