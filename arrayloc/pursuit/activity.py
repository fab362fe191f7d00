"""When a component is on, read off its own beam with the others nulled."""

import numpy as np

from arrayloc.model.beam import Beam
from arrayloc.model.component import Component
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.detection import Detector
from arrayloc.pursuit.stretches import FAINT, PRESENT, Stretches
from arrayloc.support.masks import bridged, runs, widened
from arrayloc.support.types import Floats, Mask

_HIDDEN = 0.5  # of its usual gain; with less, a component may be on without showing
_PARTS = 8  # of a band, over which its level in decibels is averaged


def activities(
    model: CovarianceModel,
    detector: Detector,
    beam: Beam,
    component: Component,
    others: list[Component],
) -> list[Floats]:
    """Return the activity that its beam shows, and any other that is worth a try.

    One that is too faint to show when it switches may keep the strongest component's times, as
    that one's sidebands and products do.
    """
    own = _activity(model, detector, beam, component)
    theirs = max([component, *others], key=lambda each: each.power).activity > 0
    untimed = component.margin < FAINT and own.all() and not theirs.all()
    return [own, theirs.astype(float)] if untimed else [own]


def _activity(
    model: CovarianceModel, detector: Detector, beam: Beam, component: Component
) -> Floats:
    """Return its level in each block, (blocks,).

    It is on where its band stands at least half as many decibels over the noise as at its best,
    and in a block on either side that it fills in part. Decibels are averaged across the band, so
    that another source in a corner of it does not count.
    """
    core = component.core
    bins = slice(core.start - beam.span.start, core.stop - beam.span.start)
    profile = beam.over_time(bins)
    cuts = profile.cuts()
    if len(cuts) == 2:
        return np.ones(len(profile.energies))
    # Under another's null the beam shows only noise, as it does in a pause.
    cuts = np.union1d(cuts, runs(profile.gain < _HIDDEN * profile.gain.max()))
    stretches, lengths = Stretches.of(profile, detector, model.noise.tolerance, cuts), np.diff(cuts)

    parts = np.unique(np.arange(_PARTS) * (core.stop - core.start) // _PARTS)
    inside, total = (
        np.add.reduceat(np.add.reduceat(values[bins], parts), stretches.starts, axis=1)
        for values in (beam.energies, beam.totals)
    )
    counts = beam.count * np.outer(np.diff(parts, append=core.stop - core.start), lengths)
    noise = np.maximum((total - inside) / max(beam.sensors - 1, 1), counts)
    before = np.add.reduceat(component.activity, stretches.starts) > 0
    best = int(np.argmax(np.where(before, stretches.nats, -1)))
    # The gain falls where the noise rises, or where a null lies on this beam.
    gain = np.add.reduceat(profile.gain / model.noise.level, stretches.starts) / lengths
    excess = np.maximum(inside - noise, 0) / counts * (gain[best] / gain)
    heights = np.log1p(excess * (counts / noise)[:, best, None]).mean(axis=0)
    dominance = np.log(np.maximum(inside / noise, 1)).mean(axis=0)
    threshold = PRESENT + np.log(len(profile.energies))
    present = stretches.nats > threshold
    on = present & (heights >= heights[best] / 2)
    on &= dominance >= min(dominance[best] / 2, np.log(beam.sensors))
    on |= _as_strong(stretches, profile.count, best)
    on[best] = True
    # Where it would not have shown, the lack of it is no evidence, unless it was seen to stop.
    brief = (stretches.nats[best] * lengths / lengths[best] < threshold) & ~widened(on)
    hidden = ~on & (brief | (gain < _HIDDEN * gain[best]))
    on = bridged(on, hidden)
    snrs = np.where(
        hidden,
        stretches.snrs[best],
        stretches.snrs * np.add.reduceat(model.noise.level, stretches.starts) / lengths,
    )
    on, present = np.repeat(on, lengths), np.repeat(present, lengths)
    on |= present & widened(on)
    activity = on * np.repeat(snrs, lengths)
    return np.asarray(activity / activity[on].mean())


def _as_strong(stretches: Stretches, count: float, best: int) -> Mask:
    """Return those that stand out at all, and are not significantly weaker than the `best`.

    A stronger burst cuts a faint steady signal in two, and either part may be too short to count.
    """
    counts = count * (stretches.stops - stretches.starts)
    weights = counts * counts[best] / (counts + counts[best])
    nats = weights * (np.log1p(stretches.snrs[best]) - np.log1p(stretches.snrs)) ** 2 / 2
    return np.asarray((nats < PRESENT) & (stretches.nats > 0))
