import ast
import inspect
import re
from pathlib import Path

import pytest

import arrayloc
from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.wording import codes, sentence
from arrayloc_hw.advice import naming_flags

# A value for every figure that any sentence uses.
FIGURES = {
    **dict.fromkeys(["count", "total", "samples", "shortest", "pairs"], 2),
    **dict.fromkeys(["found", "wanted", "listed"], 3),
    **dict.fromkeys(["share", "misfit", "fit", "spacing", "aperture", "wavelengths"], 0.25),
    **dict.fromkeys(["low", "high", "frequency", "seconds"], 7200.0),
    **dict.fromkeys(["azimuth", "azimuth_std", "elevation"], 40.0),
    **dict.fromkeys(["channels", "originals", "sensors", "azimuths", "made", "used"], (1, 2)),
    **dict.fromkeys(["distance", "speed", "least", "limit"], 350.0),
    "sectors": [(350.0, 400.0)],
    "phases": True,
    "text": "The reference was weak.",
}
CODES = pytest.mark.parametrize("code", codes())


def words(code, job="localize", *, flags=False, **figures):
    with naming_flags(flags):
        return sentence(Diagnostic(code, 0, FIGURES | figures), job)


@pytest.fixture(scope="module")
def raised():
    """The code of each diagnostic in the package's source, with the figures given by keyword."""
    return [
        (node.args[0].value, [keyword.arg for keyword in node.keywords])
        for module in Path(arrayloc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(module.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "").lower() == "diagnostic"
        and node.args
        and isinstance(node.args[0], ast.Constant)
    ]


def test_every_code_that_is_raised_has_one_sentence(raised):
    assert len(raised) > len(codes()) / 2
    assert {code for code, _ in raised} <= set(codes())
    assert len(set(codes())) == len(codes())


def test_each_is_raised_with_the_figures_that_its_sentence_needs(raised):
    for code, names in raised:
        if not {"figures", None} & set(names):  # else they are gathered elsewhere
            figures = {name: FIGURES.get(name) for name in names}
            assert sentence(Diagnostic(code, 0, figures)) == words(code)


@CODES
@pytest.mark.parametrize("job", ["localize", "scan"])
def test_each_is_a_sentence_that_suits_python_or_the_command_line(code, job):
    in_python, in_a_shell = words(code, job), words(code, job, flags=True)
    for text in in_python, in_a_shell:
        assert re.fullmatch(r"[A-Z0-9][^{}]+\.", text)
    assert "--" not in in_python
    assert not re.search(r"=|_|\w\.[a-z]", in_a_shell)


@pytest.mark.parametrize(
    ("code", "job", "keyword", "flag"),
    [
        ("no_carrier", "localize", "center_frequency=...", "--center-frequency"),
        ("dc_spike", "localize", "keep_dc=True", "--keep-dc"),
        ("off_the_level", "localize", "elevation=...", "--elevation"),
        ("between_gaps", "localize", "Recording.excerpt", "--start and --duration"),
        ("between_gaps", "scan", "window=...", "--window"),
    ],
)
def test_advice_names_a_keyword_in_python_and_a_flag_in_a_shell(code, job, keyword, flag):
    assert keyword in words(code, job)
    assert flag in words(code, job, flags=True)


def test_the_keywords_advised_exist():
    advised = {name for code in codes() for name in re.findall(r" (\w+)=", words(code))}
    takers = arrayloc.localize, arrayloc.scan, arrayloc.Recording
    assert "keep_dc" in advised
    assert advised <= {name for each in takers for name in inspect.signature(each).parameters}


def test_scan_never_advises_scan():
    assert "try scan" in words("misfit")
    texts = [words(code, "scan", flags=flags) for code in codes() for flags in (False, True)]
    assert [text for text in texts if re.search(r"\bscan\b", text)] == []


def test_a_sentence_says_which_source_or_windows_it_concerns():
    assert sentence(Diagnostic("insignificant", 2)).startswith("Source 2 is ")
    assert sentence(Diagnostic("insignificant"), subject="Track 4").startswith("Track 4 is ")
    some = words("silence", "scan", windows=2, of_windows=9, since=1.5)
    assert some == f"In 2 of 9 windows, from 1.5 s: {words('silence')}"
