"""Takes the echoes out of a wavefront whose gain errors ripple across its band.

An echo turns in phase across the band, and the direct path does not. Their mean keeps some of each
echo, and nearly all of one that makes only a part of a turn. The estimator here, which is APES (Li
and Stoica, 1996), slides a filter along the band that passes a constant and nulls the rest.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arrayloc.emitters.bearings import Estimate
from arrayloc.model.component import Component, GainErrors
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.self_calibration import with_errors
from arrayloc.support.types import Complexes

_FEWEST_ORDERS = 3  # of the errors; their curvature tells where an echo's turn has its centre
_TAPS = 24  # half of the band, and as many as the errors have orders
_LOADING = 1e-3  # of the echoes' power: the depth of the nulls


def of_direct_path(model: CovarianceModel, component: Component, estimate: Estimate) -> Estimate:
    """Return the `estimate` of `component`, moved to its first path if later ones show."""
    errors, manifold = component.gain_errors, model.manifold
    if errors is None or component.orders < _FEWEST_ORDERS:
        return estimate
    gains = errors.gains(np.linspace(*errors.band, 4 * _TAPS + 1)[1::2])
    steady = _constant_part(gains / gains.mean(axis=0))
    direct = with_errors(model, component, GainErrors(steady[None] - 1, errors.band))
    assert direct.gain_errors is not None
    mean = with_errors(model, component, GainErrors(errors.terms[:1], errors.band))
    if direct.misfit > mean.misfit:  # the ripple is the sensors' own, such as unequal delays
        return estimate
    later = manifold.delays(direct.location) - manifold.delays(component.location)
    turns = np.exp(2j * np.pi * np.outer(estimate.frequencies, later))
    return replace(
        estimate,
        location=direct.location,
        gains=errors.gains(estimate.frequencies).T * turns,
        direct=direct.gain_errors.gains(estimate.frequencies).T,
    )


def _constant_part(gains: Complexes) -> Complexes:
    """Return that of each sensor's `gains`, (sensors, evenly spaced frequencies)."""
    windows = sliding_window_view(gains, _TAPS, axis=1)
    means = windows.mean(axis=1)
    ripples = (windows - means[:, None]).reshape(-1, _TAPS)
    covariance = ripples.T @ ripples.conj()
    loading = _LOADING * covariance.trace().real / _TAPS + 1e-30
    weights = np.linalg.solve(covariance + loading * np.eye(_TAPS), np.ones(_TAPS)).conj()
    return np.asarray(means @ weights / weights.sum())
