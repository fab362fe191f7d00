import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayloc_hw.files import lazy

VALUES = np.arange(3 * 20.0).reshape(3, 20)


def on_disk(values, reads=None):
    def read(start, stop):
        assert 0 <= start < stop <= values.shape[1]
        if reads is not None:
            reads.append((start, stop))
        return values[:, start:stop]

    return lazy.LazySamples(values.shape, values.dtype, read)


@given(
    st.one_of(st.slices(3), st.integers(-3, 2), st.just([2, 0]), st.just(...)),
    st.one_of(st.slices(20), st.integers(-20, 19), st.just([7, 1])),
)
def test_indexes_as_numpy_does(rows, times):
    np.testing.assert_array_equal(on_disk(VALUES)[rows, times], VALUES[rows, times], strict=True)


def test_a_channel_or_the_whole():
    np.testing.assert_array_equal(on_disk(VALUES)[1], VALUES[1])
    np.testing.assert_array_equal(np.asarray(on_disk(VALUES)), VALUES)
    with pytest.raises(IndexError):
        on_disk(VALUES)[:, 20]


def test_reads_only_the_span_asked_for_in_blocks(monkeypatch):
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 12)
    reads = []
    lazy.part(on_disk(VALUES, reads), 2, 18, [1])[:, 3:12]
    assert reads == [(5, 9), (9, 13), (13, 14)]


@given(st.lists(st.integers(0, 20), max_size=5), st.slices(20))
def test_joined_pieces_read_as_one(cuts, times):
    pieces = [on_disk(piece) for piece in np.split(VALUES, sorted(cuts), axis=1)]
    np.testing.assert_array_equal(lazy.joined(pieces)[:, times], VALUES[:, times])
