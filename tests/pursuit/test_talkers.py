from functools import partial

import numpy as np
import pytest

import arrayloc
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import hall
from tests.pursuit.checks import fidelity_db, warned

SQUARE, RATE, LENGTH = scenes.ring(4, 0.032), 16_000, 48_000


def voice(rng):
    """Syllables of a harmonic buzz, each at its own pitch, with pauses between."""
    time, sound = np.arange(2400) / RATE, np.zeros(LENGTH)
    for start in rng.choice(LENGTH - 2400, 9):
        harmonics = np.arange(rng.uniform(110, 260), 6000, rng.uniform(110, 260))[:, None]
        buzz = np.cos(2 * np.pi * (harmonics * time + rng.random(harmonics.shape))) / np.sqrt(
            harmonics
        )
        sound[start : start + 2400] += buzz.sum(axis=0) * np.hanning(2400)
    return sound


def room(directions):
    """Return talkers over sensor noise, with weak late echoes from all sides, and their voices."""
    rng, hertz = np.random.default_rng(len(directions)), np.fft.rfftfreq(LENGTH, 1 / RATE)
    voices, heard = [voice(rng) for _ in directions], 0
    for sound, direction in zip(voices, directions, strict=True):
        echoes = [
            ((rng.uniform(0, 360), rng.uniform(-60, 60)), 0.04, rng.uniform(0.01, 0.1))
            for _ in range(20)
        ]
        for angles, amplitude, late in [(direction, 1, 0), *echoes]:
            delays = late + scenes.extra_path(SQUARE, *angles) / scenes.SOUND
            heard = heard + amplitude * np.fft.rfft(sound) * np.exp(
                -2j * np.pi * np.outer(delays, hertz)
            )
    samples = np.fft.irfft(heard) + 2e-3 * rng.normal(size=(4, LENGTH))
    return arrayloc.Recording(samples, RATE, array=arrayloc.Array(SQUARE, scenes.SOUND)), voices


@pytest.mark.parametrize("method", ["omp", "cosamp"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_talkers_are_counted_placed_and_parted(count, method):
    directions = [(0.5, 20), (60, 35), (200, 45)][:count]
    recording, voices = room(directions)
    result = arrayloc.localize(recording, elevation=(0, 90), method=method)
    assert len(result.sources) == count
    for (azimuth, elevation), sound in zip(directions, voices, strict=True):
        index = int(np.argmin([scenes.apart(source.azimuth, azimuth) for source in result.sources]))
        source = result.sources[index]
        assert scenes.apart(source.azimuth, azimuth) < 0.5
        assert source.elevation == pytest.approx(elevation, abs=1.2)
        assert source.power_db == pytest.approx(10 * np.log10(np.var(sound)), abs=1)
        assert fidelity_db(result.waveform(index), sound) > 9
    assert np.var(result.residual) < 0.1 * np.var(recording.samples)


def test_a_talker_above_the_level_leaves_no_ghost_in_azimuth():
    result = arrayloc.localize(room([(270, 50)])[0])
    assert [(round(source.azimuth), source.elevation) for source in result.sources] == [(270, 0)]
    assert warned(result, "out of the array's xy plane")


def test_speech_on_one_microphone_is_one_source_beside_a_steady_tone():
    recording, _ = room([(0, 0)])
    whistle = 0.02 * np.cos(2 * np.pi * 7000 * np.arange(LENGTH) / RATE)
    speech, tone = arrayloc.localize(
        arrayloc.Recording(recording.samples[0] + whistle, RATE)
    ).sources
    assert speech.bandwidth > 5000
    assert tone.frequency == pytest.approx(7000, abs=0.5)


@pytest.mark.parametrize("azimuth", [23.4, 37.0, 58.2, 71.9])
def test_a_talker_with_no_echo_or_noise_is_placed_exactly(azimuth):
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(LENGTH, 1 / RATE)
    delays = scenes.extra_path(SQUARE, azimuth, 20) / scenes.SOUND
    heard = np.fft.rfft(voice(rng)) * np.exp(-2j * np.pi * np.outer(delays, hertz))
    samples = np.fft.irfft(heard) + 1e-4 * rng.normal(size=(4, LENGTH))
    array = arrayloc.Array(SQUARE, scenes.SOUND)
    (source,) = arrayloc.localize(arrayloc.Recording(samples, RATE, array=array)).sources
    assert source.azimuth == pytest.approx(azimuth, abs=0.05)


def with_a_steady_sound(kind):
    """Return a talker at 60 degrees with an equally loud sound from 200, and that sound."""
    (recording, (talker,)), rng = room([(60, 0)]), np.random.default_rng(0)
    hertz = np.fft.rfftfreq(LENGTH, 1 / RATE)
    occupied = {"fan": hertz > 200, "whine": hertz == 3100, "hum": np.isin(hertz, 310 * np.r_[1:7])}
    spectrum = scenes.noise(rng, len(hertz)) * occupied[kind]
    spectrum *= talker.std() / np.fft.irfft(spectrum).std()
    delays = scenes.extra_path(SQUARE, 200) / scenes.SOUND
    heard = np.fft.irfft(spectrum * np.exp(-2j * np.pi * np.outer(delays, hertz)))
    mixed = arrayloc.Recording(recording.samples + heard, RATE, array=recording.array)
    return mixed, np.fft.irfft(spectrum)


@pytest.mark.parametrize("kind", ["fan", "whine", "hum"])
def test_a_steady_sound_is_listed_beside_a_talker(kind):
    recording, sound = with_a_steady_sound(kind)
    result = arrayloc.localize(recording)
    talker, steady = sorted(result.sources, key=lambda each: each.azimuth)
    assert (talker.azimuth, steady.azimuth) == pytest.approx((60, 200), abs=1.5)
    for each in (talker, steady):
        assert each.power_db == pytest.approx(10 * np.log10(np.var(sound)), abs=0.5)
    assert (steady.start, steady.end, steady.duty) == (0, LENGTH / RATE, 1)
    assert fidelity_db(result.waveform(result.sources.index(steady)), sound) > 6


def test_a_count_goes_to_the_talker_before_a_steady_sound():
    recording, _ = with_a_steady_sound("whine")
    found = [[each.azimuth for each in arrayloc.localize(recording, n).sources] for n in (1, 2)]
    assert found[0] == pytest.approx([60], abs=0.5)
    assert sorted(found[1]) == pytest.approx([60, 200], abs=0.5)


def test_a_steady_sound_beside_a_talker_is_one_track():
    tracks = arrayloc.scan(with_a_steady_sound("whine")[0]).tracks
    assert sorted(each.source.azimuth for each in tracks) == pytest.approx([60, 200], abs=0.5)


def test_ambient_noise_does_not_lengthen_a_talker():
    site = hall(0, length=2**16)
    spans = [(start, start + 0.18) for start in np.arange(1, 3, 0.3)]
    site.send(signals.keyed(partial(signals.hiss, width=3500), *spans), 2100, 25)
    site.surround(5)
    (talker,) = arrayloc.localize(site.record()).sources
    assert (talker.start, talker.end) == pytest.approx((1, 2.98), abs=0.04)
    assert talker.duty == pytest.approx(0.64, abs=0.12)
