"""The stages after the snapshots: pursue the components, group them, and describe each group."""

from dataclasses import dataclass, field, replace
from heapq import nlargest

import numpy as np

from arrayloc.arrays.manifold import Manifold
from arrayloc.emitters.description import Clock, Describer, Finding
from arrayloc.emitters.excerpt import Excerpt
from arrayloc.emitters.grouping import grouped
from arrayloc.emitters.groups import Group
from arrayloc.emitters.separation import Silence, Waveforms
from arrayloc.emitters.spectrum_rules import Rules
from arrayloc.localization.options import Options
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.model.effort import Effort
from arrayloc.model.noise_floor import noise_by_shape
from arrayloc.model.snapshots import Snapshots
from arrayloc.pursuit.fitting import Restore
from arrayloc.pursuit.gaussian_steps import GaussianSteps
from arrayloc.pursuit.loop import pursue
from arrayloc.pursuit.support import DEEP_VALLEY, NOTCH, SHALLOW_VALLEY, valleys
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.results.result import Artefact, Spectrum
from arrayloc.spectra.floor import passband
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats
from arrayloc.support.units import format_hertz


@dataclass(frozen=True, eq=False)
class Task:
    """What to look for, with which geometry, in `length` samples of this rate and carrier.

    `offset` is the mean square of a DC offset that stood out, and has been taken out. A recording
    that is not `steady` has been seen to change in time, even if the model has a single block. If
    it is reverberant, `room` is how many seconds of it count.
    """

    options: Options
    manifold: Manifold
    rules: Rules
    clock: Clock
    sample_rate: float
    center_frequency: float
    length: int
    offset: float = 0.0
    steady: bool = True
    room: float = 0.0

    @property
    def crossing(self) -> float:
        """The samples that the slowest wave takes to cross the array."""
        return self.manifold.crossing * self.sample_rate

    def searched(self, frequencies: Floats, *, check: bool = True) -> slice:
        """Return the bins that lie in the band; with `check`, refuse a band that holds too few."""
        (low, high), count = self.options.band or (-np.inf, np.inf), self.options.n_sources
        start, stop = np.searchsorted(frequencies, low), np.searchsorted(frequencies, high, "right")
        if check and stop - start < max(count or 1, 2):
            spacing = format_hertz(frequencies[1] - frequencies[0], digits=3)
            raise InputError(
                f"the band searched holds {stop - start} bins of {spacing}, too few for "
                f"{count or 'any'} sources; widen it, or analyse more samples"
            )
        return slice(int(start), int(stop))

    def spike(self) -> list[Artefact]:
        """Return the DC offset as an artefact, if one was taken out."""
        if not self.offset:
            return []
        return [Artefact("dc spike", self.center_frequency, 0.0, float(10 * np.log10(self.offset)))]


@dataclass(frozen=True, eq=False)
class Fit:
    """The components found in `span` of a model, and whether fading channels are kept whole."""

    model: CovarianceModel
    span: slice
    components: list[Component]
    diagnostics: list[Diagnostic]
    channels: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """All the emitters found. Artefacts and `waveforms` go by their places in `findings`.

    The waveforms begin at the recording's sample `start`.
    """

    findings: list[Finding]
    artefacts: list[Artefact]
    diagnostics: list[Diagnostic]
    spectrum: Spectrum
    waveforms: Waveforms = field(default=Silence((0, 0)))
    start: int = 0


def fit_components(snapshots: Snapshots, task: Task, restore: Restore | None) -> Fit:
    """Run the pursuit. If it finds too few for a given count, part bands at shallower valleys."""
    options, span, diagnostics = task.options, task.searched(snapshots.frequencies), []
    passed = slice(0, snapshots.bins)
    if not options.keep_dc:
        passed = passband(snapshots.energies.sum(axis=1), real=task.rules.real)
    noise = noise_by_shape(snapshots, passed)
    effort = Effort(snapshots.values.size)
    model = CovarianceModel(snapshots, noise, task.manifold, options.model == "separable", effort)
    narrowest = max(int((options.resolution or 0.0) / snapshots.spacing), 1)
    for valley in (DEEP_VALLEY, SHALLOW_VALLEY):
        steps = GaussianSteps(
            model,
            span,
            false_alarm=options.false_alarm,
            narrowest=narrowest,
            valley=valley,
            restore=restore,
        )
        support = pursue(steps, options.n_sources, options.method, effort)
        sure = [each for each in support.atoms if each.margin > 0]
        parted = (valleys(each.spectrum, SHALLOW_VALLEY).mean() > NOTCH for each in sure)
        if len(sure) >= (options.n_sources or 0) or effort.exhausted or not any(parted):
            break
    if steps.finder.beamformer.grid.coarse:
        diagnostics.append(Diagnostic("coarse_grid"))
    if support.exhausted and not steps.only_misfit_left:
        diagnostics.append(Diagnostic("effort_exhausted"))
    for wave in [] if options.n_sources else steps.unplaced(support.atoms):
        low, high = snapshots.frequencies[[wave.start, wave.stop - 1]].tolist()
        diagnostics.append(diagnostic("no_direction", low=low, high=high))
    if not sure and snapshots.sensors == 1 and passed.stop - passed.start < snapshots.bins:
        low, high = snapshots.frequencies[[passed.start, passed.stop - 1]].tolist()
        diagnostics.append(diagnostic("filtered", low=low, high=high))
    return Fit(steps.model, span, support.atoms, diagnostics, valley == DEEP_VALLEY)


def outcome_of(
    fit: Fit, excerpt: Excerpt | None, task: Task, noise_share: float = 1.0
) -> tuple[Outcome, list[list[Component]]]:
    """Return the outcome, without its waveforms, and the components of each emitter in it."""
    spectrum, model = spectrum_of(fit.model, fit.span), fit.model
    if excerpt is None or not fit.components:
        return Outcome([], task.spike(), fit.diagnostics, spectrum), []
    rules = replace(task.rules, offset=task.offset, channels=fit.channels)
    groups = grouped(model, excerpt, fit.components, rules)
    describer = Describer(
        model,
        fit.span,
        groups.bands,
        task.clock,
        noise_share,
        task.steady,
        rules.sound,
        rules.clipped,
    )
    emitters = _emitters(model, groups.ranked, task.options.n_sources or 0)
    artefacts = []
    for group in groups.ranked:
        if group.kind and group not in emitters and not (task.offset and group.kind == "dc spike"):
            parent = groups.emitter_behind(group)
            artefact = describer.artefact(group.parts, group.kind)
            artefacts.append(replace(artefact, source=emitters.index(parent) if parent else None))
    findings = [
        describer.finding(group.parts, groups.echoes_of(group), doubtful=bool(group.kind))
        for group in emitters
    ]
    outcome = Outcome(findings, task.spike() + artefacts, fit.diagnostics, spectrum)
    return outcome, [group.parts for group in emitters]


def _emitters(model: CovarianceModel, groups: list[Group], count: int) -> list[Group]:
    """Return the independent groups, and as many others as it takes to make up `count`.

    A few snapshots may pass a test of dependence by chance, so the user's count has the last word.
    Those come first that have the most power outside their parent's beam.
    """
    emitters = [each for each in groups if not each.kind]
    apart = {
        each: each.power * (1 - model.correlation(each.leader, each.parent))
        for each in groups
        if each.parent
    }
    return emitters + nlargest(count - len(emitters), apart, key=apart.__getitem__)


def spectrum_of(model: CovarianceModel, span: slice) -> Spectrum:
    """Return the mean spectrum within `span`, in power per hertz."""
    snapshots = model.snapshots
    per_hertz = snapshots.bin_power / snapshots.spacing
    density = snapshots.energies[span].mean(axis=1) / (snapshots.count * snapshots.sensors)
    floor = model.noise.floor[span] * np.median(model.noise.level)
    return Spectrum(snapshots.frequencies[span], per_hertz * density, per_hertz * floor)
