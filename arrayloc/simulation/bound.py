"""The Cramér-Rao bound on directions, distances and speeds, for sizing an array."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.arrays.manifold import CURVATURE, SLOWNESS, Location, Manifold
from arrayloc.simulation.scene import Emitter, Scene
from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.support.errors import InputError
from arrayloc.support.types import Complexes, Floats, Mask

_NODES = 16  # between two band edges, over which the information is integrated
_ROUNDING = 1e-13  # of the information on each parameter alone
# A variance that the other unknowns raise by this factor is held finite only by the rounding.
_CONFOUNDED = 1e11
_BOUNDLESS = 1e5  # in any parameter's unit: hundreds of turns, for an angle


def direction_bounds(
    scene: Scene, *, elevation: bool = False, distance: bool = False, speed: bool = False
) -> Floats:
    """Return the least standard deviation of any unbiased estimate of where each emitter is.

    The emitters count as Gaussian and flat, with known bands and unknown powers, in known sensor
    and ambient noise on a perfect array. Each stays at its first direction while it is on. A tone
    counts as one DFT bin. A scene with echoes is refused.

    Parameters
    ----------
    scene
        The emitters, the array, the noise and the duration, as for `simulate`.
    elevation, distance, speed
        Whether that is unknown too, for every emitter, as when `localize` searches it.

    Returns
    -------
    bounds
        (emitters,) degrees for azimuth alone. Otherwise (emitters, unknowns): azimuth, then those
        asked for of elevation in degrees, distance in metres and speed in metres a second. Infinite
        where the array can tell nothing, as of a plane wave's distance.

    Examples
    --------
    >>> from arrayloc import Array, Emitter, Scene, direction_bounds
    >>> pair = Array([[0, 0], [0.3, 0]])
    >>> emitter = Emitter(433e6, 100e3, snr_db=10, azimuth=90)
    >>> scene = Scene([emitter], array=pair, center_frequency=433e6, sample_rate=1e6, duration=0.01)
    >>> direction_bounds(scene).round(2).tolist()
    [0.22]
    """
    if scene.array is None or not scene.array.aperture:
        raise InputError("directions need an array of two or more sensors; give the scene one")
    if any(each.echoes for each in scene.emitters):
        raise InputError("the bound holds only for direct waves; leave the scene's echoes out")
    # Only which ranges are open matters here, and not how wide they are.
    manifold = Manifold(
        scene.array,
        elevation=(0.0, float(elevation)),
        curvature=(0.0, float(distance)),
        slowness=(1.0, 1.0 + speed),
    )
    kinds, emitters = 1 + len(manifold.axes), scene.emitters
    fisher = np.zeros((len(emitters) * kinds,) * 2)
    for on, seconds in _states(scene):
        fisher += _information(scene, manifold, on, seconds)
    bounds = _deviations(fisher).reshape(-1, kinds)[:, 1:]
    for row, emitter in zip(bounds, emitters, strict=True):
        # A distance is the inverse of the curvature, and a speed that of the slowness.
        if distance:
            row[manifold.axes.index(CURVATURE)] *= (emitter.distance or np.inf) ** 2
        if speed:
            own = emitter.speed or scene.array.speed
            row[manifold.axes.index(SLOWNESS)] *= own**2 / scene.array.speed
    return bounds if kinds > 2 else bounds[:, 0]


def _deviations(fisher: Floats) -> Floats:
    """Return the roots of its inverse's diagonal; infinite for what it does not determine."""
    scale = np.sqrt(np.diag(fisher)) + 1e-12
    unit = fisher / np.outer(scale, scale) + _ROUNDING * np.eye(len(fisher))
    inflation = np.abs(np.diag(np.linalg.inv(unit)))
    deviations = np.sqrt(inflation) / scale
    return np.where((deviations > _BOUNDLESS) | (inflation > _CONFOUNDED), np.inf, deviations)


def _states(scene: Scene) -> Iterator[tuple[Mask, float]]:
    """Yield each set of emitters that are on together, with the seconds for which they are."""
    if not scene.emitters:
        return
    switches = [_switches(each, scene.duration) for each in scene.emitters]
    edges = np.unique(np.concatenate(switches))
    on = np.array([np.searchsorted(each, edges[:-1], "right") % 2 == 1 for each in switches])
    states, which = np.unique(on.T, axis=0, return_inverse=True)
    yield from zip(states, np.bincount(which.ravel(), np.diff(edges)).tolist(), strict=True)


def _switches(emitter: Emitter, duration: float) -> Floats:
    """Return the seconds at which it comes on and goes off, in turn."""
    stop = min(emitter.stop or np.inf, duration)
    if emitter.period is None:
        return np.array([emitter.start, stop])
    starts = np.arange(emitter.start, stop, emitter.period)
    ends = np.minimum(starts + emitter.duty * emitter.period, stop)
    return np.column_stack([starts, ends]).ravel()


def _whitened(vectors: Complexes, frequencies: Floats, array: Array, level_db: float) -> Complexes:
    """Return (any, sensors, frequencies) whitened against sensor noise and ambient noise."""
    spacings = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    coherence = np.sinc(2 * frequencies[:, None, None] * spacings / array.speed)
    if array.coupling is not None:
        coherence = array.coupling @ coherence @ array.coupling.conj().T
    powers, bases = np.linalg.eigh(coherence)
    noise = 1 + 10 ** (level_db / 10) * np.maximum(powers, 0)
    return np.ascontiguousarray((bases.conj().mT @ vectors.T / np.sqrt(noise)[..., None]).T)


def _information(scene: Scene, manifold: Manifold, on: Mask, seconds: float) -> Floats:
    """Return the Fisher information of `seconds` in which only the emitters marked `on` are."""
    widths = np.array([each.bandwidth or 1 / seconds for each in scene.emitters])
    centres = np.array([each.frequency for each in scene.emitters])
    total = np.zeros((len(on) * (1 + len(manifold.axes)),) * 2)
    for low, high in pairwise(np.unique([centres - widths / 2, centres + widths / 2])):
        frequencies = low + (np.arange(_NODES) + 0.5) * (high - low) / _NODES
        parts = []
        for emitter, width, lit in zip(scene.emitters, widths, on, strict=True):
            # A tone's SNR is against the noise of the whole recording's band.
            snr = 10 ** (emitter.snr_db / 10) * (
                1 if emitter.bandwidth else np.ptp(scene.band) / width
            )
            present = lit and abs((low + high) / 2 - emitter.frequency) < width / 2
            curvature = 1 / (emitter.distance or np.inf)
            slowness = manifold.array.speed / (emitter.speed or manifold.array.speed)
            location = Location(emitter.azimuth, emitter.elevation, curvature, slowness)
            # The scene states its level at the origin, and the manifold at the average sensor.
            amplitude = np.sqrt(snr * present) / np.abs(manifold.to_origin(frequencies, location))
            parts.append(amplitude * manifold.steering(frequencies, location, jacobian=True))
        vectors, kinds = np.concatenate(parts), len(parts[0])
        if scene.ambient_db is not None:
            vectors = _whitened(vectors, frequencies, manifold.array, scene.ambient_db)
        counts = np.full(_NODES, (high - low) * seconds / _NODES)
        total += InverseCovariance.of(vectors[::kinds]).information(vectors, kinds, counts)
    return total
