from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

from arrayloc.arrays.array import Array
from arrayloc.simulation.render import simulate
from arrayloc.simulation.scene import Emitter, Scene

RATE = 1e6
CARRIER = 300e6
# A quarter of a wavelength along x and along y.
CORNER = Array([[0, 0], [0.25, 0], [0, 0.25]], speed=CARRIER)


def samples(*emitters, **receiver):
    receiver = {"sample_rate": RATE, "duration": 0.1, "noise_db": 0} | receiver
    return simulate(Scene(emitters, **receiver)).samples


def decibels(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", ["noise", "qpsk", "fm", "ofdm"])
def test_an_emitter_fills_its_band_at_its_snr(kind, real):
    noise = samples(real=real)[0]
    signal = samples(Emitter(200e3, 80e3, kind=kind, snr_db=12), real=real)[0] - noise
    frequencies, density = welch(
        np.array([signal, noise]), RATE, nperseg=2048, return_onesided=real
    )
    offsets = np.abs(frequencies - 200e3)
    source, floor = density[:, offsets <= 40e3].sum(1)
    assert 10 * np.log10(source / floor) == pytest.approx(12, abs=0.2)
    assert source > 0.99 * density[0].sum()
    assert density[0, offsets <= 20e3].sum() < 0.9 * source


def test_a_tone_is_measured_against_all_the_noise():
    noise = samples(noise_db=-30)[0]
    tone = samples(Emitter(-123e3, kind="tone", snr_db=7), noise_db=-30)[0] - noise
    assert (decibels(noise), decibels(tone)) == pytest.approx((-30, -23), abs=0.05)
    np.testing.assert_allclose(tone[1:] / tone[:-1], np.exp(-2j * np.pi * 0.123), atol=1e-4)


def test_fm_has_constant_power():
    envelope = np.abs(samples(Emitter(0, 50e3, kind="fm", snr_db=90))[0])
    assert envelope.std() < 1e-3 * envelope.mean()


def test_ofdm_repeats_its_prefix():
    [signal] = samples(Emitter(0, 375e3, kind="ofdm", snr_db=40))
    body = 256  # 96 carriers across 375 kHz
    likeness = abs(np.vdot(signal[:-body], signal[body:]) / np.vdot(signal, signal))
    assert likeness == pytest.approx(16 / 144, abs=0.02)


def test_the_nearer_microphone_hears_first():
    # Sound from +y reaches a microphone 3.43 m up that axis 10 ms, or 80 samples, early.
    array = Array([[0, 0], [0, 3.43], [5, 0]], speed=343)
    emitter = Emitter(1500, 2000, snr_db=80, azimuth=90)
    origin, nearer, abreast = samples(emitter, sample_rate=8000, duration=1, array=array, real=True)
    assert decibels(nearer[:-80] - origin[80:]) < decibels(origin) - 70
    assert decibels(abreast - origin) < decibels(origin) - 70


def test_the_nearer_antenna_leads_in_phase():
    emitter = Emitter(CARRIER, kind="tone", snr_db=60, azimuth=210, elevation=60)
    heard = samples(emitter, center_frequency=CARRIER, array=CORNER)
    phases = np.degrees(np.angle(heard[1:] @ heard[0].conj()))
    np.testing.assert_allclose(phases, [-90 * 0.5 * np.sqrt(3) / 2, -90 * 0.5 * 0.5], atol=0.01)


def test_a_moving_emitter_turns_smoothly_through_zero():
    emitter = Emitter(CARRIER + 1e3, kind="tone", snr_db=90, azimuth=340, azimuth_rate=400)
    heard = samples(emitter, center_frequency=CARRIER, array=CORNER)
    along_x, along_y = np.angle(heard[1:] * heard[0].conj())
    expected = -20 + 400 * np.arange(heard.shape[1]) / RATE
    np.testing.assert_allclose(np.degrees(np.arctan2(along_y, along_x)), expected, atol=0.02)
    np.testing.assert_allclose(np.abs(heard), 10**4.5, rtol=1e-3)


def test_a_burst_is_on_only_between_start_and_stop():
    steady = Emitter(0, 100e3, kind="qpsk")
    whole, burst = (
        samples(emitter)[0] - samples()[0]
        for emitter in (steady, replace(steady, start=0.02, stop=0.05))
    )
    np.testing.assert_allclose(burst[20_100:49_900], whole[20_100:49_900], atol=1e-4)
    np.testing.assert_allclose(np.r_[burst[:20_000], burst[50_000:]], 0, atol=1e-4)


def test_the_floor_droops_toward_the_edges():
    _, (flat, drooping) = welch(np.r_[samples(), samples(droop_db=8)], return_onesided=False)
    loss = 10 * np.log10(flat / drooping)
    np.testing.assert_allclose(loss[[1, 64, 127, -64]], [0, 0.5, 7.75, 0.5], atol=0.1)


def test_channel_errors_have_the_stated_spread():
    receiver = {"array": Array(np.zeros((300, 2))), "duration": 1e-4}
    errors = samples(gain_error_db=0.5, phase_error=3, **receiver) / samples(**receiver)
    assert np.std(20 * np.log10(np.abs(errors[:, 0]))) == pytest.approx(0.5, rel=0.15)
    assert np.std(np.degrees(np.angle(errors[:, 0]))) == pytest.approx(3, rel=0.15)
    np.testing.assert_allclose(errors / errors[:, :1], 1, atol=1e-4)


def test_the_seed_decides_the_samples():
    emitter = Emitter(0, 1e5)
    assert np.array_equal(samples(emitter, seed=1), samples(emitter, seed=1))
    assert not np.allclose(samples(emitter, seed=1), samples(emitter, seed=2))


@pytest.mark.parametrize("kind", ["noise", "qpsk", "fm", "ofdm"])
@pytest.mark.parametrize("bandwidth", [1e-3, RATE])
def test_the_narrowest_and_widest_bands_are_finite(kind, bandwidth):
    assert np.isfinite(samples(Emitter(0, bandwidth, kind=kind), duration=1e-4)).all()
