import pytest

from arrayloc.support.errors import InputError
from arrayloc.support.text_files import Section, parse_toml, read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, line_end):
    path = tmp_path / "plan.toml"
    path.write_bytes(f"Süd 45°{line_end}two{line_end}".encode(encoding))
    assert read_text(path) == "Süd 45°\ntwo\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \r\n", "is empty"),
        (b"PK\x03\x04\x14\x00", "not text"),
        ("ab".encode("utf-16")[:-1], "damaged"),
        (b"0,0\n" * 2**20, "over 2 MB"),
    ],
    ids=["blank", "workbook", "cut", "huge"],
)
def test_what_is_no_short_text_is_refused(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "file")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("rate = 2.4M", "in quotes"), ("rate = 2,4", "with a point"), ("kind = “fm”", "straight")],
)
def test_toml_slips_show_the_line_and_a_remedy(line, remedy):
    with pytest.raises(InputError, match=f"line 2.*{line}.*{remedy}"):
        parse_toml(f"seed = 1\n{line}\n")


def test_a_section_checks_types():
    section = Section({"Seed": 3.0, "real": "no", "rate": True}, keys=["seed", "real", "rate"])
    assert section.integer("seed") == 3
    with pytest.raises(InputError, match="real must be true or false"):
        section.flag("real")
    with pytest.raises(InputError, match="rate must be a whole number"):
        section.integer("rate")
    with pytest.raises(InputError, match="rate: 'True' is not a frequency"):
        section.quantity("rate", "Hz")
