from dataclasses import replace
from types import SimpleNamespace

from arrayloc import Scene, load_array
from arrayloc.results.result import Ambiguity
from arrayloc.simulation.scene import Emitter
from arrayloc.views.comparison import describe_comparison
from arrayloc.views.tables import describe_result
from tests.views.examples import BAND_ONLY, LOCATED, UNSURE


def describe_sources(sources, **options):
    """Describe sources that last for all of one second, unless they have times of their own."""
    timed = [replace(each, start=each.start or 0.0, end=each.end or 1.0) for each in sources]
    return describe_result(SimpleNamespace(sources=timed, artefacts=()), 1.0, **options)


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_one_channel_has_no_columns_for_direction():
    assert words(describe_sources([BAND_ONLY])) == [
        "# Frequency Bandwidth Power SNR",
        "0 -3.60 MHz 1.8 MHz -20.0 dB 25.0 dB",
    ]


def test_directions_come_with_their_doubts():
    assert words(describe_sources([LOCATED, UNSURE], heading=90)) == [
        "# Frequency Bandwidth Power SNR Azimuth Elevation Compass Fit",
        "0 433.9200 MHz 25 kHz -31.5 dB 12.0 dB 30.00° ± 0.25° 0.00° 60.00° 97.0%",
        "1 434.0000 MHz 100 kHz -40.0 dB - 200.00° ± any 35.00° ± 4.00° 250.00° -",
        "",
        "Source 0 could equally be at azimuth 330.00°, compass 120.00° (mirror).",
    ]


def test_a_level_arrays_mirror_is_named_once():
    above = replace(UNSURE, ambiguities=(Ambiguity("mirror", 200, -35),))
    assert describe_sources([above, above]).count("could equally") == 1
    assert describe_sources([above, LOCATED]).count("could equally") == 2


def test_no_sources():
    assert describe_sources([]) == "No sources found."


def test_a_comparison_hides_neither_misses_nor_false_sources():
    emitters = [Emitter(433.92e6, 25e3, azimuth=355), Emitter(433e6, 25e3, kind="fm")]
    array = load_array("uca:5:0.26")
    scene = Scene(emitters, sample_rate=2.4e6, center_frequency=433.5e6, duration=1, array=array)
    sources = [LOCATED, replace(LOCATED, azimuth=2.0)]
    labels = [line.split(" 433")[0] for line in words(describe_comparison(scene, sources))]
    assert labels[1:] == ["true noise", "found 1", "true fm, MISSED", "FALSE source 0"]


def test_times_are_shown_once_a_source_is_not_steady():
    burst = replace(BAND_ONLY, start=0.2, end=0.6, duty=0.5)
    header, _, row = words(describe_sources([BAND_ONLY, burst]))
    assert header.endswith("Start End Duty")
    assert row.endswith("0.20 s 0.60 s 50%")


def test_faint_tones_fold_into_a_line_unless_all_are_asked_for():
    sources = [BAND_ONLY, *[replace(BAND_ONLY, kind="tone", snr_db=snr) for snr in (40, 9, 8, 7)]]
    folded, whole = (describe_sources(sources, everything=each) for each in (False, True))
    assert (folded.count(" dB\n"), "3 faint tones" in folded) == (2, True)
    assert (whole.count("tone"), "faint" in whole) == (4, False)
