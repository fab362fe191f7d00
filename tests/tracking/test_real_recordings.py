import pytest

from arrayloc import scan
from tests.tracking.scenes import turn

# Model-labelled from a spectrogram: start and end in ms, which lie just inside each burst, and
# the band's edges in MHz.
DRONEID = [
    (1.90, 2.45, -2.54, 6.54),
    (2.60, 3.20, -2.54, 6.54),
    (3.35, 3.90, -16.99, -7.91),
    (4.05, 4.50, -16.99, -7.91),
]
NARROW = [(0.10, 0.55, 1.95, 3.03), (0.72, 1.15, -8.01, -6.93)]


@pytest.mark.parametrize("window", [None, 0.2e-3, 1e-3])
def test_the_droneid_bursts(shared, window):
    found = scan(shared / "recordings/radio/droneid.cf32", sample_rate=50e6, window=window)
    boxes = [
        (
            t.start * 1e3,
            t.end * 1e3,
            (s.frequency - s.bandwidth / 2) / 1e6,
            (s.frequency + s.bandwidth / 2) / 1e6,
        )
        for t in found.tracks
        if (s := t.source).snr_db > 20
    ]
    assert sum(8 < high - low < 10 for _, _, low, high in boxes) == 4
    for burst in DRONEID + NARROW * (window is None):
        assert any(
            box[:2] == pytest.approx(burst[:2], abs=0.06)
            and box[2:] == pytest.approx(burst[2:], abs=0.25)
            for box in boxes
        ), burst


def test_the_infrasound_arrivals(shared):
    folder = shared / "recordings/infrasound"
    found = scan(
        folder / "brp.npy", array=folder / "array.csv", sample_rate=100, speed=371, band=(1, 5)
    )

    def loudest(track):
        return max((each.source for each in track.detections), key=lambda each: each.power_db)

    arrivals = sorted(found.tracks, key=lambda track: loudest(track).power_db)[-3:]
    arrivals.sort(key=lambda track: loudest(track).start)
    for track, seconds in zip(arrivals, [420, 690, 825], strict=True):  # model-labelled
        assert loudest(track).start - 5 < seconds < loudest(track).end + 5
    # InfraPy's published back-azimuth is 318.2 degrees from north, and x points east.
    assert abs(turn(90 - 318.2, arrivals[0].source.azimuth)) < 3


def test_an_nb_iot_device_has_its_bursts_and_none_of_the_receivers_spurs(shared):
    found = scan(shared / "recordings/bursts/V16-beacon-NB-IoT-uplink.sigmf-meta")
    # A preamble and nine bursts.
    assert [each.source.snr_db > 45 for each in found.tracks] == [True] * 10
