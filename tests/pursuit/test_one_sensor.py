from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import arrayloc
from arrayloc.arrays.manifold import Location
from arrayloc.localization import routes
from arrayloc.model.component import Component
from arrayloc.pursuit import merging
from arrayloc.pursuit.support import DEEP_VALLEY
from tests import reference, scenes
from tests.emitters import signals
from tests.emitters.site import radio
from tests.pursuit.checks import fidelity_db, match, warned
from tests.scenes import CARRIER, RATE, Band

ROUTES = pytest.mark.parametrize("length", [8192, 100_000], ids=["window", "one pass"])


@pytest.mark.parametrize("method", ["omp", "cosamp"])
@pytest.mark.parametrize("count", [10, None])
@ROUTES
def test_ten_bands(method, count, length):
    bands = scenes.spread(10, 15, occupied=0.08)
    recording, waveforms = scenes.render(bands, length=length)
    result = arrayloc.localize(recording, count, method=method)
    for source, waveform in zip(match(result, bands, width=0.08), waveforms, strict=True):
        assert source.snr_db == pytest.approx(15, abs=1)
        assert source.power_db == pytest.approx(10 * np.log10(np.var(waveform)), abs=0.6)
        assert source.azimuth is None
    assert np.all(np.diff([source.power_db for source in result.sources]) <= 0)


def test_bands_agree_with_the_papers_omp_as_printed():
    recording, _ = scenes.render(scenes.spread(3, 24, occupied=0.12), length=2048)
    literal = np.array(sorted(reference.omp(recording.samples[0], 3)))
    ours = sorted(
        (s.frequency - CARRIER, s.bandwidth) for s in arrayloc.localize(recording, 3).sources
    )
    np.testing.assert_allclose(np.array(ours)[:, 0] / RATE, literal[:, 0], atol=2 / 2048)
    # Its edges are those of a spectrum smoothed over 16 bins.
    np.testing.assert_allclose(np.array(ours)[:, 1] / RATE, literal[:, 1], atol=16 / 2048)


def test_slepian_nulls_reach_100_db_where_fourier_ones_do_not():
    bands = [Band(CARRIER + 2e5, 4e4, 124), Band(CARRIER + 2.7e5, 4e4, 24)]
    recording, waveforms = scenes.render(bands, length=8192)
    result = arrayloc.localize(recording, 2)
    match(result, bands, width=0.03)
    assert fidelity_db(result.waveform(1), waveforms[1]) > 12
    assert 0.9 < np.var(result.residual) < 3  # of a recording of 4e10
    baseline = arrayloc.localize(recording, 2, dictionary="fourier")
    assert min(abs(source.frequency - bands[1].frequency) for source in baseline.sources) > 2e4


@ROUTES
def test_bands_may_touch_the_ends_of_the_spectrum(length):
    bands = [Band(CARRIER + 1.1e6, 2e5, 30)]
    match(arrayloc.localize(scenes.render(bands, length=length)[0]), bands, width=0.01)
    bands = [Band(400, 800, 20), Band(7600, 800, 20)]
    recording, _ = scenes.render(bands, length=length, rate=16e3, carrier=0.0)
    match(arrayloc.localize(recording), bands, width=0.01)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("dither", [0, 1e-2])
def test_a_tone_has_its_power_and_frequency(real, dither):
    rng, phase = np.random.default_rng(0), 2 * np.pi * 0.12345 * np.arange(4096)
    samples = np.sqrt(2) * np.cos(phase) if real else np.exp(1j * phase)
    (source,) = arrayloc.localize(
        arrayloc.Recording(samples + dither * rng.normal(size=4096), 4096)
    ).sources
    assert source.frequency == pytest.approx(0.12345 * 4096, abs=0.01)
    assert source.bandwidth < 2
    assert source.power_db == pytest.approx(0, abs=0.2)


def test_false_alarms_rise_with_the_rate_asked_and_stay_under_it():
    rng = np.random.default_rng(1)
    noises = [arrayloc.Recording(scenes.noise(rng, 1024), 1.0) for _ in range(600)]
    for asked, low, high in [(0.3, 0.05, 0.3), (0.001, 0, 0.002)]:
        rate = np.mean(
            [bool(arrayloc.localize(each, false_alarm=asked).sources) for each in noises]
        )
        assert low <= rate <= high


@ROUTES
def test_a_drooping_or_coloured_floor_is_no_source(length):
    rng = np.random.default_rng(2)
    droop = 10 ** (-20 * (2 * np.fft.fftfreq(length)) ** 4 / 20)
    pink = np.fft.irfft(scenes.noise(rng, length // 2) / np.sqrt(np.arange(1, length // 2 + 1)))
    for samples in (
        np.fft.ifft(scenes.noise(rng, length) * droop),
        pink,
        rng.normal(size=length).cumsum(),
    ):
        assert not arrayloc.localize(arrayloc.Recording(samples, 1.0)).sources


@pytest.mark.parametrize("kind", ["qpsk", "fm", "ofdm"])
@ROUTES
def test_a_modulated_emitter_is_one_source(kind, length):
    emitter = arrayloc.Emitter(CARRIER + 3e5, 3e5, kind=kind, snr_db=30)
    scene = arrayloc.Scene(
        [emitter], sample_rate=RATE, center_frequency=CARRIER, duration=length / RATE, droop_db=10
    )
    clean = arrayloc.simulate(replace(scene, emitters=[replace(emitter, snr_db=90)])).samples[0]
    power = np.cumsum(np.fft.fftshift(np.abs(np.fft.fft(clean * np.hanning(length))) ** 2))
    occupied = np.ptp(np.searchsorted(power / power[-1], [0.005, 0.995])) * RATE / length
    band = Band(emitter.frequency, occupied, emitter.snr_db)
    match(arrayloc.localize(arrayloc.simulate(scene)), [band], width=0.07)


def test_a_wide_signal_that_fades_into_the_noise_is_one_source():
    rng, places = np.random.default_rng(3), np.fft.fftfreq(2**17)
    channel = 3 * np.cos(np.pi * places / 0.47) ** 4 * (np.abs(places) < 0.47)
    samples = np.fft.ifft(scenes.noise(rng, 2**17) * channel + scenes.noise(rng, 2**17))
    match(arrayloc.localize(arrayloc.Recording(samples, 1.0)), [Band(0, 0.94, 0)], width=0.02)


def test_one_emitters_abrupt_rise_and_anothers_abrupt_fall_make_no_channel():
    rng, places = np.random.default_rng(0), np.fft.fftfreq(2**17)
    # Each has one sharp edge, and a long skirt toward the other.
    sides = [(0.3 - side * places) * 100 for side in (-1, 1)]
    levels = 1 + sum(1e3 * (away > 0) / (1 + (away / 8) ** 8) for away in sides)
    samples = np.fft.ifft(np.sqrt(levels) * scenes.noise(rng, len(places)))
    sources = arrayloc.localize(arrayloc.Recording(samples, 1.0)).sources
    assert sorted(each.frequency for each in sources) == pytest.approx([-0.24, 0.24], abs=0.02)


def test_two_emitters_whose_skirts_meet_are_two_sources():
    bands = [Band(CARRIER + 2e5, 2e5, 40), Band(CARRIER + 5e5, 2e5, 40)]
    recording, _ = scenes.render([*bands, Band(CARRIER + 3.5e5, 1.2e5, 8)], length=8192)
    match(arrayloc.localize(recording), bands, width=0.01)


@ROUTES
def test_a_dc_spike_is_flagged_unless_it_is_kept(length):
    bands = [Band(CARRIER + 3e5, 1e5, 15)]
    recording, _ = scenes.render(bands, length=length)
    recording = replace(recording, samples=recording.samples + 3 - 2j)
    result = arrayloc.localize(recording)
    match(result, bands)
    assert warned(result, "DC offset")
    kept = arrayloc.localize(recording, keep_dc=True)
    assert kept.sources[0].frequency == pytest.approx(CARRIER, abs=300)
    assert not warned(kept, "DC offset")


def test_a_band_limits_the_search_and_a_count_keeps_the_strongest():
    bands = [Band(CARRIER + 3e5, 1e5, 10), Band(CARRIER - 3e5, 2e4, 40)]
    recording, _ = scenes.render(bands)
    match(arrayloc.localize(recording, band=(CARRIER, CARRIER + 1e6)), bands[:1])
    match(arrayloc.localize(recording, 1), bands[1:])
    assert warned(arrayloc.localize(recording, 3), "no stronger than noise")


@ROUTES
def test_the_papers_parameters_can_be_set(length):
    bands = [Band(CARRIER + 3e5, 5e4, 30), Band(CARRIER + 4e5, 5e4, 30)]
    recording, waveforms = scenes.render(bands, length=length)
    match(arrayloc.localize(recording, resolution=6e3, leakage=1e-6), bands, width=0.05)
    match(arrayloc.localize(recording, spacing=2e5), [Band(CARRIER + 3.5e5, 1.5e5, 30)], width=0.02)
    # A ridge of 1 is a Wiener filter that halves what it passes.
    halved = arrayloc.localize(recording, 2, ridge=1.0)
    assert np.std(halved.waveform(0)) == pytest.approx(np.std(waveforms[0]) / 2, rel=0.02)


@ROUTES
def test_channels_without_an_array_are_pooled(length):
    bands = [Band(CARRIER + 3e5, 1e5, 20, 40)]
    recording, _ = scenes.render(bands, positions=scenes.ring(3, 0.3), length=length)
    result = arrayloc.localize(replace(recording, array=None))
    assert match(result, bands, width=0.01)[0].azimuth is None
    np.testing.assert_allclose(np.var(result.residual, axis=1), 1, atol=0.1)


def test_a_weak_narrow_signal_over_the_carrier_is_no_dc_spike():
    bands = [Band(CARRIER + 1e3, 9e3, 6)]
    result = arrayloc.localize(scenes.render(bands, length=2**14)[0])
    match(result, bands)
    assert not result.warnings


@pytest.mark.parametrize("seed", range(4))
def test_a_band_only_ten_bins_wide_over_the_carrier_is_no_dc_spike(seed):
    bands = [Band(CARRIER, 10 * RATE / 1024, 24)]
    result = arrayloc.localize(scenes.render(bands, length=1024, seed=seed)[0])
    assert len(result.sources) == 1
    assert abs(result.sources[0].frequency - CARRIER) < bands[0].bandwidth / 10
    assert result.sources[0].snr_db == pytest.approx(24, abs=1.5)


def test_a_count_parts_bands_at_a_shallow_valley():
    bands = [Band(CARRIER + 2e5, 2e5, 30), Band(CARRIER + 5e5, 2e5, 30)]
    recording, _ = scenes.render([*bands, Band(CARRIER + 3.5e5, 1.2e5, 20)], length=8192)
    assert len(arrayloc.localize(recording).sources) == 1
    found = sorted(source.frequency for source in arrayloc.localize(recording, 2).sources)
    np.testing.assert_allclose(found, [band.frequency for band in bands], atol=7e4)


def test_the_frames_taper_does_not_widen_a_narrow_band():
    bands = [Band(CARRIER + 2e5, 1.5e3, 20)]
    match(arrayloc.localize(scenes.render(bands, length=100_000)[0]), bands, width=0.05)


def test_narrow_bands_are_parted_by_gaps_narrower_than_the_first_tapers():
    found = 0
    for seed in range(10):
        site = radio(seed, array=False, length=4096, rate=1024.0)
        for offset in (100, 120, 139, 160):
            site.send(partial(signals.hiss, width=10), offset, 4)
        result = arrayloc.localize(site.record().excerpt(0, 1024), 4)
        found += sum(each is not None for each in site.pair(result.sources, share=0.5))
    assert found >= 38


def test_two_spurs_too_close_to_part_are_a_tone_and_three_lines_are_a_band():
    kinds = []
    for offsets in ([20e3, 20.06e3], [19.94e3, 20e3, 20.06e3]):
        site = radio(0, array=False, length=2**16)
        for offset in offsets:
            site.send(signals.carrier, offset, -5)
        kinds += [each.kind for each in arrayloc.localize(site.record()).sources]
    assert kinds == ["tone", "band"]


@pytest.mark.parametrize("weak", [slice(0, 150), slice(350, 500)], ids=["below", "above"])
def test_a_weak_band_at_the_end_of_a_strong_ones_skirt_does_not_adjoin_it(weak):
    spectrum = np.ones(500)
    spectrum[weak] = np.geomspace(250, 260, 150)[:: 1 if weak.start == 0 else -1]
    spectrum[slice(350, 500) if weak.start == 0 else slice(0, 150)] = 1e9
    cut, steady = 150 if weak.start == 0 else 350, np.ones(1)
    lower = Component(0, spectrum[:cut], steady, Location(0))
    upper = Component(cut, spectrum[cut:], steady, Location(0))
    assert not merging._adjoin(lower, upper, DEEP_VALLEY)


@pytest.mark.parametrize("reach", [400, 560], ids=["both hold the gap", "the skirt runs under it"])
def test_a_weak_band_beyond_a_faint_gap_does_not_adjoin_a_strong_one(reach):
    levels, steady = np.repeat([1e9, 0.5, 250], [150, 250, 160]), np.ones(1)
    strong = Component(0, np.where(levels == 250, 0.5, levels)[:reach], steady, Location(0))
    assert not merging._adjoin(strong, Component(150, levels[150:], steady, Location(0)), 0.01)
    assert merging._adjoin(strong, Component(150, levels[150:400], steady, Location(0)), 0.01)


def test_a_line_adjoins_a_comb_that_has_a_hole_in_its_place():
    comb = Component(0, np.tile([1e4, 1.0, 1.0, 1.0], 9), np.ones(1), Location(0))
    assert merging._adjoin(comb, replace(comb, start=18, spectrum=np.array([1e4])), DEEP_VALLEY)


@pytest.mark.parametrize("snr_db", [84, 104], ids=["quiet", "leakage over the noise"])
def test_a_steady_recording_that_seems_to_change_by_chance_keeps_its_range(monkeypatch, snr_db):
    monkeypatch.setattr(routes, "change_margin", lambda *_: 1.0)
    bands = [Band(CARRIER + 300e3, 24e3, snr_db), Band(CARRIER + 350e3, 24e3, 24)]
    match(arrayloc.localize(scenes.render(bands, length=2**14)[0]), bands, width=0.03)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("reach", "swell", "level"), [(95, 1.7, 17.0), (400, 1.3, 5.0)])
def test_a_slight_swell_of_the_noise_beside_a_narrow_band_is_no_part_of_it(
    side, reach, swell, level
):
    length, rng = 100_000, np.random.default_rng(0)
    away = side * (np.arange(length) - 20_000)
    levels = np.select([np.abs(away) < 25, (away > 0) & (away < reach)], [level, swell], 1.0)
    near = np.abs(away) < 2 * reach  # these bins have just their expected energy
    spectrum = np.where(near, np.exp(2j * np.pi * rng.random(length)), scenes.noise(rng, length))
    recording = arrayloc.Recording(np.fft.ifft(np.sqrt(levels) * spectrum), length)
    assert arrayloc.localize(recording, 1).sources[0].bandwidth == pytest.approx(49, abs=5)


def test_close_bands_stay_apart_in_a_steady_recording_that_seems_to_change_by_chance(monkeypatch):
    monkeypatch.setattr(routes, "change_margin", lambda *_: 1.0)
    spacing = RATE / 1024
    bands = [Band(CARRIER + place * spacing, 12 * spacing, 24) for place in (100, 122, 144)]
    match(arrayloc.localize(scenes.render(bands, length=1024)[0]), bands, width=0.3)


def width_errors(bins, snr_db, length, trials):
    """Return the errors in the width of a band so many bins wide, and how often it was a tone."""
    found, width = [], bins * RATE / length
    for seed in range(trials):
        band = Band(CARRIER + 2e5 + 3919 * seed, width, snr_db)
        found += arrayloc.localize(scenes.render([band], length=length, seed=seed)[0], 1).sources
    errors = np.abs([each.bandwidth / width - 1 for each in found])
    return errors, sum(each.kind == "tone" for each in found)


def test_the_tapers_do_not_widen_a_strong_band_that_is_as_narrow_as_they_are():
    assert width_errors(12, 24, 1024, 40)[0].mean() < 0.09


def test_the_frames_bins_do_not_cut_a_faint_narrow_band_short():
    assert width_errors(50, 6, 100_000, 60)[0].mean() < 0.055


def test_a_faint_bands_highest_bins_are_no_tone():
    assert width_errors(45, 3, 4096, 200)[1] <= 6
