"""From the responses to a splitter and to known directions, to one entry of a calibration."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.calibration.known_directions import KnownDirections, Model
from arrayloc.calibration.measuring import RIPPLE_WARNING
from arrayloc.calibration.pattern_fit import FEWEST_AZIMUTHS, fit_pattern
from arrayloc.calibration.reference_band import LEAST_COHERENCE, BadReferenceError, named
from arrayloc.calibration.sensor_fit import MOST_COUPLED
from arrayloc.calibration.smoothing import fit_response
from arrayloc.calibration.validation import Verdict, cross_validate, rms
from arrayloc.calibration.wiring import polarity_warnings, wiring_warnings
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
from arrayloc.support.types import Floats, Interval
from arrayloc.support.units import format_hertz
from arrayloc_hw.advice import option

FEWEST_DIRECTIONS = 4  # for wiring, positions and coupling
MOST_DIRECTIONS, MOST_FITTED = 360, 64  # the latter of sensors; beyond, a fit takes minutes
_FITTED_FREQUENCIES, _POOLED_FREQUENCIES = 8, 512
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
    response = entry.cables or entry.response
    warnings = polarity_warnings(response, entry.conditions, of_cables=response is entry.cables)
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


def _with_directions(entry: Entry, aerial: list[Entry], splitter: Response | None) -> Entry:
    conditions = aerial[0].conditions
    assert conditions.positions is not None
    assert conditions.speed is not None
    _refuse_deaf(aerial)
    array = described = Array(conditions.positions, conditions.speed)
    directions = np.array([each.references[0] for each in aerial], float)
    responses = [each.response for each in aerial]
    band, flat = _shared_band(responses), any(response.flat for response in responses)
    hertz = np.linspace(*band, 2 * _FITTED_FREQUENCIES + 1)[1::2]
    raw = KnownDirections.of(responses, directions, hertz, flat=flat)
    if splitter is not None:
        responses = [response.times(splitter.inverse()) for response in responses]
        flat = flat or (raw.narrow and not splitter.flat)
    known = KnownDirections.of(responses, directions, hertz, flat=flat)

    models, warnings = _models(directions, len(array))
    verdict = cross_validate(known, raw, described, models) if models else None
    choice, sensors, pattern = verdict.choice if verdict else "channels", None, None
    if "coupling" in models and choice in models:
        array, wiring = known.wired(described)
        array = known.coupled(array) if choice == "coupling" else array
        coupling = np.eye(len(array), dtype=complex) if array.coupling is None else array.coupling
        sensors = Sensors(wiring, array.positions, coupling)
        warnings += wiring_warnings(wiring, conditions.channels)
    if flat:
        rate, middle = conditions.sample_rate, float(hertz.mean())
        channels = Response.constant(known.gains(array)[0], rate, middle, band)
    else:
        channels = _pooled(responses, directions, array, band, conditions.center_frequency)
    if choice == "pattern":
        dense = KnownDirections.of(
            responses, directions, np.linspace(*band, _POOLED_FREQUENCIES), flat=flat
        )
        corrected = dense.responses / channels.at(dense.frequencies).T
        pattern = fit_pattern(corrected, dense.frequencies, directions, array)
    if choice in ("splitter", "nothing"):
        channels = channels.neutral()
    if splitter is not None and choice == "nothing":
        splitter = splitter.neutral()
    warnings += _null_warnings(aerial) if pattern is None else []
    if verdict:
        warnings += _choice_warnings(verdict, models, len(array))
    return replace(
        entry,
        conditions=replace(entry.conditions, positions=described.positions, speed=described.speed),
        response=splitter or channels,
        cables=splitter and channels,
        sensors=sensors,
        pattern=pattern,
        held_out=verdict.held_out if verdict else (),
        # Ripple that changes with direction is what a pattern is for.
        warnings=(*(w for w in entry.warnings if not (pattern and w == RIPPLE_WARNING)), *warnings),
    )


def _models(directions: Floats, sensors: int) -> tuple[list[Model], list[str]]:
    """Return the models that these directions can check, the preferred first, and any warning.

    Positions and coupling come first, since they carry over to other elevations and frequencies.
    """
    if (distinct := len(np.unique(directions, axis=0))) == 1:
        return [], []
    if distinct < FEWEST_DIRECTIONS or sensors > MOST_FITTED:
        return ["channels"], [
            f"Wiring, positions and coupling need {FEWEST_DIRECTIONS} or more directions and at "
            f"most {MOST_FITTED} sensors; these {distinct} give only the channels' response."
        ]
    if len(np.unique(directions[:, 0])) < FEWEST_AZIMUTHS:
        return ["coupling", "channels"], []
    return ["coupling", "pattern", "channels"], []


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
    gains = KnownDirections.of(aligned, directions, hertz, flat=False).gains(array).T
    return fit_response(hertz, gains, np.ones(gains.shape), rate, carrier).delayed(bulk, carrier)


def _refuse_deaf(aerial: list[Entry]) -> None:
    best = np.max([each.quality.coherence for each in aerial], axis=0)
    if (deaf := best < LEAST_COHERENCE).any():
        raise BadReferenceError(
            f"the reference is weak or incoherent on {named(deaf, aerial[0].conditions)} from "
            "every direction; check the cable and the clock there, or choose the others with "
            f"{option('channels')}"
        )


def _null_warnings(aerial: list[Entry]) -> list[str]:
    """Return a sentence on the weakest channel, if only a measured response could explain it."""
    worst = min(aerial, key=lambda each: each.quality.coherence.min())
    if not (weak := worst.quality.coherence < LEAST_COHERENCE).any():
        return []
    return [
        f"The reference at {describe_reference(worst.references[0])} is weak or incoherent on "
        f"{named(weak, worst.conditions)}; check the cable, and record it again."
    ]


def _choice_warnings(verdict: Verdict, models: list[Model], sensors: int) -> list[str]:
    if verdict.choice not in models:
        after = rms([check.after for check in verdict.held_out])
        kept = "only the splitter's part is" if verdict.choice == "splitter" else "nothing is"
        return [
            f"Directions left out of the fit are missed by {verdict.best_model:.2f}° rms with it "
            f"and {after:.2f}° without, so {kept} corrected. If that is not enough, check the "
            "directions and the geometry, avoid echoes, or add more directions."
        ]
    warnings = []
    if verdict.choice == "coupling" and sensors > MOST_COUPLED:
        warnings.append(f"Coupling is not estimated for more than {MOST_COUPLED} sensors.")
    if (
        verdict.choice == "channels"
        and "coupling" in models
        and rms([check.after for check in verdict.held_out]) > _POOR_BEARING
    ):
        warnings.append(
            "Positions and coupling do not explain the references, and are not corrected. The "
            "measured response needs directions that are closer together."
        )
    return warnings + _bearing_warnings(verdict.held_out)


def _bearing_warnings(held_out: tuple[HeldOut, ...]) -> list[str]:
    worst = max(held_out, key=lambda check: abs(check.after), default=None)
    if worst is None or abs(worst.after) <= _POOR_BEARING:
        return []
    where = describe_reference((worst.azimuth, worst.elevation))
    return [
        f"Left out of the fit, the reference at {where} is missed by {abs(worst.after):.1f}°. "
        "Check the directions and the geometry, avoid echoes, or add more directions."
    ]
