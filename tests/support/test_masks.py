import numpy as np
import pytest

from arrayloc.support.masks import bridged, runs, widened


def marked(text, mark="#"):
    return np.array([each == mark for each in text])


def test_runs_reach_both_ends():
    assert runs(marked("##..#.#")).tolist() == [[0, 2], [4, 5], [6, 7]]
    assert runs(marked("...")).shape == (0, 2)


@pytest.mark.parametrize(
    ("before", "reach", "after"),
    [("#....#.", 1, "##..###"), ("...#...", 2, ".#####."), ("#.", 2, "##"), (".", 1, ".")],
)
def test_widened(before, reach, after):
    assert widened(marked(before), reach).tolist() == marked(after).tolist()


@pytest.mark.parametrize("reach", [0, 3, 4, 13, 36, 200])
def test_a_long_reach_widens_as_a_convolution_does(reach):
    mask = np.isin(np.arange(150), [2, 90, 91])
    expected = np.convolve(mask, np.ones(2 * reach + 1))[reach : reach + len(mask)] > 0
    assert widened(mask, reach).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("before", "after"), [("#??#", "####"), ("#??.", "#..."), ("??#.?", "###.."), ("??", "##")]
)
def test_bridged(before, after):
    assert bridged(marked(before), marked(before, "?")).tolist() == marked(after).tolist()
