"""The band that an emitter occupies, and whether it is a tone."""

import math
from dataclasses import dataclass

import numpy as np

from arrayloc.emitters.basebands import Baseband
from arrayloc.model.beam import Beam, Profile
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.detection import TRUST_ONE_SENSOR
from arrayloc.pursuit.stretches import PRESENT
from arrayloc.spectra.bands import edge_median, levels, partition, without_skirts
from arrayloc.spectra.fft import fft
from arrayloc.support.masks import runs
from arrayloc.support.types import Floats, Indices, Interval

# A finite window spills this share of a band's density into the next few bins.
_SKIRT_LEVEL = 0.06
_LEAKED_LEVEL = 0.02  # of a band's density
# Of its density, and of its power on either side, that sidelobes have. Clipping may fold harmonics
# back onto it: the third has up to a ninth of its power in three times its width.
_SIDELOBES, _HARMONICS = (0.02, 0.02), (0.06, 0.15)
_HIDDEN = 0.1  # of a beam's gain, that is left where a neighbour is nulled
_MOST_INWARD = 32  # bins by which an edge can be in doubt; a fade further in is no edge
_LINE_BINS = 8  # no wider than this, a band is placed by its centroid
_TONE_BINS = 2  # on either side of a line, that hold its power under a Hann taper
_AROUND = 48  # bins on either side, in which the rest of a band would show first
_UNMODULATED = 0.02  # of a tone's power, at most, lies outside those
# Among a cheap receiver's many spurs, two often share a bin of the model. Modulation makes three.
_MOST_LINES, _SECOND_LINE = 2, 12.0  # the second, times the noise in a bin
_FLOOR_ERROR = 0.25  # of the noise beside a line; the floor is known to about 1 dB
_SIGMAS = 4.0
_LEAST_SHARE = 0.25  # of the power, that a part must have to count


@dataclass(frozen=True)
class Line:
    """A tone: absolute hertz, the width to which it is measured, and its mean square's share."""

    frequency: float
    width: float
    energy: float  # in the units of `Baseband.waveform`


def band_in_model(
    model: CovarianceModel, component: Component, others: list[Component], *, folded: bool
) -> Interval:
    """Return the edges of its band in hertz, from the model's own bins.

    `folded` says that harmonics of it lie among those.
    """
    snapshots, floor = model.snapshots, model.noise.floor[component.span]
    neighbours = sum(each.spectrum_over(component.span) for each in others if each.meets(component))
    leaked = floor / snapshots.sensors + _LEAKED_LEVEL * neighbours
    reach = min(component.width // 2 + 2, 2 * _MOST_INWARD)
    span = slice(max(component.start - reach, 0), min(component.stop + reach, snapshots.bins))
    profile = Beam.of(model, component, others, span).over_frequency(
        component.activity / model.noise.level
    )
    first = component.start - span.start
    core = _main_lobes(component.spectrum, leaked, _HARMONICS if folded else _SIDELOBES)
    edges = _edges(profile, first + core.start, (component.spectrum / floor)[core])
    low, high = (snapshots.frequencies[span.start] + snapshots.spacing * each for each in edges)
    return float(low), float(high)


def band_in_excerpt(band: Baseband, start: float, stop: float, *, folded: bool) -> Interval | None:
    """Return the edges in hertz of what it holds between these samples, if that stands out."""
    excerpt, steps = band.excerpt, band.steps
    (samples, _), (blocks, _) = excerpt.places(steps), band.blocks(steps)
    wave = band.waveform(steps)[(samples >= start) & (samples < stop) & band.clear[blocks]]
    bins = len(wave) * band.width // steps
    if bins < _LINE_BINS:
        return None
    taper = _tukey(len(wave))
    spectrum = fft(wave * taper)[: bins + 1]
    noise = np.interp(np.arange(bins + 1) * steps / len(wave), np.arange(band.width), band.noise)
    noise = np.maximum(noise, band.noise[band.noise > 0].min())
    energies = np.abs(spectrum) ** 2 / (noise * steps * len(wave))
    counts = np.ones(len(energies))
    cuts = partition(energies, counts)
    snr = np.maximum(levels(energies, counts, cuts) - 1, 0)
    # The taper makes neighbouring bins alike, and the floor has an error of its own.
    variances = np.mean(taper**4) / np.diff(cuts) + 1 / TRUST_ONE_SENSOR
    nats = (snr - np.log1p(snr)) / variances.repeat(np.diff(cuts))
    # The stretches' ends were chosen from all the bins, so noise gains more than in a given place.
    snr *= nats > PRESENT + np.log(len(snr))
    if not snr.any():
        return None
    core = _main_lobes(snr * noise, noise, _HARMONICS if folded else _SIDELOBES)
    edges = _edges(Profile(energies, counts, energies, 1.0), core.start, snr[core])
    hertz = excerpt.spacing * steps / len(wave)
    low, high = excerpt.frequencies[band.start] + hertz * np.array(edges)
    return float(low), float(high)


def holds_own_harmonic(band: Baseband) -> bool:
    """Return whether the third harmonic that clipping would give it folds back within its bins."""
    excerpt, middle = band.excerpt, np.average(np.arange(band.width), weights=band.signal + 1e-300)
    third = excerpt.zero - 3 * (band.start + middle - excerpt.zero)
    return bool((third - band.start) % excerpt.period < band.width)


def as_line(band: Baseband) -> Line | None:
    """Return it as a tone, if next to none of its power is significantly outside a line or two."""
    excerpt, steps = band.excerpt, max(band.steps, 64)
    ends = runs(band.blocks(steps)[1])
    start, stop = ends[np.argmax(np.diff(ends))] if len(ends) else (0, 0)
    # Shifting up keeps a line at the first bin from wrapping round.
    shift = (steps - band.width) // 2
    wave = band.waveform(steps, np.concatenate([np.zeros(shift), band.spectrum]))
    wave = wave[start:stop]
    if len(wave) < 4 * _TONE_BINS:
        return None
    taper = np.sin(np.pi * np.arange(len(wave)) / len(wave)) ** 2
    powers = np.abs(fft(wave * taper)) ** 2 / (len(wave) * (taper @ taper))
    bins, first = max(band.width * len(wave) / steps, 1.0), int(powers.argmax())
    per_bin, near, left = band.noise.sum() / bins, list[int](), powers.copy()
    for _ in range(_MOST_LINES):
        peak = int(left.argmax())
        if peak != first and powers[peak] < _SECOND_LINE * per_bin:
            return None
        near = sorted({*near, *range(peak - _TONE_BINS, peak + _TONE_BINS + 1)})
        left.put(near, 0, mode="wrap")
        own, around = powers.take(near, mode="wrap"), np.arange(-_AROUND, _AROUND + 1) + first
        excess = left.sum() - _most_noise(per_bin, bins - len(near))
        if bins > len(around):  # over so many, the floor's error would excuse a faint band
            beside = left.take(around, mode="wrap").sum()
            excess = max(excess, beside - _most_noise(per_bin, len(around) - len(near)))
        if excess <= _UNMODULATED * own.sum():
            break
    else:
        return None
    energy = own.sum() - per_bin * min(len(near), bins)
    # A faint band's highest bins may pass those tests. The rest then holds much of its power.
    others = max(min(len(around), bins) - len(near), 0)
    rest = left.take(around[: len(left)], mode="wrap").sum() / per_bin - others
    faint = rest - _SIGMAS / 2 * math.sqrt(2 * others) > _LEAST_SHARE * energy / per_bin
    if faint or energy < _LEAST_SHARE * band.signal.sum():
        return None
    hertz, centre = excerpt.spacing * steps / len(wave), float(np.average(near, weights=own))
    spread = np.average(np.subtract(near, centre) ** 2, weights=own) - 1 / 3  # less the taper's own
    frequency = excerpt.frequencies[band.start] - shift * excerpt.spacing + hertz * centre
    return Line(float(frequency), hertz * float(np.sqrt(max(12 * spread, 1))), float(energy))


def _most_noise(per_bin: float, bins: float) -> float:
    """Return the most energy that so many bins of noise may seem to hold, under a Hann taper."""
    bins = max(bins, 0)
    return per_bin * ((1 + _FLOOR_ERROR) * bins + _SIGMAS * math.sqrt(2 * bins))


def _edges(profile: Profile, first: int, snr: Floats) -> Interval:
    """Return the edges in bins of the profile, where bin ``k`` covers ``k - 0.5`` to ``k + 0.5``.

    `snr` is that of its main lobes, from bin `first` on. Each edge is the median, given the data,
    of where the level becomes a skirt.
    """
    size = len(profile.gain)

    def edge(bins: Indices, inside: Floats) -> float:
        """Return how many of `bins`, which run outward from within the band, belong to it."""
        # The bins under a neighbour's null say nothing, so the edge would wander among them.
        hidden = profile.gain[bins] < _HIDDEN * np.maximum.accumulate(profile.gain[bins])
        if hidden[inward:].any():
            bins = bins[: inward + int(hidden[inward:].argmax())]
        present = np.sort(inside[inside > 0])
        level = present[len(present) // 2] * profile.gain[bins]
        signal, skirt = 1 + level, 1 + _SKIRT_LEVEL * level
        ratio = signal / skirt
        return edge_median(
            profile.energies[bins] * (ratio - 1) / signal - profile.count * np.log(ratio)
        )

    # A narrow band's outer quarter may be leakage alone.
    outer, inward = max(-(-len(snr) // 4), _MOST_INWARD), min(len(snr) // 2, _MOST_INWARD)
    outward = inward + min(len(snr) // 2 + 2, 2 * _MOST_INWARD)
    below, above = first + inward, first + len(snr) - inward
    low = below - edge(np.arange(max(below - outward, 0), below)[::-1], snr[:outer])
    high = above + edge(np.arange(above, min(above + outward, size)), snr[-outer:])
    width, middle = max(high - low, 1), (low + high - 1) / 2
    if width <= _LINE_BINS:
        bins = np.arange(int(low), int(high) + 1).clip(0, size - 1)
        middle = float(np.average(bins, weights=profile.energies[bins] + 1e-30))
    return middle - width / 2, middle + width / 2


def _main_lobes(spectrum: Floats, leaked: Floats, sidelobes: tuple[float, float]) -> slice:
    """Return the bins that are left without the skirts, and without such `sidelobes`.

    Square symbols put 1% of their power beyond twenty times their width, which is not their band.
    A carrier's sidebands are as far below it, and are its band. What is far under the band and
    also under `leaked` may be leakage.
    """
    faint = np.minimum(leaked, _LEAKED_LEVEL * spectrum.dot(spectrum) / spectrum.sum())
    spectrum = spectrum * (spectrum > faint)
    occupied, total = without_skirts(spectrum), spectrum.sum()
    if total / (level := spectrum.dot(spectrum) / total) <= _LINE_BINS / 2:
        return occupied
    density, power = sidelobes
    bulk, (strong,) = without_skirts(spectrum, power), (spectrum > density * level).nonzero()
    start, stop = min(bulk.start, strong[0]), max(bulk.stop, strong[-1] + 1)
    return slice(int(max(start, occupied.start)), int(min(stop, occupied.stop)))


def _tukey(length: int) -> Floats:
    """Return a flat taper whose outer tenths are rounded, with a mean square of 1."""
    inward = np.minimum(np.arange(length) + 0.5, np.arange(length)[::-1] + 0.5) / (0.1 * length)
    taper = np.sin(np.pi / 2 * np.minimum(inward, 1)) ** 2
    return np.asarray(taper / np.sqrt(np.mean(taper**2)))
