"""Gain errors describe a source's own misfit, and do not take in another source."""

import numpy as np
import pytest

from arrayloc.arrays.manifold import Location
from arrayloc.model.component import Component, GainErrors
from arrayloc.pursuit.self_calibration import _lopsided

ACROSS = np.linspace(-1, 1, 400)


def with_errors(shape):
    terms = np.outer(np.polynomial.legendre.legfit(ACROSS, shape, 23), [0.6j, -0.6j, 0.4, -0.4, 0])
    return Component(0, np.ones(400), np.ones(1), Location(), GainErrors(terms, (1e6, 2e6)))


@pytest.mark.parametrize("place", np.linspace(-0.8, 0.8, 9))
def test_errors_in_one_narrow_part_of_a_band_are_another_source(place):
    assert _lopsided(with_errors(0.8 * np.exp(-(((ACROSS - place) / 0.1) ** 2))))


def test_the_ripple_of_an_echo_is_not():
    assert not _lopsided(with_errors(0.8 * np.exp(6j * np.pi * ACROSS)))
