"""A strong emitter's own misfit and skirts cost no further scans, and hide no other source."""

from functools import partial

import numpy as np
import pytest

import arrayloc
from arrayloc.pursuit.peaks import PeakFinder
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import radio, seeded


@pytest.fixture
def scans(monkeypatch):
    """The number of components that were nulled in each scan."""
    nulled, peaks = [], PeakFinder.peaks

    def counted(self, model, found, *arguments):
        nulled.append(len(found))
        return peaks(self, model, found, *arguments)

    monkeypatch.setattr(PeakFinder, "peaks", counted)
    return nulled


def mismatched(site):
    gains = np.exp(0.1 * scenes.noise(site.rng, 5, 1))
    return site.record(lambda samples: samples + (gains - 1) * site.field)


@seeded
def test_gain_errors_are_fitted_before_the_second_scan(seed, scans):
    site = radio(seed, length=2**17)
    site.send(signals.hiss, 40e3, 20)
    (source,) = site.match(arrayloc.localize(mismatched(site)), degrees=5)
    assert 0.95 < source.plane_wave_fit < 0.999
    assert scans == [0, 1]


@seeded
@pytest.mark.parametrize("below_db", [7, 14, 20])
def test_a_second_source_in_the_band_is_not_taken_for_gain_errors(seed, below_db):
    site = radio(seed, length=2**17)
    site.send(signals.hiss, 40e3, 20, azimuth=100)
    site.send(signals.hiss, 40e3, 20 - below_db, azimuth=130)
    sources = site.match(arrayloc.localize(site.record()), degrees=0.5)
    assert min(each.plane_wave_fit for each in sources) > 0.999


def beside_a_strong_band(seed, *turns):
    """Return a site with faint lines just outside a band, from so many degrees away."""
    site = radio(seed, length=2**19)
    strong = site.send(partial(signals.hiss, width=40e3), 40e3, 22)
    for offset, turn in zip([12e3, 16e3, 64e3, 68e3], turns, strict=True):
        site.send(partial(signals.hiss, width=400), offset, -38, strong.azimuth + turn)
    return site


@seeded
def test_faint_lobes_beside_a_strong_band_are_passed_over(seed, scans):
    result = arrayloc.localize(beside_a_strong_band(seed, 0, 0, 0, 0).record())
    assert (len(result.sources), result.artefacts, scans) == (1, [], [0, 1])


@seeded
def test_as_faint_a_signal_among_them_is_found_if_it_has_its_own_direction(seed):
    site = beside_a_strong_band(seed, 0, 120, 0, 0)
    site.sent = [site.sent[0], site.sent[2]]
    site.match(arrayloc.localize(site.record()), degrees=8, share=0.5)
