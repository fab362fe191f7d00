"""What a user can tell a reader about a file that does not speak for itself."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None leaves a choice to the reader. `arrayloc.read` describes the first six.

    Attributes
    ----------
    sensors
        How many positions the user gave: a hint, used only where the file is ambiguous.
    tuned
        Whether the user gave a carrier: another such hint.
    sample_rate
        The hertz that the user gave: a hint to what a figure in the file's name is.
    """

    format: str | None = None
    interleaved: int | None = None
    dataset: str | None = None
    time_axis: int | None = None
    iq: bool | None = None
    salvage: bool = False
    sensors: int | None = None
    tuned: bool = False
    sample_rate: float | None = None
