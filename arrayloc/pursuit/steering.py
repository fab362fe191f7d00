"""Directions off the grid: Fisher scoring on the likelihood, jointly where sources overlap."""

from dataclasses import replace

import numpy as np

from arrayloc.pursuit.field import Emitter, Field, joint_span
from arrayloc.spectra.nulls import Nulls, information, inner
from arrayloc.types import Complexes, Floats

_MOST_STEPS = 20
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
    background = field.stack(fixed, span)
    tops = field.cells.frequencies[[emitter.stop - 1 for emitter in moving]]
    longest = np.array(
        [[_LONGEST_LOG_POWER_STEP] + [2 * search.step(top)] * len(search.axes) for top in tops]
    ).ravel()

    point = _Point(field, moving, background, span)
    damping = 1e-3
    gradient, fisher = point.score()
    for _ in range(_MOST_STEPS):
        # The limit on each step acts as a weak prior, which also settles what the data leave open.
        step = np.linalg.solve(fisher + np.diag(damping / longest**2), gradient)
        step /= max(np.abs(step / longest).max(), 1)
        if gradient @ step / 2 < settled:
            break
        trial = _Point(field, _moved(field, point.emitters, step), background, span)
        if trial.cost < point.cost:
            point, damping = trial, damping / 10
            gradient, fisher = point.score()
        else:
            damping = max(10 * damping, 3 * float(gradient @ step) / np.sum((step / longest) ** 2))

    prior = np.diag(np.full(len(longest), 1 / _UNKNOWN_VARIANCE))
    variances = np.abs(np.diag(np.linalg.inv(fisher + prior))).reshape(len(moving), -1)
    return [
        replace(emitter, variance=variance[1:])
        for emitter, variance in zip(point.emitters, variances, strict=True)
    ]


class _Point:
    """The likelihood at one guess of the moving emitters."""

    def __init__(
        self, field: Field, emitters: list[Emitter], background: Complexes, span: slice
    ) -> None:
        self.emitters, self._field, self._white = emitters, field, field.white[span]
        parts = []
        for emitter in emitters:
            response = field.response(emitter, field.cells.frequencies[emitter.span], slopes=True)
            amplitude = np.sqrt(emitter.density / field.floor[emitter.span])
            parts.append(response * amplitude[:, None, None, None])
        sizes = [part.shape[1] for part in parts]
        self._vectors = np.zeros((len(self._white), sum(sizes), *parts[0].shape[2:]), complex)
        for emitter, part, end in zip(emitters, parts, np.cumsum(sizes), strict=True):
            cells = slice(emitter.start - span.start, emitter.stop - span.start)
            self._vectors[cells, end - part.shape[1] : end] = part
        self._owners = np.repeat(np.eye(len(emitters)), sizes, axis=1)
        self._nulls = Nulls.of(np.concatenate([background, self._vectors[:, :, 0]], axis=1))
        self._residual = self._nulls.apply(self._white)
        misfit = np.vdot(self._white, self._residual).real
        self.cost = misfit + field.cells.looks * self._nulls.log_determinant.sum()

    def score(self) -> tuple[Floats, Floats]:
        """Return the gradient and the information, by each emitter's log power and angles."""
        looks = self._field.cells.looks
        cells, components, kinds, sensors = self._vectors.shape
        vectors = self._vectors.reshape(cells, -1, sensors)
        nulled = self._nulls.apply(vectors)
        heard = inner(vectors, self._residual).reshape(cells, components, kinds, -1)
        observed = np.einsum("flr,flir->li", heard[:, :, 0].conj(), heard)
        own = nulled.reshape(self._vectors.shape)[:, :, 0].conj()
        expected = looks * np.einsum("flp,flip->li", own, self._vectors)
        gradient = 2 * (observed - expected).real * np.append(0.5, np.ones(kinds - 1))
        owners = np.kron(self._owners, np.eye(kinds))
        fisher = information(nulled, vectors, kinds, looks)
        return owners @ gradient.ravel(), owners @ fisher @ owners.T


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
