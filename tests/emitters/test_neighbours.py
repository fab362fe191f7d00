"""A weaker transmitter stays a source of its own beside a strong one."""

from functools import partial

import numpy as np
import pytest

import arrayloc
from arrayloc.emitters.basebands import Baseband
from arrayloc.emitters.dependence import Prediction
from arrayloc.emitters.excerpt import Excerpt
from tests.emitters import signals
from tests.emitters.site import hall, radio, seeded, with_and_without_array
from tests.pursuit.checks import codes

BURST = 0.03, 0.06  # seconds, of the 0.082 that a site records


def found(sites, **limits):
    """Return how many of the sites give one source for each transmitter, and no more."""

    def holds(site):
        sources = arrayloc.localize(site.record()).sources
        return None not in site.pair(sources, **limits) and len(sources) == len(site.sent)

    return sum(map(holds, sites))


def beside_a_burst(seed, array, *weaker):
    site = radio(seed, array)
    site.send(signals.keyed(signals.hiss, BURST), 60e3, 36, azimuth=100)
    for modulation, offset in weaker:
        site.send(modulation, offset, 2, azimuth=130)
    return site


@with_and_without_array
def test_steady_signals_are_not_joined_by_the_clicks_of_a_burst(array):
    weaker = (signals.hiss, 22e3), (signals.qpsk, -62e3)
    assert found(beside_a_burst(seed, array, *weaker) for seed in range(12)) >= 11


@with_and_without_array
def test_a_shorter_transmission_within_a_burst_is_not_its_spurious_emission(array):
    weaker = signals.keyed(signals.hiss, (0.04, 0.06)), -60e3
    # It lies where the burst's image and ninth harmonic would. In the later scenes, it shares its
    # component with a click, or a click's component holds some of it.
    seeds = [*range(20), 61, 73, 141]
    assert found(beside_a_burst(seed, array, weaker) for seed in seeds) == len(seeds)


@with_and_without_array
def test_the_clicks_of_a_burst_are_not_taken_for_distortion(array):
    for seed in range(20):
        assert "distortion" not in codes(arrayloc.localize(beside_a_burst(seed, array).record()))


def test_on_one_sensor_a_far_fainter_burst_in_the_same_channel_is_another_source():
    site = radio(0, array=False)
    site.send(signals.keyed(partial(signals.hiss, width=40e3), (0.05, 0.08)), 30e3, 28)
    site.send(signals.keyed(partial(signals.hiss, width=54e3), (0.005, 0.03)), 30e3, 2)
    strong, faint = arrayloc.localize(site.record()).sources
    assert (strong.start, faint.end) == pytest.approx((0.05, 0.03), abs=0.002)


def test_a_faint_steady_band_is_on_throughout_a_burst_that_hides_it():
    for seed in range(8):
        site = radio(seed, array=False, length=2**13)
        site.send(signals.keyed(signals.hiss, (0.01, 0.03)), -50e3, 47)
        site.send(partial(signals.hiss, width=20e3), 50e3, -6)
        _, faint = site.match(arrayloc.localize(site.record()))
        assert faint.bandwidth == pytest.approx(20e3, rel=0.1)
        assert faint.duty * (faint.end - faint.start) > 0.9 * site.time[-1]


def test_a_source_in_the_beam_and_under_the_lobes_of_another_is_not_its_gain_errors():
    sites = [radio(seed) for seed in range(12)]
    for site in sites:
        wide = site.send(signals.ook, -30e3, 25)
        site.send(partial(signals.hiss, width=12e3), 30e3, 12, wide.azimuth + 7)
    assert found(sites, degrees=1.5) >= 9  # the beam is some 50 degrees wide


def test_two_stations_of_unlike_widths_that_alternate_are_no_hopper():
    site = radio(0, array=False)
    site.send(signals.keyed(partial(signals.hiss, width=30e3), (0, 0.04)), -50e3, 15)
    site.send(signals.keyed(partial(signals.hiss, width=4e3), (0.04, 1)), 40e3, 15)
    site.match(arrayloc.localize(site.record()))


def test_the_many_lobes_of_square_keying_leave_effort_for_the_other_sources():
    site = radio(0, length=2**17, rate=400e3)
    site.send(signals.keyed(signals.ook, (0.01, 0.12)), -150e3, 25, azimuth=118)
    site.send(signals.qpsk, -90e3, 16, azimuth=270)
    site.send(signals.keyed(signals.hiss, (0, 0.13)), 140e3, 31, azimuth=222)
    site.send(signals.keyed(signals.hiss, (0.1, 0.23)), 95e3, 13, azimuth=122)
    result = arrayloc.localize(site.record())
    site.match(result, degrees=0.1, share=0.9)
    assert "effort_exhausted" not in codes(result)


@seeded
def test_an_image_is_traced_in_a_long_recording_whose_excerpt_lies_within_a_burst(seed):
    site = radio(seed, length=2**19)
    site.send(signals.keyed(signals.hiss, (0.5, 1.6)), -60e3, 25)
    site.send(signals.keyed(signals.qpsk, (1.0, 1.3)), -15e3, 15)
    site.send(signals.fm_voice, 30e3, 20)
    imbalance = 0.02 * np.exp(2j * np.pi * site.rng.random((5, 1)))
    result = arrayloc.localize(site.record(lambda x: x + imbalance * x.conj()))
    site.match(result, degrees=0.1, share=0.95)
    assert {each.kind for each in result.artefacts if each.power_db > -25} == {"image"}


@with_and_without_array
def test_beeps_and_machines_that_are_switched_are_not_taken_for_speech(array):
    sites = [hall(seed, array) for seed in range(4)]
    for site in sites:
        site.send(signals.keyed(signals.carrier, (0.3, 0.7), (1.2, 1.5)), 2300, 22)
        site.send(signals.keyed(partial(signals.hiss, width=500), (0.5, 0.9)), 5200, 15)
        site.send(partial(signals.hiss, width=300), 900, 8)
    assert found(sites) == 4


def test_a_brief_narrow_sound_is_no_transient_whose_coda_hides_the_others():
    sites = [hall(seed) for seed in range(4)]
    for site in sites:
        site.send(signals.keyed(partial(signals.hiss, width=400), (0.5, 0.9)), 3500, 28)
        site.send(signals.keyed(partial(signals.hiss, width=400), (0.6, 1.3)), 1000, 12)
    assert found(sites) == 4


def test_the_echo_of_a_periodic_sweep_does_not_seem_to_come_first():
    sites = [hall(seed) for seed in range(6)]
    for site in sites:
        sweep = site.send(partial(signals.fmcw, width=400, period=0.1), 1500, 15)
        site.reflect(sweep, -7, 0.007, sweep.azimuth + 100)
    assert found(sites) == 6


def test_a_signal_whose_lobes_reach_the_end_of_the_spectrum_is_no_leakage_round_it():
    for seed in range(8):
        site = radio(seed, length=2**11)
        strong = site.send(signals.ook, -65e3, 21)
        site.send(signals.ook, 78e3, 7, strong.azimuth + 95)
        assert len(arrayloc.localize(site.record()).sources) == 2


def test_a_line_that_is_predicted_counts_once():
    spectrum, period = np.zeros(64, complex), 2048
    spectrum[1:3] = 1
    pieces = np.array([[0, period // 2]])
    excerpt = Excerpt(np.arange(period), np.zeros((1, period)), 0, period, pieces, 0, whole=True)
    ones = np.ones(len(spectrum))
    band = Baseband(excerpt, 100, spectrum, 1e-9 * ones, ones, np.ones(1, bool), pieces[0])
    assert Prediction(100, spectrum).followed_by(band).share == pytest.approx(1)
