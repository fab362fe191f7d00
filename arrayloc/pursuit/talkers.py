"""From a mixture of talkers to their bands, bearings and waveforms."""

from dataclasses import dataclass

import numpy as np

from arrayloc.arrays.array import toward
from arrayloc.arrays.search import Search
from arrayloc.pursuit.bearings import assess
from arrayloc.pursuit.findings import INSIGNIFICANT, even_shares, with_bearing
from arrayloc.pursuit.profile import without_skirts
from arrayloc.pursuit.sparse import SparseModel, Talker
from arrayloc.pursuit.stream import Stream
from arrayloc.results.result import Source
from arrayloc.spectra.nulls import Nulls
from arrayloc.spectra.vectors import energy, inner
from arrayloc.support.types import Complexes, Floats, Indices, Signal

_SMOOTHING = 9  # cells over which a talker's share of the spectrum is averaged
_NOTABLE_TILT = 25.0  # degrees; a small flat array cannot be sure of less
_ROOM = 0.03  # of a tile's power, which the filter takes to come from no talker


def describe_talkers(
    model: SparseModel, talkers: list[Talker], search: Search, weight: float
) -> list[tuple[Source, list[str]]]:
    """Return each talker as a source, with the doubts about it.

    `search` is the one asked for, which may hold the elevation that the model has fitted, and
    `weight` is as `Cells` has it.
    """
    tiles, frequencies = model.tiles, model.room.frequencies
    spacing = frequencies[1] - frequencies[0]
    parts = model.parts(talkers)
    owned = parts[1:] / parts.sum(axis=0)
    heard = np.array(
        [
            np.convolve(
                np.bincount(tiles.cells, row * tiles.energies, len(frequencies)),
                np.ones(_SMOOTHING),
                "same",
            )
            for row in owned
        ]
    )
    # The room's part of the spectrum is the talkers' too, in the same proportions.
    densities = (
        heard / (heard.sum(axis=0) + 1e-300) * np.maximum(tiles.density - tiles.floor, 1e-30)
    )

    described = []
    for talker, density, own in zip(talkers, densities, owned, strict=True):
        band = without_skirts(density)
        source = Source(
            frequency=float(frequencies[band].mean()),
            bandwidth=float((band.stop - band.start) * spacing),
            power_db=float(10 * np.log10(density.sum() * weight)),
            snr_db=float(10 * np.log10(density[band].sum() / tiles.floor[band].sum())),
        )
        response = model.search.response(frequencies, talker.direction, slopes=False)
        response, vectors = (
            response.take(tiles.cells, axis=2),
            tiles.vectors.T[None].astype(complex),
        )
        along = energy(inner(response, vectors)) / (energy(response) * energy(vectors))
        bearing = assess(
            search,
            search.confine(np.array(talker.direction)),
            even_shares(frequencies[tiles.cells], own),
            talker.variance[: len(search.axes)],
            sharpness=max(talker.power, 0.0),
            fit=float(np.average(along, weights=own)),
        )
        doubts = [] if talker.evidence > 0 else [INSIGNIFICANT]
        if (tilt := abs(talker.direction[1] - bearing.direction[1])) > _NOTABLE_TILT:
            doubts.append(
                f"seems {tilt:.0f}° off the level; search elevation too, to have it reported"
            )
        described.append((with_bearing(source, bearing), [*doubts, *bearing.doubts]))
    return described


@dataclass(frozen=True, eq=False)
class TalkerSeparation:
    """A Wiener filter for each tile, whose power is shared among the talkers that it resembles."""

    stream: Stream
    searched: slice
    model: SparseModel
    talkers: list[Talker]
    centroid: Floats
    length: int

    def waveform(self, index: int) -> Signal:
        """Return one talker at the origin, (time,)."""
        lead = (
            toward(*self.talkers[index].direction) @ self.centroid / self.model.search.array.speed
        )
        mixing = np.zeros((len(self._frequencies), len(self.talkers), 1), complex)
        mixing[:, index, 0] = np.exp(-2j * np.pi * self._frequencies * lead)
        return np.asarray(self._remixed(mixing)[0])

    def at_sensors(self) -> Signal:
        """Return all the talkers as the sensors heard them, (sensors, time)."""
        return self._remixed(self._responses)

    @property
    def _frequencies(self) -> Floats:
        return self.model.room.frequencies

    @property
    def _responses(self) -> Complexes:
        """(cells, talkers, sensors)."""
        directions = np.reshape([each.direction for each in self.talkers], (-1, 2))
        return self.model.search.array.response(self._frequencies[:, None], *directions.T)

    def _remixed(self, mixing: Complexes) -> Signal:
        """Return the talkers' signals through `mixing`, (cells, talkers, outputs)."""
        bins, responses = self.stream.bins[self.searched], self._responses

        def change(spectra: Complexes) -> Complexes:
            frames, sensors, size = spectra.shape
            changed = np.zeros((frames, mixing.shape[2], size), spectra.dtype)
            if self.talkers:
                tiles = spectra[..., bins].transpose(2, 0, 1).reshape(-1, sensors).astype(complex)
                signals = self._signals(tiles, np.repeat(np.arange(len(bins)), frames), responses)
                changed[..., bins] = (signals.reshape(len(bins), frames, -1) @ mixing).transpose(
                    1, 2, 0
                )
            return changed

        return self.stream.frames.filtered(change, mixing.shape[2], self.length)

    def _signals(self, tiles: Complexes, cells: Indices, responses: Complexes) -> Complexes:
        """Return each talker's amplitude, (tiles, talkers), in `tiles` (tiles, sensors)."""
        room = self.model.room
        directions = np.array([each.direction for each in self.talkers])
        ratios = room.likelihoods(room.whitened(tiles, cells), cells, directions)
        shares = np.einsum("ls,lsi->il", [each.shares for each in self.talkers], ratios) + 1e-300
        power = np.mean(np.abs(tiles) ** 2, axis=1)
        noise = self.model.tiles.floor[cells] * self.stream.frames.length / 2 + _ROOM * power
        amplitudes = np.sqrt(shares / shares.sum(axis=1, keepdims=True) * (power / noise)[:, None])
        nulls = Nulls.of((amplitudes[..., None] * responses[cells]).transpose(1, 2, 0))
        return np.asarray(amplitudes * nulls.amplitudes(tiles.T[None])[:, 0].T)
