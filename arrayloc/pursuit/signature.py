"""What a plane wave misses of a source: gain and phase errors, coupling, or a reflection.

That remainder is coherent with the source, so it belongs in the source's own response. Left
out, it would come back as a ghost.
"""

from dataclasses import replace

import numpy as np

from arrayloc.pursuit.field import Emitter, Field, Signature
from arrayloc.spectra.gamma import gamma_quantile
from arrayloc.spectra.nulls import energy, inner
from arrayloc.types import Complexes, Floats

_MOST_ORDERS = 6  # enough for cable ripple; a longer echo is found as a path of its own
_MOST_UNKNOWNS = 128
_SIGMAS = 3.7  # so that one true plane wave in 10000 gets a signature, which costs accuracy
_USUAL_ERROR = 0.3  # nepers or radians: a prior, for what the data leave open
_LONGEST_STEP = 0.7  # likewise; the update is linear only so far
_NODES = 32  # frequencies at which the information is evaluated


def adapt(field: Field, emitter: Emitter, others: list[Emitter], *, grow: bool) -> Emitter:
    """Return `emitter` after one step of Fisher scoring on its signature.

    With `grow`, it gains as many orders as are significant; without, it keeps those it has.
    """
    sensors, frequencies = field.cells.sensors, field.cells.frequencies[emitter.span]
    have = emitter.orders
    most = min(_MOST_ORDERS, max(_MOST_UNKNOWNS // sensors, 1), -(-len(frequencies) // 8))
    orders = max(most, have) if grow else have
    if field.search is None or field.separable or not orders:
        return emitter
    half = field.cells.spacing / 2
    band = (frequencies[0] - half, frequencies[-1] + half)
    signature = Signature(np.zeros((orders, sensors), complex), band)
    if emitter.signature:
        signature = replace(signature, band=emitter.signature.band)
        signature.terms[:have] = emitter.signature.terms

    gradient, information = _score(field, emitter, others, signature.basis(frequencies))
    gradient -= signature.terms.ravel() / _USUAL_ERROR**2
    information += np.eye(len(gradient)) / _USUAL_ERROR**2
    best, best_margin = emitter, -np.inf if have else 0.0
    for order in range(max(have, 1), orders + 1):
        size = order * sensors
        step = np.linalg.solve(information[:size, :size], gradient[:size])
        freedom = (order - have) * (sensors - 1)
        toll = gamma_quantile(freedom, _SIGMAS) if freedom else 0.0
        if (margin := np.vdot(gradient[:size], step).real - toll) > best_margin:
            step = step.reshape(order, sensors) / max(np.abs(step).max() / _LONGEST_STEP, 1)
            terms = signature.terms[:order] + step
            terms -= terms.mean(axis=1, keepdims=True)
            best, best_margin = _recentred(field, emitter, replace(signature, terms=terms)), margin
    return best


def dominance(field: Field, emitter: Emitter) -> float:
    """Return the first eigenvalue in its band over the second, whatever its wavefront is like."""
    response = field.response(emitter, field.cells.frequencies[emitter.span])[:, 0]
    rows = (field.white[emitter.span] * np.exp(-1j * np.angle(response))).reshape(
        -1, field.cells.sensors
    )
    second, first = np.linalg.eigvalsh(rows.T @ rows.conj())[-2:]
    return (
        float(first / max(second, 1e-12 * first)) if len(rows) >= 2 * field.cells.sensors else 1.0
    )


def _score(
    field: Field, emitter: Emitter, others: list[Emitter], basis: Floats
) -> tuple[Complexes, Complexes]:
    """Return the gradient and the information by the terms of `basis`, (its cells, orders)."""
    span, looks, sensors = emitter.span, field.cells.looks, field.cells.sensors
    nulls, white = field.nulls([emitter, *others], span), field.white[span]
    vector = field.vectors(emitter)
    nulled, residual = nulls.apply(vector), nulls.apply(white)
    amplitudes = inner(nulled, white)
    pull = (amplitudes.conj() @ residual - looks * nulled)[:, 0]
    gradient = basis.T @ (vector[:, 0].conj() * pull)

    # The information is that of a regression on the source's amplitude, through R^-1.
    strength = energy(vector)
    weights = strength * (energy(amplitudes) + looks * inner(vector, nulled)[:, 0, 0].real) / 2
    present = np.flatnonzero(strength)
    starts = present[
        np.unique(np.linspace(0, len(present) - 1, _NODES, endpoint=False).astype(int))
    ]
    middles = present[np.searchsorted(present, (starts + np.append(starts[1:], present[-1])) // 2)]
    unit = vector[middles, 0] / np.sqrt(strength[middles])[:, None]
    rows = unit.conj()[:, None] * nulls.rows[middles]
    passed = np.abs(unit[:, None]) ** 2 * np.eye(sensors) - rows.transpose(0, 2, 1) @ rows.conj()
    moments = np.add.reduceat(weights[:, None, None] * basis[:, :, None] * basis[:, None], starts)
    # A gain common to all sensors is the source's own business, and is left out.
    differing = np.eye(sensors) - 1 / sensors
    information = np.tensordot(moments, differing @ passed @ differing, (0, 0)).transpose(
        0, 2, 1, 3
    )
    noise = max(np.vdot(white, residual).real / (looks * len(white) * sensors), 1.0)
    return (gradient @ differing).ravel() / noise, information.reshape(gradient.size, -1) / noise


def _recentred(field: Field, emitter: Emitter, signature: Signature) -> Emitter:
    """Hand the part of the phase errors that looks like a turn over to the direction."""
    search = field.search
    assert search is not None
    assert emitter.direction is not None
    low, high = signature.band
    slopes = np.pi * (low + high) * search.lead_slopes(emitter.direction)
    # Where a turn barely changes the phases, they are sensor errors, and stay where they are.
    weak = np.radians(0.1) ** 2 * np.eye(len(slopes))
    angles = np.array(emitter.direction)
    angles[search.axes] += np.linalg.solve(
        slopes @ slopes.T + weak, slopes @ signature.terms[0].imag
    )
    direction = search.confine(angles)
    moved = search.array.leads(*direction) - search.array.leads(*emitter.direction)
    terms = signature.terms.copy()
    terms[0] -= 1j * np.pi * (low + high) * moved
    terms[1:2] -= 1j * np.pi * (high - low) * moved
    return replace(emitter, direction=direction, signature=replace(signature, terms=terms))
