"""Splits a table, saved by a spreadsheet, a script or a person, into rows of cells."""

import csv
import re
import unicodedata
from dataclasses import dataclass

from arrayloc.support.errors import InputError

# A spreadsheet's error values start with "#" too, and must not pass for comments.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)+")
_TRAILING_COMMENT = re.compile(r"\s#\s.*")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eE][+-]?\d+)?")
_SEVERAL_NUMBERS = re.compile(r"[-+\d.,]+(?:\s+[-+\d.,]+)+")
# The comma and the space come last, since they also occur within numbers and names.
_SEPARATORS = ("\t", ";", "|", ",", " ")
# Characters; far more than a position and its remarks need.
_LONGEST_LINE = 1000


@dataclass(frozen=True)
class Row:
    """One line of a table: its number from 1, and its text less any mark of a comment."""

    line: int
    text: str
    comment: bool

    def cells(self, separator: str) -> list[str]:
        """Return the cells without quotes, the spaces around them, or empty ones at the end."""
        text = " ".join(self.text.split()) if separator == " " else self.text
        [cells] = csv.reader([text], delimiter=separator, skipinitialspace=True)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def has_coordinates(self, separator: str) -> bool:
        """Return whether the separator cleanly parts this row into at least two numbers."""
        cells = self.cells(separator)
        clean = not any(_SEVERAL_NUMBERS.fullmatch(cell) for cell in cells)
        return not self.comment and clean and sum(map(is_number, cells)) >= 2


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with a decimal point or comma."""
    return bool(_NUMBER.fullmatch(cell))


def split_rows(text: str) -> list[Row]:
    """Return the lines that hold more than separators and rules."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    rows = []
    for line, content in enumerate(plain.split("\n"), 1):
        if any(letter.isalnum() for letter in content):
            mark = _COMMENT.match(content)
            if len(content) > _LONGEST_LINE and not mark:
                raise InputError(f"line {line} is too long for a position; give each sensor a row")
            body = content[mark.end() if mark else 0 :][:_LONGEST_LINE]
            rows.append(Row(line, body if mark else _TRAILING_COMMENT.sub("", body), bool(mark)))
    return rows


def find_separator(rows: list[Row]) -> str:
    """Return the first separator that makes numbers of most of the rows that any can."""
    counts = {
        separator: sum(row.has_coordinates(separator) for row in rows) for separator in _SEPARATORS
    }
    most = max(counts.values())
    return next((separator for separator, count in counts.items() if 2 * count > most), ",")
