import pytest
import typer

from arrayloc.cli.quantities import channel_list, degrees_range, hertz_range


def test_ranges_take_negative_ends_and_prefixes():
    assert hertz_range("-200k:-1e3") == (-200e3, -1e3)
    assert degrees_range("-30:30") == (-30, 30)
    assert degrees_range("330:30") == (330, 30)


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (hertz_range, "1k-2k", "LOW:HIGH"),
        (hertz_range, "1k:", "not a frequency"),
        (hertz_range, "433.8M:434", "each with its prefix"),
        (degrees_range, "0:1k", "not an angle"),
        (channel_list, "0,,1", "list of channels"),
        (channel_list, "-1", "list of channels"),
        (channel_list, "0-3,2", "channel 2 is listed twice"),
        (channel_list, "0-999999999", "at most 65535"),
    ],
)
def test_slips_are_explained(parse, text, message):
    with pytest.raises(typer.BadParameter, match=message):
        parse(text)
