import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arrayloc import InputError, read
from arrayloc_hw.files import text_samples
from tests.hw.files.writers import iq_noise, noise, saved

SOUND, IQ = noise(3, 400), iq_noise(2, 40)


def table(channels, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in zip(*channels, strict=True))


@pytest.fixture
def opened(tmp_path):
    def saved_and_read(text, encoding="utf-8", name="a.csv", **options):
        return read(saved(tmp_path / name, text.encode(encoding)), **options)

    return saved_and_read


PLAIN = table(SOUND)
SPELLINGS = {
    "plain": PLAIN,
    "spaces": table(SOUND, "   "),
    "tabs and CRLF": table(SOUND, "\t", "\r\n"),
    "comma and space": table(SOUND, ", "),
    "decimal commas": table(SOUND, ";").replace(".", ","),
    "decimal commas and spaces": table(SOUND, " ").replace(".", ","),
    "quoted decimal commas": table([[f'"{x}"'.replace(".", ",") for x in row] for row in SOUND]),
    "trailing separators": table(SOUND, ",", ",\n"),
    "title and header": "Take 3, by the café\n\nleft,middle,right\n" + PLAIN + ",,\n",
    "T for top": "T,L,R\n" + PLAIN,
    "NumPy's header": "# a b c\n" + table(SOUND, " "),
    "pandas": ",0,1,2\n" + table([range(400), *SOUND]),
    "pandas without its index": "0,1,2\n" + PLAIN,
    "a row a channel": table(SOUND.T),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_same_table_however_it_is_spelled(opened, spelling, encoding):
    recording = opened(SPELLINGS[spelling], encoding, "a.dat", sample_rate=1)
    assert_array_equal(recording.samples, SOUND)


@pytest.mark.parametrize("mark", ".,")
def test_one_column(opened, mark):
    assert_array_equal(
        opened(table(SOUND[:1]).replace(".", mark), sample_rate=1).samples, SOUND[:1]
    )


def test_whole_numbers_keep_their_values(opened):
    counts = np.abs(SOUND[:2] * 12800).astype(int)
    assert_array_equal(opened(table(counts), sample_rate=1).samples, counts)


@pytest.mark.parametrize(
    ("form", "separator"),
    [
        (" ({0.real:e}{0.imag:+e}j)", " "),
        ("{0.real}{0.imag:+}i", ","),
        ("{0.real} + {0.imag}i", "\t"),
    ],
)
def test_complex_numbers_as_numpy_and_matlab_write_them(opened, form, separator):
    text = table([map(form.format, row) for row in IQ], separator).replace("+ -", "- ")
    assert_array_equal(opened(text, sample_rate=1).samples, IQ)


def test_columns_headed_i_and_q_are_paired(opened):
    text = "I0,Q0,I1,Q1\n" + table([IQ[0].real, IQ[0].imag, IQ[1].real, IQ[1].imag])
    assert_array_equal(opened(text, sample_rate=1).samples, IQ)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time,a,b,c\n", np.round(np.arange(400) / 16000, 4)),
        ("Time (ms),a,b,c\n", np.arange(400) / 16),
        ("t,a,b,c\nus,Pa,Pa,Pa\n", np.arange(400) * 62.5),
        ("", np.round(3 + np.arange(400) / 16000, 5)),
        ("; Sample Rate 16000\n; Channels 3\n", np.arange(400) / 16000),
        ("# fs = 16 kHz\n", range(400)),
        ("# fs=16000 gain=3\n", range(400)),
        ("when,a,b,c\n", [f"2024-05-01 12:00:00.{round(62.5 * n):06}" for n in range(400)]),
    ],
    ids=range(8),
)
def test_a_column_of_times_is_no_sensor_and_gives_the_rate(opened, header, times):
    recording = opened(header + table([times, *SOUND]))
    assert_array_equal(recording.samples, SOUND)
    assert (recording.sample_rate, len(recording.segments)) == (16000, 1)


@pytest.mark.parametrize(("rate", "form"), [(9600, "%.4f"), (380, "%.3g")])
def test_rounded_times_show_no_false_gaps(opened, rate, form):
    recording = opened("t,a\n" + table([[form % (n / rate) for n in range(400)], SOUND[0]]))
    assert recording.sample_rate == pytest.approx(rate, rel=0.01)
    assert len(recording.segments) == 1


def test_one_channel_from_pandas_and_an_empty_row(opened):
    text = ",0\n" + table([range(400), SOUND[0]]).replace("\n9,", "\n,\n9,") + "\n"
    recording = opened(text, sample_rate=1)
    assert_array_equal(recording.samples, SOUND[:1])
    assert "Passed over 1 empty" in recording.notes[0]


def test_missing_rows_are_a_gap_and_empty_cells_are_unobserved(opened):
    cells = SOUND.astype(str)
    cells[2, 7] = ""
    recording = opened("t,a,b,c\n" + table([np.r_[0:100, 150:450] / 100, *cells]))
    assert_allclose([(run.start, run.time) for run in recording.segments], [(0, 0), (100, 1.5)])
    assert np.argwhere(~recording.observed).tolist() == [[2, 7]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "1,oops,3\n" + PLAIN, "line 401: 'oops' is not a number"),
        ("n/a,1.5,2.5\n" + PLAIN, "line 1 .* is not all numbers"),
        (PLAIN + "0.5,0.2", "line 401 has 2 values where the first row has 3"),
        ("251;-264;1.281\n" * 50, "1.281 may have a decimal mark or one for thousands"),
        ("x,y\n" + table(SOUND[:2, :64]), "if it is geometry"),
        ("a,b\n", "no rows of numbers"),
        (PLAIN, "does not state its sample rate"),
        ("t,a\n" + table([np.arange(400.0) ** 2, SOUND[0]]), "times in t are uneven"),
    ],
    ids=lambda value: value[:25] if "\n" not in value else "",
)
def test_says_what_is_wrong(opened, text, message):
    with pytest.raises(InputError, match=message):
        opened(text)


def test_text_has_a_limit(opened, monkeypatch):
    monkeypatch.setattr(text_samples, "_LARGEST_BYTES", 100)
    with pytest.raises(InputError, match="MiB of text"):
        opened(PLAIN, sample_rate=1)
