"""Run the paper's experiments, and write a page of figures with its claims checked."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

if not __package__:  # run as `python tools/reproduce`
    sys.path[0] = str(Path(__file__).resolve().parents[2])

from tools.reproduce.page import kept_run, verdict, write_figure, write_page
from tools.reproduce.running import EXPERIMENTS, Run, run


def parse_arguments() -> argparse.Namespace:
    """Return the command line's arguments, or exit with what is wrong with them."""
    parser = argparse.ArgumentParser(prog="tools/reproduce", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(EXPERIMENTS)}; default: all")
    add("--output", type=Path, help="folder to write to, replacing the runs of these experiments")
    add("--quick", action="store_true", help="one trial at a few points, to see that all runs")
    add("--trials", type=int, help="in place of each experiment's own number")
    add("--seed", type=int, default=0)
    add("--redraw", action="store_true", help="draw the runs kept in the folder; measure nothing")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in EXPERIMENTS]:
        parser.error(f"no experiment is called {unknown[0]}; there are {', '.join(EXPERIMENTS)}")
    if arguments.seed < 0 or (arguments.trials is not None and arguments.trials < 1):
        parser.error("--trials must be at least 1, and --seed at least 0")
    arguments.names = arguments.names or list(EXPERIMENTS)
    arguments.output = arguments.output or Path("build", "quick" if arguments.quick else "paper")
    if arguments.redraw:
        if arguments.trials or arguments.seed:
            parser.error("--redraw measures nothing, so takes neither --trials nor --seed")
        for name in arguments.names:
            if not kept_run(arguments.output, name).exists():
                parser.error(f"{arguments.output} holds no run of {name}; leave out --redraw")
    try:
        kept_run(arguments.output, "").parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {arguments.output}: {error.strerror}")
    return arguments


def measure(name: str, arguments: argparse.Namespace, console: Console) -> Run:
    """Run one experiment with a progress bar, and keep its measurements."""
    experiment = EXPERIMENTS[name]
    if arguments.quick:
        experiment = replace(experiment, trials=1, **experiment.quick)
    if arguments.trials and EXPERIMENTS[name].trials > 1:  # single examples stay single
        experiment = replace(experiment, trials=arguments.trials)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with (
        ProcessPoolExecutor(mp_context=get_context("spawn")) as pool,
        Progress(*columns, console=console, transient=True) as progress,
    ):
        mapper = pool.map if experiment.trials > 1 else map
        task = progress.add_task(name, total=experiment.trials)
        done = run(experiment, arguments.seed, lambda: progress.advance(task), mapper)
    done.save(kept_run(arguments.output, name))
    return done


def main() -> None:
    """Run the command."""
    arguments = parse_arguments()
    console = Console(highlight=False, markup=False, soft_wrap=True)
    for name in arguments.names:
        if arguments.redraw:
            done = Run.load(kept_run(arguments.output, name))
        else:
            done = measure(name, arguments, console)
        write_figure(done, arguments.output)
        console.print(f"{name}, {done.seconds:.1f} s", style="bold")
        for claim in done.experiment.claims(done.data):
            console.print(f"  {claim.paper}? {verdict(claim).strip('*')}\n    {claim.measured}.")
    console.print(f"Wrote {write_page(arguments.output)}")


if __name__ == "__main__":
    main()
