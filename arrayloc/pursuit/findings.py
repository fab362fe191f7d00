"""From the fitted model to what the user is told."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from arrayloc.pursuit.bearings import Bearing, assess
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.pursuit.narrow import measure_narrow
from arrayloc.pursuit.profile import occupied_band
from arrayloc.pursuit.signature import dominance
from arrayloc.results.result import Source, Spectrum
from arrayloc.support.types import Floats, Signal
from arrayloc.support.units import format_hertz

DC_SPIKE = (
    "There is a spike at the centre frequency, which is taken for the receiver's own DC offset "
    "and not listed; if it is a carrier, use keep_dc (--keep-dc)."
)
DRIFT = (
    "The spectrum rises toward 0 Hz, which is taken for drift and not listed; if it is a source, "
    "use keep_dc (--keep-dc)."
)
INSIGNIFICANT = "is no stronger than noise, or an echo of another source, could be"
# Cells; narrower than this, in a window and in one pass, a band has no edges to find.
_LINE_WIDTH, _BLURRED_WIDTH = 3.0, 12.0
_UNPLACED = 10.0  # times the usual floor, and the next eigenvalue
_QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class Waveforms(Protocol):
    """The sources' signals, worked out when asked for."""

    def waveform(self, index: int) -> Signal:
        """Return one source at the origin, (time,)."""

    def at_sensors(self) -> Signal:
        """Return all the sources at the sensors, each times its weight, (sensors, time)."""


@dataclass(frozen=True, eq=False)
class Findings:
    """The outcome of a pursuit; `weights`, (sensors,), are what each sensor was multiplied by."""

    sources: list[Source]
    warnings: list[str]
    spectrum: Spectrum
    waveforms: Waveforms
    weights: Floats


@dataclass(frozen=True)
class _Silence:
    shape: tuple[int, int]

    def waveform(self, index: int) -> Signal:
        return np.zeros(self.shape[1])

    def at_sensors(self) -> Signal:
        return np.zeros(self.shape)


def silence(frequencies: Floats, sensors: int, length: int, spike: bool) -> Findings:
    """Return the findings in samples that are all zero, but perhaps for a DC `spike`."""
    nothing = np.zeros(len(frequencies))
    warnings = [DC_SPIKE if spike else "The samples hold no signal at all, not even noise."]
    spectrum = Spectrum(frequencies, nothing, nothing)
    return Findings([], warnings, spectrum, _Silence((sensors, length)), np.ones(sensors))


def spectrum_of(field: Field) -> Spectrum:
    """Return the spectrum that was searched, in power per hertz."""
    cells = field.cells
    per_hertz = cells.weight / cells.spacing
    density = cells.energies * (per_hertz / cells.looks / cells.sensors)
    span = field.searched
    return Spectrum(cells.frequencies[span], density[span], per_hertz * field.floor[span])


def describe(
    field: Field, emitter: Emitter, others: list[Emitter], noise: Floats
) -> tuple[Source, list[str]]:
    """Return an emitter as a source, and the doubts about it; `noise` is (cells,) densities."""
    cells = field.cells
    low, high = occupied_band(field, emitter, others)
    band = slice(max(round(low + 0.5), 0), min(round(high + 0.5), len(cells)))
    total = float(emitter.density.sum())
    if narrow := measure_narrow(field, emitter, others):
        total = narrow.total
        if narrow.width < (_BLURRED_WIDTH if cells.blur else _LINE_WIDTH):
            half = max(narrow.width, 1) / 2
            low, high = narrow.centre - half, narrow.centre + half
    snr = total / (high - low) / noise[band].mean()
    source = Source(
        frequency=float(cells.frequencies[0] + cells.spacing * (low + high) / 2),
        bandwidth=float(cells.spacing * (high - low)),
        power_db=float(10 * np.log10(total * cells.weight)),
        snr_db=float(10 * np.log10(snr)),
    )
    doubts = [] if emitter.evidence > 0 else [INSIGNIFICANT]
    if field.search is None:
        return source, doubts
    assert emitter.direction is not None
    assert emitter.variance is not None
    heard = cells.sensors * emitter.density / field.floor[emitter.span]
    weights = heard**2 / (1 + heard)
    frequencies = even_shares(cells.frequencies[emitter.span], weights)
    bearing = assess(
        field.search,
        emitter.direction,
        frequencies,
        emitter.variance,
        sharpness=cells.looks * float(weights.sum()),
        gains=emitter.signature.gains(frequencies).T if emitter.signature else None,
    )
    return with_bearing(source, bearing), [*doubts, *bearing.doubts]


def unplaced(field: Field, emitters: list[Emitter]) -> list[str]:
    """Return a warning if the floor has taken in a strong band that the sensors share."""
    floor = field.floor[field.searched]
    top = int(np.argmax(floor))
    if field.search is None or floor[top] < _UNPLACED * np.median(floor):
        return []
    low = np.flatnonzero(floor < floor[top] / 2)
    start, stop = low[low < top].max(initial=-1) + 1, low[low > top].min(initial=len(floor))
    band = Emitter(field.searched.start + int(start), floor[start:stop], (0.0, 0.0))
    if any(each.touches(band.span) for each in emitters) or dominance(field, band) < _UNPLACED:
        return []
    centre = format_hertz(float(field.cells.frequencies[band.span].mean()), digits=6)
    return [
        f"A strong signal near {centre} matches no direction searched, and is not listed; check "
        "the geometry, the channels' order and the calibration."
    ]


def even_shares(frequencies: Floats, weights: Floats) -> Floats:
    """Return a few of `frequencies`, each of which stands for an equal share of `weights`."""
    return np.asarray(frequencies[np.searchsorted(np.cumsum(weights), _QUANTILES * weights.sum())])


def with_bearing(source: Source, bearing: Bearing) -> Source:
    """Return `source` with its direction filled in."""
    return replace(
        source,
        azimuth=bearing.direction[0],
        elevation=bearing.direction[1],
        azimuth_std=bearing.azimuth_std,
        elevation_std=bearing.elevation_std,
        plane_wave_fit=bearing.plane_wave_fit,
        ambiguities=bearing.ambiguities,
    )


def numbered(
    described: list[tuple[Source, list[str]]],
) -> tuple[list[Source], list[str], list[int]]:
    """Return the sources strongest first, their doubts as sentences, and that order."""
    order = sorted(range(len(described)), key=lambda i: -described[i][0].power_db)
    doubts = [f"Source {n} {doubt}." for n, i in enumerate(order) for doubt in described[i][1]]
    return [described[i][0] for i in order], doubts, order
