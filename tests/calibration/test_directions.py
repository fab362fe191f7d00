from dataclasses import replace

import numpy as np
import pytest

from arrayloc import InputError, calibrate, localize
from arrayloc.corrections.calibration_file import as_text
from tests.calibration.scenes import CIRCLE, LINE, SOUND, SPLIT, WAVELENGTH, miss, rig

AROUND = list(range(0, 360, 30))
FLAWS = {"coupling_db": -15, "misplaced": WAVELENGTH / 50, "delays": 100}


def survey(flawed, directions=AROUND, band=(-0.5, 0.5)):
    return [
        flawed.record((direction, *band, 20), length=8192, seed=number)
        for number, direction in enumerate(directions)
    ]


def worst(calibration, name):
    return max(abs(getattr(check, name)) for check in calibration.entries[0].held_out)


def found(recording, calibration):
    return localize(recording, 1, calibration=calibration).sources[0]


def test_twelve_directions_give_positions_coupling_and_bearings():
    flawed = rig(1, **FLAWS)
    calibration = calibrate(survey(flawed), AROUND)
    assert worst(calibration, "uncalibrated") > 20
    assert worst(calibration, "before") > 2
    assert worst(calibration, "after") < 0.12
    assert not calibration.warnings
    assert calibration.entries[0].pattern is None
    sensors = calibration.entries[0].sensors
    errors = sensors.positions - flawed.actual  # a shift of the whole array cannot be seen
    assert np.abs(errors - errors.mean(axis=0)).max() < WAVELENGTH / 1000
    assert np.abs(sensors.coupling) == pytest.approx(np.abs(flawed.coupling), abs=0.01)
    assert miss(found(flawed.record((47, 0.1, 0.2, 20)), calibration).azimuth, 47) < 0.1


def test_a_line_stays_a_line_and_keeps_its_mirror_image():
    flawed, directions = rig(2, positions=LINE, **FLAWS), np.linspace(20, 160, 12)
    calibration = calibrate(survey(flawed, directions), directions)
    source = found(flawed.record((47, 0.1, 0.2, 20)), calibration)
    assert miss(source.azimuth, 47) < 0.1
    assert [other.kind for other in source.ambiguities] == ["mirror"]


def test_heights_are_found_from_several_elevations():
    flawed = rig(3, delays=0)
    flawed = replace(flawed, actual=flawed.actual + np.outer([1, -1, 0, 2, -2], [0, 0, 0.005]))
    directions = [(azimuth, 60 * (azimuth // 30 % 2)) for azimuth in AROUND]
    sensors = calibrate(survey(flawed, directions), directions).entries[0].sensors
    assert sensors.positions[:, 2] == pytest.approx(flawed.actual[:, 2], abs=2e-4)


def test_wideband_sound_and_tones_serve_too():
    microphones = rig(2, positions=CIRCLE / 5, coupling_db=-15, misplaced=0.002, **SOUND)
    assert worst(calibrate(survey(microphones, band=(0.02, 0.3)), AROUND), "after") < 0.35
    assert worst(calibrate(survey(rig(3, **FLAWS), band=(0.125, 0.125)), AROUND), "after") < 0.12


@pytest.mark.parametrize(
    ("wiring", "words"),
    [
        ((0, 3, 2, 1, 4), "channels 1 and 3 are swapped"),
        ((0, 4, 3, 2, 1), "reversed order"),
        ((1, 2, 0, 3, 4), "channel 0 has sensor 1, channel 1 has sensor 2, channel 2 has sensor 0"),
    ],
)
def test_wrong_wiring_is_named_and_allowed_for(wiring, words):
    flawed, order = rig(4, **FLAWS), list(wiring)
    flawed = replace(flawed, actual=flawed.actual[order], coupling=flawed.coupling[order][:, order])
    calibration = calibrate(survey(flawed), AROUND)
    assert calibration.entries[0].sensors.wiring == wiring
    assert words in calibration.warnings[0]
    assert worst(calibration, "after") < 0.15


def test_a_reversed_cable_before_the_splitter_is_named():
    receivers = rig(5, **FLAWS)
    flawed = replace(receivers, phase=receivers.phase + np.array([0, 0, 0, 180, 0]))
    calibration = calibrate([receivers.record(SPLIT), *survey(flawed)], ["splitter", *AROUND])
    assert "polarity of channel 3 " in calibration.warnings[0]


def test_the_check_does_not_see_the_direction_left_out():
    labels = [*AROUND[:4], 126, *AROUND[5:]]  # the emitter was at 120
    calibration = calibrate(survey(rig(6, **FLAWS)), labels)
    assert calibration.entries[0].held_out[4].after == pytest.approx(-6, abs=0.1)
    assert "Left out of the fit" in calibration.warnings[0]


def test_too_few_directions_give_only_the_channels_and_say_so():
    calibration = calibrate(survey(rig(7, delays=50), [0, 100]), [0, 100])
    assert calibration.entries[0].sensors is None
    assert worst(calibration, "after") < 0.1
    assert "need 4 or more directions" in calibration.warnings[0]


def test_directions_in_different_bands_are_refused():
    flawed = rig(delays=5)
    with pytest.raises(InputError, match="share no band"):
        calibrate([*survey(flawed, [0], (0.1, 0.2)), *survey(flawed, [9], (0.3, 0.4))], [0, 9])


def test_captures_with_their_own_references_may_each_have_new_phases():
    base, cables = rig(8, **FLAWS), np.array([0, 30, -70, 10, 100])

    def capture(number, azimuth):
        receivers = replace(base, phase=rig(100 + number).phase)
        own = calibrate(receivers.record(SPLIT, length=16384, seed=number))
        flawed = replace(receivers, phase=receivers.phase + cables)
        text = as_text(own.entries)
        return flawed.record((azimuth, 0.1, 0.3, 20), length=16384, seed=number, calibration=text)

    calibration = calibrate(map(capture, range(12), AROUND), AROUND)
    assert miss(calibration.entries[0].cables.phase, cables).max() < 1
    assert miss(found(capture(50, 47), calibration).azimuth, 47) < 0.1
    assert miss(found(capture(50, 47), None).azimuth, 47) > 2


def test_references_from_separate_tunings_are_warned_of():
    recordings = survey(rig(delays=5), [0, 100])
    marked = [replace(each, settings={"tuning": str(n)}) for n, each in enumerate(recordings)]
    assert "not all recorded in one tuning" in calibrate(marked, [0, 100]).warnings[0]
