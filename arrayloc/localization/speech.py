"""The stages for speech: pursue the talkers, tell them from their echoes, and describe each."""

from dataclasses import replace

from arrayloc.emitters.separation import TalkerWaveforms
from arrayloc.emitters.talkers import as_echo, talker_findings
from arrayloc.emitters.turn_taking import echo_parents
from arrayloc.localization.background import Background
from arrayloc.localization.options import Options
from arrayloc.localization.stages import Outcome, Task
from arrayloc.model.coherent_bins import coherent_bins
from arrayloc.model.framing import Framing
from arrayloc.model.free_power import FreePowerModel, reverberation
from arrayloc.model.snapshots import Snapshots
from arrayloc.pursuit.loop import pursue
from arrayloc.pursuit.mixture_steps import MixtureSteps, Talker
from arrayloc.results.result import Spectrum

_ELEVATIONS = (-55.0, 55.0)  # steeper than this, a sound is the ceiling's echo


def search_speech(
    framing: Framing, snapshots: Snapshots, task: Task, background: Background | None
) -> Outcome | None:
    """Find the talkers, if there are any, and list them with any steady `background`."""
    options, manifold = task.options, task.manifold
    data = coherent_bins(snapshots, background.energies if background else None)
    if not len(data.bins):
        return None
    # Talkers are seldom level or far away, and a wrong wavefront turns into ghosts in azimuth.
    if options.elevation is None and options.speed is None and manifold.normal is None:
        manifold = replace(manifold, elevation=_ELEVATIONS)
    manifold = manifold.with_curvature(data.usual_top)
    model = FreePowerModel(data, reverberation(data, manifold.array), manifold)
    steps = MixtureSteps(model, options.false_alarm)
    if not (found := pursue(steps, options.n_sources, options.method).atoms):
        return None

    parts = steps.parts(found)
    owned = parts[1:] / parts.sum(axis=0)
    parents = echo_parents(data, found, owned, task.sample_rate)
    listed = _listed(found, parents, options)
    echoes = {i: listed.index(p) for i, p in enumerate(parents) if p in listed and i not in listed}
    order = [*listed, *echoes]
    talkers = [found[i] if parents[i] is None else replace(found[i], margin=0.0) for i in order]
    findings = talker_findings(model, talkers, owned[order], task.manifold, task.clock)
    artefacts = list(map(as_echo, findings[len(listed) :], echoes.values()))
    per_hertz = snapshots.bin_power / snapshots.spacing
    density = data.density + (background.energies / snapshots.sensors if background else 0)
    spectrum = Spectrum(snapshots.frequencies, per_hertz * density, per_hertz * data.floor)
    waveforms = TalkerWaveforms(framing, model, talkers, task.length)
    outcome = Outcome(findings[: len(listed)], artefacts, [], spectrum, waveforms)
    return background.behind(outcome, options.n_sources) if background else outcome


def _listed(found: list[Talker], parents: list[int | None], options: Options) -> list[int]:
    """Return the places of the talkers. A count takes the best, and echoes if it must."""
    ranked = sorted(range(len(found)), key=lambda i: (found[i].margin <= 0, parents[i] is not None))
    if options.n_sources and not options.azimuth:
        return ranked[: options.n_sources]
    return [i for i in ranked if parents[i] is None]
