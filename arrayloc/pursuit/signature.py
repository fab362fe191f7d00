"""What a plane wave misses of a source: gain and phase errors, coupling, or a reflection.

That remainder is coherent with the source, so it belongs in the source's own response. Left
out, it would come back as a ghost.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from arrayloc.pursuit.field import Emitter, Field, Signature, joint_span, legendre
from arrayloc.spectra.gamma import gamma_quantile
from arrayloc.spectra.vectors import add_combinations, energy, inner
from arrayloc.support.types import Floats, Signal

_MOST_ORDERS = 6  # enough for cable ripple; a longer echo is found as a path of its own
_MOST_UNKNOWNS = 128
_SIGMAS = 3.7  # so that one true plane wave in 10000 gets a signature, which costs accuracy
_NEARLY = 2.7  # sigmas in the quick test, from which nulls hide some of a misfit
_USUAL_ERROR = 0.3  # nepers or radians: a prior, for what the data leave open
_ROUNDING = 1e-13  # of the largest information
_LONGEST_STEP = 0.7  # likewise; the update is linear only so far
_GROSS, _LOPSIDED = 0.05, 8.0  # a share of the power, and its ratio to that in the best third
_NODES = 16  # frequencies at which the information is evaluated


def adapt(field: Field, emitter: Emitter, others: list[Emitter], *, grow: bool) -> Emitter:
    """Return `emitter` after one step of Fisher scoring on its signature.

    With `grow`, it gains as many orders as are significant; without, it keeps those it has.
    """
    sensors, frequencies = field.cells.sensors, field.cells.frequencies[emitter.span]
    have = emitter.orders
    orders = max(_most_orders(emitter, sensors), have) if grow else have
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
    # One factor serves every order, since the lower ones are its leading rows.
    if (factor := _factor(information)) is None:
        return emitter
    reduced = solve_triangular(factor, gradient, lower=True, check_finite=False)
    gains = np.cumsum(np.abs(reduced) ** 2)[sensors - 1 :: sensors]
    margins = {
        order: gains[order - 1] - _toll((order - have) * (sensors - 1))
        for order in range(max(have, 1), orders + 1)
    }
    for order in sorted(margins, key=margins.__getitem__, reverse=True):
        if not have and margins[order] <= 0:
            break
        size = order * sensors
        step = solve_triangular(factor[:size, :size], reduced[:size], "C", lower=True)
        step = step.reshape(order, sensors) / max(np.abs(step).max() / _LONGEST_STEP, 1)
        terms = signature.terms[:order] + step
        terms -= terms.mean(axis=1, keepdims=True)
        adapted = _recentred(field, emitter, replace(signature, terms=terms))
        if not _lopsided(adapted):
            return adapted
    return emitter


def all_plane(field: Field, emitters: list[Emitter]) -> bool:
    """Return whether none of these overlapping `emitters` has a signature, or nearly needs one.

    It is the test in `adapt` for all of them at once, with the sensors taken as independent.
    """
    if any(each.signature for each in emitters):
        return False
    span, rows, sensors = joint_span(emitters), field.rows(emitters), field.cells.sensors
    nulls, white = field.nulls(emitters, span), field.white[..., span].copy()
    amplitudes = nulls.amplitudes(white)
    residual = nulls.apply(white, amplitudes)
    for emitter in emitters:
        cells, vector = emitter.overlap(span)[1], field.vectors(emitter)[0]
        own = amplitudes[rows[emitter].start, :, cells]
        pull = vector.conj() * np.sum(own.conj()[:, None] * residual[..., cells], axis=0)
        basis = legendre(np.linspace(-1, 1, len(emitter.density)), _most_orders(emitter, sensors))
        information = (basis * (energy(vector) * energy(own) / sensors)) @ basis.T
        if (factor := _factor(information)) is None:
            return False
        gradient = basis @ pull.T
        reduced = np.linalg.solve(factor, gradient - gradient.mean(axis=1, keepdims=True))
        gains = enumerate(np.cumsum(energy(reduced.T)), 1)
        if any(gain > gamma_quantile(order * (sensors - 1), _NEARLY) for order, gain in gains):
            return False
    return True


def dominance(field: Field, emitter: Emitter) -> float:
    """Return the first eigenvalue in its band over the second, whatever its wavefront is like."""
    response = field.response(emitter, field.cells.frequencies[emitter.span])[0, 0]
    aligned = field.white[..., emitter.span] * (response.conj() * (1 / np.abs(response)))
    rows = aligned.swapaxes(1, 2).reshape(-1, field.cells.sensors)
    second, first = np.linalg.eigvalsh(rows.T @ rows.conj())[-2:]
    return (
        float(first / max(second, 1e-12 * first)) if len(rows) >= 2 * field.cells.sensors else 1.0
    )


def _factor(information: Signal) -> Signal | None:
    """Return Cholesky's factor of the information and the prior; None if rounding spoils it."""
    ridge = _USUAL_ERROR**-2 + _ROUNDING * information.diagonal().real.max()
    try:
        return np.linalg.cholesky(information + ridge * np.eye(len(information)))
    except np.linalg.LinAlgError:
        return None


def _lopsided(emitter: Emitter) -> bool:
    """Return whether its misfit is large in one part of its band, and slight in much of the rest.

    Sensor errors and reflections affect the whole band. This is another source being taken in.
    """
    assert emitter.signature is not None
    gains = emitter.signature.gains(np.linspace(*emitter.signature.band, _NODES))
    misfits = np.sort(1 - np.abs(gains.mean(axis=0)) ** 2 / np.mean(np.abs(gains) ** 2, axis=0))
    return bool(misfits[-1] > max(_GROSS, _LOPSIDED * misfits[_NODES // 3]))


def _most_orders(emitter: Emitter, sensors: int) -> int:
    return min(_MOST_ORDERS, max(_MOST_UNKNOWNS // sensors, 1), -(-len(emitter.density) // 8))


def _toll(freedom: int) -> float:
    """Return the nats that so many more complex unknowns must gain."""
    return gamma_quantile(freedom, _SIGMAS) if freedom else 0.0


def _score(
    field: Field, emitter: Emitter, others: list[Emitter], basis: Floats
) -> tuple[Signal, Signal]:
    """Return the gradient and the information by the terms of `basis`, (orders, its cells)."""
    span, looks, sensors = emitter.span, field.cells.looks, field.cells.sensors
    nulls, white = field.nulls([emitter, *others], span), field.white[..., span].copy()
    vector = field.vectors(emitter)
    nulled, residual = nulls.apply(vector), nulls.apply(white)
    amplitudes = inner(white, nulled)
    pull = add_combinations(-looks * nulled, amplitudes, residual)
    gradient = basis @ (vector.conj() * pull)[0].T

    # The information is that of a regression on the source's amplitude, through R^-1.
    strength = energy(vector)
    weights = strength * (energy(amplitudes) + looks * inner(vector, nulled)[0, 0].real) / 2
    present = np.flatnonzero(strength)
    count = min(_NODES, len(present))
    places = present[np.arange(2 * count) * len(present) // (2 * count)]
    starts, middles = places[::2], places[1::2]
    unit = vector[0][:, middles] / np.sqrt(strength[middles])
    rows = (unit.conj() * nulls.at(middles).directions()).T
    passed = np.abs(unit.T[:, None]) ** 2 * np.eye(sensors) - rows @ rows.conj().mT
    moments = np.add.reduceat(weights * basis[:, None] * basis, starts, axis=2)
    # A gain common to all sensors is the source's own business, and is left out.
    differing = np.eye(sensors) - 1 / sensors
    noise = max(np.vdot(white, residual).real / (looks * len(strength) * sensors), 1.0)
    information = np.tensordot(moments / noise, differing @ passed @ differing, 1).swapaxes(1, 2)
    return (gradient @ differing).ravel() / noise, information.reshape(gradient.size, -1)


def _recentred(field: Field, emitter: Emitter, signature: Signature) -> Emitter:
    """Hand the part of the phase errors that looks like a turn over to the direction."""
    search = field.search
    assert search is not None
    assert emitter.direction is not None
    low, high = signature.band
    slopes = np.pi * (low + high) * search.leads(emitter.direction)[1:]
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
