"""Cables that are swapped, in reverse order, or of reversed polarity."""

import numpy as np

from arrayloc.arrays.array import angular_difference
from arrayloc.corrections.conditions import Conditions
from arrayloc.corrections.entries import name_channels
from arrayloc.corrections.response import Response
from arrayloc.support.types import Complexes

# Another wiring is believed if the described one misfits by this much, and it does this many times
# better. Coupling of -15 dB alone misfits by about 0.07.
_POOR_FIT, _BETTER = 0.1, 2.5
_NEAR = 25.0  # degrees from 0 or 180, within which matched cables and microphones lie
_CHANCE = 1e-4  # that tuners, which start with random phases, pass for reversed


def find_wiring(responses: Complexes, expected: Complexes) -> tuple[int, ...]:
    """Return the sensor that feeds each channel, from (directions, frequencies, channels) of each.

    The channels' own phases are unknown. But a pair of channels matches a pair of sensors if the
    phase between them changes with direction as the sensors' does.
    """
    from scipy.optimize import linear_sum_assignment

    responses, count = np.exp(1j * np.angle(responses)), responses.shape[2]

    def misfit(wiring: tuple[int, ...]) -> float:
        left = responses * expected[..., wiring].conj()
        pairs = np.abs(np.einsum("kfp,kfq->fpq", left, left.conj())) / len(left)
        return float((1 - pairs.mean()) * count / (count - 1))

    candidates = []
    for sensor in range(count):  # that the first channel has
        channels, sensors = (
            responses * responses[..., :1].conj(),
            expected / expected[..., sensor, None],
        )
        matches = np.abs(np.einsum("kfp,kfq->fpq", channels, sensors.conj())).mean(axis=0)
        candidates.append(tuple(linear_sum_assignment(matches, maximize=True)[1].tolist()))
    described, best = tuple(range(count)), min(candidates, key=misfit)
    return best if misfit(described) > max(_POOR_FIT, _BETTER * misfit(best)) else described


def wiring_warnings(wiring: tuple[int, ...], channels: tuple[int, ...]) -> list[str]:
    """Return a sentence on cables that are not where the geometry says."""
    count = len(wiring)
    moved = [row for row, sensor in enumerate(wiring) if row != sensor]
    if not moved:
        return []
    if len(moved) == 2:
        fault = f"The cables of channels {channels[moved[0]]} and {channels[moved[1]]} are swapped"
    elif len({(row + sensor) % count for row, sensor in enumerate(wiring)}) == 1:
        fault = "The cables are in reversed order, or the azimuths were given clockwise"
    else:
        places = (f"channel {channels[row]} has sensor {wiring[row]}" for row in moved)
        fault = f"The cables are swapped: {', '.join(places)}"
    return [f"{fault}. The calibration allows for it; if you change the cables, calibrate again."]


def polarity_warnings(response: Response, conditions: Conditions, *, of_cables: bool) -> list[str]:
    """Return a sentence on channels that are upside down while all the others agree.

    Unless it is `of_cables` alone, a radio's response holds its tuners' phases too.
    """
    phase, near = response.phase, _NEAR
    if conditions.real and not conditions.center_frequency:
        phase = response.phase + 360 * response.delay * response.frequency / response.sample_rate
    elif len(phase) < 3:
        return []
    elif not of_cables:  # n random lines lie within d degrees of one with a chance n (d / 90)^(n-1)
        near = min(near, 90 * (_CHANCE / len(phase)) ** (1 / (len(phase) - 1)))
    axis = np.degrees(np.angle(np.exp(2j * np.radians(phase)).sum())) / 2
    away = np.abs(angular_difference(axis, phase))
    opposite = away > 90
    if np.minimum(away, 180 - away).max() > near or opposite.all() or not opposite.any():
        return []
    if (opposite.sum(), opposite[0]) > ((~opposite).sum(), False):
        opposite = ~opposite
    named = name_channels([conditions.channels[row] for row in np.flatnonzero(opposite)])
    return [
        f"The polarity of {named} looks reversed: 180° from the others. The calibration allows "
        "for it; if you change the cables, calibrate again."
    ]
