"""Other people's recordings, with the truth that their publishers give."""

import numpy as np
import pytest

import arrayloc
from tests import scenes
from tests.pursuit.checks import codes, warned


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("distance", [50, 150, 250])
def test_talkers_in_a_room(shared, count, distance):
    folder = shared / "recordings/talkers"
    recording = arrayloc.read(folder / f"{count}-at-{distance}cm.wav", array=folder / "array.csv")
    found = sorted(source.azimuth for source in arrayloc.localize(recording).sources)
    np.testing.assert_allclose(found, [180, 225, 270][:count], atol=4)


def test_a_dc_correction_whose_settling_begins_with_a_wide_click_is_no_source(shared):
    recording = arrayloc.read(shared / "recordings/bursts/homematic.complex32s", sample_rate=1e6)
    result = arrayloc.localize(recording)
    assert [source.frequency for source in result.sources] == pytest.approx([-12e3], abs=2e3)
    assert "dc spike" in [artefact.kind for artefact in result.artefacts]


@pytest.mark.parametrize(
    ("name", "rate", "edges", "tolerance"),
    [
        ("sidelink-cmw500.cf32", 11.52e6, (-4.5e6, -2.7e6), 90e3),
        ("lte-hackrf.cs8", 19.2e6, (-9e6, 9e6), 300e3),
    ],
)
def test_lte_is_one_source_beside_a_dc_spike(shared, name, rate, edges, tolerance):
    result = arrayloc.localize(arrayloc.read(shared / "recordings/radio" / name, sample_rate=rate))
    (source,) = result.sources
    assert "effort_exhausted" not in codes(result)
    found = source.frequency + source.bandwidth * np.array([-0.5, 0.5])
    np.testing.assert_allclose(found, edges, atol=tolerance)
    assert warned(result, "DC offset")


def test_an_infrasound_arrival(shared):
    folder = shared / "recordings/infrasound"
    recording = arrayloc.read(
        folder / "brp.npy",
        array=folder / "array.csv",
        sample_rate=100,
        speed=371,
        start=420,
        duration=15,
    )
    (source,) = arrayloc.localize(recording, band=(1, 5)).sources
    assert scenes.apart(source.azimuth, 90 - 318.2) < 3


@pytest.mark.parametrize("start", [415, 419, 420, 421])
def test_the_wavering_of_an_infrasound_arrival_is_no_second_source(shared, start):
    folder = shared / "recordings/infrasound"
    recording = arrayloc.read(
        folder / "brp.npy", array=folder / "array.csv", sample_rate=100, start=start, duration=15
    )
    (source,) = arrayloc.localize(recording, band=(1, 5), speed=(250, 700)).sources
    assert scenes.apart(source.azimuth, 90 - 318.2) < 3


def test_an_acoustic_camera_places_both_sources_within_a_centimetre(shared):
    folder = shared / "recordings/near"
    recording = arrayloc.read(folder / "camera.wav", array=folder / "camera.xml")
    sources = arrayloc.localize(recording, elevation=(0, 90), distance=(0.3, 3)).sources
    truth = [(-0.179, 0.176, 0.7375), (0.263, 0.199, 0.7375)]
    np.testing.assert_allclose(sorted(each.position for each in sources), truth, atol=0.007)


@pytest.mark.parametrize("start", [78.8, 79, 79.2])
def test_an_earthquake_taken_for_sound_is_one_source_with_advice_on_its_speed(shared, start):
    pytest.importorskip("obspy")
    folder = shared / "recordings/seismic"
    recording = arrayloc.read(
        folder / "aftershock.mseed", array=folder / "stations.xml", start=start, duration=4
    )
    result = arrayloc.localize(recording, band=(2, 20))
    (source,) = result.sources
    assert 90 - source.azimuth == pytest.approx(35, abs=10)  # the back-azimuth by f-k analysis
    (advice,) = (each for each in result.diagnostics if each.code == "off_the_level")
    assert 5000 < advice.figures["speed"] < 8000
