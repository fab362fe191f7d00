"""The stated errors cover the truth without being vacuous, and warnings are worth reading."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import arrayloc
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import hall, radio, seeded
from tests.pursuit.checks import codes


def under_ambient_noise(site):
    site.surround(12)
    site.send(signals.qpsk, 40e3, 10)


def among_near_echoes(site):
    sent = site.send(signals.qpsk, 40e3, 20)
    for _ in range(3):
        site.reflect(sent, -18, site.rng.uniform(0, 1e-6), site.rng.uniform(0, 360))


def in_brief(site):
    site.send(signals.keyed(signals.qpsk, (0.01, 0.014)), 40e3, 3)


@pytest.mark.parametrize(
    ("fill", "most_std"),
    [(under_ambient_noise, 0.25), (among_near_echoes, 6), (in_brief, 0.6)],
)
def test_the_stated_error_covers_the_truth(fill, most_std):
    errors, stated = [], []
    for seed in range(16):
        fill(site := radio(seed, length=2**13))
        (source,) = site.match(arrayloc.localize(site.record()), degrees=15)
        errors.append(scenes.apart(source.azimuth, site.sent[0].azimuth))
        stated.append(source.azimuth_std)
    ratios = np.divide(errors, stated)
    assert np.sum(ratios < 2) >= 13
    assert np.median(ratios) > 0.25  # 0.67 if the errors are normal and stated exactly
    assert np.median(stated) < most_std


@seeded
@pytest.mark.parametrize("elevation", [35, 55])
def test_a_source_above_the_plane_is_one_source_with_a_sharp_bearing(elevation, seed):
    site = radio(seed)
    site.send(signals.qpsk, 40e3, 20, elevation=elevation)
    result = arrayloc.localize(site.record())
    (source,) = site.match(result, degrees=0.06)
    assert source.azimuth_std < 0.03
    (above,) = [each for each in result.diagnostics if each.code == "off_the_level"]
    assert abs(above.figures["elevation"]) == pytest.approx(elevation, abs=0.2)


@seeded
def test_only_a_source_strong_enough_to_measure_has_a_fit(seed):
    site = radio(seed)
    site.send(signals.qpsk, 40e3, 15)
    site.send(partial(signals.hiss, width=2e3), -50e3, -26)
    strong, faint = site.match(arrayloc.localize(site.record()), degrees=4, share=0.9)
    assert strong.plane_wave_fit > 0.995
    assert faint.plane_wave_fit is None


@seeded
@pytest.mark.parametrize(("misfit", "warned"), [(0.003, False), (0.15, True)])
def test_a_misfit_is_warned_of_only_when_it_matters(misfit, warned, seed):
    site = radio(seed)
    site.send(signals.qpsk, 40e3, 25)
    # Gain errors of zero mean, which no change of direction can imitate
    errors = site.rng.normal(size=(5, 1))
    gains = 1 + np.sqrt(misfit / (1 - misfit)) * (errors - errors.mean()) / errors.std()
    site.field *= gains
    result = arrayloc.localize(site.record())
    (source,) = site.match(result, degrees=0.1)
    assert 1 - source.plane_wave_fit == pytest.approx(misfit, rel=0.03)
    assert bool(result.warnings) == warned


def test_a_talker_who_fits_poorly_is_warned_of():
    results = []
    for seed in range(4):
        site = hall(seed)
        site.send(partial(signals.speech, top=6e3), 0, 25)
        assert "reverberant" not in codes(arrayloc.localize(site.record()))
        results.append(arrayloc.localize(site.record(lambda x: x[[0, 3, 1, 5, 2, 4]])))
    poor = [result for result in results if result.sources[0].plane_wave_fit < 0.5]
    assert poor
    assert all("reverberant" in codes(result) for result in poor)


@pytest.mark.parametrize("settings", [{}, {"device": "soapy:driver=virtual"}])
@pytest.mark.parametrize("scrambled", [False, True])
def test_a_capture_whose_channels_have_unknown_phases_is_told_to_calibrate(scrambled, settings):
    site = radio(0)
    site.send(signals.qpsk, 40e3, 15)
    site.field *= np.exp(2j * np.pi * site.rng.random((5, 1)) * scrambled)
    result = arrayloc.localize(replace(site.record(), settings=settings))
    assert ("uncalibrated" in codes(result)) == (scrambled and bool(settings))
