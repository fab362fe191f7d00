import pytest

from arrayloc.support.errors import InputError
from arrayloc.support.units import format_hertz, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        *((text, "Hz", 2.4e6) for text in ["2.4e6", "2.4M", "2.4MHz", " 2400 kHz", "2.4MS/s"]),
        ("1.001k", "Hz", 1001.0),
        ("−.5G", "Hz", -5e8),
        ("50mHz", "Hz", 0.05),
        ("20ms", "s", 0.02),
        ("2min", "s", 120.0),
        ("0.26m", "m", 0.26),
        ("26cm", "m", 0.26),
        ("1.5km/s", "m/s", 1500.0),
    ],
)
def test_quantities_are_exact(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize("text", ["", "M", "nan", "inf", "1e999", "2,4M", "2.4m", "2.4mhz", "3s"])
def test_what_is_no_frequency_is_refused_with_examples(text):
    with pytest.raises(InputError, match=r"such as 2\.4e6"):
        parse_quantity(text, "Hz")


def test_rounding_up_moves_to_the_next_prefix():
    assert format_hertz(999_900, digits=3) == "1 MHz"
