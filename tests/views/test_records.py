import csv
import json

import pytest

from arrayloc.support.version import version
from arrayloc.views.records import (
    compass_bearing,
    result_record,
    source_fields,
    source_record,
    to_json,
)
from arrayloc.views.spreadsheet import write_csv
from tests.views.examples import BAND_ONLY, LOCATED, ORIGIN, UNSURE


def test_json_is_strict():
    text = to_json(result_record([LOCATED, UNSURE], ["Clipped."]))
    record = json.loads(text, parse_constant=pytest.fail)
    located, unsure = record["sources"]
    assert (located["power_db"], located["azimuth_std"]) == (-31.5, 0.25)
    assert located["ambiguities"] == [{"kind": "mirror", "azimuth": 330, "elevation": 0}]
    assert (unsure["snr_db"], unsure["azimuth_std"], unsure["plane_wave_fit"]) == (None,) * 3
    assert record["warnings"] == ["Clipped."]


@pytest.mark.parametrize(
    ("azimuth", "heading", "bearing"),
    [(0, 90, 90), (90, 90, 0), (131.8, 90, 318.2), (10, 0, 350), (1e-20, 0, 0)],
)
def test_compass_bearings_run_clockwise_from_north(azimuth, heading, bearing):
    assert compass_bearing(azimuth, heading) == pytest.approx(bearing)


def test_a_heading_adds_a_bearing_to_every_direction():
    record = source_record(LOCATED, heading=100)
    assert (record["compass_bearing"], record["ambiguities"][0]["compass_bearing"]) == (70, 130)
    assert list(record) == source_fields(heading=100)
    assert source_record(BAND_ONLY, heading=100)["compass_bearing"] is None
    assert "compass_bearing" not in source_record(LOCATED)


def test_csv_keeps_numbers_and_disarms_formulas(tmp_path):
    path = tmp_path / "sources.csv"
    write_csv(path, source_fields(), map(source_record, [BAND_ONLY, LOCATED]), ORIGIN)
    band_only, located = csv.DictReader(path.read_text().splitlines())
    assert (float(band_only["frequency"]), band_only["azimuth"]) == (-3.6e6, "")
    assert json.loads(located["ambiguities"])[0]["azimuth"] == 330
    assert (located["version"], located["input"]) == (version(), "'=capture.h5")
    assert json.loads(located["options"]) == {"band": [1, 2]}


def test_csv_without_sources_still_has_its_header(tmp_path):
    write_csv(tmp_path / "none.csv", ["frequency"], [], ORIGIN)
    assert (tmp_path / "none.csv").read_text() == "frequency,version,input,options\n"
