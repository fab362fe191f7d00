"""Folders, and scans that are interrupted."""

import json
import os

import pytest

import arrayloc
from arrayloc import InputError, scan
from arrayloc.tracking.inputs import is_folder, recordings_in
from tests.tracking.scenes import emitter, scene


@pytest.fixture
def file(tmp_path):
    arrayloc.write(tmp_path / "a.h5", scene(0.4, emitter(10e3, 20e3, azimuth=50), array=True))
    return tmp_path / "a.h5"


def interrupt(path, folder, after, **options):
    def progress(_file, done, _total):
        if done == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan(path, checkpoint=folder, progress=progress, **options)


def finish(path, folder, **options):
    """Return a scan, and the windows that it had to search, from 1."""
    done = []
    found = scan(path, checkpoint=folder, progress=lambda _, n, __: done.append(n), **options)
    return found, done


def test_an_interrupted_scan_resumes_even_after_a_torn_write(file, tmp_path):
    kept = tmp_path / "kept"
    interrupt(file, kept, 4)
    [checkpoint] = kept.iterdir()
    checkpoint.write_bytes(checkpoint.read_bytes()[:-30])
    interrupt(file, kept, 6)
    found, done = finish(file, kept)
    assert done == [7, 8, 9, 10]
    assert found == scan(file)
    assert not list(kept.iterdir())


def test_a_scan_does_not_resume_with_other_options_or_samples(file, tmp_path):
    interrupt(file, tmp_path / "kept", 4)
    assert finish(file, tmp_path / "kept", azimuth=(0, 90))[1][0] == 1
    os.utime(file, (0, 0))
    assert finish(file, tmp_path / "kept")[1][0] == 1


def test_a_checkpoint_that_cannot_be_written_only_warns(file):
    with pytest.warns(UserWarning, match="will not resume"):
        assert len(scan(file, checkpoint=file / "kept").tracks) == 1


def test_a_bad_file_in_a_folder_is_reported_and_the_rest_go_on(tmp_path):
    (tmp_path / "later").mkdir()
    for name in ["2.h5", "10.sigmf-meta", "later/3.h5"]:
        arrayloc.write(tmp_path / name, scene(0.1, emitter(10e3, 20e3)))
    (tmp_path / "5.h5").write_bytes((tmp_path / "2.h5").read_bytes()[:3000])
    (tmp_path / "notes.txt").write_text("a windy day")
    found = scan(tmp_path)
    names = ["2.h5", "10.sigmf-meta", "later/3.h5"]
    assert [track.file for track in found.tracks] == [str(tmp_path / name) for name in names]
    assert list(found.failures) == [str(tmp_path / "5.h5")]


def test_recordings_of_several_files_count_once(tmp_path):
    for name in ["a.sigmf-meta", "a.sigmf-data", "b.sigmf-meta", "b.sigmf-data"]:
        (tmp_path / name).touch()
    streams = {"collection": {"core:streams": [{"name": "a"}, {"name": "b"}]}}
    (tmp_path / "both.sigmf-collection").write_text(json.dumps(streams))
    (tmp_path / "drf/ch0").mkdir(parents=True)
    (tmp_path / "drf/ch0/drf_properties.h5").touch()
    (tmp_path / "loop").symlink_to(tmp_path)
    assert recordings_in(tmp_path) == [tmp_path / "both.sigmf-collection", tmp_path / "drf"]
    assert not is_folder([tmp_path / "drf"])


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no recordings"):
        scan(tmp_path)
