"""From a mixture of talkers to their bands, times and bearings."""

from functools import partial

import numpy as np

from arrayloc.arrays.manifold import Manifold
from arrayloc.emitters.bearings import Estimate, with_bearing
from arrayloc.emitters.description import Clock, Finding
from arrayloc.emitters.spatial_spectrum import cross_spectra_owned
from arrayloc.model.free_power import FreePowerModel
from arrayloc.pursuit.mixture_steps import Talker
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.results.result import Artefact, Burst, Source
from arrayloc.spectra.bands import even_shares, without_skirts
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.types import Floats, Indices

_SMOOTHING = 9  # bins, or frames, over which a talker's share is averaged
# Of a talker's clearest sounds. Below this, the direct path is hardly stronger than all the rest.
_POOR_FIT = 0.6
# Of the reverberation. Early reflections come from a few sides, and pull all bands the same way, so
# the bands' scatter does not show it. This share gave honest deviations in simulated rooms.
_ONE_SIDED = 1 / 3
_QUIETEST = 1e-3  # of its loudest frame
_SPEAKING = 0.1  # of its mean share of the bins, that a talker has while it speaks


def talker_findings(
    model: FreePowerModel, talkers: list[Talker], owned: Floats, manifold: Manifold, clock: Clock
) -> list[Finding]:
    """Return each talker as a source, given the bins that it has `owned`, (talkers, chosen).

    `manifold` is the one asked for, which may search less than the model's.
    """
    data = model.data
    spectra = np.array(
        [_smoothed(data.bins, row * data.energies, len(data.floor)) for row in owned]
    )
    # The reverberation's part of the spectrum is the talkers' too, in the same proportions.
    spectra *= np.maximum(data.density - data.floor, 1e-30) / (spectra.sum(axis=0) + 1e-300)
    each = zip(talkers, spectra, owned, strict=True)
    return [_finding(model, manifold, clock, *own) for own in each]


def as_echo(finding: Finding, parent: int | None) -> Artefact:
    """Return what was found to be an echo of the emitter numbered `parent`."""
    source = finding.source
    band = source.frequency, source.bandwidth, source.power_db
    return Artefact("echo", *band, source.azimuth, source.elevation, parent)


def _finding(
    model: FreePowerModel,
    manifold: Manifold,
    clock: Clock,
    talker: Talker,
    spectrum: Floats,
    owned: Floats,
) -> Finding:
    data, snapshots = model.data, model.data.snapshots
    band, votes = without_skirts(spectrum), _smoothed(data.blocks, owned, snapshots.blocks)
    speaking = np.flatnonzero(votes > _SPEAKING * (votes @ votes) / votes.sum())
    if data.sounding[speaking].any():  # ambient noise has coherent bins too
        speaking = speaking[data.sounding[speaking]]
    envelope = np.bincount(data.blocks, owned * data.energies, snapshots.blocks)
    # Smoothing has spread the votes beyond its first and last sounds.
    heard = np.flatnonzero(envelope[speaking] >= _QUIETEST * envelope[speaking].max())
    speaking = speaking[heard[0] : heard[-1] + 1]
    start, stop = snapshots.edges[[speaking[0], speaking[-1] + 1]]
    snr = spectrum[band].sum() / data.floor[band].sum() * snapshots.blocks / len(speaking)
    source = Source(
        frequency=float(snapshots.frequencies[band].mean()),
        bandwidth=float((band.stop - band.start) * snapshots.spacing),
        power_db=float(10 * np.log10(spectrum.sum() * snapshots.bin_power)),
        snr_db=float(10 * np.log10(snr)),
        start=clock(start),
        end=clock(stop),
        duty=len(speaking) / float(np.ptp(speaking) + 1),
    )

    steering = model.manifold.steering(snapshots.frequencies, talker.location, jacobian=False)
    steering, vectors = steering.take(data.bins, axis=2), data.vectors.T[None].astype(complex)
    along = energy(inner(steering, vectors)) / (energy(steering) * energy(vectors))
    fit = float(np.average(along, weights=owned))
    frequencies = even_shares(snapshots.frequencies[data.bins], owned)
    sharpness, bias = max(talker.power, 0), _ONE_SIDED * (1 - fit)
    estimate = Estimate(
        talker.location, talker.variance, frequencies, sharpness, fit=fit, hidden=bias**2
    )
    source, diagnostics = with_bearing(source, manifold, estimate)
    diagnostics[:0] = [Diagnostic("insignificant")] * (talker.margin <= 0)
    diagnostics += [diagnostic("reverberant", fit=fit)] * (fit < _POOR_FIT)
    loudest = _smoothed(data.blocks, owned * data.energies, snapshots.blocks).argmax()
    burst = Burst(source, clock(snapshots.edges[loudest]), talker.margin, speech=True)
    spectra = partial(cross_spectra_owned, data, owned)
    return Finding(source, diagnostics, (burst,), talker.location, spectra)


def _smoothed(places: Indices, weights: Floats, size: int) -> Floats:
    """Return the sum of `weights` at and around each of so many places."""
    return np.convolve(np.bincount(places, weights, size), np.ones(_SMOOTHING), "same")
