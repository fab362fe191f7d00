"""A calibration, and its file: TOML to which entries can be appended."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

from arrayloc.corrections.entries import Entry
from arrayloc.corrections.entry_tables import entry_table, table_entry
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import naming, parse_toml, read_text

FORMAT = "arrayloc calibration"
# Only a pattern needs the later version, so other files stay readable by an older arrayloc.
_PLAIN_VERSION, VERSION = 1, 2
_HEADER = f"""\
# Hertz, metres, degrees and decibels; delays are in samples. Lists have a value for each channel.
format = "{FORMAT}"
"""
# Room for thousands of entries. A file beyond the smaller size was not edited by hand.
_LARGEST, _LARGEST_EDITED = 2**26, 2**20
_HDF5_MARK, _HEAD = b"\x89HDF", 1024


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` measured. Pass it, or its file, to `localize`.

    Attributes
    ----------
    entries
        One for each carrier, gain and time. Each has the fields of the file's tables of the same
        names: ``conditions``, ``quality``, ``response``, ``cables``, ``sensors``, ``pattern`` and
        ``held_out``.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Recording, calibrate
    >>> noise = np.random.default_rng(0).normal(size=(8192, 2)) @ [1, 1j]
    >>> calibration = calibrate(Recording([noise, 1j * noise], sample_rate=1e6))
    >>> round(calibration.entries[0].response.phase[1])
    90
    """

    entries: tuple[Entry, ...]

    def __repr__(self) -> str:
        count = len(self.entries)
        return f"Calibration({count} {'entry' if count == 1 else 'entries'})"

    @property
    def warnings(self) -> list[str]:
        """Whatever bears on how far to trust it, a sentence each."""
        return list(dict.fromkeys(text for entry in self.entries for text in entry.warnings))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Calibration":
        """Read a saved calibration.

        Parameters
        ----------
        path
            A calibration file, or an HDF5 recording that has one stored with it.
        """
        text = _file_text(Path(path))
        with naming(path):
            return parse(text)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as TOML.

        Parameters
        ----------
        path
            Where to save it.
        overwrite
            Whether a file that exists may be replaced.
        """
        if Path(path).exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or pass overwrite=True")
        write_whole(Path(path), as_text(self.entries))


def as_text(entries: Sequence[Entry]) -> str:
    """Return a calibration file's text."""
    version = VERSION if any(entry.pattern for entry in entries) else _PLAIN_VERSION
    return f"{_HEADER}version = {version}\n" + "".join(map(entry_text, entries))


def entry_text(entry: Entry) -> str:
    """Return the text that adds an entry to a file's."""
    lines = ["", "[[entry]]"]
    for key, value in entry_table(entry).items():
        if isinstance(value, dict):
            lines += ["", f"[entry.{key}]", *(_line(*pair) for pair in value.items())]
        else:
            lines.append(_line(key, value))
    return "\n".join([*lines, ""])


@lru_cache(maxsize=2)  # each window of a scan brings the same text
def parse(text: str) -> Calibration:
    """Return the calibration in a file's text."""
    contents = parse_toml(text) if FORMAT in text else {}
    if contents.get("format") != FORMAT:
        raise InputError("it is not a calibration; make one with `arrayloc calibrate`")
    version, tables = contents.get("version"), contents.get("entry")
    if version not in (_PLAIN_VERSION, VERSION):
        raise InputError(
            f"it is a calibration of version {version!r:.20}, and this arrayloc reads versions "
            f"up to {VERSION}; upgrade arrayloc"
        )
    if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
        raise InputError("the calibration has no [[entry]]; it may have been cut short")
    entries = []
    for number, table in enumerate(tables):
        with naming(f"entry {number} is damaged"):
            entries.append(table_entry(table))
    return Calibration(tuple(entries))


def write_whole(path: Path, text: str) -> None:
    """Write a file so that it is either all there or as it was."""
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; name a file to write")
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", errors="replace") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None
    finally:
        draft.unlink(missing_ok=True)


def _file_text(path: Path) -> str:
    if not path.is_file():
        return read_text(path)
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if head.startswith(_HDF5_MARK):
        from arrayloc_hw.files.native import is_native, read_native

        if not (text := is_native(path) and read_native(path).calibration):
            raise InputError(
                f"{path} is a recording with no calibration; make one with `arrayloc calibrate`"
            )
        return text
    if b"\0" * 4 in head or head.startswith(b"RIFF") or path.stat().st_size > _LARGEST:
        return ""  # a recording, named by mistake
    if path.stat().st_size > _LARGEST_EDITED:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    return read_text(path)


def _line(key: str, value: Any) -> str:
    if isinstance(value, list) and value and (key == "warnings" or isinstance(value[-1], list)):
        return "\n".join([f"{key} = [", *(f"  {_literal(row)}," for row in value), "]"])
    return f"{key} = {_literal(value)}"


def _literal(value: Any) -> str:
    """Return a value as TOML, which is JSON but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
