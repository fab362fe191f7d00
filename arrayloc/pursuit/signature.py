"""What a plane wave misses of a source: gain and phase errors, coupling, or a reflection.

That remainder is coherent with the source, so it belongs in the source's own response. Left
out, it would come back as a ghost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainccinv

from arrayloc.pursuit.field import Emitter, Field, Signature
from arrayloc.spectra.nulls import inner
from arrayloc.types import Complexes

_MOST_ORDERS = 6  # enough for cable ripple; a longer echo is found as a path of its own
_MOST_UNKNOWNS = 256
_CHANCE = 1e-4  # that a true plane wave is given a signature, which would cost it accuracy
_USUAL_ERROR = 0.3  # nepers or radians: a prior, for what the data leave open
_LONGEST_STEP = 0.7  # nepers or radians; the update is linear only so far


@dataclass(frozen=True, eq=False)
class Adaptation:
    """An emitter with a better signature, and the energy that explains, in units of the noise."""

    emitter: Emitter
    explained: float


def adapt(field: Field, emitter: Emitter, others: list[Emitter], *, grow: bool) -> Adaptation:
    """Take one step of Fisher scoring on the signature.

    With `grow`, it gains as many orders as are significant; without, it keeps those it has.
    """
    sensors, frequencies = field.cells.sensors, field.cells.frequencies[emitter.span]
    have = len(emitter.signature.terms) if emitter.signature else 0
    most = min(_MOST_ORDERS, max(_MOST_UNKNOWNS // sensors, 1), -(-len(frequencies) // 8))
    orders = max(most, have) if grow else have
    if field.separable or not orders:
        return Adaptation(emitter, 0.0)
    half = field.cells.spacing / 2
    signature = Signature(
        np.zeros((orders, sensors), complex), (frequencies[0] - half, frequencies[-1] + half)
    )
    if emitter.signature:
        signature = replace(signature, band=emitter.signature.band)
        signature.terms[:have] = emitter.signature.terms

    gradient, information, noise = _score(field, emitter, others, signature)
    gradient = gradient - noise / _USUAL_ERROR**2 * signature.terms.ravel()
    information = information + noise / _USUAL_ERROR**2 * np.eye(len(gradient))
    best, best_margin = Adaptation(emitter, 0.0), -np.inf if have else 0.0
    for order in range(max(have, 1), orders + 1):
        size = order * sensors
        step = np.linalg.solve(information[:size, :size], gradient[:size])
        explained = float(np.vdot(gradient[:size], step).real)
        freedom = (order - have) * (sensors - 1)
        margin = explained / noise - (gammainccinv(freedom, _CHANCE) if freedom else 0.0)
        if margin > best_margin:
            step = step.reshape(order, sensors) / max(np.abs(step).max() / _LONGEST_STEP, 1)
            terms = signature.terms[:order] + step - step.mean(axis=1, keepdims=True)
            adapted = _recentred(field, emitter, replace(signature, terms=terms))
            best, best_margin = Adaptation(adapted, explained), margin
    return best


def _score(
    field: Field, emitter: Emitter, others: list[Emitter], signature: Signature
) -> tuple[Complexes, Complexes, float]:
    """Return the gradient and information by the signature's terms, and the residual's level."""
    span, looks, sensors = emitter.span, field.cells.looks, field.cells.sensors
    nulls, white = field.nulls([emitter, *others], span), field.white[span]
    vector = field.vectors(emitter)
    nulled, residual = nulls.apply(vector), nulls.apply(white)
    amplitudes = inner(nulled, white)[:, 0]
    pull = np.einsum("fr,frp->fp", amplitudes.conj(), residual) - looks * nulled[:, 0]
    basis = signature.basis(field.cells.frequencies[span])
    gradient = basis.T @ (vector[:, 0].conj() * pull)

    # The information is that of a regression on the source's amplitude, through R^-1.
    weights = np.sum(np.abs(amplitudes) ** 2, axis=1)
    weights = (weights + looks * inner(vector, nulled)[:, 0, 0].real) / 2
    scaled = basis * np.sqrt(np.maximum(weights, 0))[:, None]
    rows = vector.conj() * nulls.rows
    lost = (scaled[:, None, :, None] * rows[:, :, None, :]).reshape(-1, gradient.size)
    plain = np.einsum("fi,fj,fp->ijp", scaled, scaled, np.abs(vector[:, 0]) ** 2, optimize=True)
    information = np.einsum("ijp,pq->ipjq", plain, np.eye(sensors)).reshape(gradient.size, -1)
    information = information - lost.T @ lost.conj()
    # A gain common to all sensors is the source's own business: pin it.
    common = np.kron(np.eye(len(basis.T)), np.full((sensors, sensors), 1 / sensors))
    differing = np.eye(gradient.size) - common
    scale = np.trace(information).real / gradient.size + 1e-30
    information = differing @ information @ differing + scale * (common + 1e-9 * differing)
    noise = np.vdot(white, residual).real / (looks * len(white) * sensors)
    return differing @ gradient.ravel(), information, max(float(noise), 1.0)


def _recentred(field: Field, emitter: Emitter, signature: Signature) -> Emitter:
    """Hand the part of the phase errors that looks like a turn over to the direction."""
    search = field.search
    assert search is not None
    assert emitter.direction is not None
    low, high = signature.band
    slopes = np.pi * (low + high) * search.lead_slopes(emitter.direction)
    # A phase slope of under a radian a radian is mostly sensor error, and is left where it is.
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
