"""``arrayloc simulate``: record a scene described in TOML."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from arrayloc.cli.outputs import Overwrite, check_outputs
from arrayloc.cli.terminal import show


def simulate(
    scene: Annotated[Path, typer.Argument(metavar="SCENE", help="A TOML file like the example.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The recording: .h5 or .sigmf-meta. By default the scene's name with .h5.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Use this seed and not the scene's.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a recording of a scene described in TOML.

    ```toml
    sample_rate = "2.4 MHz"
    center_frequency = "433.92 MHz"
    duration = "50 ms"
    array = "uca:5:0.26"

    [[emitter]]
    kind = "qpsk"  # or noise, tone, fm, ofdm
    frequency = "434.1 MHz"
    bandwidth = "100 kHz"
    snr_db = 20
    azimuth = 40
    ```
    """
    from arrayloc.recordings.reading import write, written_files
    from arrayloc.simulation.render import simulate_lazily
    from arrayloc.simulation.scene_file import load_scene
    from arrayloc.views.tables import describe_recording

    described = load_scene(scene)
    output = output or Path(f"{scene.stem}.h5")
    check_outputs(*written_files(output), overwrite=overwrite, inputs=[scene])
    recording = simulate_lazily(described if seed is None else replace(described, seed=seed))
    write(output, recording, overwrite=overwrite)
    show(f"Wrote {output}: {describe_recording(recording)}")
