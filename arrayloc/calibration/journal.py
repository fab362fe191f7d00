"""The finished steps of a plan, kept on disk so that an interruption loses none."""

import hashlib
import json
from pathlib import Path

from arrayloc.calibration.plan import Plan
from arrayloc.corrections.calibration_file import write_whole
from arrayloc.corrections.entries import Entry
from arrayloc.corrections.entry_tables import entry_table, table_entry
from arrayloc.support.errors import InputError
from arrayloc_hw.advice import option

_VERSION = 1


class Progress:
    """What was measured, by the name of its step. With no `path` it is kept only in memory.

    A plan's lists and checks may be edited between runs; its radio and array may not.
    """

    def __init__(self, plan: Plan, path: Path | None = None) -> None:
        self.path = path
        self.finished: dict[str, Entry] = {}
        self._tables: dict[str, object] = {}
        self._outputs: list[str] = []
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
                self._tables, self._outputs = saved["steps"], list(saved["outputs"])
                return
            fault = "is from a plan with another device, settings or array"
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            fault = "is damaged"
        if not overwrite:
            raise InputError(
                f"{self.path} {fault}; add {option('overwrite', True)} to start afresh"
            )

    def keep(self, entries: dict[str, Entry]) -> None:
        """Add or replace steps, and save them."""
        self.finished |= entries
        self._tables |= {name: entry_table(entry) for name, entry in entries.items()}
        self._save()

    def claim(self, *outputs: Path | None) -> None:
        """Note files that hold a partial result, which a later run may therefore replace."""
        self._outputs += [str(path.resolve()) for path in outputs if path]
        self._save()

    def claims(self, output: Path | None) -> bool:
        """Return whether an earlier run wrote this file."""
        return output is not None and str(output.resolve()) in self._outputs

    def discard(self) -> None:
        """Remove the file, once nothing is left to resume."""
        if self.path is not None:
            self.path.unlink(missing_ok=True)

    def _save(self) -> None:
        if self.path is not None:
            saved = {"radio": self._radio, "outputs": self._outputs, "steps": self._tables}
            write_whole(self.path, json.dumps(saved))
