"""``arrayloc convert``: rewrite any recording as our HDF5 or as SigMF."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from arrayloc.cli.outputs import Overwrite, check_outputs
from arrayloc.cli.reader_options import Files, ReaderOptions, with_reader_options
from arrayloc.cli.terminal import show
from arrayloc.support.errors import InputError


@with_reader_options
def convert(
    files: Files,
    reader: ReaderOptions,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="NAME.h5, NAME.sigmf-meta (a pair of files) or NAME.sigmf (an archive). "
            "Without this flag, the second of two files.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Rewrite a recording as arrayloc's HDF5 or as SigMF, without loss.

    The rate, carrier and array that you give are stored, so the new file needs no flags.
    """
    from arrayloc.recordings.reading import source_files, write, written_files
    from arrayloc.views.tables import describe_recording

    if output is None:
        # With more files, the last could be a channel that --overwrite would then destroy.
        if len(files) != 2:
            raise InputError("name the file to write with --output")
        files, output = files[:1], files[1]
    inputs = [*source_files(files), reader.array]
    check_outputs(*written_files(output), overwrite=overwrite, inputs=inputs)
    recording = reader.read(files)
    origin = f"Converted from {files[0].name}, which the notes before this one describe."
    notes = (*recording.notes, origin) if recording.notes else ()
    write(output, replace(recording, notes=notes), overwrite=overwrite)
    show("\n".join([*recording.notes, f"Wrote {output}: {describe_recording(recording)}"]))
