from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import arrayloc
from tests import scenes
from tests.pursuit.checks import fidelity_db, match, warned
from tests.scenes import CARRIER, RATE, Band

BANDS = [Band(CARRIER + 3e5, 6e4, 30, 40), Band(CARRIER - 5e5, 5e4, 24, 200)]
TUNING = {"sample_rate": RATE, "center_frequency": CARRIER}


def thinned(recording, share):
    observed = np.random.default_rng(0).random(recording.samples.shape) < share
    return replace(
        recording, samples=np.where(observed, recording.samples, np.nan), observed=observed
    )


@pytest.mark.parametrize("method", ["omp", "cosamp"])
@pytest.mark.parametrize("positions", [None, scenes.ring(5, 0.26)], ids=["one", "ring"])
def test_a_random_mask(method, positions):
    recording, _ = scenes.render(BANDS, positions=positions)
    masked = thinned(recording, 0.2 / len(recording.samples))
    result = arrayloc.localize(masked, method=method)
    found = match(result, BANDS, width=0.05, degrees=None if positions is None else 1)
    assert found[1].snr_db == pytest.approx(24, abs=0.5)
    missing = ~masked.observed
    assert fidelity_db(result.reconstruction[missing], recording.samples[missing]) > 12
    assert not result.residual[missing].any()


def test_a_weak_band_is_found_under_the_aliasing_of_one_60_db_stronger():
    bands = [BANDS[0]._replace(snr_db=84), BANDS[1]]
    match(arrayloc.localize(thinned(scenes.render(bands)[0], 0.3), 2), bands, width=0.05)


def test_a_dropout_in_real_samples_is_filled_in():
    bands = [Band(1000, 300, 50), Band(5000, 400, 10)]
    recording, _ = scenes.render(bands, rate=16e3, carrier=0.0)
    observed = np.ones((1, 4096), bool)
    observed[:, 2000:2015] = False
    result = arrayloc.localize(replace(recording, observed=observed))
    match(result, bands, width=0.04)
    assert fidelity_db(result.reconstruction[~observed], recording.samples[~observed]) > 37


def test_a_long_recording_is_analysed_between_its_gaps():
    recording, _ = scenes.render(BANDS, positions=scenes.ring(5, 0.26), length=120_000)
    observed = np.ones(recording.samples.shape, bool)
    observed[2, 50_000:50_100] = False
    result = arrayloc.localize(replace(recording, observed=observed))
    match(result, BANDS, degrees=0.05, width=0.02)
    assert warned(result, "between gaps")


@pytest.mark.parametrize("method", ["omp", "cosamp"])
def test_a_sensing_matrix_of_any_scale(method):
    recording, waveforms = scenes.render(BANDS, length=2048)
    matrix = 50 * np.random.default_rng(1).normal(size=(500, 2048))
    measurements = arrayloc.Measurements(matrix @ recording.samples[0], matrix, **TUNING)
    result = arrayloc.localize(measurements, method=method)
    match(result, BANDS, width=0.07)
    assert fidelity_db(result.waveform(0), waveforms[0]) > 18


def test_space_time_inner_products():
    recording, _ = scenes.render(BANDS, positions=scenes.ring(5, 0.26), length=512)
    matrices = scenes.noise(np.random.default_rng(2), 250, 5, 512)
    values = [np.trace(matrix.conj().T @ recording.samples) for matrix in matrices]
    measurements = arrayloc.Measurements(values, matrices, array=recording.array, **TUNING)
    match(arrayloc.localize(measurements, 2), BANDS, degrees=0.8)


def test_a_linear_operator_on_real_samples():
    bands = [Band(3000, 300, 30)]
    recording, _ = scenes.render(bands, rate=16e3, carrier=0.0)
    chips = np.random.default_rng(3).choice([-1.0, 1.0], 4096)
    demodulator = LinearOperator(
        (1024, 4096), lambda x: (x * chips).reshape(-1, 4).sum(axis=1),
        lambda y: np.repeat(y, 4) * chips, dtype=float,
    )  # fmt: skip
    measurements = arrayloc.Measurements(
        demodulator @ recording.samples[0], demodulator, sample_rate=16e3
    )
    result = arrayloc.localize(measurements)
    match(result, bands, width=0.05)
    assert result.waveform(0).dtype == float


@pytest.mark.parametrize(
    ("values", "sensing", "cause"),
    [
        (np.ones(5), np.ones((4, 100)), "a row for each"),
        (np.full(4, np.nan), np.ones((4, 100)), "NaN"),
        (np.ones(4), np.zeros((4, 100)), "all zero"),
        (np.ones(4), np.ones((4, 2, 100)), "sensing must be"),
        (np.ones(4), LinearOperator((4, 100), lambda x: x[:4], dtype=float), "adjoint"),
    ],
)
def test_bad_measurements_are_refused(values, sensing, cause):
    with pytest.raises(arrayloc.InputError, match=cause):
        arrayloc.Measurements(values, sensing, sample_rate=1)
