"""Each source's own waveform: the Wiener filter ``v v^H R^-1 z`` of the fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from arrayloc.model.component import Component, joint_span
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.exact_window import ExactWindow
from arrayloc.model.framing import Framing
from arrayloc.model.free_power import FreePowerModel
from arrayloc.pursuit.mixture_steps import Talker
from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.types import Complexes, Floats, Indices, Signal

_REVERBERATION = 0.03  # of a bin's power, which the filter takes to come from no talker


class Waveforms(Protocol):
    """The signals of the emitters that were found, by their numbers, worked out when asked for."""

    def at_origin(self, emitter: int) -> Signal:
        """Return one, (time,)."""

    def at_sensors(self, emitters: Sequence[int]) -> Signal:
        """Return their sum, (sensors, time)."""


@dataclass(frozen=True)
class Silence:
    """No emitters, in samples of this `shape`."""

    shape: tuple[int, int]

    def at_origin(self, emitter: int) -> Signal:
        """Return zeros."""
        return np.zeros(self.shape[1])

    def at_sensors(self, emitters: Sequence[int]) -> Signal:
        """Return zeros."""
        return np.zeros(self.shape)


@dataclass(frozen=True, eq=False)
class WindowWaveforms:
    """The exact fit to one window; it also fills in the samples that were not observed.

    Each of `emitters` is a list of `components`. The others are nulled, and left in the residual.
    """

    window: ExactWindow
    model: CovarianceModel
    components: list[Component]
    emitters: list[list[Component]]

    def at_origin(self, emitter: int) -> Signal:
        """Return one, (time,)."""
        frame = self.window.frame
        spectrum = np.zeros(len(frame.bins), complex)
        for part in self.emitters[emitter]:
            waves = self.window.waves(self.model, part)
            frequencies = self.window.frequencies(frame.bins[waves.atoms])
            gains = _gains_to_origin(self.model, part, frequencies, waves.vectors)
            spectrum[waves.atoms] += np.sum(waves.amplitudes(self._correlations)[:, 0] * gains, 0)
        return frame.synthesise(spectrum)[: frame.length]

    def at_sensors(self, emitters: Sequence[int]) -> Signal:
        """Return their sum, (sensors, time)."""
        frame, spectrum = self.window.frame, np.zeros_like(self._correlations)
        for part in (part for each in emitters for part in self.emitters[each]):
            waves = self.window.waves(self.model, part)
            spectrum[:, waves.atoms] += waves.product(self._correlations)
        return frame.synthesise(spectrum)[:, : frame.length]

    @cached_property
    def _correlations(self) -> Complexes:
        return self.window.correlations(self.model, self.components)


@dataclass(frozen=True, eq=False)
class FrameWaveforms:
    """The same filter for each block of time, applied frame by frame to `length` samples."""

    framing: Framing
    model: CovarianceModel
    components: list[Component]
    emitters: list[list[Component]]
    length: int
    ridge: float | None

    def at_origin(self, emitter: int) -> Signal:
        """Return one, (time,)."""
        return np.asarray(self._filtered(self.emitters[emitter], to_origin=True)[0])

    def at_sensors(self, emitters: Sequence[int]) -> Signal:
        """Return their sum, (sensors, time)."""
        parts = [part for each in emitters for part in self.emitters[each]]
        return self._filtered(parts, to_origin=False)

    def _filtered(self, parts: list[Component], *, to_origin: bool) -> Signal:
        stft, edges = self.framing.stft, self.model.snapshots.edges
        outputs = 1 if to_origin else stft.sensors
        if not parts:
            return np.zeros((outputs, self.length))
        span = joint_span(parts)
        shape = len(edges) - 1, span.stop - span.start, outputs, stft.sensors
        matrices = np.zeros(shape, complex)
        bins = self.framing.bins.reshape(self.model.snapshots.bins, -1)[span]  # they may be paired
        for part in parts:
            own = self._matrices(part, to_origin=to_origin)
            if own.shape[3] < stft.sensors:  # each channel alone; the first stands for the origin
                own = own * np.eye(stft.sensors)[:outputs]
            matrices[:, part.overlap(span)[1]] += own

        def change(spectra: Complexes, middles: Indices) -> Complexes:
            changed = np.zeros((len(spectra), outputs, spectra.shape[2]), spectra.dtype)
            blocks = np.searchsorted(edges[1:-1], middles, "right")
            for block in np.unique(blocks):
                frames = np.flatnonzero(blocks == block)[:, None]
                for each in bins.T:
                    mixed = matrices[block] @ spectra[frames, :, each].transpose(1, 2, 0)
                    changed[frames, :, each] = mixed.transpose(2, 0, 1)
            return changed

        return stft.filtered(change, outputs, self.length)

    def _matrices(self, part: Component, *, to_origin: bool) -> Complexes:
        """Return its filter, (blocks, its bins, outputs, sensors)."""
        model, span, blocks = self.model, part.span, self.model.snapshots.blocks
        components = [_with_margins(model.with_ridge(c, self.ridge)) for c in self.components]
        part = components[self.components.index(part)]
        filters = model.inverse(components, span).apply(model.stack([part], span))
        bins = np.arange(span.start, span.stop).repeat(blocks)
        filters = model.noise.whitened(filters, bins, adjoint=True).conj()
        filters = filters.reshape(*filters.shape[:2], -1, blocks) * np.sqrt(model.snr(part))
        frequencies = model.snapshots.frequencies[span]
        outputs = model.steering(part, frequencies)[0]
        if to_origin:
            outputs = _gains_to_origin(model, part, frequencies, outputs)[:, None]
        return np.asarray(np.einsum("rof,rpft->tfop", outputs, filters))


@dataclass(frozen=True, eq=False)
class TalkerWaveforms:
    """A Wiener filter for each STFT bin, whose power is shared among the talkers it resembles."""

    framing: Framing
    model: FreePowerModel
    talkers: list[Talker]
    length: int

    def at_origin(self, emitter: int) -> Signal:
        """Return one, (time,)."""
        frequencies = self.model.data.snapshots.frequencies
        mixing = np.zeros((len(frequencies), len(self.talkers), 1), complex)
        location = self.talkers[emitter].location
        mixing[:, emitter, 0] = self.model.manifold.to_origin(frequencies, location)
        return np.asarray(self._remixed(mixing)[0])

    def at_sensors(self, emitters: Sequence[int]) -> Signal:
        """Return their sum, (sensors, time)."""
        return self._remixed(self._steering * np.isin(range(len(self.talkers)), emitters)[:, None])

    @cached_property
    def _steering(self) -> Complexes:
        """(bins, talkers, sensors)."""
        locations = np.array([each.location for each in self.talkers])
        return self.model.manifold.table(self.model.data.snapshots.frequencies, locations).mT

    def _remixed(self, mixing: Complexes) -> Signal:
        """Return the talkers' signals through `mixing`, (bins, talkers, outputs)."""
        framing, frequencies = self.framing, self.model.data.snapshots.frequencies
        bins = framing.bins[np.searchsorted(framing.frequencies, frequencies)]

        def change(spectra: Complexes, _: Indices) -> Complexes:
            frames, sensors, size = spectra.shape
            changed = np.zeros((frames, mixing.shape[2], size), spectra.dtype)
            values = spectra[..., bins].transpose(2, 0, 1).reshape(-1, sensors).astype(complex)
            signals = self._signals(values, np.repeat(np.arange(len(bins)), frames))
            changed[..., bins] = (signals.reshape(len(bins), frames, -1) @ mixing).transpose(
                1, 2, 0
            )
            return changed

        return framing.stft.filtered(change, mixing.shape[2], self.length)

    def _signals(self, values: Complexes, bins: Indices) -> Complexes:
        """Return each talker's amplitude, (n, talkers), in `values`, (n, sensors)."""
        model, locations = self.model, np.array([each.location for each in self.talkers])
        ratios = model.likelihoods(model.whitened(values, bins), bins, locations)
        shares = np.einsum("ls,lsi->il", [each.shares for each in self.talkers], ratios) + 1e-300
        power = np.mean(np.abs(values) ** 2, axis=1)
        noise = model.noise.floor[bins] * self.framing.stft.level**2 + _REVERBERATION * power
        amplitudes = np.sqrt(shares / shares.sum(axis=1, keepdims=True) * (power / noise)[:, None])
        vectors = (amplitudes[..., None] * self._steering[bins]).transpose(1, 2, 0)
        return np.asarray(
            amplitudes * InverseCovariance.of(vectors).amplitudes(values.T[None])[:, 0].T
        )


@dataclass(frozen=True, eq=False)
class JoinedWaveforms:
    """Emitters from several searches: each is some `Waveforms`, with its number in those."""

    emitters: list[tuple[Waveforms, int]]

    def at_origin(self, emitter: int) -> Signal:
        """Return one, (time,)."""
        waveforms, number = self.emitters[emitter]
        return waveforms.at_origin(number)

    def at_sensors(self, emitters: Sequence[int]) -> Signal:
        """Return their sum, (sensors, time)."""
        wanted: dict[Waveforms, list[int]] = {waveforms: [] for waveforms, _ in self.emitters}
        for waveforms, number in (self.emitters[each] for each in emitters):
            wanted[waveforms].append(number)
        return np.asarray(sum(each.at_sensors(numbers) for each, numbers in wanted.items()))


def _gains_to_origin(
    model: CovarianceModel, component: Component, frequencies: Floats, vectors: Complexes
) -> Complexes:
    """Return what each of a component's `vectors` amounts to at the origin, (rank, frequencies)."""
    exact = replace(model, separable=False).steering(component, frequencies)[0]
    at_origin = model.manifold.to_origin(frequencies, component.location)
    return np.asarray(inner(exact, vectors)[0] / energy(exact) * at_origin)


def _with_margins(component: Component) -> Component:
    """Return it on for a block longer at each end, since a frame reaches into the next block."""
    padded = np.pad(component.activity, 1)
    around = np.maximum(padded[:-2], padded[2:])
    return replace(component, activity=np.where(component.activity > 0, component.activity, around))
