import pytest

from arrayloc.results.result import Source
from arrayloc.results.spurs import is_spur


@pytest.mark.parametrize(
    ("bandwidth", "snr_db", "azimuth", "spur"),
    [
        (200, 14, None, True),
        (200, 20, None, False),
        (2e4, 14, None, False),
        (2e4, 8, None, True),
        (200, 14, 30.0, False),
    ],
)
def test_a_band_is_a_spur_by_its_level_or_its_energy(bandwidth, snr_db, azimuth, spur):
    source = Source(1e8, bandwidth, -100.0, snr_db, azimuth, start=0.3, end=0.38)
    assert is_spur(source, strongest_db=-45) == spur
    assert not is_spur(source, strongest_db=-55)
