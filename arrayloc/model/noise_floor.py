"""Estimates the density of the noise, by frequency and by time."""

from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from arrayloc.model.averaging import averaged, leaves_room
from arrayloc.model.component import Component, changed_nulls, joint_span, overlapping_groups
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.noise import Noise
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.bands import levels, partition
from arrayloc.spectra.floor import Outline
from arrayloc.spectra.gamma import gamma_quantile
from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.spectra.vectors import energy
from arrayloc.support.masks import widened
from arrayloc.support.types import Floats, Indices, Mask

# Double precision cannot null further below the strongest bin than this.
DEEPEST = 1e-14
_LEAST_COUNT = 24  # snapshots in a stretch of floor: good to 1 dB
_FEW_STRETCHES = 3  # times as many, from which the other directions outweigh a wrong floor
_LOWERED = 0.1  # of a rise; a wave then stands out by some hundred nats, and a misfit still shows
_PROJECTING = 1e3  # amplitudes this much larger turn the nulls into projections
_PIECES = 16  # of the spectrum, all of which must rise for the noise itself to have risen
_SIGMAS = 3.0
_LOUD = 2.0  # times the total power in the quiet blocks; less would not move a receiver's gain
_ON_SHAPE = (
    2.0  # times the floor that the spectrum's shape gives, below which a bin shows no source
)
_BUMP = 1.1  # times the floor on both sides; less would not change the noise's coherence
_EVERYWHERE = 0.05  # of the spectrum, that even the widest signal leaves as a guard band
_QUIET = 0.2  # of the time, at least, for which a band must be free for its floor to show then


def noise_by_shape(snapshots: Snapshots, passband: slice) -> Noise:
    """Return the noise that the shape of the spectrogram shows, which is all that one sensor has.

    Outside the receiver's `passband` it is held at its value at the edge.
    """
    if snapshots.blocks == 1 and passband == slice(0, snapshots.bins):
        return Noise(np.maximum(snapshots.outline.floor(), _lowest(snapshots)), np.ones(1))
    energies, count = snapshots.energies[passband] / snapshots.sensors, snapshots.count
    usable, level = ~_desensitised(energies, count), np.ones(snapshots.blocks)
    level[usable] = _common_level(energies[:, usable], count)
    energies = energies[:, usable] / level[usable]
    floor = Outline.of(energies.sum(axis=1), count * usable.sum()).floor()
    if usable.sum() > 1:
        quiet = _quiet_floor(energies, count)
        # What is quieter at times over the whole spectrum is unsteady noise, such as static.
        floor = np.minimum(floor, quiet * max(np.quantile(floor / quiet, _EVERYWHERE), 1))
    floor = np.pad(floor, (passband.start, snapshots.bins - passband.stop), "edge")
    return Noise(np.maximum(floor, _lowest(snapshots)), level)


class FloorMeter:
    """Measures the floor in the directions that hold no component, so that it may have any shape.

    It remembers what it last saw in each bin, and looks again only where the nulls have changed.
    """

    def __init__(self) -> None:
        self._seen: Snapshots | None = None
        self._nulled: list[Component] = []
        self._energies = self._dimensions = np.zeros(0)

    def noise_beside(self, model: CovarianceModel, components: list[Component]) -> Noise:
        """Return the noise with its floor measured again; one sensor's stays what it was."""
        snapshots, sensors, blocks = (
            model.snapshots,
            model.snapshots.sensors,
            model.snapshots.blocks,
        )
        if sensors == 1:
            return model.noise
        self._look(model, components)
        left = np.where(self._dimensions > 0, self._energies, snapshots.count * model.noise.floor)
        counts = snapshots.count * np.maximum(self._dimensions, 1)
        shortest = int(np.ceil(_LEAST_COUNT / (snapshots.count * blocks * (sensors - 1))))
        cuts = partition(left, counts, shortest=shortest)
        floor = levels(left, counts, cuts)
        _lower_lines(floor, cuts, self._dimensions == sensors * blocks, shortest)
        return replace(model.noise, floor=np.maximum(floor, _lowest(snapshots)))

    def _look(self, model: CovarianceModel, components: list[Component]) -> None:
        blocks = model.snapshots.blocks
        seen = (model.averaged if blocks > 1 else model).decorrelated
        spans = [each.span for each in changed_nulls(components, self._nulled)]
        if seen is not self._seen:
            spans, (self._energies, self._dimensions) = (
                [slice(0, seen.bins)],
                np.empty((2, seen.bins)),
            )
        for span in spans:
            self._energies[span] = seen.energies[span, 0]
            self._dimensions[span] = seen.sensors * blocks
        self._seen, self._nulled = seen, list(components)

        def kind(group: list[Component]) -> tuple[bool, bool]:
            stale = any(each.touches(span) for each in group for span in spans)
            return stale, stale and blocks > 1 and leaves_room(model, group)

        for (stale, roomy), run in groupby(overlapping_groups(components), kind):
            if stale:
                part = list(chain(*run))
                span = joint_span(part)
                view, part = (model.averaged, averaged(part)) if roomy else (model, part)
                left, free = _beside(view, part, span)
                self._energies[span] = left * model.noise.floor[span]
                self._dimensions[span] = free * (blocks if roomy else 1)


def quiet_bins(floor: Floats, shape: Floats) -> Mask:
    """Return the bins, (bins,), in which an array's `floor`, with nothing nulled, shows no source.

    It is near what the spectrum's `shape` gives there, and has no bump. Ambient noise is smooth, so
    a bump is a faint source, or a lobe of a strong one.
    """
    smooth = floor < _BUMP * _opened(floor, len(floor) // _PIECES)
    return np.asarray(smooth & (floor < _ON_SHAPE * shape) & (floor > shape / 1e3))


def _opened(heights: Floats, width: int) -> Floats:
    """Return `heights` without the bumps narrower than about `width`: a morphological opening."""
    steps = 2 ** np.arange(max(width, 1).bit_length() - 1)
    heights = np.pad(heights, steps.sum(), "edge")
    for extreme in (np.minimum, np.maximum):
        for step in steps:
            heights = extreme(heights[:-step], heights[step:])
    return heights


def _lower_lines(floor: Floats, cuts: Indices, unnulled: Mask, shortest: int) -> None:
    """Lower each lone and narrow rise in `unnulled` bins toward its higher side, in place.

    It holds too few snapshots to show that it comes from all directions. As part of the floor, a
    tone would hide itself: the detector trusts the floor more than those few.
    """
    narrow = np.diff(cuts) < _FEW_STRETCHES * shortest
    for i in np.flatnonzero(narrow[1:-1] & ~narrow[:-2] & ~narrow[2:]):
        start, stop = cuts[i + 1], cuts[i + 2]
        side = max(floor[start - 1], floor[stop])
        if side < floor[start] and unnulled[start:stop].all():
            floor[start:stop] = max(side, _LOWERED * floor[start])


def _beside(model: CovarianceModel, group: list[Component], span: slice) -> tuple[Floats, Floats]:
    """Return for each bin of `span` the energy that is not along `group`, and its dimensions."""
    sensors, blocks = model.snapshots.sensors, model.snapshots.blocks
    vectors = model.stack(group, span)
    strength = np.sqrt([energy(row) for row in vectors])
    vectors *= (_PROJECTING / strength.clip(1e-30, _PROJECTING)).astype(complex)[:, None]
    left = energy(InverseCovariance.of(vectors).apply(model.white(span)))
    free = np.maximum(sensors - np.sum(strength > 0, axis=0), 0)
    return left.reshape(-1, blocks).sum(axis=1), free.reshape(-1, blocks).sum(axis=1)


def _lowest(snapshots: Snapshots) -> float:
    return DEEPEST * snapshots.strongest / snapshots.count / snapshots.sensors + 1e-300


def _piece_levels(energies: Floats, count: float) -> tuple[Floats, float]:
    """Return the mean log of `energies` in each piece, (pieces, blocks), and its spread."""
    size = len(energies) // _PIECES
    logs = np.log(energies[: _PIECES * size] + 1e-30 * energies.max() + 1e-300)
    return logs.reshape(_PIECES, size, -1).mean(axis=1), 1 / np.sqrt(size * count)


def _desensitised(energies: Floats, count: float) -> Mask:
    """Return the blocks, (blocks,), in which a strong burst has lowered the receiver's gain.

    Nothing else makes the noise fall as an emitter comes on. They do not show the floor.
    """
    totals = energies.sum(axis=0)
    loud = totals > _LOUD * np.quantile(totals, _QUIET)
    if len(energies) < _PIECES or not loud.any():
        return np.zeros(len(totals), bool)
    heights, spread = _piece_levels(energies, count)
    usual = np.median(heights[:, ~loud], axis=1)
    falls = (usual - np.median(heights[:, loud], axis=1))[usual < np.median(usual) + np.log(2)]
    return np.asarray(loud & (falls.max() > _SIGMAS * spread))


def _common_level(energies: Floats, count: float) -> Floats:
    """Return the factor, (blocks,), by which the whole spectrum rises over its quiet times.

    Static and an overdriven receiver do that; an emitter leaves some band alone.
    """
    if energies.shape[1] == 1 or len(energies) < _PIECES:
        return np.ones(energies.shape[1])
    rises, spread = _piece_levels(energies, count)
    quiet = np.quantile(rises, _QUIET, axis=1, keepdims=True)
    rises = (rises - quiet)[quiet[:, 0] < np.median(quiet) + np.log(2)]  # a steady signal hides it
    rises = np.maximum(rises, -_SIGMAS * spread)  # a deeper fall is a busy emitter's pause
    least = rises <= rises.min(axis=0) + 2 * _SIGMAS * spread
    rise = np.mean(rises, axis=0, where=least)
    rise -= np.median(rise[rise <= np.quantile(rise, _QUIET) + _SIGMAS * spread])
    risen = rise > 2 * _SIGMAS * spread / np.sqrt(least.sum(axis=0))
    # A swell begins a little before it is significant.
    return np.where(widened(risen), np.exp(np.maximum(rise, 0)), 1.0)


def _quiet_floor(energies: Floats, count: float) -> Floats:
    """Return an upper bound on the floor, (bins,), from the times at which each band is quiet."""
    bins, blocks = energies.shape
    size = min(int(np.ceil(_LEAST_COUNT / count)), max(bins // _PIECES, 1))
    pooled = energies[: bins // size * size].reshape(-1, size, blocks).sum(axis=1)
    shape = size * count
    ceiling = np.quantile(pooled, _QUIET, axis=1, keepdims=True)
    ceiling *= gamma_quantile(shape, _SIGMAS) / gamma_quantile(shape, -1)
    quiet = np.mean(pooled, axis=1, where=pooled <= ceiling) * (_QUIET * blocks)
    floor = Outline.of(quiet, shape * _QUIET * blocks).floor()
    floor *= 1 + 1 / np.sqrt(shape * _QUIET * blocks)
    return np.interp(np.arange(bins), (np.arange(len(floor)) + 0.5) * size - 0.5, floor)
