"""What a file holds, whatever its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# The key in `settings` for the compass bearing of the array's +x axis, in degrees east of north.
HEADING = "heading"


class Samples(Protocol):
    """A (channels, time) array that may still be on disk. A NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(channels, time)."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """Floating or complex; stored integers are scaled so that full scale is 1."""

    def __getitem__(self, key: Any, /) -> Any: ...


@dataclass(frozen=True)
class Segment:
    """An unbroken run of samples. Analysis never joins samples across two.

    Attributes
    ----------
    start, length
        Place within the samples.
    time
        Seconds from the recording's start time to the run's first sample, where known.
    center_frequency
        Hertz, where the run was tuned differently from the recording.
    reference
        Whether the run holds a calibration reference, which analysis leaves out.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Recording, Segment
    >>> segments = [Segment(0, 1000, time=0.0), Segment(1000, 1000, time=5.0)]
    >>> Recording(np.zeros(2000), sample_rate=1000, segments=segments).time_at(1500)
    5.5
    """

    start: int
    length: int
    time: float | None = None
    center_frequency: float | None = None
    reference: bool = False


@dataclass(frozen=True)
class Stored:
    """The contents of a file. What the file does not state is None or empty.

    Attributes
    ----------
    samples
        (channels, time).
    sample_rate, center_frequency
        Hertz.
    positions
        (channels, 3) metres.
    speed
        Metres a second.
    observed
        Boolean, the shape of the samples; False where a sample is missing.
    segments
        In order; empty means one run of everything.
    start_time
        Of the first sample, with a time zone.
    settings
        The receiver's settings and health, as JSON values.
    calibration
        The text of a calibration file that belongs to these samples.
    notes
        What was inferred rather than read, a sentence each.
    first_index
        The first sample's number in a count that the files of other channels share.
    channel_index
        The first channel's place in an array that is spread over several files.
    codes
        For each channel, ``NETWORK.STATION.LOCATION.CHANNEL``.
    coordinates
        (channels, 3): degrees of longitude and of latitude, and metres of height.
    """

    samples: Samples
    sample_rate: float | None = None
    center_frequency: float | None = None
    positions: NDArray[np.float64] | None = None
    speed: float | None = None
    observed: Samples | None = None
    segments: tuple[Segment, ...] = ()
    start_time: datetime | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    calibration: str | None = None
    notes: tuple[str, ...] = ()
    first_index: int | None = None
    channel_index: int | None = None
    codes: tuple[str, ...] = ()
    coordinates: NDArray[np.float64] | None = None
