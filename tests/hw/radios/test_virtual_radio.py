"""The scene that the virtual radio plays, measured with NumPy alone."""

import numpy as np
import pytest
from scipy.special import j0

from arrayloc.capture.radio import Radio
from arrayloc_hw.errors import DeviceError
from tests.hw.radios.virtual import device, virtual_radio  # noqa: F401

RATE, CARRIER = 1e6, 400e6


def radio(**arguments):
    return Radio(device(paced="false", **arguments), sample_rate=RATE, center_frequency=CARRIER)


def spectra(recording):
    """Return (channels, frames, bins) tapered spectra, and their frequencies from the carrier."""
    frames = np.asarray(recording.samples).reshape(len(recording.array), -1, 500)
    return np.fft.fft(frames * np.hanning(500)), np.fft.fftfreq(500, 1 / RATE)


def response(recording, low, high):
    values, frequencies = spectra(recording)
    inside = values[..., (frequencies > low) & (frequencies < high)]
    return np.mean(inside * inside[0].conj(), axis=(1, 2))


def plane_wave(recording, azimuth, frequency):
    x, y, _ = (recording.array.positions - recording.array.positions[0]).T
    nearer = x * np.cos(np.radians(azimuth)) + y * np.sin(np.radians(azimuth))
    return np.exp(2j * np.pi * frequency * nearer / 299_792_458)


def test_an_emitter_has_its_band_level_and_direction():
    with radio(emitter0="200k:100k:20:70") as source:
        recording = source.receive(0.2)
        source.tune(settings={"azimuth0": 250})
        moved = source.receive(0.2)
    values, frequencies = spectra(recording)
    density = np.mean(abs(values) ** 2, axis=(0, 1))
    floor = density[abs(frequencies - 200e3) > 56e3]
    assert floor.max() < 1.15 * floor.mean()
    assert density[abs(frequencies - 200e3) < 46e3].mean() / floor.mean() == pytest.approx(
        101, 0.03
    )
    for heard, azimuth in [(recording, 70), (moved, 250)]:
        error = response(heard, 160e3, 240e3) / plane_wave(heard, azimuth, CARRIER + 200e3)
        assert abs(np.degrees(np.angle(error))).max() < 0.5


def test_signal_and_noise_are_gaussian_and_never_repeat():
    with radio(channels=2, emitter0="0:1M:0:0") as source:
        samples = np.asarray(source.receive(1).samples)[0]
    power = abs(samples) ** 2
    assert np.mean(power**2) / power.mean() ** 2 == pytest.approx(2, abs=0.02)
    correlation = abs(np.fft.ifft(abs(np.fft.fft(samples, 2**21)) ** 2))
    assert correlation[1:].max() < 0.006 * correlation[0]


def test_receiver_noise_is_independent():
    with radio(signal="noise") as source:
        samples = np.asarray(source.receive(0.2).samples)
    assert abs(np.corrcoef(samples) - np.eye(5)).max() < 0.01


def test_random_phases_last_until_the_next_tune():
    with radio(phases="random", seed=3) as source:
        source.tune(settings={"noise_source": True})
        first, again = (response(source.receive(0.05), -4e5, 4e5) for _ in range(2))
        source.tune(CARRIER)
        retuned = response(source.receive(0.05), -4e5, 4e5)
    assert abs(np.angle(again / first)).max() < 0.02
    assert abs(np.angle(retuned / first)).max() > 0.5


def test_delays_may_be_fractions_of_a_sample():
    with radio(channels=2, delays="0:2.3", emitter0="0:1M:30:0:90") as source:
        recording = source.receive(0.1)
    phase = np.angle(response(recording, 99e3, 101e3)[1])
    assert phase / (-2 * np.pi * 0.1) == pytest.approx(2.3, abs=0.02)


def power(samples):
    return np.mean(abs(np.asarray(samples)) ** 2, axis=-1)


NOISE = 1e-4  # The receiver's, at its first gain.


def test_an_emitter_is_keyed_on_and_off():
    with radio(emitter0="0:1M:20:0", keying0="0.2:0.05") as source:
        levels = power(np.asarray(source.receive(1).samples)[0].reshape(-1, 1000)) / NOISE
    on = levels > 50
    assert on.mean() == pytest.approx(0.25, abs=0.01)
    assert np.diff(np.flatnonzero(on[1:] & ~on[:-1])) == pytest.approx(200, abs=3)
    assert np.median(levels[on]) == pytest.approx(101, rel=0.03)
    assert np.median(levels[~on]) == pytest.approx(1, rel=0.03)


def test_a_setting_keys_an_emitter_with_its_echo():
    with radio(emitter0="0:1M:20:0", echo0="1e-4:0:90") as source:
        levels = []
        for on in (False, True):
            source.tune(settings={"on0": on})
            levels.append(power(source.receive(0.05).samples).mean() / NOISE)
    assert levels == pytest.approx([1, 201], rel=0.03)


def test_ambient_noise_is_correlated_as_if_from_all_round_the_horizon():
    with radio(signal="noise", ambient=10, radius=0.15) as source:
        recording = source.receive(0.2)
    samples, places = np.asarray(recording.samples), recording.array.positions
    apart = np.linalg.norm(places[:, None] - places, axis=-1)
    expected = 10 * j0(2 * np.pi * CARRIER * apart / 299_792_458) + np.eye(5)
    assert abs(samples @ samples.conj().T / samples.shape[1] / NOISE - expected).max() < 0.1


@pytest.mark.parametrize("lag", [7, 5000])
def test_an_echo_has_its_delay_level_and_direction(lag):
    with radio(emitter0="0:1M:20:70", echo0=f"{lag / RATE}:-6:190") as source:
        recording = source.receive(0.2)
    samples = np.asarray(recording.samples)
    # With two arrivals, least squares on the antennas' phases parts them.
    waves = np.stack([plane_wave(recording, azimuth, CARRIER) for azimuth in (70, 190)], axis=1)
    direct, echo = np.linalg.lstsq(waves, samples)[0]
    assert 10 * np.log10(power(echo) / power(direct)) == pytest.approx(-6, abs=0.1)
    assert abs(np.corrcoef(echo[lag:], direct[:-lag])[0, 1]) > 0.98
    assert abs(np.corrcoef(echo, direct)[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keying0": "1:2"}, "within its PERIOD"),
        ({"echo0": "1e-6:-3"}, "DELAY:LEVEL:AZIMUTH"),
        ({"echo2": "1e-6:-3:0"}, "no argument echo2"),
    ],
)
def test_a_bad_scene_is_refused(arguments, message):
    with pytest.raises(DeviceError, match=message):
        radio(**arguments)
