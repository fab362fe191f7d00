"""Runs the monitor in a terminal, for ``monitor`` and ``demo --live``."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayloc.cli.compiling import announce_compiling
from arrayloc.cli.interrupts import caught_signals
from arrayloc.cli.terminal import show, tell, warn
from arrayloc.support.errors import InputError
from arrayloc.support.units import format_seconds

if TYPE_CHECKING:
    from arrayloc.monitor.board import Board, Station
    from arrayloc.monitor.window_queue import WindowQueue
    from arrayloc.views.records import Provenance
    from arrayloc_hw.radios.receiver import Receiver
    from arrayloc_hw.radios.recorder import Recorder

USUAL_HOST, USUAL_PORT = "127.0.0.1", 8081  # the port is KrakenSDR's, where its readers look
Host = Annotated[
    str,
    typer.Option(
        metavar="ADDRESS",
        help="Where to listen; `0.0.0.0` lets a phone, and anyone on the network, see the page.",
        rich_help_panel="The page",
    ),
]
Port = Annotated[
    int, typer.Option(metavar="N", help="0 takes any free port.", rich_help_panel="The page")
]

_FALSE_ALARM_SECONDS = 60  # the stretch of noise that `false_alarm` holds for
_USUAL_WINDOW = 0.1
_IDLE = 0.1  # seconds between checks for Ctrl-C, once a replay has ended


@dataclass(frozen=True)
class Watch:
    """The flags of ``monitor`` that do not describe the source."""

    origin: "Provenance"
    station: "Station"
    host: str = USUAL_HOST
    port: int = USUAL_PORT
    search: Mapping[str, Any] = field(default_factory=dict)
    window: float | None = None
    max_gap: float | None = None
    duration: float | None = None
    output: Path | None = None
    bits: int = 32
    overwrite: bool = False
    calibrate: bool = False
    calibrate_every: float | None = None
    ask: Callable[[str], None] | None = None
    everything: bool = False
    workers: int = 1


def check_installed() -> None:
    """Refuse to begin without the web framework."""
    if find_spec("aiohttp") is None:
        raise InputError("the monitor needs aiohttp; run: pip install aiohttp")


def watch(open_source: Callable[[], AbstractContextManager["Receiver"]], flags: Watch) -> None:
    """Serve the page until Ctrl-C, or the end of the duration."""
    from arrayloc.monitor.analyst import Analyst
    from arrayloc.monitor.server import address, is_loopback, listen, serving
    from arrayloc.monitor.session import Session

    with listen(flags.host, flags.port) as listener, ExitStack() as stack:
        search = _search(flags)
        analysts = [stack.enter_context(Analyst(search)) for _ in range(flags.workers)]
        for analyst in analysts:  # in turn, so that only the first compiles any kernels
            analyst.warm_up(announce_compiling)
        with open_source() as receiver, caught_signals() as signals:
            board, queue = _board(receiver, flags)
            session = Session(queue, analysts, board, warn)
            with serving(board, listener), session.running():
                show(f"Watching {flags.origin.input} at {address(listener)} (Ctrl-C stops)")
                if not is_loopback(listener.getsockname()[0]):
                    warn("Anyone who can reach this machine can see the page.")

                def stop() -> bool:
                    # Wrong options end mere watching, but never a recording.
                    return bool(signals) or (session.refusal is not None and not flags.output)

                _read(board, queue, flags, stop)
                if receiver.ended:
                    tell("The recording has ended. The page stays up until Ctrl-C.")
                    board.ended = True
                    while not stop():
                        time.sleep(_IDLE)
    if session.refusal is not None:
        raise session.refusal
    tell(f"Searched {session.searched} windows and skipped {queue.skipped}.")


def _search(flags: Watch) -> dict[str, Any]:
    """Return the keywords for each window's search, having refused bad ones."""
    from arrayloc.corrections.calibration_file import Calibration
    from arrayloc.tracking.survey import Settings

    checked = Settings(None, flags.max_gap, flags.workers, options=flags.search).checked_search()
    share = min(max(flags.window or _USUAL_WINDOW, 1e-6) / _FALSE_ALARM_SECONDS, 1)
    path = flags.search.get("calibration")
    calibration = None if path is None else Calibration.load(path)
    return {**flags.search, "false_alarm": checked.false_alarm * share, "calibration": calibration}


def _board(receiver: "Receiver", flags: Watch) -> tuple["Board", "WindowQueue"]:
    from arrayloc.arrays.array import Array
    from arrayloc.monitor.board import Board
    from arrayloc.monitor.receivers import Unrecorded
    from arrayloc.monitor.window_queue import WindowQueue
    from arrayloc.recordings.plausibility import check_geometry
    from arrayloc.results.wording import sentence
    from arrayloc.tracking.windows import window_length
    from arrayloc_hw.radios.recorder import Recorder

    rate, crossing = receiver.sample_rate, 0.0
    if receiver.positions is not None and receiver.speed:
        array = Array(receiver.positions, receiver.speed)
        crossing = array.aperture / array.speed
        carrier = receiver.center_frequency
        for doubt in check_geometry(array, sample_rate=rate, center_frequency=carrier):
            warn(sentence(doubt), doubt.code)
    elif flags.station.heading is not None and flags.search.get("calibration") is None:
        raise InputError("--heading has no effect without the sensors' positions; give --array")
    length = window_length(
        flags.window,
        sample_rate=rate,
        channels=receiver.channels,
        crossing=crossing,
        total=math.inf,
    )
    recorder: Recorder = Unrecorded(receiver)
    if flags.output is not None:
        recorder = Recorder(receiver, flags.output, bits=flags.bits, overwrite=flags.overwrite)
    board = Board(
        recorder,
        length / rate,
        origin=flags.origin,
        station=flags.station,
        output=None if flags.output is None else flags.output.name,
        max_gap=flags.max_gap,
        everything=flags.everything,
    )
    return board, WindowQueue(length, rate)


def _read(board: "Board", queue: "WindowQueue", flags: Watch, stop: Callable[[], bool]) -> None:
    """Read, and perhaps record and calibrate, until the source or the duration ends."""
    from arrayloc.calibration.capturing import References
    from arrayloc.capture.radio import sample_count

    recorder, receiver = board.recorder, board.recorder.receiver
    count, every = (
        None if seconds is None else sample_count(seconds, receiver)
        for seconds in (flags.duration, flags.calibrate_every)
    )
    run = References(recorder, every, flags.ask).run if flags.calibrate or every else recorder.run
    told = recorder.notes
    for note in told:
        warn(note)
    try:
        with recorder:
            run(count, watch=queue.add, stop=stop)
        queue.flush()
    finally:
        _conclude(recorder, told)


def _conclude(recorder: "Recorder", told: list[str]) -> None:
    for note in recorder.notes:
        if note not in told:
            warn(note)
    if runs := recorder.segments:
        seconds = format_seconds(recorder.health.samples / recorder.receiver.sample_rate)
        show(f"Wrote {recorder.path}: {seconds} in {runs} segment{'s' * (runs > 1)}")
