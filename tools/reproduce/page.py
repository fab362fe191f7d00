"""Writes the page and its figures from the runs kept in a folder."""

import inspect
from io import BytesIO
from pathlib import Path
from string import Template

import numpy as np
from PIL import Image

from tools.reproduce.experiment import Claim
from tools.reproduce.running import EXPERIMENTS, Run

_DOTS_PER_INCH, _COLOURS = 90, 128  # a figure is then some 20 kB


def kept_run(folder: Path, name: str) -> Path:
    """Return where an experiment's measurements are kept."""
    return folder / "figures" / "measured" / f"{name}.npz"


def write_figure(run: Run, folder: Path) -> None:
    """Draw a run's figure."""
    picture = BytesIO()
    run.experiment.draw(run.data).savefig(picture, dpi=_DOTS_PER_INCH)
    small = Image.open(picture).convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    small.save(folder / "figures" / f"{run.experiment.name}.png", optimize=True)


def write_page(folder: Path) -> Path:
    """Write ``paper.md`` from every run in `folder`, and return its path."""
    paths = [kept_run(folder, name) for name in EXPERIMENTS]
    runs = [Run.load(path) for path in paths if path.exists()]
    template = Template(Path(__file__).with_name("page.md").read_text(encoding="utf-8"))
    text = template.substitute(
        claims="\n".join(_row(r, claim) for r in runs for claim in r.experiment.claims(r.data)),
        contests="\n".join(filter(None, map(_contest_row, runs))),
        experiments="\n\n".join(map(_section, runs)),
        minutes=f"{sum(run.seconds for run in runs) / 60:.0f}",
        machine=" and ".join(sorted({run.machine for run in runs})),
    )
    page = folder / "paper.md"
    page.write_text(text, encoding="utf-8")
    return page


def verdict(claim: Claim) -> str:
    """Return a word for whether the measurement bears the paper out."""
    return "**partly**" if claim.holds is None else "yes" if claim.holds else "**no**"


def _described(run: Run) -> tuple[str, str]:
    title, method = inspect.cleandoc(type(run.experiment).__doc__ or "").split(".\n\n", 1)
    return title, method


def _link(run: Run, text: str) -> str:
    anchor = _described(run)[0].lower().replace(",", "").replace(" ", "-")
    return f"[{text}](#{anchor})"


def _row(run: Run, claim: Claim) -> str:
    return f"| {_link(run, claim.paper)} | {claim.measured}. | {verdict(claim)} |"


def _contest_row(run: Run) -> str | None:
    if not (contest := run.experiment.contest(run.data)):
        return None
    shares = contest.ours, contest.omp, contest.cosamp, contest.misjudged
    leads = 100 * (contest.ours - max((s for s in shares[1:3] if s is not None), key=np.mean))
    lead, doubt = leads.mean(), 2 * leads.std() / np.sqrt(max(len(leads) - 1, 1))
    standing = "ahead" if lead > doubt else "**behind**" if lead < -doubt else "level"
    cells = ["" if each is None else f"{each.mean():.1%}" for each in shares]
    cells += [f"{lead:+.1f} ± {doubt:.1f}, {standing}".replace("-", "−")]
    return f"| {_link(run, _described(run)[0])} | {contest.success} | {' | '.join(cells)} |"


def _section(run: Run) -> str:
    (title, method), experiment = _described(run), run.experiment
    trials = f"{experiment.trials} trial{'s' * (experiment.trials > 1)}"
    if experiment.trials < (experiment.paper_trials or 0):
        trials += f" (**fewer than the paper's {experiment.paper_trials}**)"
    return (
        f"### {title}\n\n{method}\n\n![{title}](figures/{experiment.name}.png)\n\n"
        f"`{experiment.name}`: {trials}, seed {run.seed}, {run.seconds:.0f} s."
    )
