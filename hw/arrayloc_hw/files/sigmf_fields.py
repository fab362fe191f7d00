"""SigMF's JSON, with each field checked as it is asked for."""

import builtins
import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import Blob

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
SIGMF_VERSION = "1.2.6"
EXTENSIONS = {"spatial": "1.0.0", "arrayloc": "1.0.0"}

# Room for some hundred thousand annotations. Parsed JSON takes many times its size in memory.
_LARGEST_BYTES = 2**26
# The standard's bound on counts, and far beyond its bound on any other number.
_LARGEST_NUMBER = 2**63


@dataclass(frozen=True)
class Fields:
    """A JSON object. An absent field is None or empty; one of the wrong type is an error."""

    values: dict[str, Any]

    @classmethod
    def of(cls, value: builtins.object, name: str) -> "Fields":
        """Return a JSON value that must be an object."""
        if not isinstance(value, dict):
            raise InputError(f"its SigMF metadata is damaged: {name} must be a JSON object")
        return cls(value)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def text(self, name: str) -> str | None:
        """Return a string."""
        value: str | None = self._checked(name, str, "text")
        return value

    def number(self, name: str) -> float | None:
        """Return a finite number; some programs write one as text."""
        value = self._checked(name, int | float | str, "a number")
        try:
            number = None if value is None else float(value)
            if number is None or abs(number) < _LARGEST_NUMBER:
                return number
        except (ValueError, OverflowError):
            pass
        raise self._wrong(name, "a number")

    def count(self, name: str) -> int | None:
        """Return a whole number that is not negative."""
        number = self.number(name)
        if number is None:
            return None
        if number < 0 or not number.is_integer():
            raise self._wrong(name, "a whole number, 0 or more")
        exact = self.values[name]
        return exact if type(exact) is int else int(number)

    def list(self, name: str) -> builtins.list[Any]:
        """Return an array."""
        return self._checked(name, builtins.list, "a list") or []

    def object(self, name: str) -> "Fields":
        """Return an object."""
        return Fields(self._checked(name, dict, "a JSON object") or {})

    def objects(self, name: str) -> builtins.list["Fields"]:
        """Return an array of objects."""
        return [Fields.of(item, f"each of {name}") for item in self.list(name)]

    def _checked(self, name: str, kind: Any, what: str) -> Any:
        value = self.values.get(name)
        if value is not None and not isinstance(value, kind):
            raise self._wrong(name, what)
        return value

    def _wrong(self, name: str, what: str) -> InputError:
        return InputError(f"its {name} must be {what}, not {self.values[name]!r:.60}; correct it")


def load_fields(name: str, blob: Blob) -> Fields:
    """Parse a metadata or collection file."""
    if blob.size > _LARGEST_BYTES:
        raise InputError(f"{name} is over {_LARGEST_BYTES >> 20} MiB, too large for SigMF metadata")
    text = blob.read(0, blob.size)
    try:
        return Fields.of(json.loads(text), "the whole")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is truncated or not valid JSON ({error}); correct it") from None


def timestamp(start: datetime, seconds: float) -> str:
    """Return the moment `seconds` after `start`, as SigMF spells it."""
    return (start.astimezone(UTC) + timedelta(seconds=seconds)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
