"""Directions off the grid: Fisher scoring on the likelihood, jointly where sources overlap."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from arrayloc.pursuit.field import Emitter, Field, joint_span
from arrayloc.spectra.nulls import Nulls
from arrayloc.spectra.vectors import add_combinations
from arrayloc.support.types import Complexes, Floats, Indices

_MOST_STEPS = 20
# Over this share of the longest step the likelihood is a parabola; the information hardly
# changes over twice as much.
_SHORT = 0.1
_TRUSTED = 200.0  # times what may be left: a short step that promises less needs no checking
_NODES = 24  # at least; the information is then good to a few percent
_SNR_STEP = 0.5  # a change by this share from one cell to the next calls for another node
_LONGEST_LOG_POWER_STEP = 2.0
_UNKNOWN_VARIANCE = 360.0**2 / 12  # of an angle that could be anything


def steer(
    field: Field, moving: list[Emitter], fixed: list[Emitter], settled: float
) -> list[Emitter]:
    """Return `moving` with the directions and powers that fit best, and the angles' variances.

    It stops when a further step promises less than `settled` nats.
    """
    search = field.search
    assert search is not None
    span = joint_span(moving)
    fixed = [each for each in fixed if each.touches(span)]
    nodes = _nodes(field, moving + fixed, span)
    tops = field.cells.frequencies[[emitter.stop - 1 for emitter in moving]]
    longest = np.array(
        [[_LONGEST_LOG_POWER_STEP] + [2 * search.step(top)] * len(search.axes) for top in tops]
    ).ravel()

    point = _Point(field, moving, fixed, span)
    damping = 1e-3
    cost, gradient, fisher = point.cost, point.gradient(), point.information(*nodes)
    for _ in range(_MOST_STEPS):
        # The limit on each step acts as a weak prior, which also settles what the data leave open.
        step = np.linalg.solve(fisher + np.diag(damping / longest**2), gradient)
        length = np.abs(step / longest).max()
        step /= max(length, 1)
        if (promised := gradient @ step / 2) < settled:
            break
        moved = _moved(field, moving, step)
        if promised < _TRUSTED * settled and length < _SHORT:
            moving = moved
            break
        del point  # its memory serves the next, and is still in the cache
        point = _Point(field, moved, fixed, span)
        if point.cost < cost:
            cost, moving, damping = point.cost, moved, damping / 10
            gradient = point.gradient()
            fisher = fisher if length < 2 * _SHORT else point.information(*nodes)
        else:
            damping = max(10 * damping, 6 * promised / np.sum((step / longest) ** 2))

    prior = np.eye(len(longest)) / _UNKNOWN_VARIANCE
    variances = np.abs(np.linalg.inv(fisher + prior).diagonal()).reshape(len(moving), -1)
    return [
        replace(emitter, variance=variance[1:])
        for emitter, variance in zip(moving, variances, strict=True)
    ]


def _pulls(nulls: Nulls, white: Complexes, looks: float) -> Complexes:
    """Return the log-likelihood's gradient by each of the nulls' vectors, in their shape."""
    amplitudes = nulls.amplitudes(white)
    expected = nulls.filters()
    expected *= -looks
    return add_combinations(
        expected, amplitudes.conj().swapaxes(0, 1), nulls.apply(white, amplitudes)
    )


def _nodes(field: Field, emitters: list[Emitter], span: slice) -> tuple[Indices, Floats]:
    """Return a few cells of `span` at which to evaluate the information, and their looks.

    Information depends on the model alone, so it is smooth between the steps in the SNRs.
    """
    size = span.stop - span.start
    snrs = np.array([each.density_over(span) for each in emitters]) / field.floor[span]
    steps = np.ones(size + 1, bool)
    lesser = np.minimum(snrs[:, 1:], snrs[:, :-1])
    steps[1:-1] = (np.abs(snrs[:, 1:] - snrs[:, :-1]) > _SNR_STEP * lesser).any(axis=0)
    steps[:: -(-size // _NODES)] = True
    cuts = np.flatnonzero(steps)
    return (cuts[:-1] + cuts[1:]) // 2, field.cells.looks * np.diff(cuts)


class _Point:
    """The likelihood at one guess of the moving emitters, and its derivatives.

    The parameters are each emitter's log power and angles, in turn.
    """

    def __init__(
        self, field: Field, emitters: list[Emitter], fixed: list[Emitter], span: slice
    ) -> None:
        self._field, self._span = field, span
        self._slopes = {each: field.vectors_with_slopes(each) for each in emitters}
        self._rows = field.rows(emitters + fixed)
        self._nulls = field.nulls(emitters + fixed, span)
        self._white = np.ascontiguousarray(field.white[..., span])
        taken = self._nulls.taken(self._white)
        self.cost = field.cells.looks * self._nulls.log_determinant() - np.vdot(taken, taken).real

    def gradient(self) -> Floats:
        pull, parts = _pulls(self._nulls, self._white, self._field.cells.looks), []
        for emitter, slopes in self._slopes.items():
            own = pull[self._rows[emitter], :, emitter.overlap(self._span)[1]]
            parts.append(slopes.reshape(len(slopes), -1).view(float) @ own.ravel().view(float))
        gradient = np.array(parts)
        gradient[:, 1:] *= 2
        return gradient.ravel()

    def information(self, nodes: Indices, looks: Floats) -> Floats:
        parts = []
        for emitter, slopes in self._slopes.items():
            places = nodes + (self._span.start - emitter.start)
            inside = (places >= 0) & (places < len(emitter.density))
            parts.append(slopes.take(places, axis=3, mode="clip").swapaxes(0, 1) * inside)
        vectors = np.concatenate(parts)
        components, kinds, *shape = vectors.shape
        fisher = self._nulls.at(nodes).information(vectors.reshape(-1, *shape), kinds, looks)
        firsts = list(accumulate(map(len, parts[:-1]), initial=0))
        fisher = fisher.reshape(components, kinds, components, kinds)
        fisher = np.add.reduceat(np.add.reduceat(fisher, firsts, axis=0), firsts, axis=2)
        return np.asarray(fisher.reshape(len(parts) * kinds, -1))


def _moved(field: Field, emitters: list[Emitter], step: Floats) -> list[Emitter]:
    assert field.search is not None
    moved = []
    for emitter, (log_power, *turns) in zip(emitters, step.reshape(len(emitters), -1), strict=True):
        angles = np.array(emitter.direction)
        angles[field.search.axes] += turns
        factor = float(np.exp(log_power))
        moved.append(
            replace(
                emitter,
                direction=field.search.confine(angles),
                density=emitter.density * factor,
                power=emitter.power * factor,
            )
        )
    return moved
