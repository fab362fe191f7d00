"""Thomson's multitaper spectrum: the energy in the Slepian space about each frequency."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.spectra.fft import fft, ifft, irfft, rfft, workspace
from arrayloc.spectra.tapers import Tapers, prolate_kernel, slepian_tapers, transition_orders
from arrayloc.support.errors import InputError
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes, Floats, Signal

# The fast method drops the tapers whose eigenvalues are nearer to 0 or 1 than this share of the
# leakage allowed. Eigenvalues are themselves good to about 1e-15.
_TOLERANCE = 1e-3
_LEAST_LEAKAGE = 1e-13
_MOST_TAPER_SAMPLES = 2**27  # a gigabyte of tapers


def multitaper(
    samples: ArrayLike,
    *,
    sample_rate: float,
    bandwidth: float,
    center_frequency: float = 0.0,
    leakage: float = 1e-3,
) -> tuple[Floats, Floats]:
    """Estimate the power spectral density.

    Parameters
    ----------
    samples
        (..., time), real or complex.
    sample_rate
        Hertz.
    center_frequency
        The absolute frequency, in hertz, that 0 Hz in the samples stands for.
    bandwidth
        Full width over which the spectrum is averaged, in hertz.
    leakage
        Every taper that leaks less than this share of its energy outside `bandwidth` is used.

    Returns
    -------
    frequencies
        (bins,) absolute hertz, ascending; from zero up for real samples.
    density
        (..., bins) power per hertz. Its integral is the samples' mean square.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import multitaper
    >>> tone = 3 * np.exp(2j * np.pi * 0.125 * np.arange(1000))
    >>> frequencies, density = multitaper(tone, sample_rate=1000, bandwidth=8)
    >>> round(float(density[abs(frequencies - 125) <= 4].sum()), 1)
    9.0
    """
    values = np.asarray(samples)
    if values.dtype.kind not in "iufc" or not values.ndim or values.shape[-1] < 2:
        raise InputError("samples must be numbers, at least two along the last axis")
    if not np.isfinite(values).all():
        raise InputError("samples hold NaN or infinite values; remove or replace them")
    if not 0 < bandwidth < sample_rate < np.inf:
        raise InputError(f"bandwidth must lie between 0 and sample_rate; got {bandwidth}")
    length = values.shape[-1]
    density = taper_power(values, bandwidth / sample_rate / 2, leakage) / sample_rate
    if np.iscomplexobj(values):
        offsets = np.arange(length) - length // 2
        return center_frequency + offsets * sample_rate / length, np.fft.fftshift(density, -1)
    density[..., 1 : (length + 1) // 2] *= 2  # negative frequencies fold over
    return center_frequency + np.arange(length // 2 + 1) * sample_rate / length, density


def taper_power(samples: Signal, half_width: float, leakage: float) -> Floats:
    """Return the mean of the tapered periodograms, (..., bins) in the DFT's order.

    White noise gives its variance. `half_width` is in cycles a sample. Few tapers are applied
    one by one; for many, the cost is that of the transition tapers alone.
    """
    length = samples.shape[-1]
    samples = samples.astype(np.result_type(samples, float), copy=False)
    count = count_tapers(length, half_width, leakage)
    transition = _transition_tapers(length, half_width, leakage)
    if count <= len(transition.windows):
        windows = slepian_tapers(length, half_width, range(count)).windows
        return _weighted_power(samples, windows, np.full(count, 1 / count))

    # Weighing *all* tapers by their eigenvalues is a sinc-weighted autocorrelation. Only the
    # transition tapers need correcting to the weights wanted, which are 1 and 0.
    wanted = transition.first + np.arange(len(transition.windows)) < count
    correction = wanted - transition.concentrations
    matters = np.abs(correction) > _tolerance(leakage)
    power = _weighted_power(samples, transition.windows, correction * matters)
    return np.maximum(power + _eigenvalue_weighted_power(samples, half_width), 0) / count


@lru_cache(maxsize=64)
def count_tapers(length: int, half_width: float, leakage: float) -> int:
    """Return how many tapers leak less than `leakage`: the paper's K′ for its epsilon_c."""
    transition = _transition_tapers(length, half_width, leakage)
    count = transition.first + int(np.sum(transition.concentrations > 1 - leakage))
    if not count:
        raise InputError(
            f"no taper leaks less than {leakage:g} outside {2 * length * half_width:.3g} bins; "
            "widen the bandwidth or allow more leakage"
        )
    return count


def _transition_tapers(length: int, half_width: float, leakage: float) -> Tapers:
    if not _LEAST_LEAKAGE <= leakage <= 0.5:
        raise InputError(f"leakage must lie between {_LEAST_LEAKAGE:g} and 0.5; got {leakage}")
    orders = transition_orders(length, half_width, _tolerance(leakage))
    if len(orders) * length > _MOST_TAPER_SAMPLES:
        raise InputError(f"{length} samples are too many for one taper; average shorter pieces")
    return slepian_tapers(length, half_width, orders)


def _tolerance(leakage: float) -> float:
    return max(leakage * _TOLERANCE, 1e-14)


def _weighted_power(samples: Signal, windows: Floats, weights: Floats) -> Floats:
    tapered, transform = workspace(samples.shape, samples.dtype)
    bins = samples.shape[-1] if np.iscomplexobj(samples) else samples.shape[-1] // 2 + 1
    power = np.zeros((*samples.shape[:-1], bins))
    for window, weight in zip(windows, weights, strict=True):
        if weight:
            np.multiply(samples, window, out=tapered)
            _add_power(transform().ravel(), weight, power.reshape(-1))
    return power


def _eigenvalue_weighted_power(samples: Signal, half_width: float) -> Floats:
    length = samples.shape[-1]
    sinc = prolate_kernel(length, half_width)
    sinc[0] /= 2  # the negative lags are the conjugates of the positive: twice the real part
    if np.iscomplexobj(samples):
        lags = ifft(np.abs(fft(samples, 2 * length)) ** 2)
        return 2 * fft(lags[..., :length] * sinc).real
    real_lags = irfft(np.abs(rfft(samples, 2 * length)) ** 2, 2 * length)
    return 2 * rfft(real_lags[..., :length] * sinc).real


@kernel
def _add_power(spectrum: Complexes, weight: float, power: Floats) -> None:
    for k in range(len(power)):
        power[k] += weight * (spectrum[k].real ** 2 + spectrum[k].imag ** 2)
