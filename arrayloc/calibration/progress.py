"""The finished steps of a plan, kept on disk so that an interruption loses none."""

import hashlib
import json
from pathlib import Path

from arrayloc.calibration.files import write_whole
from arrayloc.calibration.plan import Plan
from arrayloc.calibration.records import Entry
from arrayloc.calibration.tables import entry_table, table_entry
from arrayloc.errors import InputError

_VERSION = 1


class Progress:
    """What was measured, by the name of its step. With no `path` it is kept only in memory.

    A plan's lists and checks may be edited between runs; its radio and array may not.
    """

    def __init__(self, plan: Plan, path: Path | None = None) -> None:
        self.path = path
        self.finished: dict[str, Entry] = {}
        self._tables: dict[str, object] = {}
        array = plan.array and Path(plan.array).name
        described = repr((_VERSION, plan.devices, plan.setup, array))
        self._radio = hashlib.sha256(described.encode()).hexdigest()

    def resume(self, *, overwrite: bool) -> None:
        """Take up the file's steps. Another plan's are refused, or with `overwrite` dropped."""
        if self.path is None or not self.path.exists():
            return
        try:
            saved = json.loads(self.path.read_bytes())
            if saved["radio"] == self._radio:
                self.finished = {name: table_entry(each) for name, each in saved["steps"].items()}
                self._tables = saved["steps"]
                return
            fault = "is from a plan with another device, settings or array"
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            fault = "is damaged"
        if not overwrite:
            raise InputError(f"{self.path} {fault}; add --overwrite to start afresh")

    def keep(self, entries: dict[str, Entry]) -> None:
        """Add or replace steps, and save them."""
        self.finished |= entries
        if self.path is not None:
            self._tables |= {name: entry_table(entry) for name, entry in entries.items()}
            write_whole(self.path, json.dumps({"radio": self._radio, "steps": self._tables}))

    def discard(self) -> None:
        """Remove the file, once nothing is left to resume."""
        if self.path is not None:
            self.path.unlink(missing_ok=True)
