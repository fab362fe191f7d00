"""Matches the channels of a seismic or infrasound recording to their places, by their codes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from arrayloc.arrays.geometry import ChannelEpoch, Geometry, geographic
from arrayloc.support.errors import InputError
from arrayloc_hw.advice import option
from arrayloc_hw.files.lazy import mapped
from arrayloc_hw.files.names import listed
from arrayloc_hw.stored import Stored


def matched(
    stored: Stored, geometry: Geometry, channels: Sequence[int] | None
) -> tuple[Stored, Geometry]:
    """Return the recording, and the geometry of its chosen `channels` if their codes give it.

    Where StationXML gives the channels different sensitivities, the samples are made alike.
    """
    if not stored.codes:
        note = (
            "The recording has no codes, so StationXML's sensors were taken in the order of theirs."
        )
        return stored, _noted(geometry, note) if geometry.epochs else geometry
    chosen = list(range(len(stored.codes)) if channels is None else channels)
    codes = [stored.codes[channel] for channel in chosen]
    if not geometry.epochs:
        return stored, _by_name(geometry, codes)
    found = [_epoch(geometry.epochs, code, stored.start_time) for code in codes]
    epochs = [epoch for epoch in found if epoch is not None]
    if len(epochs) < len(codes):
        lacking = [code for code, epoch in zip(codes, found, strict=True) if epoch is None]
        raise _unplaced(lacking, f" on {stored.start_time:%Y-%m-%d}" if stored.start_time else "")
    return _equalised(stored, chosen, epochs), geographic([epoch.coordinates for epoch in epochs])


def _epoch(epochs: Sequence[ChannelEpoch], code: str, time: datetime | None) -> ChannelEpoch | None:
    """Return the latest entry in force at `time` for a channel, or else for its whole station."""
    parts = code.split(".")
    parts[2] = parts[2].strip("-")
    first = 0 if parts[0] else 1  # SAC files often leave out the network
    current = [
        epoch
        for epoch in epochs
        if (own := epoch.code.split("."))[first:] == parts[first : len(own)]
        and (time is None or (epoch.start or time) <= time <= (epoch.end or time))
    ]
    return max(current, key=lambda e: e.start.timestamp() if e.start else 0, default=None)


def _by_name(geometry: Geometry, codes: list[str]) -> Geometry:
    """Return a table's rows in the order of the channels, if its names are their codes."""
    rows = {name.upper(): row for row, name in enumerate(geometry.names)}
    found = []
    for code in codes:
        parts = code.upper().split(".")
        spellings = (".".join(parts[a:b]) for b in (4, 3, 2) for a in (0, 1))
        found.append(next((rows[each] for each in spellings if each in rows), None))
    known = [row for row in found if row is not None]
    if not known or len(set(known)) < len(known):
        return geometry
    if len(known) < len(codes):
        raise _unplaced([code for code, row in zip(codes, found, strict=True) if row is None], "")
    ordered = replace(geometry, positions=geometry.positions[known], names=())
    return _noted(ordered, "Matched the geometry's rows to the channels by their names.")


def _equalised(stored: Stored, chosen: list[int], epochs: list[ChannelEpoch]) -> Stored:
    sensitivities = np.array([epoch.sensitivity or np.nan for epoch in epochs])
    if not np.isfinite(sensitivities).all() or len(set(sensitivities)) == 1:
        return stored
    gains = np.ones((len(stored.codes), 1))
    gains[chosen, 0] = np.median(np.abs(sensitivities)) / sensitivities
    note = "Scaled the channels to one sensitivity and polarity, by what StationXML says of each."
    samples = mapped(stored.samples, lambda values: values * gains)
    return replace(stored, samples=samples, notes=(*stored.notes, note))


def _noted(geometry: Geometry, note: str) -> Geometry:
    return replace(geometry, notes=(*geometry.notes, note))


def _unplaced(codes: list[str], when: str) -> InputError:
    return InputError(
        f"the geometry has no place for {listed(codes)}{when}; add them to it, or choose other "
        f"channels with {option('dataset')} or {option('channels')}"
    )
