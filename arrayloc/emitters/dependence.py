"""Tests of whether two signals depend on each other.

Separate transmitters are statistically independent, and the parts of one are not. Each test is a
correlation, squared and divided by its variance under independence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from scipy.linalg import circulant

from arrayloc.emitters.basebands import Baseband
from arrayloc.spectra.bands import without_skirts
from arrayloc.spectra.fft import centred_fft, fft, ifft, irfft, rfft
from arrayloc.support.jit import kernel
from arrayloc.support.threads import map_if_large
from arrayloc.support.types import Complexes, Floats

# Nats. A search compares some thousands of envelopes, and makes some tens of the other tests, so
# two transmitters are taken for one in well under one search of a hundred.
ENVELOPE_THRESHOLD, THRESHOLD = 14.0, 10.0
_SMOOTHING = 41  # bins; two signals whose lines coincide more closely than this are not independent
_SEGMENTS = 16  # of an excerpt, in each of which the signals' powers are taken as constant
_NEIGHBOURS = circulant([0.5, 0.25, *[0.0] * (_SEGMENTS - 3), 0.25])
_COARSEST, _FINEST = 16, 4096  # envelope frequencies that are compared, in cycles an excerpt
# Of their variance, noise apart. Parts of one transmitter were measured to share a quarter or more,
# and neighbours whose skirts overlap under a twentieth.
_ENVELOPE_SHARE = 0.1
_RIPPLE = 0.01  # variance of an envelope over its squared mean, from a leak that is 23 dB down
_CLIPPING_ORDERS = (-3, 5, -7, 9)
_DOPPLER_BINS = 32
# A periodic signal matches at many lags. One that has the weaker path first must be so much better.
_LATER = 2.0
_LINE_SHARE = 0.6  # of a line that another must explain, which puts them within a third of a bin
_LINE_REACH = 1.5, 10.0  # bins on either side of a line: its own, and its surroundings
# Times the median around it, for a prediction to have a line. Noise does so once in 300 tries.
_LINE_CONTRAST, _MOST_LINES = 12.0, 4


@dataclass(frozen=True)
class Correlation:
    """How well one signal follows another: the `nats`, and the `share` of its power explained."""

    nats: float
    share: float
    delay: float = 0.0  # samples by which it lags

    def holds(self, least_share: float) -> bool:
        """Return whether it is significant, and explains that much."""
        return bool(self.nats > THRESHOLD and self.share > least_share)


def envelope_scores(bands: Sequence[Baseband]) -> Floats:
    """Return the nats, (n, n), by which envelopes rise and fall together; negative if in turn.

    The envelopes' spectra are whitened, so that no slow fade or shared symbol rate can decide.
    The skirt of one transmitter in another's band explains little of it, and scores nothing.
    """
    count, excerpt = len(bands), bands[0].excerpt
    widths = np.array([each.width * excerpt.length / excerpt.period for each in bands])
    spectra = np.zeros((count, min(int(widths.max()) + 2, _FINEST)), complex)

    def whiten(i: int) -> None:
        # The period holds more than the excerpt, so neighbouring bins are not all independent.
        values = _envelope(bands[i])[:: round(excerpt.period / excerpt.length)]
        values = values[1 : spectra.shape[1]]
        spectra[i, 1 : len(values) + 1] = values / (np.abs(values) + 1e-300)

    map_if_large(whiten, np.flatnonzero(widths >= _COARSEST).tolist(), sum(b.steps for b in bands))
    clarity = np.array([b.signal.sum() / (b.signal.sum() + b.noise.sum() + 1e-300) for b in bands])
    least, best = _ENVELOPE_SHARE * np.outer(clarity, clarity) ** 2, np.zeros((count, count))
    for cycles in 2 ** np.arange(np.log2(_COARSEST), np.log2(_FINEST) + 1).astype(int):
        able = np.flatnonzero(widths >= cycles)
        if len(able) < 2:
            break
        whitened, pairs = irfft(spectra[able, :cycles], 2 * cycles), np.ix_(able, able)
        powers, products = _segment_powers(whitened) @ _NEIGHBOURS, whitened @ whitened.T
        variances = powers @ powers.T * (2 * cycles / _SEGMENTS)
        scores = products * np.abs(products) / (2 * variances + 1e-300)
        scores *= products**2 > least[pairs] * np.outer(products.diagonal(), products.diagonal())
        best[pairs] = np.where(np.abs(scores) > np.abs(best[pairs]), scores, best[pairs])
    np.fill_diagonal(best, 0)
    return best


def has_constant_envelope(band: Baseband, ripple: float = _RIPPLE) -> bool:
    """Return whether its power has a variance under `ripple` of its squared mean, noise apart."""
    wave, (_, trusted) = band.waveform(band.steps), band.blocks(band.steps)
    power = np.abs(wave[trusted]) ** 2
    mean = power.sum() / max(len(power), 1)
    return bool(np.sum((power - mean) ** 2) < power.sum() * (ripple * mean + 2 * band.noise.sum()))


def beat(first: Baseband, second: Baseband) -> Correlation:
    """Return how well two envelopes match as they are, which shows lines of one spacing in both."""
    one, other = (_envelope(each) for each in (first, second))
    energies, size = np.vdot(one, one).real * np.vdot(other, other).real, min(len(one), len(other))
    # Slower changes are keying or fading, whose few cycles may match by chance.
    slowest = round(_COARSEST * first.excerpt.period / first.excerpt.length / 2)
    if size <= slowest:
        return Correlation(0.0, 0.0)
    one, other = one[slowest:size], other[slowest:size]
    product = abs(np.vdot(one, other)) ** 2
    return Correlation(
        product / _variance_over_frequency(first, one, other), product / (energies + 1e-300)
    )


@dataclass(frozen=True, eq=False)
class Prediction:
    """What some function of a signal would put in the bins of an excerpt from `start` on.

    If it lies `beside` that signal, the signal's own skirt follows it a little too.
    """

    start: int
    spectrum: Complexes
    beside: bool = False

    def aliased(self, period: int) -> "Prediction":
        """Return it folded round the ends of a complex spectrum of so many bins."""
        start, spare = self.start % period, period - len(self.spectrum)
        if start <= spare:
            return replace(self, start=start)
        above, below = np.split(self.spectrum, [period - start])
        spectrum = np.concatenate([below, np.zeros(spare, below.dtype), above])
        return replace(self, start=0, spectrum=spectrum)

    def reaches(self, band: Baseband) -> bool:
        """Return whether it has bins in `band`."""
        return self.start < band.stop and band.start < self.start + len(self.spectrum)

    def followed_by(self, band: Baseband) -> Correlation:
        """Return how well `band` matches it, with any one gain and phase."""
        whole, band = band, band.within(self.start, self.start + len(self.spectrum))
        if band.width < 2:
            return Correlation(0.0, 0.0)
        energy = _signal_energy(whole, whole.spectrum, np.ones(whole.width))
        if (on_lines := self._share_of_lines(band, energy)) > _LINE_SHARE:
            return Correlation(np.inf, on_lines)
        covered = float(band.signal.sum() / (whole.signal.sum() + 1e-300))
        plain = band.silenced(self.spectrum[band.start - self.start : band.stop - self.start])
        density = band.signal + band.noise  # 0 between the parts of a sum
        scale = 1 / np.sqrt(np.where(density > 0, density, np.inf))
        observed, predicted = band.spectrum * scale, plain * scale
        product = abs(np.vdot(predicted, observed)) ** 2
        variance = _variance_over_frequency(band, observed, predicted)
        # Weighting by the density tells a lobe from a skirt, but makes much of a product's tails.
        share = covered * _explained(band, plain, scale if self.beside else scale**0)
        if product > THRESHOLD * variance:
            variance *= _concentration(band, observed, predicted)
        return Correlation(product / variance, share)

    def _share_of_lines(self, band: Baseband, energy: float) -> float:
        """Return the share of an `energy` that it has in a few predicted lines, in any phase."""
        fineness = band.excerpt.period / band.excerpt.length
        own, around = (round(fineness * reach) for reach in _LINE_REACH)
        left, explained = band.spectrum.copy(), 0.0
        strengths, first = left.real**2 + left.imag**2, band.start - self.start
        for _ in range(_MOST_LINES):
            peak = int(strengths.argmax())
            line = slice(max(peak - own, 0), min(peak + own + 1, band.width))
            if strengths[line].sum() * _MOST_LINES < _LINE_SHARE * energy - explained:
                break
            near = np.arange(first + peak - around, first + peak + around + 1)
            usual = np.sort(np.abs(self.spectrum.take(near, mode="clip")))[around] ** 2
            predicted = self.spectrum[first:][line]
            if np.abs(predicted).max() ** 2 > _LINE_CONTRAST * usual:
                overlap = abs(np.vdot(predicted, left[line]))
                explained += overlap**2 / np.vdot(predicted, predicted).real
            strengths[line] = left[line] = 0
        return float(explained / energy)


def mirror_image(band: Baseband) -> Prediction:
    """Return the conjugate of a signal, which a receiver's unequal I and Q add to it."""
    return Prediction(2 * band.excerpt.zero - band.stop + 1, band.spectrum[::-1].conj())


def regrowth(band: Baseband, *, limiting: bool = True) -> list[Prediction]:
    """Return what compression and `limiting` make of a signal, within its width of either side.

    A transmitter of constant or keyed amplitude does the like to itself: the lobes and lines
    outside any band of it are the ones that restore its envelope.
    """
    period = band.excerpt.period
    steps = min(1 << (3 * band.width).bit_length(), period)
    start = band.start - (steps - band.width) // 2
    wave = _wave(band, start, steps)
    power = wave.real**2 + wave.imag**2
    gains = [power]
    if limiting:
        knee = 0.1 * np.mean(power**2) / (power.mean() + 1e-30) + 1e-30
        gains.append(1 / np.sqrt(power + knee))
    predictions = [_predicted(wave, wave * gain, start) for gain in gains]
    return predictions if band.excerpt.real else [each.aliased(period) for each in predictions]


def cross_product(nearer: Baseband, further: Baseband) -> Prediction:
    """Return the `nearer` squared times the `further`'s conjugate, which compression makes."""
    width, top = 2 * nearer.width + further.width, further.stop - 1
    steps = 1 << width.bit_length()
    product = _wave(nearer, nearer.start, steps) ** 2 * _wave(further, top, steps).conj()
    return Prediction(2 * nearer.start - top, fft(product)[:width])


def harmonics(band: Baseband) -> list[Prediction]:
    """Return the multiples of a signal's frequency that clipping, or a real source, gives it.

    Clipping I and Q apart puts them at -3, 5, -7 and so on times its offset from the carrier.
    """
    excerpt, period = band.excerpt, band.excerpt.period
    if excerpt.real:
        wave = _wave(band, excerpt.zero, period)
        return [_predicted(wave, distorted, 0) for distorted in (wave**2, wave**3)]
    middle, steps = (band.start + band.stop) // 2, min(1 << (4 * band.width).bit_length(), period)
    wave = _wave(band, middle, steps)
    power = wave.real**2 + wave.imag**2
    phasor = wave * (1 / (np.sqrt(power) + np.float32(1e-20)))
    factors = [phasor * phasor] * len(_CLIPPING_ORDERS)
    _, *products = accumulate(factors, np.multiply, initial=power * phasor)

    def predicted(place: int) -> Prediction:
        order, product = _CLIPPING_ORDERS[place], products[place]
        spectrum = centred_fft(product if order > 0 else product.conj())
        # Its far tails cannot show unless its core does, and are a few spikes that match by chance.
        core = without_skirts(spectrum.real**2 + spectrum.imag**2)
        start = excerpt.zero + order * (middle - excerpt.zero) - steps // 2 + core.start
        return Prediction(start, spectrum[core]).aliased(period)

    return map_if_large(predicted, range(len(products)), steps * len(products))


def same_lines(first: Baseband, second: Baseband) -> Correlation:
    """Return whether each is mostly lines that the other has too, and the `first`'s share.

    A line has one snapshot, so no correlation of it is significant. But two transmitters hardly
    ever agree in frequency to a third of a bin.
    """
    for one, other in ((second, first), (first, second)):
        found = Prediction(other.start, other.spectrum).followed_by(one)
        if np.isfinite(found.nats):
            return Correlation(0.0, 0.0)
    return found


def echo(band: Baseband, original: Baseband) -> Correlation:
    """Return how well `band` follows `original` at its best delay and Doppler shift.

    Both cover the same bins.
    """
    scale = 1 / np.sqrt(band.signal + band.noise)
    observed, reference = (
        band.spectrum * scale,
        original.spectrum / np.sqrt(original.signal + original.noise),
    )
    steps = 1 << band.width.bit_length()
    variance = _variance_over_frequency(band, observed, reference)
    variance *= _concentration(band, observed, reference)
    still = np.abs(ifft(observed * reference.conj(), steps) * steps) ** 2
    segments = min(_DOPPLER_BINS, max(steps // 16, 1))
    pieces = (fft(ifft(each, steps).reshape(segments, -1)) for each in (observed, reference))
    lags = ifft(next(pieces) * next(pieces).conj())
    moving = np.abs(fft(np.ascontiguousarray(lags.T)) * steps).max(axis=1) ** 2
    best = max(still, moving, key=np.max)
    favoured = np.where(np.arange(len(best)) < len(best) // 2, _LATER, 1.0) * best
    lag = (int(favoured.argmax()) + len(best) // 2) % len(best) - len(best) // 2
    energies = np.vdot(reference, reference).real * _signal_energy(band, observed, scale)
    # Two BPSK or MSK signals of one rate and carrier put all the variance into one phase.
    nats = best.max() / (2 * variance) - np.log(2 * steps)
    delay = lag * band.excerpt.period / steps if abs(lag) * band.width >= steps / 2 else 0.0
    return Correlation(float(nats), float(best.max() / (energies + 1e-300)), delay)


def _envelope(band: Baseband) -> Complexes:
    """Return the spectrum of the squared envelope, less its mean, in bins of the excerpt."""
    _, trusted = band.blocks(band.steps)
    if not (count := np.count_nonzero(trusted)):
        return np.zeros(0, complex)
    wave = _wave(band, band.start, band.steps)[: len(trusted)]
    power = wave.real**2 + wave.imag**2
    power -= power[trusted].sum(dtype=float) / count
    return rfft(power * trusted, band.steps)[: band.width].astype(complex)


def _segment_powers(waves: Complexes | Floats) -> Floats:
    """Return the mean squares, (..., segments)."""
    size = waves.shape[-1] // _SEGMENTS
    segments = waves[..., : size * _SEGMENTS].reshape(*waves.shape[:-1], _SEGMENTS, size)
    return np.asarray(np.vecdot(segments, segments).real / size)


def _variance_over_frequency(band: Baseband, first: Complexes, second: Complexes) -> float:
    """Return that of their inner product, if they are independent and steady."""
    padding = band.excerpt.period / band.excerpt.length
    one, other = (np.ascontiguousarray(each, complex) for each in (first, second))
    return _smoothed_product(one, other, round(padding * _SMOOTHING / 2)) * padding + 1e-300


@kernel
def _smoothed_product(first: Complexes, second: Complexes, reach: int) -> float:
    """Return the sum of the `second`'s power times the `first`'s mean power within `reach`."""
    sums, total = np.zeros(len(first) + 1), 0.0
    for k in range(len(first)):
        sums[k + 1] = sums[k] + (first[k].real ** 2 + first[k].imag ** 2)
    for k in range(len(first)):
        low, high = max(k - reach, 0), min(k + reach + 1, len(first))
        total += (
            (sums[high] - sums[low]) / (high - low) * (second[k].real ** 2 + second[k].imag ** 2)
        )
    return total


def _concentration(band: Baseband, first: Complexes, second: Complexes) -> float:
    """Return the factor by which that variance grows because both are on at the same times."""
    steps = max(band.steps, 4 * _SEGMENTS)
    one, other = (_segment_powers(band.waveform(steps, each)) for each in (first, second))
    return max(float(np.mean(one * other) / (one.mean() * other.mean() + 1e-300)), 1.0)


def _explained(band: Baseband, predicted: Complexes, scale: Floats) -> float:
    """Return the share of its signal that is a multiple of `predicted`, with both times `scale`."""
    observed, predicted = band.spectrum * scale, predicted * scale
    energies = np.vdot(predicted, predicted).real * _signal_energy(band, observed, scale)
    return float(abs(np.vdot(predicted, observed)) ** 2 / (energies + 1e-300))


def _signal_energy(band: Baseband, observed: Complexes, scale: Floats) -> float:
    """Return the energy of `observed`, which is the band times `scale`, less its noise's."""
    total = np.vdot(observed, observed).real
    noise = band.heard_noise.dot(scale * scale)
    return float(max(total - noise, noise / math.sqrt(band.width), total / 100))


def _wave(band: Baseband, start: int, steps: int) -> Complexes:
    """Return a whole period of it, of size about 1, with the excerpt's bin `start` at 0 Hz."""
    spectrum = np.zeros(steps, np.complex64)
    scale = steps / (math.sqrt(np.vdot(band.spectrum, band.spectrum).real) + 1e-300)
    first = (band.start - start) % steps
    before_the_end, after = band.spectrum[: steps - first], band.spectrum[steps - first :]
    spectrum[first : first + band.width] = scale * before_the_end
    spectrum[: len(after)] = scale * after
    return ifft(spectrum)


def _predicted(wave: Complexes, distorted: Complexes, start: int) -> Prediction:
    """Return the part of `distorted` that is not just a multiple of `wave`."""
    slope = np.vdot(wave, distorted) / (np.vdot(wave, wave).real + 1e-30)
    return Prediction(start, fft(distorted - slope * wave), beside=True)
