"""From the responses to a splitter and to known directions, to one entry of a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.calibration.manifold import MOST_COUPLED, azimuth_error, fit_array
from arrayloc.calibration.records import (
    SPLITTER,
    Entry,
    HeldOut,
    Quality,
    Sensors,
    describe_reference,
)
from arrayloc.calibration.response import Response
from arrayloc.calibration.smoothing import fit_response
from arrayloc.calibration.wiring import find_wiring, polarity_warnings, wiring_warnings
from arrayloc.errors import InputError
from arrayloc.threads import single_threaded_blas
from arrayloc.types import Complexes, Floats, Interval
from arrayloc.units import format_hertz

FEWEST_DIRECTIONS = 4  # for wiring, positions and coupling
MOST_DIRECTIONS = 360
_MOST_FOLDS = 12
_FITTED_FREQUENCIES, _POOLED_FREQUENCIES = 8, 512
# Over less than this share of the carrier, cables and antennas differ by a constant, and a slope
# fitted to them would be noise.
_NARROW = 0.02
_WIDE_ROUNDS = 4  # of fitting the channels and the array in turn; a narrow band needs one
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
    """The responses to some directions (directions, 2), over the band that all of them cover."""

    responses: list[Response]
    directions: Floats
    band: Interval
    carrier: float
    flat: bool

    @property
    def frequencies(self) -> Floats:
        edges = np.linspace(*self.band, _FITTED_FREQUENCIES + 1)
        return (edges[1:] + edges[:-1]) / 2

    def heard(self, channels: Response | None = None) -> Complexes:
        """Return (directions, frequencies, channels), with the `channels` corrected if given."""
        heard = np.array([response.at(self.frequencies).T for response in self.responses])
        return heard if channels is None else heard / channels.at(self.frequencies).T

    def without(self, left_out: range) -> "_Survey":
        kept = [number for number in range(len(self.responses)) if number not in left_out]
        return replace(
            self, responses=[self.responses[k] for k in kept], directions=self.directions[kept]
        )

    def channels(self, array: Array) -> Response:
        """Return the mean response once the array's own part is taken out."""
        rate = self.responses[0].sample_rate
        leads = array.leads(*self.directions.T)
        own = [
            response.delayed((lead - lead[0]) * rate, 0.0)
            for response, lead in zip(self.responses, leads, strict=True)
        ]
        if len(own) == 1 and own[0].flat == self.flat:
            return own[0]
        hertz = np.linspace(*self.band, _POOLED_FREQUENCIES)
        angles = self.directions.T[:, :, None]
        coupled = array.response(hertz, *angles) / _uncoupled(array).response(hertz, *angles)
        coupled = (coupled / coupled[..., :1]).mT
        bulk = np.median([response.delay for response in own], axis=0) * (not self.flat)
        factors = np.array([each.delayed(-bulk, self.carrier).at(hertz) for each in own]) / coupled
        mean = np.exp(np.log(np.abs(factors)).mean(axis=0) + 1j * np.angle(factors.sum(axis=0)))
        if self.flat:
            return Response.constant(mean.mean(axis=1), rate, float(hertz.mean()), self.band)
        fitted = fit_response(hertz, mean, np.ones(mean.shape), rate, self.carrier)
        return fitted.delayed(bulk, self.carrier)

    def fit(self, described: Array) -> tuple[Response, Array, tuple[int, ...]]:
        """Return the channels' response, the array, and the sensor that feeds each channel."""
        expected = described.response(self.frequencies, *self.directions.T[:, :, None])
        wiring = find_wiring(self.heard(), expected)
        wired = Array(described.positions[list(wiring)], described.speed)
        array, channels = wired, self.channels(wired)
        for _ in range(1 if _narrow(self.band) else _WIDE_ROUNDS):
            array = fit_array(self.heard(channels), self.frequencies, self.directions, wired)
            channels = self.channels(array)
        return channels, array, wiring


def _with_directions(entry: Entry, aerial: list[Entry], splitter: Response | None) -> Entry:
    conditions = aerial[0].conditions
    assert conditions.positions is not None
    assert conditions.speed is not None
    described = Array(conditions.positions, conditions.speed)
    raw = _survey(aerial, conditions.center_frequency)
    survey = raw
    if splitter is not None:
        responses = [response.times(splitter.inverse()) for response in raw.responses]
        flat = raw.flat or (_narrow(raw.band) and not splitter.flat)
        survey = replace(raw, responses=responses, flat=flat)

    sensors, warnings = None, []
    distinct = len(np.unique(survey.directions, axis=0))
    if distinct >= FEWEST_DIRECTIONS:
        channels, array, wiring = survey.fit(described)
        assert array.coupling is not None
        sensors = Sensors(wiring, array.positions, array.coupling)
        warnings += wiring_warnings(wiring, conditions.channels)
        if len(array) > MOST_COUPLED:
            warnings.append(f"Coupling is not estimated for more than {MOST_COUPLED} sensors.")
    else:
        channels = survey.channels(described)
        if distinct > 1:
            warnings.append(
                f"Wiring, positions and coupling need {FEWEST_DIRECTIONS} or more directions; "
                f"these {distinct} give only the channels' response."
            )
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


def _survey(aerial: list[Entry], carrier: float) -> _Survey:
    responses = [entry.response for entry in aerial]
    band = max(each.band[0] for each in responses), min(each.band[1] for each in responses)
    if band[0] >= band[1]:
        raise InputError(
            "the references from the several directions share no band; use one emitter at one "
            "frequency for them all, or choose it with --band"
        )
    flat = any(response.flat for response in responses)
    if flat:  # a tone says nothing of its neighbouring frequencies
        tone = float(np.mean([each.frequency for each in responses if each.flat]))
        band = tone, tone
    directions = np.array([entry.references[0] for entry in aerial], float)
    return _Survey(responses, directions, band, carrier, flat)


def _held_out(
    survey: _Survey, raw: _Survey, described: Array, *, full: bool
) -> tuple[HeldOut, ...]:
    """Return each direction's errors under a calibration that was made without it."""
    count, hertz = len(survey.responses), survey.frequencies
    folds, checks = min(count, _MOST_FOLDS), {}
    for fold in range(folds):
        left_out = range(fold, count, folds)
        rest = survey.without(left_out)
        plain = rest.channels(described)
        channels, array = rest.fit(described)[:2] if full else (plain, described)
        trials = [
            (raw.heard(), described),
            (survey.heard(plain), described),
            (survey.heard(channels), array),
        ]
        for number in left_out:
            direction = survey.directions[number]
            errors = [azimuth_error(heard[number], hertz, direction, by) for heard, by in trials]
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


def _uncoupled(array: Array) -> Array:
    return Array(array.positions, array.speed)


def _narrow(band: Interval) -> bool:
    return band[1] - band[0] < _NARROW * abs(band[1])
