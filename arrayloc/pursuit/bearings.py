"""How far a bearing can be trusted: its spread, its twins, and what it leaves unexplained."""

from dataclasses import dataclass

import numpy as np

from arrayloc.arrays.array import toward, turn
from arrayloc.arrays.search import Direction, Search
from arrayloc.results.result import Ambiguity
from arrayloc.support.types import Complexes, Floats

_ANYWHERE = 360 / np.sqrt(12)  # the standard deviation of an azimuth that could be anything
_TIE = 5.0  # nats; a lobe that fits no worse than this is as likely as the one found
_VAGUE_DEGREES = 15.0
_SMALL_APERTURE = 0.1  # wavelengths; smaller, and ordinary sensor errors swamp the delays
_NOTABLE_MISFIT = 2e-3  # 2.5 degrees of phase error
_TWO_PATH_CHANCE = 0.01


@dataclass(frozen=True)
class Bearing:
    """A direction as it is reported; `doubts` complete a sentence that begins with the source."""

    direction: Direction
    azimuth_std: float
    elevation_std: float | None
    plane_wave_fit: float
    ambiguities: tuple[Ambiguity, ...]
    doubts: tuple[str, ...]


def assess(
    search: Search,
    direction: Direction,
    frequencies: Floats,
    variance: Floats,
    *,
    sharpness: float,
    gains: Complexes | None = None,
    fit: float = 1.0,
) -> Bearing:
    """Return the bearing of a source with everything that qualifies it.

    Parameters
    ----------
    frequencies
        A few, in hertz, across which its power is evenly shared.
    variance
        (axes,) square degrees from noise.
    sharpness
        Nats lost by a response that has nothing in common with the source's.
    gains
        (frequencies, sensors): its response over a plane wave's, where they differ.
    fit
        The share of its power that a plane wave explains, where there are no `gains` to say.
    """
    doubts = []
    if gains is not None:
        fit = float(np.mean(np.abs(gains.mean(1)) ** 2 / np.mean(np.abs(gains) ** 2, 1)))
        variance = variance + _variance_from_misfit(search, direction, frequencies, gains)
        if 1 - fit > _NOTABLE_MISFIT:
            middle = len(frequencies) // 2
            paths = _two_paths(search, direction, float(frequencies[middle]), gains[middle])
            cause = "a reflection, movement (try scan), or an array that needs calibrating"
            if paths is not None:
                cause = f"it looks like two paths, from {paths[0]:.0f}° and {paths[1]:.0f}°"
                variance[0] += np.max(turn(direction[0], paths) ** 2) / 4
            doubts.append(
                f"is not one plane wave ({1 - fit:.1%} of its power does not fit): {cause}"
            )
    spreads = _spreads(search, direction, variance)

    wavelengths = search.array.aperture * float(np.abs(frequencies).max()) / search.array.speed
    if wavelengths < _SMALL_APERTURE and spreads[0] > 1:
        doubts.append(
            f"has no reliable bearing: the aperture is too small in its band ({wavelengths:.2g} "
            "wavelengths)"
        )
    elif spreads[0] * np.cos(np.radians(direction[1])) > _VAGUE_DEGREES:
        doubts.append(
            f"has no reliable bearing (±{spreads[0]:.0f}°): the aperture is too small in its band "
            "for a source so weak or so distorted"
        )

    direction, lobes = _among_lobes(search, direction, frequencies, sharpness)
    ambiguities = [Ambiguity("grating lobe", *lobe) for lobe in lobes]
    if lobes:
        others = ", ".join(f"{azimuth:.1f}°" for azimuth, _ in lobes)
        doubts.append(
            f"could also lie at {others}: the sensors are far enough apart for grating lobes"
        )
    mirrors = filter(None, map(search.mirror, [direction, *lobes]))
    ambiguities += [Ambiguity("mirror", *mirror) for mirror in mirrors]
    elevation_std = float(spreads[1]) if 1 in search.axes else None
    return Bearing(
        direction, float(spreads[0]), elevation_std, fit, tuple(ambiguities), tuple(doubts)
    )


def _variance_from_misfit(
    search: Search, direction: Direction, frequencies: Floats, gains: Complexes
) -> Floats:
    """Return the variance of the angles if the errors that pass for a turn are like those seen."""
    slopes = 2 * np.pi * frequencies.mean() * search.leads(direction)[1:]
    errors = np.log(gains / np.exp(np.log(gains).mean(axis=1, keepdims=True)))
    seen = np.mean(np.sum(np.abs(errors) ** 2, axis=1))
    phase_only = np.mean(np.sum(errors.imag**2, axis=1))
    freedom = gains.shape[1] - 1
    each = max(seen / max(2 * freedom - len(slopes), 1), phase_only / max(freedom - len(slopes), 1))
    information = slopes @ slopes.T / each + np.eye(len(slopes)) / _ANYWHERE**2
    return np.diag(np.linalg.inv(information)).copy()


def _spreads(search: Search, direction: Direction, variance: Floats) -> Floats:
    """Return standard deviations, which stay finite in the mirror plane, where slopes vanish."""
    spreads = np.sqrt(variance)
    if search.normal is not None:
        across = -1 if abs(search.normal[2]) > 0.5 else 0  # the angle that crosses the plane
        sine = abs(toward(*direction) @ search.normal)
        # Near the plane the array measures the square of the angle from it.
        squared = 2 * np.radians(spreads[across]) * max(sine, np.radians(spreads[across]) / 100)
        spreads[across] = min(spreads[across], np.degrees(np.sqrt(squared)))
    return np.asarray(np.minimum(spreads, _ANYWHERE))


def _among_lobes(
    search: Search, direction: Direction, frequencies: Floats, sharpness: float
) -> tuple[Direction, list[Direction]]:
    """Return the lobe to report and the others. Of equals, it is the one nearest broadside."""
    lobes = [(direction, 1.0), *search.grating_lobes(frequencies, direction)]
    equals = [lobe for lobe, coherence in lobes if (1 - coherence) * sharpness < _TIE]
    chosen = min(
        equals,
        key=lambda lobe: round(search.delay(lobe) / search.delay_spread, 2),
    )
    return chosen, [lobe for lobe, _ in lobes if lobe != chosen]


def _two_paths(
    search: Search, direction: Direction, frequency: float, gains: Complexes
) -> Floats | None:
    """Return two azimuths, stronger first, if two plane waves fit far better than chance allows."""
    heard = search.array.response(frequency, *direction) * gains
    left_over = len(heard) - 3  # complex dimensions, after two amplitudes and two angles
    if left_over < 1:
        return None
    step = max(search.step(frequency) / 8, 0.5)
    azimuths = np.arange(*search.azimuth, step) % 360
    if search.normal is not None:
        azimuths = azimuths[toward(azimuths, direction[1]) @ search.normal >= 0]
    beams = search.array.response(frequency, azimuths, direction[1])
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    alone, alike = beams.conj() @ (heard / np.linalg.norm(heard)), beams.conj() @ beams.T
    second = np.abs(alone[:, None] - alike * alone) ** 2 / np.maximum(1 - np.abs(alike) ** 2, 1e-3)
    pair = np.unravel_index(np.argmax(second + np.abs(alone) ** 2), second.shape)
    one, two = 1 - np.max(np.abs(alone) ** 2), 1 - np.max(second + np.abs(alone) ** 2)
    # The share of a random misfit that a second path leaves has a Beta law; this is its tail.
    if len(heard) * (max(two, 0) / max(one, 1e-12)) ** left_over > _TWO_PATH_CHANCE:
        return None
    amplitudes = np.linalg.lstsq(beams[list(pair)].T, heard)[0]
    return np.asarray(azimuths[list(pair)][np.argsort(-np.abs(amplitudes))])
