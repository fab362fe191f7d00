"""miniSEED and SAC, through ObsPy: traces that are known by their codes and their times."""

import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import file_blob
from arrayloc_hw.files.channels import aligned
from arrayloc_hw.files.lazy import joined, mapped, stacked
from arrayloc_hw.files.names import listed, natural_order
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.recognition import recognise
from arrayloc_hw.stored import Samples, Segment, Stored

Trace = Any  # ObsPy's

# ObsPy loads every trace whole.
_LARGEST_BYTES = 2**29
# Samples. A trace that lies nearer than this to the common instants is not resampled.
_NEGLIGIBLE_OFFSET = 0.01
_LANCZOS_LOBES = 32
_SHORTEST_RECORD = 128
_SAC_TIME_SERIES = 1


def read(path: Path, options: ReadOptions, *later: Path) -> Stored:
    """Read the traces in all the files, over the time that their channels share."""
    paths, notes = [path, *later], list[str]()
    if sum(each.stat().st_size for each in paths) > _LARGEST_BYTES:
        raise InputError(
            f"over {_LARGEST_BYTES >> 20} MiB of miniSEED or SAC cannot be loaded at once; name "
            "fewer files, or cut them shorter"
        )
    channels: dict[str, list[Trace]] = defaultdict(list)
    for each in paths:
        traces = _traces(each, notes, salvage=options.salvage)
        for trace in sorted(traces, key=lambda trace: natural_order(trace.id)):
            channels[trace.id].append(trace)
    codes = _chosen(channels, options.dataset)
    rate = float(channels[codes[0]][0].stats.sampling_rate)
    origin = max(min(trace.stats.starttime for trace in channels[code]) for code in codes)
    whole = [_channel(channels[code], origin, rate, notes) for code in codes]
    each_cut = aligned(whole)
    shared, longest = each_cut[0].samples.shape[1], max(one.samples.shape[1] for one in whole)
    if len(codes) > 1:
        notes.append(f"Took the channels {listed(codes, 24)}, in that order.")
    if shared < longest - 1:
        notes.append(
            f"Kept the {shared / rate:g} s that all the channels share, of {longest / rate:g} s in "
            f"the longest; {option('dataset')} leaves out those that are short."
        )
    coordinates = _coordinates([channels[code][0] for code in codes], notes)
    return Stored(
        stacked([one.samples for one in each_cut]),
        rate,
        segments=each_cut[0].segments,
        start_time=(origin + (each_cut[0].first_index or 0) / rate).datetime.replace(tzinfo=UTC),
        notes=tuple(dict.fromkeys(notes)),
        codes=tuple(codes),
        coordinates=coordinates,
    )


def _traces(path: Path, notes: list[str], *, salvage: bool) -> list[Trace]:
    """Return the traces of a file that hold samples, as opposed to a log's text."""
    blob = file_blob(path)
    name = recognise(blob, "").name
    try:
        import obspy
    except ImportError:
        raise InputError(f"it is {name}, which takes ObsPy to read: pip install obspy") from None
    # Left to guess the format, ObsPy would try to unpickle; given a name, it would expand it.
    with path.open("rb") as file, _collecting_faults() as faults:
        try:
            stream = obspy.read(file, "SAC" if name == "SAC" else "MSEED", check_compression=False)
        except Exception as error:  # ObsPy raises all sorts, plain Exception among them
            reason = " ".join(str(error).split())[:150]
            raise InputError(
                f"{path} is truncated, or is {name} that ObsPy cannot read ({reason})"
            ) from None
    if name != "SAC" and blob.size % _SHORTEST_RECORD:
        faults.append("its last record is cut short")
    if faults:
        fault = f"{path.name} is truncated or has a bad record ({faults[-1][:150]})"
        if not salvage:
            raise InputError(f"{fault}; copy it again, or give {option('salvage', True)}")
        notes.append(f"{fault}; read what ObsPy could.")
    traces = [_from_sac(trace, path) if name == "SAC" else trace for trace in stream]
    return [
        trace
        for trace in traces
        if len(trace)
        and trace.data.dtype.kind in "iuf"
        and 0 < trace.stats.sampling_rate < math.inf
    ]


@contextmanager
def _collecting_faults() -> Iterator[list[str]]:
    """Yield a list that afterwards holds what libmseed found wrong with any records."""
    from obspy.io.mseed import InternalMSEEDWarning

    faults: list[str] = []

    def garbled(kind: type[BaseException]) -> None:
        if kind is UnicodeDecodeError:
            faults.append("its codes are garbled")

    # ObsPy's callback fails on a complaint that quotes bytes other than text, and prints a trace.
    hook, sys.unraisablehook = sys.unraisablehook, lambda event: garbled(event.exc_type)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield faults
    finally:
        sys.unraisablehook = hook
    faults += [str(w.message) for w in caught if issubclass(w.category, InternalMSEEDWarning)]


def _from_sac(trace: Trace, path: Path) -> Trace:
    header = trace.stats.sac
    if header.get("iftype", _SAC_TIME_SERIES) != _SAC_TIME_SERIES or not header.get("leven", True):
        raise InputError(f"{path} is SAC, but not an evenly sampled time series; save it as one")
    # The period has single precision, which ObsPy rounds to microseconds: too coarse for sound.
    period = np.float32(header["delta"])
    if not 1e-12 < period < 1e12:
        raise InputError(f"{path} has the sampling interval {period:g} s; correct its header")
    rate = float(f"{1 / float(period):.6g}")
    exact = math.isclose(rate * float(period), 1, rel_tol=2e-7)
    trace.stats.sampling_rate = rate if exact else 1 / float(str(period))
    trace.stats.station = trace.stats.station or path.stem.replace(".", "_")
    return trace


def _chosen(channels: dict[str, list[Trace]], wanted: str | None) -> list[str]:
    """Return the codes that patterns match, whole or by station or channel; or else all."""
    if not channels:
        raise InputError("it holds no trace of samples")
    codes = [] if wanted else list(channels)
    for pattern in wanted.split(",") if wanted else []:
        matches = [
            code
            for code in channels
            if any(fnmatchcase(part, pattern.strip()) for part in [code, *code.split(".")[1::2]])
        ]
        if not matches:
            raise InputError(
                f"it has no channel {pattern!r}; {option('dataset')} may name: "
                f"{listed([*channels])}"
            )
        codes += [code for code in matches if code not in codes]
    kinds = defaultdict(set)
    for code in codes:
        for trace in channels[code]:
            kinds[trace.stats.channel, trace.stats.sampling_rate].add(code)
    if len({rate for _, rate in kinds}) > 1 or (len(kinds) > 1 and not wanted):
        choices = [
            f"{channel or 'unnamed'} at {rate:.10g} Hz ({min(members)}"
            + f" and {len(members) - 1} more" * (len(members) > 1)
            + ")"
            for (channel, rate), members in sorted(kinds.items())
        ]
        raise InputError(
            f"it mixes components or rates: {listed(choices, 6)}; choose among those of one rate "
            f"with {option('dataset')}, by channel code or by a pattern"
        )
    return codes


def _channel(traces: list[Trace], origin: Any, rate: float, notes: list[str]) -> Stored:
    """Return one channel, with its samples counted from the time `origin`."""
    runs: list[tuple[float, list[NDArray[Any]]]] = []
    end = -math.inf
    for trace in sorted(traces, key=lambda trace: trace.stats.starttime.ns):
        start, values = (trace.stats.starttime.ns - origin.ns) * 1e-9 * rate, trace.data
        if start > end + 0.5:
            runs.append((start, [values]))
            end = start + len(values)
            continue
        if repeated := round(end - start):
            _check_overlap(trace, np.concatenate(runs[-1][1])[-repeated:], notes)
        runs[-1][1].append(values[repeated:])
        end += len(values[repeated:])
    pieces = [_on_grid(start, parts, notes) for start, parts in runs]
    first, segments, length = pieces[0][0], [], 0
    for index, samples in pieces:
        segments.append(Segment(length, samples.shape[1], (index - first) / rate))
        length += samples.shape[1]
    whole = joined([samples for _, samples in pieces])
    return Stored(whole, rate, segments=tuple(segments), first_index=first)


def _check_overlap(trace: Trace, earlier: NDArray[Any], notes: list[str]) -> None:
    count = min(len(earlier), len(trace))
    if np.array_equal(earlier[:count], trace.data[:count]):
        return
    if 2 * count > len(trace):
        raise InputError(
            f"two traces of {trace.id} cover the same time with different samples; give each "
            "sensor a code of its own, or leave one out"
        )
    notes.append(f"Traces of {trace.id} overlap and disagree; kept the earlier.")


def _on_grid(start: float, parts: list[NDArray[Any]], notes: list[str]) -> tuple[int, Samples]:
    """Return a run's first whole sample index, and its (1, time) values at whole indices."""
    values, first = parts[0] if len(parts) == 1 else np.concatenate(parts), round(start)
    if abs(start - first) > _NEGLIGIBLE_OFFSET and len(values) > 2:
        from obspy.signal.interpolation import lanczos_interpolation

        first, mean = math.ceil(start), values.mean(dtype=float)
        # The kernel takes what lies beyond the ends for zero, so an offset would ring there.
        values = mean + lanczos_interpolation(
            values - mean, 0.0, 1.0, first - start, 1.0, len(values) - 1, _LANCZOS_LOBES
        )
        notes.append("The channels were sampled at different instants; resampled them to agree.")
    return first, mapped(values[None], lambda block: block.astype(float))


def _coordinates(traces: list[Trace], notes: list[str]) -> NDArray[np.float64] | None:
    """Return each sensor's longitude, latitude and height, if SAC's headers give them all."""
    headers = [trace.stats.get("sac", {}) for trace in traces]
    lacking = [t.id for t, h in zip(traces, headers, strict=True) if not {"stlo", "stla"} <= {*h}]
    if lacking:
        notes += [f"Left the positions unset, since {lacking[0]} has none."] * (
            len(lacking) < len(traces)
        )
        return None
    return np.array(
        [[h["stlo"], h["stla"], h.get("stel", 0) - h.get("stdp", 0)] for h in headers], float
    )
