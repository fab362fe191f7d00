"""Estimates how the noise is shared among the sensors.

In each piece of the spectrum its covariance is taken to be

    D (w0 I + sum of w_j B_j(f) + w S) D,        all weights at least 0,

where ``D`` holds each sensor's own level, the ``B_j`` are ambient fields that arrive from all sides
and may favour one, and ``S`` is whatever a narrowband receiver's channels share across the whole
spectrum. No such sum looks like a plane wave in a band of its own. A piece that the sum does not
fit therefore holds a source that is yet to be found, and takes its weights from the others.
"""

from dataclasses import dataclass

import numpy as np

from arrayloc.arrays.diffuse import isotropic_coherence, leaning_coherences
from arrayloc.arrays.grid import grid_over
from arrayloc.model.averaging import averaged, leaves_room
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.noise import Coherence
from arrayloc.model.snapshots import Snapshots
from arrayloc.spectra.gamma import gamma_quantile
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices, Mask

_MOST_PIECES = 16
_SNAPSHOTS_PER_SENSOR = 16  # in a piece, at least, for the laws of large samples to hold
_SIGMAS = 4.0  # for white noise to be given a coherence in under one search of ten thousand
_EXPLAINED = 0.8  # of a piece's departure from white noise, for the sum to count as fitting it
_NARROWBAND = 0.02  # rms cycles by which the phases change across the spectrum, at most
_CYCLES_PER_PIECE, _MOST_DIVISIONS = 0.005, 8  # for a whitener to hold across its piece
_PLANE_WAVE = 0.8  # squared correlation with one, above which what the channels share is a source
_FIT_STEPS, _SWEEPS = 3, 300
_NEGLIGIBLE = 1e-8  # nats a snapshot, that a sweep of the fit gains
_GUST_BINS, _GUST_PARTS = 256, 4  # that are looked at; and parts, since wind may fill only one
_SLIGHT_GUST = 0.1  # of the noise; a block would need thousands of bins to show less
_LOADING = 1e-4  # of the diagonal: no array's noise is more coherent than this leaves it


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Pieces of `size` bins from the `firsts` on, and the noise in those that are `measured`.

    `samples`, (measured, sensors, sensors), are its covariances, each from `counts` snapshots.
    """

    firsts: Indices
    size: int
    measured: Mask
    samples: Complexes
    counts: Floats

    def pooled(self) -> "_Pieces":
        """Return all of them as one."""
        mean = np.average(self.samples, axis=0, weights=self.counts)
        size = self.size << (len(self.firsts) - 1).bit_length()
        return _Pieces(
            self.firsts[:1], size, np.ones(1, bool), mean[None], self.counts.sum(keepdims=True)
        )


def estimate_coherence(
    model: CovarianceModel, components: list[Component], span: slice, usable: Mask
) -> Coherence | None:
    """Return the coherence of the noise within `span`, or None if it is white.

    It is measured beside the `components`, in the bins that are `usable`, (bins,). One that is too
    slight to show in any piece may show in all together, and would else pass for a wide source.
    """
    snapshots, sensors = model.snapshots, model.snapshots.sensors
    usable = usable | snapshots.reverberant  # a room's noise lies under its sources
    per_bin, bins = snapshots.count * snapshots.blocks, span.stop - span.start
    wanted = min(int(usable[span].sum() * per_bin / _SNAPSHOTS_PER_SENSOR / sensors), _MOST_PIECES)
    if sensors == 1 or not wanted:
        return None
    size = 2 ** int(np.ceil(np.log2(max(bins / wanted, 1))))
    firsts = np.arange(span.start, span.stop, size)
    counts = np.add.reduceat(usable[span], firsts - span.start) * per_bin
    measured = counts >= _SNAPSHOTS_PER_SENSOR * sensors / 4
    if not measured.any():
        return None
    spans = [slice(first, min(first + size, span.stop)) for first in firsts[measured]]
    samples = np.array([_noise_covariance(model, components, each, usable) for each in spans])
    pieces = _Pieces(firsts, size, measured, samples, counts[measured])
    return _fitted(model, pieces) or _fitted(model, pieces.pooled())


def gusts_of(snapshots: Snapshots, coherence: Coherence) -> Floats | None:
    """Return `Noise.gusts`, from each sensor's own level in each block; None if they are slight."""
    if snapshots.blocks == 1:
        return None
    bins = np.arange(0, snapshots.bins, max(snapshots.bins // _GUST_BINS, 1))
    usual = np.sum(np.abs(coherence.roots) ** 2, axis=2)[coherence.pieces(bins)].T[..., None]
    if np.all(usual * (1 + _SLIGHT_GUST) > 1):
        return None
    levels = np.sum(np.abs(snapshots.values[:, :, bins]) ** 2, axis=0) / usual
    # Each bin counts alike, so that a source in a few of them does not pass for a gust.
    levels /= levels.mean(axis=0) + 1e-300
    excess = np.sum(levels / usual, axis=0) / np.sum(1 / usual, axis=0)
    parts = np.array_split(excess, min(_GUST_PARTS, len(bins)))
    gusts = np.max([part.mean(axis=0) for part in parts], axis=0, initial=1.0)
    return gusts if gusts.max() > 1 + _SLIGHT_GUST else None


def _fitted(model: CovarianceModel, pieces: _Pieces) -> Coherence | None:
    """Return the sum that fits the `pieces`, if it is significantly better than white noise."""
    snapshots, sensors = model.snapshots, model.snapshots.sensors
    firsts, size, measured = pieces.firsts, pieces.size, pieces.measured
    samples, counts, chance = pieces.samples, pieces.counts, (sensors**2 - 1) / 2
    departure = counts * _divergence(samples, np.eye(sensors))
    if np.sum(departure) < gamma_quantile(chance * len(counts), _SIGMAS):
        return None

    gains = np.sqrt(np.einsum("ipp->ip", samples).real)
    samples = samples / (gains[:, :, None] * gains[:, None])
    cycles = model.manifold.delay_spread * snapshots.spacing * size
    divisions = int(min(2 ** np.ceil(np.log2(cycles / _CYCLES_PER_PIECE + 1) - 0.5), size))
    divisions = min(divisions, _MOST_DIVISIONS)
    middles = firsts[0] + (np.arange(len(firsts) * divisions) + 0.5) * size / divisions - 0.5
    basis = _basis(model, snapshots.frequencies[0] + middles * snapshots.spacing)
    means = basis.reshape(len(firsts), divisions, *basis.shape[1:]).mean(axis=1)[measured]
    if cycles * len(firsts) < _NARROWBAND and len(samples) > 2:
        shared = _shared(model, samples, means[len(means) // 2])
        basis, means = (np.insert(each, 0, shared, axis=1) for each in (basis, means))
    weights = _fitted_weights(samples, means)
    misfit = counts * _divergence(samples, np.einsum("ij,ijpq->ipq", weights, means))
    fits = misfit < np.maximum(
        gamma_quantile(chance, _SIGMAS), chance + (1 - _EXPLAINED) * (departure - chance)
    )
    if snapshots.reverberant:  # the field is known, and the count allows for its misfit
        fits[:], misfit = True, np.minimum(misfit, chance)
    unknowns = (np.count_nonzero(weights[fits]) + fits.sum() * (sensors - 2)) / 2
    if np.sum((departure - misfit)[fits]) <= gamma_quantile(max(unknowns, 1), _SIGMAS):
        return None

    known = (firsts[measured] + (size - 1) / 2)[fits]
    weights, gains = (
        np.array([np.interp(middles, known, column) for column in each[fits].T]).T
        for each in (weights, gains)
    )
    coherence = np.einsum("ij,ijpq->ipq", weights, basis) + _LOADING * np.eye(sensors)
    coherence *= gains[:, :, None] * gains[:, None]
    coherence /= np.einsum("ipp->i", coherence).real[:, None, None] / sensors
    # A misfit of d nats a snapshot is a matrix of squared norm 2 d, and spreads a beam so much.
    left = max(np.sum(misfit[fits] - chance), 0.0) / counts[fits].sum()
    tolerance = _SIGMAS * float(np.sqrt(2 * left / (sensors * (sensors + 1))))
    whiteners = np.linalg.inv(np.linalg.cholesky(coherence)).astype(complex)
    return Coherence(whiteners, int(firsts[0]), size // divisions, tolerance)


def _noise_covariance(
    model: CovarianceModel, components: list[Component], span: slice, usable: Mask
) -> Complexes:
    """Return the expected sample covariance of the noise in `span`, with a diagonal of about 1.

    Along a component the noise cannot be seen, and is taken to be as the model now has it.
    """
    near = [each for each in components if each.touches(span)]
    if leaves_room(model, near):
        model, near = model.averaged, averaged(near)
    snapshots, rows = model.snapshots, model.white(span)
    if near:
        inverse = model.inverse(near, span, projecting=True)
        rows = np.concatenate(
            [inverse.apply(rows), np.sqrt(snapshots.count) * inverse.directions()]
        )
    if coherence := model.noise.coherence:
        bins = np.arange(span.start, span.stop).repeat(snapshots.blocks)
        rows = coherence.times(coherence.roots, rows, bins)
    if not usable[span].all():
        rows = rows[..., usable[span].repeat(snapshots.blocks)]
    total = np.sum(rows @ rows.conj().mT, axis=0)
    total += (1e-9 * total.trace().real + 1e-300) * np.eye(len(total))
    return np.asarray(total * (len(total) / total.trace().real))


def _basis(model: CovarianceModel, frequencies: Floats) -> Complexes:
    """Return the identity and the ambient fields, (frequencies, terms, sensors, sensors).

    A room's field favours no side, or it would take in the source that makes it.
    """
    array = model.manifold.array
    if model.snapshots.reverberant:
        fields = isotropic_coherence(array, frequencies)[:, None].astype(complex)
    else:
        fields = leaning_coherences(array, frequencies)
    return np.insert(fields, 0, np.eye(model.manifold.sensors), axis=1)


def _shared(model: CovarianceModel, samples: Complexes, basis: Complexes) -> Complexes:
    """Return what the channels share in every piece, or zero if that is a source which fills them.

    It is one if it is a plane wave by a test that the array can make, or if it is stronger at each
    sensor than the rest of the noise and no ambient field accounts for it.
    """
    sensors, identity = samples.shape[1], np.eye(samples.shape[1])
    # A faint source adds to some pieces only, so the plainest are the noise.
    plainest = np.argsort(_divergence(samples, identity))[: -(-len(samples) // 3)]
    common = samples[plainest].mean(axis=0)
    strengths = np.linalg.eigvalsh(common)

    middle = model.snapshots.frequencies[[model.snapshots.bins // 2]]
    grid = grid_over(model.manifold, float(middle[0]), 2**14, fineness=2).locations
    steering, between = model.manifold.table(middle, grid)[0], common - identity
    overlaps = np.sum(steering.conj() * (between @ steering), axis=0).real
    match = overlaps.max() ** 2 / (sensors * (sensors - 1) * np.sum(np.abs(between) ** 2) + 1e-300)
    testable = sensors - 1 > len(model.manifold.axes) + 1
    ambient = np.einsum("j,jpq->pq", _fitted_weights(common[None], basis[None])[0], basis)
    explained = _divergence(common, ambient) < (1 - _EXPLAINED) * _divergence(common, identity)
    strong = strengths[-1] > (1 + sensors) * strengths[(sensors - 1) // 2]
    is_source = (testable and match > _PLANE_WAVE) or (strong and not explained)
    return np.asarray((common - strengths[0] * identity) * (not is_source))


def _divergence(samples: Complexes, models: Complexes | Floats) -> Floats:
    """Return the nats a snapshot that `models` lose beside the `samples`, at their best scale."""
    sensors = samples.shape[-1]
    ratios = np.linalg.solve(models + _LOADING * np.eye(sensors), samples)
    scale = np.einsum("...pp->...", ratios).real / sensors
    return np.asarray(sensors * np.log(scale) - np.linalg.slogdet(ratios)[1])


def _fitted_weights(samples: Complexes, basis: Complexes) -> Floats:
    """Return the likeliest weights, (pieces, terms), of `basis`, (pieces, terms, sensors, sensors).

    Each step of Fisher scoring is a least squares, whitened by the fit before.
    """
    identity = np.eye(samples.shape[-1])
    fit, weights = (samples + identity) / 2, np.zeros(basis.shape[:2])
    for _ in range(_FIT_STEPS):
        whitener = np.linalg.inv(np.linalg.cholesky(fit + _LOADING * identity))[:, None]
        white = whitener @ np.concatenate([basis, samples[:, None]], axis=1) @ whitener.conj().mT
        flat = np.ascontiguousarray(white, complex).reshape(*white.shape[:2], -1).view(float)
        _solve_nonnegative(flat @ flat.mT, weights)
        fit = np.einsum("ij,ijpq->ipq", weights, basis)
    return weights


@kernel
def _solve_nonnegative(grams: Floats, weights: Floats) -> None:
    """Improve `weights` by coordinate descent; the last column of `grams` is the target's."""
    for gram, own in zip(grams, weights):  # noqa: B905
        for _ in range(_SWEEPS):
            gained = 0.0
            for j in range(len(own)):
                slope = gram[j, -1]
                for k in range(len(own)):
                    slope -= gram[j, k] * own[k]
                step = max(slope / (gram[j, j] + 1e-12), -own[j])
                own[j], gained = own[j] + step, gained + gram[j, j] * step**2
            if gained < _NEGLIGIBLE:
                break
