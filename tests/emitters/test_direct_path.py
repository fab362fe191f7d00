"""Bearings under echoes that are up to a few times the inverse of the bandwidth late."""

from functools import partial

import numpy as np
import pytest
from scipy import fft

import arrayloc
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import radio

WIDTH = 40e3


def under_echoes(seed, level_db, turns=(0.7, 3)):
    site = radio(seed)
    sent = site.send(partial(signals.hiss, width=WIDTH), 30e3, level_db)
    for _ in range(3):
        site.reflect(sent, -12, site.rng.uniform(*turns) / WIDTH, site.rng.uniform(0, 360))
    source = arrayloc.localize(site.record()).sources[0]
    return scenes.apart(source.azimuth, sent.azimuth), source.azimuth_std


@pytest.mark.parametrize(("level_db", "degrees"), [(25, 0.04), (3, 0.15)])
def test_late_echoes_leave_the_bearing_and_its_deviation_small(level_db, degrees):
    errors, stated = np.transpose([under_echoes(seed, level_db) for seed in range(9)])
    assert np.median(errors) < degrees
    assert np.all(errors < 2 * stated)
    assert np.median(stated) < 2


def test_echoes_that_make_a_part_of_a_turn_across_the_band_are_taken_out_too():
    errors, stated = np.transpose([under_echoes(seed, 20, (0.1, 0.3)) for seed in range(15)])
    assert np.median(errors) < 1  # their mean over the band errs by 3 degrees
    assert np.sum(errors < 2 * stated) >= 14
    assert np.median(stated) < 2.5


@pytest.mark.parametrize("seed", range(8))
def test_channels_with_unequal_delays_are_not_taken_for_echoes(seed):
    site = radio(seed)
    sent = site.send(partial(signals.hiss, width=WIDTH), 0, 25)
    turns = np.exp(2j * np.pi * site.rng.normal(0, 0.06, (5, 1)) * site.offsets / WIDTH)
    recording = site.record(lambda samples: fft.ifft(fft.fft(samples) * turns))
    assert scenes.apart(arrayloc.localize(recording).sources[0].azimuth, sent.azimuth) < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_channels_whose_filters_differ_are_not_taken_for_echoes(seed):
    site = radio(seed)
    sent = site.send(partial(signals.hiss, width=WIDTH), 0, 35)
    # Each channel has a ripple and a slope of its own, with no mean over the band.
    across = np.clip(2 * site.offsets / WIDTH, -1, 1)
    errors = np.polynomial.legendre.legval(
        across, np.r_[0, [0.05] * 6][:, None] * scenes.noise(site.rng, 7, 5)
    )
    recording = site.record(lambda samples: fft.ifft(fft.fft(samples) * (1 + errors)))
    source = arrayloc.localize(recording).sources[0]
    assert scenes.apart(source.azimuth, sent.azimuth) < min(2 * source.azimuth_std, 0.5)
