"""Plane waves at many frequencies, by one product each wherever the frequencies step evenly.

A sensor that hears `lead` seconds early has the response ``exp(2j pi f lead)``.
"""

import math

import numpy as np

from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats

_BLOCK = 32  # values that the processor multiplies in one pass of a loop


def one_wave(frequencies: Floats, leads: Floats) -> Complexes:
    """Return a response and then its slopes, (kinds, sensors, frequencies).

    `leads`, (kinds, sensors), holds the leads and then their slopes.
    """
    return _plane_wave(frequencies, leads)


def many_waves(frequencies: Floats, leads: Floats) -> Complexes:
    """Return the responses to `leads` of any shape, (frequencies, ...), in single precision."""
    heard = np.empty((len(frequencies), leads.size), np.complex64)
    _fill_waves(frequencies, leads.ravel(), heard)
    return heard.reshape(len(frequencies), *leads.shape)


@kernel
def _plane_wave(frequencies: Floats, leads: Floats) -> Complexes:
    kinds, sensors = leads.shape
    heard = np.empty((kinds, sensors, len(frequencies)), np.complex128)
    start = 0
    while start < len(frequencies):
        stop, step = _even_run(frequencies, start)
        for p in range(sensors):
            first, ratio = _turn(leads[0, p] * frequencies[start]), _turn(leads[0, p] * step)
            _fill_powers(heard[0, p, start:stop], first, ratio)
        start = stop
    for kind in range(1, kinds):
        for p in range(sensors):
            wave, slope, rate = heard[0, p], heard[kind, p], 2 * np.pi * leads[kind, p]
            for k in range(len(frequencies)):
                slope[k] = wave[k] * complex(0, rate * frequencies[k])
    return heard


@kernel
def _fill_waves(frequencies: Floats, leads: Floats, heard: Complexes) -> None:
    wave, advance = np.empty(len(leads), np.complex128), np.empty(len(leads), np.complex128)
    start = 0
    while start < len(frequencies):
        stop, step = _even_run(frequencies, start)
        for i in range(len(leads)):
            wave[i] = _turn(leads[i] * frequencies[start])
            advance[i] = _turn(leads[i] * step) if step else 1
        for k in range(start, stop):
            for i in range(len(leads)):
                heard[k, i] = wave[i]
                wave[i] *= advance[i]
        start = stop


@kernel
def _turn(cycles: float) -> complex:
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
