import pytest

from arrayloc.cli.outputs import check_outputs
from arrayloc.support.errors import InputError


def test_a_file_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "old.png"
    path.touch()
    check_outputs(path, None, overwrite=True, inputs=["uca:5:0.26", None])
    with pytest.raises(InputError, match="--overwrite"):
        check_outputs(path, overwrite=False)


def test_an_input_is_never_replaced_even_through_a_link(tmp_path):
    (tmp_path / "array.csv").touch()
    (tmp_path / "link.csv").symlink_to("array.csv")
    with pytest.raises(InputError, match="is an input"):
        check_outputs(tmp_path / "link.csv", overwrite=True, inputs=[tmp_path / "array.csv"])


@pytest.mark.parametrize(
    ("names", "message"),
    [(["."], "is a folder"), (["absent/a.csv"], "no folder"), (["a", "a"], "two outputs")],
)
def test_what_could_not_be_written_is_refused_beforehand(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        check_outputs(*(tmp_path / name for name in names), overwrite=True)
