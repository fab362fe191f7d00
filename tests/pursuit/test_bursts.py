"""Sources that come and go within one recording."""

from functools import partial

import numpy as np
import pytest
from scipy import signal

import arrayloc
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import Site, hall, radio, seeded, with_and_without_array


@seeded
def test_more_stations_than_sensors_are_found_where_they_take_turns(seed):
    site = radio(seed, length=2**16)
    starts = 0.01 + 0.045 * np.arange(7)
    for start, place in zip(starts, site.rng.permutation(7), strict=True):
        over = signals.keyed(signals.qpsk, (start, start + 0.035))
        site.send(over, 40e3, site.rng.uniform(3, 15), azimuth=10 + 50 * place)
    result = arrayloc.localize(site.record())
    sources = site.pair(result.sources, degrees=0.4)
    assert None not in sources, result
    assert [source.start for source in sources] == pytest.approx(starts, abs=1.5e-3)
    assert [source.end for source in sources] == pytest.approx(starts + 0.035, abs=1e-3)


@seeded
@with_and_without_array
def test_a_burst_too_faint_to_show_in_the_mean_spectrum(array, seed):
    site = radio(seed, array, length=2**17)
    start = site.rng.uniform(0.1, 0.5)
    burst = signals.keyed(partial(signals.hiss, width=20e3), (start, start + 0.004))
    site.send(burst, -45e3, -9 if array else -4)
    (source,) = site.match(arrayloc.localize(site.record()), degrees=3, share=0.85)
    assert source.bandwidth == pytest.approx(20e3, rel=0.25)
    assert (source.start, source.end) == pytest.approx((start, start + 0.004), abs=5e-4)


@seeded
@with_and_without_array
def test_a_hopper_is_one_emitter(array, seed):
    site = radio(seed, array, length=2**16)
    channels = np.linspace(-85e3, 80e3, 8)
    site.send(signals.hopping(partial(signals.qpsk, baud=4e3), channels, 0.013), 0, 8)
    (source,) = site.match(arrayloc.localize(site.record()), degrees=0.1, share=0.95)
    assert source.power_db == pytest.approx(8, abs=0.3)
    assert source.duty > 0.97


@seeded
@with_and_without_array
def test_times_and_snr_come_from_when_a_source_is_on(array, seed):
    site = radio(seed, array, length=2**16)
    site.send(signals.keyed(signals.hiss, (0.05, 0.08), (0.12, 0.14), (0.22, 0.25)), 40e3, 7)
    site.send(signals.hiss, -60e3, 7)
    keyed, steady = site.match(arrayloc.localize(site.record()), degrees=0.15, share=0.98)
    assert (keyed.start, keyed.end) == pytest.approx((0.05, 0.25), abs=5e-4)
    assert keyed.duty == pytest.approx(0.4, abs=0.01)
    assert keyed.power_db == pytest.approx(7 + 10 * np.log10(0.08 / site.time[-1]), abs=0.5)
    assert (steady.start, steady.end, steady.duty) == pytest.approx((0, site.time[-1], 1), abs=1e-3)
    for source in (keyed, steady):
        assert source.snr_db == pytest.approx(20, abs=1)
        assert source.bandwidth == pytest.approx(10e3, rel=0.07)


def blast(rng, time, *, start, decay, low, high):
    envelope = (time >= start) * np.exp(-np.abs(time - start) / decay)
    causal = signal.butter(4, (low, high), "bandpass", fs=1 / time[1], output="sos")
    return signal.hilbert(signal.sosfilt(causal, envelope * rng.normal(size=len(time))))


@seeded
@pytest.mark.parametrize("echo_db", [-6, 2])
def test_a_clap_takes_the_bearing_of_its_first_arrival(echo_db, seed):
    site = hall(seed, length=2**14)
    clap = site.send(partial(blast, start=0.3, decay=1e-3, low=300, high=6e3), 0, 45)
    site.reflect(clap, echo_db, 0.012, clap.azimuth + 130)
    for late in site.rng.uniform(0.015, 0.15, 40):
        direction = site.rng.uniform(0, 360), site.rng.uniform(-50, 50)
        site.reflect(clap, -8 - 150 * late, late, *direction)
    (source,) = site.match(arrayloc.localize(site.record()), degrees=0.15)
    assert source.start == pytest.approx(0.3, abs=0.01)


@seeded
@pytest.mark.parametrize("echo_db", [-6, 3])
def test_an_explosion_takes_the_bearing_of_its_first_arrival(echo_db, seed):
    stations = np.r_[scenes.ring(3, 90), [[0, 0, 0], [30, 25, 0]]]
    site = Site(seed, stations, length=2**13, rate=40.0, carrier=0.0, speed=scenes.SOUND)
    first = site.send(partial(blast, start=80, decay=1.0, low=0.5, high=6), 0, 30)
    site.reflect(first, echo_db, 9.0, first.azimuth + 70)
    result = arrayloc.localize(site.record())
    (source,) = site.match(result, degrees=0.15)
    assert source.start == pytest.approx(80, abs=2)  # frames are 3.2 s apart
    assert [(a.kind, a.source) for a in result.artefacts if a.power_db > -10] == [("echo", 0)]


def test_one_sensor_seldom_misses_a_burst_of_sixty_snapshots_at_three_and_a_half_decibels():
    def rows(seed):
        site = radio(seed, array=False, length=2**17)
        start = site.rng.uniform(0.1, 0.5)
        burst = signals.keyed(partial(signals.hiss, width=20e3), (start, start + 0.003))
        site.send(burst, 30e3, -6.5)
        return len(arrayloc.localize(site.record()).sources)

    assert [rows(seed) for seed in range(20)].count(1) >= 18


def test_a_faint_burst_has_its_whole_band():
    widths = []
    for seed in range(12):
        site = radio(seed, array=False, length=2**17)
        burst = signals.keyed(partial(signals.hiss, width=10e3), (0.3, 0.305))
        site.send(burst, -45e3, -7)
        widths += [source.bandwidth for source in arrayloc.localize(site.record()).sources]
    assert len(widths) == 12
    assert np.mean(widths) == pytest.approx(10e3, rel=0.05)


@seeded
def test_an_infrasound_arrival_has_its_own_band_and_times(seed):
    site = Site(seed, scenes.ring(4, 80), length=4096, rate=20.0, carrier=0.0, speed=scenes.SOUND)
    site.send(signals.keyed(partial(signals.hiss, width=2.0), (40, 100)), 1.5, 8)
    (source,) = site.match(arrayloc.localize(site.record()), degrees=0.4)
    assert source.bandwidth == pytest.approx(2, rel=0.04)
    assert (source.start, source.end) == pytest.approx((40, 100), abs=3)


@seeded
def test_a_faint_steady_source_is_not_cut_short_by_a_burst_that_hides_it(seed):
    site = radio(seed, array=False, length=2**16)
    site.send(signals.keyed(partial(signals.hiss, width=80e3), (0.2, 0.3), ramp=1e-3), 30e3, 50)
    site.send(partial(signals.hiss, width=2e3), 20e3, -17)
    _, faint = site.match(arrayloc.localize(site.record()))
    assert (faint.start, faint.end) == pytest.approx((0, 2**16 / site.rate), abs=0.01)


@pytest.mark.parametrize(("spans", "bins"), [([(0, 6)], 4096), ([(1, 2.5)], 2048)])
def test_a_long_recording_has_its_bins_paired_only_if_it_changes(spans, bins):
    site = radio(0, length=2**20)
    sent = site.send(signals.keyed(signals.hiss, *spans), 30e3, 5)
    site.send(signals.carrier, -61_234.5, -10)
    result = arrayloc.localize(site.record())
    band, tone = site.match(result, degrees=0.1)
    assert len(result.spectrum.frequencies) == bins
    assert result.spectrum.floor * site.rate == pytest.approx(1, rel=0.05)
    assert (band.frequency - site.carrier, band.bandwidth) == pytest.approx((30e3, 10e3), abs=150)
    assert band.power_db == pytest.approx(10 * np.log10(np.mean(np.abs(sent.wave) ** 2)), abs=0.2)
    assert tone.frequency - site.carrier == pytest.approx(-61_234.5, abs=0.5)
    error = np.sum(np.abs(result.waveform(0) - sent.wave) ** 2) / np.sum(np.abs(sent.wave) ** 2)
    assert 10 * np.log10(error) < -22  # the beam's SNR is 25 dB


@seeded
@with_and_without_array
def test_a_wide_burst_does_not_join_the_steady_channels_that_it_covers(array, seed):
    site = radio(seed, array, length=2**15)
    burst = site.send(signals.keyed(partial(signals.hiss, width=80e3), (0.05, 0.11)), 30e3, 35)
    for offset in (14e3, 22e3, 30e3, 38e3):
        site.send(partial(signals.hiss, width=3e3), offset, 0, burst.azimuth + 100)
    site.match(arrayloc.localize(site.record()), degrees=0.4, share=0.95)
