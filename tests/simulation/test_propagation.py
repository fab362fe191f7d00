"""Keying, near sources, echoes and ambient noise, against delays worked out from distances."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import csd, welch

from arrayloc import Array, Emitter, Scene, read, simulate
from arrayloc.recordings import recording
from arrayloc.simulation import emission, render
from arrayloc.simulation.scene import Echo
from tests.cli.running import run

RATE = 8000
PLACES = np.array([[0, 0, 0], [0.3, 0, 0], [-0.1, 0.4, 0.2]])
SOUND = {"sample_rate": RATE, "duration": 0.5, "real": True, "array": Array(PLACES, 343)}
RADIO = {"sample_rate": RATE, "duration": 0.5, "center_frequency": 433.9e6, "array": Array(PLACES)}
# 1 m away, and 2 m away.
NEAR = {"azimuth": 90, "elevation": 30, "distance": 1}, np.array([0, np.sqrt(0.75), 0.5])
IMAGE = {"azimuth": 180, "distance": 2}, np.array([-2, 0, 0])


def heard(emitter, receiver=SOUND):
    """Return the emitter alone, at a level near 1."""
    return simulate(Scene([emitter], noise_db=-140, **receiver)).samples


def burst(receiver, **more):
    frequency = receiver.get("center_frequency", 0) + 1500
    return Emitter(frequency, 2000, snr_db=140, start=0.1, stop=0.2, **more)


def delayed(samples, seconds, receiver):
    """Return the samples, which are zero at both ends, later by each of the `seconds`."""
    hertz = receiver.get("center_frequency", 0) + np.fft.fftfreq(len(samples), 1 / RATE)
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * np.outer(seconds, hertz)))


def spherical(origin, place, speed, receiver, delay=0):
    ranges = np.linalg.norm(PLACES - place, axis=1)
    later = delay + (ranges - ranges[0]) / speed
    return delayed(origin, later, receiver) * (ranges[0] / ranges)[:, None]


@pytest.mark.parametrize(("receiver", "speed"), [(SOUND, None), (SOUND, 1500), (RADIO, None)])
def test_a_near_source_is_delayed_and_spread_by_its_range(receiver, speed):
    origin = heard(burst(receiver), receiver)[0]
    samples = heard(burst(receiver, speed=speed, **NEAR[0]), receiver)
    expected = spherical(origin, NEAR[1], speed or receiver["array"].speed, receiver)
    assert_allclose(samples, expected, atol=1e-3)


def test_a_slow_plane_wave_has_its_own_speed():
    # At 3 m/s, a sensor 0.3 m nearer hears 800 samples early.
    origin, nearer, _ = heard(Emitter(1500, 2000, snr_db=140, speed=3))
    assert_allclose(nearer[:-800], origin[800:], atol=1e-3)


@pytest.mark.parametrize("receiver", [SOUND, RADIO], ids=["sound", "radio"])
def test_an_echo_is_a_later_weaker_copy_from_its_own_place(receiver):
    delay = 0.1500437  # after the burst has ended
    samples = heard(burst(receiver, echoes=[Echo(delay, gain_db=-20, **IMAGE[0])]), receiver)
    direct = samples[0] * (np.arange(4000) < 1800)
    expected = 0.1 * spherical(direct, IMAGE[1], receiver["array"].speed, receiver, delay)
    assert np.abs(expected).max() > 0.1
    assert_allclose(samples[:, 1800:], expected[:, 1800:], atol=1e-3)


def test_a_steady_emitters_echo_is_there_from_the_first_sample():
    tone = Emitter(1000, kind="tone", snr_db=140, echoes=[Echo(0.2005, gain_db=0)])
    assert_allclose(heard(tone), 0, atol=1e-4)  # 200.5 cycles late, so they cancel


def test_periodic_keying_runs_from_start_to_stop():
    keyed = Emitter(0, kind="tone", snr_db=140, start=0.05, stop=0.36, period=0.1, duty=0.25)
    level = np.abs(heard(keyed, {"sample_rate": RATE, "duration": 0.5})[0])
    on = np.r_[400:600, 1200:1400, 2000:2200, 2800:2880]
    assert_allclose(np.delete(level, on), 0, atol=1e-5)
    assert_allclose(level[np.r_[405:595, 1205:1395, 2005:2195, 2805:2875]], 1, atol=1e-5)


@pytest.mark.parametrize("receiver", [SOUND, RADIO], ids=["sound", "radio"])
def test_ambient_noise_has_the_level_and_the_coherence_of_a_diffuse_field(receiver):
    receiver = receiver | {"duration": 20, "noise_db": 0}
    samples = simulate(Scene(ambient_db=10, **receiver)).samples
    assert_allclose(np.mean(np.abs(samples) ** 2, axis=1), 11, rtol=0.02)
    one_sided = {"fs": RATE, "nperseg": 128, "return_onesided": "real" in receiver}
    hertz, cross = csd(samples[0], samples[1], detrend=False, **one_sided)
    coherence = cross / welch(samples[:2], detrend=False, **one_sided)[1].mean(0)
    turns = 2 * np.pi * (receiver.get("center_frequency", 0) + hertz[1:]) * 0.3
    phase = turns / receiver["array"].speed
    assert_allclose(coherence[1:], 10 / 11 * np.sin(phase) / phase, atol=0.07)


@pytest.fixture
def in_small_pieces(monkeypatch):
    monkeypatch.setattr(render, "_BLOCK_VALUES", 3 * 700)
    monkeypatch.setattr(emission, "_PIECE", 1500)


@pytest.mark.usefixtures("in_small_pieces")
def test_no_seam_shows_between_the_pieces_of_a_long_scene():
    origin, nearer, _ = heard(Emitter(1500, 2000, snr_db=140, speed=0.3 * RATE / 7))
    assert_allclose(nearer[:-7], origin[7:], atol=1e-3)
    hertz, density = welch(origin, RATE, "blackmanharris", nperseg=512, detrend=False)
    assert density[np.abs(hertz - 1500) > 1200].max() < 1e-4 * density.max()
    assert_allclose(np.mean(origin.reshape(8, -1) ** 2, axis=1), 0.5, rtol=0.25)
    turning = Emitter(433.9e6 + 50, kind="tone", snr_db=140, azimuth_rate=100)
    origin, east, _ = heard(turning, RADIO)
    assert_allclose(origin[1:] / origin[:-1], np.exp(2j * np.pi * 50 / RATE), atol=1e-4)
    leads = 0.3 * np.cos(np.radians(100 * np.arange(4000) / RATE)) / 299_792_458
    assert_allclose(east / origin, np.exp(2j * np.pi * 433.9e6 * leads), atol=1e-3)


@pytest.mark.usefixtures("in_small_pieces")
def test_each_piece_has_noise_of_its_own():
    pieces = simulate(Scene(ambient_db=0, **SOUND)).samples[0, :3500].reshape(5, -1)
    assert np.abs(np.corrcoef(pieces) - np.eye(5)).max() < 0.15


def test_the_command_holds_less_in_memory_than_it_writes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(recording, "LARGEST_LOADED_BYTES", 0)
    monkeypatch.setattr("arrayloc_hw.files.lazy.BLOCK_VALUES", 2**14)
    monkeypatch.setattr(render, "_BLOCK_VALUES", 2**14)
    monkeypatch.setattr(emission, "_PIECE", 2**14)
    monkeypatch.chdir(tmp_path)
    emitter = "[[emitter]]\nfrequency = 0\nbandwidth = 1e4"
    for name, duration in [("short", 0.01), ("long", 1)]:  # the first imports what is needed
        (tmp_path / name).write_text(f"sample_rate = 1e6\nduration = {duration}\n{emitter}")
        tracemalloc.start()
        run(capsys, "simulate", name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < (tmp_path / "long.h5").stat().st_size * 0.75
    assert_array_equal(read("long.h5").samples, simulate("long").samples)
