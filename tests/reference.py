"""Slow, obvious versions of the algorithms, for the fast ones to be checked against."""

import numpy as np
from scipy.signal.windows import dpss


def multitaper(samples, half_width, count):
    """Equation (12) of the paper on the DFT's grid: the mean of `count` tapered periodograms."""
    length = samples.shape[-1]
    tapers = dpss(length, length * half_width, count, norm=2)
    return np.mean(np.abs(np.fft.fft(samples[..., None, :] * tapers)) ** 2, axis=-2)


def slepian_basis(length, centre, half_width, extra=0):
    """The first 2NW + `extra` Slepian vectors of a band, in cycles a sample, as columns."""
    count = int(np.ceil(2 * length * half_width)) + extra
    tapers = dpss(length, length * half_width, count, norm=2)
    return (tapers * np.exp(2j * np.pi * centre * np.arange(length))).T


def three_segments(values):
    """The start and stop of the middle segment that makes exponential `values` likeliest."""
    sums = np.append(0, np.cumsum(values))
    start, stop = np.triu_indices(len(values), 1)
    start, stop = start[start > 0], stop[start > 0]

    def cost(low, high):
        return (high - low) * np.log((sums[high] - sums[low]) / (high - low))

    best = np.argmin(cost(0, start) + cost(start, stop) + cost(stop, len(values)))
    return int(start[best]), int(stop[best])


def omp(samples, count, *, taper_bins=16, reach=128, ridge=1e-6, extra=8):
    """Algorithm 2 of the paper as printed, for one sensor: (centre, width) in cycles a sample."""
    length = len(samples)
    basis, bands, residual = np.zeros((length, 0)), [], samples
    for _ in range(count):
        spectrum = multitaper(residual, taper_bins / 2 / length, taper_bins - 4)
        around = np.argmax(spectrum) + np.arange(-reach, reach + 1)
        start, stop = three_segments(spectrum[around % length])
        centre = ((around[start] + around[stop - 1]) / 2 / length + 0.5) % 1 - 0.5
        bands.append((centre, (stop - start) / length))
        basis = np.hstack([basis, slepian_basis(length, centre, bands[-1][1] / 2, extra)])
        gram = basis.conj().T @ basis + ridge * np.eye(basis.shape[1])
        residual = samples - basis @ np.linalg.solve(gram, basis.conj().T @ samples)
    return bands


def covariance(frame, prior):
    """The samples' covariance under `prior`, sensor after sensor, summed atom by atom."""
    vectors, sensors = prior.waves.vectors, prior.waves.sensors
    matrices = prior.background[:, None, None] * np.eye(sensors, dtype=complex)
    matrices[prior.waves.atoms] += np.einsum("lpf,lqf->fpq", vectors, vectors.conj())
    atoms = np.exp(2j * np.pi * np.outer(np.arange(frame.length), frame.bins) / frame.length)
    if frame.real:  # each atom but the first and last has a mirror image
        matrices[1:-1] *= 2
    full = np.einsum("tf,fpq,uf->ptqu", atoms, matrices, atoms.conj(), optimize=True)
    full = full.reshape(sensors * frame.length, -1) / frame.period
    return full.real if frame.real else full
