"""The power and width of a strong, narrow band, which the cells blur.

In one window, such a band is continued far past the ends, and the cells hold that continuation
too: a tone's power would be off by decibels. In one pass, the frames' taper widens it.
"""

from dataclasses import dataclass, replace

import numpy as np

from arrayloc.pursuit.field import Emitter, Field
from arrayloc.pursuit.profile import Beam

_WIDEST = 48  # cells
_LEAST_SNR = 3.0  # in the beam
_MOMENTS = (np.arange(256) + 0.5) / 256  # across the window


@dataclass(frozen=True)
class Narrow:
    """A band's density summed over its cells, and its centre and width in cells."""

    total: float
    centre: float
    width: float


def measure_narrow(field: Field, emitter: Emitter, others: list[Emitter]) -> Narrow | None:
    """Return the measures, if `emitter` is narrow and strong."""
    continued, span = field.cells.continued, emitter.span
    if len(emitter.density) > _WIDEST or field.beam_snr(emitter) < _LEAST_SNR:
        return None
    if continued is None:
        return _less_the_taper(field, emitter, others) if field.cells.blur else None
    atoms = continued[:, 2 * span.start : 2 * span.stop]
    if field.search is not None:
        coupled = replace(field, separable=False)
        response = coupled.response(emitter, field.cells.frequencies[span])[0]
        weights = field.nulls(others, span).apply(response)[0].conj()
        weights /= np.sum(weights * response[0], axis=0)
        atoms = np.sum(np.repeat(weights, 2, axis=1) * atoms, axis=0, keepdims=True)
    cells = np.arange(atoms.shape[1]) / 2
    waves = np.exp(2j * np.pi * np.outer(cells, _MOMENTS)) / 2
    # A derivative weighs each part of the waveform by its frequency, whatever the window.
    wave, slope = atoms @ waves, (atoms * cells) @ waves
    energy = np.vdot(wave, wave).real
    centre = np.vdot(wave, slope).real / energy
    width = np.sqrt(12 * np.sum(np.abs(slope - centre * wave) ** 2) / energy)
    return Narrow(float(energy / wave.size), float(span.start + centre), float(width))


def _less_the_taper(field: Field, emitter: Emitter, others: list[Emitter]) -> Narrow:
    cells, beam = np.arange(emitter.start, emitter.stop), Beam.of(field, emitter, others)
    excess = np.maximum(beam.energies / beam.looks - 1, 1e-9) / beam.gain
    centre = np.average(cells, weights=excess)
    variance = np.average((cells - centre) ** 2, weights=excess)
    variance -= (field.cells.blur / field.cells.spacing) ** 2
    return Narrow(
        float(emitter.density.sum()), float(centre), float(np.sqrt(12 * max(variance, 0)))
    )
