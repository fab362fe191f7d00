"""Recordings from files, and back."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

from arrayloc.arrays.array import Array
from arrayloc.arrays.geometry_file import load_geometry
from arrayloc.arrays.presets import microphone_board
from arrayloc.recordings.dropouts import without_dropouts
from arrayloc.recordings.placement import place
from arrayloc.recordings.recording import Recording, check_channels
from arrayloc.support.errors import InputError
from arrayloc_hw.advice import option
from arrayloc_hw.files.formats import expand, identify, read_stored
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Stored

FilePath = str | PathLike[str]

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_SIGMF_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data")
# Characters of notes that an error may repeat.
_MOST_TOLD = 300


class MissingSampleRateError(InputError):
    """Neither the file nor the user gave a sample rate."""


def read(
    path: FilePath | Sequence[FilePath],
    *,
    array: Array | FilePath | None = None,
    channels: Sequence[int] | None = None,
    start: float | None = None,
    duration: float | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    speed: float | None = None,
    unobserved: Literal["nan", "clipped"] | Collection[str] = (),
    format: str | None = None,
    interleaved: int | None = None,
    dataset: str | None = None,
    time_axis: int | None = None,
    iq: bool | None = None,
    salvage: bool = False,
) -> Recording:
    """Open a recording in any known format. Its `notes` say what had to be inferred.

    Integers are scaled so that full scale is 1, and a large file is read only as it is sliced.
    Each option is the command's flag of the same name, and overrides what the file says.

    Parameters
    ----------
    path
        A file, a Digital RF folder, or one file a channel: a list, or a pattern like ``ch*.cf32``.
    array
        An `Array`, a geometry file, or a preset such as ``"uca:5:0.26"``. It lists the chosen
        `channels` in their order, or else all of the file's. Seismic channels are found in it by
        their codes.
    channels
        Those to keep, numbered from 0, in the order wanted. By default all, or the raw microphones
        if `array` names a microphone board and the file has all of that board's channels.
    start
        Seconds from the first sample to the stretch that is kept. Gaps of known length count.
    duration
        Seconds to keep; by default, all the rest.
    sample_rate, center_frequency
        Hertz.
    speed
        Metres a second. Unless the geometry or the file states it, it is light's for complex
        samples or a carrier, and 343 otherwise.
    unobserved
        ``"nan"``, ``"clipped"`` or both: mark such samples as missing.
    format
        A raw file's sample type, such as ``"cf32"`` or ``"cs16"``.
    interleaved
        How many channels a raw file holds.
    time_axis
        Which axis of a stored array is time.
    dataset
        For a file of named arrays: the one that holds the samples, or a pattern or
        comma-separated list for one array a channel. For miniSEED and SAC, it chooses channels by
        their codes.
    iq
        Whether real channels are, in pairs, I and Q.
    salvage
        Read what is left of a truncated file, where its format allows.

    Returns
    -------
    Recording
        Its samples are (sensors, time).

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from arrayloc import read
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.ones(2000, np.complex64).tofile(f"{folder}/two.cf32")
    ...     print(read(f"{folder}/two.cf32", interleaved=2, sample_rate=1e6).samples.shape)
    (2, 1000)
    """
    paths = [Path(path)] if isinstance(path, str | PathLike) else [Path(each) for each in path]
    geometry = array if array is None or isinstance(array, Array) else load_geometry(array)
    options = ReadOptions(
        format=format,
        interleaved=interleaved,
        dataset=dataset,
        time_axis=time_axis,
        iq=iq,
        salvage=salvage,
        sensors=None if geometry is None else len(geometry.positions),
        tuned=bool(center_frequency),
        sample_rate=sample_rate,
    )
    stored = _overridden(read_stored(paths, options), sample_rate, center_frequency)
    if stored.sample_rate is None:
        told = " ".join(stored.notes)  # they may say why
        raise MissingSampleRateError(
            f"{paths[0]} does not state its sample rate; give {option('sample_rate')}"
            + f". {told}" * (0 < len(told) < _MOST_TOLD)
        )
    count, length = stored.samples.shape
    board = microphone_board(array) if isinstance(array, str) else None
    if channels is not None:
        check_channels(channels, count)
    elif board and len(board.microphones) < count == board.channels:
        channels = board.microphones
        note = f"Took channels {channels[0]} to {channels[-1]}, the board's raw microphones."
        stored = replace(stored, notes=(*stored.notes, note))
    placed = place(stored, geometry, speed=speed, channels=channels, path=paths[0])
    stored, sensors, of_chosen = placed.stored, placed.array, placed.of_chosen
    if count > length and (sensors is None or of_chosen):
        raise InputError(
            f"{paths[0]} reads as {count} channels of only {length} samples; it is too short, or "
            f"{option('time_axis')} or {option('interleaved')} is wrong"
        )
    recording = Recording(
        stored.samples,
        stored.sample_rate,
        stored.center_frequency or 0.0,
        None if of_chosen else sensors,
        stored.observed,
        segments=stored.segments,
        start_time=stored.start_time,
        settings=stored.settings,
        calibration=stored.calibration,
        notes=dict.fromkeys(stored.notes),
    )
    if (start, duration) != (None, None) or channels is not None:
        recording = recording.excerpt(*_span(recording, start, duration), channels=channels)
        recording = _noting_early_end(recording, duration)
    if of_chosen:
        recording = replace(recording, array=sensors)
    return without_dropouts(recording, [unobserved] if isinstance(unobserved, str) else unobserved)


def write(path: FilePath, recording: Recording, *, overwrite: bool = False) -> None:
    """Save a recording so that `read` gives it back exactly.

    The name chooses the format: ``.h5`` for arrayloc's HDF5, ``.sigmf-meta`` for a SigMF pair of
    files, ``.sigmf`` for a SigMF archive. An existing file is replaced only with `overwrite`.

    Parameters
    ----------
    path
        Where to save it.
    recording
        All of it is saved: the samples, the segments, the array and any calibration.
    overwrite
        Whether a file that exists may be replaced.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from arrayloc import Recording, read, write
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/ones.h5", Recording(np.ones((2, 1000)), sample_rate=8000))
    ...     print(read(f"{folder}/ones.h5").sample_rate)
    8000.0
    """
    path, array = Path(path), recording.array
    written_files(path)
    if array is not None and (array.coupling is not None or array.pattern):
        raise InputError(
            "a recording file cannot hold an array's coupling or pattern; save the calibration "
            "that gave it, and write the recording with Array(array.positions, array.speed)"
        )
    stored = as_stored(recording)
    if path.suffix.lower() in _HDF5_SUFFIXES:
        from arrayloc_hw.files.native_writer import write_native

        write_native(path, stored, overwrite=overwrite)
    else:
        from arrayloc_hw.files.sigmf_writer import write_sigmf

        write_sigmf(path, stored, overwrite=overwrite)


def as_stored(recording: Recording) -> Stored:
    """Return a recording in the form that files and radios take."""
    array = recording.array
    return Stored(
        recording.samples,
        recording.sample_rate,
        recording.center_frequency,
        positions=None if array is None else array.positions.astype(float),
        speed=None if array is None else array.speed,
        observed=recording.observed,
        segments=recording.segments,
        start_time=recording.start_time,
        settings=recording.settings,
        calibration=recording.calibration,
        notes=recording.notes,
    )


def written_files(path: Path) -> list[Path]:
    """Return the files that `write` makes of this name, or refuse the name."""
    if path.suffix in _SIGMF_SUFFIXES[1:]:
        return [path.with_suffix(suffix) for suffix in _SIGMF_SUFFIXES[1:]]
    if path.suffix.lower() in _HDF5_SUFFIXES or path.suffix == ".sigmf":
        return [path]
    raise InputError(
        f"cannot tell what format to write {path} in; end its name with .h5 for HDF5, "
        ".sigmf-meta for a SigMF pair of files, or .sigmf for a SigMF archive"
    )


def source_files(paths: Sequence[Path]) -> list[Path]:
    """Return the files that reading these names opens, so that no output replaces one."""
    found = expand(paths)
    stems = [str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data") for path in found]
    return found + [Path(stem + suffix) for stem in stems for suffix in _SIGMF_SUFFIXES[1:]]


def format_name(paths: Sequence[Path]) -> str:
    """Return what kind of file these names, which `read` has accepted, stand for."""
    return identify(expand(paths)[0]).name


def _overridden(stored: Stored, rate: float | None, carrier: float | None) -> Stored:
    """Put the user's rate and carrier in place of the file's; retuned runs keep their offsets."""
    notes = [
        f"Used the {name} given, {given:.12g} Hz, in place of the file's {stated:.12g} Hz."
        for name, given, stated in [
            ("sample rate", rate, stored.sample_rate),
            ("carrier", carrier, stored.center_frequency),
        ]
        if given is not None and stated and given != stated
    ]
    shift = 0.0 if carrier is None else carrier - (stored.center_frequency or 0.0)
    return replace(
        stored,
        sample_rate=stored.sample_rate if rate is None else rate,
        center_frequency=stored.center_frequency if carrier is None else carrier,
        segments=tuple(
            run
            if run.center_frequency is None
            else replace(run, center_frequency=run.center_frequency + shift)
            for run in stored.segments
        ),
        notes=(*stored.notes, *notes),
    )


def _span(recording: Recording, start: float | None, duration: float | None) -> tuple[int, int]:
    """Return the first sample of a stretch of time, and the one after its last."""
    start, length = start or 0.0, recording.samples.shape[1]
    if not 0 <= start < math.inf:
        raise InputError(
            f"{option('start')} is in seconds from the first sample, 0 or more; got {start:g}"
        )
    if duration is not None and not duration > 0:
        raise InputError(f"{option('duration')} must be above 0 seconds; got {duration:g}")
    first, end = recording.index_at(start), recording.time_at(length)
    if first == length:
        raise InputError(f"{option('start', start)} is past the end: the recording lasts {end:g} s")
    stop = length if duration is None else recording.index_at(start + duration)
    if stop - first < recording.samples.shape[0]:
        raise InputError(f"the stretch from {start:g} s holds {stop - first} samples; take more")
    return first, stop


def _noting_early_end(recording: Recording, duration: float | None) -> Recording:
    found = recording.time_at(recording.samples.shape[1])
    if duration is None or found > duration - 2 / recording.sample_rate:
        return recording
    note = f"Only {found:g} s of the {duration:g} s asked for are in the recording."
    return replace(recording, notes=(*recording.notes, note))
