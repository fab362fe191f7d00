import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import arrayloc.recordings.recording
from arrayloc import Array, Calibration, InputError, Recording, Segment, calibrate, localize
from arrayloc.corrections.apply import calibrated
from arrayloc.corrections.calibration_file import as_text
from arrayloc.results.wording import sentence
from tests.calibration.scenes import CARRIER, CIRCLE, RATE, SPLIT, miss, rig

NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)
SETTINGS = {"device": "soapy:driver=a", "tuning": "1", "gain_db": [20] * 5}
FLAWED = rig(1)
EMITTERS = (40, -0.3, -0.2, 20), (200, 0.15, 0.2, 15)


@pytest.fixture(scope="module")
def calibration():
    return calibrate(FLAWED.record(SPLIT, start_time=NOON, settings=SETTINGS))


@pytest.fixture(scope="module")
def recording():
    return FLAWED.record(*EMITTERS, seed=1, start_time=NOON, settings=SETTINGS)


def kept(recording):
    return [slice(r.start, r.start + r.length) for r in recording.segments if not r.reference]


def test_bearings_are_those_of_a_perfect_array(recording, calibration):
    original = recording.samples.copy()
    result = localize(recording, calibration=calibration)
    perfect = localize(FLAWED.perfect().record(*EMITTERS, seed=1))
    azimuths = [[source.azimuth for source in each.sources] for each in (result, perfect)]
    assert azimuths[0] == pytest.approx(azimuths[1], abs=0.05)
    assert not result.warnings
    assert result.waveform(0).shape == (65536,)
    assert np.array_equal(recording.samples, original)


def test_the_filter_matches_one_long_transform(recording, calibration):
    corrected, _ = calibrated(recording, calibration)
    cycles = np.fft.fftfreq(65536)
    factors = calibration.entries[0].response.at(CARRIER + RATE * cycles)
    slow = np.fft.ifft(np.fft.fft(recording.samples) / factors)
    [span] = kept(corrected)
    errors = np.fft.fft((corrected.samples - slow)[:, span] * np.hanning(span.stop - span.start))
    inside = np.abs(np.fft.fftfreq(errors.shape[1])) < 0.49
    error = np.mean(np.abs(errors[:, inside]) ** 2) / errors.shape[1]
    assert error < 1e-7 * np.mean(np.abs(slow) ** 2)
    assert corrected.calibration is None


def test_noise_stays_white_at_the_ends_of_the_spectrum():
    flawed = replace(rig(ripple_size=0), delay=np.array([0, 0.5, -0.5, 0.25, 0]))
    corrected, _ = calibrated(flawed.record(length=2**17), calibrate(flawed.record(SPLIT)))
    power = np.abs(np.fft.fft(corrected.samples)) ** 2
    seam = power[:, 2**16 - 100 : 2**16 + 100].mean(axis=1)
    assert seam == pytest.approx(power.mean(axis=1), rel=0.25)


def test_a_large_recording_is_corrected_as_it_is_sliced(recording, calibration, monkeypatch):
    whole, _ = calibrated(recording, calibration)
    monkeypatch.setattr(arrayloc.recordings.recording, "LARGEST_LOADED_BYTES", 0)
    lazy, _ = calibrated(recording, calibration)
    assert not isinstance(lazy.samples, np.ndarray)
    for span in [np.s_[:700], np.s_[30000:30001], np.s_[9000:40000], np.s_[-900:]]:
        assert lazy.samples[:, span] == pytest.approx(whole.samples[:, span], abs=1e-12)


def test_nothing_crosses_a_segment_boundary(recording, calibration):
    runs = [Segment(0, 30000, 0.0), Segment(30000, 35536, 1.0)]
    samples = recording.samples * np.where(np.arange(65536) < 30000, 1, 1000)
    corrected, _ = calibrated(replace(recording, samples=samples, segments=runs), calibration)
    level, _ = calibrated(replace(recording, segments=runs), calibration)
    first, second = kept(corrected)
    assert np.array_equal(corrected.samples[:, : second.start], level.samples[:, : second.start])
    assert first.stop <= 30000 <= second.start
    assert corrected.samples[:, second].all()
    assert corrected.time_at(second.start) == pytest.approx(1 + (second.start - 30000) / RATE)


def test_each_stretch_takes_the_reference_before_it():
    rigs, length = [rig(seed, delays=20) for seed in (2, 3)], 16384
    parts = [each.record(x, length=length) for each in rigs for x in (SPLIT, (40, 0.1, 0.3, 20))]
    runs = [Segment(n * length, length, float(n), reference=n % 2 == 0) for n in range(4)]
    entries = [
        calibrate(replace(parts[n], start_time=NOON + timedelta(seconds=n))).entries[0]
        for n in (0, 2)
    ]
    whole = replace(
        parts[0],
        samples=np.hstack([part.samples for part in parts]),
        segments=runs,
        start_time=NOON,
        calibration=as_text(entries),
    )
    for stretch in (whole, whole.excerpt(3 * length + 99), whole.excerpt(channels=[3, 0, 1, 4])):
        [source] = localize(stretch, 1).sources
        assert miss(source.azimuth, 40) < 0.1
        assert source.plane_wave_fit > 0.99


def test_the_mask_follows_the_samples_around_a_dropout(recording, calibration):
    observed = np.ones(recording.samples.shape, bool)
    observed[2, 20000:20100] = False
    gappy = replace(recording, samples=np.where(observed, recording.samples, np.nan))
    corrected, warnings = calibrated(replace(gappy, observed=observed), calibration)
    whole, _ = calibrated(recording, calibration)
    errors = np.abs(corrected.samples - whole.samples)[corrected.observed]
    assert errors.max() < 0.03 * np.std(whole.samples)
    assert np.sum(~corrected.observed[:, kept(corrected)[0]]) == 132
    assert not warnings


def test_scattered_samples_are_shifted_and_scaled_but_never_mixed(recording, calibration):
    observed = np.random.default_rng(0).random(recording.samples.shape) < 0.3
    corrected, warnings = calibrated(replace(recording, observed=observed), calibration)
    [span], offset = kept(corrected), calibration.entries[0].response.offsets[1]
    source = np.s_[1, span.start + offset : span.stop + offset]
    assert np.array_equal(corrected.observed[1, span], observed[source])
    ratios = (corrected.samples[1, span] / recording.samples[source])[observed[source]]
    assert ratios == pytest.approx(ratios[0])
    assert "fractional delays and ripple are not corrected" in sentence(warnings[0])


def test_clipping_is_still_warned_of(recording, calibration):
    clipped = recording.samples.view(float).clip(-0.05, 0.05).view(complex)
    assert calibrated(replace(recording, samples=clipped), calibration)[1][0].code == "clipping"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"settings": SETTINGS | {"device": "soapy:driver=b"}}, "driver=a, not the .*driver=b"),
        ({"settings": SETTINGS | {"tuning": "2"}}, "opened or tuned again"),
        ({"settings": SETTINGS | {"gain_db": [30] * 5}}, "gain of 20 dB but the recording at 30"),
        ({"start_time": NOON + timedelta(hours=5)}, "5.0 hours before"),
    ],
)
def test_a_doubtful_condition_is_named_in_a_warning(recording, calibration, change, words):
    [warning] = calibrated(replace(recording, **change), calibration)[1]
    assert re.search(words, sentence(warning))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: replace(x, center_frequency=868e6), r"433\.92 MHz, but .* 868 MHz"),
        (lambda x: replace(x, center_frequency=0), "same center_frequency="),
        (lambda x: replace(x, sample_rate=1e6), r"2\.4 MHz but the recording's is 1 MHz"),
        (lambda x: replace(x, samples=x.samples.real), "of complex samples"),
        (lambda x: Recording(x.samples[:4], RATE, CARRIER), "channels 0-4 but .* channels 0-3"),
        (lambda x: x.excerpt(0, 300), "too short for this calibration"),
    ],
)
def test_an_impossible_condition_is_named_in_an_error(recording, calibration, change, words):
    with pytest.raises(InputError, match=words):
        localize(change(recording), calibration=calibration)


def test_the_entry_of_the_right_carrier_and_gain_is_used(recording, calibration):
    [right] = calibration.entries
    wrong = [
        replace(right, response=right.response.inverse(), conditions=replace(right.conditions, **x))
        for x in ({"center_frequency": 1e8}, {"gain_db": (10.0,) * 5})
    ]
    chosen, warnings = calibrated(recording, Calibration((wrong[0], wrong[1], right)))
    assert np.array_equal(chosen.samples, calibrated(recording, calibration)[0].samples)
    assert not warnings


def test_a_calibration_on_an_emitter_holds_for_its_band_and_its_array(recording):
    band = CARRIER - 0.3 * RATE, CARRIER - 0.2 * RATE
    narrow = calibrate(recording, 40, band=band)
    assert "directions outside that" in sentence(calibrated(recording, narrow)[1][0])
    assert not calibrated(recording, narrow, band=band)[1]
    assert calibrated(replace(recording, array=None), narrow)[0].array.positions == pytest.approx(
        CIRCLE
    )
    with pytest.raises(InputError, match="other sensor positions"):
        calibrated(replace(recording, array=Array(CIRCLE[::-1])), narrow)


def test_a_calibration_given_replaces_the_stored_one_with_a_warning(recording, calibration):
    stored = replace(recording, calibration=as_text(calibration.entries))
    assert "in place of the recording's own" in sentence(calibrated(stored, calibration)[1][0])
