"""However ill the model suits the input, a search ends within its allowance of work."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arrayloc
from arrayloc.model import effort
from arrayloc.pursuit.fitting import Fitter
from arrayloc.spectra.slepian import FourierFrame
from tests import scenes
from tests.emitters import signals
from tests.emitters.site import Site, radio


def impulses(site, samples):
    places = site.rng.integers(samples.shape[1], size=site.rng.integers(1, 30))
    samples[:, places] += 1e3 * site.rng.normal(size=(len(samples), len(places)))
    return samples


def steps(site, samples):
    jumps = site.rng.random(samples.shape[1]) < 5 / samples.shape[1]
    return samples + 100 * np.cumsum(jumps * site.rng.normal(size=samples.shape), axis=1)


def heavy_tails(site, samples):
    return samples * site.rng.standard_cauchy(samples.shape[1])


def near_silence(site, samples):
    return np.round(samples / (1.5 * np.abs(samples).max())) * 1e-20


def wrong_geometry(site, samples):
    return site.rng.permutation(samples) * site.rng.choice([-1, 1], (len(samples), 1))


FAULTS = [impulses, steps, heavy_tails, near_silence, wrong_geometry]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    fault=st.sampled_from(FAULTS),
    sensors=st.sampled_from([1, 2, 4, 7]),
    emitters=st.sampled_from([0, 1, 25]),
    level_db=st.sampled_from([10, 100]),
    real=st.booleans(),
    length=st.sampled_from([700, 2**13]),
)
def test_the_work_stays_within_its_bound(seed, fault, sensors, emitters, level_db, real, length):
    medium = {"rate": 16e3, "carrier": 0.0, "speed": scenes.SOUND} if real else {}
    ring = scenes.ring(sensors, 0.1 if real else 0.7) if sensors > 1 else None
    site = Site(seed, ring, length=length, **medium)
    for _ in range(emitters):
        offset = site.rng.uniform(0.1, 0.4) * site.rate
        site.send(lambda *a: signals.hiss(*a, width=site.rate / 8), offset, level_db)
    shares = []

    def spend(self, *arguments, spend=effort.Effort.spend, **keywords):
        spend(self, *arguments, **keywords)
        shares.append(self.share)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(effort, "_LEAST", 3e7)  # a small allowance keeps the test quick
        patch.setattr(effort.Effort, "spend", spend)
        result = arrayloc.localize(site.record(lambda samples: fault(site, samples)))
    # The refit that is under way is finished, and each emitter is then described.
    assert max(shares, default=0) < 3
    assert all(np.isfinite([each.frequency, each.power_db]).all() for each in result.sources)


def test_the_solves_of_an_exact_window_count_as_work(monkeypatch):
    rng, time, filterings = np.random.default_rng(0), np.arange(4000) / 16e3, []
    # Each line of a hum reaches the microphones as a room's standing waves have it.
    lines = np.exp(2j * np.pi * 301.7 * np.arange(1, 20)[:, None] * time)
    samples = (scenes.noise(rng, 4, len(lines)) @ lines).real + 0.01 * rng.normal(size=(4, 4000))

    def filtered(self, *arguments, filtered=FourierFrame.filtered, **keywords):
        filterings.append(self)
        return filtered(self, *arguments, **keywords)

    monkeypatch.setattr(FourierFrame, "filtered", filtered)
    monkeypatch.setattr(effort, "_LEAST", 1e8)
    array = arrayloc.Array(scenes.ring(4, 0.032), scenes.SOUND)
    assert arrayloc.localize(arrayloc.Recording(samples, 16e3, array=array)).sources
    assert len(filterings) / 2 * effort._STEP * samples.size < 2e8  # two to a step


@pytest.mark.parametrize(("share", "measured"), [(1.0, True), (1.3, False)])
def test_a_reserve_of_effort_measures_the_fit_of_what_was_found(monkeypatch, share, measured):
    def polished(self, *arguments, polished=Fitter.polished, **keywords):
        self.model.effort.spent *= share / self.model.effort.share
        return polished(self, *arguments, **keywords)

    monkeypatch.setattr(Fitter, "polished", polished)
    site = radio(0)
    site.send(signals.qpsk, 30e3, 20)
    (source,) = arrayloc.localize(site.record()).sources
    assert (source.plane_wave_fit is not None) == measured
    assert source.azimuth_std < 0.02 if measured else 0.8 < source.azimuth_std < 3
