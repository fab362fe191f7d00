import numpy as np
import pytest

from arrayloc.spectra import frames as module
from arrayloc.spectra.stft import Stft
from tests import scenes

RUNS = [(0, 3001), (3001, 3100), (3500, 9000)]


@pytest.fixture(params=["float32", "complex64", "complex128"])
def samples(request, monkeypatch):
    monkeypatch.setattr(module, "_READ_VALUES", 4096)  # so that there are many batches
    values = scenes.noise(np.random.default_rng(0), 3, 9000)
    return (values.real if request.param == "float32" else values).astype(request.param)


def frames_of(samples):
    real = not np.iscomplexobj(samples)
    return Stft(lambda a, b: samples[:, a:b], RUNS, 3, 128, real, level=7.0)


def test_cross_spectra_match_a_plain_average(samples):
    frames = frames_of(samples)
    starts = np.concatenate(frames.starts)
    assert all(any(a <= start <= b - 128 for a, b in RUNS) for start in starts)
    spectra = np.array([np.fft.fft(samples[:, s : s + 128] * frames.window) for s in starts])
    expected = np.einsum("tpf,tqf->fpq", spectra, spectra.conj()) / len(starts) / 64
    ours = frames.cross_spectra(keep_offset=True).matrices
    np.testing.assert_allclose(ours, expected[: len(ours)], atol=1e-5)


def test_an_offset_is_measured_and_taken_out(samples):
    spectra = frames_of(samples + 5).cross_spectra(keep_offset=False)
    assert spectra.offset == pytest.approx(3 * 25, rel=0.01)
    assert np.abs(spectra.matrices).max() < 1.6


def test_frames_add_up_to_the_recording_within_its_runs(samples):
    expected = samples.copy()
    expected[:, 3100:3500] = 0
    rebuilt = frames_of(samples).filtered(lambda spectra: spectra, 3, 9000)
    np.testing.assert_allclose(rebuilt, expected, atol=1e-5)
