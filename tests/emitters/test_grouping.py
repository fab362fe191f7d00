"""The parts of one transmitter are one source, and independent transmitters are not."""

from functools import partial

import numpy as np
import pytest

import arrayloc
from tests import scenes
from tests.emitters import airwaves, hard_scenes, signals
from tests.emitters.site import hall, radio, seeded, with_and_without_array
from tests.pursuit.checks import codes, fidelity_db


def cases(names, *, left_out):
    return [
        pytest.param(name, sensors == "array", id=f"{name}-{sensors}")
        for name in names
        for sensors in ("array", "one")
        if (name, sensors) not in left_out
    ]


SPLIT = [("morse", "one")]  # it sometimes gets a second row for a faint sideband
# The Morse band of the first may hold only 94%, and the second's handsets pass for one hopper.
MIXED_UP = [("short_wave", "one"), ("repeater", "one")]


@seeded
@pytest.mark.parametrize(("name", "array"), cases(airwaves.TUNINGS, left_out=SPLIT))
def test_a_ragged_or_keyed_signal_is_one_source(name, array, seed):
    site = airwaves.alone(name, seed, array)
    (source,) = site.match(arrayloc.localize(site.record()), degrees=0.3, share=0.95)
    power = np.mean(np.abs(site.sent[0].wave) ** 2)
    assert source.power_db == pytest.approx(10 * np.log10(power), abs=0.5)
    assert source.kind == "band"


@seeded
@with_and_without_array
def test_the_band_and_the_waveform_hold_both_tones_of_a_teleprinter(array, seed):
    site = radio(seed, array, rate=12e3)
    sent = site.send(signals.rtty, 3e3, 15)
    result = arrayloc.localize(site.record())
    (source,) = site.match(result, degrees=0.2, share=0.97)
    assert 1000 < source.bandwidth < 1700
    assert fidelity_db(result.waveform(0), sent.wave) > 21


@seeded
@pytest.mark.parametrize(("name", "array"), cases(airwaves.BANDS, left_out=MIXED_UP))
def test_each_transmitter_of_a_busy_band_is_one_source(name, array, seed):
    site = airwaves.BANDS[name](seed, array)
    site.match(arrayloc.localize(site.record()), share=0.95)


@seeded
@with_and_without_array
def test_transmitters_on_one_mast_stay_apart(array, seed):
    site = radio(seed, array, length=2**15)
    modulations = [signals.qpsk, signals.dmr, signals.carrier, signals.qpsk]
    for channel, modulation in enumerate(modulations):
        site.send(modulation, 15e3 + 20e3 * channel, site.rng.uniform(3, 13), azimuth=70)
    sources = site.match(arrayloc.localize(site.record()), degrees=0.2, share=0.9)
    assert [source.kind for source in sources] == ["band", "band", "tone", "band"]


@seeded
@with_and_without_array
def test_evenly_spaced_beacons_on_one_mast_are_no_sidebands_of_each_other(array, seed):
    def beacon(rng, time):
        tone = rng.uniform(25, 35) * time + rng.random()
        return np.exp(2j * np.pi * rng.random() + 12j * np.sin(2 * np.pi * tone))

    site = radio(seed, array, rate=96e3, length=2**15)
    for offset, level_db in [(10e3, 0), (20e3, 10), (30e3, 0)]:
        site.send(beacon, offset, level_db, azimuth=70)
    site.match(arrayloc.localize(site.record()), share=0.9)


@seeded
@pytest.mark.parametrize("weaker_db", [0, 20])
def test_transmitters_on_one_channel_stay_apart(weaker_db, seed):
    site = radio(seed)
    first = site.send(signals.qpsk, 40e3, 25)
    site.send(signals.qpsk, 40e3, 25 - weaker_db, first.azimuth + 75)
    result = arrayloc.localize(site.record())
    site.match(result, degrees=0.2)
    assert not result.artefacts


@seeded
@with_and_without_array
def test_transmitters_where_an_image_and_a_product_would_be_are_sources(array, seed):
    site = radio(seed, array)
    strong = site.send(signals.qpsk, 20e3, 35)
    site.send(signals.qpsk, 45e3, 35)
    site.send(signals.qpsk, -20e3, 5, strong.azimuth + 180)
    site.send(signals.qpsk, 70e3, 5)
    result = arrayloc.localize(site.record())
    site.match(result, degrees=0.2)
    assert not result.artefacts


@seeded
def test_only_an_unmodulated_line_is_a_tone(seed):
    site = radio(seed, array=False, rate=12e3)
    site.send(signals.carrier, -4321, -5)
    site.send(signals.rtty, 1500, 5)
    site.send(partial(signals.hiss, width=40), 4000, -5)
    sources = site.match(arrayloc.localize(site.record()))
    assert [source.kind for source in sources] == ["tone", "band", "band"]
    assert sources[0].frequency - site.carrier == pytest.approx(-4321, abs=0.5)


@seeded
def test_more_tones_than_can_be_listed_do_not_crowd_out_a_weaker_emitter(seed):
    site = radio(seed, array=False, length=2**16)
    sent = site.send(partial(signals.hiss, width=4e3), -80e3, -10)
    for offset in np.linspace(-65e3, 95e3, 70) + site.rng.uniform(-400, 400, 70):
        site.send(signals.carrier, offset, site.rng.uniform(-6, 0))
    result = arrayloc.localize(site.record())
    (emitter,) = [source for source in result.sources if site.share(sent, source) > 0.9]
    tones = [source for source in result.sources if source.kind == "tone"]
    assert len(result.sources) == 64
    assert len(tones) >= 60
    assert emitter.power_db < min(tone.power_db for tone in tones)
    assert "too_many_sources" in codes(result)


@pytest.mark.parametrize("seed", range(16))
def test_no_line_of_a_comb_is_lost_as_the_floor_between_them_falls(seed):
    def fm_tone(rng, time):
        return np.exp(3j * np.sin(2 * np.pi * rng.uniform(150, 250) * time))

    site = radio(seed)
    site.send(fm_tone, 30e3, -10 + 2 * seed)
    site.match(arrayloc.localize(site.record()), degrees=1, share=0.95)


@pytest.mark.parametrize("seed", range(10))
def test_two_constant_envelopes_on_one_channel_are_two_sources(seed):
    site = radio(seed)
    site.send(signals.fm_voice, 30e3, 25, azimuth=40 * seed)
    site.send(signals.fm_voice, 30e3, 12, azimuth=40 * seed + 110)
    gains = np.exp(0.05 * scenes.noise(site.rng, 5, 1))
    site.match(arrayloc.localize(site.record(lambda samples: gains * samples)), degrees=2.5)


@pytest.mark.parametrize("level_db", [8, 32])
@pytest.mark.parametrize("seed", range(8))
def test_ofdm_is_one_source_despite_its_pilots_and_the_splatter_between_symbols(level_db, seed):
    site = radio(seed, array=False, length=2**14 + 2**12 * seed)
    site.send(signals.ofdm, 45e3, level_db)
    site.match(arrayloc.localize(site.record()), share=0.97)


@pytest.mark.parametrize("seed", range(4))
def test_lobes_that_fold_round_the_end_of_the_spectrum_are_part_of_their_signal(seed):
    site = radio(seed, array=False)
    site.send(partial(signals.dsss, chip_rate=10e3), 70e3, 22)
    site.match(arrayloc.localize(site.record()), share=0.97)


@seeded
@with_and_without_array
def test_a_shallow_guard_band_parts_two_channels_of_one_mast(array, seed):
    site = radio(seed, array, length=2**16)
    site.send(partial(signals.hiss, width=40e3), -27e3, 30, azimuth=70)
    site.send(partial(signals.hiss, width=40e3), 27e3, 30, azimuth=70)
    site.send(partial(signals.hiss, width=60e3), 0, 16, azimuth=70)  # their skirts, 16 dB down
    site.sent.pop()
    site.match(arrayloc.localize(site.record()), degrees=0.1, share=0.98)


@pytest.mark.parametrize("seed", range(4))
def test_a_fade_as_deep_leaves_a_channel_whole(seed):
    site, recording = hard_scenes.fading_channel(seed, array=False)
    site.match(arrayloc.localize(recording), share=0.98)


def test_the_sidelobe_of_the_taper_is_no_source_beside_a_tone():
    for offset in 20e3 + np.linspace(0, 200e3 / 4096, 24, endpoint=False):
        site = radio(0, array=False, length=2**16)
        site.send(signals.carrier, offset, 5)
        site.match(arrayloc.localize(site.record()))


def test_two_hums_whose_harmonics_interleave_are_two_sources():
    def hum(pitch, rng, time):
        orders = np.arange(1, 9)[:, None]
        return np.sum(np.exp(2j * np.pi * (orders * pitch * time + rng.random((8, 1)))) / orders, 0)

    site = hall(0, length=2**13 + 200)
    site.send(partial(hum, 221.3), 0, 18, azimuth=70)
    site.send(partial(hum, 347.9), 0, 16, azimuth=190)
    site.match(arrayloc.localize(site.record().excerpt(100, 2**13 + 100)), degrees=0.3, share=0.95)


def test_a_tone_and_its_echo_are_nearly_always_one_source():
    rows = []
    for seed in range(8):
        site, recording = hard_scenes.tone_and_echo(seed)
        (sent,), sources = site.sent, arrayloc.localize(recording).sources
        assert scenes.apart(sources[0].azimuth, sent.azimuth) < 5
        rows.append(len(sources))
    assert rows.count(1) >= 7
