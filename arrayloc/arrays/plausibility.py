"""Signs that a geometry was mistyped."""

import numpy as np

from arrayloc.arrays.array import Array

# Wavelengths between nearest neighbours. Antennas stand within a few; a size in centimetres read
# as metres puts them tens apart. Sound is sampled far above the band of interest, so more passes.
_WIDEST_WITH_CARRIER = 10
_WIDEST_WITHOUT = 50
# Wavelengths across the array, below which the phases differ by only a few degrees.
_SMALLEST = 0.01
# Metres within which two sensors are in one place.
_SAME_PLACE = 1e-6


def geometry_warnings(
    array: Array | None, *, sample_rate: float, center_frequency: float
) -> list[str]:
    """Return a sentence for sensors in one place, and for a size that suggests the wrong unit."""
    if array is None or len(array) < 2:
        return []
    distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    together = distances < _SAME_PLACE
    warnings = []
    if pairs := np.argwhere(np.triu(together, 1)).tolist():
        others = f" (as do {len(pairs) - 1} more pairs)" if len(pairs) > 1 else ""
        warnings.append(
            f"Sensors {pairs[0][0]} and {pairs[0][1]} have the same position{others}; "
            "check the geometry."
        )
    if together.all():
        return warnings

    wavelength = array.speed / (abs(center_frequency) + sample_rate / 2)
    spacing = np.median(np.where(together, np.inf, distances).min(1))
    if spacing > wavelength * (_WIDEST_WITH_CARRIER if center_frequency else _WIDEST_WITHOUT):
        warnings.append(
            f"Neighbouring sensors are {spacing:.4g} m apart, or {spacing / wavelength:.0f} "
            "wavelengths; if the geometry is in mm or cm, state that unit, and check the speed."
        )
    elif distances.max() < wavelength * _SMALLEST:
        warnings.append(
            f"The array is {distances.max():.3g} m across, only {distances.max() / wavelength:.1g} "
            "of a wavelength; check the geometry's unit, the speed and the centre frequency."
        )
    return warnings
