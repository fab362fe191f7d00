"""Runs an experiment, and keeps what it measured so that the page can be made again."""

import json
import os
import platform
import time
import zlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from arrayloc.support.threads import single_threaded_blas
from tools.reproduce import arrays, broadband, illustrations, narrowband, ranges
from tools.reproduce.experiment import Data, Experiment, Outcome

EXPERIMENTS: dict[str, Experiment] = {
    each.name: each()
    for each in (
        *(illustrations.Coefficients, illustrations.Multitaper, illustrations.Nulling),
        *(illustrations.LinesOrBands, narrowband.LineWidth, narrowband.LineNoise),
        *(narrowband.MusicNulling, broadband.Bandwidth, broadband.Detection),
        *(broadband.Subsampling, ranges.Range, ranges.CompressedRange),
        *(arrays.Angles, arrays.ArrayNoise, arrays.Coupling),
    )
}


@dataclass(frozen=True, eq=False)
class Run:
    """An experiment as it was run, what it measured, and the CPU seconds that it took."""

    experiment: Experiment
    data: Data
    seed: int
    seconds: float
    machine: str

    def save(self, path: Path) -> None:
        """Write an ``.npz`` file."""
        about = vars(self) | {"experiment": asdict(self.experiment), "data": list(self.data)}
        np.savez_compressed(path, *self.data.values(), about=json.dumps(about))

    @classmethod
    def load(cls, path: Path) -> "Run":
        """Read what `save` wrote to a file named for its experiment."""
        with np.load(path) as file:
            about = json.loads(str(file["about"]))
            about["data"] = {key: file[f"arr_{i}"] for i, key in enumerate(about["data"])}
        about["experiment"] = replace(EXPERIMENTS[path.stem], **about["experiment"])
        return cls(**about)


def run(
    experiment: Experiment,
    seed: int,
    advance: Callable[[], None] = lambda: None,
    mapper: Callable[..., Iterable[tuple[Outcome, float]]] = map,
) -> Run:
    """Run every trial, through a `mapper` that may share them among processes."""
    outcomes, seconds = [], 0.0
    for outcome, spent in mapper(partial(_trial, experiment, seed), range(experiment.trials)):
        outcomes.append(outcome)
        seconds += spent
        advance()
    data = {key: np.array([outcome[key] for outcome in outcomes]) for key in outcomes[0]}
    return Run(experiment, data, seed, seconds, _machine())


@single_threaded_blas()
def _trial(experiment: Experiment, seed: int, number: int) -> tuple[Outcome, float]:
    """Return one trial and its CPU seconds. It has its own stream of random numbers."""
    started = time.process_time()
    generator = np.random.default_rng([seed, zlib.crc32(experiment.name.encode()), number])
    return experiment.trial(generator, number), time.process_time() - started


def _machine() -> str:
    facts = Path("/proc/cpuinfo")
    lines = facts.read_text().splitlines() if facts.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{models[0] if models else platform.machine()} with {os.cpu_count()} cores"
