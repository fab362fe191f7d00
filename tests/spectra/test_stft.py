import numpy as np
import pytest

from arrayloc.spectra import stft as module
from arrayloc.spectra.block_spectra import block_spectra
from arrayloc.spectra.roots import square_root, summed_products
from arrayloc.spectra.stft import Stft
from tests import scenes

RUNS = [(0, 3001), (3001, 3100), (3500, 9000)]


@pytest.fixture(params=["float32", "complex64", "complex128"])
def samples(request, monkeypatch):
    monkeypatch.setattr(module, "_READ_VALUES", 4096)  # so that there are many batches
    values = scenes.noise(np.random.default_rng(0), 3, 9000)
    return (values.real if request.param == "float32" else values).astype(request.param)


def stft_of(samples):
    real = not np.iscomplexobj(samples)
    return Stft(lambda a, b: samples[:, a:b], RUNS, 3, 128, real, level=7.0)


def products(rows):
    """Sum ``z z^H`` over (rows, sensors, bins)."""
    return np.einsum("rpf,rqf->fpq", rows, rows.conj())


@pytest.mark.parametrize("blocks", [1, 7, 50], ids=["one", "several", "fewer frames than sensors"])
def test_each_block_keeps_the_covariance_of_its_frames(samples, blocks):
    stft = stft_of(samples)
    starts = np.concatenate(stft.starts)
    assert all(any(a <= start <= b - 128 for a, b in RUNS) for start in starts)
    spectra = np.array([np.fft.fft(samples[:, s : s + 128] * stft.window) for s in starts])
    bins = np.arange(65) if stft.real else np.arange(-64, 64)
    ours, middles = block_spectra(stft, blocks, bins, keep_offset=True), starts + 64
    assert ours.roots.shape == (3, 3, 65 if stft.real else 128, blocks)
    assert ours.edges[[0, -1]].tolist() == [0, 9000]
    assert ours.count * blocks == pytest.approx((3001 + 5500) / 128, rel=0.03)
    for block in range(blocks):
        own = spectra[(ours.edges[block] <= middles) & (middles < ours.edges[block + 1])]
        assert abs(len(own) - len(starts) / blocks) < 1
        expected = products(own[..., bins]) / len(own) / 64
        np.testing.assert_allclose(
            products(ours.roots[..., block]) / ours.count, expected, atol=1e-5
        )


def test_paired_bins_are_the_sums_of_two_and_the_mean_keeps_them_apart(samples):
    stft, bins = stft_of(samples.astype(np.result_type(samples, 1j))), np.arange(-64, 64)
    plain, paired = (
        block_spectra(stft, 7, bins, keep_offset=True, paired=p) for p in (False, True)
    )
    sums = np.array([products(plain.roots[..., block]) for block in range(7)])
    assert plain.unpaired is None
    assert paired.count == 2 * plain.count
    for block, own in enumerate(sums):
        np.testing.assert_allclose(
            products(paired.roots[..., block]), own[::2] + own[1::2], atol=1e-3
        )
    sizes = np.diff(np.arange(8) * sum(map(len, stft.starts)) // 7)
    whole = 7 * np.average(sums, axis=0, weights=sizes)
    np.testing.assert_allclose(products(paired.unpaired[..., 0]), whole, atol=1e-3)


def test_an_offset_is_measured_and_taken_out(samples):
    spectra = block_spectra(stft_of(samples + 5), 1, np.arange(65), keep_offset=False)
    assert spectra.offset == pytest.approx(3 * 25, rel=0.01)
    assert np.abs(products(spectra.roots[..., 0])).max() < 1.6 * spectra.count


@pytest.mark.parametrize("rank", [4, 2, 0])
def test_a_square_root_keeps_the_covariance_even_if_that_is_singular(rank):
    rng = np.random.default_rng(0)
    rows = scenes.noise(rng, 4, rank) @ scenes.noise(rng, 30, rank, 9)
    root = square_root(rows)
    assert root.shape == (4, 4, 9)
    np.testing.assert_allclose(products(root), products(rows), atol=1e-9)
    np.testing.assert_allclose(summed_products(rows), products(rows), atol=1e-9)


def test_frames_add_up_to_the_recording_within_its_runs(samples):
    expected = samples.copy()
    expected[:, 3100:3500] = 0
    rebuilt = stft_of(samples).filtered(lambda spectra, _: spectra, 3, 9000)
    np.testing.assert_allclose(rebuilt, expected, atol=1e-5)


def test_a_filter_is_told_the_middle_of_each_frame(samples):
    def from_5000_on(spectra, middles):
        return spectra * (middles >= 5000)[:, None, None]

    rebuilt = stft_of(samples).filtered(from_5000_on, 3, 9000)
    assert not rebuilt[:, : 5000 - 64].any()
    np.testing.assert_allclose(rebuilt[:, 5000 + 64 :], samples[:, 5000 + 64 :], atol=1e-5)
