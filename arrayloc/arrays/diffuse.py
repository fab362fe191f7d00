"""The coherence of noise that arrives from all sides.

Between two sensors a distance ``d`` apart along the unit vector ``e``, at the wavenumber ``k``,
plane waves whose power goes as ``1 + u.v`` with their direction ``u`` have the coherence

    j0(k d) + 1j j1(k d) e.v    if they come from the whole sphere,
    J0(k d) + 1j J1(k d) e.v    if from the horizon, with ``d`` and ``e`` taken in its plane.

These are the means of ``exp(1j k d u.e)`` under those weights; ``v = 0`` is isotropic noise.
"""

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.support.types import Complexes, Floats

_AZIMUTHS = np.arange(0, 360, 2.0)  # finer than any that a pattern is measured at


def isotropic_coherence(array: Array, frequencies: Floats) -> Floats:
    """Return that of noise from the whole sphere, (frequencies, sensors, sensors)."""
    distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    return np.asarray(np.sinc(2 * frequencies[:, None, None] * distances / array.speed))


def leaning_coherences(array: Array, frequencies: Floats) -> Complexes:
    """Return those of fields that each favour one side, (frequencies, n, sensors, sensors).

    Their sums with positive weights are the isotropic fields, and any that lean smoothly.
    """
    from scipy.special import j0, j1, spherical_jn

    offsets = array.positions[:, None] - array.positions
    wavenumbers = 2 * np.pi * frequencies[:, None, None] / array.speed
    fields = []
    for axes in (3, 2):
        distances = np.linalg.norm(offsets[..., :axes], axis=-1)
        phases = wavenumbers * distances
        even = np.sinc(phases / np.pi) if axes == 3 else j0(phases)
        odd = np.sign(phases) * spherical_jn(1, np.abs(phases)) if axes == 3 else j1(phases)
        units = offsets / np.maximum(distances, 1e-12)[..., None]
        fields += [even + side * odd * units[..., a] for a in range(axes) for side in (1j, -1j)]
    coherences, coupling = np.stack(fields, axis=1), array.coupling
    coherences = coherences if coupling is None else coupling @ coherences @ coupling.conj().T
    if array.pattern is None:
        return coherences
    # A pattern has no formula, so the horizon's fields are also summed over its directions.
    steering = array.response(frequencies[:, None], _AZIMUTHS)[:, None]
    weights = 1 + np.cos(np.radians(_AZIMUTHS - np.arange(0, 360, 90)[:, None, None]))
    summed = (steering.mT * weights / len(_AZIMUTHS)) @ steering.conj()
    return np.concatenate([coherences, summed], axis=1)
