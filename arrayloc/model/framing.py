"""Snapshots from the STFT, for recordings that are long, broken, or change with time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.block_spectra import block_spectra
from arrayloc.spectra.stft import Stft
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Indices

_SHORTEST_FRAME, _LONGEST_FRAME = 32, 4096
_DELAYS = 1024  # in a frame, for the blur of a bin to stay 50 dB below a source
_LEAST_FRAMES = 8
_USUAL_VALUES, _MOST_VALUES = 2**17, 2**25  # in the cross-spectral matrices of one block
_MOST_BLOCKS, _MOST_BLOCK_VALUES = 64, 2**21  # the second, in the snapshots of all the blocks
# One sensor has no beam to make up for a block that dilutes a burst. With no more bins than this,
# it can afford twice the blocks.
_FEW_BINS = 1024


def frame_length(run: int, total: int, sensors: int, delay: float, wanted: float | None) -> int:
    """Return a power of two for frames that fit within a `run` and are long beside `delay`.

    `wanted` is the length that the resolution asked for would need. All are in samples.
    """
    usual = max(min(_LONGEST_FRAME, _USUAL_VALUES // sensors**2), 256, 32 * delay)
    usual = max(usual, min(_DELAYS * delay, _LONGEST_FRAME * 4, 8 * _USUAL_VALUES // sensors**2))
    length = min(wanted or min(usual, total / _LEAST_FRAMES, run / 2), run)
    length = min(length, _MOST_VALUES // sensors**2)
    return int(2 ** int(np.log2(max(length, _SHORTEST_FRAME))))


def timing_length(steady: int, total: int, delay: float) -> int:
    """Return a length, no greater than the `steady` one, that resolves time as well as frequency.

    Four times the root of the `total` leaves sixteen times as many bins as frames' lengths.
    """
    wanted = max(4 * np.sqrt(total), 32 * delay, _SHORTEST_FRAME)
    return min(int(2 ** int(np.log2(wanted))), steady)


@dataclass(frozen=True, eq=False)
class Framing:
    """The STFT of a recording; `sample_rate` and `center_frequency` are in hertz."""

    stft: Stft
    sample_rate: float
    center_frequency: float

    @cached_property
    def bins(self) -> Indices:
        """The DFT bins that are used, in order of frequency; negative ones count from the end."""
        half = self.stft.length // 2
        return np.arange(1 if self.stft.real else -half, half)

    @cached_property
    def frequencies(self) -> Floats:
        """The absolute frequency of each bin, in hertz."""
        return self.center_frequency + self.bins * (self.sample_rate / self.stft.length)

    @cached_property
    def most_blocks(self) -> int:
        """How many blocks of time there is room for, each of two frames or more."""
        frames, sensors = sum(map(len, self.stft.starts)), self.stft.sensors
        values = sensors * len(self.bins)
        fitting = frames if frames * values <= _MOST_BLOCK_VALUES else 0
        fitting = max(fitting, _MOST_BLOCK_VALUES // (values * sensors))
        most = _MOST_BLOCKS * (2 if sensors == 1 and values <= _FEW_BINS else 1)
        return max(min(frames // 2, fitting, most), 1)

    def snapshots(self, blocks: int, *, keep_offset: bool) -> tuple[Snapshots, float]:
        """Return them, and the mean square of the DC offset taken out, summed over the sensors.

        Where frames and blocks are both at their most, bins are taken in pairs. That halves the
        search, and still resolves as finely as a scan does.
        """
        stft, spacing = self.stft, self.sample_rate / self.stft.length
        long = sum(map(len, stft.starts)) > blocks * stft.sensors and stft.length == _LONGEST_FRAME
        large = 2 * blocks * stft.length * stft.sensors**2 > _MOST_BLOCK_VALUES
        paired = long and large and blocks > 1 and not stft.real
        spectra = block_spectra(stft, blocks, self.bins, keep_offset=keep_offset, paired=paired)
        bin_power, blur = (2 if stft.real else 1) / stft.length, stft.blur * self.sample_rate
        snapshots = Snapshots(
            self.frequencies, spectra.roots, spectra.count, spectra.edges, bin_power, blur
        )
        if spectra.unpaired is not None:
            count, ends = spectra.count * blocks / 2, spectra.edges[[0, -1]]
            snapshots = replace(
                snapshots,
                frequencies=self.frequencies[::2] + spacing / 2,
                bin_power=2 * bin_power,
                blur=math.hypot(blur, spacing / 2),
                finer=replace(snapshots, values=spectra.unpaired, count=count, edges=ends),
            )
        if not np.isfinite(snapshots.energies).all():
            raise InputError("the samples are too large to square; scale them down")
        return snapshots, spectra.offset
