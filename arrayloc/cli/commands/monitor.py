"""``arrayloc monitor``: watch an array live in the browser."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from arrayloc.cli.option_groups import option
from arrayloc.cli.outputs import Overwrite, check_outputs
from arrayloc.cli.prompts import ask
from arrayloc.cli.quantities import degrees, hertz, seconds
from arrayloc.cli.radio_options import RadioOptions, refuse_file_flags, with_radio_options
from arrayloc.cli.reader_options import ReaderOptions, compass_heading, with_reader_options
from arrayloc.cli.report import Everything, Heading
from arrayloc.cli.search_options import SearchOptions, with_search_options
from arrayloc.cli.watching import USUAL_HOST, USUAL_PORT, Host, Port, Watch, check_installed, watch
from arrayloc.support.errors import InputError

_station = partial(option, panel="The station, for doa.xml")


@with_search_options
@with_reader_options
@with_radio_options
def monitor(
    radio: RadioOptions,
    reader: ReaderOptions,
    search: SearchOptions,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="A recording to replay, in place of `--device`."),
    ] = None,
    output: Annotated[
        Path | None, option("FILE", "Also record, to this HDF5 file.", "--output", "-o")
    ] = None,
    bits: Annotated[int, option("16|32", "Record 16-bit integers, or floats.")] = 32,
    overwrite: Overwrite = False,
    calibrate: Annotated[
        bool, option(None, "First calibrate on a common reference.", "--calibrate")
    ] = False,
    calibrate_every: Annotated[
        float | None, option("S", "Also calibrate after each S seconds.", parser=seconds)
    ] = None,
    heading: Heading = None,
    everything: Everything = False,
    window: Annotated[
        float | None,
        option(
            "S",
            "Seconds in a window; by default about 0.1, or longer at low sample rates.",
            parser=seconds,
        ),
    ] = None,
    max_gap: Annotated[
        float | None, option("S", "Longest silence within a track; usually 3.", parser=seconds)
    ] = None,
    workers: Annotated[int, option("N", "Processes that search, one window each.")] = 1,
    host: Host = USUAL_HOST,
    port: Port = USUAL_PORT,
    station: Annotated[str, _station("NAME", "Its name.")] = "arrayloc",
    latitude: Annotated[float | None, _station("DEG", "North.", parser=degrees)] = None,
    longitude: Annotated[float | None, _station("DEG", "East.", parser=degrees)] = None,
    station_frequency: Annotated[
        float | None,
        _station("HZ", "The frequency to report; by default the carrier.", parser=hertz),
    ] = None,
) -> None:
    """Watch a radio, microphones, or a recording at its own pace, in the browser.

    `/api/sources` gives the sources as JSON, and `/doa.xml` the strongest as KrakenSDR does.
    """
    check_installed()
    from arrayloc.arrays.geometry_file import load_geometry
    from arrayloc.monitor.board import Station
    from arrayloc.monitor.receivers import replay
    from arrayloc.recordings.reading import source_files
    from arrayloc.views.records import Provenance

    calibrate = calibrate or calibrate_every is not None
    _check_source(files, radio, reader, calibrate=calibrate)
    _check_position(latitude, longitude)
    if station_frequency is not None and station_frequency < 1:
        raise InputError("--station-frequency must be 1 Hz or more, such as 433.92M")
    radio.check_recording(output, calibrate_every=calibrate_every)
    if output is None and bits != 32:
        raise InputError("--bits has no effect without --output")
    inputs = [*radio.inputs(), *(source_files(files) if files else []), search.calibration]
    check_outputs(output, overwrite=overwrite, inputs=inputs)

    name = ", ".join(map(str, files or radio.device or ()))
    options = reader.given() | search.keywords() | {"heading": heading, "window": window}
    if files:
        recording = reader.read(files)
        open_source, heading = partial(replay, recording), compass_heading(recording, heading)
    else:
        open_source = partial(radio.open, paced=True)
        if heading is None and radio.array is not None:
            heading = load_geometry(radio.array).heading
    flags = Watch(
        Provenance(name, options),
        Station(station, latitude, longitude, heading, station_frequency),
        host,
        port,
        search=search.keywords(),
        window=window,
        max_gap=max_gap,
        duration=None if files else reader.duration,
        output=output,
        bits=bits,
        overwrite=overwrite,
        calibrate=calibrate,
        calibrate_every=calibrate_every,
        ask=None if radio.reference_switch else ask,
        everything=everything,
        workers=workers,
    )
    watch(open_source, flags)


def _check_source(
    files: list[Path] | None, radio: RadioOptions, reader: ReaderOptions, *, calibrate: bool
) -> None:
    if bool(files) == bool(radio.device):
        raise InputError("give either a FILE to replay or a --device, such as --device soapy")
    if files and (unused := radio.device_flags() + ["--calibrate"] * calibrate):
        raise InputError(f"{unused[0]} applies to a --device, not to a file; leave it out")
    if not files:
        refuse_file_flags(reader.given())


def _check_position(latitude: float | None, longitude: float | None) -> None:
    if (latitude is None) != (longitude is None):
        raise InputError("give both --latitude and --longitude, or neither")
    if abs(latitude or 0) > 90 or abs(longitude or 0) > 180:
        raise InputError("--latitude runs from -90 to 90, and --longitude from -180 to 180")
