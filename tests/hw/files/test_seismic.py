"""miniSEED and SAC, and the places that StationXML, SAC's headers or a table give their codes."""

import sys
from datetime import UTC, datetime
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arrayloc import InputError, load_array, read, write
from arrayloc.cli.reader_options import compass_heading
from tests.hw.files.writers import noise, saved, seismic

COUNTS = (noise(3, 600) * 128).astype("i4")
CODES = ["XX.A1..BDF", "XX.A2..BDF", "XX.A10..BDF"]
# On the equator, where a thousandth of a degree is 111.32 m to the east and 110.57 m to the north.
PLACES = dict(zip(CODES, [(0, 0), (0.001, 0), (0, 0.001)], strict=True))
OFFSETS = [[0, 0, 0], [111.32, 0, 0], [0, 110.57, 0]]
TRACES = [(code, 0, values) for code, values in zip(CODES, COUNTS, strict=True)]


@pytest.fixture(autouse=True)
def extra(require):
    require(find_spec("obspy"), "needs the seismic extra")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.mseed"


def offsets(array):
    return array.positions - array.positions[0]


def station_xml(path, entries):
    """Each entry is a code, a longitude and latitude, a channel's attributes and its children."""
    stations = "".join(
        f'<Station code="{code.split(".")[1]}"><Channel code="BDF" locationCode="" {dates}>'
        f"<Latitude>{latitude}</Latitude><Longitude>{longitude}</Longitude>"
        f"<Elevation>5</Elevation>{more}</Channel></Station>"
        for code, (longitude, latitude), dates, more in entries
    )
    root = '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1">'
    return saved(path, f'{root}<Network code="XX">{stations}</Network></FDSNStationXML>'.encode())


def test_channels_go_by_their_codes_over_the_time_that_they_share(path):
    traces = [
        (CODES[2], 0, COUNTS[2, :550]),
        (CODES[1], 3, COUNTS[1, 300:]),
        (CODES[1], 0, COUNTS[1, :200]),
        (CODES[0], 0.2, COUNTS[0, 20:]),
    ]
    recording = read(seismic(path, traces))
    assert_array_equal(recording.samples, COUNTS[:, np.r_[20:200, 300:550]])
    assert [(run.start, run.time) for run in recording.segments] == [(0, 0), (180, 2.8)]
    assert recording.start_time == datetime(2024, 5, 1, 0, 0, 0, 200000, UTC)
    assert any("Kept the 4.3 s" in note for note in recording.notes)


def test_files_that_follow_or_repeat_one_another_are_joined(tmp_path):
    for name, first, end in [("1", 0, 300), ("2", 280, 450), ("3", 450, 600)]:
        seismic(tmp_path / name, [(code, first / 100, x[first:end]) for code, _, x in TRACES])
    recording = read(tmp_path / "*")
    assert_array_equal(recording.samples, COUNTS)
    assert len(recording.segments) == 1
    seismic(tmp_path / "4", [(CODES[0], 0, COUNTS[1])])
    with pytest.raises(InputError, match="same time with different samples"):
        read(tmp_path / "*")


def test_channels_sampled_at_different_instants_are_resampled(path):
    def wave(start):
        return 1000 + np.sin(2 * np.pi * 23 * (start + np.arange(600) / 100))

    recording = read(seismic(path, [(CODES[n], t, wave(t)) for n, t in enumerate([0.0137, 0])]))
    assert_allclose(recording.samples[1, 40:500], wave(0.0137)[40:500], atol=2e-3)
    assert_array_equal(recording.samples[0, :500], wave(0.0137)[:500])


def test_mixed_components_or_rates_list_the_choices(path):
    seismic(path, TRACES + [(code.replace("BDF", "BHZ"), 0, -x) for code, _, x in TRACES])
    with pytest.raises(InputError, match=r"BDF at 100 Hz .*BHZ at 100 Hz .*dataset="):
        read(path)
    assert_array_equal(read(path, dataset="BHZ").samples, -COUNTS)
    assert_array_equal(read(path, dataset="*.A2.*DF,XX.A1..BDF").samples, COUNTS[[1, 0]])
    slow = seismic(path.with_name("slow"), [("XX.B..BDF", 0, COUNTS[0])], rate=20)
    with pytest.raises(InputError, match=r"BDF at 20 Hz .*BDF at 100 Hz"):
        read([path, slow], dataset="BDF")


def test_station_xml_is_matched_by_code_and_date(path):
    entries = [(code, PLACES[code], 'startDate="2024-01-01T00:00:00Z"', "") for code in CODES[::-1]]
    entries += [(CODES[0], (9, 9), 'endDate="2023-12-31T00:00:00Z"', "")]
    xml = station_xml(path.with_name("s.xml"), [*entries, ("XX.B..BDF", (1, 1), "", "")])
    recording = read(seismic(path, TRACES), array=xml)
    assert_allclose(offsets(recording.array), OFFSETS, atol=0.01)
    assert_allclose(offsets(read(path, array=xml, channels=[0, 2]).array), OFFSETS[::2], atol=0.01)
    assert_allclose(offsets(load_array(station_xml(xml, entries))), OFFSETS, atol=0.01)
    with pytest.raises(InputError, match=r"no place for XX\.A10\.\.BDF on 2024-05-01"):
        read(path, array=station_xml(xml, entries[1:]))
    assert len(read(path, array=xml, channels=[0, 1]).array) == 2


def test_sensitivity_and_polarity_are_made_alike(path):
    response = (
        "<Response><InstrumentSensitivity><Value>{}</Value></InstrumentSensitivity></Response>"
    )
    more = [response.format(10), response.format(20), response.format(10) + "<Dip>90</Dip>"]
    entries = [(code, PLACES[code], "", each) for code, each in zip(CODES, more, strict=True)]
    recording = read(seismic(path, TRACES), array=station_xml(path.with_name("s.xml"), entries))
    assert_array_equal(recording.samples, COUNTS * [[1], [0.5], [-1]])


def test_a_tables_rows_are_matched_by_name(path):
    table = saved(path.with_name("s.csv"), b"station,x,y\nA10,3,0\nB,9,9\nA1,1,0\nA2,2,0\n")
    assert read(seismic(path, TRACES), array=table).array.positions[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("rate", [100, 48000, 0.1])
def test_sac_gives_the_rate_the_geometry_and_a_heading_that_lasts(tmp_path, rate):
    for number, trace in enumerate(TRACES):
        longitude, latitude = PLACES[trace[0]]
        seismic(tmp_path / f"{number}.sac", [trace], rate=rate, stlo=longitude, stla=latitude)
    recording = read(tmp_path / "*.sac")
    assert_array_equal(recording.samples, COUNTS)
    assert_allclose(offsets(recording.array), OFFSETS, atol=0.01)
    assert recording.sample_rate == rate
    write(tmp_path / "a.h5", recording)
    assert compass_heading(read(tmp_path / "a.h5"), None) == 90
    assert compass_heading(recording, 0) == 0
    assert compass_heading(read(tmp_path / "a.h5", array="ula:3:1"), None) is None


@pytest.mark.parametrize("cut", [100, 256])
def test_a_record_cut_short_is_refused_or_salvaged(path, cut):
    saved(path, seismic(path, TRACES).read_bytes()[:-cut])
    with pytest.raises(InputError, match=r"truncated.*salvage"):
        read(path)
    samples = read(path, salvage=True).samples
    assert_array_equal(samples, COUNTS[:, : samples.shape[1]])


def test_without_the_extra_the_format_and_the_remedy_are_named(path, monkeypatch):
    seismic(path, TRACES)
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(InputError, match=r"it is miniSEED.*pip install obspy"):
        read(path)


def test_a_real_array_lies_where_obspy_puts_it(shared):
    import obspy
    from obspy.geodetics import gps2dist_azimuth

    data, xml = (shared / "recordings/seismic" / n for n in ("aftershock.mseed", "stations.xml"))
    stream, inventory = obspy.read(data).sort(), obspy.read_inventory(xml)
    places = [inventory.get_coordinates(trace.id, trace.stats.starttime) for trace in stream]
    points = [(place["latitude"], place["longitude"]) for place in places]
    metres, degrees, _ = np.transpose([gps2dist_azimuth(*points[0], *point) for point in points])
    expected = metres * [np.sin(np.radians(degrees)), np.cos(np.radians(degrees))]
    recording = read(data, array=xml)
    assert_array_equal(recording.samples, [trace.data for trace in stream])
    assert_allclose(offsets(recording.array)[:, :2].T, expected, atol=0.1)
