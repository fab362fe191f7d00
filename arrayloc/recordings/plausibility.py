"""Signs that a geometry was mistyped."""

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.results.diagnostics import Diagnostic, diagnostic

# Wavelengths between nearest neighbours. Antennas stand within a few; a size in centimetres read
# as metres puts them tens apart. Sound is sampled far above the band of interest, so more passes.
_WIDEST_WITH_CARRIER = 10
_WIDEST_WITHOUT = 50
# Wavelengths across the array, below which the phases differ by only a few degrees.
_SMALLEST = 0.01
# Metres within which two sensors are in one place.
_SAME_PLACE = 1e-6


def check_geometry(
    array: Array | None, *, sample_rate: float, center_frequency: float
) -> list[Diagnostic]:
    """Report sensors in one place, and a size that suggests the wrong unit."""
    if array is None or len(array) < 2:
        return []
    distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    together = distances < _SAME_PLACE
    found = []
    if pairs := np.argwhere(np.triu(together, 1)).tolist():
        found.append(diagnostic("same_position", sensors=pairs[0], pairs=len(pairs)))
    if together.all():
        return found

    wavelength = array.speed / (abs(center_frequency) + sample_rate / 2)
    spacing, size = float(np.median(np.where(together, np.inf, distances).min(1))), array.aperture
    if spacing > wavelength * (_WIDEST_WITH_CARRIER if center_frequency else _WIDEST_WITHOUT):
        found.append(
            diagnostic("array_too_large", spacing=spacing, wavelengths=spacing / wavelength)
        )
    elif size < wavelength * _SMALLEST:
        found.append(diagnostic("array_too_small", aperture=size, wavelengths=size / wavelength))
    return found
