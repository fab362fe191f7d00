"""When, within one window, a source was on.

A source's envelope is the power in its band over time. Its values follow a Gamma law, so the
likelihood that finds band edges in a spectrum finds its steps too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arrayloc.results.result import Source
from arrayloc.spectra.bands import levels, partition
from arrayloc.support.types import Floats
from arrayloc.tracking.basebands import Baseband, Basebands

_LEAST_LOOKS = 256  # a narrow band is widened to hold these, if there is room, for sharper steps
_MOST_CELLS = 2048
_SHORTEST_LOOKS = 8  # of one level; a noise-like signal swings for a few by chance
_SHORTEST_SILENCE_LOOKS = 48  # briefer pauses are a signal's own keying
# The window's ends cut off every signal, which clicks in all bands for about so many looks.
_CLICK_LOOKS, _MOST_CLICK_SHARE = 16, 0.03
# Levels are over the noise's. Below the first a source is too weak to time. It is off where it
# falls below a quarter of its usual level and also into the noise, or 25 dB below its mean.
_WEAKEST_TIMED, _OFF_SHARE, _IN_THE_NOISE, _DEEP_SHARE = 1.0, 0.25, 0.5, 10**-2.5
_LEAST_ENERGY = 1e-3  # of the source's; less is the click of a neighbour that keys on


@dataclass(frozen=True)
class Burst:
    """A stretch and its peak in shares of the window, and its mean power over the window's."""

    start: float
    end: float
    peak: float
    gain: float = 1.0


WHOLE = Burst(0.0, 1.0, 0.5)


def find_bursts(
    index: int, sources: Sequence[Source], basebands: Basebands, duration: float
) -> tuple[Burst, ...]:
    """Return the bursts of one of the `sources` in a window of `duration` seconds."""
    source, others = sources[index], [*sources[:index], *sources[index + 1 :]]
    spaces = (2 * abs(source.frequency - other.frequency) - other.bandwidth for other in others)
    room = min(spaces, default=math.inf)
    width = max(source.bandwidth, min(_LEAST_LOOKS / duration, room))
    shared = room < source.bandwidth and source.azimuth is not None
    band = basebands.band(source.frequency, width, source=index if shared else None)
    snr = 10 ** (source.snr_db / 10) * source.bandwidth / width
    return _stretches(_envelope(band), band.looks, snr) or (WHOLE,)


def _envelope(band: Baseband) -> Floats:
    """Return the power over time, (cells,), with each end mirrored over its click."""
    power = np.sum(np.abs(band.values).astype(float) ** 2, axis=0)
    if click := int(len(power) * min(_CLICK_LOOKS / band.looks, _MOST_CLICK_SHARE)):
        power = np.pad(power[click:-click], click, mode="symmetric")
    edges = np.linspace(0, len(power), min(len(power), _MOST_CELLS) + 1).astype(int)
    return np.asarray(np.add.reduceat(power, edges[:-1]) / np.diff(edges))


def _stretches(envelope: Floats, looks: float, snr: float) -> tuple[Burst, ...]:
    """Return where an envelope is on, given its mean signal over its noise; none if unclear."""
    if not 0 < envelope.mean() < math.inf:
        return ()
    cells = len(envelope)
    weights = np.full(cells, looks / cells)
    energies = weights * envelope * ((1 + snr) / envelope.mean())
    cuts = partition(energies, weights, shortest=math.ceil(_SHORTEST_LOOKS * cells / looks))
    signal = np.maximum(levels(energies, weights, cuts) - 1, 1e-9)
    usual = np.sum(signal**2) / np.sum(signal)
    on = signal > min(_OFF_SHARE * usual, max(_IN_THE_NOISE, _DEEP_SHARE * snr))
    if usual < _WEAKEST_TIMED:
        return ()
    edges = np.flatnonzero(np.diff(on, prepend=False, append=False))
    silences = edges[1:-1].reshape(-1, 2)
    silences = silences[np.diff(silences)[:, 0] * looks / cells >= _SHORTEST_SILENCE_LOOKS]
    steps = np.concatenate([edges[:1], silences.ravel(), edges[-1:]]).reshape(-1, 2).tolist()
    bursts = []
    for start, end in steps:
        own = signal[start:end]
        if own.sum() > _LEAST_ENERGY * signal.sum():
            peak = start + float(np.flatnonzero(own == own.max()).mean()) + 0.5
            gain = float(own.mean() / signal.mean())
            bursts.append(Burst(start / cells, end / cells, peak / cells, gain))
    return tuple(bursts)
