"""How far a direction of arrival can be trusted: its spread, its twins, and its misfit."""

from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.ambiguities import grating_lobes, mirror_image
from arrayloc.arrays.array import angular_difference, toward
from arrayloc.arrays.manifold import AZIMUTH, ELEVATION, Location, Manifold
from arrayloc.emitters.ranging import at_limits, out_of_range, with_distance_and_speed
from arrayloc.model.component import misfits_of
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.results.result import Ambiguity, Source
from arrayloc.support.types import Complexes, Floats

_ANYWHERE = 360 / np.sqrt(12)  # the standard deviation of an azimuth that could be anything
_TIE = 5.0  # nats; a lobe that fits no worse than this is as likely as the one found
_VAGUE_DEGREES = 15.0
_SMALL_APERTURE = 0.1  # wavelengths; smaller, and ordinary sensor errors swamp the delays
# 8 degrees of phase error, which is several times what a calibration leaves, and which moves the
# bearing of a small array by a few degrees.
_NOTABLE_MISFIT = 0.02
# A reflection's errors are smooth across the array, so more of them mimic a change of bearing than
# of independent ones. Under four close echoes, this factor on the variance gives 95% coverage.
_SMOOTH = 1.5
_NOT_NULLED = 0.01  # of the late echoes' power; under four, 0 covered 92% and 0.02 covered 99%
_TWO_PATH_CHANCE = 0.01
_RIVAL_PATH = 0.25  # of the power of both
_OVERHEAD = 75.0  # degrees; from higher up, all azimuths have much the same steering vector


@dataclass(frozen=True, eq=False)
class Estimate:
    """A location as the pursuit leaves it.

    Attributes
    ----------
    variance
        (4,) of each parameter, from noise.
    frequencies
        A few, in hertz, across which the source's power is evenly shared.
    sharpness
        Nats lost by a steering vector that has nothing in common with the source's.
    gains
        (frequencies, sensors): its steering vector over the manifold's, where they differ.
    fit
        The share of its power that the manifold explains, where there are no `gains` to say.
    hidden
        The share of its power that may be off the manifold without having been measured.
    direct
        What is left of the `gains` without the late echoes, if there are any.
    """

    location: Location
    variance: Floats
    frequencies: Floats
    sharpness: float
    gains: Complexes | None = None
    fit: float | None = None
    hidden: float = 0.0
    direct: Complexes | None = None


def with_bearing(
    source: Source, manifold: Manifold, estimate: Estimate
) -> tuple[Source, list[Diagnostic]]:
    """Return `source` with its location and all that qualifies it."""
    location, frequencies = estimate.location, estimate.frequencies
    variance, fit, diagnostics = estimate.variance.copy(), estimate.fit, []
    errors = estimate.hidden
    if (gains := estimate.gains) is not None:
        fit = 1 - float(misfits_of(gains.T).mean())
        size = _size_of_errors(gains, len(manifold.axes))
        if estimate.direct is not None:
            left = _size_of_errors(estimate.direct, len(manifold.axes))
            size = min(size, left + _NOT_NULLED * size)
        errors += size
        middle = len(frequencies) // 2
        if paths := _two_paths(manifold, location, frequencies[middle], gains[middle]):
            # Either of two comparable paths may be the direct one.
            rivals = [azimuth for azimuth, share in paths.items() if share > _RIVAL_PATH]
            variance[AZIMUTH] += np.max(angular_difference(location.azimuth, rivals) ** 2) / 4
            diagnostics.append(diagnostic("two_paths", misfit=1 - fit, azimuths=list(paths)))
        elif 1 - fit > _NOTABLE_MISFIT:
            diagnostics.append(diagnostic("misfit", misfit=1 - fit))
    if errors:
        variance[manifold.axes] += _variance_from_errors(manifold, location, frequencies, errors)
    spreads = _spreads(manifold, location, variance)

    array = manifold.array
    wavelengths = (
        array.aperture * float(np.abs(frequencies).max()) * location.slowness / array.speed
    )
    across = spreads[AZIMUTH] * np.cos(np.radians(location.elevation))
    limits = at_limits(manifold, location, spreads)
    diagnostics += limits
    vague = across > (1 if wavelengths < _SMALL_APERTURE else _VAGUE_DEGREES)
    if vague and not any(each.code == "too_fast" for each in limits):
        figures = {"wavelengths": wavelengths, "azimuth_std": float(spreads[AZIMUTH])}
        diagnostics.append(Diagnostic("vague_bearing", figures=figures))
    diagnostics += out_of_range(manifold, location, spreads, frequencies)

    location, lobes = _among_lobes(manifold, location, frequencies, estimate.sharpness)
    if lobes:
        diagnostics.append(diagnostic("grating_lobes", azimuths=[each.azimuth for each in lobes]))
    if ELEVATION not in manifold.axes:
        location = location._replace(elevation=manifold.elevation[0])
    sides = filter(None, (location, mirror_image(manifold, location)))
    if array.pattern and not any(array.pattern.covers(each.azimuth) for each in sides):
        diagnostics.append(diagnostic("unmeasured_azimuth", sectors=array.pattern.sectors.tolist()))
    mirrors = filter(None, (mirror_image(manifold, each) for each in (location, *lobes)))
    located = replace(
        source,
        azimuth=location.azimuth,
        elevation=location.elevation,
        azimuth_std=float(spreads[AZIMUTH]),
        elevation_std=float(spreads[ELEVATION]) if ELEVATION in manifold.axes else None,
        plane_wave_fit=fit,
        ambiguities=(
            *(Ambiguity("grating lobe", *lobe[:2]) for lobe in lobes),
            *(Ambiguity("mirror", *mirror[:2]) for mirror in mirrors),
        ),
    )
    return with_distance_and_speed(located, manifold, location, spreads), diagnostics


def _size_of_errors(gains: Complexes, axes: int) -> float:
    """Return the variance of each sensor's phase error, if those that are not seen are alike."""
    from scipy.special import stdtrit  # slow to import, and seldom needed

    errors = gains / gains.mean(axis=1, keepdims=True) - 1
    seen = np.mean(np.sum(np.abs(errors) ** 2, axis=1))
    phase_only = np.mean(np.sum(errors.imag**2, axis=1))
    freedom = gains.shape[1] - 1
    each = max(seen / max(2 * freedom - axes, 1), phase_only / max(freedom - axes, 1))
    # Their level is estimated from few values, so Student's law sets the 95% interval.
    return float(_SMOOTH * each * (stdtrit(max(2 * freedom - axes, 2), 0.975) / 1.96) ** 2)


def _variance_from_errors(
    manifold: Manifold, location: Location, frequencies: Floats, errors: float
) -> Floats:
    """Return the variance, (axes,), that phase errors of that variance give the location."""
    slopes = 2 * np.pi * frequencies.mean() * manifold.terms(location)[0, 1:]
    prior = np.diag(manifold.prior_information)
    return np.diag(np.linalg.inv(slopes @ slopes.T / errors + prior)).copy()


def _spreads(manifold: Manifold, location: Location, variance: Floats) -> Floats:
    """Return standard deviations, which stay finite in the mirror plane, where slopes vanish."""
    spreads = np.sqrt(variance)
    if manifold.normal is not None:
        across = ELEVATION if abs(manifold.normal[2]) > 0.5 else AZIMUTH
        sine = abs(toward(*location[:2]) @ manifold.normal)
        # Near the plane the array measures the square of the angle from it.
        squared = 2 * np.radians(spreads[across]) * max(sine, np.radians(spreads[across]) / 100)
        spreads[across] = min(spreads[across], np.degrees(np.sqrt(squared)))
    spreads[:2] = np.minimum(spreads[:2], _ANYWHERE)
    return np.asarray(spreads)


def _among_lobes(
    manifold: Manifold, location: Location, frequencies: Floats, sharpness: float
) -> tuple[Location, list[Location]]:
    """Return the lobe to report, and the others within the sector.

    Of equals, it is one within the sector, and then the one nearest broadside.
    """

    def rank(lobe: Location) -> tuple[bool, float]:
        spread = manifold.delays(lobe).std() / manifold.delay_spread
        return not manifold.in_sector(lobe.azimuth), round(spread, 2)

    lobes = [(location, 1.0), *grating_lobes(manifold, frequencies, location)]
    chosen = min((lobe for lobe, like in lobes if (1 - like) * sharpness < _TIE), key=rank)
    return chosen, [
        each for each, _ in lobes if each != chosen and manifold.in_sector(each.azimuth)
    ]


def _two_paths(
    manifold: Manifold, location: Location, frequency: float, gains: Complexes
) -> dict[float, float]:
    """Return two azimuths and their shares of the power, if they fit far better than chance."""
    frequencies = np.array([frequency])
    observed = manifold.steering(frequencies, location, jacobian=False)[0, :, 0] * gains
    left_over = len(observed) - 3  # complex dimensions, after two amplitudes and two angles
    if left_over < 1 or abs(location.elevation) > _OVERHEAD:
        return {}
    azimuths = np.arange(0, 360, max(manifold.steps(frequency)[AZIMUTH] / 8, 0.5))
    azimuths = (azimuths + location.azimuth) % 360  # or its two neighbours would pass for paths
    trials = np.column_stack([azimuths, np.tile(location[1:], (len(azimuths), 1))])
    if manifold.normal is not None:
        trials = trials[~manifold.prefers(manifold.mirrored(trials), trials)]
    beams = manifold.table(frequencies, trials)[0].T.astype(complex)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    alone, alike = beams.conj() @ (observed / np.linalg.norm(observed)), beams.conj() @ beams.T
    second = np.abs(alone[:, None] - alike * alone) ** 2 / np.maximum(1 - np.abs(alike) ** 2, 1e-3)
    pair = list(np.unravel_index(np.argmax(second + np.abs(alone) ** 2), second.shape))
    one, two = 1 - np.max(np.abs(alone) ** 2), 1 - np.max(second + np.abs(alone) ** 2)
    # The share of a random misfit that a second path leaves has a Beta law; this is its tail.
    if len(observed) * (max(two, 0) / max(one, 1e-12)) ** left_over > _TWO_PATH_CHANCE:
        return {}
    if two > one / 2:  # a large array finds a second path significant though it explains little
        return {}
    powers = np.abs(np.linalg.lstsq(beams[pair].T, observed)[0]) ** 2
    return {float(trials[pair[i], AZIMUTH]): powers[i] / powers.sum() for i in np.argsort(-powers)}
