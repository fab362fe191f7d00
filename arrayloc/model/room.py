"""Whether a lasting sound is heard in a room, and what its snapshots are then worth.

A room's many echoes add up to standing waves, which differ from one frequency to the next and
never average out. Over a band they look like diffuse noise, but like only one draw of it, however
long the recording is. A plane wave reaches all sensors alike, and so do any number of independent
ones; only echoes give each sensor a ripple of its own.
"""

from dataclasses import replace

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.arrays.diffuse import isotropic_coherence
from arrayloc.model.framing import Framing
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.stft import Stft
from arrayloc.support.types import Floats

# A room's response is alike over 6.9 / T hertz, where T is its reverberation time (Schroeder). So a
# hertz holds one independent snapshot for each of these seconds, if T is 0.3 s or 1.1 s.
ROOM_SECONDS, LIVELY_SECONDS = 0.04, 0.16
_FEWEST_FRAMES, _MOST_FRAMES = 6, 32
_HIGHEST_RATE = 200e3  # hertz; what is sampled faster is no sound in air
_APART = 3  # bins that the taper leaves independent
_PIECE, _PIECE_ALONE = 64, 256  # bins that are judged together, on an array and on one sensor
_REPEATED = 0.5  # correlation of the early ripple with the late; noise hardly ever reaches it
_ROUGH = 0.12  # variance of a sensor's level: twice the share of the power that its echoes have


def room_length(sample_rate: float, delay: float) -> int:
    """Return the samples in a frame whose bins hold a snapshot each, or that `delay` asks for."""
    return int(2 ** round(np.log2(max(ROOM_SECONDS * sample_rate, 16 * delay))))


def ripple_length(sample_rate: float, total: int) -> int:
    """Return the samples in a frame that resolves the standing waves, as far as `total` allows."""
    usual = room_length(sample_rate, 0)
    return int(np.clip(2 ** int(np.log2(total / (_FEWEST_FRAMES + 1) * 2)), usual // 2, 4 * usual))


def is_reverberant(framing: Framing, array: Array | None) -> bool:
    """Return whether the levels have a strong and lasting ripple in any band.

    The frames should have the `ripple_length`. Without an `array`, a room cannot be told from a
    ripple in the source, whose teeth are then no separate sources either.
    """
    piece = _PIECE if array else _PIECE_ALONE
    pieces = (len(framing.bins) - _APART) // piece
    if framing.sample_rate > _HIGHEST_RATE or pieces < 1:
        return False
    if (levels := _early_and_late(framing.stft, slice(1, 1 + pieces * piece + _APART))) is None:
        return False
    if array:
        levels /= levels.mean(axis=1, keepdims=True)
        middles = framing.frequencies[piece // 2 :: piece][:pieces]
        unshared = 1 - np.mean(isotropic_coherence(array, middles) ** 2, axis=(1, 2))
    else:
        levels, unshared = levels[:, :1], 1.0
    upper, lower = levels[..., _APART:], levels[..., :-_APART]
    ripples = (2 * (upper - lower) / (upper + lower)).reshape(2, -1, pieces, piece)
    # Medians, so that a few lines do not speak for a piece.
    lasting = np.median(np.mean(ripples[0] * ripples[1], axis=0), axis=1) / 2
    whole = np.median(np.mean(ripples**2, axis=(0, 1)), axis=1) / 2
    return bool(np.any((lasting > _REPEATED * whole) & (lasting > _ROUGH * unshared)))


def counted_in_a_room(snapshots: Snapshots, seconds: float) -> Snapshots:
    """Return those of one block, counted as no more than so many `seconds` would give."""
    count = min(snapshots.count, seconds * snapshots.spacing)
    values = snapshots.values * np.sqrt(count / snapshots.count)
    return replace(snapshots, values=values, count=count, reverberant=True)


def _early_and_late(stft: Stft, bins: slice) -> Floats | None:
    """Return the energies in each half of the time, (2, sensors, bins), if there are enough."""
    starts = np.array([start for run in stft.starts for start in run])
    if len(starts) < _FEWEST_FRAMES:
        return None
    halves = np.array_split(starts[:: -(-len(starts) // _MOST_FRAMES)], 2)
    sums = [
        sum(np.abs(stft.spectra([at], bins)[0]) ** 2 for at in half[:, None]) for half in halves
    ]
    return np.asarray(np.array(sums, float) + 1e-30)
