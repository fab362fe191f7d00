"""The flags and the words with which commands report their sources."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arrayloc.cli.outputs import check_outputs
from arrayloc.cli.quantities import degrees
from arrayloc.cli.reader_options import ReaderOptions
from arrayloc.cli.search_options import SearchOptions
from arrayloc.cli.terminal import show, warn
from arrayloc.support.errors import InputError

if TYPE_CHECKING:
    from arrayloc.recordings.recording import Recording
    from arrayloc.results.result import Result
    from arrayloc.views.records import Provenance

Heading = Annotated[
    float | None,
    typer.Option(
        parser=degrees,
        metavar="DEG",
        help="Add compass bearings, given that of the array's +x axis (90 if it points east).",
    ),
]
Everything = Annotated[
    bool, typer.Option("--all", help="List every row, and fold no faint tones into one line.")
]
AnnotationsFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write SigMF annotations, as `NAME.sigmf-meta`."),
]


def check_reports(
    *paths: Path | None,
    plot: Path | None = None,
    annotations: Path | None = None,
    files: Sequence[Path],
    reader: ReaderOptions,
    search: SearchOptions,
    overwrite: bool,
) -> None:
    """Guard a command's outputs. Annotations alone may go into an input: its SigMF metadata."""
    from arrayloc.views.annotations import check_annotations_path, own_metadata

    if plot is not None:
        from arrayloc.views.figures import check_plot_path

        check_plot_path(plot)
    own = own_metadata(files)
    if annotations is not None:
        check_annotations_path(annotations)
        if own and annotations.exists() and annotations.samefile(own):
            if not overwrite:
                raise InputError(f"add --overwrite to add annotations to {own} itself")
            annotations = None
    pair = [own, own.with_suffix(".sigmf-data")] if own else []
    inputs = [*files, *pair, reader.array, search.calibration]
    check_outputs(*paths, plot, annotations, overwrite=overwrite, inputs=inputs)


def check_array(recording: "Recording", *, heading: float | None = None) -> set[str]:
    """Warn at once of a geometry that looks mistyped, since searching with it can take long.

    Return the codes, which the search will give again. A heading without an array is refused.
    """
    from arrayloc.recordings.plausibility import check_geometry
    from arrayloc.results.wording import sentence

    if heading is not None and recording.array is None:
        raise InputError("--heading has no effect without the sensors' positions; give --array")
    rate, carrier = recording.sample_rate, recording.center_frequency
    doubts = check_geometry(recording.array, sample_rate=rate, center_frequency=carrier)
    for doubt in doubts:
        warn(sentence(doubt), doubt.code)
    return {doubt.code for doubt in doubts}


def provenance(
    files: Iterable[Path], reader: ReaderOptions, search: SearchOptions, **more: object
) -> "Provenance":
    """Return the record of a run: its input, and its options under their names in Python."""
    from arrayloc.views.records import Provenance

    return Provenance(", ".join(map(str, files)), reader.given() | search.keywords() | more)


def show_result(
    name: str,
    recording: "Recording",
    result: "Result",
    *,
    told: Collection[str],
    heading: float | None = None,
    everything: bool = False,
    speeds: tuple[float, float] | None = None,
) -> None:
    """Print what was read and inferred, the sources, and the warnings of codes not `told`."""
    from arrayloc.views.tables import describe_recording, describe_result

    searched = sum(each.length for each in recording.segments if not each.reference)
    duration = (searched or recording.samples.shape[1]) / recording.sample_rate
    show("\n".join([f"{name}: {describe_recording(recording, speeds)}", *recording.notes]))
    show(f"\n{describe_result(result, duration, heading=heading, everything=everything)}")
    if recording.array is None and recording.samples.shape[0] > 1:
        show("\nFor bearings, give the sensors' positions with --array.")
    for warning, diagnostic in zip(result.warnings, result.diagnostics, strict=True):
        if diagnostic.code not in told:
            warn(warning, diagnostic.code)
