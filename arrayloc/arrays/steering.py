"""Steering vectors of plane and spherical waves, and their derivatives.

A source lies toward the unit vector ``u`` from the origin, and its wavefront has the curvature
``k``, the inverse of its distance. The sensor at ``x`` is ``rho = |u - k x|`` times as far from it
as the origin is, so the steering vector has the entries

    a(f) = exp(-2j pi f delay) / rho,        delay = slowness (rho - 1) / k.

A positive delay is a later arrival. For a plane wave, ``k = 0``, the delay is ``-slowness u.x``:
the model of the paper's section "Extension to space-time array processing", with ``u`` pointing to
the source. The delays are given less their mean and the amplitudes over their rms, so that a
source's phase and power are those of the average sensor.
"""

import math

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats

_BLOCK = 32  # values that the processor multiplies in one pass of a loop
_DEGREE = math.pi / 180


def propagation(positions: Floats, speed: float, locations: Floats, *, jacobian: bool) -> Floats:
    """Return the delays in seconds and the amplitudes, (2, locations, terms, sensors).

    `locations`, (locations, 4), hold azimuth and elevation in degrees, curvature, and slowness in
    units of ``1 / speed``. The first term is the value at the sensors, before any mean is taken
    out. With `jacobian` the derivatives by each parameter follow; an amplitude's is of its log.
    """
    terms = np.empty((2, len(locations), 5 if jacobian else 1, len(positions)))
    _fill_propagation(np.array(positions), speed, np.ascontiguousarray(locations, float), terms)
    return terms


def centred(terms: Floats) -> Floats:
    """Return `propagation`'s terms relative to the average sensor."""
    return _centred(terms)


def steering_vectors(frequencies: Floats, delays: Floats, amplitudes: Floats) -> Complexes:
    """Return one steering vector and then its derivatives, (terms, sensors, frequencies).

    `delays` and `amplitudes` are (terms, sensors). Evenly spaced frequencies cost a product each.
    """
    return _steering_vectors(frequencies, delays, amplitudes)


def steering_table(frequencies: Floats, delays: Floats, amplitudes: Floats) -> Complexes:
    """Return the steering vectors, (frequencies, *delays.shape), in single precision."""
    table = np.empty((len(frequencies), delays.size), np.complex64)
    _fill_table(frequencies, delays.ravel(), amplitudes.ravel(), table)
    return table.reshape(len(frequencies), *delays.shape)


@kernel
def _fill_propagation(positions: Floats, speed: float, locations: Floats, terms: Floats) -> None:
    for i in range(len(locations)):
        azimuth, elevation, curvature, slowness = locations[i]
        east, north = math.cos(_DEGREE * azimuth), math.sin(_DEGREE * azimuth)
        level, up = math.cos(_DEGREE * elevation), math.sin(_DEGREE * elevation)
        for p in range(len(positions)):
            x, y, z = positions[p]
            ahead, squared = x * east + y * north, x * x + y * y + z * z
            excess = curvature * squared - 2 * (ahead * level + z * up)
            ratio = math.sqrt(max(1 + curvature * excess, 1e-6))  # a source may be at a sensor
            path = excess / (1 + ratio)  # (rho - 1) / k, in a form that holds at k = 0
            terms[0, i, 0, p], terms[1, i, 0, p] = slowness * path / speed, 1 / ratio
            if terms.shape[2] == 1:
                continue
            slopes = (
                _DEGREE * level * (x * north - y * east) / ratio,
                _DEGREE * (ahead * up - z * level) / ratio,
                (squared - path * path) / (2 * ratio),
            )
            for axis in range(3):
                terms[0, i, 1 + axis, p] = slowness * slopes[axis] / speed
                terms[1, i, 1 + axis, p] = -curvature * slopes[axis] / ratio
            terms[1, i, 3, p] -= path / ratio
            terms[0, i, 4, p], terms[1, i, 4, p] = path / speed, 0.0


@kernel
def _centred(terms: Floats) -> Floats:
    relative = terms.copy()
    for i in range(terms.shape[1]):
        delays, amplitudes = relative[0, i], relative[1, i]
        amplitudes[0] /= np.sqrt(np.mean(amplitudes[0] ** 2))
        for term in range(len(delays)):
            delays[term] -= delays[term].mean()
            if term:  # the log of the rms changes by the logs' mean change, weighted by power
                amplitudes[term] -= np.mean(amplitudes[0] ** 2 * amplitudes[term])
    return relative


@kernel
def _steering_vectors(frequencies: Floats, delays: Floats, amplitudes: Floats) -> Complexes:
    terms, sensors = delays.shape
    vectors = np.empty((terms, sensors, len(frequencies)), np.complex128)
    start = 0
    while start < len(frequencies):
        stop, step = _even_run(frequencies, start)
        for p in range(sensors):
            first = amplitudes[0, p] * _phasor(-delays[0, p] * frequencies[start])
            _fill_powers(vectors[0, p, start:stop], first, _phasor(-delays[0, p] * step))
        start = stop
    for term in range(1, terms):
        for p in range(sensors):
            vector, derivative = vectors[0, p], vectors[term, p]
            growth, rate = amplitudes[term, p], -2 * np.pi * delays[term, p]
            for k in range(len(frequencies)):
                derivative[k] = vector[k] * complex(growth, rate * frequencies[k])
    return vectors


@kernel
def _fill_table(frequencies: Floats, delays: Floats, amplitudes: Floats, table: Complexes) -> None:
    entry, advance = np.empty(len(delays), np.complex128), np.empty(len(delays), np.complex128)
    start = 0
    while start < len(frequencies):
        stop, step = _even_run(frequencies, start)
        for i in range(len(delays)):
            entry[i] = amplitudes[i] * _phasor(-delays[i] * frequencies[start])
            advance[i] = _phasor(-delays[i] * step) if stop - start > 1 else 1
        for k in range(start, stop):
            for i in range(len(delays)):
                table[k, i] = entry[i]
                entry[i] *= advance[i]
        start = stop


@kernel
def _phasor(cycles: float) -> complex:
    return complex(math.cos(2 * math.pi * cycles), math.sin(2 * math.pi * cycles))


@kernel
def _even_run(values: Floats, start: int) -> tuple[int, float]:
    """Return where the `values` from `start` on cease to step evenly, and their step."""
    stop = min(start + 2, len(values))
    step = values[stop - 1] - values[start]
    while stop < len(values) and abs(values[stop] - values[stop - 1] - step) <= 1e-6 * abs(step):
        stop += 1
    return stop, (values[stop - 1] - values[start]) / max(stop - 1 - start, 1)


@kernel
def _fill_powers(values: Complexes, first: complex, ratio: complex) -> None:
    """Fill in a geometric series: the first block term by term, then the rest from those before."""
    power = 1 + 0j
    for k in range(min(_BLOCK, len(values))):
        values[k], power = first * power, power * ratio
    for k in range(len(values) - _BLOCK):
        values[k + _BLOCK] = values[k] * power
