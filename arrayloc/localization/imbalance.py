"""Measures a receiver's IQ imbalance, so that its mirror images are gone before the search.

A channel with unequal I and Q gives ``z = s + b conj(s)``. No transmitter ties a frequency to its
mirror, so ``E[Z(f) Z(-f)]`` is ``b / (1 + |b|^2)`` times the power at both.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from arrayloc.emitters.description import Finding
from arrayloc.recordings.screening import PROBE_LENGTH, PROBES, Screened
from arrayloc.results.result import Artefact
from arrayloc.spectra.stft import Stft
from arrayloc.support.jit import kernel
from arrayloc.support.types import Complexes

_FRAME = 512
# Of the samples. The error of an estimate from these leaves an image with the energy of 16
# snapshots of noise, which is too little to be found however long the recording is.
_SHARE = 1 / 16
# Times its mirror's power, for a bin to count. A signal on the centre frequency, such as AM or
# BPSK, does tie its two sides together, but they are equally strong.
_ONE_SIDED = 10.0
# A carrier keeps its phase through a probe, and is the same in all channels. So a probe's frames
# count as one snapshot, and the evidence as that of one channel.
_FRAMES_PER_SNAPSHOT, _FEWEST_SNAPSHOTS = 2 * PROBE_LENGTH // _FRAME - 1, 8
_LEAST_NATS = 40.0  # a carrier fills four bins, and chance hardly ever gives ten in each
_ROUNDING = 1e-6  # of single precision
_EXPLAINED = 0.9  # of what ties the mirrored bins; a single coefficient would else leave an image
_VISIBLE_DB = -10.0  # an image's SNR, from which it is listed: it lifts the noise by 0.4 dB


def balanced(screened: Screened) -> Screened:
    """Return the same samples without their mirror images, if one coefficient a channel does that.

    Images that are left, as when the imbalance changes with frequency, are found by the pursuit.
    """
    if screened.real or (imbalance := _imbalance(screened, screened.probes(PROBES))) is None:
        return screened
    if (more := round(_SHARE * screened.length / PROBE_LENGTH)) > PROBES:
        imbalance = _imbalance(screened, screened.probes(more))
    return replace(screened, imbalance=imbalance)


def removed_images(screened: Screened, findings: list[Finding]) -> list[Artefact]:
    """Return the images that these emitters had before the samples were `balanced`."""
    if screened.imbalance is None:
        return []
    level_db = float(10 * np.log10(np.mean(np.abs(screened.imbalance) ** 2)))
    return [
        Artefact(
            "image",
            2 * screened.recording.center_frequency - source.frequency,
            source.bandwidth,
            source.power_db + level_db,
            # Conjugate phases are those of a wave from the opposite side.
            None if source.azimuth is None else (source.azimuth + 180) % 360,
            None if source.elevation is None else 0.0 - source.elevation,
            number,
        )
        for number, source in enumerate(each.source for each in findings)
        if source.snr_db + level_db > _VISIBLE_DB
    ]


def _imbalance(screened: Screened, probes: list[tuple[int, int]]) -> Complexes | None:
    """Return ``b``, (channels,), from these stretches; None unless it is significant and fits.

    It is a regression over the pairs of mirrored bins, each weighted by what is independent in it.
    """
    sensors = len(screened.channels)
    sums, frames = np.zeros((3, sensors, _FRAME // 2 - 1), complex), 0
    for spectra in _spectra(screened, probes):
        _add_mirrored_pairs(spectra, sums)
        frames += len(spectra)
    if (snapshots := frames / _FRAMES_PER_SNAPSHOT) < _FEWEST_SNAPSHOTS:
        return None
    products, (upper, lower) = sums[0], sums[1:].real
    weaker, stronger = np.sort([upper.sum(axis=0), lower.sum(axis=0)], axis=0)
    one_sided = stronger > _ONE_SIDED * weaker
    independent = np.maximum(upper * lower - np.abs(products) ** 2, _ROUNDING * upper * lower)
    deviations = np.sqrt(independent / snapshots)[:, one_sided] + 1e-150
    seen, slopes = products[:, one_sided] / deviations, (upper + lower)[:, one_sided] / deviations
    information = np.sum(slopes**2, axis=1)
    ratios = np.sum(slopes * seen, axis=1) / (information + 1e-300)
    explained = information @ np.abs(ratios) ** 2
    beyond_chance = np.vdot(seen, seen).real - seen.size
    if explained < max(_LEAST_NATS * sensors, _EXPLAINED * beyond_chance):
        return None
    return np.asarray(2 * ratios / (1 + np.sqrt(np.maximum(1 - 4 * np.abs(ratios) ** 2, 0))))


def _spectra(screened: Screened, probes: list[tuple[int, int]]) -> Iterator[Complexes]:
    """Yield the DFTs of the frames within the probes, which are put end to end, some at a time."""
    probes = [(start, stop) for start, stop in probes if stop - start >= _FRAME]
    for first in range(0, len(probes), PROBES):
        parts = [screened.read(*each) for each in probes[first : first + PROBES]]
        runs = list(pairwise(accumulate((each.shape[1] for each in parts), initial=0)))
        stft = Stft(screened.read, runs, len(parts[0]), _FRAME, False, level=screened.level)
        yield from stft.chunks(np.concatenate(parts, axis=1), np.concatenate(stft.starts))


@kernel
def _add_mirrored_pairs(spectra: Complexes, sums: Complexes) -> None:
    """Add up the product of each bin with its mirror, and the power of either."""
    for frame in spectra:
        for sensor, bins in enumerate(frame):
            for k in range(sums.shape[2]):
                upper, lower = bins[k + 1], bins[len(bins) - k - 1]
                sums[0, sensor, k] += upper * lower
                sums[1, sensor, k] += upper.real**2 + upper.imag**2
                sums[2, sensor, k] += lower.real**2 + lower.imag**2
