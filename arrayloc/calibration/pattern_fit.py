"""The measured response between known directions, by Gaussian-process regression over azimuth.

A reference shows the sensors' response ``y`` only up to a complex factor ``c``, which differs from
one direction to the next. Dividing by one channel, or by their mean, would spread the response over
more harmonics than the directions can resolve. So the factors are unknowns of the regression:
``c y`` is the geometry's steering vector, plus a Fourier series with a Gaussian prior, plus noise.
The prior is the one with the greatest marginal likelihood, at each frequency.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from arrayloc.arrays.array import Array, angular_difference, toward
from arrayloc.arrays.pattern import Pattern
from arrayloc.calibration.sensor_fit import side_of_line
from arrayloc.support.types import Complexes, Floats

FEWEST_AZIMUTHS = 8  # with one left out, fewer do not determine a series of the third order

# The priors. Scatterers within a radius r give harmonics of like size up to the order 2 pi r over
# the wavelength, and beyond it they fall as steeply as Bessel functions do.
_CUTOFFS = 1.5 * 1.25 ** np.arange(15)
_ROLL_OFF = 24
_NOISE_RATIOS = np.logspace(-5, 0, 6)  # of the series' variance
_ORDERS = np.arange(64)  # by the last, the widest prior has fallen far below the least noise
_MOST_COMPARED = 72  # directions on which priors are compared: two for each harmonic of the widest
_ROUNDS = 6  # of finding the factors; more change bearings by less than the noise does

# Linear interpolation between frequencies this many radians apart misses by at most 1%.
_PHASE_STEP, _MOST_FREQUENCIES = 0.3, 65
_SAMPLED_AZIMUTHS = np.arange(0, 360, 1.25)
_NEGLIGIBLE = 5e-4  # rms gain of the harmonics that are dropped: 0.03 degrees, under any noise
_WIDEST_GAP = 2.5  # times the usual step between directions, so that one of them may be missing


def fit_pattern(
    responses: Complexes, frequencies: Floats, directions: Floats, array: Array
) -> Pattern:
    """Return the gains on the steering vectors of `array` that best explain `responses`.

    Far from the directions measured they return to 1. A line that was measured from one side has
    the same gains on the other, so that its mirror image is still named.

    Parameters
    ----------
    responses
        (directions, frequencies, channels), each vector to any scale, with gains near 1.
    frequencies
        Absolute hertz, evenly spaced.
    directions
        (directions, 2) azimuth and elevation in degrees.
    """
    directions = directions[order := np.argsort(directions[:, 0])]
    azimuths, step = directions[:, 0], _usual_step(directions[:, 0])
    ratios = responses[order] / array.response(frequencies, *directions.T[:, :, None])
    nodes, gains = _at_nodes(_aligned(ratios), frequencies, highest=180 / step)

    side = side_of_line(array.positions, toward(*directions.T))
    axis = None if side is None else math.degrees(math.atan2(side[1], side[0])) + 90
    terms, sampled_terms = (_series_terms(each, axis) for each in (azimuths, _SAMPLED_AZIMUTHS))
    sectors = _sectors(azimuths, step)
    beyond = _beyond(sectors, _SAMPLED_AZIMUTHS)
    if axis is not None:
        beyond = np.minimum(beyond, _beyond(sectors, 2 * axis - _SAMPLED_AZIMUTHS))
    compared = slice(None, None, -(-len(azimuths) // _MOST_COMPARED))
    cutoffs = _CUTOFFS[: max(np.searchsorted(_CUTOFFS, 180 / step), 1)]
    choices = np.array(list(product(cutoffs, _NOISE_RATIOS)))
    priors, sampled = _Priors.of(terms[compared], choices), []
    for node, measured in zip(nodes, gains.swapaxes(0, 1), strict=True):
        # What belongs to a sensor, as its directivity does, has the fewest harmonics about that
        # sensor. What a reflector sends to them all has the fewest about the array's middle.
        places = (directions.T, (_SAMPLED_AZIMUTHS, np.median(directions[:, 1])))
        centred = Array(array.positions - array.positions.mean(axis=0), array.speed)
        about_middle = [centred.response(node, *angles) for angles in places]
        means = [[np.ones_like(each) for each in about_middle], about_middle]
        costs = [priors.fit((measured * mean)[compared], mean[compared])[1] for mean, _ in means]
        centre, choice = np.unravel_index(np.argmin(costs), np.shape(costs))
        (mean, sampled_mean), best = means[centre], _Priors.of(terms, choices[[choice]])
        factors = best.fit(measured * mean, mean)[0][0]
        weights = best.precisions[0] @ ((factors[:, None] * measured - 1) * mean)
        series = sampled_terms @ (best.variances.T * (terms.T @ weights))
        # A period of its highest harmonic beyond the last direction, a series is only a guess.
        fading = np.cos(np.pi / 2 * np.minimum(beyond * choices[choice, 0] / 360, 1)) ** 2
        sampled.append(1 + fading[:, None] * series / sampled_mean)
    band = float(nodes[0]), float(nodes[-1])
    return Pattern(band, _coefficients(_aligned(np.stack(sampled, 1))), sectors)


@dataclass(frozen=True, eq=False)
class _Priors:
    """Several priors on the values of a noisy Fourier series at the directions measured.

    Attributes
    ----------
    variances
        (priors, terms) of the series' coefficients, which sum to 1 over the orders.
    precisions, log_determinants
        (priors, directions, directions) and (priors,), of the values' covariance.
    """

    variances: Floats
    precisions: Floats
    log_determinants: Floats

    @classmethod
    def of(cls, terms: Floats, choices: Floats) -> "_Priors":
        """Return those for rows of cutoff and noise ratio; `terms` is (directions, terms)."""
        cutoffs, noise = choices.T
        variances = 1 / (1 + (_ORDERS / cutoffs[:, None]) ** _ROLL_OFF)
        variances[:, 0] /= 2  # every other order stands for two harmonics
        variances = np.tile(variances / variances.sum(axis=1, keepdims=True), 2)
        covariances = (terms * variances[:, None]) @ terms.T
        covariances += noise[:, None, None] * np.eye(len(terms))
        return cls(variances, np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1])

    def fit(self, values: Complexes, mean: Complexes) -> tuple[Complexes, Floats]:
        """Return the likeliest factors, (priors, directions), and the costs in nats, (priors,).

        `values` and the `mean` that they have with those factors are (directions, sensors). The
        cost is the negative log likelihood, with the factors integrated out by Laplace's method.
        """
        count, sensors = values.shape
        freedom, weighted = count * (sensors - 1), self.precisions @ mean
        quadratic = self.precisions * (values.conj() @ values.T)
        inverse, linear = np.linalg.inv(quadratic), np.vecdot(values, weighted)
        constant = np.vecdot(mean, weighted).real.sum(axis=1)

        def misfit(factors: Complexes) -> Floats:
            varying = np.vecdot(factors, (quadratic @ factors[..., None])[..., 0] - 2 * linear).real
            return np.asarray(np.maximum(constant + varying, np.finfo(float).eps * constant))

        factors = np.tile(np.exp(1j * np.angle(np.vecdot(values, mean))), (len(linear), 1))
        for number in range(_ROUNDS):
            # The density of a direction has the Jacobian |c|^(2 (sensors - 1)), which keeps the
            # factors from shrinking to zero where the response is unlike the mean.
            outward = misfit(factors)[:, None] / count / factors.conj() if number else 0
            solved = (inverse @ (linear + outward)[..., None])[..., 0]
            factors = (factors + solved) / 2 if number else solved
        costs = freedom * np.log(misfit(factors)) + sensors * self.log_determinants
        costs += np.linalg.slogdet(quadratic)[1] - 2 * (sensors - 1) * np.log(abs(factors)).sum(1)
        return factors, costs


def _series_terms(azimuths: Floats, axis: float | None) -> Floats:
    """Return the cosines, then the sines, (azimuths, terms). About an `axis` there are no sines."""
    angles = np.outer(np.radians(azimuths - (axis or 0)), _ORDERS)
    return np.hstack([np.cos(angles), np.sin(angles) * (axis is None)])


def _aligned(gains: Complexes) -> Complexes:
    """Return (azimuths, frequencies, sensors) at an rms of 1, each in phase with the one below.

    Interpolation between frequencies needs that, as the factor common to all sensors is arbitrary.
    """
    turns = np.cumsum(np.angle(np.vecdot(gains[:, :-1], gains[:, 1:])), axis=1)
    common = np.exp(1j * np.pad(turns, [(0, 0), (1, 0)]))
    return np.asarray(gains / (common * np.sqrt(np.mean(np.abs(gains) ** 2, axis=2)))[..., None])


def _at_nodes(gains: Complexes, frequencies: Floats, highest: float) -> tuple[Floats, Complexes]:
    """Return as few frequencies as will do, and the least-squares fit of the gains at them.

    A scatterer that gives the `highest` harmonic lies that many radians away at the top frequency,
    and its echo is at most twice as many late.
    """
    radians = 2 * highest * np.ptp(frequencies) / max(np.abs(frequencies).max(), 1e-300)
    count = min(math.ceil(radians / _PHASE_STEP) + 1, _MOST_FREQUENCIES, len(frequencies))
    places = np.linspace(0, count - 1, len(frequencies))
    hats = np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0)
    return np.linspace(frequencies[0], frequencies[-1], count), np.linalg.pinv(hats) @ gains


def _coefficients(sampled: Complexes) -> Complexes:
    """Return the harmonics that matter, as `Pattern` has them, of gains at `_SAMPLED_AZIMUTHS`."""
    series = np.fft.fft(sampled, axis=0, norm="forward")
    powers, most = np.mean(np.abs(series) ** 2, axis=(1, 2)), (len(series) - 1) // 2
    beyond = np.cumsum((powers + np.roll(powers[::-1], 1))[most:0:-1])
    highest = int(np.sum(beyond > _NEGLIGIBLE**2))
    return np.ascontiguousarray(series[np.arange(-highest, highest + 1)].transpose(1, 2, 0))


def _usual_step(azimuths: Floats) -> float:
    """Return the median of the degrees between neighbours."""
    distinct = np.unique(azimuths)
    return float(np.median(np.diff(distinct, append=distinct[0] + 360)))


def _beyond(sectors: Floats, azimuths: Floats) -> Floats:
    """Return the degrees from each azimuth to the nearest sector; 0 within one."""
    past = np.abs(angular_difference(sectors.mean(axis=1), azimuths[:, None]))
    return np.asarray(np.maximum(past - np.ptp(sectors, axis=1) / 2, 0).min(axis=1))


def _sectors(azimuths: Floats, step: float) -> Floats:
    """Return the runs, (n, 2) degrees, of ascending azimuths, with half a step at either end."""
    gaps = np.diff(azimuths, append=azimuths[0] + 360)
    if not len(ends := np.flatnonzero(gaps > _WIDEST_GAP * step)):
        return np.array([[0.0, 360.0]])
    firsts = azimuths[(np.roll(ends, 1) + 1) % len(azimuths)]
    starts = (firsts - step / 2) % 360
    return np.column_stack([starts, starts + (azimuths[ends] - firsts) % 360 + step])
