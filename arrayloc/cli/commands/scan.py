"""``arrayloc scan``: follow the sources through a whole recording, or a folder of them."""

import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayloc.cli.compiling import announce_compiling, announce_for_workers
from arrayloc.cli.option_groups import option
from arrayloc.cli.outputs import Json, Overwrite
from arrayloc.cli.quantities import seconds
from arrayloc.cli.reader_options import ReaderOptions, compass_heading, with_reader_options
from arrayloc.cli.report import (
    AnnotationsFile,
    Everything,
    Heading,
    check_array,
    check_reports,
    provenance,
)
from arrayloc.cli.search_options import SearchOptions, with_search_options
from arrayloc.cli.terminal import show, tell, warn
from arrayloc.support.errors import InputError
from arrayloc.support.units import format_seconds

if TYPE_CHECKING:
    from arrayloc.recordings.recording import Recording
    from arrayloc.tracking.survey import Scanned
    from arrayloc.views.records import Provenance

_scanning = partial(option, panel="Scanning")


@with_search_options
@with_reader_options
def scan(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE|FOLDER",
            help="A recording, or one file for each of its channels; or a folder of recordings.",
        ),
    ],
    reader: ReaderOptions,
    search: SearchOptions,
    json: Json = False,
    output: Annotated[
        Path | None, option("FILE", "Write the tracks: .csv, .jsonl or .h5.", "--output", "-o")
    ] = None,
    csv: Annotated[Path | None, option("FILE", "Write the tracks as CSV.")] = None,
    detections: Annotated[
        Path | None, option("FILE", "Write each track's band and bearing over time, as CSV.")
    ] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw the waterfall and the bearings: .png, .pdf or .svg.")
    ] = None,
    annotations: AnnotationsFile = None,
    heading: Heading = None,
    overwrite: Overwrite = False,
    everything: Everything = False,
    window: Annotated[
        float | None,
        _scanning(
            "S", "Seconds in a window; by default chosen to suit the recording.", parser=seconds
        ),
    ] = None,
    max_gap: Annotated[
        float | None,
        _scanning("S", "Longest silence within a track; usually three windows.", parser=seconds),
    ] = None,
    workers: Annotated[int, _scanning("N", "Local processes to use.")] = 1,
    scheduler: Annotated[str | None, _scanning("ADDRESS", "A Dask scheduler to use.")] = None,
    checkpoint: Annotated[
        Path | None, _scanning("FOLDER", "Where to keep progress, if not in your cache.")
    ] = None,
) -> None:
    """Follow the sources through a recording of any length, or a folder of them.

    If a scan is interrupted, the same command resumes it.
    """
    from arrayloc.cli.progress import WindowProgress
    from arrayloc.tracking.inputs import is_folder, recordings_in
    from arrayloc.tracking.survey import Settings, start_survey
    from arrayloc.views import track_tables as views
    from arrayloc.views.records import to_json

    options = reader.given() | search.keywords()
    checkpoint = checkpoint or _cache()
    settings = Settings(window, max_gap, workers, scheduler, checkpoint, options, everything)
    own = {"window": window, "max_gap": max_gap, "keep_spurs": everything}
    origin = provenance(files, reader, search, heading=heading, **own)
    folder = files[0] if is_folder(files) else None
    members = files if folder is None else recordings_in(folder)
    report = _Report(folder, files, origin, search, heading, plot, annotations, json, everything)
    if output is not None:
        views.check_tracks_path(output)
    guard: dict[str, Any] = {"reader": reader, "search": search, "overwrite": overwrite}
    check_reports(output, csv, detections, files=members, **guard)
    for each in [files] if folder is None else [[member] for member in members]:
        picture, notes = report.named(plot, each[0]), report.named(annotations, each[0])
        check_reports(output, csv, detections, plot=picture, annotations=notes, files=each, **guard)

    announce_compiling()
    if workers > 1:
        announce_for_workers()
    with WindowProgress() as progress, start_survey(settings, progress, report.begin) as survey:
        if folder is None:
            report.add(found := survey.of_files(files))
            total = found.scan
        else:
            total = survey.of_folder(members, report.add)
        progress.clear()
        writers = [views.write_tracks, views.write_tracks_csv, views.write_detections_csv]
        for path, write in zip([output, csv, detections], writers, strict=True):
            if path is not None:
                write(path, total, origin, heading=report.heading)
    if json:
        record = views.scan_record(total, heading=report.heading) | {"notes": report.notes}
        show(to_json(record | origin.record(), indent=2))
    for name, cause in total.failures.items():
        tell(f"Error: {name}: {cause}")
    if total.failures:
        raise InputError(f"{len(total.failures)} of {len(members)} files could not be scanned")


def _cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(home or os.path.expanduser("~/.cache"), "arrayloc", "scans")  # noqa: PTH111


@dataclass
class _Report:
    """Shows, draws and annotates each recording as its scan ends, numbering the tracks on."""

    folder: Path | None
    files: list[Path]
    origin: "Provenance"
    search: SearchOptions
    heading: float | None
    plot: Path | None
    annotations: Path | None
    quiet: bool
    everything: bool
    notes: list[str] = field(default_factory=list)
    _told: set[str] = field(default_factory=set)
    _count: int = 0

    def named(self, output: Path | None, file: Path) -> Path | None:
        """Return an output's name for one recording: in a folder, with the recording's added."""
        if output is None or self.folder is None:
            return output
        return output.with_stem("-".join([output.stem, *file.relative_to(self.folder).parts]))

    def begin(self, file: str | None, recording: "Recording", resumed: int) -> None:
        """Check a recording before the long work on it begins."""
        if self.folder is None:  # a folder's tracks share one table, but perhaps no one heading
            self.heading = compass_heading(recording, self.heading)
        self._told = check_array(recording, heading=self.heading)
        if resumed:
            tell(f"{file}: resuming after {resumed} windows.")

    def add(self, found: "Scanned") -> None:
        """Report one recording."""
        from arrayloc.views.annotations import Annotation, own_metadata, write_annotations
        from arrayloc.views.tables import describe_recording
        from arrayloc.views.track_tables import describe_tracks

        recording, tracks = found.recording, dict(enumerate(found.scan.tracks, self._count))
        files = self.files if self.folder is None else [Path(found.file or "")]
        if path := self.named(self.annotations, files[0]):
            marks = []
            for number, track in tracks.items():
                start, stop = recording.index_at(track.start), recording.index_at(track.end)
                marks.append(Annotation(track.source, f"track {number}", start, stop - start))
            write_annotations(
                path,
                marks,
                recording=recording,
                provenance=self.origin,
                heading=self.heading,
                original=own_metadata(files),
            )
        if path := self.named(self.plot, files[0]):
            from arrayloc.recordings.waterfall import waterfall_of
            from arrayloc.views.figures import save_figure
            from arrayloc.views.track_plot import tracks_figure

            waterfall = waterfall_of(recording, found.stretch, self.search.band)
            figure = tracks_figure(
                tracks,
                waterfall,
                title=files[0].name,
                heading=self.heading,
                everything=self.everything,
            )
            save_figure(figure, path)
        self._count += len(tracks)
        self.notes += [f"{found.file}: {note}" if self.folder else note for note in recording.notes]
        if not self.quiet:
            count = len(found.plan.spans)
            longest = max(stop - start for start, stop in found.plan.spans)
            length = format_seconds(min(found.plan.length, longest) / recording.sample_rate)
            lines = [
                f"{found.file}: {describe_recording(recording, self.search.speed)}",
                *recording.notes,
            ]
            lines += [f"Searched {count} window{'s' * (count > 1)} of {length}.", ""]
            lines += [
                describe_tracks(tracks, heading=self.heading, everything=self.everything),
                *[""] * bool(self.folder),
            ]
            show("\n".join(lines))
            for warning, diagnostic in zip(
                found.scan.warnings, found.scan.diagnostics, strict=True
            ):
                if diagnostic.code not in self._told:
                    warn(f"{found.file}: {warning}" if self.folder else warning, diagnostic.code)
