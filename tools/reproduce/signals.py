"""The paper's scenes. The sample rate is 1, and frequencies lie in (0, 1) cycles a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

import arrayloc
from arrayloc.support.types import Complexes, Floats, Mask

# The paper leaves both open.
SINUSOIDS_A_BIN, FEWEST_SINUSOIDS = 8, 50
WIDTH_SPREAD = 0.4  # widths are drawn within this share of their mean

CARRIER = 0.5  # samples are baseband about the middle of the range


@dataclass(frozen=True, eq=False)
class Bands:
    """Centres and full widths, (sources,), true or estimated; azimuths in degrees, if any."""

    centres: Floats
    widths: Floats
    azimuths: Floats | None = None


def gaussian(generator: Generator, *shape: int) -> Complexes:
    """Return complex Gaussian values of unit variance."""
    return generator.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def sinusoids(frequencies: Floats, amplitudes: Complexes, length: int) -> Complexes:
    """Return the sum, (..., length), for `amplitudes` (..., sinusoids)."""
    # Writing time as side * row + column turns the sum into one small matrix product.
    side = int(np.ceil(np.sqrt(length)))
    step = np.exp(2j * np.pi * (frequencies - CARRIER))
    columns = np.vander(step, side, increasing=True)
    rows = np.vander(columns[:, -1] * step, side, increasing=True).T
    square = (amplitudes[..., None, :] * rows) @ columns
    return np.asarray(square.reshape(*amplitudes.shape[:-1], -1)[..., :length])


def sources(generator: Generator, bands: Bands, length: int, sensors: int = 1) -> Complexes:
    """Return each band as a sum of sinusoids of unit mean square: (sources, sensors, length)."""
    heard = []
    for i, (centre, width) in enumerate(zip(bands.centres, bands.widths, strict=True)):
        count = max(round(SINUSOIDS_A_BIN * width * length), FEWEST_SINUSOIDS)
        frequencies = centre + width * generator.uniform(-0.5, 0.5, count)
        azimuth = 90 if bands.azimuths is None else bands.azimuths[i]
        leads = line_places(sensors) * np.cos(np.radians(azimuth))
        amplitudes = gaussian(generator, count) * np.exp(2j * np.pi * np.outer(leads, frequencies))
        samples = sinusoids(frequencies, amplitudes, length)
        heard.append(samples / np.sqrt(np.mean(np.abs(samples) ** 2)))
    return np.array(heard)


def line_places(sensors: int) -> Floats:
    """Return the x of each sensor of the paper's line, for waves of speed 1."""
    return (np.arange(sensors) - (sensors - 1) / 2) / 2


def separated(generator: Generator, count: int, gap: float) -> Floats:
    """Return `count` frequencies, uniform given that they keep `gap` apart, also round the ends."""
    slack = np.sort(generator.uniform(0, 1 - gap * count, count))
    return slack + gap * (np.arange(count) + 0.5)


def spread_bands(generator: Generator, count: int, occupied: float) -> Bands:
    """Return bands of unequal widths that add up to `occupied`, centres 4 half-widths apart."""
    widths = generator.uniform(1 - WIDTH_SPREAD, 1 + WIDTH_SPREAD, count)
    widths *= occupied / widths.sum()
    return Bands(separated(generator, count, 2 * widths.max()), widths)


def noise_variance(snr_db: float, power: float, width: float) -> float:
    """Return the variance that gives `power` spread over `width` this in-band SNR."""
    return float(power / width / 10 ** (snr_db / 10))


def subset(generator: Generator, shape: tuple[int, ...], count: float) -> Mask | None:
    """Return a mask of `count` samples at random; None if that is all of them."""
    size = int(np.prod(shape))
    return None if count >= size else generator.permutation(size).reshape(shape) < round(count)


def localize(samples: Complexes, count: int, observed: Mask | None = None, **options: Any) -> Bands:
    """Return what `arrayloc.localize` finds in (sensors, time), told the count and nothing else."""
    sensors = len(samples)
    array = None
    if sensors > 1:
        array = arrayloc.Array(np.outer(line_places(sensors), [1, 0]), speed=1.0)
    seen = samples if observed is None else samples * observed
    recording = arrayloc.Recording(seen, 1.0, CARRIER, array, observed)
    found = arrayloc.localize(recording, count, keep_dc=True, **options).sources
    return Bands(
        np.array([source.frequency for source in found]),
        np.array([source.bandwidth for source in found]),
        None if array is None else np.array([source.azimuth for source in found]),
    )
