import numpy as np
import pytest

from arrayloc.spectra.halving import real_workspace


@pytest.mark.parametrize("length", [2, 6, 32, 512])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-4), ("float64", 1e-12)])
def test_it_matches_numpy(length, dtype, tolerance):
    frames, transform = real_workspace((3, 2, length), np.dtype(dtype))
    frames[:] = samples = np.random.default_rng(0).normal(size=frames.shape)
    np.testing.assert_allclose(transform(), np.fft.rfft(samples), atol=tolerance)
