"""What every experiment has: seeded trials, a figure, and claims to check."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from arrayloc.support.types import Floats

Outcome = dict[str, ArrayLike]  # of one trial
Data = dict[str, NDArray[Any]]  # of all of them, along the first axis


@dataclass(frozen=True)
class Claim:
    """What the paper says, what was measured, and whether they agree; None for partly."""

    paper: str
    measured: str
    holds: bool | np.bool_ | None


@dataclass(frozen=True)
class Contest:
    """The share of successes in each trial, (trials,), of ours and of the printed methods.

    `misjudged` is the printed OMP's, with the bands taken to be half as wide, or twice.
    """

    success: str
    ours: Floats
    omp: Floats
    cosamp: Floats | None = None
    misjudged: Floats | None = None


@dataclass(frozen=True)
class Experiment(ABC):
    """One figure. A subclass's docstring is its heading and method on the page."""

    name: ClassVar[str]
    paper_trials: ClassVar[int | None] = None
    quick: ClassVar[dict[str, Any]] = {}  # fields to replace for a quick run

    trials: int = 1

    @abstractmethod
    def trial(self, generator: np.random.Generator, number: int) -> Outcome:
        """Draw one scene, and measure at every point of the axes."""

    @abstractmethod
    def draw(self, data: Data) -> Figure:
        """Return the figure."""

    @abstractmethod
    def claims(self, data: Data) -> list[Claim]:
        """Return the rows that this experiment adds to the table."""

    def contest(self, data: Data) -> Contest | None:
        """Return how ours fares against the printed methods, if those were run."""
        return None
