"""Text and TOML files as people save them. Geometry, scenes and plans are all read through here."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from arrayloc.support.errors import InputError
from arrayloc.support.units import Unit, parse_quantity

# Room for thousands of sensors; anything larger is a recording named by mistake.
_LARGEST = 2**21
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1f]")
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)


def read_text(path: str | PathLike[str]) -> str:
    """Return a small text file's contents, with every line ended by a line feed.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is taken as Windows-1252, which can
    garble a name but no number.
    """
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > _LARGEST:
        raise InputError(f"{path} is over {_LARGEST >> 20} MB; a short text file is wanted here")
    text = _decode(raw)
    if text is None or _CONTROLS.search(text):
        raise InputError(f"{path} is not text, or is damaged; save it as plain text in UTF-8")
    if not text.strip():
        raise InputError(f"{path} is empty")
    text = re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    return _CODE_FENCE.sub("", text)


def _decode(raw: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return None if encoding else raw.decode("cp1252", errors="replace")


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Start the message of any `InputError` raised within with a file's name or a part of one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Return the contents of TOML text. A fault's message shows its line and the likely remedy."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        hint = f" in {line!r}" if line else ""
        if re.search(r"=\s*[-+\d.]+\s*[a-zA-Z°µ]", line):
            hint += '; put a value that has a unit in quotes, like "2.4 MHz"'
        elif re.search(r"=\s*[-+]?\d+,\d", line):
            hint += "; write decimals with a point"
        elif re.search("[\u201c\u201d\u2018\u2019]", line):
            hint += "; use straight quotes"
        raise InputError(f"it is not valid TOML: {error}{hint}") from None


class Section:
    """One table of a TOML file, whose values are checked as they are taken.

    Parameters
    ----------
    values
        The table. The letter case of its keys does not matter.
    keys
        All the keys that it may have; any other is refused.
    required
        The keys that it must have.

    Examples
    --------
    >>> Section({"rate": "2.4 MHz"}, keys=["rate", "gain"]).quantity("rate", "Hz")
    2400000.0
    >>> Section({"gian": 3}, keys=["rate", "gain"])
    Traceback (most recent call last):
    arrayloc_hw.errors.InputError: unknown key 'gian'; did you mean 'gain'?
    """

    def __init__(
        self, values: Mapping[str, Any], *, keys: Collection[str], required: Collection[str] = ()
    ) -> None:
        self.values = {key.lower(): value for key, value in values.items()}
        if len(self.values) < len(values):
            raise InputError("a key is given twice, in different letter case; remove one")
        for key in self.values:
            if key not in keys:
                close = difflib.get_close_matches(key, keys, n=1)
                remedy = f"did you mean {close[0]!r}?" if close else f"use {', '.join(keys)}"
                raise InputError(f"unknown key {key!r}; {remedy}")
        for key in required:
            if key not in self.values:
                raise InputError(f"{key} is missing; add a line '{key} = ...'")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def quantity(self, key: str, unit: Unit) -> float:
        """Return a finite number, which may be written as text with a unit: ``"2.4 MHz"``."""
        with naming(key):
            return parse_quantity(str(self.values[key]), unit)

    def integer(self, key: str) -> int:
        """Return a whole number."""
        value = self.values[key]
        if type(value) is float and value.is_integer():
            return int(value)
        return int(self._typed(key, int, "a whole number"))

    def flag(self, key: str) -> bool:
        """Return true or false."""
        return bool(self._typed(key, bool, "true or false, without quotes"))

    def text(self, key: str) -> str:
        """Return a string, less the spaces around it."""
        return str(self._typed(key, str, "text in quotes")).strip()

    def tables(self, key: str) -> list[dict[str, Any]]:
        """Return the tables headed ``[[key]]``, which may be none."""
        value = self.values.get(key, [])
        tables = value if isinstance(value, list) else [value]
        if not all(isinstance(table, dict) for table in tables):
            raise InputError(f"each {key} must be a table under the heading [[{key}]]")
        return tables

    def _typed(self, key: str, kind: type, described: str) -> Any:
        value = self.values[key]
        if type(value) is not kind:
            raise InputError(f"{key} must be {described}; got {value!r:.60}")
        return value
