"""The spectrum of a bounded part of the recording, fine enough to give back its waveforms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arrayloc.model.component import Component
from arrayloc.model.framing import Framing
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.fft import centred_fft, fast_length, rfft
from arrayloc.spectra.stft import Stft, tapered_mean
from arrayloc.support.threads import map_if_large
from arrayloc.support.types import Complexes, Floats, Indices, Mask

_MOST_VALUES = 2**21  # samples of all the sensors; no window of a scan has more by default
_MOST_PICKED, _MOST_PIECES = 2**20, 4  # from a longer recording, which is timed by its blocks
# Of each component: a test that needs 10 nats then sees a dependence of well under 1% of it.
_SNAPSHOTS, _NATS = 2048, 2000
_PADDING = 1.05  # keeps the end from wrapping round into the start


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Pieces of a recording, joined end to end and transformed as one.

    Attributes
    ----------
    frequencies, spectrum
        (bins,) absolute hertz, ascending; and (sensors, bins), in which white noise of variance 1
        has a mean square of 1.
    zero
        The bin, perhaps outside these, of the centre frequency.
    period
        The length of the transform. The pieces fill its start.
    pieces
        (pieces, 2) the start and stop of each in the recording.
    taper
        Samples at each end of a piece that are faded out.
    whole
        Whether the pieces are all that was searched.
    """

    frequencies: Floats
    spectrum: Complexes
    zero: int
    period: int
    pieces: Indices
    taper: int
    whole: bool

    @cached_property
    def length(self) -> int:
        """How many samples the pieces hold."""
        return int(np.diff(self.pieces).sum())

    @property
    def real(self) -> bool:
        """Whether the samples are real, so that it holds only half of the transform."""
        return len(self.frequencies) < self.period

    @cached_property
    def spacing(self) -> float:
        """Hertz between bins."""
        return float(self.frequencies[-1] - self.frequencies[0]) / (len(self.frequencies) - 1)

    def places(self, steps: int) -> tuple[Floats, Mask]:
        """Return the recording's sample at each of so many steps across the period, if it has one.

        Also return whether each is clear of the tapers.
        """
        if steps not in self._places:
            along = np.arange(-(-steps * self.length // self.period)) * (self.period / steps)
            lengths = np.diff(self.pieces)[:, 0]
            ends = np.cumsum(lengths)
            counts = np.diff(np.searchsorted(along, ends[:-1]), prepend=0, append=len(along))
            along -= (ends - lengths).repeat(counts)
            inside = (along >= self.taper) & (along < (lengths - self.taper).repeat(counts))
            self._places[steps] = along + self.pieces[:, 0].repeat(counts), inside
        return self._places[steps]

    def blocks(self, steps: int, edges: Indices) -> Indices:
        """Return the block, of those that `edges` bound, in which each of its `places` lies."""
        samples, _ = self.places(steps)
        ends = samples.searchsorted(edges)
        ends[0], ends[-1] = 0, len(samples)
        return np.arange(len(ends) - 1).repeat(ends[1:] - ends[:-1])

    def coverage(self, edges: Indices) -> Indices:
        """Return how many samples it has of each of the blocks that `edges` bound."""
        inside = edges.clip(self.pieces[:, :1], self.pieces[:, 1:])
        return np.asarray(np.diff(inside).sum(axis=0))

    @cached_property
    def _places(self) -> dict[int, tuple[Floats, Mask]]:
        return {}


def of_window(snapshots: Snapshots, center_frequency: float) -> Excerpt:
    """Return that of an exact window, which needs no taper."""
    spectrum, pieces = snapshots.continued, snapshots.edges[None]
    spectrum = snapshots.values[0, :, :, 0] if spectrum is None else spectrum
    fineness = spectrum.shape[1] // snapshots.bins
    spacing = snapshots.spacing / fineness
    frequencies = snapshots.frequencies[0] + spacing * np.arange(spectrum.shape[1])
    zero = round((center_frequency - frequencies[0]) / spacing)
    period = fineness * int(np.ptp(pieces))
    return Excerpt(frequencies, _of_sensors(snapshots, spectrum), zero, period, pieces, 0, True)


def of_frames(
    framing: Framing, snapshots: Snapshots, components: Sequence[Component], *, keep_offset: bool
) -> Excerpt:
    """Return all of the recording if it is short, or else pieces in which the components are on."""
    stft = framing.stft
    runs = np.array([run for run in stft.runs if run[1] - run[0] >= stft.length])
    whole = np.diff(runs).sum() * stft.sensors <= _MOST_VALUES
    most = min(_MOST_PICKED // stft.sensors, _enough(framing, components))
    most = max(most, 2 * _MOST_PIECES * stft.length)
    pieces = runs if whole else _busy_pieces(runs, snapshots.edges, components, most)
    rising = stft.window[: stft.length // 2 : 2]
    length = int(np.diff(pieces).sum())
    unit = 1 << max(length.bit_length() - 8, 0)  # a long transform is slow without many twos
    period = unit * fast_length(math.ceil(_PADDING * length / unit))
    spectrum = _joined_spectra(stft, pieces, rising, period, keep_offset)
    zero = 0 if stft.real else period // 2
    offsets = (np.arange(spectrum.shape[1]) - zero) * (framing.sample_rate / period)
    spectrum = _of_sensors(snapshots, spectrum)
    spectrum *= stft.level / math.sqrt(length)
    frequencies = framing.center_frequency + offsets
    return Excerpt(frequencies, spectrum, zero, period, pieces, len(rising), bool(whole))


def _joined_spectra(
    stft: Stft, pieces: Indices, rising: Floats, period: int, keep_offset: bool
) -> Complexes:
    """Return each sensor's DFT over the STFT's level, with every piece `rising` from its ends."""
    parts = [stft.read(start, stop) for start, stop in pieces.tolist()]
    windows = [np.full(each.shape[1], 1 / stft.level, each.real.dtype) for each in parts]
    for window in windows:
        window[: len(rising)] = window[: -len(rising) - 1 : -1] = rising / stft.level
    bins = period // 2 + 1 if stft.real else period
    spectra = np.empty((stft.sensors, bins), np.result_type(parts[0], np.complex64))

    def transform(sensor: int) -> None:
        joined, done = np.zeros(period, parts[0].dtype), 0
        for part, window in zip(parts, windows, strict=True):
            offset = 0 if keep_offset else tapered_mean(part[sensor, None])[0]
            stft.cut(part[sensor], sensor, offset, window, joined[done:])
            done += len(window)
        spectra[sensor] = (rfft if stft.real else centred_fft)(joined)

    map_if_large(transform, range(stft.sensors), spectra.size)
    return spectra


def _enough(framing: Framing, components: Sequence[Component]) -> int:
    """Return how many samples would do. Wide, strong and steady components need few."""
    total = sum(stop - start for start, stop in framing.stft.runs)
    if any(not each.steady or each.margin <= 0 for each in components):
        return total
    narrowest, faintest = min(c.width for c in components), min(c.margin for c in components)
    return int(max(_SNAPSHOTS * framing.stft.length / narrowest, _NATS * total / faintest))


def _of_sensors(snapshots: Snapshots, spectrum: Complexes) -> Complexes:
    """Return the spectrum of each sensor; of channels that are no array, the strongest's."""
    if len(spectrum) == snapshots.sensors:
        return spectrum
    return np.asarray(spectrum[np.argmax(np.vecdot(spectrum, spectrum).real)][None])


def _busy_pieces(
    runs: Indices, edges: Indices, components: Sequence[Component], most: int
) -> Indices:
    """Return a few pieces, of `most` samples in all, such that most components are on in one."""
    left = np.array([each.activity / each.activity.max() for each in components])
    blocks: list[int] = []
    while left.size and len(blocks) < _MOST_PIECES:
        blocks.append(int(left.sum(axis=0).argmax()))
        left = left[left[:, blocks[-1]] == 0]
    pieces, size, done = list[tuple[int, int]](), most // len(blocks), 0
    for block in sorted(blocks):
        shared = np.minimum(runs[:, 1], edges[block + 1]) - np.maximum(runs[:, 0], edges[block])
        (first, last), middle = runs[shared.argmax()], (edges[block] + edges[block + 1]) // 2
        start = max(min(middle - size // 2, last - size), first)
        stop = min(start + size, last)
        if pieces and start < done:
            start = pieces.pop()[0]
        pieces.append((start, done := stop))
    return np.array(pieces)
