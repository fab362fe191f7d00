import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from arrayloc.spectra.inverse_covariance import InverseCovariance
from tests import scenes

SIZES = given(seed=st.integers(0, 99), sources=st.integers(0, 5), sensors=st.integers(1, 6))


def outer(left, right):
    return np.einsum("lpf,lqf->fpq", left, right.conj())


@SIZES
def test_the_factored_inverse_is_the_dense_one(seed, sources, sensors):
    rng = np.random.default_rng(seed)
    vectors, probes = 5 * scenes.noise(rng, sources, sensors, 40), scenes.noise(rng, 2, sensors, 40)
    vectors[:1, :, 1] = 0
    covariance = np.eye(sensors) + outer(vectors, vectors)
    dense, inverse = np.linalg.inv(covariance), InverseCovariance.of(vectors)
    directions = inverse.directions()
    assert_allclose(inverse.apply(probes).T, dense @ probes.T, atol=1e-9)
    assert_allclose(
        inverse.amplitudes(probes).T.mT, vectors.T.conj().mT @ dense @ probes.T, atol=1e-9
    )
    assert_allclose(np.eye(sensors) - outer(directions, directions), dense, atol=1e-9)
    assert_allclose(inverse.projected(probes).T.mT, directions.T.conj().mT @ probes.T, atol=1e-9)
    assert_allclose(inverse.log_determinant(), np.linalg.slogdet(covariance)[1].sum(), atol=1e-9)


@SIZES
def test_the_information_is_that_of_slepian_and_bangs(seed, sources, sensors):
    rng = np.random.default_rng(seed)
    vectors, counts = 2 * scenes.noise(rng, sources + 1, 2, sensors, 3), np.array([1.0, 4, 2.5])
    inverse = np.linalg.inv(np.eye(sensors) + outer(vectors[:, 0], vectors[:, 0]))
    changes = []
    for vector, slope in vectors[:, :, None]:
        changes += [outer(vector, vector), outer(vector, slope) + outer(slope, vector)]
    expected = np.einsum("f,ifpq,jfqp->ij", counts, inverse @ changes, inverse @ changes).real
    information = InverseCovariance.of(vectors[:, 0]).information(
        vectors.reshape(-1, sensors, 3), 2, counts
    )
    assert_allclose(information, expected, rtol=1e-7, atol=1e-7)
