"""The Cramér-Rao bound on directions, for sizing an array before building it."""

from itertools import pairwise

import numpy as np

from arrayloc.arrays.manifold import Location, Manifold
from arrayloc.simulation.scene import Scene
from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Mask

_NODES = 16  # between two band edges, over which the information is integrated


def direction_bounds(scene: Scene, *, elevation: bool = False) -> Floats:
    """Return the least standard deviation, in degrees, of any unbiased estimate of each direction.

    The emitters count as Gaussian and flat, with known bands and unknown powers, in known white
    noise on a perfect array, each lasting from its start to its stop at its first direction. A
    tone counts as one DFT bin.

    Returns
    -------
    bounds
        (emitters,) for azimuth at known elevation; with `elevation`, (emitters, 2) for both.
        Infinite where the array can tell nothing.

    Examples
    --------
    >>> from arrayloc import Array, Emitter
    >>> pair = Array([[0, 0], [0.3, 0]])
    >>> emitter = Emitter(433e6, 100e3, snr_db=10, azimuth=90)
    >>> scene = Scene([emitter], array=pair, center_frequency=433e6, sample_rate=1e6, duration=0.01)
    >>> direction_bounds(scene).round(2).tolist()
    [0.22]
    """
    if scene.array is None or not scene.array.aperture:
        raise InputError("directions need an array of two or more sensors; give the scene one")
    manifold = Manifold(scene.array, elevation=(-90.0, 90.0) if elevation else (0.0, 0.0))
    kinds, emitters = 1 + len(manifold.axes), scene.emitters
    moments = [[each.start, min(each.stop or np.inf, scene.duration)] for each in emitters]
    fisher = np.zeros((len(emitters) * kinds,) * 2)
    for start, stop in pairwise(np.unique(moments)):
        on = np.array([begins <= start and stop <= ends for begins, ends in moments])
        fisher += _information(scene, manifold, on, stop - start)
    scale = np.sqrt(np.diag(fisher)) + 1e-12
    unit = fisher / np.outer(scale, scale) + 1e-13 * np.eye(len(fisher))
    bounds = (np.sqrt(np.diag(np.linalg.inv(unit))) / scale).reshape(-1, kinds)[:, 1:]
    bounds[bounds > 1e5] = np.inf
    return np.asarray(bounds if elevation else bounds[:, 0])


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
            location = Location(emitter.azimuth, emitter.elevation)
            parts.append(
                np.sqrt(snr * present) * manifold.steering(frequencies, location, jacobian=True)
            )
        vectors, kinds = np.concatenate(parts), len(parts[0])
        counts = np.full(_NODES, (high - low) * seconds / _NODES)
        total += InverseCovariance.of(vectors[::kinds]).information(vectors, kinds, counts)
    return total
