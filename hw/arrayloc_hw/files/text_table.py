"""The numbers in a CSV or text file, however a program or a spreadsheet spelled them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.facts import parse_time

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```|;\s*[A-Za-z]{4})")
_REAL = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"\(?[+-]?{_REAL}(?:[+-]{{1,2}}{_REAL})?[ij]?\)?", re.IGNORECASE)
_IMAGINARY = re.compile(r"(?<=[\d.nNfF])[ijIJ](?![a-zA-Z])")
# MATLAB's display has spaces around the sign of an imaginary part.
_SPACED_SIGN = re.compile(r" +([+-]) +(?=[\d.]\S*[ij])")
_CLOCK = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)")
# The lines that are looked at to tell the separator, and the most above the numbers.
_LINES_TRIED, _MOST_ABOVE = 200, 1000
_ADVICE = "give plain numbers, a row for each instant and a column for each channel"


@dataclass(frozen=True)
class NumberTable:
    """A table of numbers.

    Attributes
    ----------
    values
        (rows, columns), NaN where a cell is empty. A first column of dates is in Unix seconds.
    headings
        One for each column, or none.
    preamble
        The lines above the numbers.
    empty_rows
        How many rows among the numbers had none, and were passed over.
    """

    values: NDArray[Any]
    headings: list[str]
    preamble: list[str]
    empty_rows: int


def number_table(text: str) -> NumberTable:
    r"""Return the table in a text.

    >>> number_table("left;right\n0,5;-1\n2;").values.tolist()
    [[0.5, -1.0], [2.0, nan]]
    """
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    lines = text.splitlines()
    opening = list(islice(_rows(lines, 0), _MOST_ABOVE))
    separator = _separator([line for _, line in opening])
    first = next((number for number, line in opening if _is_data(line, separator)), len(lines))
    if first + 1 < len(lines) and _numbers_columns(_cells(lines[first], separator)):
        first += 1
    sample = [_cells(line, separator) for _, line in islice(_rows(lines, first), _LINES_TRIED)]
    if not sample:
        example = f", only such as {opening[-1][1][:60]!r}" if opening else ""
        raise InputError(f"it is text with no rows of numbers alone{example}; {_ADVICE}")
    _check_marks([cell for cells in sample for cell in cells[1:] or cells])
    above = [line for line in lines[:first] if not _is_empty(line)]
    for number, line in _rows(lines[:first], 0):
        cells = _cells(line, separator)
        if 2 * sum(map(_is_value, cells)) > len(cells) > 2 and not _numbers_columns(cells):
            raise InputError(f"line {number + 1} ({line[:60]!r}) is not all numbers; {_ADVICE}")
    is_complex = any(_IMAGINARY.search(cell) for cells in sample for cell in cells)
    values = _values(lines, first, separator, complex if is_complex else float)
    within = dropwhile(_is_empty, reversed(lines[first:]))
    headings = _headings(above, separator, values.shape[1])
    return NumberTable(values, headings, above, sum(map(_is_empty, within)))


def _is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"\x1a')


def _rows(lines: list[str], first: int) -> Iterator[tuple[int, str]]:
    """Yield the index and text of each line from `first` that is neither blank nor a comment."""
    for number in range(first, len(lines)):
        if not (_is_empty(lines[number]) or _COMMENT.match(lines[number])):
            yield number, lines[number]


def _separator(rows: list[str]) -> str:
    """Return what parts the cells. A space stands for any run of blanks, or for one column."""
    rows = [row[:2000] for row in rows[-_LINES_TRIED:]]
    for mark in ";|\t":
        if 2 * sum(mark in row.strip() for row in rows) > len(rows):
            return mark
    commas = [row for row in rows if "," in row]
    if 2 * len(commas) <= len(rows):
        return " "
    # The comma is a decimal mark if it never stands beside a blank or a sign, or twice in a word,
    # and the numbers are either parted by blanks or such as two whole numbers would not be.
    words = [word for row in commas[len(commas) // 10 :] for word in row.split()[:50]]
    if all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", word) for word in words):
        fraction = any(re.search(r"^-0,|,0\d", word) for word in words)
        return " " if fraction or len(words) > len(commas) else ","
    return ","


def _cells(line: str, separator: str) -> list[str]:
    if " " in line:
        line = _CLOCK.sub("T", _SPACED_SIGN.sub(r"\1", line))
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        [cells] = csv.reader([line], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _date(cell: str) -> float | None:
    time = parse_time(cell) if ":" in cell else None
    return None if time is None else time.timestamp()


def _is_data(line: str, separator: str) -> bool:
    first, *others = _cells(line, separator)
    filled = list(filter(None, others if _date(first) is not None else [first, *others]))
    return bool(filled) and all(map(_is_value, filled))


def _numbers_columns(cells: list[str]) -> bool:
    """Return whether a row is a header that only numbers the columns, as pandas writes."""
    numbers = list(filter(None, cells))
    return len(cells) > 1 and any(
        numbers == [str(start + n) for n in range(len(numbers))] for start in (0, 1)
    )


def _check_marks(cells: list[str]) -> None:
    """Refuse whole numbers with a mark for thousands, which would pass for small fractions."""
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    grouped = marked and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
    if grouped and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells):
        raise InputError(f"{marked[0]} may have a decimal mark or one for thousands; {_ADVICE}")


def _values(lines: list[str], first: int, separator: str, dtype: type) -> NDArray[Any]:
    number, width = first, 0

    def plain() -> Iterator[str]:
        nonlocal number, width
        for number, line in _rows(lines, first):
            cells = _cells(line, separator)
            width = width or len(cells)
            if len(cells) < width or any(cells[width:]):
                raise InputError(
                    f"line {number + 1} has {len(cells)} values where the first row has {width}, "
                    "so the file is truncated or not a table; correct that line or remove it"
                )
            if (date := _date(cells[0])) is not None:
                cells[0] = repr(date)
            row = ";".join(cell or "nan" for cell in cells[:width]).replace(",", ".")
            yield _IMAGINARY.sub("j", row) if dtype is complex else row

    try:
        return np.loadtxt(plain(), dtype, comments=None, delimiter=";", ndmin=2)
    except InputError:
        raise
    except ValueError:  # NumPy takes a line at a time, so the last that it was given is at fault
        wrong = [cell for cell in _cells(lines[number], separator) if not _is_value(cell or "0")]
        shown = (wrong or [lines[number]])[0][:40]
        raise InputError(f"line {number + 1}: {shown!r} is not a number; {_ADVICE}") from None


def _headings(above: list[str], separator: str, width: int) -> list[str]:
    """Return the nearest row that names the columns, with any row of units below it joined on."""
    rows = []
    for line in above[-2:]:
        splits = [_cells(line.lstrip("#%/ "), mark) for mark in (separator, ",", " ")]
        rows += [
            cells[:width] for cells in splits if width <= len(cells) and not any(cells[width:])
        ][:1]
    if len(rows) == 2 and len(set(rows[1][1:])) <= 1 < len(set(rows[0])) - 1:
        return [f"{name} {unit}".strip() for name, unit in zip(*rows, strict=True)]
    return rows[-1] if rows else []
