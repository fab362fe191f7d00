"""Estimates a component's gain and phase errors, which come of the array, or of a reflection.

What the manifold misses of a source is coherent with it, so it belongs in the source's own
steering vector: ``a(f) (1 + sum of g_k P_k(f))``, with the Legendre polynomials ``P_k`` across its
band. Left out, it would come back as a ghost.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg.lapack import zpotrf, ztrtrs

from arrayloc.arrays.manifold import Location, Manifold
from arrayloc.model.averaging import averaged, can_average, with_activity
from arrayloc.model.component import Component, GainErrors, misfits_of
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.snapshots import flattened
from arrayloc.spectra.bands import without_skirts
from arrayloc.spectra.descent import solve_loaded
from arrayloc.spectra.gamma import gamma_quantile
from arrayloc.spectra.vectors import add_combinations, energy, inner, summed_over_blocks
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Indices, Signal

_MOST_ORDERS = 24  # enough for an echo that is 6 over the bandwidth late; a later one is a path
_MOST_UNKNOWNS = 192
_BINS_PER_ORDER = 8
_SIGMAS = 3.7  # so that one true plane wave in 10000 is given errors, which costs accuracy
_USUAL_ERROR = 0.3  # a prior, for what the data leave open
_ROUNDING = 1e-13  # of the largest information
_GROSS = 0.15  # of the power
_BUMP, _LOPSIDED = 0.05, 8.0  # a share of the power somewhere, and its ratio to the best third's
_SKIRT = 2e-3  # of the power on either side, beyond which the errors are held as they are
_MOSTLY = 0.5  # of the power; with more off its manifold, it is an echo taking in the direct path
_RIVAL = 0.01  # of its density; another wave so strong in its band could be taken in
_LONG_STEP = 20.0  # nats; scoring converges quadratically, so a shorter step leaves next to none
_NEGLIGIBLE = 0.1  # nats; no parameter is then off by half its standard deviation
_MOST_TRIED = 3
_CHANCE = 0.01  # that random gain and phase errors pass for another location
_ECHO_LEFT = 0.25  # of the errors; an echo leaves a half or more that is no such change
_NULL = 0.03  # a measured gain this small is no larger than its own error
_NODES = 16  # places at which the information is evaluated
# Few snapshots leave the eigenvalues of noise far apart, but from three on hardly ever this far.
_FEWEST_SNAPSHOTS, _BEYOND_CHANCE = 3, 30.0


def self_calibrate(
    model: CovarianceModel, component: Component, others: list[Component], *, grow: bool
) -> Component:
    """Return `component` after a step of Fisher scoring on its errors, or two if the first is long.

    With `grow`, it gains as many orders as are significant; without, it keeps those it has.
    """
    component, nats = _step(model, component, others, grow=grow)
    # What a step leaves is about its own gain squared, over the whole component's.
    long = nats > _LONG_STEP and nats**2 > _NEGLIGIBLE * component.margin
    return _step(model, component, others, grow=False)[0] if long else component


def _step(
    model: CovarianceModel, component: Component, others: list[Component], *, grow: bool
) -> tuple[Component, float]:
    """Return the calibrated component, and the nats that the step was to gain."""
    snapshots, have = model.snapshots, component.orders
    sensors, frequencies = snapshots.sensors, snapshots.frequencies[component.span]
    if sensors == 1 or model.separable or not (have or grow):
        return component, 0.0
    others = [each for each in others if each.touches(component.span)]
    if can_average(model, [component], others):
        estimate, gained = _step(model.averaged, component.averaged, averaged(others), grow=grow)
        return with_activity(estimate, component), gained
    core = frequencies[without_skirts(component.spectrum, _SKIRT)]
    most = min(_MOST_ORDERS, max(_MOST_UNKNOWNS // sensors, 1), -(-len(core) // _BINS_PER_ORDER))
    orders = max(most, have) if grow else have
    band = core[0] - snapshots.spacing / 2, core[-1] + snapshots.spacing / 2
    errors = GainErrors(np.zeros((orders, sensors), complex), band)
    if component.gain_errors:
        errors = replace(errors, band=component.gain_errors.band)
        errors.terms[:have] = component.gain_errors.terms

    gradient, information = _score(model, component, others, errors.basis(frequencies))
    gradient -= errors.terms.ravel() / _USUAL_ERROR**2
    # One factor serves every order, since the lower ones are its leading rows.
    if (factor := _factor(information)) is None:
        return component, 0.0
    reduced = ztrtrs(factor, gradient, lower=True)[0]
    nats = np.cumsum(np.abs(reduced) ** 2)[sensors - 1 :: sensors]
    margins = {
        order: nats[order - 1] - _penalty((order - have) * (sensors - 1))
        for order in range(max(have, 1), orders + 1)
    }
    for order in sorted(margins, key=margins.__getitem__, reverse=True)[:_MOST_TRIED]:
        if not have and margins[order] <= 0:
            break
        if order == have and nats[order - 1] < _NEGLIGIBLE:
            break
        size = order * sensors
        step = ztrtrs(factor[:size, :size], reduced[:size], lower=True, trans=2)[0]
        step = step.reshape(order, sensors)
        calibrated = with_errors(
            model, component, replace(errors, terms=errors.terms[:order] + step)
        )
        gross = calibrated.misfit > _most_misfit(calibrated, others)
        if not (gross or _lopsided(calibrated) or _wanders(model, calibrated)):
            return calibrated, float(nats[order - 1])
    return component, 0.0


def with_errors(model: CovarianceModel, component: Component, errors: GainErrors) -> Component:
    """Return `component` with these errors, less the part that is a change of location.

    A phase error that grows linearly across the array cannot be told from a change of bearing.
    """
    manifold, (low, high) = model.manifold, errors.band
    slopes = -np.pi * (low + high) * manifold.terms(component.location)[0, 1:]
    phases = np.angle(1 + errors.terms[0])
    if pattern := manifold.array.pattern:  # the sensors' gains then tell of direction too
        slopes, phases = _against_pattern(manifold, component.location, errors)
    # Where a step of the grid barely changes the phases, they are errors, and stay where they are.
    weak = (0.03 / manifold.steps((low + high) / 2)[manifold.axes]) ** 2
    parameters = np.array(component.location)
    parameters[manifold.axes] += solve_loaded(slopes @ slopes.T, weak, slopes @ phases)
    location = manifold.confine(parameters)
    later = manifold.delays(location) - manifold.delays(component.location)
    nodes, weights = _quadrature(len(errors.terms) + 2)
    frequencies = (low + high + nodes * (high - low)) / 2
    basis = errors.basis(frequencies)
    gains = (1 + errors.terms.T @ basis) * np.exp(2j * np.pi * np.outer(later, frequencies))
    if pattern:
        old, new = (pattern.at(frequencies, at.azimuth).T for at in (component.location, location))
        gains *= 1 + (old - new) * new.conj() / (np.abs(new) ** 2 + _NULL**2)
    terms = (basis * weights * (np.arange(len(basis))[:, None] + 0.5)) @ gains.T
    terms /= terms[0].mean()
    terms[0] -= 1
    return replace(component, location=location, gain_errors=replace(errors, terms=terms))


def principal_gains(model: CovarianceModel, component: Component) -> tuple[float, Complexes]:
    """Return the first eigenvalue in its support over the second, whatever its wavefront is like.

    Also return the first eigenvector, (sensors,), as gains on its steering vector.
    """
    snapshots, on = model.snapshots, component.activity > 0
    frequencies = snapshots.frequencies[component.span]
    steering = model.manifold.steering(frequencies, component.location, jacobian=False)[0]
    scale = steering.conj() / np.abs(steering) / np.sqrt(model.noise.floor[component.span])
    aligned = flattened(snapshots.values[:, :, component.span][..., on] * scale[..., None])
    strengths, vectors = np.linalg.eigh(np.sum(aligned @ aligned.conj().mT, axis=0))
    ratio = strengths[-1] / max(strengths[-2], 1e-12 * strengths[-1])
    count = snapshots.count * aligned.shape[2]
    if count < (_FEWEST_SNAPSHOTS if ratio > _BEYOND_CHANCE else 2 * snapshots.sensors):
        ratio = 1.0
    return float(ratio), vectors[:, -1] * np.exp(-1j * np.angle(vectors[:, -1].sum()))


def _against_pattern(
    manifold: Manifold, location: Location, errors: GainErrors
) -> tuple[Floats, Floats]:
    """Return the steering vector's derivatives, (axes, n), and its error, (n,), in real parts.

    They are averaged over the band, and less any factor common to all sensors.
    """
    frequencies = np.linspace(*errors.band, 2 * _NODES + 1)[1::2]
    vectors = manifold.steering(frequencies, location, jacobian=True)
    own = vectors[0]
    changes = np.concatenate([vectors[1:], [own * (errors.gains(frequencies) - 1)]])
    changes -= own * (np.vecdot(own.T, changes.mT) / np.vecdot(own.T, own.T))[:, None]
    parts = changes.reshape(len(changes), -1).view(float) / np.sqrt(_NODES)
    return parts[:-1], parts[-1]


_quadrature = cache(np.polynomial.legendre.leggauss)


def _factor(information: Signal) -> Signal | None:
    """Return Cholesky's factor of the information and the prior; None if rounding spoils it."""
    ridge = _USUAL_ERROR**-2 + _ROUNDING * information.diagonal().real.max()
    information.flat[:: len(information) + 1] += ridge
    factor, failed = zpotrf(information, lower=True)
    return None if failed else factor


def _most_misfit(component: Component, others: list[Component]) -> float:
    """Return the share of its power that may be off its manifold.

    Waves that share a band are told apart only by the manifold: with free errors, any mixture of
    them fits as well. So a much weaker one may have no gross errors.
    """
    rival = max((each.density_under(component) for each in others), default=0.0)
    share = rival / component.power_while_on
    if share > 2:
        return _GROSS
    return _MOSTLY if component.orders > 1 or share > _RIVAL else 1.0


def _lopsided(component: Component) -> bool:
    """Return whether its misfit is large in only a part of its band, or differs from end to end.

    Sensor errors and reflections affect the whole band. This is another source being taken in.
    """
    assert component.gain_errors is not None
    gains = component.gain_errors.gains(np.linspace(*component.gain_errors.band, 3 * _MOST_ORDERS))
    misfits = np.sort(misfits_of(gains))
    low, _, high = gains.reshape(len(gains), 3, -1).mean(axis=2).T
    unlike = 1 - abs(np.vdot(low, high)) ** 2 / (np.vdot(low, low) * np.vdot(high, high)).real
    usual = misfits[len(misfits) // 3]
    return bool(unlike > 2 * _GROSS or misfits[-1] > max(_BUMP, _LOPSIDED * usual))


def _wanders(model: CovarianceModel, component: Component) -> bool:
    """Return whether its errors do little but change its location from one frequency to the next.

    That is another source within its beam being taken in. An echo's phase turns across the band,
    so it changes the sensors' gains as much as their phases.
    """
    manifold, errors = model.manifold, component.gain_errors
    if errors is None or component.orders == 1:
        return False
    gains = errors.gains(model.snapshots.frequencies[component.span])
    ratios = gains / gains.mean(axis=0)
    changes = np.log(np.abs(ratios)) + 1j * np.angle(ratios)  # far quicker than the complex log
    changes -= changes.mean(axis=0)
    weights = component.spectrum / component.power_while_on
    changes = (changes - (changes @ weights)[:, None]) * np.sqrt(weights)
    slopes = manifold.terms(component.location)[0, 1:]
    gram, along = slopes @ slopes.T, slopes @ changes.imag
    along *= solve_loaded(gram, _ROUNDING * gram.diagonal() + 1e-300, along)
    share = along.sum() / (np.vdot(changes, changes).real + 1e-300)
    freedom = 2 * (manifold.sensors - 1) - len(manifold.axes)
    return bool(1 - share < min(share_left_by_chance(freedom), _ECHO_LEFT))


def share_left_by_chance(freedom: int) -> float:
    """Return the least share of random errors that a change of location is likely to leave.

    With so many real dimensions left, that share has a Beta law, and this is its tail.
    """
    return float(_CHANCE ** (2 / max(freedom, 1)))


def _penalty(freedom: int) -> float:
    """Return the nats that so many more complex unknowns must gain."""
    return gamma_quantile(freedom, _SIGMAS) if freedom else 0.0


def _score(
    model: CovarianceModel, component: Component, others: list[Component], basis: Floats
) -> tuple[Signal, Signal]:
    """Return the gradient and the information by the terms of `basis`, (orders, its bins)."""
    snapshots, span, noise = model.snapshots, component.span, model.noise
    count, sensors, blocks = snapshots.count, snapshots.sensors, snapshots.blocks
    inverse, white = model.inverse([component, *others], span), model.white(span)
    vector, bins = model.stack([component], span), np.arange(span.start, span.stop)
    nulled, residual = inverse.apply(vector), inverse.apply(white)
    amplitudes = inner(white, nulled)
    score = add_combinations(-count * nulled, amplitudes, residual)[0]
    plain, snr = replace(component, gain_errors=None), model.snr(component)
    steering = model.steering(plain, snapshots.frequencies[span])[0, 0]
    score = summed_over_blocks(score.reshape(sensors, -1, blocks), np.sqrt(snr))
    gradient = basis @ (steering.conj() * noise.whitened(score, bins, adjoint=True)).T

    # The information is that of a regression on the component's amplitude, through R^-1.
    expected = count * np.maximum(inner(vector, nulled)[0, 0].real, 0)  # but for rounding
    weights = snr.ravel() * (energy(amplitudes) + expected) / 2
    weights, present = weights.reshape(-1, blocks).sum(axis=1), np.flatnonzero(component.spectrum)
    # It jumps at the edges of the others, since errors cannot be seen along their nulls.
    edges = [edge - span.start for each in others for edge in (each.start, each.stop)]
    even = (node * len(present) // _NODES for node in range(_NODES + 1))
    cuts = np.array(sorted({*even, *present.searchsorted(edges).tolist()}))
    starts, middles = present[cuts[:-1]], present[(cuts[:-1] + cuts[1:]) // 2]
    slopes = noise.whitened(np.eye(sensors)[..., None] * steering[:, middles], bins[middles])
    busiest = int(np.argmax(component.activity))
    passed = inner(slopes, inverse.at(middles * blocks + busiest).apply(slopes)).transpose(2, 0, 1)
    moments = np.empty((len(basis), len(basis), len(starts)))
    _fill_moments(basis, weights, starts, moments)
    # A gain common to all sensors is the source's own business, and is left out.
    differing = np.eye(sensors) - 1 / sensors
    unexplained = max(np.vdot(white, residual).real / (count * snr.size * sensors), 1.0)
    passed = (differing / unexplained @ passed @ differing).reshape(len(starts), -1)
    information = (moments @ passed.view(float)).view(complex)
    information = information.reshape(len(basis), len(basis), sensors, sensors).swapaxes(1, 2)
    gradient = (gradient @ differing).ravel() / unexplained
    return gradient, information.reshape(gradient.size, -1)


@kernel
def _fill_moments(basis: Floats, weights: Floats, starts: Indices, moments: Floats) -> None:
    """Sum the weighted products of each two of `basis`, from each of `starts` to the next."""
    for node, start in enumerate(starts):
        stop = starts[node + 1] if node + 1 < len(starts) else len(weights)
        own = weights[start:stop]
        for i in range(len(basis)):
            for j in range(i + 1):
                one, other, total = basis[i, start:], basis[j, start:], 0.0
                for k in range(len(own)):
                    total += one[k] * other[k] * own[k]
                moments[i, j, node] = moments[j, i, node] = total
