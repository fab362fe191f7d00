"""From a group of components to the figures that are reported of its emitter."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from arrayloc.arrays.array import angular_difference
from arrayloc.arrays.manifold import AZIMUTH, Location
from arrayloc.emitters.bandwidth import as_line, band_in_excerpt, band_in_model, holds_own_harmonic
from arrayloc.emitters.basebands import NARROW_BINS, Baseband, baseband_of, is_overwhelmed, summed
from arrayloc.emitters.bearings import Estimate, with_bearing
from arrayloc.emitters.direct_path import of_direct_path
from arrayloc.emitters.spatial_spectrum import CrossSpectra, cross_spectra_under
from arrayloc.emitters.timing import (
    Stretch,
    stretches_of_blocks,
    stretches_of_envelope,
    throughout,
    turns_of,
    unbroken,
)
from arrayloc.model.component import Component, joint_span, without
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.detection import SURE
from arrayloc.pursuit.misfit import CLEAR
from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Artefact, ArtefactKind, Burst, Source
from arrayloc.spectra.bands import even_shares
from arrayloc.support.types import Interval

Clock = Callable[[float], float]  # from a sample of the recording to seconds

_MOST_MEASURED_BURSTS = 32
_LEAST_TIMED = 256  # snapshots; a narrower band is widened for timing, if it has skirts
_RIM = 0.05  # of a window, at each end, that the tapers of its frames hide
# Of the echoes after the strongest. Where there are several, one more may well lie in the direct
# path's beam, which takes it for a change of bearing.
_UNRESOLVED_ECHO = 0.05
# Of a room's diffuse field, the share that comes from a few sides and pulls a bearing toward them.
# It gave honest deviations in simulated rooms.
_ONE_SIDED = 0.15
_USUAL_MISFIT = 0.01  # assumed of a source, if the search had no effort left to measure it
_AGREEING = 5.0  # standard deviations within which a part's location counts toward the whole's


@dataclass(frozen=True)
class Finding:
    """An emitter, the diagnostics that concern it, and each of its times on the air.

    Its `location` and the data's `cross_spectra` in its band are for the spatial spectrum.
    """

    source: Source
    diagnostics: list[Diagnostic]
    bursts: tuple[Burst, ...]
    location: Location
    cross_spectra: Callable[[], CrossSpectra]


@dataclass(frozen=True, eq=False)
class Describer:
    """Describes emitters in `span` of a fitted `model`, given its components' signals in `bands`.

    `noise_share` is the share of the floor that is the sensors' noise. If the recording is
    `steady`, only a source that a stronger one masks is timed. If it holds `speech`, an emitter's
    bursts are syllables, and not packets. If it is `clipped`, the strongest emitter is to blame.
    """

    model: CovarianceModel
    span: slice
    bands: dict[Component, Baseband]
    clock: Clock
    noise_share: float = 1.0
    steady: bool = True
    speech: bool = False
    clipped: bool = False

    def finding(
        self, parts: Sequence[Component], echoes: Sequence[Component], *, doubtful: bool
    ) -> Finding:
        """Return the emitter of these components, strongest first; if `doubtful`, warn of it."""
        snapshots, whole = self.model.snapshots, _as_one(parts)
        band = summed([self.bands[each] for each in parts])
        low, high = self._band(parts)
        measure = partial(band_in_excerpt, folded=self._is_folded(parts))
        first, last = int(snapshots.edges[0]), int(snapshots.edges[-1])
        power, narrow = whole.power, high - low <= NARROW_BINS * snapshots.spacing
        steady = whole.activity.all() or is_overwhelmed(parts[0], list(self.bands))
        margin = max(each.margin for each in parts)
        faint = (narrow or not steady) and margin < SURE and band.excerpt.whole
        line = as_line(band) if narrow and steady else None
        stretches = [throughout(first, last)] if line else self._stretches(parts, (low, high))
        start, stop, on = stretches[0].start, stretches[-1].stop, sum(s.on for s in stretches)
        power *= sum(self._received(each) for each in parts) / sum(each.power for each in parts)
        # In an exact window, the bins of a narrow band, or a carrier, hold its continuation too.
        peaked = narrow or whole.effective_width <= NARROW_BINS
        if peaked and not snapshots.blur and self.model.beam_snr(parts[0]) > CLEAR:
            power = max(_mean_square(band), power / 4)
        if line:
            low, high = line.frequency - line.width / 2, line.frequency + line.width / 2
        elif snapshots.blur and (narrow or faint):
            seen = self._with_surroundings(whole, parts) if faint else self._around(band, low, high)
            low, high = measure(seen, *_longest(band, start, stop)) or (low, high)

        source = self._source(power, on / (last - first), (low, high))
        source = replace(
            source,
            kind="tone" if line else "band",
            start=self.clock(start),
            end=self.clock(stop),
            duty=float(on / (stop - start)),
        )
        diagnostics: list[Diagnostic] = []
        if self.model.manifold.axes:
            estimate = self._estimate(parts, echoes)
            source, diagnostics = with_bearing(source, self.model.manifold, estimate)
        if margin <= 0 or doubtful:
            diagnostics.insert(0, Diagnostic("insignificant"))
        measured = band.excerpt.whole and 1 < len(stretches) <= _MOST_MEASURED_BURSTS
        bursts = []
        for each in stretches:
            edges = (low, high)
            if measured:
                then_on = summed([self.bands[part] for part in each.parts])
                edges = measure(then_on, each.start, each.stop) or self._band(each.parts)
            length = each.stop - each.start
            own = self._source(
                power * each.energy * (last - first) / length, each.on / length, edges
            )
            then = replace(
                source,
                frequency=own.frequency,
                bandwidth=own.bandwidth,
                power_db=own.power_db,
                snr_db=own.snr_db,
                start=self.clock(each.start),
                end=self.clock(each.stop),
                duty=float(each.on / length),
            )
            bursts.append(Burst(then, self.clock(each.peak), margin, self.speech))
        spectra = partial(cross_spectra_under, snapshots, self.model.manifold, parts[0])
        return Finding(source, diagnostics, tuple(bursts), parts[0].location, spectra)

    def artefact(self, parts: Sequence[Component], kind: ArtefactKind) -> Artefact:
        """Return the artefact that these components make up, as yet without its source."""
        source = self._source(sum(each.power for each in parts), 1.0, self._band(parts))
        azimuth, elevation = parts[0].location[:2] if self.model.manifold.axes else (None, None)
        return Artefact(
            kind, source.frequency, source.bandwidth, source.power_db, azimuth, elevation
        )

    def _received(self, component: Component) -> float:
        """Return its power at the average sensor, with its gain errors."""
        if component.gain_errors is None:
            return component.power
        gains = component.gain_errors.gains(self.model.snapshots.frequencies[component.span])
        squares = np.mean(np.abs(gains) ** 2, axis=0)
        return component.power * float(np.average(squares, weights=component.spectrum))

    def _band(self, parts: Sequence[Component]) -> Interval:
        others = [each for each in self.bands if each not in parts]
        return band_in_model(self.model, _as_one(parts), others, folded=self._is_folded(parts))

    def _is_folded(self, parts: Sequence[Component]) -> bool:
        clips = self.clipped and max(self.bands, key=lambda each: each.power) in parts
        return clips and holds_own_harmonic(summed([self.bands[each] for each in parts]))

    def _around(self, band: Baseband, low: float, high: float) -> Baseband:
        """Return `band` without the lobes that are too far from these hertz to move an edge."""
        excerpt, reach = band.excerpt, NARROW_BINS * self.model.snapshots.spacing
        edges = (np.array([low - reach, high + reach]) - excerpt.frequencies[0]) / excerpt.spacing
        return band.within(*edges.astype(int).tolist())

    def _with_surroundings(self, whole: Component, parts: Sequence[Component]) -> Baseband:
        """Return its signal, with as much again of the free spectrum on either side.

        Blocks of time dilute a faint burst, and wide bins a narrow band, so its component may hold
        only a part of it.
        """
        others = without(list(self.bands), *parts)
        below = [each.stop for each in others if each.start < whole.start]
        above = [each.start for each in others if each.stop > whole.stop]
        start = min(max(whole.start - whole.width, self.span.start, *below), whole.start)
        stop = max(min(whole.stop + whole.width, self.span.stop, *above), whole.stop)
        wider = replace(whole, start=start, spectrum=whole.spectrum_over(slice(start, stop)))
        return baseband_of(self.model, self.bands[parts[0]].excerpt, wider, others)

    def _source(self, power: float, duty: float, band: Interval) -> Source:
        """Return one of mean `power`, as a `Component` has it, that is on for a share `duty`."""
        snapshots, (low, high) = self.model.snapshots, band
        lowest = float(snapshots.frequencies[0])
        first, last = ((edge - lowest) / snapshots.spacing + 0.5 for edge in band)
        floor = self.model.noise.floor.take(np.arange(int(first), int(last) + 1), mode="clip")
        noise = self.noise_share * float(floor.sum()) / len(floor) * (last - first)
        return Source(
            frequency=(low + high) / 2,
            bandwidth=high - low,
            power_db=10 * math.log10(power * snapshots.bin_power),
            snr_db=10 * math.log10(power / duty / noise),
        )

    def _stretches(self, parts: Sequence[Component], occupied: Interval) -> list[Stretch]:
        """Return its times on the air. Each channel that it hops to is timed in its own band."""
        turns, total, stretches = turns_of(parts), sum(each.power for each in parts), []
        for turn in turns:
            whole, band = _as_one(turn), summed([self.bands[each] for each in turn])
            own = self._from_envelope(whole, band, self._band(turn) if turns[1:] else occupied)
            for each in own or stretches_of_blocks(whole.activity, self.model.snapshots.edges):
                energy = each.energy * whole.power / total
                stretches.append(replace(each, energy=energy, parts=tuple(turn)))
        return unbroken(stretches)

    def _from_envelope(self, whole: Component, band: Baseband, occupied: Interval) -> list[Stretch]:
        """Return its times on the air, if they can be had more exactly than by blocks."""
        excerpt = band.excerpt
        if not excerpt.whole or (self.steady and not (self._masked(whole) or _at_an_end(band))):
            return []
        low, high = (np.array(occupied) - excerpt.frequencies[0]) / excerpt.spacing
        extra = max(_LEAST_TIMED - (high - low), (high - low) / 4) / 2
        return stretches_of_envelope(
            band.within(int(low - extra), int(high + extra) + 1), whole.activity
        )

    def _masked(self, whole: Component) -> bool:
        """Return whether it is clear in its beam, yet could switch unseen under a stronger one."""
        over = (each for each in self.bands if each is not whole)
        under = any(each.density_under(whole) > 2 * whole.power_while_on for each in over)
        return under and self.model.beam_snr(whole) > CLEAR

    def _estimate(self, parts: Sequence[Component], echoes: Sequence[Component]) -> Estimate:
        """Return the location of the strongest part, averaged with those that agree with it."""
        model, leader = self.model, parts[0]
        location, variance = np.array(leader.location), leader.variance.copy()
        axes = model.manifold.axes
        if len(parts) > 1:
            offsets = np.array([each.location for each in parts]) - location
            offsets[:, AZIMUTH] = angular_difference(0, offsets[:, AZIMUTH])
            offsets, variances = offsets[:, axes], np.array([each.variance[axes] for each in parts])
            variances[variances == 0] = np.inf
            agree = (offsets**2 <= _AGREEING**2 * (variances + variances[0])).all(axis=1)
            weights = 1 / variances[agree] + 1e-300
            location[axes] += np.average(offsets[agree], axis=0, weights=weights)
            variance[axes] = 1 / weights.sum(axis=0)
        snapshots = model.snapshots
        snr = snapshots.sensors * leader.spectrum / model.noise.floor[leader.span]
        weights = snr**2 / (1 + snr)
        frequencies = even_shares(snapshots.frequencies[leader.span], weights)
        tested = not (model.separable or model.effort.overdrawn)  # for gain and phase errors
        further = sorted(each.density_under(leader) for each in echoes)[:-1]
        hidden = _UNRESOLVED_ECHO * sum(further) / leader.power_while_on
        if snapshots.reverberant:
            diffuse = model.noise.floor[leader.span].sum()
            hidden += (_ONE_SIDED * diffuse / (diffuse + leader.power_while_on)) ** 2
        clear = model.beam_snr(leader) > CLEAR and not snapshots.reverberant
        estimate = Estimate(
            model.manifold.confine(location),
            variance,
            frequencies,
            sharpness=snapshots.count * leader.on.bit_count() * float(weights.sum()),
            gains=leader.gain_errors.gains(frequencies).T if leader.gain_errors else None,
            fit=1.0 if clear and tested else None,
            hidden=float(hidden + _USUAL_MISFIT * (model.effort.overdrawn and not leader.orders)),
        )
        return of_direct_path(model, leader, estimate)


def _as_one(parts: Sequence[Component]) -> Component:
    """Return one component with the parts' summed spectrum and activity, at the first's place."""
    if len(parts) == 1:
        return parts[0]
    span = joint_span(parts)
    activity = np.sum([each.power_while_on * each.activity for each in parts], axis=0)
    activity /= activity[activity > 0].mean()
    spectrum = np.sum([each.spectrum_over(span) * each.duty for each in parts], axis=0)
    return replace(
        parts[0], start=span.start, spectrum=spectrum / activity.mean(), activity=activity
    )


def _mean_square(band: Baseband) -> float:
    """Return that of its waveform less the noise's, as a sum of densities over the model's bins."""
    excerpt, wave = band.excerpt, band.waveform(max(band.steps, 256))
    return float(np.mean(np.abs(wave) ** 2) - band.noise.sum()) * excerpt.length / excerpt.period


def _at_an_end(band: Baseband) -> bool:
    """Return whether it lies mostly at the ends of an exact window, where frames see no change."""
    if band.excerpt.taper or band.width < _LEAST_TIMED:
        return False
    power = np.abs(band.waveform(band.steps // 2)) ** 2 - band.noise.sum()
    rim = max(int(_RIM * len(power)), 1)
    return bool(power[:rim].sum() + power[-rim:].sum() > abs(power.sum()) / 2)


def _longest(band: Baseband, start: float, stop: float) -> Interval:
    """Return the longest unbroken part of the excerpt between these samples."""
    pieces = band.excerpt.pieces.clip(start, stop)
    first, last = pieces[np.argmax(np.diff(pieces))]
    return float(first), float(last)
