"""Keeps each finished window on disk, so that an interrupted scan can take up where it stopped."""

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from arrayloc.results.result import Ambiguity, Source
from arrayloc.tracking.bursts import Burst
from arrayloc.tracking.sightings import Look, Sighting


class Checkpoint:
    """A file with a line for each window. Its name stands for all that the results depend on."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writable = True

    def recall(self) -> Iterator[Look]:
        """Yield the windows that were finished, from the first on. A torn line is passed over."""
        wanted = 0
        with suppress(OSError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError, KeyError):
                    index, fields = json.loads(line)
                    if index == wanted:
                        yield _look(fields)
                        wanted += 1

    def keep(self, index: int, look: Look) -> None:
        """Add a window. Failing to is no reason to stop the scan."""
        if not self._writable:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="ascii") as file:
                # The break comes first, to close any line that a crash left unfinished.
                file.write("\n" + json.dumps([index, asdict(look)], default=float))
        except OSError as error:
            self._writable = False
            message = f"Cannot write in {self.path.parent} ({error.strerror}), so if this scan is"
            warnings.warn(f"{message} interrupted it will not resume.", stacklevel=1)

    def remove(self) -> None:
        """Forget the scan, now that it is complete."""
        with suppress(OSError):
            self.path.unlink()


def _look(fields: dict[str, Any]) -> Look:
    sightings = tuple(
        Sighting(
            _source(each["source"]),
            tuple(Burst(**burst) for burst in each["bursts"]),
            tuple(each["doubts"]),
        )
        for each in fields["sightings"]
    )
    return Look(
        fields["start"], fields["end"], fields["resolution"], sightings, tuple(fields["warnings"])
    )


def _source(fields: dict[str, Any]) -> Source:
    others = tuple(Ambiguity(**other) for other in fields.pop("ambiguities"))
    return Source(**fields, ambiguities=others)
