"""Arrays that positions and coupling do not explain: roofs, rigid bodies, directional sensors."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import arrayloc
from arrayloc import InputError, calibrate, localize
from arrayloc.arrays.manifold import Location, Manifold
from arrayloc.arrays.pattern import Pattern
from arrayloc.corrections.apply import calibrated
from arrayloc.corrections.calibration_file import as_text, parse
from arrayloc.views.calibration_plot import calibration_figure
from arrayloc.views.calibration_tables import describe_entry
from tests.calibration import scenes
from tests.calibration.scenes import CIRCLE, LINE, SOUND, SPLIT, miss, rig, roof
from tests.pursuit.checks import codes

EVERY_TEN = tuple(range(0, 360, 10))
RIGS = {
    **{seed: rig(seed, delays=50, field=roof(seed)) for seed in range(3)},
    "nulls": rig(3, delays=50, field=scenes.cardioids),
    "small": rig(3, delays=50, positions=CIRCLE / 5, field=scenes.cardioids),
    "sphere": rig(4, positions=CIRCLE / 4, field=scenes.rigid_sphere, **SOUND),
    "line": rig(5, delays=50, positions=LINE, field=roof(5, distances=(0.8, 1.0))),
}


def survey(flawed, azimuths, band=(-0.5, 0.5), snr_db=25):
    return [
        flawed.record((azimuth, *band, snr_db), length=16384, seed=number)
        for number, azimuth in enumerate(azimuths)
    ]


@cache
def measured(name, azimuths=EVERY_TEN):
    """The calibration as its file gives it back."""
    return parse(as_text(calibrate(survey(RIGS[name], azimuths), azimuths).entries))


def heard(flawed, *azimuths, band=(0.1, 0.2), snr_db=20):
    signals = [(azimuth, *band, snr_db) for azimuth in azimuths]
    return flawed.record(*signals, length=16384, seed=1000 + azimuths[0])


def check(recording, calibration, *azimuths, within=0.15):
    result = localize(recording, calibration=calibration)
    found = sorted(source.azimuth for source in result.sources)
    assert found == pytest.approx(sorted(azimuths), abs=within)
    return codes(result)


def rms(calibration, name):
    return np.sqrt(np.mean([getattr(each, name) ** 2 for each in calibration.entries[0].held_out]))


@pytest.mark.parametrize("seed", range(3))
def test_a_roof_is_right_between_the_directions_measured(seed):
    flawed, calibration = RIGS[seed], measured(seed)
    assert rms(calibration, "before") > 2
    assert rms(calibration, "after") < 0.08
    for azimuth in (25 + 40 * seed, 144 + 40 * seed, 276 + 40 * seed):
        assert check(heard(flawed, azimuth), calibration, azimuth) == []
    check(heard(flawed, 65, 135 + 50 * seed), calibration, 65, 135 + 50 * seed)


def test_a_tone_serves_with_a_splitter_and_swapped_cables():
    flawed = replace(RIGS[0], actual=CIRCLE[[0, 3, 2, 1, 4]])
    recordings = [flawed.record(SPLIT), *survey(flawed, EVERY_TEN, (0.125, 0.125), 10)]
    calibration = calibrate(recordings, ["splitter", *EVERY_TEN])
    assert calibration.entries[0].sensors.wiring == (0, 3, 2, 1, 4)
    check(heard(flawed, 215), calibration, 215)


def test_microphones_on_a_rigid_sphere_in_a_wide_band_and_ambient_noise():
    flawed, calibration, band = RIGS["sphere"], measured("sphere"), (0.05, 0.4)
    assert check(heard(flawed, 35, 104, band=band), calibration, 35, 104) == []
    around = [(azimuth, 0, 0.5, -8) for azimuth in range(0, 360, 8)]
    recording = flawed.record((46, *band, 30), *around, length=16384)
    source, *others = localize(recording, calibration=calibration).sources
    assert miss(source.azimuth, 46) < 0.05
    # At the very lowest frequencies, noise from all around looks like one wave.
    assert all(each.frequency + each.bandwidth < 100 for each in others)


def test_directional_antennas_are_measured_through_their_nulls():
    calibration = measured("nulls")
    assert calibration.entries[0].quality.coherence[0] < 0.1
    for azimuth in (77, 181):
        assert check(heard(RIGS["nulls"], azimuth), calibration, azimuth) == []


def test_gain_errors_do_not_move_a_bearing_that_rests_on_the_pattern():
    for azimuth in (3, 89, 132):  # so strong that the calibration's own noise shows
        recording = heard(RIGS["small"], azimuth, snr_db=35)
        assert check(recording, measured("small"), azimuth) == []


def test_a_channel_that_no_direction_reaches_is_refused():
    def deaf(*arguments):
        return scenes.free_space(*arguments) * np.array([[1], [1], [0], [1], [1]])

    with pytest.raises(InputError, match="channel 2 from every direction"):
        calibrate(survey(rig(delays=5, field=deaf), EVERY_TEN[::4]), EVERY_TEN[::4])


def test_outside_the_sector_measured_the_geometry_serves_and_the_result_says_so():
    calibration = measured(1, EVERY_TEN[-9:] + EVERY_TEN[:10])
    assert calibration.entries[0].pattern.sectors.tolist() == [[265, 455]]
    assert check(heard(RIGS[1], 325), calibration, 325) == []
    result = localize(heard(RIGS[1], 180), 1, calibration=calibration)
    assert miss(result.sources[0].azimuth, 180) < 8
    assert any("was measured (265° to 95°)" in warning for warning in result.warnings)
    assert "measured from 265° to 95° is kept" in describe_entry(calibration.entries[0])
    labels = [axes.get_ylabel() for axes in calibration_figure(calibration.entries).axes]
    assert "Measured phase (°)" in labels


def test_a_line_keeps_its_mirror_image_unless_both_sides_were_measured():
    recording = heard(RIGS["line"], 245)
    result = localize(recording, calibration=measured("line", EVERY_TEN[20:35]))
    [source] = result.sources
    assert [other.azimuth for other in source.ambiguities] == pytest.approx([245], abs=0.1)
    assert not result.warnings
    [source] = localize(recording, calibration=measured("line")).sources
    assert miss(source.azimuth, 245) < 0.1
    assert not source.ambiguities


@pytest.mark.parametrize("splitter", [False, True])
def test_a_calibration_is_never_worse_than_none(splitter):
    flawed, azimuths = RIGS[0] if splitter else RIGS[0].perfect(), [0, 75, 140, 200]
    recordings = [flawed.record(SPLIT)] * splitter + survey(flawed, azimuths)
    calibration = calibrate(recordings, ["splitter"] * splitter + azimuths)
    assert rms(calibration, "after") < rms(calibration, "before")
    assert rms(calibration, "after") <= rms(calibration, "uncalibrated")
    kept = "only the splitter's part is" if splitter else "nothing is"
    assert f"so {kept} corrected" in calibration.warnings[0]
    plain = localize(heard(flawed.perfect(), 40), 1).sources[0].azimuth
    [source] = localize(heard(flawed, 40), 1, calibration=calibration).sources
    assert miss(source.azimuth, plain) < 0.05


def test_scan_hands_the_pattern_to_its_workers():
    recording = RIGS[0].record((125, 0.1, 0.2, 20), length=2**16)
    [track] = arrayloc.scan(recording, window=0.008, calibration=measured(0), workers=2).tracks
    assert miss(track.source.azimuth, 125) < 0.1


def test_a_pattern_from_part_of_a_wide_band_says_so():
    flawed, azimuths = rig(4, positions=CIRCLE / 4, field=scenes.cardioids, **SOUND), EVERY_TEN[::4]
    recordings = [flawed.record(SPLIT), *survey(flawed, azimuths, (0.125, 0.125))]
    calibration = calibrate(recordings, ["splitter", *azimuths])
    assert "calibration_band" in [each.code for each in calibrated(recordings[0], calibration)[1]]
    assert not calibrated(recordings[0], calibration, band=(1990, 2010))[1]


def test_some_channels_of_a_calibration_keep_their_own_patterns(tmp_path):
    arrayloc.write(tmp_path / "a.h5", heard(RIGS[0], 125))
    assert check(arrayloc.read(tmp_path / "a.h5", channels=[4, 0, 1, 3]), measured(0), 125) == []
    recording = heard(RIGS[0], 125)
    dead = replace(recording, samples=recording.samples * np.array([[1], [0], [1], [1], [1]]))
    check(dead, measured(0), 125)


def test_an_array_with_a_pattern_is_pickled_and_simulated_but_not_written(tmp_path):
    corrected, _ = calibrated(heard(RIGS[0], 10), measured(0))
    array = pickle.loads(pickle.dumps(corrected.array))
    emitter = arrayloc.Emitter(scenes.CARRIER, 2e5, azimuth=255)
    scene = arrayloc.Scene(
        [emitter], array=array, sample_rate=2.4e6, center_frequency=scenes.CARRIER, duration=0.01
    )
    assert check(arrayloc.simulate(scene), None, 255, within=0.1) == []
    with pytest.raises(InputError, match="cannot hold an array's coupling or pattern"):
        arrayloc.write(tmp_path / "a.h5", corrected)
    with pytest.raises(InputError, match="calibration of 4 sensors"):
        arrayloc.Array(CIRCLE[:4], pattern=array.pattern)


@pytest.fixture
def manifold():
    random = np.random.default_rng(0)
    series = random.normal(size=(4, 5, 9, 2)) @ [1, 1j]
    pattern = Pattern((1000, 2500), series, np.array([[0, 360]]))
    array = arrayloc.Array(CIRCLE, 343, coupling=rig(coupling_db=-15).coupling, pattern=pattern)
    return Manifold(array, elevation=(0, 90), curvature=(0, 1), slowness=(0.5, 2))


HERTZ = np.linspace(800, 2700, 20)  # beyond the pattern's band at both ends


def test_the_jacobian_matches_finite_differences(manifold):
    location = np.array([70, 20, 0.4, 1.2])
    vectors = manifold.steering(HERTZ, Location(*location), jacobian=True)
    for derivative, step in zip(vectors[1:], 1e-6 * np.eye(4), strict=True):
        below, above = (
            manifold.steering(HERTZ, Location(*at), jacobian=False)[0]
            for at in (location - step, location + step)
        )
        assert derivative == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-6)


def test_the_table_the_steering_vector_and_the_response_agree(manifold):
    locations = np.array([[200, 0, 0, 1], [70, 20, 0, 1], [200, 40, 0, 1]], float)
    for column, location in zip(manifold.table(HERTZ, locations).T, locations, strict=True):
        vector = manifold.steering(HERTZ, Location(*location), jacobian=False)[0]
        assert column == pytest.approx(vector, abs=1e-4)
        assert vector == pytest.approx(manifold.array.response(HERTZ, *location[:2]).T)
