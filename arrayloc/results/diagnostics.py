"""Whatever bears on how far to trust a result, as records. `results.wording` has their text."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Diagnostic:
    """One fact about a result.

    Attributes
    ----------
    code
        What kind of fact it is, such as ``"clipping"``. Codes stay the same in later releases.
    source
        The index of the source that it concerns; None if it concerns them all.
    figures
        What was measured, by name, as JSON values: hertz, seconds, metres, degrees and shares.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Recording, localize
    >>> samples = np.random.default_rng(0).normal(size=(3, 4096)) * [[1], [0], [1]]
    >>> (dead,) = localize(Recording(samples, sample_rate=8000)).diagnostics
    >>> dead.code, dead.figures["channels"]
    ('dead_channels', [1])
    """

    code: str
    source: int | None = None
    figures: Mapping[str, Any] = field(default_factory=dict, hash=False)


def diagnostic(code: str, **figures: Any) -> Diagnostic:
    """Return one that concerns no source in particular."""
    return Diagnostic(code, None, figures)
