"""The model: in each bin of time and frequency, the sensors' values are Gaussian with covariance

    R(t, f) = N(t, f) + sum over components of p(t, f) a(f) a(f)^H.

``N`` is the noise, ``a`` a component's steering vector times its gain and phase errors, and ``p``
its power. Here ``p(t, f) = activity(t) spectrum(f)``, and a steady source is the case of a single
block of time. `model.free_power` has the case of speech, whose ``p`` is free in every bin.

Everything is worked in units of the noise, in which ``R = I + V V^H``.
"""  # noqa: D400

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from weakref import WeakKeyDictionary

import numpy as np

from arrayloc.arrays.manifold import Manifold
from arrayloc.model.component import Component
from arrayloc.model.effort import Effort
from arrayloc.model.noise import Noise
from arrayloc.model.snapshots import Snapshots, flattened
from arrayloc.spectra.inverse_covariance import InverseCovariance
from arrayloc.spectra.vectors import add_waves, energy, scaled_columns
from arrayloc.support.types import Complexes, Floats

# Amplitudes this much larger turn a Wiener filter's nulls into projections, as in the paper's OMP.
# A component then accounts for all that comes from its direction within its support, even where
# that is 20 dB above its mean, as the peaks of a chirp or a keyed signal are.
_PROJECTING = 10.0

# A component's white steering vectors, after the setting for which they hold.
_Steered = WeakKeyDictionary[Component, tuple[object, Complexes]]


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    """The data, their noise and the geometry. The components are handed to its methods.

    Attributes
    ----------
    separable
        Whether a component has one spatial subspace for its whole band, as in the paper's section
        "Extension to space-time array processing", in place of a steering vector at each frequency.
    effort
        The work done so far, which copies of the model share.
    """

    snapshots: Snapshots
    noise: Noise
    manifold: Manifold
    separable: bool = False
    effort: Effort = field(default_factory=Effort)
    _steered: _Steered = field(default_factory=WeakKeyDictionary)

    @cached_property
    def averaged(self) -> "CovarianceModel":
        """The same model in a single block; `model.averaging` says when that will do."""
        if self.snapshots.blocks == 1:
            return replace(self)  # a model that held itself would outlive its use
        level = self.noise.level.mean(keepdims=True)
        noise = replace(self.noise, level=level, surge=None, gusts=None)
        return replace(self, snapshots=self.snapshots.averaged, noise=noise)

    @property
    def decorrelated(self) -> Snapshots:
        """The snapshots, on axes along which the noise is independent."""
        coherence = self.noise.coherence
        return coherence.whitened(self.snapshots) if coherence else self.snapshots

    def white(self, span: slice) -> Complexes:
        """Return the snapshots in units of the noise, (rows, sensors, bins of `span` * blocks)."""
        values, scale = self.decorrelated.values, np.sqrt(1 / self.noise.density(span).ravel())
        return scaled_columns(flattened(values), span.start * values.shape[3], scale)

    def snr(self, component: Component) -> Floats:
        """Return its density over the noise's at one sensor, (its bins, blocks)."""
        return component.spectrum[:, None] * component.activity / self.noise.density(component.span)

    def beam_snr(self, component: Component) -> float:
        """Return its mean SNR while it is on, in a beam of its own with nothing nulled."""
        snr = component.spectrum / self.noise.floor[component.span]
        return self.manifold.sensors * float(snr.sum()) / component.width

    def steering(
        self, component: Component, frequencies: Floats, *, jacobian: bool = False
    ) -> Complexes:
        """Return the vectors, (1, rank, sensors, frequencies), that span `component`.

        With `jacobian`, their derivatives by each parameter follow along the first axis. The
        coupled model has rank 1. The separable one has the steering vectors at a few frequencies
        across the band, which span its spatial Slepian space, whatever the frequency asked for.
        """
        nodes = frequencies
        if self.separable:
            low, high = self.snapshots.frequencies[[component.start, component.stop - 1]]
            nodes = low + (high - low) * _gauss_nodes(self._rank(component))
        vectors = self.manifold.steering(nodes, component.location, jacobian=jacobian)
        if component.gain_errors:
            vectors *= component.gain_errors.gains(nodes)
        if self.separable:
            basis = vectors.swapaxes(1, 2)[..., None] / np.sqrt(len(nodes))
            return np.repeat(basis, len(frequencies), axis=3)
        return vectors[:, None]

    def white_steering(
        self, component: Component, span: slice, *, jacobian: bool = False
    ) -> Complexes:
        """Return its `steering` over the bins of `span`, on the axes of the whitened noise."""
        vectors = self.steering(component, self.snapshots.frequencies[span], jacobian=jacobian)
        if self.noise.coherence:
            vectors = self.noise.whitened(vectors, np.arange(span.start, span.stop))
        if span == component.span:
            self._steered[component] = self._setting, vectors[0]
        return vectors

    def own_steering(self, component: Component) -> Complexes:
        """Return its `white_steering`, (rank, sensors, its bins). Copies of the model share it."""
        setting, vectors = self._steered.get(component, (None, None))
        if vectors is None or setting != self._setting:
            vectors = self.white_steering(component, component.span)[0]
        return np.asarray(vectors)

    def rows(self, components: Sequence[Component]) -> dict[Component, slice]:
        """Return where each component lies in a `stack`. Those that never meet share rows."""
        rows, reaching = dict[Component, slice](), list[Component]()
        for component in sorted(components, key=lambda each: each.start):
            reaching = [each for each in reaching if each.stop > component.start]
            met = [rows[each] for each in reaching if each.on & component.on]
            ends = {0, *(row.stop for row in met)}
            first = max(ends) if self.separable else min(ends - {row.start for row in met})
            rows[component] = slice(first, first + self._rank(component))
            reaching.append(component)
        return rows

    def stack(self, components: Sequence[Component], span: slice, gain: float = 1.0) -> Complexes:
        """Return ``V``, (rows, sensors, bins of `span` * blocks), times a `gain`."""
        rows = self.rows([each for each in components if each.touches(span)])
        depth = max((each.stop for each in rows.values()), default=0)
        shape = depth, self.manifold.sensors, span.stop - span.start, self.snapshots.blocks
        stacked, floor = np.zeros(shape, complex), self.noise.floor[span]
        by_block = gain**2 / self.noise.level
        for component, own_rows in rows.items():
            own, shared = component.overlap(span)
            steering = self.own_steering(component)[:, :, own]
            snr = component.spectrum[own] / floor[shared]
            add_waves(stacked[own_rows], shared.start, steering, snr, component.activity * by_block)
        return flattened(stacked)

    def inverse(
        self, components: Sequence[Component], span: slice, *, projecting: bool = False
    ) -> InverseCovariance:
        """Return ``R^-1`` over `span`; if `projecting`, with nulls deep enough for any peak."""
        deep = projecting and self.snapshots.blocks > 1
        vectors = self.stack(components, span, _PROJECTING if deep else 1.0)
        self.effort.spend(vectors.size + self.snapshots.values[:, :, span].size, len(vectors))
        return InverseCovariance.of(vectors)

    def unseen_noise(self, directions: Complexes) -> Floats | float:
        """Return the energy, (columns,), that projecting along an inverse's `directions` removes.

        Adding it back leaves noise with its usual energy, whatever the number of nulls.
        """
        if self.snapshots.blocks == 1:
            return 0.0
        return self.snapshots.count * (1 - _PROJECTING**-2) * energy(directions)

    def nulled_alone(self, components: Sequence[Component], span: slice) -> tuple[Floats, Floats]:
        """Return one sensor's ``z^H R^-1 z`` with its `unseen_noise`, and ``R^-1``, over `span`.

        Both are (bins, blocks). ``R`` is then a number, so it needs no factoring.
        """
        snapshots, depth = self.snapshots, _PROJECTING**2 if self.snapshots.blocks > 1 else 1.0
        noise = self.noise.density(span)
        covariance = noise.copy()
        for component in (each for each in components if each.touches(span)):
            own, shared = component.overlap(span)
            covariance[shared] += component.spectrum[own, None] * (depth * component.activity)
        self.effort.spend(noise.size, rank=1)
        energies, passed = snapshots.energies[span] / covariance, noise / covariance
        if snapshots.blocks > 1:
            energies += snapshots.count * (1 - 1 / depth) * (1 - passed)
        return energies, passed

    def correlation(self, first: Component, second: Component) -> float:
        """Return that of their steering vectors, from 0 to 1, in the bins that they share."""
        if not first.touches(second.span):
            return 0.0
        if first.location == second.location:
            return 1.0
        low, high = max(first.start, second.start), min(first.stop, second.stop) - 1
        frequencies = self.snapshots.frequencies[[low, (low + high) // 2, high]]
        return self.manifold.correlation(frequencies, first.location, second.location)

    def blurred(self, component: Component) -> float:
        """Return the share of its power that is off its steering vector, as bins are wide."""
        if not self.snapshots.blur:
            return 0.0
        spread = float(self.manifold.delays(component.location).std())
        return (2 * np.pi * self.snapshots.blur * spread) ** 2

    def with_ridge(self, component: Component, ridge: float | None) -> Component:
        """Return `component` with the density that makes its Wiener filter use that `ridge`."""
        if ridge is None:
            return component
        spectrum = (component.spectrum > 0) * self.noise.floor[component.span] / ridge
        return replace(component, spectrum=spectrum)

    def _rank(self, component: Component) -> int:
        """Return how many steering vectors span it."""
        if not self.separable:
            return 1
        hertz = (component.width - 1) * self.snapshots.spacing
        return min(int(4 * self.manifold.delay_spread * hertz) + 2, self.manifold.sensors)

    @cached_property
    def _setting(self) -> object:
        """All but the component that its `white_steering` depends on."""
        axis = float(self.snapshots.frequencies[0]), self.snapshots.spacing
        return self.manifold, self.noise.coherence, self.separable, axis


@cache
def _gauss_nodes(count: int) -> Floats:
    """Return the nodes of Gauss's quadrature from 0 to 1."""
    return np.asarray((np.polynomial.legendre.leggauss(count)[0] + 1) / 2)
