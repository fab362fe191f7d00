"""The positions and coupling that explain an array's responses to known directions."""

import numpy as np

from arrayloc.arrays.array import Array, toward
from arrayloc.support.types import Complexes, Floats

# What is expected before measuring, as standard deviations. They settle what the directions leave
# open, and count for nothing against what they show.
_GAIN_PRIOR = 3.0
_COUPLING_PRIOR = 0.1
_POSITION_PRIOR = 0.2  # radians at the mean frequency: a thirtieth of a wavelength
# The misfit that is assumed at first, and the least ever: a tenth of a degree.
_FIRST_MISFIT, _LEAST_MISFIT = 0.05, 0.002
_MOST_STEPS, _SETTLED = 40, 1e-4
_LONGEST_STEP = 0.5
# Sensors move only along axes on which the directions' unit vectors spread by this much.
_SPREAD = 0.05
_STRAIGHT = 1e-4  # an array this thin, for its length, is a line
_BEYOND = 12.0  # degrees
# A full coupling matrix for more sensors would need more directions than anyone measures.
MOST_COUPLED = 16

_COARSE_AZIMUTHS = np.arange(-180.0, 180.0, 0.5)
_FINE_AZIMUTHS = np.linspace(-0.5, 0.5, 201)
_EQUAL_PEAK = 0.98  # of the highest: a mirror image or a grating lobe


def fit_array(responses: Complexes, frequencies: Floats, directions: Floats, array: Array) -> Array:
    """Return the array near the one given that best explains `responses`.

    The coupling that it has is scaled to a unit diagonal; the channels' gains are left out.

    Parameters
    ----------
    responses
        (directions, frequencies, channels), each vector to any scale, with gains near 1.
    directions
        (directions, 2) azimuth and elevation in degrees.
    """
    units = toward(*directions.T)
    fitted = _fit(responses, frequencies, directions, array, _spread_axes(units))
    side = side_of_line(array.positions, units)
    if side is None:
        return fitted
    # Bent a little, a line would still confuse its two sides, but no longer say so. On one side a
    # straight line with other coupling can mimic it, also a little beyond the directions measured.
    around = np.concatenate([directions + np.array([turn, 0]) for turn in (-_BEYOND, 0, _BEYOND)])
    around = around[toward(*around.T) @ side > -_SPREAD]
    mimicked = fitted.response(frequencies, *around.T[:, :, None])
    axes = _spread_axes(units - np.outer(units @ side, side))
    return _fit(mimicked, frequencies, around, array, axes)


def _fit(
    responses: Complexes, frequencies: Floats, directions: Floats, array: Array, axes: Floats
) -> Array:
    """Fit by Gauss-Newton steps, moving the sensors only along these `axes`."""
    count, units = len(array), toward(*directions.T)
    metres_per_radian = array.speed / (2 * np.pi * frequencies.mean())
    # How the phase at each direction and frequency changes with a move along each axis.
    slopes = (units @ axes.T)[:, None] * (frequencies / frequencies.mean())[:, None]
    ideal = array.response(frequencies, *directions.T[:, :, None])
    unit = responses / np.linalg.norm(responses, axis=-1, keepdims=True)
    # The source's own amplitude is unknown, so only the part orthogonal to a response is misfit.
    across = np.eye(count) - unit[..., :, None] * unit[..., None, :].conj()

    rows, columns = np.nonzero(np.eye(count) + (count <= MOST_COUPLED))
    priors = np.where(rows == columns, _GAIN_PRIOR, _COUPLING_PRIOR)
    priors = np.concatenate([priors, priors, np.full(count * len(axes), _POSITION_PRIOR)])
    free = np.ones(len(priors), bool)
    free[[0, len(rows)]] = False  # the first channel's gain sets the scale
    values, misfit = np.zeros(len(priors)), _FIRST_MISFIT

    def unpacked() -> tuple[Complexes, Floats]:
        real, imaginary, moves = np.split(values, [len(rows), 2 * len(rows)])
        mixing = np.eye(count, dtype=complex)
        mixing[rows, columns] += real + 1j * imaginary
        return mixing, moves.reshape(count, len(axes))

    for _ in range(_MOST_STEPS):
        mixing, moves = unpacked()
        arriving = ideal * np.exp(1j * slopes @ moves.T)
        by_sensor = across @ mixing * arriving[..., None, :]
        by_mixing = across[..., rows] * arriving[..., None, columns]
        by_move = 1j * by_sensor[..., None] * slopes[:, :, None, None]
        blocks = [by_mixing, 1j * by_mixing, by_move.reshape(*responses.shape, -1)]
        jacobian = np.concatenate(blocks, axis=-1).reshape(responses.size, -1)[:, free]
        errors = by_sensor.sum(axis=-1).ravel()
        # The frequencies of one direction share their errors, so together they count once.
        curvature = (jacobian.conj().T @ jacobian).real / len(frequencies)
        gradient = (jacobian.conj().T @ errors).real / len(frequencies)
        precision = (misfit / priors[free]) ** 2
        inverse = np.linalg.inv(curvature + np.diag(precision))
        step = -inverse @ (gradient + precision * values[free])
        values[free] += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        spare = max(2 * len(responses) * (count - 1) - np.sum(inverse * curvature), 1)
        seen = np.linalg.norm(errors) / np.sqrt(len(frequencies) * spare)
        misfit = float(np.clip(seen, max(misfit / 2, _LEAST_MISFIT), _FIRST_MISFIT))
        if np.abs(step).max() < _SETTLED:
            break
    mixing, moves = unpacked()
    positions = array.positions + moves @ axes * metres_per_radian
    return Array(positions, array.speed, coupling=mixing / np.diag(mixing)[:, None])


def _spread_axes(units: Floats) -> Floats:
    """Return the axes (axes, 3) along which these unit vectors vary, and so show a move."""
    _, spreads, axes = np.linalg.svd(units - units.mean(axis=0), full_matrices=False)
    return np.asarray(axes[spreads > _SPREAD * np.sqrt(len(units))])


def side_of_line(positions: Floats, units: Floats) -> Floats | None:
    """Return the level unit normal toward the directions, if all lie on one side of a line."""
    _, extents, axes = np.linalg.svd(positions[:, :2] - positions[:, :2].mean(axis=0))
    normal = np.append(axes[1], 0.0)
    normal *= np.copysign(1, np.sum(units @ normal))
    one_sided = extents[1] <= _STRAIGHT * extents[0] and (units @ normal > -_SPREAD).all()
    return normal if one_sided else None


def azimuth_error(
    responses: Complexes, frequencies: Floats, direction: Floats, array: Array
) -> float:
    """Return the degrees by which the beam's peak misses, for (frequencies, channels) responses.

    The elevation is given. Of peaks that the array cannot tell apart, the nearest counts.
    """
    unit = responses / np.linalg.norm(responses, axis=-1, keepdims=True)

    def beam(errors: Floats) -> Floats:
        steering = array.response(frequencies, direction[0] + errors[:, None], direction[1])
        matched = np.abs(np.sum(steering.conj() * unit, axis=-1)) ** 2
        return np.asarray(np.sum(matched / np.sum(np.abs(steering) ** 2, axis=-1), axis=-1))

    power = beam(_COARSE_AZIMUTHS)
    peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    nearest = min(_COARSE_AZIMUTHS[peaks & (power >= _EQUAL_PEAK * power.max())], key=abs)
    return float(nearest + _FINE_AZIMUTHS[beam(nearest + _FINE_AZIMUTHS).argmax()])
