import numpy as np
import pytest
from scipy.signal import welch

from arrayloc import Segment, scan
from arrayloc.recordings.waterfall import frame_densities, waterfall_of
from arrayloc.views.track_plot import tracks_figure
from tests.tracking.scenes import CARRIER, emitter, scene


@pytest.mark.parametrize("real", [False, True])
def test_densities_are_scaled_as_welchs(real):
    samples = scene(1.0, emitter(20e3, 10e3)).samples
    samples = samples.real if real else samples
    frequencies, expected = welch(samples[0], 1e5, nperseg=256, return_onesided=real)
    expected = expected[np.argsort(frequencies)][: 128 if real else 256]
    ratio = frame_densities(samples, 256, 1e5).mean(axis=0) / expected
    assert np.median(ratio) == pytest.approx(1, abs=0.03)
    assert np.mean(np.abs(np.log(ratio)) < 0.25) > 0.9


def test_a_gap_is_blank_and_a_retune_moves_the_band():
    segments = [Segment(0, 50_000, 0.0), Segment(50_000, 50_000, 1.5, CARRIER + 100e3)]
    picture = waterfall_of(scene(1.0, emitter(20e3, 4e3), segments=segments), (0, 100_000))
    assert picture.times == pytest.approx((0, 2))
    assert picture.frequencies == (CARRIER - 50e3, CARRIER + 150e3)
    rows, columns = picture.density.shape
    assert np.isnan(picture.density[:, columns // 2]).all()
    for column, offset in [(columns // 8, 20e3), (-columns // 8, 120e3)]:
        row = np.nanargmax(picture.density[:, column])
        assert row / rows * 200e3 - 50e3 == pytest.approx(offset, abs=3e3)


def test_the_plot_boxes_a_burst_and_shows_its_compass_bearing():
    recording = scene(0.2, emitter(-20e3, 20e3, 20, 30, [(0.05, 0.07)]), array=True)
    tracks = dict(enumerate(scan(recording).tracks))
    above, below, _ = tracks_figure(tracks, waterfall_of(recording, (0, 20_000)), heading=90).axes
    box = above.collections[0].get_paths()[0].get_extents()
    assert (box.x0, box.x1) == pytest.approx((50, 70), abs=0.5)
    assert (box.y0, box.y1) == pytest.approx((299.97, 299.99), abs=0.002)
    [dash] = below.collections[-1].get_segments()
    assert dash == pytest.approx(np.array([[50, 60], [70, 60]]), abs=1)
