"""Counts the work of a search, so that it ends however badly the model fits.

Work is counted and not timed, so that the result does not depend on the machine.
"""

from dataclasses import dataclass

_CALL = 5e4  # multiplications that take as long as the interpreter's part in one solve
_HANDLING = 6  # for each value, in scaling, whitening and summing it
_LEAST = 5e8  # allowed for any recording: a few seconds
_PASSES = 300  # allowed besides, for each value of the snapshots
# A step of an exact window's solve, for each of its samples up to so many. Past that, a larger
# window is allowed as many steps.
_STEP, _MOST_SAMPLES = 4, 2**16
_RESERVE = 0.25  # of all that


@dataclass
class Effort:
    """The multiplications `spent` on snapshots of `size` values."""

    size: int = 0
    spent: float = 0.0

    def spend(self, values: int, rank: int) -> None:
        """Count one solve for so many `values`, with sources of that `rank` in the covariance."""
        self.spent += _CALL + values * (rank + _HANDLING)

    def spend_on_window(self, steps: float, samples: int) -> None:
        """Count so many `steps` of conjugate gradients, on `samples` of all the sensors."""
        self.spent += steps * _STEP * min(samples, _MOST_SAMPLES)

    @property
    def share(self) -> float:
        """How much of what is allowed has been spent."""
        return self.spent / (_LEAST + _PASSES * self.size)

    @property
    def exhausted(self) -> bool:
        """Whether the search should settle for what it has."""
        return self.share >= 1

    @property
    def overdrawn(self) -> bool:
        """Whether the reserve is gone too, from which what it has is tested for gain errors."""
        return self.share >= 1 + _RESERVE
