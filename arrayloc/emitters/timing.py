"""When an emitter is on.

Its envelope is the power in its band over time. That follows a Gamma law, so the likelihood that
finds the edges of a band in a spectrum finds the steps in it too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayloc.emitters.basebands import Baseband
from arrayloc.model.component import Component
from arrayloc.spectra.bands import levels, partition
from arrayloc.support.masks import bridged, runs, widened
from arrayloc.support.types import Floats, Indices, Mask

_MOST_STEPS = 8192
_SHORTEST_LEVEL = 8  # snapshots; a noise-like signal swings for a few by chance
_SHORTEST_SILENCE = 48  # snapshots; briefer pauses are a signal's own keying
# Levels are over the noise's. Below the first an emitter is too weak to time. It is off where it
# falls below a quarter of its usual level and also into the noise, or 20 dB below that level.
_WEAKEST_TIMED, _OFF_SHARE, _IN_THE_NOISE, _DEEP_SHARE = 1.0, 0.25, 0.5, 0.01
_LEAST_ENERGY = 1e-3  # of the emitter's; less is the click of a neighbour that keys on
_RETUNING = 0.05  # of a hop; a briefer gap before the next is no silence
_PEAK_SHARE = 0.1  # of a stretch, over which its level is averaged to find its peak
_SOFT_SHARE = 0.1  # of a band, at each edge: keeps a burst from ringing into the silence beside it


@dataclass(frozen=True)
class Stretch:
    """An unbroken time on the air: samples of the recording, and shares of the emitter's total.

    Attributes
    ----------
    peak
        Where it is strongest.
    on
        The samples within it for which it is on, since it may have brief pauses.
    energy
        Its share of the emitter's energy.
    parts
        The components that are on in it.
    """

    start: float
    stop: float
    peak: float
    on: float
    energy: float
    parts: tuple[Component, ...] = ()


def turns_of(parts: Sequence[Component]) -> list[list[Component]]:
    """Return an emitter's components, strongest first, in sets that are on at different times."""
    turns = [[parts[0]]]
    for part in parts[1:]:
        shared = [
            (part.on & turn[0].on).bit_count() / min(part.on.bit_count(), turn[0].on.bit_count())
            for turn in turns
        ]
        if max(shared) < 0.5 and part.power > _LEAST_ENERGY * parts[0].power:
            turns.append([part])
        else:
            turns[int(np.argmax(shared))].append(part)
    return turns


def unbroken(stretches: Sequence[Stretch]) -> list[Stretch]:
    """Return them in order, with those of different turns made one where no silence parts them."""
    joined: list[Stretch] = []
    for each in sorted(stretches, key=lambda each: each.start):
        last = joined[-1] if joined else None
        gap = each.start - last.stop if last else np.inf
        if last is None or gap > _RETUNING * min(each.on, last.on) * (each.parts != last.parts):
            joined.append(each)
            continue
        stop = max(last.stop, each.stop)
        joined[-1] = replace(
            max(last, each, key=lambda each: each.energy / each.on),
            start=last.start,
            stop=stop,
            on=min(last.on + each.on, stop - last.start),
            energy=last.energy + each.energy,
            parts=tuple(dict.fromkeys(last.parts + each.parts)),
        )
    return joined


def throughout(start: float, stop: float) -> Stretch:
    """Return the one stretch of an emitter that is steady between these samples."""
    return Stretch(start, stop, (start + stop) / 2, stop - start, 1.0)


def stretches_of_blocks(activity: Floats, edges: Indices) -> list[Stretch]:
    """Return the stretches to the nearest block."""
    if len(activity) == 1:
        return [throughout(*edges.tolist())]
    return _stretches(activity, activity > 0, edges.astype(float), 0)


def stretches_of_envelope(band: Baseband, activity: Floats) -> list[Stretch]:
    """Return the stretches within and beside the blocks that are on; none if they are unclear."""
    excerpt = band.excerpt
    inward = (0.5 - np.abs(np.linspace(-0.5, 0.5, band.width + 2)[1:-1])) / _SOFT_SHARE
    taper = np.sin(np.pi / 2 * np.minimum(inward, 1)) ** 2
    wave = band.waveform(band.steps, band.spectrum * taper)
    (samples, inside), (blocks, _) = excerpt.places(band.steps), band.blocks(band.steps)
    if not (inside.any() and band.noise.any()):
        return []
    # The ends are faded out, and are taken to go on as their neighbours do.
    nearest = np.interp(np.arange(len(wave)), np.flatnonzero(inside), np.flatnonzero(inside))
    mirrored = (2 * nearest.astype(int) - np.arange(len(wave))).clip(0, len(wave) - 1)
    power = np.abs(wave[np.where(inside[mirrored], mirrored, np.arange(len(wave)))]) ** 2

    near = widened(activity > 0)
    quiet = ~near[blocks] & band.clear[blocks]
    noise = max(band.noise @ taper**2, float(np.median(power[quiet])) if quiet.any() else 0.0)
    firsts = np.linspace(0, len(power), min(len(power), _MOST_STEPS) + 1).astype(int)[:-1]
    envelope = np.add.reduceat(power, firsts) / np.diff(firsts, append=len(power)) / noise
    signal = band.signal * taper**2 + band.noise * taper**2
    count = signal.sum() ** 2 / (signal @ signal) * excerpt.length / excerpt.period / len(firsts)
    counts = np.full(len(firsts), count)
    shortest = math.ceil(_SHORTEST_LEVEL / count)
    cuts = partition(envelope * count, counts, shortest=shortest)
    snr = np.maximum(levels(envelope * count, counts, cuts) - 1, 1e-9) * near[blocks[firsts]]
    usual = snr @ snr / (snr.sum() + 1e-300)
    if usual < _WEAKEST_TIMED:
        return []
    on = snr > min(_OFF_SHARE * usual, max(_IN_THE_NOISE, _DEEP_SHARE * usual))
    # Steps are placed no finer than the shortest level, so one may lie just outside those blocks.
    hidden = ~on & widened(((activity > 0) & ~band.clear)[blocks[firsts]], shortest)
    on, snr = bridged(on, hidden), np.where(hidden, usual, snr)
    edges = np.append(samples[firsts], excerpt.pieces[-1, 1])
    return _stretches(snr, on, edges, _SHORTEST_SILENCE / count)


def _stretches(level: Floats, on: Mask, edges: Floats, shortest_silence: float) -> list[Stretch]:
    steps = runs(on).ravel()
    silences = steps[1:-1].reshape(-1, 2)
    silences = silences[np.diff(silences)[:, 0] >= shortest_silence]
    lengths, stretches = np.diff(edges) * on, []
    for start, stop in np.concatenate([steps[:1], silences.ravel(), steps[-1:]]).reshape(-1, 2):
        own = slice(start, stop)
        energy = float(level[own] @ lengths[own] / (level @ lengths))
        size = math.ceil(_PEAK_SHARE * (stop - start))
        sums = np.convolve(level[own], np.ones(size), "valid")
        highest = start + np.flatnonzero(np.isclose(sums / (sums.max() + 1e-300), 1))
        peak = float(edges[highest[0]] + edges[highest[-1] + size]) / 2
        if energy > _LEAST_ENERGY:
            stretches.append(Stretch(edges[start], edges[stop], peak, lengths[own].sum(), energy))
    return stretches
