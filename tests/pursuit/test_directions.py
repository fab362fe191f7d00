from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arrayloc
from tests import scenes
from tests.pursuit.checks import codes, fidelity_db, match, warned
from tests.scenes import CARRIER, RATE, Band

RING = scenes.ring(5, 0.26)
ROUTES = pytest.mark.parametrize("length", [4096, 70_000], ids=["window", "one pass"])


def one(azimuth=40.0, snr_db=20.0, **options):
    band = Band(CARRIER + 3e5, 1e5, snr_db, azimuth)
    return scenes.render([band], **{"positions": RING} | options)[0]


@settings(max_examples=12)
@given(azimuth=st.floats(0, 360), elevation=st.floats(-60, 60), seed=st.integers(0, 99))
def test_any_array_in_three_dimensions(azimuth, elevation, seed):
    positions = np.random.default_rng(seed).uniform(-0.3, 0.3, (7, 3))
    bands = [Band(CARRIER - 2e5, 2e5, 20, azimuth, elevation)]
    recording, _ = scenes.render(bands, positions=positions, length=2048, seed=seed)
    (source,) = match(arrayloc.localize(recording, 1, elevation=(-90, 90)), bands, degrees=1)
    assert 0 <= source.azimuth < 360
    assert abs(source.elevation - elevation) < 5 * source.elevation_std < 3


@pytest.mark.parametrize("options", [{}, {"method": "cosamp"}, {"model": "separable"}])
@ROUTES
def test_sources_in_bands_of_their_own(options, length):
    bands = scenes.spread(4, 10, occupied=0.12)
    recording, _ = scenes.render(bands, positions=RING, length=length)
    result = arrayloc.localize(recording, **options)
    assert all(source.elevation == 0 for source in match(result, bands, degrees=1.2, width=0.03))
    assert not result.warnings


def test_errors_meet_the_bound_and_the_stated_uncertainty():
    emitter = arrayloc.Emitter(CARRIER + 3e5, 1e5, snr_db=3, azimuth=0)
    scene = arrayloc.Scene(
        [emitter],
        array=arrayloc.Array(RING),
        sample_rate=RATE,
        center_frequency=CARRIER,
        duration=2048 / RATE,
    )
    (bound,) = arrayloc.direction_bounds(scene)
    found = [
        arrayloc.localize(one(0, 3, length=2048, seed=seed), 1).sources[0] for seed in range(80)
    ]
    errors = scenes.apart([source.azimuth for source in found], 0)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(bound, rel=0.2)
    assert np.median([source.azimuth_std for source in found]) == pytest.approx(bound, rel=0.1)


@pytest.mark.parametrize(
    ("azimuths", "snrs_db"),
    [((70, 72), (10, 10)), ((70, 74), (60, 10)), (range(65, 111, 9), [10] * 6)],
)
def test_sources_in_one_band_are_counted_and_resolved(azimuths, snrs_db):
    bands, recording, _ = scenes.shared_band(azimuths, snrs_db)
    match(arrayloc.localize(recording), bands, degrees=0.15, width=0.015)


def test_more_sources_than_sensors():
    bands = [Band(CARRIER + (i - 3.5) * 2e5, 2.8e5, 15, 150.0 * i % 360) for i in range(8)]
    recording, _ = scenes.render(bands, positions=RING)
    match(arrayloc.localize(recording), bands, degrees=0.4, width=0.02)


def test_real_sounds_with_elevation():
    bands, recording, _ = scenes.microphones(elevations=(15, 35, 55))
    found = match(arrayloc.localize(recording, elevation=(0, 90)), bands, degrees=0.6)
    np.testing.assert_allclose([source.elevation for source in found], [15, 35, 55], atol=0.7)


@ROUTES
def test_an_imperfect_array_leaves_no_ghost_and_hides_no_source(length):
    bands = [Band(CARRIER + 3e5, 1e5, 45, 40), Band(CARRIER + 3e5, 1e5, 15, 160)]
    gains = np.exp(0.08 * scenes.noise(np.random.default_rng(1), 5))
    recording, _ = scenes.render(bands, positions=RING, gains=gains, length=length)
    strong, _ = match(arrayloc.localize(recording), bands, degrees=1.2)
    assert 0.995 < strong.plane_wave_fit < 0.999
    assert scenes.apart(strong.azimuth, 40) < 3 * strong.azimuth_std < 6


@pytest.mark.parametrize("turn", [10, 30, 60])
def test_a_reflection_gives_no_confident_bearing_between_the_paths(turn):
    result = arrayloc.localize(one(snr_db=25, echo=(turn, 0.8j, 0)))
    (source,) = result.sources
    error = scenes.apart(source.azimuth, 40)
    assert error < turn / 2
    assert error / 2 < source.azimuth_std < turn
    assert warned(result, "not one plane wave")
    assert warned(result, "two paths")


def test_a_late_echo_has_a_bearing_of_its_own_and_is_no_source():
    result = arrayloc.localize(one(echo=(70, 0.7, 2e-4)))
    (source,), (echo,) = result.sources, result.artefacts
    assert (echo.kind, echo.source) == ("echo", 0)
    np.testing.assert_allclose([source.azimuth, echo.azimuth], [40, 110], atol=0.3)


def test_an_uncalibrated_array_gives_one_source_and_a_warning():
    result = arrayloc.localize(one(snr_db=30, gains=np.exp(1j * np.array([0, 2.1, 5, 0.4, 3.3]))))
    assert [source.snr_db for source in result.sources] == [pytest.approx(30, abs=1)]
    assert warned(result, "calibrating")


def test_mirrors_and_grating_lobes_are_named():
    (source,) = arrayloc.localize(one(300, positions=scenes.line(4, 0.3))).sources
    assert source.azimuth == pytest.approx(60, abs=0.3)
    assert [(a.kind, round(a.azimuth)) for a in source.ambiguities] == [("mirror", 300)]

    result = arrayloc.localize(one(40, positions=scenes.line(4, 0.7)))
    (source,) = result.sources
    assert source.azimuth == pytest.approx(102.7, abs=0.3)  # of equals, the nearest broadside
    assert ("grating lobe", 40) in [(a.kind, round(a.azimuth)) for a in source.ambiguities]
    assert warned(result, "grating lobes")


def test_a_tiny_aperture_is_said_to_give_no_bearing():
    assert warned(arrayloc.localize(one(positions=RING / 40)), "aperture is too small")


def test_azimuth_may_be_searched_through_zero():
    bands = [Band(CARRIER + 3e5, 1e5, 20, 359.95)]
    recording, _ = scenes.render(bands, positions=RING)
    for sector in (350, 10), (-10, 10), None:
        match(arrayloc.localize(recording, azimuth=sector), bands, degrees=0.3)


@ROUTES
def test_sensors_of_unequal_noise(length):
    recording = one(snr_db=5, length=length)
    extra = scenes.noise(np.random.default_rng(5), 5, length) * np.array([[0], [3], [0], [1], [0]])
    result = arrayloc.localize(replace(recording, samples=recording.samples + extra))
    assert [source.azimuth for source in result.sources] == [pytest.approx(40, abs=1.5)]
    np.testing.assert_allclose(np.var(result.residual, axis=1), [1, 10, 1, 2, 1], rtol=0.1)


@pytest.mark.parametrize("model", ["coupled", "separable"])
@ROUTES
def test_waveforms_are_those_at_the_origin_with_the_others_nulled(model, length):
    bands = [Band(CARRIER + 3e5, 2e5, 55, 40), Band(CARRIER + 3e5, 2e5, 20, 120)]
    recording, waveforms = scenes.render(bands, positions=np.add(RING, [0.4, -1, 0]), length=length)
    result = arrayloc.localize(recording, model=model)
    assert fidelity_db(result.waveform(0), waveforms[0]) > 45
    assert fidelity_db(result.waveform(1), waveforms[1]) > 24
    np.testing.assert_allclose(result.reconstruction + result.residual, recording.samples)
    with pytest.raises(arrayloc.InputError, match="no source 2"):
        result.waveform(2)


def test_real_waveforms_are_real():
    bands, recording, waveforms = scenes.microphones()
    result = arrayloc.localize(recording)
    for source, waveform in zip(match(result, bands, degrees=0.6), waveforms, strict=True):
        ours = result.waveform(result.sources.index(source))
        assert ours.dtype == float
        assert fidelity_db(ours, waveform) > 11


def test_samples_are_never_joined_across_segments():
    bands = [Band(CARRIER + 3e5, 5e4, 60, 40), Band(CARRIER + 5e5, 5e4, 5, 200)]
    parts = [scenes.render(bands, positions=RING, length=8192, seed=seed)[0] for seed in range(4)]
    segments = [arrayloc.Segment(8192 * i, 8192, reference=i == 3) for i in range(4)]
    samples = np.hstack([part.samples for part in parts])
    samples[:, 3 * 8192 :] += 100 * scenes.noise(np.random.default_rng(0), 8192)
    result = arrayloc.localize(replace(parts[0], samples=samples, segments=segments))
    assert match(result, bands, degrees=1)[1].snr_db == pytest.approx(5, abs=1)


@pytest.mark.parametrize("snr_db", [-60, 10])
def test_receivers_that_ripple_differently_make_no_ghosts(snr_db):
    rng, places = np.random.default_rng(0), np.fft.fftfreq(300_000)
    recording = one(snr_db=snr_db, length=300_000)
    ripple_db = np.cos(2 * np.pi * (places * rng.uniform(1, 3, (5, 1)) + rng.random((5, 1))))
    shape = 10 ** ((ripple_db + rng.uniform(-2, 2, (5, 1))) / 20)
    own = np.fft.ifft(2 * shape * np.fft.fft(scenes.noise(rng, 5, 300_000)))
    result = arrayloc.localize(replace(recording, samples=recording.samples + own))
    assert len(result.sources) == (snr_db > 0)


@ROUTES
@pytest.mark.parametrize(
    "bands",
    [
        [Band(CARRIER, 1.5e5, 30, 130), Band(CARRIER - 5e4, 3e4, 29, 217)],
        [Band(CARRIER, 1.8e5, 7, 357.6), Band(CARRIER - 9e4, 2.5e4, 33, 179.8)],
    ],
    ids=["as strong", "far stronger, and in its back lobe"],
)
def test_a_narrow_source_at_the_edge_of_a_wide_one(bands, length):
    for seed in range(3):
        recording, _ = scenes.render(
            bands, positions=scenes.ring(8, 0.42), length=length, seed=seed
        )
        sources = match(arrayloc.localize(recording), bands, degrees=0.5, width=0.09)
        assert all(source.plane_wave_fit > 0.99 for source in sources)


@pytest.mark.parametrize("first", [48.6, 67.0, 90.6])
def test_sources_a_beam_apart_are_plane_waves_within_their_stated_errors(first):
    bands, recording, _ = scenes.shared_band(first + 9 * np.arange(6), [10] * 6)
    for band, source in zip(
        bands, match(arrayloc.localize(recording), bands, degrees=0.15), strict=True
    ):
        assert source.plane_wave_fit == 1
        assert abs(source.azimuth - band.azimuth) < 4 * source.azimuth_std < 0.3


def test_two_very_strong_sources_that_fit_badly_leave_the_floor_alone():
    bands = [Band(CARRIER + 7e5, 1e4, 110, 157.2, 8), Band(CARRIER + 7e5, 2.6e4, 110, 161.5, 30)]
    positions = np.random.default_rng(2).uniform(-0.69, 0.69, (8, 3))
    recording, _ = scenes.render(bands, positions=positions)
    result = arrayloc.localize(recording)
    assert np.median(result.spectrum.floor) * RATE == pytest.approx(1, rel=0.1)
    assert scenes.apart(result.sources[0].azimuth, 161.5) < 1


@pytest.mark.parametrize("seed", range(12))
def test_a_weak_source_within_the_beam_of_one_50_db_stronger(seed):
    first = 60 + 5 * seed
    bands, recording, _ = scenes.shared_band([first, first + 4], [60, 10], seed)
    result = arrayloc.localize(recording, 2)
    match(result, bands, degrees=0.3)
    assert not warned(result, "no stronger than")


@pytest.mark.parametrize("seed", range(8))
def test_a_count_parts_two_sources_that_share_a_band_under_three_bins_wide(seed):
    bands = [Band(5e8, 1e7, 30, 40 + 4 * seed), Band(5e8, 1e7, 10, 60 + 4 * seed)]
    line = scenes.line(32, scenes.LIGHT / 2e9)
    recording, _ = scenes.render(
        bands, positions=line, length=256, rate=1e9, carrier=5e8, seed=seed
    )
    found = [source.azimuth for source in arrayloc.localize(recording, 2, keep_dc=True).sources]
    assert found == pytest.approx([band.azimuth for band in bands], abs=0.6)


def test_an_echo_makes_up_a_count_with_a_warning():
    result = arrayloc.localize(one(echo=(100, 0.3, 3e-4)), 2)
    assert [source.azimuth for source in result.sources] == pytest.approx([40, 140], abs=1)
    assert [each.source for each in result.diagnostics if each.code == "insignificant"] == [1]
    assert not result.artefacts


@pytest.mark.parametrize("sensors", [2, 5])
def test_a_faint_tone_is_not_taken_into_the_floor(sensors):
    positions, snr_db = scenes.ring(sensors, 0.15), 10 * np.log10(70 / sensors)
    for seed in range(8):
        tone = Band(CARRIER + 1e5 * (seed + 1), 0, snr_db, 40)
        recording, _ = scenes.render([tone], positions=positions, seed=seed)
        (source,) = arrayloc.localize(recording).sources
        assert source.frequency == pytest.approx(tone.frequency, abs=2 * RATE / 4096)


def test_a_strong_tone_on_an_array_that_is_not_calibrated_is_never_passed_over():
    for seed in range(12):
        gains = np.exp(2j * np.pi * np.random.default_rng(seed).random(5))
        tone = Band(CARRIER + 7e4 * (seed + 1), 0, 28, 40)
        result = arrayloc.localize(scenes.render([tone], positions=RING, seed=seed, gains=gains)[0])
        assert result.sources or "no_direction" in codes(result)
