"""The steady sounds behind talkers, such as a fan or a hum, which show in the talkers' pauses."""

from dataclasses import dataclass, replace

import numpy as np

from arrayloc.arrays.array import angular_difference
from arrayloc.emitters.description import Finding
from arrayloc.emitters.separation import FrameWaveforms, JoinedWaveforms, Waveforms
from arrayloc.localization.stages import Outcome, Task
from arrayloc.model.burstiness import LEAST_BACKGROUND, Pauses
from arrayloc.recordings.screening import Screened
from arrayloc.support.types import Floats, Interval

_SAME_WAY = 10.0  # degrees; a room bends a sound's direction by up to so much


@dataclass(frozen=True, eq=False)
class Background:
    """Steady sounds. They go by these `numbers` in the `waveforms`.

    `energies`, (bins,), are a pause's mean in the talkers' bins, and 0 outside the sounds' bands.
    """

    findings: list[Finding]
    numbers: list[int]
    waveforms: Waveforms
    energies: Floats

    def behind(self, talkers: Outcome, count: int | None) -> Outcome | None:
        """Return the `talkers` and these sounds, or None if no talker is left.

        A sound that wavers shows as both, and then the stronger stands for it. A `count` goes to
        the significant talkers first.
        """
        kept = [i for i, each in enumerate(talkers.findings) if not _yields(each, self.findings)]
        if not kept:
            return None
        findings = [talkers.findings[i] for i in kept]
        sure = sum(each.bursts[0].margin > 0 for each in findings)
        own = [i for i, each in enumerate(self.findings) if not _yields(each, findings)]
        own = own[: count and max(count - sure, 0)]
        waveforms = [(talkers.waveforms, i) for i in kept]
        waveforms += [(self.waveforms, self.numbers[i]) for i in own]
        return replace(
            talkers,
            findings=findings + [self.findings[i] for i in own],
            artefacts=[
                replace(each, source=kept.index(each.source))
                for each in talkers.artefacts
                if each.source in kept
            ],
            waveforms=JoinedWaveforms(waveforms),
        )


def background_of(
    heard: Outcome, pauses: Pauses, screened: Screened, task: Task
) -> Background | None:
    """Return those of the sounds `heard` in the `pauses` that are loud, if any are.

    They are taken to last for all of the `screened` samples.
    """
    least_db = 10 * np.log10(LEAST_BACKGROUND * pauses.power_of_bursts)
    numbers = [i for i, each in enumerate(heard.findings) if each.source.power_db > least_db]
    if not numbers or not isinstance(waveforms := heard.waveforms, FrameWaveforms):
        return None
    times = task.clock(screened.runs[0][0]), task.clock(screened.runs[-1][1])
    findings = [_throughout(heard.findings[i], times) for i in numbers]
    framing = replace(waveforms.framing, stft=replace(waveforms.framing.stft, runs=screened.runs))
    spacing, inside = pauses.frequencies[1] - pauses.frequencies[0], False
    for source in (each.source for each in findings):
        inside |= np.abs(pauses.frequencies - source.frequency) < source.bandwidth / 2 + 3 * spacing
    return Background(
        findings, numbers, replace(waveforms, framing=framing), pauses.energies * inside
    )


def _yields(finding: Finding, others: list[Finding]) -> bool:
    """Return whether one of the `others` is stronger, from its direction and in its band."""
    own = finding.source
    return any(
        each.source.power_db > own.power_db
        and abs(angular_difference(each.location.azimuth, finding.location.azimuth)) < _SAME_WAY
        and 2 * abs(each.source.frequency - own.frequency) < each.source.bandwidth + own.bandwidth
        for each in others
    )


def _throughout(finding: Finding, times: Interval) -> Finding:
    source = replace(finding.source, start=times[0], end=times[1], duty=1.0)
    return replace(finding, source=source, bursts=(replace(finding.bursts[0], source=source),))
