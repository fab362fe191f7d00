"""The spatial spectrum: Capon's minimum-variance estimate, over the locations that were searched.

For a cross-spectral matrix ``R`` and a unit steering vector ``a``, the power is ``1 / a^H R^-1 a``.
Each matrix is scaled to a largest eigenvalue of 1, so that weak frequencies and weak sources count
as much as strong ones. A source's map is the mean over its band, and the maps' greatest is shown.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arrayloc.arrays.array import angles_of
from arrayloc.arrays.manifold import CURVATURE, ELEVATION, SLOWNESS, Manifold
from arrayloc.model.coherent_bins import CoherentBins
from arrayloc.model.component import Component
from arrayloc.model.snapshots import Snapshots, flattened
from arrayloc.results.result import Source, SpatialSpectrum, is_measured, least_value
from arrayloc.support.types import Complexes, Floats

_MOST_MATRICES = 24  # across a source's band
_PHASE_SPREAD = 0.1  # rms radians by which a steering vector may change across one matrix's bins
_LOADING = 0.01  # of the largest eigenvalue: the map spans 20 dB, and small errors leave its peaks
_SIDE = 121  # points along each axis of a plane
_BATCH = 2**21  # steering vectors' entries formed at once
_MARGIN = 1.5  # times the furthest source, that a plane reaches
_SLOWNESS_MARGIN = 6.0  # times the slowest source, so that the sidelobes show too
_FEWEST_BEAMS = 4.0  # on either side of zero slowness, or a very fast wave would fill the map


@dataclass(frozen=True, eq=False)
class CrossSpectra:
    """Cross-spectral `matrices`, (n, sensors, sensors), at n `frequencies` in hertz."""

    frequencies: Floats
    matrices: Complexes


def cross_spectra_under(snapshots: Snapshots, manifold: Manifold, part: Component) -> CrossSpectra:
    """Return those of the data themselves, where in its band a component is strong and is on."""
    cycles = manifold.delay_spread * snapshots.spacing
    size = int(np.clip(_PHASE_SPREAD / (2 * np.pi * cycles), 1, part.width))
    starts = np.arange(part.start, part.stop, size)
    levels = np.add.reduceat(part.spectrum, starts - part.start)
    starts = starts[levels >= _LOADING * levels.max()]
    frequencies, matrices = [], []
    for start in starts[:: -(-len(starts) // _MOST_MATRICES)]:
        span = slice(start, min(start + size, part.stop))
        values = flattened(snapshots.values[:, :, span][..., part.activity > 0])
        matrices.append(np.sum(values @ values.conj().mT, axis=0))
        frequencies.append(snapshots.frequencies[span].mean())
    return CrossSpectra(np.array(frequencies), np.array(matrices))


def cross_spectra_owned(data: CoherentBins, owned: Floats) -> CrossSpectra:
    """Return those of the bins that a talker has `owned`, (chosen,), each bin counting alike."""
    totals = np.bincount(data.bins, owned)
    shares = (np.arange(_MOST_MATRICES) + 0.5) / _MOST_MATRICES
    bins = np.unique(np.searchsorted(np.cumsum(totals), shares * totals.sum()))
    units = data.vectors / (np.linalg.norm(data.vectors, axis=1, keepdims=True) + 1e-30)
    weighted = units * np.sqrt(owned)[:, None]
    rows = [weighted[data.bins == each] for each in bins]
    return CrossSpectra(data.snapshots.frequencies[bins], np.array([r.T @ r.conj() for r in rows]))


def spatial_spectrum(
    manifold: Manifold, spectra: Sequence[CrossSpectra], sources: Sequence[Source]
) -> SpatialSpectrum:
    """Return the map over the coordinates that suit the search, through the `sources`."""
    if CURVATURE in manifold.axes:
        axes, fixed, locations = _plane_in_metres(manifold, sources)
    elif SLOWNESS in manifold.axes:
        axes, fixed, locations = _slowness_plane(manifold, sources, spectra)
    else:
        axes, fixed, locations = _angles(manifold)
    power = np.max([_capon(manifold, each, locations.reshape(-1, 4)) for each in spectra], axis=0)
    return SpatialSpectrum(axes, 10 * np.log10(power.reshape(locations.shape[:-1])), fixed)


def over_azimuth(
    manifold: Manifold, spectra: Sequence[CrossSpectra], places: Floats, azimuths: Floats
) -> Floats:
    """Return the level in dB at `azimuths`, each source's other parameters being its `places`."""
    rings = [np.column_stack([azimuths, np.tile(each[1:], (len(azimuths), 1))]) for each in places]
    powers = [_capon(manifold, *each) for each in zip(spectra, rings, strict=True)]
    return np.asarray(10 * np.log10(np.max(powers, axis=0)))


_Layout = tuple[dict[str, Floats], dict[str, float], Floats]


def _angles(manifold: Manifold) -> _Layout:
    held = manifold.curvature[0], manifold.slowness[0]
    if ELEVATION not in manifold.axes:
        azimuths, elevation = np.arange(0, 360, 0.5), manifold.elevation[0]
        return {"azimuth": azimuths}, {"elevation": elevation}, _stack(azimuths, elevation, *held)
    azimuths, elevations = np.arange(0, 360, 1.5), np.linspace(*manifold.elevation, _SIDE // 2 + 1)
    locations = _stack(azimuths[:, None], elevations, *held)
    return {"azimuth": azimuths, "elevation": elevations}, {}, locations


def _slowness_plane(
    manifold: Manifold, sources: Sequence[Source], spectra: Sequence[CrossSpectra]
) -> _Layout:
    speed, elevation = manifold.array.speed, sources[0].elevation or 0.0
    slowest = min(each.speed or speed for each in sources)
    beam = manifold.steps(float(spectra[0].frequencies.mean()))[SLOWNESS] / speed
    reach = max(_SLOWNESS_MARGIN / slowest, _FEWEST_BEAMS * beam)
    side = np.linspace(-1, 1, _SIDE) * min(manifold.slowness[1] / speed, reach)
    x, y = side[:, None], side
    azimuths, slowness = np.degrees(np.arctan2(y, x)), speed * np.hypot(x, y)
    locations = _stack(azimuths, elevation, manifold.curvature[0], slowness)
    return {"x_slowness": side, "y_slowness": side}, {"elevation": elevation}, locations


def _plane_in_metres(manifold: Manifold, sources: Sequence[Source]) -> _Layout:
    """Return the plane through the strongest source that is level, or else faces a flat array."""
    facing = ELEVATION in manifold.axes and manifold.dimensions == 2
    across = int(np.argmax(np.abs(np.linalg.eigh(manifold.scatter)[1][:, 0]))) if facing else 2
    along = [axis for axis in range(3) if axis != across]
    positions = _positions(sources)
    points = np.vstack([_MARGIN * positions, manifold.array.positions])[:, along]
    side = np.linspace(-1, 1, _SIDE) * np.abs(points).max()
    plane = np.full((_SIDE, _SIDE, 3), positions[0, across])
    plane[..., along[0]], plane[..., along[1]] = side[:, None], side
    distances = np.maximum(np.linalg.norm(plane, axis=-1), 1e-3 * side[-1])
    angles = angles_of(plane / distances[..., None])
    slowness = manifold.array.speed / sources[0].speed if sources[0].speed else manifold.slowness[0]
    locations = _stack(angles[..., 0], angles[..., 1], 1 / distances, slowness)
    axes = {"xyz"[axis]: side for axis in along}
    return axes, {"xyz"[across]: float(positions[0, across])}, locations


def _positions(sources: Sequence[Source]) -> Floats:
    """Return those that are measured, (n, 3), or else the nearest that each source can be."""
    measured, nearest = [], []
    for source in sources:
        distance, std = source.distance or 0.0, source.distance_std or 0.0
        if is_measured(distance, std):
            measured.append(source.position)
        nearest.append(np.array(source.position) * least_value(distance, std) / distance)
    return np.array(measured or nearest)


def _stack(*parameters: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(*parameters), axis=-1)


def _capon(manifold: Manifold, spectra: CrossSpectra, locations: Floats) -> Floats:
    """Return the power, from `_LOADING` to 1, at each of `locations`, (n, 4)."""
    strengths, vectors = np.linalg.eigh(spectra.matrices)
    strengths = (strengths / (strengths[:, -1:] + 1e-300)).clip(0) * (1 - _LOADING) + _LOADING
    whiteners = (vectors.conj().mT / np.sqrt(strengths)[..., None]).astype(np.complex64)
    size, powers = max(_BATCH // strengths.size, 1), []
    for start in range(0, len(locations), size):
        table = manifold.table(spectra.frequencies, locations[start : start + size])
        norms, passed = (np.sum(np.abs(each) ** 2, axis=1) for each in (table, whiteners @ table))
        powers.append(np.mean(norms / passed, axis=0, dtype=float))
    return np.concatenate(powers)
