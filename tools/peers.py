"""pyroomacoustics' direction finders, set up for an arrayloc recording. Needs the `peers` extra."""

import numpy as np
import pyroomacoustics as pra
import scipy.fft
from scipy.signal.windows import hann

METHODS = ("NormMUSIC", "SRP", "CSSM", "TOPS")


def azimuths(method, recording, band, count, *, size, step, sector=(0, 360)):
    """Return the degrees that `method` finds, given the true `band` (hertz) and `count`.

    The frames have `size` samples and overlap by half; `step` is the grid's, in degrees.
    """
    samples, rate, carrier = recording.samples, recording.sample_rate, recording.center_frequency
    frames = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)[:, :: size // 2]
    transform = scipy.fft.fft if carrier else scipy.fft.rfft
    spectra = transform(frames * hann(size, sym=False)).transpose(0, 2, 1)

    # It knows only real signals, so baseband bins go to their places in a longer spectrum.
    spacing = rate / size
    bins = np.arange(int(np.ceil(band[0] / spacing)), int(band[1] / spacing) + 1)
    half = bins[-1] + 1 if carrier else size // 2
    placed = np.zeros((len(samples), half + 1, spectra.shape[2]), complex)
    placed[:, bins] = spectra[:, (bins - round(carrier / spacing)) % size]

    grid = np.radians(np.arange(*sector, step))
    finder = pra.doa.algorithms[method](
        recording.array.positions[:, :2].T, 2 * half * spacing, 2 * half,
        c=recording.array.speed, num_src=count, azimuth=grid,
    )  # fmt: skip
    if method == "TOPS":  # right only when the bins are numbered from 0
        modes = finder.mode_vec[bins, :, :]
        finder.mode_vec, placed[:, : len(bins)] = modes, placed[:, bins]
        bins = np.arange(len(bins))
    finder.locate_sources(placed, freq_bins=bins)
    return np.degrees(finder.azimuth_recon) % 360
