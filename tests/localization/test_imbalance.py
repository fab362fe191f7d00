"""IQ imbalance is measured and taken out, and nothing else is taken for it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import arrayloc
from arrayloc.localization.imbalance import balanced
from arrayloc.recordings.screening import screen
from arrayloc.spectra.stft import Stft
from tests.emitters import signals
from tests.emitters.site import radio, seeded, with_and_without_array

LENGTH = 2**16


def mixer(gain, phase):
    """Return a front end whose Q branch has this gain, and is `phase` radians off quadrature."""
    return lambda x: x.real + 1j * gain * (x.imag * np.cos(phase) + x.real * np.sin(phase))


@pytest.mark.parametrize(("gain", "phase"), [(1.02, 0), (1, 0.03), (0.8, -0.2)])
@pytest.mark.parametrize("kind", [np.complex64, complex])
def test_the_samples_are_those_of_a_balanced_mixer(gain, phase, kind):
    site = radio(0, length=LENGTH)
    site.send(signals.qpsk, 31e3, 35)
    perfect = site.record()
    skewed = mixer(gain, phase)(perfect.samples).astype(kind)
    screened = balanced(screen(replace(perfect, samples=skewed)))
    branch = gain * np.exp(1j * phase)
    assert screened.imbalance == pytest.approx(
        [(1 - branch.conj()) / (1 + branch.conj())] * 5, abs=4e-4
    )
    stft = Stft(screened.read, screened.runs, 5, 512, False, imbalance=screened.imbalance)
    clean = stft.filtered(lambda spectra, _: spectra, 5, LENGTH)
    assert clean.dtype == kind
    scale = np.vdot(perfect.samples, clean) / np.vdot(perfect.samples, perfect.samples)
    assert np.mean(np.abs(clean - scale * perfect.samples) ** 2) < 1e-3  # of the noise


@seeded
@with_and_without_array
def test_a_transmitter_under_a_stronger_image_is_found_with_its_own_band(array, seed):
    site = radio(seed, array, length=LENGTH)
    strong = site.send(partial(signals.hiss, width=30e3), 40e3, 40)
    site.send(partial(signals.hiss, width=8e3), -45e3, -5, strong.azimuth + 180)
    result = arrayloc.localize(site.record(mixer(1.04, 0.03)))
    source, weak = site.match(result, degrees=1)
    assert weak.bandwidth == pytest.approx(8e3, rel=0.05)
    (image,) = result.artefacts
    assert (image.kind, image.source) == ("image", 0)
    assert image.frequency - site.carrier == pytest.approx(-40e3, abs=200)
    assert image.power_db == pytest.approx(source.power_db - 32.15, abs=0.1)


@seeded
@pytest.mark.parametrize(
    ("modulation", "level_db"), [(signals.carrier, 20), (signals.qpsk, 20), (signals.ook, 45)]
)
def test_a_long_recording_has_nothing_left_of_an_image(modulation, level_db, seed):
    site = radio(seed, length=2**20)
    site.send(modulation, 31e3, level_db)
    result = arrayloc.localize(site.record(mixer(1.04, 0.03)))
    site.match(result, degrees=0.1)
    assert [each.kind for each in result.artefacts].count("image") == 1


@seeded
@with_and_without_array
@pytest.mark.parametrize("echo_db", [-np.inf, -1])
def test_a_real_signal_on_the_centre_frequency_is_no_imbalance(array, echo_db, seed):
    site = radio(seed, array, length=LENGTH)
    sent = site.send(lambda rng, time: signals.hiss(rng, time, 60e3).real + 0j, 0, 30)
    site.reflect(sent, echo_db, 30e-6, sent.azimuth)  # its fades make the two sides unequal
    site.send(signals.qpsk, 70e3, 20)
    assert balanced(screen(site.record())).imbalance is None


def test_a_balanced_receiver_is_left_alone():
    for seed in range(20):
        site = radio(seed, array=seed % 2, length=2**15)
        site.send(signals.fm_voice, -60e3, 40)
        site.send(signals.keyed(signals.qpsk, (0.02, 0.05)), 25e3, 30)
        assert balanced(screen(site.record())).imbalance is None


@with_and_without_array
def test_images_of_an_imbalance_that_changes_with_frequency_are_still_set_aside(array):
    def late_branch(samples):
        delay = np.exp(-0.04j * np.pi * np.fft.fftfreq(LENGTH))
        return samples.real + 1j * np.fft.ifft(np.fft.fft(samples.imag) * delay).real

    site = radio(0, array, length=LENGTH)
    site.send(signals.qpsk, 70e3, 35)
    site.send(signals.qpsk, -40e3, 35)
    result = arrayloc.localize(site.record(late_branch))
    site.match(result, degrees=1)
    images = [each.frequency - site.carrier for each in result.artefacts if each.kind == "image"]
    assert sorted(images) == pytest.approx([-70e3, 40e3], abs=1e3)


@with_and_without_array
def test_carriers_on_nearly_mirrored_channels_are_no_imbalance(array):
    for seed in range(40):
        site = radio(seed, array, length=2**17 + 999 * seed)
        site.send(signals.carrier, 25e3, 20)
        site.send(signals.carrier, -25e3 + site.rng.uniform(3, 60), site.rng.uniform(-25, 5))
        assert balanced(screen(site.record())).imbalance is None, seed


def test_a_few_frames_are_no_evidence():
    site = radio(0, length=1200)
    site.send(signals.carrier, 25e3, 20)
    pieces = [arrayloc.Segment(0, 600, 0.0), arrayloc.Segment(600, 600, 1.0)]
    assert balanced(screen(replace(site.record(), segments=pieces))).imbalance is None
