"""Whether a sound comes in bursts over an octave or more, as speech does, and its frames if so."""

from dataclasses import dataclass

import numpy as np

from arrayloc.model.framing import Framing
from arrayloc.model.snapshots import Snapshots
from arrayloc.support.jit import kernel
from arrayloc.support.masks import runs, widened
from arrayloc.support.types import Complexes, Floats, Interval, Mask

_LEAST_BINS = 16
_LEAST_FRAMES = 48  # fewer cannot show that a sound comes and goes
_LONGEST_FRAME = 1024
_MOST_VALUES = 2**24  # of all the sensors, that are looked at; more add nothing

# A steady Gaussian bin passes 25 times its 20th percentile at most once in 260 tries.
_BURST = 25.0
_PARTS = 6  # of a recording, each with a percentile of its own
_BURSTY_TIME = 0.03
_BURSTY_SPECTRUM = 0.05
_FAINT = 0.01  # of the strongest bin, or frame; less counts as outside a band, or as a pause
# A level's squared mean over its mean square. It is 1 if constant; real speech was under 0.65.
_EVEN = 0.7
_NEARLY_ALL = 0.8  # of the bursts' energy; their clicks have some of the rest
# Of the bursts' mean power. A steady sound with less is the room's, as most rooms have some.
LEAST_BACKGROUND = 0.1
_PAUSE, _PAUSE_FRAMES = 1.5, 4  # times the level of the quietest frames, for so many in a row
# Over so many frames, wide steady noise keeps 0.85 of its mean spectrum, and babble under 0.8.
_STRETCH, _LASTING = 24, 0.8
_GAUSSIAN = 2.2  # the variance of a sum of bins, which overlap, over that of independent ones


@dataclass(frozen=True, eq=False)
class Pauses:
    """The `runs` of samples between the bursts, and a frame's mean `energies`, (bins,), in them.

    `power_of_bursts` is the mean square at a sensor that the bursts add, over all of the time.
    """

    runs: list[tuple[int, int]]
    frequencies: Floats
    energies: Floats
    power_of_bursts: float


def speech_length(total: int, delay: float) -> int:
    """Return a frame length that leaves about as many frames as bins; both are in samples."""
    return int(2 ** round(np.log2(max(min(1.7 * np.sqrt(total), _LONGEST_FRAME), 16 * delay, 64))))


def bursty_snapshots(framing: Framing, band: Interval | None) -> Snapshots | None:
    """Return every frame within `band`, if the sound comes in bursts over an octave or more."""
    stft, (low, high) = framing.stft, band or (-np.inf, np.inf)
    inside = (framing.frequencies >= low) & (framing.frequencies <= high)
    batches = stft.batches()
    count = sum(map(len, batches))
    if count < _LEAST_FRAMES or inside.sum() < _LEAST_BINS:
        return None
    batches = batches[:: -(-count * stft.sensors * stft.length // 2 // _MOST_VALUES)]
    spectra = stft.spectra(batches, slice(framing.bins[inside][0], framing.bins[inside][-1] + 1))

    # A sound that comes and stays is no burst, so the quiet is that of the louder side.
    energies = bin_energies(spectra)
    parts = np.array_split(energies, min(len(spectra) // _LEAST_FRAMES * 2, _PARTS))
    samples = [part[:: max(len(part) // _LEAST_FRAMES, 1)] for part in parts]
    quiet = [np.partition(each, len(each) // 5, axis=0)[len(each) // 5] for each in samples]
    loud = [
        part > _BURST * np.max(quiet[max(i - 1, 0) : i + 2], axis=0) for i, part in enumerate(parts)
    ]
    counts = [np.count_nonzero(each, axis=0) for each in loud]
    busy = np.sort(counts, axis=0)[-2:].sum(axis=0)  # a talker may be silent for most of the time
    bursty = framing.frequencies[inside][busy > _BURSTY_TIME * 2 * len(parts[0])]
    if len(bursty) < max(_BURSTY_SPECTRUM * inside.sum(), 8) or bursty[-1] < 2 * bursty[0]:
        return None
    if _are_switched(framing.frequencies[inside], energies, np.concatenate(loud)):
        return None
    starts = np.concatenate(batches) + stft.length // 4
    edges = np.append(starts, starts[-1] + stft.length // 2)
    # The values stay in single precision, so their scale goes into the power of a bin.
    bin_power, blur = (2 * stft.level / stft.length) ** 2, stft.blur * framing.sample_rate
    values = spectra.transpose(1, 2, 0)[None]
    return Snapshots(framing.frequencies[inside], values, 1.0, edges, bin_power, blur)


def loud_pauses(snapshots: Snapshots) -> Pauses | None:
    """Return the pauses in `bursty_snapshots`, if they hold a loud and steady sound."""
    energies = bin_energies(np.ascontiguousarray(snapshots.values[0].transpose(2, 0, 1)))
    totals, steps = energies.sum(axis=1, dtype=float), np.diff(snapshots.edges)
    if (least := np.quantile(totals, 0.2)) < LEAST_BACKGROUND * (totals.mean() - least):
        return None
    # Each bin counts by its own quiet level, so that a faint talker shows beside a loud hum.
    quiet = np.quantile(energies[:: max(len(totals) // _LEAST_FRAMES // 4, 1)], 0.2, axis=0)
    rises = energies @ (1 / (quiet + _FAINT * np.median(quiet) + 1e-30))
    still = (rises <= _PAUSE * np.quantile(rises, 0.1)) & (steps <= steps[-1])
    spans = [slice(*each) for each in runs(still) if np.ptp(each) >= _PAUSE_FRAMES]
    if not spans:
        return None
    frames = np.concatenate([np.arange(each.start, each.stop) for each in spans])
    paused = energies[frames]
    usual = paused.mean(axis=0, dtype=float)
    added = max(totals.mean() - usual.sum(), 1e-30) / snapshots.sensors
    shared = np.abs(np.vecdot(*snapshots.values[0, :2][..., frames])).sum() / len(frames)
    if shared < LEAST_BACKGROUND * added:  # a sound reaches two sensors, and their own noise one
        return None
    if not _holds_steady(energies, paused, usual):
        return None
    ends = [(int(snapshots.edges[each.start]), int(snapshots.edges[each.stop])) for each in spans]
    return Pauses(ends, snapshots.frequencies, usual, added * snapshots.bin_power)


def _holds_steady(energies: Floats, pauses: Floats, usual: Floats) -> bool:
    """Return whether `pauses` among the `energies`, (frames, bins), are more than lulls in talk.

    A steady sound's spectrum, which is the `usual` one in them, is there all the time. That of
    narrow noise comes and goes, but only as much as chance makes it.
    """
    sums = energies.cumsum(axis=0, dtype=float)
    stretches = (sums[_STRETCH:] - sums[:-_STRETCH]) / _STRETCH
    lasts = np.minimum(stretches, usual).sum(axis=1).min() > _LASTING * usual.sum()
    levels = pauses @ (1 / np.sqrt(usual + 1e-300))
    return bool(lasts or levels.var() < _GAUSSIAN * usual.sum())


def _are_switched(frequencies: Floats, energies: Floats, loud: Mask) -> bool:
    """Return whether the `loud` of the `energies`, (frames, bins), are narrow sounds of even level.

    Beeps and machines are switched on and off, and a voice or a clap swells and dies away.
    """
    bursts, switched = np.einsum("tk,tk->k", energies, loud), 0.0
    for start, stop in runs(widened(bursts > _FAINT * bursts.max())):
        level = np.convolve(energies[:, start:stop].sum(axis=1, dtype=float), np.ones(3), "valid")
        level -= np.quantile(level, 0.1)
        level = level[level >= _FAINT * level.max()]
        even = level.sum() ** 2 > _EVEN * len(level) * (level @ level)
        if even and frequencies[stop - 1] < 2 * frequencies[start]:
            switched += bursts[start:stop].sum()
    return bool(switched > _NEARLY_ALL * bursts.sum())


def bin_energies(spectra: Complexes) -> Floats:
    """Return those of `spectra`, (frames, sensors, bins), summed over the sensors."""
    return _energies(spectra)


@kernel
def _energies(spectra: Complexes) -> Floats:
    frames, sensors, bins = spectra.shape
    energies = np.zeros((frames, bins), np.float32)
    for t in range(frames):
        for p in range(sensors):
            for k in range(bins):
                value = spectra[t, p, k]
                energies[t, k] += value.real * value.real + value.imag * value.imag
    return energies
