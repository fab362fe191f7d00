"""Each source's own waveform: the Wiener filter of the fitted model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.arrays.array import toward
from arrayloc.pursuit.field import Emitter, Field
from arrayloc.pursuit.stream import Stream
from arrayloc.pursuit.window import Window
from arrayloc.spectra.nulls import Nulls
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.types import Complexes, Floats, Signal


def to_origin(field: Field, centroid: Floats, emitter: Emitter, frequencies: Floats) -> Complexes:
    """Return the factor, (frequencies,), from the array's centroid to the user's origin."""
    if field.search is None or emitter.direction is None:
        return np.ones(len(frequencies), complex)
    lead = toward(*emitter.direction) @ centroid / field.search.array.speed
    return np.asarray(np.exp(-2j * np.pi * frequencies * lead))


def _centre_gains(
    field: Field, emitter: Emitter, frequencies: Floats, vectors: Complexes
) -> Complexes:
    """Return what each of an emitter's `vectors` amounts to at the centroid, (components, n)."""
    exact = replace(field, separable=False).response(emitter, frequencies)[0]
    return np.asarray(inner(exact, vectors)[0] / energy(exact))


@dataclass(frozen=True, eq=False)
class WindowSeparation:
    """The exact fit to one window; it also fills in the samples that were not observed.

    The first `listed` of `emitters` are the sources; the rest are nulled and left in the residual.
    """

    window: Window
    field: Field
    emitters: list[Emitter]
    listed: int
    centroid: Floats

    def waveform(self, index: int) -> Signal:
        """Return one source at the origin, (time,)."""
        emitter, frame = self.emitters[index], self.window.frame
        waves = self.window.waves(self.field, emitter)
        frequencies = self.window.frequencies(frame.bins[waves.atoms])
        gains = _centre_gains(self.field, emitter, frequencies, waves.vectors)
        gains *= to_origin(self.field, self.centroid, emitter, frequencies)
        spectrum = np.zeros(len(frame.bins), complex)
        spectrum[waves.atoms] = np.sum(waves.amplitudes(self._correlations)[:, 0] * gains, axis=0)
        return frame.synthesise(spectrum)[: frame.length]

    def at_sensors(self) -> Signal:
        """Return the listed sources as the sensors heard them, (sensors, time)."""
        frame, spectrum = self.window.frame, np.zeros_like(self._correlations)
        for emitter in self.emitters[: self.listed]:
            waves = self.window.waves(self.field, emitter)
            spectrum[:, waves.atoms] += waves.product(self._correlations)
        return frame.synthesise(spectrum)[:, : frame.length]

    @cached_property
    def _correlations(self) -> Complexes:
        return self.window.correlations(self.field, self.emitters)


@dataclass(frozen=True, eq=False)
class StreamSeparation:
    """The same filter, applied frame by frame to `length` samples times the sensors' `weights`."""

    stream: Stream
    field: Field
    emitters: list[Emitter]
    listed: int
    centroid: Floats
    weights: Floats
    length: int

    def waveform(self, index: int) -> Signal:
        """Return one source at the origin, (time,)."""
        emitter, frequencies = self.emitters[index], self.stream.frequencies
        vectors, filters = self._filter(emitter)
        gains = _centre_gains(self.field, emitter, frequencies, vectors)
        gains *= to_origin(self.field, self.centroid, emitter, frequencies)
        return np.asarray(self._applied(gains.T[:, None] @ filters)[0])

    def at_sensors(self) -> Signal:
        """Return the listed sources as the sensors heard them, (sensors, time)."""
        sensors = self.field.cells.sensors
        matrices = np.zeros((len(self.field.cells), sensors, sensors), complex)
        for emitter in self.emitters[: self.listed]:
            vectors, filters = self._filter(emitter)
            matrices += vectors.T @ filters
        return self._applied(matrices)

    def _filter(self, emitter: Emitter) -> tuple[Complexes, Complexes]:
        """Return its ``v``, as a stack, and ``v^H R^-1``, (cells, components, sensors)."""
        vectors = self.field.stack(
            [self.field.regularised(emitter)], slice(0, len(self.field.cells))
        )
        return vectors, self._nulls.apply(vectors).conj().transpose(2, 0, 1)

    @cached_property
    def _nulls(self) -> Nulls:
        emitters = [self.field.regularised(emitter) for emitter in self.emitters]
        return self.field.nulls(emitters, slice(0, len(self.field.cells)))

    def _applied(self, matrices: Complexes) -> Signal:
        """Multiply the recording by `matrices`, (cells, outputs, sensors), at each frequency."""
        if self.field.search is None:  # each channel alone; the first stands for the origin
            matrices = matrices * np.eye(len(self.weights))
        bins, weighted = self.stream.bins, matrices * self.weights

        def change(spectra: Complexes) -> Complexes:
            changed = np.zeros((len(spectra), matrices.shape[1], spectra.shape[2]), spectra.dtype)
            changed[..., bins] = (weighted @ spectra[..., bins].T).T
            return changed

        return self.stream.frames.filtered(change, matrices.shape[1], self.length)
