import pytest

from arrayloc.arrays.array import Array
from arrayloc.arrays.geometry_file import load_array
from arrayloc.recordings.plausibility import check_geometry
from arrayloc.results.wording import sentence

RADIO = {"sample_rate": 2.4e6, "center_frequency": 433.92e6}
SOUND = {"sample_rate": 16e3, "center_frequency": 0.0}


@pytest.mark.parametrize(
    ("array", "recorded", "expected"),
    [
        (load_array("kraken:0.26"), RADIO, None),
        (load_array("uca:4:0.032", speed=343), SOUND, None),
        (load_array("uca:4:80", speed=340), {"sample_rate": 100, "center_frequency": 0}, None),
        (load_array("kraken:26"), RADIO, "mm or cm"),
        (load_array("uca:4:3.2", speed=343), SOUND, "mm or cm"),
        (load_array("kraken:0.26mm"), RADIO, "of a wavelength"),
        (load_array("uca:4:0.032"), SOUND, "the speed"),
        (Array([[0, 0], [0.3, 0], [0, 0]]), RADIO, "Sensors 0 and 2 have the same position"),
        (Array([[1, 1]] * 3), RADIO, "2 more pairs"),
    ],
)
def test_only_a_suspect_geometry_draws_a_warning(array, recorded, expected):
    warnings = [sentence(each) for each in check_geometry(array, **recorded)]
    assert len(warnings) == (expected is not None)
    assert all(expected in warning for warning in warnings)
