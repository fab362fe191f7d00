"""A scan gives one track for each burst and for each talker, and none for their artefacts."""

from functools import partial

import numpy as np
import pytest

import arrayloc
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import hall, radio, seeded, with_and_without_array
from tests.tracking.scenes import spans

WINDOW = 4096 / 100e3


@seeded
@with_and_without_array
def test_each_burst_is_one_track_and_a_bearing_marks_them_as_one_emitter(array, seed):
    site = radio(seed, array, length=2**17, rate=100e3)
    starts = WINDOW * (np.array([2, 11, 17, 27]) + site.rng.uniform(0.1, 0.4, 4))
    times = np.c_[starts, starts + 0.06]
    site.send(signals.keyed(signals.qpsk, *times, ramp=1e-3), 22e3, 12)
    found = arrayloc.scan(site.record())
    assert spans(found) == pytest.approx(times, abs=1.2e-3)
    assert [track.emitter for track in found.tracks] == ([0] * 4 if array else [0, 1, 2, 3])
    for track in found.tracks:
        assert site.pair([track.source], degrees=0.2, share=0.95) == [track.source]


@seeded
@with_and_without_array
def test_each_burst_has_its_own_band(array, seed):
    site = radio(seed, array, length=2**16, rate=100e3)
    widths, starts = [4e3, 16e3, 8e3], WINDOW * np.array([2.4, 6.2, 10.985])  # only just in one
    for width, start in zip(widths, starts, strict=True):
        burst = signals.keyed(partial(signals.hiss, width=width), (start, start + 0.05))
        site.send(burst, 20e3, 10, azimuth=100)
    found = arrayloc.scan(site.record())
    assert spans(found) == pytest.approx(np.c_[starts, starts + 0.05], abs=1.2e-3)
    assert [track.source.bandwidth for track in found.tracks] == pytest.approx(widths, rel=0.04)


@seeded
def test_two_stations_in_conversation_are_two_emitters(seed):
    site = radio(seed, length=2**17, rate=100e3)
    first = site.send(signals.keyed(signals.qpsk, (0.05, 0.25), (0.7, 0.9)), 22e3, 10)
    site.send(signals.keyed(signals.qpsk, (0.3, 0.6), (1.0, 1.2)), 22e3, 5, first.azimuth + 90)
    found = arrayloc.scan(site.record(), max_gap=0.2)
    assert [track.emitter for track in found.tracks] == [0, 1, 0, 1]


@seeded
def test_an_echo_an_image_and_the_dc_spike_make_no_tracks(seed):
    site = radio(seed, length=2**15, rate=100e3)
    sent = site.send(signals.keyed(signals.qpsk, (0.1, 0.22), ramp=2e-3), 22e3, 30)
    site.reflect(sent, -10, 1e-3, sent.azimuth + 100)
    found = arrayloc.scan(site.record(lambda x: x + 0.03 * x.conj() + 2))
    assert spans(found) == pytest.approx(np.array([[0.1, 0.22]]), abs=2e-3)
    assert scenes.apart(found.tracks[0].source.azimuth, sent.azimuth) < 0.1


@seeded
@with_and_without_array
def test_a_talker_is_one_track(array, seed):
    site = hall(seed, array, length=2**16)
    talk = site.send(signals.keyed(partial(signals.speech, top=5e3), (0.4, 3.6)), 0, 20)
    for late in site.rng.uniform(0.005, 0.08, 20):
        site.reflect(talk, -22, late, site.rng.uniform(0, 360), site.rng.uniform(-50, 50))
    (track,) = arrayloc.scan(site.record()).tracks
    assert (track.start, track.end) == pytest.approx((0.4, 3.6), abs=0.15)
    assert not array or scenes.apart(track.source.azimuth, talk.azimuth) < 0.3
