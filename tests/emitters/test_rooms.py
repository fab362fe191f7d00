"""Lasting sounds in shoebox rooms, whose echoes come from the image method."""

from itertools import product

import numpy as np
import pytest
from scipy import fft

import arrayloc
from arrayloc.model.framing import Framing
from arrayloc.model.room import is_reverberant, ripple_length
from arrayloc.spectra.stft import Stft
from tests import scenes
from tests.pursuit.test_talkers import LENGTH, SQUARE, voice

RATE, RING = 16_000, scenes.ring(6, 0.06)
SIZE, CENTRE = np.array([6.0, 5.0, 2.8]), np.array([2.7, 2.3, 1.1])


def response(azimuth, length, reflection, distance=1.3, ring=RING):
    """Return the spectrum from a level source to each microphone, with walls of this reflection."""
    place = CENTRE + distance * np.array(
        [np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0]
    )
    cells = np.array(list(product(range(-9, 10), range(-9, 10), range(-16, 17))))
    images = np.where(cells % 2, (cells + 1) * SIZE - place, cells * SIZE + place)
    taps = np.zeros((len(ring), 32 * length))
    for row, position in zip(taps, ring + CENTRE, strict=True):
        metres = np.linalg.norm(images - position, axis=1)
        late = np.round(32 * RATE * metres / scenes.SOUND).astype(int) % len(row)
        np.add.at(row, late, reflection ** np.abs(cells).sum(axis=1) * distance / metres)
    return fft.rfft(taps)[:, : length // 2 + 1]


def noises(seed, sounds, *, reflection=0.75, seconds=2):
    """Return a recording of flat noises, each an azimuth and a band in hertz."""
    rng, length, heard = np.random.default_rng(seed), round(seconds * RATE), 0
    hertz = fft.rfftfreq(length, 1 / RATE)
    for azimuth, low, high in sounds:
        inside = (hertz > low) & (hertz < high)
        spectrum = fft.rfft(rng.normal(size=length)) * inside / np.sqrt(inside.mean())
        heard = heard + fft.irfft(spectrum * response(azimuth, length, reflection), length)
    samples = heard + 0.05 * rng.normal(size=heard.shape)
    return arrayloc.Recording(samples, RATE, array=arrayloc.Array(RING, scenes.SOUND))


@pytest.mark.parametrize("seconds", [0.5, 2, 24])
@pytest.mark.parametrize("band", [(0, 8000), (1500, 6000), (300, 1500)])
def test_a_fan_in_a_room_is_one_row_with_an_honest_bearing(band, seconds):
    result = arrayloc.localize(noises(0, [(70, *band)], seconds=seconds))
    (fan,) = result.sources
    assert abs(fan.azimuth - 70) < min(3 * fan.azimuth_std, 3)
    assert fan.bandwidth == pytest.approx(band[1] - band[0], rel=0.06)
    assert fan.plane_wave_fit != 1
    assert {each.kind for each in result.artefacts} <= {"echo"}


def hiss(rng):
    hertz = fft.rfftfreq(LENGTH, 1 / RATE)
    return fft.irfft(fft.rfft(rng.normal(size=LENGTH)) * ((hertz > 1500) & (hertz < 6000)))


@pytest.mark.parametrize("sound", [voice, hiss])
def test_a_small_arrays_deviation_allows_for_the_pull_of_the_walls(sound):
    rng, sigmas, array = np.random.default_rng(0), [], arrayloc.Array(SQUARE, scenes.SOUND)
    for azimuth in range(10, 360, 30):
        heard = fft.irfft(fft.rfft(sound(rng)) * response(azimuth, LENGTH, 0.75, ring=SQUARE))
        heard += 0.03 * heard.std() * rng.normal(size=heard.shape)
        source = arrayloc.localize(arrayloc.Recording(heard, RATE, array=array)).sources[0]
        sigmas.append(scenes.apart(source.azimuth, azimuth) / source.azimuth_std)
    assert 0.4 < np.sqrt(np.mean(np.square(sigmas))) < 1.7


@pytest.mark.parametrize("second", [(200, 7000), (2000, 4000), (4500, 7000)])
def test_two_fans_in_a_room_are_two_rows(second):
    result = arrayloc.localize(noises(1, [(40, 200, 4200), (160, *second)]))
    assert sorted(each.azimuth for each in result.sources) == pytest.approx([40, 160], abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_the_comb_that_a_room_makes_at_one_microphone_is_one_row(seed):
    recording = noises(seed, [(70 * seed, 0, 8000)], reflection=0.85)
    (fan,) = arrayloc.localize(arrayloc.Recording(recording.samples[:1], RATE)).sources
    assert fan.bandwidth > 6500


def test_each_of_two_fans_in_a_room_is_one_track():
    tracks = arrayloc.scan(noises(1, [(40, 200, 4200), (160, 2000, 6000)], seconds=6)).tracks
    assert sorted(each.source.azimuth for each in tracks) == pytest.approx([40, 160], abs=2)


def test_a_narrow_band_in_a_room_still_has_its_sources():
    recording = noises(1, [(40, 200, 4200), (160, 2000, 6000)], seconds=4)
    sources = arrayloc.localize(recording, band=(3000, 3400)).sources
    assert sorted(each.azimuth for each in sources) == pytest.approx([40, 160], abs=4)


def chatter(rng, length):
    """A voice that never pauses: overlapping syllables, each at its own pitch and level."""
    time, sound = np.arange(2400) / RATE, np.zeros(length + 2400)
    for start in range(0, length, 1200):
        orders = np.arange(1, 25)[:, None]
        buzz = np.cos(
            2 * np.pi * (rng.uniform(110, 260) * orders * time + rng.random(orders.shape))
        )
        formant = 1 / orders + rng.random() ** 4 * (np.abs(orders - rng.uniform(5, 20)) < 4)
        sound[start : start + 2400] += np.sum(buzz * formant, axis=0) * np.hanning(2400)
    return sound[:length]


@pytest.mark.parametrize("seed", range(8))
def test_the_lulls_of_talkers_who_never_pause_hold_no_steady_sound(seed):
    rng, length, azimuths = np.random.default_rng(seed), 2 * RATE, [40, 160, 280]
    heard = sum(fft.rfft(chatter(rng, length)) * response(a, length, 0.5) for a in azimuths)
    samples = fft.irfft(heard) + 0.01 * rng.normal(size=(len(RING), length))
    array = arrayloc.Array(RING, scenes.SOUND)
    sources = arrayloc.localize(arrayloc.Recording(samples, RATE, array=array)).sources
    assert sorted(each.azimuth for each in sources) == pytest.approx(azimuths, abs=1.5)
    assert min(each.bandwidth for each in sources) > 2500


@pytest.mark.parametrize(("reflection", "expected"), [(0, False), (0.1, False), (0.6, True)])
def test_only_strong_echoes_make_a_recording_reverberant(reflection, expected):
    recording = noises(2, [(40, 200, 7000), (160, 1000, 3000)], reflection=reflection)
    samples, length = recording.samples, ripple_length(RATE, 2 * RATE)
    stft = Stft(lambda a, b: samples[:, a:b], [(0, samples.shape[1])], 6, length, True, 1.5)
    assert is_reverberant(Framing(stft, RATE, 0.0), recording.array) == expected
