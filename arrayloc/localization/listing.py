"""Chooses and numbers the sources to list, and builds the `Result`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.manifold import Manifold
from arrayloc.emitters.description import Finding
from arrayloc.emitters.spatial_spectrum import over_azimuth, spatial_spectrum
from arrayloc.localization.options import MOST_SOURCES
from arrayloc.localization.stages import Outcome, Task
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.results.result import DISTORTION, Artefact, Result, Source, SpatialSpectrum
from arrayloc.results.wording import sentence
from arrayloc.support.types import Floats, Signal

_DOUBT = 3.0  # standard deviations by which a source may lie outside the azimuths and be listed


@dataclass(frozen=True, eq=False)
class Layout:
    """How signals are handed back.

    Attributes
    ----------
    placed
        Puts one, (..., time) from some sample on, into the shape of the input.
    residual
        Returns the input less some signals at the sensors.
    """

    placed: Callable[[Signal, int], Signal]
    residual: Callable[[Signal], Signal]


def result_of(outcome: Outcome, task: Task, earlier: list[Diagnostic], layout: Layout) -> Result:
    """Return the result, after the `earlier` diagnostics of the input."""
    findings, wanted = outcome.findings, task.options.n_sources
    sources, diagnostics = [each.source for each in findings], earlier + outcome.diagnostics
    artefacts, inside = list(outcome.artefacts), []
    for i, source in enumerate(sources):
        if task.manifold.in_sector(source.azimuth or 0.0, _DOUBT * (source.azimuth_std or 0.0)):
            inside.append(i)
        elif Diagnostic("insignificant") not in findings[i].diagnostics:
            artefacts.append(_outside(source))

    def merit(i: int) -> tuple[bool, bool, float]:
        """Rank the doubtful last, and with no count the tones next, lest they crowd out bands."""
        doubtful = Diagnostic("insignificant") in findings[i].diagnostics
        return doubtful, sources[i].kind == "tone" and not wanted, -sources[i].power_db

    listed = sorted(
        sorted(inside, key=merit)[: wanted or MOST_SOURCES], key=lambda i: -sources[i].power_db
    )
    numbers: dict[int | None, int] = {i: number for number, i in enumerate(listed)}
    artefacts = [replace(each, source=numbers.get(each.source)) for each in artefacts]
    artefacts.sort(key=lambda each: -each.power_db)

    if wanted and len(listed) < wanted:
        diagnostics.append(diagnostic("too_few_sources", found=len(listed), wanted=wanted))
    if not wanted and len(listed) < len(inside):
        diagnostics.append(diagnostic("too_many_sources", listed=len(listed), found=len(inside)))
    diagnostics += _about(artefacts, clipped=task.rules.clipped)
    diagnostics += [
        replace(d, source=n) for n, i in enumerate(listed) for d in findings[i].diagnostics
    ]
    diagnostics = [each for i, each in enumerate(diagnostics) if each not in diagnostics[:i]]
    return Result(
        [sources[i] for i in listed],
        [sentence(each) for each in diagnostics],
        outcome.spectrum,
        _Separation(outcome, listed, layout),
        artefacts,
        diagnostics,
        [findings[i].bursts for i in listed],
        _Maps(task.manifold, [findings[i] for i in listed])
        if listed and task.manifold.axes
        else None,
    )


def _outside(source: Source) -> Artefact:
    band = source.frequency, source.bandwidth, source.power_db
    return Artefact("outside", *band, source.azimuth, source.elevation)


def _about(artefacts: list[Artefact], *, clipped: bool) -> list[Diagnostic]:
    """Return a diagnostic for each kind of artefact that the user can do something about."""
    kinds, diagnostics = [each.kind for each in artefacts], []
    for kind, code in [("dc spike", "dc_spike"), ("drift", "drift")]:
        diagnostics += [Diagnostic(code)] * (kind in kinds)
    if (count := sum(kind in DISTORTION for kind in kinds)) and not clipped:
        diagnostics.append(diagnostic("distortion", count=count))
    if "outside" in kinds:
        strongest = artefacts[kinds.index("outside")]
        where = {"frequency": strongest.frequency, "azimuth": strongest.azimuth}
        diagnostics.append(diagnostic("outside_sector", **where))
    return diagnostics


@dataclass(frozen=True, eq=False)
class _Maps:
    manifold: Manifold
    findings: list[Finding]

    def spatial_spectrum(self) -> SpatialSpectrum:
        spectra = [each.cross_spectra() for each in self.findings]
        return spatial_spectrum(self.manifold, spectra, [each.source for each in self.findings])

    def over_azimuth(self, azimuths: Floats) -> Floats:
        spectra = [each.cross_spectra() for each in self.findings]
        places = np.array([each.location for each in self.findings])
        return over_azimuth(self.manifold, spectra, places, azimuths)


@dataclass(frozen=True, eq=False)
class _Separation:
    outcome: Outcome
    listed: list[int]
    layout: Layout

    def waveform(self, index: int) -> Signal:
        return self.layout.placed(
            self.outcome.waveforms.at_origin(self.listed[index]), self.outcome.start
        )

    def at_sensors(self) -> Signal:
        return self.layout.placed(
            self.outcome.waveforms.at_sensors(self.listed), self.outcome.start
        )

    def residual(self) -> Signal:
        return self.layout.residual(self.at_sensors())
