from dataclasses import replace

import numpy as np
import pytest

from arrayloc import InputError, Recording, Segment, calibrate
from tests.calibration.scenes import CARRIER, CIRCLE, RATE, SPLIT, left_after, miss, rig

SHORT = 16384


def band(low, high):
    return CARRIER + low * RATE, CARRIER + high * RATE


def with_samples(recording, change):
    samples = recording.samples.copy()
    change(samples)
    return replace(recording, samples=samples)


@pytest.mark.parametrize(("seed", "delays"), [(1, 500), (2, 500), (3, 4000)])
def test_a_splitter_leaves_little_phase_delay_or_gain(seed, delays):
    flawed = rig(seed, delays=delays)
    calibration = calibrate(flawed.record(SPLIT, seed=seed))
    phase, delay, gain = left_after(flawed, calibration)
    assert phase.max() < 0.25
    assert delay.max() < 0.001
    assert gain.max() < 0.05
    assert not calibration.warnings


def test_the_figures_stated_are_those_of_the_channels():
    flawed = rig(4, ripple_size=0)
    [entry] = calibrate(flawed.record(SPLIT)).entries
    response = entry.response
    assert response.frequency == CARRIER
    assert response.delay == pytest.approx(flawed.delay - flawed.delay[0], abs=0.001)
    assert response.gain_db == pytest.approx(flawed.gain_db - flawed.gain_db[0], abs=0.01)
    assert miss(response.phase, flawed.phase - flawed.phase[0]).max() < 0.1
    assert np.abs(response.ripple_phase).max() < 0.15
    assert entry.quality.coherence == pytest.approx(100 / 101, abs=0.001)
    assert 0.05 < entry.quality.residual_phase.max() < 0.3


def test_a_noisier_channel_keeps_its_true_gain():
    flawed = rig(5, ripple_size=0).perfect()
    recording = flawed.record(SPLIT)
    noise = flawed.record(seed=7).samples
    noisy = with_samples(recording, lambda x: np.add(x[2], 4 * noise[2], out=x[2]))
    assert np.abs(calibrate(noisy).entries[0].response.gain_db).max() < 0.05


def test_real_samples_are_calibrated_too():
    flawed = rig(6, positions=CIRCLE / 5, delays=50, rate=16000, carrier=0, speed=343, real=True)
    phase, delay, _ = left_after(flawed, calibrate(flawed.record(SPLIT)))
    assert phase.max() < 0.3
    assert delay.max() < 0.0015


def test_an_emitter_is_chosen_by_band_and_its_direction_taken_out():
    flawed = rig(7)
    recording = flawed.record(((40, 25), 0.1, 0.3, 20), (160, 0.31, 0.45, 45), (9, -0.4, -0.2, 30))
    response = calibrate(recording, (40, 25), band=band(0.1, 0.3)).entries[0].response
    cycles = np.linspace(0.11, 0.29, 50)
    truth = flawed.channels(cycles)
    assert np.abs(response.at(CARRIER + RATE * cycles) * truth[0] / truth - 1).max() < 0.02


def test_several_signals_are_listed_rather_than_mixed():
    recording = rig(7).record((40, 0.1, 0.2, 20), (160, -0.3, -0.25, 20))
    with pytest.raises(InputError, match=r"2 separate signals: 434\.1.* 433\.[12].*band=\.\.\."):
        calibrate(recording, 40)


def test_a_spur_from_elsewhere_is_not_taken_for_ripple():
    flawed = rig(8)
    calibration = calibrate(flawed.record(SPLIT, (77, 0.1, 0.1, 30)))
    assert left_after(flawed, calibration)[0].max() < 0.3


def test_a_strong_emitter_over_the_reference_is_warned_of():
    calibration = calibrate(rig(1).record(SPLIT, (77, 0.1, 0.2, 40)))
    assert "another emitter" in calibration.warnings[-1]


@pytest.mark.parametrize("snr_db", [5, 70])
def test_a_tone_gives_gain_and_phase_and_says_so(snr_db):
    flawed, cycles = rig(9), 10000 / 2**15
    calibration = calibrate(flawed.record((None, cycles, cycles, snr_db), length=SHORT))
    response, truth = calibration.entries[0].response, flawed.channels(np.array([cycles]))
    assert not response.delay.any()
    assert response.at(0.0) == pytest.approx(truth / truth[0], rel=0.02)
    assert "gain and phase only" in calibration.warnings[0]


def test_a_noiseless_tone_is_not_taken_for_clipped():
    samples = np.outer([1, 1j, -2], np.exp(0.2j * np.pi * np.arange(8192)))
    response = calibrate(Recording(samples, 1e6)).entries[0].response
    assert response.at(1e5)[:, 0] == pytest.approx([1, 1j, -2], abs=1e-4)


def test_a_narrow_signal_still_gives_the_offsets_roughly():
    flawed = rig(1, delays=3000)
    calibration = calibrate(flawed.record((None, 0.1, 0.103, 20)))
    assert calibration.entries[0].response.delay == pytest.approx(
        flawed.delay - flawed.delay[0], abs=20
    )
    assert not calibration.warnings


def test_a_repeating_reference_is_warned_of():
    noise = rig().record(length=SHORT).samples
    period = 10 * noise[0, :512]
    samples = np.tile([np.roll(period, lag) for lag in (0, 5, 40, -7, 200)], SHORT // 512) + noise
    assert "repeats" in calibrate(Recording(samples, RATE)).warnings[0]


def test_runs_are_measured_without_joining_them():
    flawed = rig(2, ripple_size=0)
    samples = np.hstack([flawed.record(SPLIT, length=4096, seed=n).samples for n in range(8)])
    runs = [Segment(4096 * n, 4096) for n in range(8)]
    [entry] = calibrate(Recording(samples, RATE, CARRIER, segments=runs)).entries
    assert entry.quality.coherence.min() > 0.985
    assert entry.response.delay == pytest.approx(flawed.delay - flawed.delay[0], abs=0.001)


@pytest.mark.parametrize(
    ("phases", "named"), [([10, -170, 165, -15, 20], False), ([1, -2, 182, 0, 2], True)]
)
def test_a_radio_whose_random_phases_happen_to_lie_near_a_line_is_not_reversed(phases, named):
    radio = replace(rig(delays=0, ripple_size=0), phase=np.array(phases))
    warnings = calibrate(radio.record(SPLIT, length=SHORT)).warnings
    assert any("polarity" in each for each in warnings) == named


def test_a_microphone_of_reversed_polarity_is_named():
    sound = rig(delays=2, rate=16000, carrier=0, real=True, ripple_size=0)
    reversed_ = replace(sound, phase=np.array([0, 0, 180, 0, 0]))
    assert "polarity of channel 2 " in calibrate(reversed_.record(SPLIT, length=SHORT)).warnings[0]
    assert not calibrate(replace(sound, phase=np.zeros(5)).record(SPLIT, length=SHORT)).warnings


def clip(samples):
    np.clip(samples[1].view(float), -0.1, 0.1, out=samples[1].view(float))


NOISE = rig().record(length=SHORT, seed=3).samples


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: np.add(x, 10 * NOISE, out=x), "too weak, or incoherent"),
        (lambda x: np.copyto(x, NOISE), "too weak, or incoherent"),
        (lambda x: np.copyto(x[0], 5 * NOISE[0]), "incoherent on channel 0:"),
        (lambda x: np.copyto(x[2], 5 * NOISE[2]), "incoherent on channel 2:"),
        (lambda x: np.multiply(x[3], np.exp(1e-3j * np.arange(SHORT)), out=x[3]), "on channel 3:"),
        (clip, "clipped on channel 1,"),
        (lambda x: x[4].fill(0.3), "channel 4: dead"),
        (lambda x: x.fill(0), "silent"),
        (lambda x: x[1, 77:78].fill(np.nan), "sample 77 of channel 1 is NaN"),
    ],
)
def test_a_bad_reference_is_refused_with_the_reason(change, reason):
    with pytest.raises(InputError, match=reason):
        calibrate(with_samples(rig(1).record(SPLIT, length=SHORT), change))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda x: calibrate(x.excerpt(0, 500)), "too short"),
        (lambda x: calibrate(x.excerpt(channels=[1])), "2 to 256 channels"),
        (lambda x: calibrate(x, "north"), "splitter, or AZIMUTH"),
        (lambda x: calibrate(x, (10, 100)), "elevation within"),
        (lambda x: calibrate(replace(x, array=None), 40), "give array="),
        (lambda x: calibrate(x, band=(1e6, 2e6)), "outside the recording"),
        (lambda x: calibrate(x, band=(2, 1)), "low to high"),
        (lambda x: calibrate(x.samples), "takes a Recording"),
        (lambda x: calibrate([x], ["splitter", 3]), "a Recording for each"),
        (lambda x: calibrate([x, x], ["splitter"]), "more recordings"),
        (lambda x: calibrate([x, x], ["splitter"] * 2), "only once"),
        (lambda x: calibrate([x, replace(x, center_frequency=1e8)], [0, 9]), "100 MHz"),
        (lambda x: calibrate(replace(x, observed=x.samples.real > 0)), "is observed"),
    ],
)
def test_bad_arguments_are_refused(call, reason):
    with pytest.raises(InputError, match=reason):
        call(rig(delays=5).record(SPLIT, length=4096))
