"""Carries out a plan on an open receiver."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

from arrayloc.calibration.combining import carried, combine
from arrayloc.calibration.estimating import check_geometry, nulls_allowed
from arrayloc.calibration.journal import Progress
from arrayloc.calibration.measuring import measure, reference_length
from arrayloc.calibration.plan import Plan, Stage
from arrayloc.calibration.reference_band import LEAST_COHERENCE, BadReferenceError
from arrayloc.capture.radio import receive, sample_count
from arrayloc.corrections.entries import SPLITTER, Entry, Reference, describe_reference
from arrayloc.support.errors import InputError
from arrayloc.support.units import format_hertz
from arrayloc_hw.radios.receiver import Receiver

Status = Literal["done", "kept", "retrying", "failed"]
_MOST_VALUES = 2**26  # samples of all channels in one step, which is held in memory


@dataclass(frozen=True)
class Step:
    """What came of one reference at one frequency and gain. None is the device's own setting.

    Attributes
    ----------
    status
        ``"kept"`` is done in an earlier run; ``"retrying"`` is only ever told in passing.
    coherence, residual
        Of the worst channel; the residual is in degrees.
    """

    frequency: float | None
    gain_db: float | None
    reference: Reference
    status: Status = "failed"
    attempts: int = 0
    reason: str | None = None
    coherence: float | None = None
    residual: float | None = None

    @property
    def name(self) -> str:
        """Which step it is, in words."""
        frequency = "" if self.frequency is None else f"{format_hertz(self.frequency, digits=12)}, "
        gain = "" if self.gain_db is None else f"{self.gain_db:g} dB, "
        return frequency + gain + describe_reference(self.reference)

    def passed(self, entry: Entry, status: Status) -> "Step":
        """Return the step with the quality that was measured."""
        coherence, residual = entry.quality.coherence.min(), entry.quality.residual_phase.max()
        return replace(
            self, status=status, reason=None, coherence=float(coherence), residual=float(residual)
        )


class Run:
    """One pass through a plan, which leaves out the steps that `progress` has.

    Parameters
    ----------
    ask
        Shows a request, and returns when a person has met it.
    tell
        Is given each step as it ends, and each attempt that is to be repeated.

    Attributes
    ----------
    steps, entries
        So far; an entry for each frequency and gain at which any step succeeded.
    """

    def __init__(
        self,
        plan: Plan,
        receiver: Receiver,
        progress: Progress,
        *,
        ask: Callable[[str], None],
        tell: Callable[[Step], None],
    ) -> None:
        for stage in plan.stages:
            check_geometry(stage.reference, receiver.positions is not None)
        self.steps: list[Step] = []
        self.entries: list[Entry] = []
        self._plan, self._receiver, self._progress = plan, receiver, progress
        self._ask, self._tell = ask, tell
        self._length = reference_length(receiver.sample_rate)
        if plan.duration is not None:
            self._length = sample_count(plan.duration, receiver)
        if self._length * receiver.channels > _MOST_VALUES:
            longest = _MOST_VALUES / receiver.channels / receiver.sample_rate
            raise InputError(f"the duration of a reference may be at most {longest:.3g} s")
        self._frequency: float | None = None
        self._in_place: Stage | None = None

    def complete(self) -> None:
        """Take every step. A device's failure, unlike a reference's, ends the run."""
        # The splitter comes first, since the directions are of little use without it.
        stages = sorted(self._plan.stages, key=lambda stage: stage.reference != SPLITTER)
        for frequency, gain in product(self._plan.frequencies, self._plan.gains):
            steps = {Step(frequency, gain, stage.reference): stage for stage in stages}
            slips = self._receiver.slips
            self._tuning(steps)
            finished = self._progress.finished
            if measured := [finished[step.name] for step in steps if step.name in finished]:
                entry = combine(measured)
                doubts = [f"The step at {s.name} failed." for s in steps if s.name not in finished]
                if self._receiver.slips > slips and len(measured) > 1:
                    doubts.append(
                        "A loss may have changed the radios' phases between this calibration's "
                        "steps; calibrate again."
                    )
                self.entries.append(replace(entry, warnings=(*entry.warnings, *doubts)))

    def _tuning(self, steps: dict[Step, Stage]) -> None:
        """Take the steps of one frequency and gain."""
        finished, obstacle = self._progress.finished, None
        kept = [step for step in steps if step.name in finished]
        if len(kept) < len(steps):
            self._tune(next(iter(steps)))
            obstacle = self._bridge(kept, steps[kept[0]]) if kept else None
        for step, stage in steps.items():
            if step in kept:
                outcome = step.passed(finished[step.name], "kept")
            elif obstacle:
                outcome = replace(step, reason=obstacle)
            else:
                outcome, entry = self._attempt(step, stage)
                if entry:
                    self._progress.keep({step.name: entry})
                elif step.reference == SPLITTER:
                    obstacle = "the splitter failed before it"
            self.steps.append(outcome)
            self._tell(outcome)

    def _tune(self, step: Step) -> None:
        frequency = None if step.frequency == self._frequency else step.frequency
        if frequency is not None or step.gain_db is not None:
            gain = None if step.gain_db is None else [step.gain_db]
            self._receiver.change(center_frequency=frequency, gain=gain)
        self._frequency = step.frequency

    def _bridge(self, kept: list[Step], stage: Stage) -> str | None:
        """Carry finished steps over to the radio's new phases, by repeating the first of them.

        Return the reason if that fails.
        """
        outcome, new = self._attempt(kept[0], stage)
        if new is None:
            return f"{describe_reference(stage.reference)} could not be repeated: {outcome.reason}"
        finished = self._progress.finished
        old = finished[kept[0].name].response
        moved = {step.name: carried(finished[step.name], old, new.response) for step in kept[1:]}
        moved = {name: replace(entry, conditions=new.conditions) for name, entry in moved.items()}
        self._progress.keep({kept[0].name: new, **moved})
        return None

    def _attempt(self, step: Step, stage: Stage) -> tuple[Step, Entry | None]:
        for attempt in range(1, self._plan.retries + 2):
            if step.reason:
                self._tell(replace(step, status="retrying"))
            step = replace(step, attempts=attempt)
            self._arrange(stage, again=attempt > 1)
            try:
                entry = self._measured(stage)
            except BadReferenceError as error:
                step = replace(step, reason=str(error))
            else:
                return step.passed(entry, "done"), entry
        return step, None

    def _arrange(self, stage: Stage, *, again: bool) -> None:
        prompt = self._plan.prompt_for(stage)
        if (stage is self._in_place and not again) or not (prompt or stage.settings or stage.wait):
            return
        if prompt:
            self._ask(prompt)
        self._receiver.change(settings=stage.settings)
        if stage.wait:
            time.sleep(stage.wait)
            self._receiver.change()  # drops the samples from meanwhile
        self._in_place = stage

    def _measured(self, stage: Stage) -> Entry:
        plan, receiver = self._plan, self._receiver
        switched = stage.reference == SPLITTER and plan.setup.reference_switch is not None
        recording = receive(receiver, self._length, reference=switched)
        references = [each.reference for each in plan.stages]
        nulls = plan.min_coherence < LEAST_COHERENCE and nulls_allowed(stage.reference, references)
        band = stage.band_at(recording.center_frequency)
        entry = measure(recording, stage.reference, band, nulls=nulls)
        coherence, residual = entry.quality.coherence.min(), entry.quality.residual_phase.max()
        if coherence < plan.min_coherence:
            raise BadReferenceError(
                f"its coherence is {coherence:.3f}, and min_coherence {plan.min_coherence:g}"
            )
        if residual > plan.max_residual:
            raise BadReferenceError(
                f"its residual is {residual:.2f}°, and max_residual {plan.max_residual:g}°"
            )
        return entry
