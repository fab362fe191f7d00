"""One source on its own: as sound, or tuned to its centre and decimated to its width."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from arrayloc.recordings.recording import Recording
from arrayloc.results.result import Source
from arrayloc.spectra.fft import fast_length, ifft, rfft
from arrayloc.support.errors import InputError
from arrayloc.support.types import Complexes, Floats, Signal

# Sample rate over bandwidth, at least. The band then lies in the flat part of the filter.
_OVERSAMPLING = 1.5
# A tone has next to no width; this many samples of it are kept, so that it can still be analysed.
_FEWEST_SAMPLES = 1024
# Aliases fall some 90 dB down.
_FILTER_WINDOW = ("kaiser", 9.0)
# Bytes; the sizes in a WAV header have 32 bits.
_LARGEST_WAV = 2**32 - 2**16


def tune(waveform: Signal, source: Source, recording: Recording) -> Recording:
    """Return a source's `waveform`, (time,), as one complex channel of the same mean square.

    Each segment of the `recording` that it came from is filtered alone, and stays a segment.
    The centre frequency is the source's, or 0 where that is negative, as it can be in a recording
    with no carrier.
    """
    from scipy.signal import resample_poly

    factor = _decimation(recording.sample_rate, source.bandwidth, len(waveform))
    pieces, segments, start = [], [], 0
    for run in recording.segments:
        piece = waveform[run.start : run.start + run.length]
        carrier = run.center_frequency or recording.center_frequency
        times = recording.time_at(run.start) + np.arange(run.length) / recording.sample_rate
        mixer = np.exp(-2j * np.pi * (source.frequency - carrier) * times)
        piece = mixer * (piece if np.iscomplexobj(piece) else _analytic(piece))
        pieces.append(resample_poly(piece, 1, factor, window=_FILTER_WINDOW))
        segments.append(replace(run, start=start, length=len(pieces[-1]), center_frequency=None))
        start += len(pieces[-1])
    return Recording(
        np.concatenate(pieces).astype(np.complex64),
        sample_rate=recording.sample_rate / factor,
        center_frequency=max(source.frequency, 0.0),
        segments=segments,
        start_time=recording.start_time,
    )


def write_wav(
    path: Path, waveform: Floats, sample_rate: int, *, history: Mapping[str, Any]
) -> None:
    """Write real samples as 32-bit floats, on their own scale, with `history` as the comment."""
    import soundfile

    kind = "WAV" if 4 * len(waveform) < _LARGEST_WAV else "RF64"
    try:
        with soundfile.SoundFile(path, "w", sample_rate, 1, "FLOAT", format=kind) as file:
            file.comment = json.dumps(history)
            file.write(waveform)
    except (soundfile.SoundFileError, OverflowError) as error:
        raise InputError(f"cannot write {path}: {error}") from None


def _decimation(sample_rate: float, bandwidth: float, length: int) -> int:
    """Return the largest factor that fits, or one at least half that which gives a round rate."""
    lowest_rate = max(_OVERSAMPLING * bandwidth, sample_rate * _FEWEST_SAMPLES / length)
    largest = max(int(sample_rate / lowest_rate), 1)
    factors = range(largest, largest // 2, -1)
    return next((factor for factor in factors if sample_rate % factor == 0), largest)


def _analytic(samples: Floats) -> Complexes:
    """Return the positive frequencies of real samples, scaled to keep their mean square."""
    length = fast_length(len(samples))
    return np.asarray(np.sqrt(2) * ifft(rfft(samples, length), length)[: len(samples)])
