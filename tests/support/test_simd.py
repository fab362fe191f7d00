import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import TypingError, njit
from numpy.testing import assert_allclose, assert_array_equal

from arrayloc.support.simd import add_dots
from tests.scenes import noise


@njit
def add_within(total, left, right, start, stop, conjugate, sign):
    add_dots(total[start:stop], left, right[:, start:stop], conjugate, sign)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("constant", [False, True], ids=["columns", "one column for all"])
@given(
    terms=st.integers(0, 7),
    start=st.integers(0, 3),
    columns=st.integers(0, 35),
    conjugate=st.booleans(),
    sign=st.sampled_from([1, -1]),
)
def test_the_sums_are_numpys_and_nothing_beside_them_is_written(
    dtype, constant, terms, start, columns, conjugate, sign
):
    rng, own = np.random.default_rng(terms), slice(start, start + columns)
    total, right = noise(rng, 40).astype(dtype), noise(rng, terms, 40).astype(dtype)
    left = noise(rng, terms, 1 if constant else columns).astype(dtype)
    expected = total.copy()
    expected[own] += sign * np.sum((left.conj() if conjugate else left) * right[:, own], axis=0)
    add_within(total, left[:, 0] if constant else left, right, start, own.stop, conjugate, sign)
    assert_allclose(total, expected, atol=100 * np.finfo(dtype).eps)
    assert_array_equal(np.delete(total, own), np.delete(expected, own))


def test_mixed_precisions_are_refused():
    values = np.zeros((2, 8), np.complex64)
    with pytest.raises(TypingError):
        add_within(np.zeros(8, complex), values, values, 0, 8, True, 1)
