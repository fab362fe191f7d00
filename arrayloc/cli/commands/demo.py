"""``arrayloc demo``: simulate a scene, find its sources, and compare them with the truth."""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from arrayloc.cli.compiling import announce_compiling
from arrayloc.cli.outputs import Overwrite, check_outputs
from arrayloc.cli.terminal import show, warn
from arrayloc.cli.watching import USUAL_HOST, USUAL_PORT, Host, Port, Watch, check_installed, watch
from arrayloc.support.errors import InputError


def demo(
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to save the plot, if not as arrayloc-demo.png."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Also save the recording, such as demo.h5."
        ),
    ] = None,
    overwrite: Overwrite = False,
    live: Annotated[
        bool, typer.Option("--live", help="Watch moving emitters in the browser instead.")
    ] = False,
    host: Host = USUAL_HOST,
    port: Port = USUAL_PORT,
) -> None:
    """Simulate four emitters, find them, and compare with the truth. Needs no file."""
    if live:
        if plot or output:
            raise InputError("--live saves nothing; leave out --plot and --output")
        _live(host, port)
    elif (host, port) != (USUAL_HOST, USUAL_PORT):
        raise InputError("--host and --port are for the page of --live; add that")
    else:
        _compare(plot, output, overwrite=overwrite)


def _live(host: str, port: int) -> None:
    check_installed()
    from arrayloc.monitor.board import Station
    from arrayloc.monitor.receivers import DemoReceiver
    from arrayloc.views.records import Provenance

    origin = Provenance("a simulated KrakenSDR", {})
    watch(DemoReceiver, Watch(origin, Station(), host, port, window=DemoReceiver.WINDOW))


def _compare(plot: Path | None, output: Path | None, *, overwrite: bool) -> None:
    from arrayloc.localization.analysis import localize
    from arrayloc.recordings.reading import write, written_files
    from arrayloc.simulation.render import simulate
    from arrayloc.simulation.scene_file import DEMO, load_scene
    from arrayloc.views.comparison import describe_comparison
    from arrayloc.views.figures import check_plot_path, figure_bytes, save_figure
    from arrayloc.views.source_plot import result_figure
    from arrayloc.views.tables import describe_recording

    if plot is not None:
        check_plot_path(plot)
    check_outputs(plot, *(written_files(output) if output else []), overwrite=overwrite)
    announce_compiling()
    scene = load_scene(DEMO)
    recording = simulate(scene)
    show(f"Simulated {describe_recording(recording)}")
    show("Searching, told neither the number of sources nor their bands.\n")
    result = localize(recording)
    show(describe_comparison(scene, result.sources))
    for warning, diagnostic in zip(result.warnings, result.diagnostics, strict=True):
        warn(warning, diagnostic.code)

    figure = result_figure(result, recording.array, title="arrayloc demo")
    if plot is None:
        plot = _save_beside_others(figure_bytes(figure))
    else:
        save_figure(figure, plot)
    show(f"\nSaved the plot as {plot}.")
    if output is None:
        show("To try other commands on this recording, save it: arrayloc demo --output demo.h5")
    else:
        write(output, recording, overwrite=overwrite)
        show(f"Saved the recording. Next, try: arrayloc localize {output}")


def _save_beside_others(picture: bytes) -> Path:
    """Save under the first name that is free or already holds this very picture."""
    names = (Path(f"arrayloc-demo{f'-{n}' * (n > 1)}.png") for n in count(1))
    for path in names:
        try:
            with path.open("xb") as file:
                file.write(picture)
            break
        except FileExistsError:
            if path.is_file() and path.read_bytes() == picture:
                break
    return path
