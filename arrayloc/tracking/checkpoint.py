"""Keeps each finished window on disk, so that an interrupted scan can take up where it stopped."""

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from arrayloc.results.diagnostics import Diagnostic
from arrayloc.results.result import Ambiguity, Burst, Source
from arrayloc.tracking.sightings import Sighting, WindowResult


class Checkpoint:
    """A file with a line for each window. Its name stands for all that the results depend on."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writable = True

    def recall(self) -> Iterator[WindowResult]:
        """Yield the windows that were finished, from the first on. A torn line is passed over."""
        wanted = 0
        with suppress(OSError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError, KeyError):
                    index, fields = json.loads(line)
                    if index == wanted:
                        yield _result(fields)
                        wanted += 1

    def keep(self, index: int, result: WindowResult) -> None:
        """Add a window. Failing to is no reason to stop the scan."""
        if not self._writable:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="ascii") as file:
                # The break comes first, to close any line that a crash left unfinished.
                file.write("\n" + json.dumps([index, asdict(result)], default=float))
        except OSError as error:
            self._writable = False
            message = f"Cannot write in {self.path.parent} ({error.strerror}), so if this scan is"
            warnings.warn(f"{message} interrupted it will not resume.", stacklevel=1)

    def remove(self) -> None:
        """Forget the scan, now that it is complete."""
        with suppress(OSError):
            self.path.unlink()


def _result(fields: dict[str, Any]) -> WindowResult:
    sightings = tuple(
        Sighting(tuple(map(_burst, each["bursts"])), _diagnostics(each))
        for each in fields["sightings"]
    )
    times = fields["start"], fields["end"]
    return WindowResult(*times, fields["resolution"], sightings, _diagnostics(fields))


def _diagnostics(fields: dict[str, Any]) -> tuple[Diagnostic, ...]:
    return tuple(Diagnostic(**each) for each in fields["diagnostics"])


def _burst(fields: dict[str, Any]) -> Burst:
    source = fields.pop("source")
    others = tuple(Ambiguity(**other) for other in source.pop("ambiguities"))
    position = source.pop("position")
    return Burst(
        Source(**source, ambiguities=others, position=position and tuple(position)), **fields
    )
