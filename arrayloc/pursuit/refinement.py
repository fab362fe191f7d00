"""Refines locations off the grid, by Fisher scoring, jointly where components overlap.

With ``n`` snapshots ``z`` in a bin, the log-likelihood is ``-n log det R - sum(z^H R^-1 z)``. Its
gradient by a column ``v`` of ``V`` is ``R^-1 (sum(z z^H) - n R) R^-1 v``, and the information
between two parameters is ``n tr(R^-1 dR_i R^-1 dR_j)``.
"""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from arrayloc.model.averaging import averaged, can_average, with_activity
from arrayloc.model.component import Component, joint_span
from arrayloc.model.covariance import CovarianceModel
from arrayloc.spectra.descent import solve_loaded
from arrayloc.spectra.vectors import add_combinations, summed_over_blocks
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices, Mask

_MOST_STEPS = 20
# Over this share of the longest step the likelihood is a parabola; the information hardly
# changes over twice as much.
_SHORT = 0.1
_TRUSTED = 200.0  # times what may be left: a short step that promises less needs no checking
_NODES = 24  # along frequency, at least; the information is then good to a few percent
_SNR_STEP = 0.5  # a change by this share from one place to the next calls for another node
_MOST_PRODUCTS = 2**20  # of two derivatives at a node, that are held in memory at once
_LONGEST_LOG_POWER_STEP = 2.0
_ROUNDING = 1e-10  # of the information, which is singular where two parameters have one effect


def refine(
    model: CovarianceModel, moving: list[Component], fixed: list[Component], settled: float
) -> list[Component]:
    """Return `moving` with the locations and powers that fit best, and the locations' variances.

    It stops when a further step promises less than `settled` nats, or no effort is left.
    """
    manifold, span = model.manifold, joint_span(moving)
    if not manifold.axes:
        return moving
    fixed = [each for each in fixed if each.touches(span)]
    if can_average(model, moving, fixed):
        estimates = refine(model.averaged, averaged(moving), averaged(fixed), settled)
        return list(map(with_activity, estimates, moving))
    nodes = _nodes(model, moving + fixed, span)
    tops = model.snapshots.frequencies[[component.stop - 1 for component in moving]]
    longest = np.array(
        [[_LONGEST_LOG_POWER_STEP, *2 * manifold.steps(top)[manifold.axes]] for top in tops]
    ).ravel()

    white = model.white(span)
    point, damping = _Point(model, moving, fixed, span, white), 1e-3
    cost, gradient, fisher = point.cost, point.gradient(), point.information(*nodes)
    for _ in range(_MOST_STEPS):
        # The limit on each step acts as a weak prior, which also settles what the data leave open.
        ridge = damping / longest**2 + _ROUNDING * np.abs(fisher.diagonal())
        step = solve_loaded(fisher, ridge, gradient)
        length = np.abs(step / longest).max()
        step /= max(length, 1)
        if (promised := gradient @ step / 2) < settled or model.effort.overdrawn:
            break
        moved = _moved(model, moving, step)
        if promised < _TRUSTED * settled and length < _SHORT:
            moving = moved
            break
        del point  # its memory serves the next, and is still in the cache
        point = _Point(model, moved, fixed, span, white)
        if point.cost < cost:
            gained, cost, moving, damping = cost - point.cost, point.cost, moved, damping / 10
            if gained < settled:
                break
            gradient = point.gradient()
            fisher = fisher if length < 2 * _SHORT else point.information(*nodes)
        else:
            damping = max(10 * damping, 6 * promised / np.sum((step / longest) ** 2))

    prior = np.array([1e-4, *manifold.prior_information] * len(moving))
    prior += _ROUNDING * np.abs(fisher.diagonal())
    covariance = solve_loaded(fisher, prior, np.identity(len(prior)))
    variances = np.abs(covariance.diagonal()).reshape(len(moving), -1)
    refined = []
    for component, own in zip(moving, variances, strict=True):
        variance = component.variance.copy()
        variance[manifold.axes] = own[1:]
        refined.append(replace(component, variance=variance))
    return refined


def _nodes(
    model: CovarianceModel, components: list[Component], span: slice
) -> tuple[Indices, Indices, Floats]:
    """Return a few bins of `span` and blocks at which to take the information, and their counts.

    Information depends on the model alone, so it is smooth between the steps in the SNRs.
    """
    spectra = np.array([each.spectrum_over(span) for each in components])
    bins, widths = _middles(spectra / model.noise.floor[span], _NODES)
    blocks, lengths = _middles(np.array([each.activity for each in components], float), 1)
    return bins, blocks, model.snapshots.count * (widths[:, None] * lengths).ravel()


def _middles(levels: Floats, least: int) -> tuple[Indices, Indices]:
    """Return the middles and lengths of `least` stretches or more, over which `levels` hold."""
    cuts = np.zeros(levels.shape[1] + 1, bool)
    cuts[:: -(-levels.shape[1] // least)] = cuts[-1] = True
    _mark_steps(levels, cuts)
    (ends,) = cuts.nonzero()
    return (ends[:-1] + ends[1:]) // 2, ends[1:] - ends[:-1]


@kernel
def _mark_steps(levels: Floats, cuts: Mask) -> None:
    for row in range(len(levels)):
        for k in range(1, levels.shape[1]):
            before, after = levels[row, k - 1], levels[row, k]
            cuts[k] |= abs(after - before) > _SNR_STEP * min(before, after)


class _Point:
    """The likelihood at one guess of the moving components, and its derivatives.

    The parameters are each component's log power and location, in turn.
    """

    def __init__(
        self,
        model: CovarianceModel,
        moving: list[Component],
        fixed: list[Component],
        span: slice,
        white: Complexes,
    ) -> None:
        self._count, self._blocks = model.snapshots.count, model.snapshots.blocks
        self._span, self._white = span, white
        self._jacobians = {c: model.white_steering(c, c.span, jacobian=True) for c in moving}
        self._amplitudes = {each: np.sqrt(model.snr(each)) for each in moving}
        self._rows = model.rows(moving + fixed)
        self._inverse = model.inverse(moving + fixed, span)
        self._projected = self._inverse.projected(white)
        explained = np.vdot(self._projected, self._projected).real
        self.cost = self._count * self._inverse.log_determinant() - explained

    def gradient(self) -> Floats:
        inverse, white = self._inverse, self._white
        weights = inverse.amplitudes(white, self._projected).conj().swapaxes(0, 1)
        scores = inverse.apply(add_combinations(-self._count * inverse.vectors, weights, white))
        scores, parts = scores.reshape(*scores.shape[:2], -1, self._blocks), []
        for component, jacobian in self._jacobians.items():
            own = scores[self._rows[component], :, component.overlap(self._span)[1]]
            own = summed_over_blocks(own, self._amplitudes[component])
            parts.append(jacobian.reshape(len(jacobian), -1).view(float) @ own.ravel().view(float))
        gradient = np.array(parts)
        gradient[:, 1:] *= 2
        return gradient.ravel()

    def information(self, bins: Indices, blocks: Indices, counts: Floats) -> Floats:
        derivatives = sum(each.shape[0] * each.shape[1] for each in self._jacobians.values())
        pieces = min(-(-(derivatives**2) * len(counts) // _MOST_PRODUCTS), len(bins))
        if pieces == 1:
            return self._information(bins, blocks, counts)
        split = np.array_split(bins, pieces), np.array_split(counts.reshape(len(bins), -1), pieces)
        parts = (self._information(own, blocks, n.ravel()) for own, n in zip(*split, strict=True))
        return np.asarray(sum(parts))

    def _information(self, bins: Indices, blocks: Indices, counts: Floats) -> Floats:
        parts = []
        for component, jacobian in self._jacobians.items():
            places = bins + (self._span.start - component.start)
            inside = (places >= 0) & (places < component.width)
            sizes = self._amplitudes[component].take(places, axis=0, mode="clip")[:, blocks]
            sampled = jacobian.take(places, axis=3, mode="clip")[..., None]
            parts.append((sampled * (sizes * inside[:, None])).swapaxes(0, 1))
        vectors = np.concatenate(parts)
        columns, kinds, sensors = vectors.shape[:3]
        inverse = self._inverse.at((bins[:, None] * self._blocks + blocks).ravel())
        fisher = inverse.information(vectors.reshape(-1, sensors, len(counts)), kinds, counts)
        if columns == len(parts):
            return fisher
        firsts = list(accumulate(map(len, parts[:-1]), initial=0))
        fisher = fisher.reshape(columns, kinds, columns, kinds)
        fisher = np.add.reduceat(np.add.reduceat(fisher, firsts, axis=0), firsts, axis=2)
        return np.asarray(fisher.reshape(len(parts) * kinds, -1))


def _moved(model: CovarianceModel, components: list[Component], step: Floats) -> list[Component]:
    moved, manifold = [], model.manifold
    for component, own in zip(components, step.reshape(len(components), -1), strict=True):
        parameters = np.array(component.location)
        parameters[manifold.axes] += own[1:]
        spectrum = component.spectrum * np.exp(own[0])
        moved.append(replace(component, location=manifold.confine(parameters), spectrum=spectrum))
    return moved
