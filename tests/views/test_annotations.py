import json
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf

from arrayloc.arrays.geometry_file import load_array
from arrayloc.recordings.recording import Recording
from arrayloc.support.errors import InputError
from arrayloc.views.annotations import Annotation, own_metadata, write_annotations
from arrayloc_hw.stored import Segment
from tests.views.examples import BAND_ONLY, LOCATED, ORIGIN, UNSURE

pytestmark = pytest.mark.filterwarnings("error:Found undeclared extensions")

SAMPLES = np.arange(100, dtype=np.complex64)
FOUND = [Annotation(BAND_ONLY, "source 0", 10, 20)]


def validated(path):
    metadata = json.loads(path.read_text(), parse_constant=pytest.fail)
    sigmf.validate.validate(metadata)
    return metadata


@pytest.fixture
def original(tmp_path):
    SAMPLES.tofile(tmp_path / "in.sigmf-data")
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:author": "me"},
        "captures": [{"core:sample_start": 0}],
        "annotations": [{"core:sample_start": 50, "core:label": "mine"}],
    }
    (tmp_path / "in.sigmf-meta").write_text(json.dumps(metadata))
    return tmp_path / "in.sigmf-meta"


def annotate(path, original):
    recording = Recording(SAMPLES, 1e7)
    write_annotations(path, FOUND, recording=recording, provenance=ORIGIN, original=original)
    return validated(path)


def test_bearings_run_clockwise_from_the_aperture(tmp_path):
    recording = Recording(
        np.zeros((2, 100), complex),
        1e6,
        434e6,
        load_array("ula:2:0.3"),
        segments=[Segment(0, 60), Segment(60, 40, 2.5)],
        start_time=datetime(2024, 5, 6, tzinfo=UTC),
    )
    found = [Annotation(UNSURE, "late", 70, 30), Annotation(LOCATED, "early", 0, 60)]
    path = tmp_path / "out.sigmf-meta"
    write_annotations(path, found, recording=recording, provenance=ORIGIN, heading=270)
    metadata = validated(path)
    early, late = metadata["annotations"]
    assert (early["core:freq_lower_edge"], early["core:freq_upper_edge"]) == (433907500, 433932500)
    assert early["spatial:signal_bearing"] == {"azimuth": 330, "az_error": 0.25}
    assert late["spatial:signal_bearing"] == {"azimuth": 160, "elevation": 35, "el_error": 4}
    assert (late["core:sample_start"], late["core:sample_count"]) == (70, 30)
    capture = metadata["captures"][1]
    assert capture["core:datetime"] == "2024-05-06T00:00:02.500000Z"
    # SigMF's own rule for the compass: the aperture's azimuth plus the signal's.
    assert (capture["spatial:aperture_azimuth"] + 330) % 360 == 240
    assert early["arrayloc:source"]["compass_bearing"] == 240


def test_adding_in_place_keeps_what_was_there_and_repeats_nothing(original):
    annotate(original, original)
    metadata = annotate(original, original)
    assert metadata["global"]["core:author"] == "me"
    assert [entry["core:label"] for entry in metadata["annotations"]] == ["source 0", "mine"]


@pytest.mark.filterwarnings("ignore:core.dataset")
def test_a_copy_beside_the_recording_still_opens_its_samples(original):
    annotate(original.with_name("copy.sigmf-meta"), original)
    opened = sigmf.fromfile(str(original.with_name("copy.sigmf-meta")))
    np.testing.assert_array_equal(opened.read_samples(), SAMPLES)


def test_a_copy_elsewhere_stands_alone(original, tmp_path):
    (tmp_path / "results").mkdir()
    assert annotate(tmp_path / "results/a.sigmf-meta", original)["global"]["core:metadata_only"]


def test_a_heading_given_replaces_the_recordings_own(original):
    metadata = json.loads(original.read_text())
    stated = {"spatial:aperture_azimuth": 270, "spatial:aperture_bearing": {"azimuth": 270}}
    metadata["captures"][0] |= stated
    metadata["global"]["core:extensions"] = [{"name": "spatial", "version": "1", "optional": True}]
    original.write_text(json.dumps(metadata))
    given = {"recording": Recording(SAMPLES, 1e7), "provenance": ORIGIN, "original": original}
    write_annotations(original, FOUND, heading=10, **given)
    [capture] = validated(original)["captures"]
    assert capture["spatial:aperture_azimuth"] == 10
    assert capture["spatial:aperture_bearing"] == {"azimuth": 10}


def test_invalid_metadata_is_left_as_it_is(original):
    original.write_text('{"global": {}, "captures": []}')
    with pytest.raises(InputError, match="not valid SigMF"):
        annotate(original, original)
    assert original.read_text() == '{"global": {}, "captures": []}'


@pytest.mark.parametrize("name", ["in", "in.sigmf-data", "in.sigmf-meta"])
def test_a_recording_is_known_by_any_of_its_names(original, name):
    assert own_metadata([original.with_name(name)]) == original
