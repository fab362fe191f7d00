"""``arrayloc calibrate``: measure what the receivers and the array do to a known reference."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayloc.cli.compiling import announce_compiling
from arrayloc.cli.outputs import Json, Overwrite, check_outputs
from arrayloc.cli.prompts import ask, interruptible
from arrayloc.cli.quantities import Range, hertz_range
from arrayloc.cli.radio_options import RadioOptions, refuse_file_flags, with_radio_options
from arrayloc.cli.reader_options import ReaderOptions, with_reader_options
from arrayloc.cli.terminal import show, tell, warn
from arrayloc.support.errors import InputError

if TYPE_CHECKING:
    from arrayloc.calibration.journal import Progress
    from arrayloc.calibration.plan import Plan
    from arrayloc.calibration.running import Step
    from arrayloc.corrections.entries import Entry, Reference
    from arrayloc.recordings.recording import Recording
    from arrayloc_hw.radios.receiver import Receiver

_STEPS_FAILED = 3  # the exit status


@dataclass
class _Outcome:
    """What there is to report. Only a plan has steps."""

    entries: "list[Entry]" = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    steps: "list[Step]" = field(default_factory=list)


@with_reader_options
@with_radio_options
def calibrate(
    reader: ReaderOptions,
    radio: RadioOptions,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            help="A recording for each reference; none with --device or --plan.",
        ),
    ] = None,
    reference: Annotated[
        list[str] | None,
        typer.Option(
            metavar="splitter|AZ[,EL]",
            help="A signal fed to all channels alike, or an emitter's direction in degrees. "
            "Repeat it for several, in the order of the files.",
        ),
    ] = None,
    band: Annotated[
        Range | None,
        typer.Option(
            metavar="LO:HI", parser=hertz_range, help="Absolute frequencies of the reference alone."
        ),
    ] = None,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Run a plan in TOML, or resume one that was cut short."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default NAME-calibration.toml."),
    ] = None,
    json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .pdf or .svg.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure each channel's delay, gain, phase and ripple, for `--calibration`.

    Four or more known directions also give the sensors' wiring, positions and coupling. From eight
    on, the measured response is kept instead if it predicts directions left out better.
    """
    from arrayloc.corrections.calibration_file import Calibration
    from arrayloc.corrections.entries import as_reference
    from arrayloc.recordings.reading import source_files

    _check_flags(files, reference, band, plan, reader, radio)
    references = [as_reference(each) for each in reference or ()]
    named = files[0] if files else plan or Path("radio")
    output = output or Path(f"{named.resolve().stem.replace('*', '')}-calibration.toml")
    inputs = [*(source_files(files) if files else ()), *radio.inputs(), plan]
    if plot is not None:
        from arrayloc.views.figures import check_plot_path

        check_plot_path(plot)

    announce_compiling()
    progress = None
    if plan is not None:
        script, progress = _prepared(plan, radio, output, overwrite=overwrite)
        check_outputs(output, plot, overwrite=True, inputs=[*inputs, script.array])
        new = [path for path in (output, plot) if not progress.claims(path)]
        check_outputs(*new, overwrite=overwrite)
        overwrite = overwrite or progress.claims(output)
        outcome = _from_plan(script, progress)
    else:
        check_outputs(output, plot, overwrite=overwrite, inputs=inputs)
        if files:
            outcome = _from_files(files, references, band, reader)
        else:
            outcome = _from_device(references, band, radio, reader.duration)

    if outcome.entries:
        Calibration(tuple(outcome.entries)).save(output, overwrite=overwrite)
    failed = sum(step.status == "failed" for step in outcome.steps)
    if progress and not failed:
        progress.discard()
    elif progress and outcome.entries:
        progress.claim(output, plot)
    if outcome.entries and plot is not None:
        from arrayloc.views.calibration_plot import calibration_figure
        from arrayloc.views.figures import save_figure

        save_figure(calibration_figure(outcome.entries, title=output.name), plot)
    source = ", ".join(map(str, files or ([plan] if plan else radio.device or ())))
    options = reader.given() | {"reference": references or None, "band": band}
    _report(outcome, output, source, options, json=json)
    if failed:
        tell(f"{failed} of {len(outcome.steps)} steps failed; the same command tries them again.")
        raise typer.Exit(_STEPS_FAILED)


def _check_flags(
    files: list[Path] | None,
    reference: list[str] | None,
    band: Range | None,
    plan: Path | None,
    reader: ReaderOptions,
    radio: RadioOptions,
) -> None:
    """Refuse a flag that would have no effect, or the lack of one that is needed."""
    given = {f"--{name.replace('_', '-')}" for name in reader.given()} | {*radio.device_flags()}
    if plan is not None:
        given |= {name for name, used in [("--reference", reference), ("--band", band)] if used}
        if extra := [*sorted(given - {"--device", "--array"}), *(files or ())]:
            raise InputError(f"{extra[0]} does not go with --plan; put it in the plan")
        return
    if files and radio.device_flags():
        raise InputError(f"{radio.device_flags()[0]} applies to a --device, not to a file")
    if not (files or radio.device):
        raise InputError("name a recording of the reference, a --device, or a --plan")
    if not files:
        refuse_file_flags(reader.given())
    if not reference:
        raise InputError(
            "say what the reference is: --reference splitter, or --reference AZIMUTH[,ELEVATION]"
        )
    if files and len(reference) not in (1, len(files)):
        raise InputError(
            f"there are {len(files)} files and {len(reference)} references; "
            "give one --reference for each file, in their order"
        )


def _from_files(
    files: list[Path], references: "list[Reference]", band: Range | None, reader: ReaderOptions
) -> _Outcome:
    from arrayloc.calibration.estimating import calibrate

    notes: list[str] = []

    def recordings() -> "Iterator[Recording]":
        for names in [files] if len(references) == 1 else [[file] for file in files]:
            recording = reader.read(names)
            notes.extend(recording.notes)
            yield recording

    return _Outcome(list(calibrate(recordings(), references, band=band).entries), notes)


def _from_device(
    references: "list[Reference]", band: Range | None, radio: RadioOptions, duration: float | None
) -> _Outcome:
    """Run a plan of one frequency and gain, in which the first failure is an error."""
    from arrayloc.calibration.estimating import band_of
    from arrayloc.calibration.journal import Progress
    from arrayloc.calibration.plan import Plan, Stage
    from arrayloc_hw.radios.setup import Setup

    def refuse(step: "Step") -> None:
        if step.reason:
            raise InputError(f"{step.name}: {step.reason}")

    plan = Plan(
        stages=tuple(Stage(each, band_of(each, references, band)) for each in references),
        setup=Setup(reference_switch=radio.reference_switch),
        duration=duration,
        retries=0,
        max_residual=float("inf"),
    )
    with radio.open() as receiver:
        return replace(_run(plan, receiver, Progress(plan), refuse), steps=[])


def _prepared(
    path: Path, radio: RadioOptions, output: Path, *, overwrite: bool
) -> "tuple[Plan, Progress]":
    from arrayloc.calibration.journal import Progress
    from arrayloc.calibration.plan import load_plan

    plan = load_plan(path)
    plan = replace(
        plan, devices=tuple(radio.device or plan.devices), array=radio.array or plan.array
    )
    if not plan.devices:
        raise InputError(f"{path} names no device; add a line 'device = ...', or give --device")
    progress = Progress(plan, Path(f"{output}.progress"))
    progress.resume(overwrite=overwrite)
    return plan, progress


def _from_plan(plan: "Plan", progress: "Progress") -> _Outcome:
    from arrayloc.capture.radio import open_with_array

    total, ended = len(plan.stages) * len(plan.frequencies) * len(plan.gains), 0

    def announce(step: "Step") -> None:
        nonlocal ended
        detail = step.reason or f"coherence {step.coherence:.3f}, residual {step.residual:.2f}°"
        tell(f"[{ended + 1}/{total}] {step.name}: {step.status}; {detail}")
        ended += step.status != "retrying"

    # Some radios will not start without a carrier.
    setup = replace(plan.setup, center_frequency=plan.frequencies[0])
    try:
        with interruptible(), open_with_array(plan.devices, setup, plan.array) as receiver:
            return _run(plan, receiver, progress, announce)
    except BaseException:
        if progress.finished:
            tell(f"The finished steps are in {progress.path}; the same command resumes.")
        raise


def _run(
    plan: "Plan", receiver: "Receiver", progress: "Progress", listener: "Callable[[Step], None]"
) -> _Outcome:
    from arrayloc.calibration.running import Run

    run = Run(plan, receiver, progress, ask=ask, tell=listener)
    with interruptible():
        run.complete()
    return _Outcome(run.entries, list(receiver.header().notes), run.steps)


def _report(
    outcome: _Outcome, output: Path, source: str, options: dict[str, Any], *, json: bool
) -> None:
    from arrayloc.corrections.calibration_file import Calibration
    from arrayloc.corrections.entry_tables import entry_table
    from arrayloc.views.calibration_tables import describe_entry
    from arrayloc.views.records import Provenance, to_json

    notes, warnings = list(dict.fromkeys(outcome.notes)), Calibration((*outcome.entries,)).warnings
    if json:
        record = {
            "output": output if outcome.entries else None,
            "entries": [entry_table(entry) for entry in outcome.entries],
            "steps": [asdict(step) for step in outcome.steps],
            "warnings": warnings,
            "notes": notes,
        }
        show(to_json(record | Provenance(source, options).record(), indent=2))
    elif outcome.entries:
        tables = map(describe_entry, outcome.entries)
        show("\n\n".join(filter(None, ["\n".join(notes), *tables, f"Wrote {output}."])))
        for warning in warnings:
            warn(warning)
