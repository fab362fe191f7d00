"""Each component's own signal, cut out of an excerpt with the other components nulled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arrayloc.emitters.excerpt import Excerpt
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.spectra.bands import without_skirts
from arrayloc.spectra.fft import fft, ifft
from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.spectra.vectors import inner
from arrayloc.support.masks import widened
from arrayloc.support.types import Complexes, Floats, Indices, Mask

UNRESOLVED = 0.98  # correlation of two steering vectors above which neither can be nulled
NARROW_BINS = 48  # of the model; no wider, and its bins are too coarse to measure a band by
_OVERWHELMED = 1e-3  # of the strongest power
_LEAST_PAUSES = 0.25  # of the time, for a weak signal to be judged by those alone
_SKIRT, _RIM = 0.025, 32  # of the power on either side; and bins that keep a line whole
_SOFT_EDGE = 8  # bins of the model; a burst then rings 50 dB down after half a frame
_MOST_WORK = 2**18  # multiplications in working out one beamformer
_MOST_NODES = 8  # in a bin of the model; its steps then leave 18 dB less than the bin's own blur


@dataclass(frozen=True, eq=False)
class Baseband:
    """A band of an `excerpt`, as the average sensor has it.

    Attributes
    ----------
    start, spectrum
        Its first bin of the excerpt, and its values from there, (bins,).
    noise, signal
        (bins,) the mean square of the noise in them, and of the component while it is on.
    clear
        (blocks,) whether no other component gets into it then. The `spectrum` is silent otherwise.
    edges
        (blocks + 1,) the samples that bound the blocks.
    weights, steering
        (1, sensors, bins) the beamformer and the steering vector, in units of the noise's
        covariance; None for a sum of components.
    """

    excerpt: Excerpt
    start: int
    spectrum: Complexes
    noise: Floats
    signal: Floats
    clear: Mask
    edges: Indices
    weights: Complexes | None = None
    steering: Complexes | None = None

    @property
    def width(self) -> int:
        """How many bins it has."""
        return len(self.spectrum)

    @property
    def stop(self) -> int:
        """One past its last bin."""
        return self.start + self.width

    @property
    def steps(self) -> int:
        """A power of two of steps across the period that holds the square of its waveform."""
        return 1 << (2 * self.width - 1).bit_length()

    @property
    def energy(self) -> float:
        """The sum of its squares, less what its noise adds."""
        return float(np.vdot(self.spectrum, self.spectrum).real - self.heard_noise.sum())

    @property
    def heard_noise(self) -> Floats:
        """The mean square, (bins,), that noise adds to its `spectrum`, which is silent in part."""
        return self.noise * (np.count_nonzero(self.clear) / len(self.clear))

    def waveform(self, steps: int, spectrum: Complexes | None = None) -> Complexes:
        """Return it, or another `spectrum` over its bins, in time, with its first bin at 0 Hz.

        The period has so many `steps`, of which those that the excerpt fills are returned. Noise
        has the mean square `noise.sum()`.
        """
        excerpt = self.excerpt
        values = ifft(self.spectrum if spectrum is None else spectrum, steps)
        kept = -(-steps * excerpt.length // excerpt.period)
        return np.asarray(values[:kept] * (steps * np.sqrt(excerpt.length / excerpt.period)))

    def blocks(self, steps: int) -> tuple[Indices, Mask]:
        """Return the block of each step of its `waveform`, and whether that step can be trusted."""
        (_, inside), blocks = self.excerpt.places(steps), self.excerpt.blocks(steps, self.edges)
        return blocks, inside & self.clear[blocks]

    def gap_to(self, other: "Baseband") -> int:
        """Return the bins between the two, round the ends of a complex spectrum if that is less."""
        gap = max(other.start - self.stop, self.start - other.stop)
        around = self.excerpt.period - gap - self.width - other.width
        return gap if self.excerpt.real else min(gap, around)

    @cached_property
    def core(self) -> "Baseband":
        """It without its skirts, which may be another transmitter's from nearby."""
        core = without_skirts(self.signal, _SKIRT)
        return self.within(self.start + core.start - _RIM, self.start + core.stop + _RIM)

    def silenced(self, spectrum: Complexes) -> Complexes:
        """Return a `spectrum` over its bins, silent in the blocks that are not clear."""
        if self.clear.all() or not self.width:
            return spectrum
        return _gated(self.excerpt, spectrum, 0, self.clear, self.edges)

    def gated(self, clear: Mask) -> "Baseband":
        """Return it with only these blocks `clear`."""
        if np.array_equal(clear, self.clear):
            return self
        band = replace(self, clear=clear)
        return replace(band, spectrum=band.silenced(self.spectrum))

    def within(self, start: int, stop: int) -> "Baseband":
        """Return the part between these bins of the excerpt."""
        start = max(start, self.start)
        stop = max(min(stop, self.stop), start)
        own = slice(start - self.start, stop - self.start)
        spectrum, noise, signal = self.spectrum[own], self.noise[own], self.signal[own]
        weights, steering = (
            None if each is None else each[..., own] for each in (self.weights, self.steering)
        )
        arrays = spectrum, noise, signal, self.clear, self.edges
        return Baseband(self.excerpt, start, *arrays, weights, steering)


def baseband_of(
    model: CovarianceModel, excerpt: Excerpt, component: Component, others: Sequence[Component]
) -> Baseband:
    """Return the output of a beam that passes `component` whole, and nulls those that it meets."""
    snapshots, noise = model.snapshots, model.noise
    model = replace(model, separable=False) if model.separable else model
    near = [each for each in others if each.touches(component.span)]
    component = _short_of_neighbours(model, component, near)
    fineness = snapshots.spacing / excerpt.spacing
    first = float(snapshots.frequencies[0] - excerpt.frequencies[0]) / excerpt.spacing
    start, stop = (  # a quarter of a bin settles the ties at the edges
        min(max(math.ceil(first + (edge - 0.5) * fineness + 0.25), 0), len(excerpt.frequencies))
        for edge in (component.start, component.stop)
    )
    frequencies = excerpt.frequencies[start:stop]
    bins = ((np.arange(start, stop) - first) / fineness + 0.49).astype(np.intp)
    bins = np.minimum(np.maximum(bins, component.start), component.stop - 1)
    floor, own = noise.floor[bins], bins - component.start

    nulled, leakage = [], np.zeros(snapshots.blocks)
    for other in (each for each in near if each.touches(component.span)):
        correlation = model.correlation(component, other)
        if other.meets(component) and correlation < UNRESOLVED:
            nulled.append(other)
        else:
            leakage += correlation * other.spectrum_over(component.span).sum() * other.activity
    weights, steering = _beamformer(model, component, nulled, frequencies, bins)
    passed = inner(weights, steering)[0, 0].real
    weights = weights * (1 / passed)

    clear = _clear_blocks(model, excerpt, component, others, leakage)
    rim = 0 if clear.all() or start == stop else round(_SOFT_EDGE * fineness)
    nearest = np.arange(-rim, stop - start + rim).clip(0, stop - start - 1) if rim else slice(None)
    sensors = excerpt.spectrum.take(np.arange(start - rim, stop + rim), axis=1, mode="clip")
    white = noise.whitened(sensors[None].astype(complex), bins[nearest])
    values = inner(weights[..., nearest], white)[0, 0]
    if rim:
        values = _gated(excerpt, values, rim, clear, snapshots.edges)
    signal = component.spectrum[own]
    return Baseband(
        excerpt, start, values, floor / passed, signal, clear, snapshots.edges, weights, steering
    )


def _clear_blocks(
    model: CovarianceModel,
    excerpt: Excerpt,
    component: Component,
    others: Sequence[Component],
    leakage: Floats,
) -> Mask:
    """Return the blocks, (blocks,), in which it outweighs the `leakage` of others into its beam."""
    snapshots, noise = model.snapshots, model.noise
    if snapshots.blocks == 1:
        return np.ones(1, bool)
    in_beam = noise.floor[component.span].sum() / snapshots.sensors
    expected = component.power_while_on * component.activity + in_beam
    clear = leakage + in_beam * (noise.level - 1) < expected
    if is_overwhelmed(component, others):
        pauses = _pauses(max(others, key=lambda each: each.power))
        if excerpt.coverage(snapshots.edges) @ pauses > _LEAST_PAUSES * excerpt.length:
            clear &= pauses
    return np.asarray(clear)


def _short_of_neighbours(
    model: CovarianceModel, component: Component, others: Sequence[Component]
) -> Component:
    """Return it without any skirt that reaches into a neighbour which no beam could keep out."""
    start, stop = component.start, component.stop
    for other in (each for each in others if each.covers(component)):
        if model.correlation(component, other) > UNRESOLVED:
            core = component.core
            start = max(start, other.core.stop) if other.core.stop <= core.start else start
            stop = min(stop, other.core.start) if other.core.start >= core.stop else stop
    if (start, stop) == (component.start, component.stop):
        return component
    return replace(component, start=start, spectrum=component.spectrum_over(slice(start, stop)))


def _gated(excerpt: Excerpt, values: Complexes, rim: int, clear: Mask, edges: Indices) -> Complexes:
    """Return a spectrum without `rim` bins at each end, and silent in the blocks not `clear`.

    The rims are tapered first, or a far stronger burst would ring on into the clear blocks.
    """
    rising = np.sin(np.pi / 2 * (np.arange(rim) + 0.5) / rim) ** 2
    taper = np.concatenate([rising, np.ones(len(values) - 2 * rim), rising[::-1]])
    wave = ifft(values * taper, 1 << (2 * len(values) - 1).bit_length())
    blocks = excerpt.blocks(len(wave), edges)
    wave[: len(blocks)] *= clear[blocks]
    return fft(wave)[rim : len(values) - rim]


def is_overwhelmed(component: Component, others: Sequence[Component]) -> bool:
    """Return whether it is narrow, and seen in the pauses of a burst that is far stronger.

    Such a burst lowers the gain of a cheap receiver, and so modulates all its spurs alike.
    """
    strongest = max([component, *others], key=lambda each: each.power)
    if component.width > NARROW_BINS or component.power > _OVERWHELMED * strongest.power:
        return False
    pauses = _pauses(strongest)
    return bool(pauses.mean() > _LEAST_PAUSES and np.mean(component.activity[pauses] > 0) > 0.5)


def _pauses(component: Component) -> Mask:
    return ~widened(component.activity > 0)


def _beamformer(
    model: CovarianceModel,
    component: Component,
    nulled: list[Component],
    frequencies: Floats,
    bins: Indices,
) -> tuple[Complexes, Complexes]:
    """Return ``R^-1 a`` and ``a``, (1, sensors, frequencies), which lie in these `bins`.

    Where there are very many to work out, neighbours within a bin share them.
    """
    work = len(bins) * model.snapshots.sensors * (len(nulled) + 1) ** 2
    fineness = len(bins) // component.width
    stride = max(min(work // _MOST_WORK, fineness), fineness // _MOST_NODES, 1)
    nodes = np.minimum(np.arange(stride // 2, len(bins) + stride // 2, stride), len(bins) - 1)
    frequencies, at_nodes = frequencies[nodes], bins[nodes]

    def white_steering(of: Component) -> Complexes:
        return model.noise.whitened(model.steering(of, frequencies)[0], at_nodes)

    def amplitude(of: Component) -> Floats:
        snr = of.spectrum_over(component.span) / model.noise.floor[component.span]
        return np.asarray(np.sqrt(snr)[at_nodes - component.start])

    weights = steering = white_steering(component)
    if nulled:
        vectors = np.concatenate([white_steering(each) * amplitude(each) for each in nulled])
        weights = InverseCovariance.of(vectors).apply(steering)
    if stride == 1:
        return weights, steering
    nearest = np.arange(len(bins)) // stride
    return weights.take(nearest, axis=2), steering.take(nearest, axis=2)


def summed(bands: Sequence[Baseband]) -> Baseband:
    """Return the basebands as one. Where they overlap, the first has the say while it is clear."""
    if len(bands) == 1:
        return bands[0]
    start, stop = min(each.start for each in bands), max(each.stop for each in bands)
    spectrum, (noise, signal) = np.zeros(stop - start, complex), np.zeros((2, stop - start))
    taken = np.zeros(stop - start, bool)
    for band in bands:
        own = slice(band.start - start, band.stop - start)
        spectrum[own] += band.spectrum * ~taken[own]
        noise[own], signal[own] = np.maximum(noise[own], band.noise), signal[own] + band.signal
        taken[own] |= band.clear.all()
    clear = np.any([each.clear for each in bands], axis=0)
    return Baseband(bands[0].excerpt, start, spectrum, noise, signal, clear, bands[0].edges)


def independent_part(band: Baseband, other: Baseband, floor: float, most: int) -> Baseband:
    """Return `band`, where the two overlap, less what the model expects it to share with `other`.

    Two beams pick up some of the same noise, of density `floor`, and a little of each other. At
    `most` so many bins are returned, from the middle.
    """
    part = band.within(other.start, other.stop)
    start = part.start + max(part.width - most, 0) // 2
    part = part.within(start, start + most)
    reference = other.within(part.start, part.stop)
    assert part.weights is not None and part.steering is not None  # noqa: PT018
    assert reference.weights is not None and reference.steering is not None  # noqa: PT018
    one, two = part.weights, reference.weights
    shared = floor * inner(one, two) + reference.signal * inner(one, reference.steering)
    shared += part.signal * inner(part.steering, two)
    slope = shared[0, 0] / (reference.signal + reference.noise)
    return replace(part, spectrum=part.spectrum - slope * reference.spectrum)
