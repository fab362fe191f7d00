"""``arrayloc localize``: list the sources in a recording."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from arrayloc.cli.outputs import Json, Overwrite
from arrayloc.cli.reader_options import Files, ReaderOptions, compass_heading, with_reader_options
from arrayloc.cli.report import (
    AnnotationsFile,
    Everything,
    Heading,
    check_array,
    check_reports,
    provenance,
    show_result,
)
from arrayloc.cli.search_options import SearchOptions, with_search_options
from arrayloc.cli.terminal import show


@with_search_options
@with_reader_options
def localize(
    files: Files,
    reader: ReaderOptions,
    search: SearchOptions,
    json: Json = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the spectrum and a map: .png, .pdf or .svg."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the sources as CSV.")
    ] = None,
    annotations: AnnotationsFile = None,
    heading: Heading = None,
    overwrite: Overwrite = False,
    everything: Everything = False,
) -> None:
    """Find the sources in a recording: how many, their bands and their directions.

    Azimuth runs counter-clockwise from the array's +x axis. Sources are listed strongest first.
    """
    from arrayloc.views.records import result_record, source_fields, to_json

    check_reports(
        csv,
        plot=plot,
        annotations=annotations,
        files=files,
        reader=reader,
        search=search,
        overwrite=overwrite,
    )
    recording = reader.read(files)
    origin = provenance(files, reader, search, heading=heading)
    heading = compass_heading(recording, heading)
    doubts = check_array(recording, heading=heading)
    result = search.localize(recording)
    warnings = result.warnings
    record = result_record(
        result.sources,
        warnings,
        artefacts=result.artefacts,
        diagnostics=result.diagnostics,
        notes=recording.notes,
        heading=heading,
    )

    if csv is not None:
        from arrayloc.views.spreadsheet import write_csv

        rows = [{**row, "warnings": " ".join(warnings)} for row in record["sources"]]
        write_csv(csv, [*source_fields(heading=heading), "warnings"], rows, origin)
    if annotations is not None:
        from arrayloc.views.annotations import Annotation, own_metadata, write_annotations

        whole = replace(reader, start=None, duration=None, unobserved=None).read(files)
        span = whole.index_at(reader.start or 0), recording.samples.shape[1]
        write_annotations(
            annotations,
            [Annotation(source, f"source {n}", *span) for n, source in enumerate(result.sources)],
            recording=whole,
            provenance=origin,
            heading=heading,
            original=own_metadata(files),
        )
    if plot is not None:
        from arrayloc.views.figures import save_figure
        from arrayloc.views.source_plot import result_figure

        figure = result_figure(
            result, recording.array, title=files[0].name, heading=heading, everything=everything
        )
        save_figure(figure, plot)

    if json:
        show(to_json(record | origin.record(), indent=2))
    else:
        show_result(
            origin.input,
            recording,
            result,
            told=doubts,
            heading=heading,
            everything=everything,
            speeds=search.speed,
        )
