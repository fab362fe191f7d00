"""Noise from outside the sensors, or shared between them, is noise."""

from functools import partial

import numpy as np
import pytest
from scipy import signal

import arrayloc
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import Site, hall, radio, seeded, with_and_without_array

# The exact window and frames
lengths = pytest.mark.parametrize("length", [2**13, 2**16])


@seeded
@lengths
@pytest.mark.parametrize("level_db", [0, 20])
def test_ambient_noise_alone_is_no_source(level_db, length, seed):
    site = radio(seed, length=length)
    site.surround(level_db)
    assert arrayloc.localize(site.record()).sources == []


@seeded
@lengths
def test_ambient_noise_does_not_widen_a_band(length, seed):
    site = radio(seed, length=length)
    site.surround(15)
    site.send(signals.hiss, -35e3, 12)
    (source,) = site.match(arrayloc.localize(site.record()), degrees=0.5, share=0.95)
    assert source.bandwidth == pytest.approx(10e3, rel=0.02)
    assert source.snr_db == pytest.approx(9, abs=1.5)


@seeded
def test_two_steady_sounds_in_diffuse_noise(seed):
    site = hall(seed)
    site.surround(15, tilt_db=20)
    fan = site.send(partial(signals.hiss, width=2e3), 1.5e3, 17)
    site.send(partial(signals.hiss, width=3e3), 3.2e3, 17, fan.azimuth + 120)
    sources = site.match(arrayloc.localize(site.record()), degrees=0.2, share=0.9)
    assert [source.bandwidth for source in sources] == pytest.approx([2e3, 3e3], rel=0.01)


@seeded
@pytest.mark.parametrize("sensors", [2, 4])
@pytest.mark.parametrize("sending", [False, True], ids=["alone", "under a signal"])
def test_noise_that_the_channels_share_is_no_source(sending, sensors, seed):
    site = Site(seed, scenes.line(sensors, 0.9))
    phases = np.exp(2j * np.pi * site.rng.random((sensors, 1)))
    site.field += 0.75 * phases * scenes.noise(site.rng, len(site.time))
    if sending:
        site.send(partial(signals.hiss, width=60e3), 0, 10, azimuth=65)
    for source in site.match(arrayloc.localize(site.record()), degrees=0.2, share=0.95):
        assert source.bandwidth == pytest.approx(60e3, rel=0.01)


@seeded
@with_and_without_array
@pytest.mark.parametrize("sending", [False, True], ids=["alone", "under a signal"])
@pytest.mark.parametrize(
    "low_pass",
    [
        partial(signal.lfilter, signal.firwin(101, 0.5, window=("kaiser", 5.65)), 1),
        partial(signal.sosfilt, signal.ellip(12, 0.05, 60, 0.5, output="sos")),
        partial(signal.sosfilt, signal.butter(10, 0.5, output="sos")),
    ],
    ids=["FIR", "elliptic", "Butterworth"],
)
def test_a_filters_stopband_is_not_the_floor(low_pass, sending, array, seed):
    site = radio(seed, array)
    if sending:
        site.send(signals.hiss, 20e3, 0)
    after = 1e-3 * scenes.noise(site.rng, *site.field.shape)
    recording = site.record(lambda x: low_pass(x) + after)
    for source in site.match(arrayloc.localize(recording), degrees=0.3, share=0.95):
        assert source.snr_db == pytest.approx(13, abs=1)
        assert source.bandwidth == pytest.approx(10e3, rel=0.02)


@seeded
def test_ambient_noise_that_swells_is_no_source(seed):
    site = hall(seed)
    site.surround(15, lean=0, envelope=site.time < 1)
    site.send(partial(signals.hiss, width=1500), 2500, 15)
    site.match(arrayloc.localize(site.record()), degrees=0.2)


def test_gusts_over_the_whole_spectrum_are_no_source_even_on_one_microphone():
    alarms = 0
    for seed in range(30):
        site = hall(seed, array=False)
        swells = np.sin(2 * np.pi * (3 * site.time + site.rng.random())).clip(0) ** 2
        site.surround(20, envelope=0.1 + 0.9 * swells)
        alarms += bool(arrayloc.localize(site.record()).sources)
    assert alarms <= 2  # at the rate of 1%, more has a chance of 0.3%


def test_ambient_noise_on_two_antennas_is_no_source_where_no_one_piece_shows_it():
    sites = [Site(seed, scenes.ring(2, 0.45), length=2048) for seed in range(20)]
    for site in sites:
        site.surround(4)
    assert sum(len(arrayloc.localize(site.record()).sources) for site in sites) <= 2


@pytest.mark.parametrize("sensors", [2, 3])
def test_the_faint_lobes_of_square_keying_are_no_ambient_noise(sensors):
    for seed in range(6):
        site = Site(seed, scenes.ring(sensors, 0.45), length=2**17)
        site.send(signals.ook, 35e3, 8, azimuth=50 + 15 * seed)
        assert len(arrayloc.localize(site.record()).sources) == 1
