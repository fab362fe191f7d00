"""What the surroundings and the receiver add is explained, and set aside."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import arrayloc
from arrayloc.arrays.manifold import Location
from arrayloc.emitters.spectrum_rules import is_trace
from arrayloc.model.component import Component
from tests import scenes
from tests.emitters import hard_scenes, signals
from tests.emitters.hard_scenes import clipped_at, compressed_at
from tests.emitters.site import Site, radio, seeded, with_and_without_array
from tests.model import dense
from tests.pursuit.checks import codes


def causes(result):
    return {(each.kind, each.source) for each in result.artefacts}


@seeded
@pytest.mark.parametrize("gain_db", [-8, 2], ids=["weaker", "stronger"])
def test_the_earliest_path_is_the_source_and_a_later_one_its_echo(gain_db, seed):
    site = radio(seed, length=2**13)
    sent = site.send(partial(signals.qpsk, baud=30e3), 40e3, 10)
    site.reflect(sent, gain_db, 2e-3, sent.azimuth + 110)
    result = arrayloc.localize(site.record())
    site.match(result, degrees=0.2)
    (echo,) = [each for each in result.artefacts if each.power_db > -10]
    assert (echo.kind, echo.source) == ("echo", 0)
    assert scenes.apart(echo.azimuth, sent.azimuth + 110) < 0.3
    assert echo.power_db == pytest.approx(10 + gain_db, abs=0.3)


@seeded
@with_and_without_array
def test_a_mirror_image_is_traced_to_its_source(array, seed):
    site = radio(seed, array)
    site.send(signals.qpsk, 31e3, 35)
    site.send(signals.qpsk, -70e3, 0)
    result = arrayloc.localize(site.record(lambda x: x.real + 1.04j * x.imag + 0.03j * x.real))
    site.match(result, degrees=0.6)
    (image,) = result.artefacts
    assert (image.kind, image.source) == ("image", 0)
    assert image.frequency - site.carrier == pytest.approx(-31e3, abs=400)
    assert image.power_db == pytest.approx(35 - 32.2, abs=0.3)


@seeded
@pytest.mark.parametrize("apart", [100, 11])
def test_third_order_products_are_set_aside_with_advice(apart, seed):
    site = radio(seed)
    for offset, azimuth in [(15e3, 30 + apart), (48e3, 30)]:
        site.send(partial(signals.qpsk, baud=2e3), offset, 30, azimuth)
    result = arrayloc.localize(site.record(lambda x: x * (1 - 2e-5 * np.abs(x) ** 2)))
    site.match(result, degrees=0.1)
    products = [each for each in result.artefacts if each.kind == "intermodulation"]
    assert len(products) == 2
    for product in products:
        assert np.abs(product.frequency - site.carrier - np.array([-18e3, 81e3])).min() < 500
        assert product.source in (0, 1)
    assert "distortion" in codes(result)
    assert "clipping" not in codes(result)
    assert sum("lower the gain" in warning for warning in result.warnings) == 1


@seeded
@with_and_without_array
def test_clipping_is_traced_to_its_source_with_advice(array, seed):
    site = radio(seed, array)
    site.send(partial(signals.qpsk, baud=2e3), 23e3, 25)
    result = arrayloc.localize(site.record(clipped_at(17)))
    assert site.pair(result.sources) == result.sources[:1]
    assert len(result.sources) <= 2
    assert all(each.power_db < -20 for each in result.sources[1:])  # 45 dB down, and in the noise
    assert (result.artefacts[0].kind, result.artefacts[0].source) == ("clipping", 0)
    assert "clipping" in codes(result)
    assert sum("lower the gain" in warning for warning in result.warnings) == 1


@seeded
def test_a_saturated_receiver_lists_its_transmitter_alone(seed):
    site = radio(seed, array=False)
    site.send(signals.qpsk, 23e3, 35)
    result = arrayloc.localize(site.record(clipped_at(45)))
    (source,) = site.match(result, share=0.95)
    assert source.bandwidth == pytest.approx(9.6e3, rel=0.1)
    assert "clipping" in codes(result)


@seeded
@pytest.mark.parametrize("modulation", [signals.carrier, signals.rtty, signals.morse])
def test_a_strong_constant_envelope_is_not_taken_for_clipping(modulation, seed):
    site = radio(seed, array=False, rate=12e3)
    site.send(modulation, 2345, 45)
    result = arrayloc.localize(site.record())
    assert not {"clipping", "distortion"} & set(codes(result))


@seeded
@with_and_without_array
def test_only_the_spike_goes_with_the_dc_spike(array, seed):
    site = radio(seed, array)
    site.send(partial(signals.qpsk, baud=40e3), 0, 5)
    offsets = 3 * np.exp(2j * np.pi * site.rng.random((len(site.field), 1)))
    result = arrayloc.localize(site.record(lambda x: x + offsets))
    (source,) = site.match(result, degrees=0.2, share=0.95)
    assert source.power_db == pytest.approx(5, abs=0.5)
    assert causes(result) == {("dc spike", None)}
    assert result.artefacts[0].power_db == pytest.approx(9.5, abs=0.5)


@seeded
def test_a_source_outside_the_azimuths_is_nulled_and_named(seed):
    site = radio(seed)
    site.send(signals.qpsk, 40e3, 5, azimuth=50)
    site.send(signals.qpsk, 40e3, 30, azimuth=200)
    result = arrayloc.localize(site.record(), azimuth=(0, 90))
    (source,), (outside,) = result.sources, result.artefacts
    assert source.azimuth == pytest.approx(50, abs=0.2)
    assert source.power_db == pytest.approx(5, abs=0.3)
    assert outside.kind == "outside"
    assert outside.azimuth == pytest.approx(200, abs=0.1)
    assert "outside_sector" in codes(result)


@seeded
def test_a_copied_channel_is_named_and_does_not_bend_the_bearing(seed):
    site = radio(seed)
    site.send(signals.qpsk, 40e3, 10)
    result = arrayloc.localize(site.record(lambda x: x[[0, 1, 2, 1, 4]]))
    site.match(result, degrees=0.2)
    (copied,) = [each for each in result.diagnostics if each.code == "copied_channels"]
    assert copied.figures == {"channels": [3], "originals": [1]}


def limited(seed, level_db):
    """Return a site with a steady and a keyed signal, and the result after a saturated stage."""
    site, recording = hard_scenes.saturated_amplifier(seed, level_db)
    return site, arrayloc.localize(recording)


@pytest.mark.parametrize("seed", range(6))
def test_the_products_of_every_order_in_a_saturated_amplifier_are_no_sources(seed):
    site, result = limited(seed, 15)
    site.match(result)
    assert "intermodulation" in [each.kind for each in result.artefacts]


@seeded
@pytest.mark.parametrize("backed_off", [3, 30])
@pytest.mark.parametrize("first", [signals.fm_voice, signals.rtty, signals.qpsk])
def test_compression_does_not_make_two_emitters_one_for_a_single_antenna(first, backed_off, seed):
    site, knee = radio(seed, array=False), backed_off * 10**2.5
    site.send(first, 20e3, 25)
    site.send(signals.qpsk, 45e3, 25 - 6 * seed)
    result = arrayloc.localize(site.record(compressed_at(knee)))
    assert all(each.bandwidth < 11e3 for each in site.match(result, share=0.95))


def test_an_emitter_is_no_echo_of_a_product_that_only_its_skirt_reaches():
    site, result = limited(10, 40)
    assert None not in site.pair(result.sources)


@seeded
@pytest.mark.parametrize(("turn", "rows"), [(0, 1), (90, 2)])
def test_a_wave_too_faint_to_test_is_a_trace_only_if_it_shares_a_direction(turn, rows, seed):
    site = radio(seed, length=2**19)
    strong = site.send(partial(signals.qpsk, baud=10e3), 40e3, 22)
    site.send(partial(signals.qpsk, baud=2e3), -60e3, -31, strong.azimuth + turn)
    result = arrayloc.localize(site.record())
    assert len(result.sources) == rows
    assert [each.kind for each in result.artefacts] == ["leakage"] * (2 - rows)


def test_the_fringes_of_late_echoes_are_no_sources():
    """Coherent paths fit in many ways and rounding can choose, so scenes are judged together."""
    rows, errors, deviations, artefacts = [], [], [], []
    for seed in range(12):
        site, recording = hard_scenes.late_echoes(seed, 3)
        (sent,), result = site.sent, arrayloc.localize(recording)
        rows.append(len(result.sources))
        artefacts.append(len(result.artefacts))
        errors.append(scenes.apart(result.sources[0].azimuth, sent.azimuth))
        deviations.append(result.sources[0].azimuth_std)
    assert rows.count(1) >= 9
    assert np.median(artefacts) <= 4  # each echo is one, not one for each of its fringes
    assert np.median(errors) < 0.3
    assert np.sum(np.less(errors, 2 * np.array(deviations))) >= 9
    assert np.median(deviations) < 2


@seeded
def test_channels_from_one_mast_stay_apart_over_a_weaker_wide_signal(seed):
    site = radio(seed)
    wide = site.send(partial(signals.hiss, width=120e3), 0, 10)
    for offset in (-40e3, 10e3, 45e3):
        site.send(signals.qpsk, offset, 15, wide.azimuth + 90)
    site.match(arrayloc.localize(site.record()), degrees=0.2, share=0.95)


@pytest.mark.parametrize("seed", range(4))
def test_a_burst_that_saturates_the_receiver_leaves_the_floor_and_the_spurs_as_they_are(seed):
    site, recording = hard_scenes.clipping_burst(seed)
    result = arrayloc.localize(recording)
    burst, *spurs = result.sources
    assert (burst.start, burst.end) == pytest.approx((0.1, 0.2), abs=0.01)
    assert [each.kind for each in spurs] == ["tone"] * 3
    assert 10 * np.log10(result.spectrum.floor * site.rate) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("offset", [-47.5e3, 52.5e3])
def test_a_harmonic_that_folds_back_beside_a_clipped_signal_is_not_its_band(offset):
    site = radio(0, array=False, length=2**15)
    site.send(signals.fm_voice, offset, 32)
    clean = arrayloc.localize(site.record()).sources[0]
    (source,) = site.match(arrayloc.localize(site.record(clipped_at(15))), share=0.93)
    assert source.bandwidth < 1.1 * clean.bandwidth


def test_faint_spurs_are_on_both_before_and_after_a_burst_that_hides_them():
    kinds = []
    for seed in range(6):
        site = radio(seed, array=False, length=2**16)
        site.send(signals.keyed(partial(signals.hiss, width=60e3), (0.1, 0.22)), 50e3, 30)
        for offset in (23e3, 28.3e3, 36.9e3, 40.1e3, 51.7e3, 58.2e3, 71.4e3, 75.9e3):
            site.send(signals.carrier, offset, -26)
        kinds += [each.kind for each in arrayloc.localize(site.record()).sources[1:]]
    assert kinds.count("tone") >= 40  # of 48
    assert "band" not in kinds


@seeded
def test_spurs_stay_tones_beside_a_burst_that_lowers_the_gain(seed):
    site = radio(seed, array=False, length=2**16)
    site.send(signals.keyed(signals.fm_voice, (0.1, 0.2)), 30e3, 35)
    for offset in (-71e3, -43e3, 83e3):
        site.send(signals.carrier, offset, -20)
    gain = np.where(np.abs(site.time - 0.15) < 0.05, 0.55, 1)
    burst, *spurs = arrayloc.localize(site.record(lambda samples: gain * samples)).sources
    assert (burst.start, burst.end) == pytest.approx((0.1, 0.2), abs=0.005)
    assert [each.kind for each in spurs] == ["tone"] * 3


@seeded
def test_a_dc_correction_that_settles_after_a_burst_is_no_source(seed):
    site = radio(seed, array=False, length=2**16)
    site.send(signals.keyed(partial(signals.hiss, width=30e3), (0.05, 0.15)), 0, 40)
    since = (site.time - 0.15).clip(0)
    tail = 3 * (since > 0) * np.exp(-since / 0.02)
    result = arrayloc.localize(site.record(lambda samples: samples + tail))
    site.match(result)
    assert "dc_spike" in codes(result)


@pytest.mark.parametrize("seed", [8, 12])
def test_a_far_weaker_copy_that_clipping_makes_is_never_the_direct_path(seed):
    site = radio(seed)
    site.send(partial(signals.hiss, width=25e3), 20e3, 36)
    result = arrayloc.localize(site.record(clipped_at(60)))
    assert site.pair(result.sources) == result.sources[:1]


@pytest.mark.parametrize("seed", [0, 19])
def test_the_misfit_of_two_unequal_channels_is_not_taken_for_noise_that_they_share(seed):
    site = Site(seed, [[0, 0, 0], [0.06, 0, 0]], length=12000, rate=10e6, carrier=2.4e9)
    site.send(partial(signals.hiss, width=6e6), 0, 14, azimuth=70)
    shared = 0.6 * np.exp(2j * np.pi * site.rng.random((2, 1))) * scenes.noise(site.rng, 12000)
    site.field[1] *= 0.35
    site.match(arrayloc.localize(site.record(lambda x: x + shared)), degrees=0.3)


@pytest.mark.parametrize(("gap", "width", "trace"), [(0, 2, True), (0, 30, False), (20, 2, False)])
def test_only_a_sliver_that_adjoins_a_band_is_its_trace(gap, width, trace):
    model = dense.scene().model
    band = Component(
        0, np.full(100, 1e5), np.ones(model.snapshots.blocks), Location(40.0), margin=1e4
    )
    # Both are clear of the noise, so only their places can tell.
    clear = replace(model, noise=replace(model.noise, floor=np.ones(200)))
    model = replace(
        clear,
        snapshots=replace(
            model.snapshots, frequencies=model.snapshots.frequencies[0] + np.arange(200.0)
        ),
    )
    beside = replace(band, start=100 + gap, spectrum=np.full(width, 20.0), location=Location(44.0))
    assert is_trace(model, beside, [band], band.power) == trace
