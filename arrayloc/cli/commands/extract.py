"""``arrayloc extract``: write one source with the others nulled."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arrayloc.cli.outputs import Overwrite
from arrayloc.cli.reader_options import Files, ReaderOptions, with_reader_options
from arrayloc.cli.report import check_array, check_reports, provenance, show_result
from arrayloc.cli.search_options import SearchOptions, with_search_options
from arrayloc.cli.terminal import show, warn
from arrayloc.support.errors import InputError

if TYPE_CHECKING:
    from arrayloc.recordings.recording import Recording


@with_search_options
@with_reader_options
def extract(
    files: Files,
    reader: ReaderOptions,
    search: SearchOptions,
    source: Annotated[
        int, typer.Option(metavar="N", min=0, help="Which source, by its number in the table.")
    ] = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Sound as .wav, or IQ as .h5 or .sigmf-meta. By default NAME-source0.wav or .h5.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one source alone, with the others nulled.

    Sound is written as WAV. Anything else is tuned to the source and decimated to fit its band.
    Give the same options as to `localize`, and the sources have the same numbers.
    """
    from arrayloc.emitters.extraction import tune, write_wav
    from arrayloc.recordings.reading import write, written_files
    from arrayloc.views.records import source_record
    from arrayloc.views.tables import describe_recording

    recording = reader.read(files)
    stem = files[0].resolve().stem.replace("*", "")
    output = output or Path(f"{stem}-source{source}{'.wav' if _is_sound(recording) else '.h5'}")
    as_sound = output.suffix.lower() == ".wav"
    if as_sound and not _is_sound(recording):
        raise InputError(
            "WAV takes only real samples with no carrier, at a whole number of samples a second; "
            "end the name in .h5 or .sigmf-meta"
        )
    written = [output] if as_sound else written_files(output)
    check_reports(*written, files=files, reader=reader, search=search, overwrite=overwrite)

    doubts = check_array(recording)
    result = search.localize(recording)
    origin = provenance(files, reader, search, source=source)
    show_result(origin.input, recording, result, told=doubts, speeds=search.speed)
    waveform, found = result.waveform(source), result.sources[source]
    history = {"source": source_record(found), **origin.record()}
    if as_sound:
        write_wav(output, waveform, round(recording.sample_rate), history=history)
        show(f"\nWrote source {source} to {output}.")
        if len(recording.segments) > 1:
            warn("WAV cannot mark the recording's gaps, so they are closed up; .h5 keeps them.")
    else:
        tuned = tune(waveform, found, recording)
        write(output, replace(tuned, settings={"extracted": history}), overwrite=overwrite)
        show(f"\nWrote source {source} to {output}: {describe_recording(tuned)}")
        if found.frequency < 0:
            warn("The source lay below 0 Hz and is now at 0; --center-frequency keeps its place.")


def _is_sound(recording: "Recording") -> bool:
    real = recording.samples.dtype.kind != "c"
    return real and not recording.center_frequency and recording.sample_rate.is_integer()
