"""Recordings from files, and back."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

from arrayloc.arrays.array import SPEED_OF_LIGHT, SPEED_OF_SOUND, Array
from arrayloc.arrays.geometry import Geometry
from arrayloc.arrays.geometry_file import load_geometry
from arrayloc.recordings.dropouts import without_dropouts
from arrayloc.recordings.recording import Recording, check_channels
from arrayloc.support.errors import InputError
from arrayloc_hw.advice import option
from arrayloc_hw.files.formats import RAW, expand, identify, read_stored
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.stored import Stored

FilePath = str | PathLike[str]

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_SIGMF_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data")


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
        `channels` in their order, or else all of the file's.
    channels
        Those to keep, numbered from 0, in the order wanted.
    start, duration
        The stretch to keep, in seconds from the first sample. Gaps of known length count.
    sample_rate, center_frequency
        Hertz.
    speed
        Metres a second. Unless the geometry or the file states it, it is light's for complex
        samples or a carrier, and 343 otherwise.
    unobserved
        ``"nan"``, ``"clipped"`` or both: mark such samples as missing.
    format, interleaved
        For a raw file: its sample type, such as ``"cf32"`` or ``"cs16"``, and its channel count.
    dataset, time_axis
        For a file of named arrays: the one that holds the samples, or a pattern or
        comma-separated list for one array a channel; and its axis of time.
    iq
        Whether real channels are, in pairs, I and Q.
    salvage
        Read what is left of truncated WAV, raw or SigMF files.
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
    )
    stored = _overridden(read_stored(paths, options), sample_rate, center_frequency)
    if stored.sample_rate is None:
        raise MissingSampleRateError(
            f"{paths[0]} does not state its sample rate; give {option('sample_rate')}"
        )
    count, length = stored.samples.shape
    if channels is not None:
        check_channels(channels, count)
    sensors, notes = _array(stored, geometry, speed)
    notes[:0] = stored.notes
    if sensors is not None and stored.speed not in (None, sensors.speed):
        notes.append(
            f"Used the speed given, {sensors.speed:.12g} m/s, in place of the file's "
            f"{stored.speed:.12g} m/s."
        )
    # Geometry given with a choice of channels describes those; a file's own describes them all.
    of_chosen = channels is not None and options.sensors == len(channels)
    if sensors is not None and not of_chosen and len(sensors) != count:
        raise InputError(_mismatch(paths, stored, len(sensors), channels))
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
        notes=dict.fromkeys(notes),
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
    """
    path, array = Path(path), recording.array
    written_files(path)
    if array is not None and array.coupling is not None:
        raise InputError(
            "a recording file cannot hold an array's coupling; save the calibration that gave it, "
            "and write the recording with Array(array.positions, array.speed)"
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


def _array(
    stored: Stored, given: Array | Geometry | None, speed: float | None
) -> tuple[Array | None, list[str]]:
    """Return the array, with the first speed stated by the user, the geometry or the file."""
    if isinstance(given, Array):
        return given if speed is None else Array(
            given.positions, speed, coupling=given.coupling
        ), []
    if given is None and stored.positions is None:
        if speed is not None:
            raise InputError(
                f"{option('speed')} has no effect without the sensors' positions; give "
                f"{option('array')}"
            )
        return None, []
    geometry = given or Geometry(stored.positions)  # type: ignore[arg-type]
    notes = list(geometry.notes)
    if speed is None:
        speed = geometry.speed or stored.speed
    if speed is None:
        radio = stored.samples.dtype.kind == "c" or bool(stored.center_frequency)
        speed = SPEED_OF_LIGHT if radio else SPEED_OF_SOUND
        medium = "light" if radio else f"sound in air, {SPEED_OF_SOUND:g} m/s"
        notes.append(f"Assumed the speed of {medium}; {option('speed')} sets another.")
    return Array(geometry.positions, speed), notes


def _mismatch(
    paths: list[Path], stored: Stored, sensors: int, channels: Sequence[int] | None
) -> str:
    count = stored.samples.shape[0]
    cause = f"the array has {sensors} sensors but the recording has {count} channel"
    cause += "s" * (count > 1)
    if channels is not None:
        return f"{cause}, of which {len(channels)} are chosen; give one position for each of those"
    if count == 1 and paths[0].is_file() and identify(paths[0]) is RAW:
        interleaved = option("interleaved", sensors)
        return f"{cause}; give {interleaved} if it holds them all, or name a file for each"
    choose = f", or choose some with {option('channels')}" * (count > sensors)
    if count == 2 * sensors and stored.samples.dtype.kind != "c":
        return f"{cause}; give {option('iq', True)} if they are pairs of I and Q{choose}"
    return f"{cause}; give one position a channel{choose}"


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
