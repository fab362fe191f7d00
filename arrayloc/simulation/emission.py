"""What an emitter sends over any stretch of a scene: modulated, keyed, and on its frequency."""

import math

import numpy as np
from numpy.random import Generator

from arrayloc.simulation.modulations import envelope
from arrayloc.simulation.scene import Emitter, Scene
from arrayloc.support.types import Complexes, Floats

# An emitter keys on and off over this many periods of its bandwidth, as real ones do, and over at
# most this share of its time on the air.
_KEYING_PERIODS, _KEYING_SHARE = 4, 0.02
# A modulation is made this many samples at a time. One piece fades into the next over this many
# periods of the bandwidth, which keeps the seam within the band, and at most over half a piece.
_PIECE, _SEAM_PERIODS = 2**20, 64


def random_stream(scene: Scene, *path: int) -> Generator:
    """Return one of a scene's independent streams: 0 is the receiver's, and 1 the first emitter's.

    Further numbers choose a stream within that one. So adding an emitter changes nothing else.
    """
    return np.random.default_rng(np.random.SeedSequence(scene.seed, spawn_key=path))


def rise(progress: Floats) -> Floats:
    """Return a smooth step from 0 to 1 as `progress` goes from 0 to 1."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2)


def emission(scene: Scene, number: int, span: range, extent: range) -> Complexes:
    """Return an emitter as received at the origin, over noise of mean square 1.

    Parameters
    ----------
    number
        The emitter's, from 0.
    span, extent
        The samples wanted, and all that will ever be; both count from the recording's first.
    """
    emitter, (low, high) = scene.emitters[number], scene.band
    share = 1.0 if emitter.kind == "tone" else emitter.bandwidth / (high - low)
    amplitude = np.sqrt(share * 10 ** (emitter.snr_db / 10))
    times = np.arange(span.start, span.stop) / scene.sample_rate
    carrier = np.exp(2j * np.pi * (emitter.frequency - scene.center_frequency) * times)
    modulation = _modulation(scene, number, span.start - extent.start, len(span), len(extent))
    return np.asarray(amplitude * _keying(emitter, times, scene.duration) * carrier * modulation)


def _keying(emitter: Emitter, times: Floats, duration: float) -> Floats:
    """Return the amplitude, from 0 to 1, at each of the `times` in seconds."""
    stop = duration if emitter.stop is None else emitter.stop
    on = min(stop - emitter.start, emitter.duty * (emitter.period or math.inf))
    ramp = min(_KEYING_SHARE * on, _KEYING_PERIODS / emitter.bandwidth if emitter.bandwidth else on)
    level = np.ones(len(times))
    if emitter.start:
        level *= rise((times - emitter.start) / ramp)
    if emitter.stop is not None:
        level *= rise((stop - times) / ramp)
    if emitter.period:
        within = (times - emitter.start) % emitter.period
        pulse = rise(np.minimum(within, emitter.duty * emitter.period - within) / ramp)
        level = np.minimum(level, pulse)
    return level


def _modulation(scene: Scene, number: int, first: int, count: int, total: int) -> Complexes:
    """Return `count` samples from `first` of a modulation that is `total` long."""
    emitter = scene.emitters[number]
    width = emitter.bandwidth / scene.sample_rate
    if emitter.kind == "tone":
        return envelope("tone", count, width, random_stream(scene, 1 + number))
    size = min(total, _PIECE)
    seam = math.ceil(_SEAM_PERIODS / max(width, 2 * _SEAM_PERIODS / size))
    hop = size - seam
    last = math.ceil((total - size) / hop)
    values = np.zeros(count, complex)
    for piece in range(max((first - seam) // hop, 0), min((first + count - 1) // hop, last) + 1):
        random = random_stream(scene, 1 + number, *[piece] * (piece > 0))
        made = envelope(emitter.kind, size, width, random)
        # The pieces are independent, so it is their powers that must add up to 1.
        fade = np.sqrt(rise((np.arange(seam) + 0.5) / seam))
        if piece:
            made[:seam] *= fade
        if piece < last:
            made[hop:] *= fade[::-1]
        offset = piece * hop - first
        low, high = max(offset, 0), min(offset + size, count)
        values[low:high] += made[low - offset : high - offset]
    return values
