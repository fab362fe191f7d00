"""A small scene, as the model holds it and as dense matrices, (bins, blocks, sensors, sensors)."""

from dataclasses import dataclass, replace

import numpy as np

import arrayloc
from arrayloc.arrays.manifold import Location, Manifold
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.noise import Coherence, Noise
from arrayloc.model.snapshots import Snapshots
from tests import scenes

POSITIONS = scenes.ring(5, 0.05)
MANIFOLD = Manifold(arrayloc.Array(POSITIONS, scenes.SOUND))
HERTZ = 2000 + 0.01 * np.arange(96)  # so close that every bin has the same steering vector
SPAN = slice(0, len(HERTZ))


def steering(hertz, azimuth, elevation=0.0):
    delays = scenes.extra_path(POSITIONS, azimuth, elevation) / scenes.SOUND
    return np.exp(-2j * np.pi * np.outer(hertz, delays))


@dataclass(frozen=True)
class Dense:
    """The `noise` as matrices, and `values`, (bins, blocks, sensors, rows), drawn with it."""

    model: CovarianceModel
    components: list
    noise: np.ndarray
    values: np.ndarray

    def covariances(self, components):
        return self.noise + _signals(components)

    def forms(self, components):
        """Return ``z^H R^-1 z``, (bins, blocks), summed over the rows."""
        solved = np.linalg.solve(self.covariances(components), self.values)
        return np.sum(self.values.conj() * solved, axis=(2, 3)).real

    def log_likelihood(self, components):
        determinants = np.linalg.slogdet(self.covariances(components))[1].sum()
        return -self.forms(components).sum() - self.model.snapshots.count * determinants

    def beam(self, nulled, azimuth):
        """Return the energy in the beam, its gain, and the energy in all directions."""
        count, (_, blocks, sensors, _) = self.model.snapshots.count, self.values.shape
        # With a time axis the nulls are 20 dB deeper, and the noise that they take is put back.
        depth = 100 if blocks > 1 else 1
        nulled = [replace(each, spectrum=depth * each.spectrum) for each in nulled]
        inverse, heard = np.linalg.inv(self.covariances(nulled)), steering(HERTZ, azimuth)
        taken = sensors - np.einsum("ftpq,ftqp->ft", inverse, self.noise).real
        passed = np.einsum("fp,ftpq,fq->ft", heard.conj(), inverse, heard).real
        outputs = np.einsum("fp,ftpq,ftqr->ftr", heard.conj(), inverse, self.values)
        return (
            np.sum(np.abs(outputs) ** 2, axis=2) / passed,
            passed * np.einsum("ftpp->ft", self.noise).real / sensors,
            self.forms(nulled) + count * (1 - 1 / depth) * taken,
        )


def scene(rows=1, blocks=1, ambient=False):
    """Three components that overlap in frequency; with four `blocks`, two take turns."""
    rng = np.random.default_rng(0)
    activities = [[1.5, 0.5, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]] if blocks > 1 else [[1]] * 3
    first, second, third = np.array(activities, float)
    components = [
        Component(10, np.full(40, 30.0), first, Location(40.0)),
        Component(30, np.linspace(5, 50, 45), second, Location(100.0)),
        Component(60, np.full(20, 8.0), third, Location(250.0)),
    ]
    floor, level = np.linspace(0.8, 1.3, len(HERTZ)), np.array([1, 2, 1, 1.5])[:blocks]
    shared, coherence = np.tile(np.eye(5, dtype=complex), (3, 1, 1)), None
    if ambient:
        mixing = scenes.noise(rng, 3, 5, 5)
        shared += mixing @ mixing.conj().mT / 3
        shared *= 5 / np.einsum("kpp->k", shared)[:, None, None]
        coherence = Coherence(np.linalg.inv(np.linalg.cholesky(shared)), 16, 16)
    pieces = np.repeat(shared, [32, 16, 48], axis=0)  # the outer ones serve beyond their ends
    noise = np.einsum("f,t,fpq->ftpq", floor, level, pieces)
    white = scenes.noise(rng, len(HERTZ), blocks, 5, rows)
    values = np.linalg.cholesky(noise + _signals(components)) @ white
    edges = 1000 * np.arange(blocks + 1)
    snapshots = Snapshots(HERTZ, values.transpose(3, 2, 0, 1).copy(), float(rows), edges, 1.0)
    model = CovarianceModel(snapshots, Noise(floor, level, coherence), MANIFOLD)
    return Dense(model, components, noise, values)


def _signals(components):
    total = 0
    for each in components:
        spectrum, heard = np.zeros(len(HERTZ)), steering(HERTZ, each.location.azimuth)
        spectrum[each.start :][: len(each.spectrum)] = each.spectrum
        total += np.einsum("f,t,fp,fq->ftpq", spectrum, each.activity, heard, heard.conj())
    return total


KINDS = {
    "one snapshot": {},
    "three": {"rows": 3},
    "blocks": {"rows": 2, "blocks": 4},
    "ambient": {"rows": 3, "ambient": True},
    "blocks and ambient": {"rows": 2, "blocks": 4, "ambient": True},
}
