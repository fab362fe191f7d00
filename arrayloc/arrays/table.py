"""Sensor positions from a table: which column is which axis, and in what unit."""

import re
from dataclasses import dataclass

import numpy as np

from arrayloc.arrays.geometry import (
    EAST,
    GEOGRAPHIC_NOTE,
    METRES_PER,
    MOST_SENSORS,
    Geometry,
    east_north_up,
)
from arrayloc.arrays.rows import Row, find_separator, is_number, split_rows
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats

_SPELLINGS = {
    "x": "x",
    "y": "y",
    "east": "east easting e",
    "north": "north northing n",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat",
    "z": "z up u height altitude alt elevation elev",
    "depth": "depth down",
    "channel": "channel chan ch",
}
_MEANING = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_PLANES = (("x", "y"), ("east", "north"), ("longitude", "latitude"))
_DEGREES = {"deg", "degree", "degrees", "dd", "n", "e"}
_SUMMARIES = {"total", "sum", "mean", "average"}
_FILLER = re.compile(
    r"\b(?:pos|position|coord|coordinate|offset|axis|mic|sensor|antenna|number|no|wgs|in(?= \w))\b"
)
_AXIS_RUN_ON = re.compile(r"\b(?:pos)?([xyz])(?:pos)?(mm|cm|km|m)?\b")
_STATED_UNIT = re.compile(rf"(?:\bin |\bunits?\W+|[(\[])({'|'.join(METRES_PER)})\b(?![/ ]\w?s\b)")
_HEADER_ADVICE = "name the columns x, y, z, or east, north, up, or latitude, longitude, height"


@dataclass(frozen=True)
class _Column:
    """A column's place in its row, its heading, and what follows the axis there."""

    index: int
    heading: str
    unit: str = ""


def parse_table(text: str) -> Geometry:
    r"""Return the positions in a table that has one row for each sensor.

    >>> parse_table("Name;Y [cm];X [cm]\nleft;2,5;-10\nright;0;10").positions.tolist()
    [[-0.1, 0.025, 0.0], [0.1, 0.0, 0.0]]
    """
    rows = split_rows(text)
    if len(rows) > 2 * MOST_SENSORS:
        raise InputError(f"it has {len(rows)} rows, and at most {MOST_SENSORS} sensors are allowed")
    separator = find_separator(rows)
    above, headings, body = _split_at_header(rows, separator)
    if not body:
        raise InputError("it holds no positions; give a row of x, y, z for each sensor")
    table = {row.line: row.cells(separator) for row in body}
    if separator == "\t":
        headings, table = _close_up(headings, table)
    if {cell.lower() for cell in table[body[-1].line]} & _SUMMARIES:
        raise InputError(f"line {body[-1].line} is a summary and not a sensor; remove it")

    notes: list[str] = []
    if headings:
        headings, table = _take_units_row(headings, table)
        _check_widths(table, len(headings), exact=separator == " ")
        columns = _named_columns(headings)
        notes += _unused_columns(headings, columns, table)
    else:
        columns = _unnamed_columns(table)
        notes.append(f"The geometry has no header; its columns were read as {', '.join(columns)}.")
    values = _read_numbers(table, columns)
    values = _in_metres(values, columns, above, notes)
    return Geometry(
        _positions(values, notes),
        notes=tuple(notes),
        heading=EAST if {"east", "longitude"} & values.keys() else None,
        names=() if "channel" in values else _names(table),
    )


def _split_at_header(rows: list[Row], separator: str) -> tuple[list[Row], list[str], list[Row]]:
    """Return the rows above the header, its headings (none if it is absent) and the data rows."""
    first = next((n for n, row in enumerate(rows) if row.has_coordinates(separator)), len(rows))
    # Nearest the numbers first. A comment may be the header, as NumPy writes it, if no other is.
    places = [*reversed(range(first)), *(n for n in range(first, len(rows)) if not rows[n].comment)]
    for place in sorted(places, key=lambda n: rows[n].comment):
        if headings := _headings(rows[place], separator):
            return rows[:place], headings, [row for row in rows[place + 1 :] if not row.comment]
    above, body = rows[:first], [row for row in rows[first:] if not row.comment]
    if above and body and not above[-1].comment:
        cells = above[-1].cells(separator)
        if len(cells) == len(body[0].cells(separator)):
            raise InputError(
                f"line {above[-1].line} ({above[-1].text.strip()!r:.60}) is neither a position nor "
                f"a known header; {_HEADER_ADVICE}, or start a title with #"
            )
    return above, [], body


def _headings(row: Row, separator: str) -> list[str]:
    """Return the cells of a row that names both axes of a plane, and else nothing."""
    # A header typed above pasted numbers often has a separator of its own.
    for mark in dict.fromkeys([separator, ",", " "]):
        headings = _join_units(row.cells(mark)) if mark == " " else row.cells(mark)
        meanings, rests = zip(*map(_interpret, headings or [""]), strict=True)
        prose = meanings.count(None) > 1 or any(" " in rest for rest in rests)
        if prose and (row.comment or mark != separator):
            continue
        if any(set(plane) <= set(meanings) for plane in _PLANES):
            return headings
    return []


def _interpret(heading: str) -> tuple[str | None, str]:
    """Return what a heading such as ``Pos X [mm]`` names, if anything, and the words after it."""
    plain = " ".join(re.findall(r"[^\W\d_]+", heading.lower()))
    words = _FILLER.sub("", _AXIS_RUN_ON.sub(r"\1 \2", plain).replace("  ", " ")).split()
    return (_MEANING.get(words[0]), " ".join(dict.fromkeys(words[1:]))) if words else (None, "")


def _join_units(words: list[str]) -> list[str]:
    """Mend a header that was split at spaces: ``x [mm] y [mm]`` has two columns."""
    headings: list[str] = []
    for word in words:
        if headings and (word[:1] in ("(", "[", "/") or word.lower() in METRES_PER):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def _close_up(
    headings: list[str], table: dict[int, list[str]]
) -> tuple[list[str], dict[int, list[str]]]:
    """Drop the empty cells that come of lining columns up with several tabs."""
    named = list(filter(None, headings))
    filled = {line: list(filter(None, cells)) for line, cells in table.items()}
    widths = {len(cells) for cells in [named, *filled.values()] if cells}
    return (named, filled) if len(widths) == 1 else (headings, table)


def _take_units_row(
    headings: list[str], table: dict[int, list[str]]
) -> tuple[list[str], dict[int, list[str]]]:
    """Move a row of units below the header into the headings."""
    line, cells = next(iter(table.items()))
    if len(table) == 1 or any(letter.isdigit() for letter in "".join(cells)):
        return headings, table
    if not any(cell.strip("([])").lower() in {*METRES_PER, *_DEGREES} for cell in cells):
        return headings, table
    units = cells + [""] * len(headings)
    joined = [f"{heading} {unit}".strip() for heading, unit in zip(headings, units, strict=False)]
    return joined, {number: row for number, row in table.items() if number != line}


def _check_widths(table: dict[int, list[str]], width: int, *, exact: bool) -> None:
    for line, cells in table.items():
        if len(cells) > width or (exact and len(cells) < width):
            raise InputError(
                f"line {line} has {len(cells)} values where {width} are expected; separate them "
                "with semicolons if numbers have decimal commas or names have spaces"
            )


def _named_columns(headings: list[str]) -> dict[str, _Column]:
    """Return the columns of the two level axes, and of height and channel where there are such."""
    found: dict[str, list[_Column]] = {}
    for index, heading in enumerate(headings):
        meaning, unit = _interpret(heading)
        if meaning and not (meaning == "channel" and unit):
            found.setdefault(meaning, []).append(_Column(index, heading, unit))
    plane = next((plane for plane in _PLANES if set(plane) <= set(found)), None)
    if plane is None:
        raise InputError(f"the header does not say which column is which; {_HEADER_ADVICE}")
    columns = {}
    for meaning in (*plane, "z" if "z" in found else "depth", "channel"):
        if meaning not in found:
            continue
        units = _DEGREES if meaning in ("longitude", "latitude") else METRES_PER
        usable = [column for column in found[meaning] if not column.unit or column.unit in units]
        if not usable:
            raise InputError(
                f"the unit in {found[meaning][0].heading!r} is not known; "
                "use m, cm, mm, km, in or ft, and degrees for latitude and longitude"
            )
        if len(usable) > 1:
            names = " and ".join(repr(column.heading) for column in usable[:2])
            raise InputError(f"{names} both give {meaning}; remove or rename one")
        columns[meaning] = usable[0]
    return columns


def _unused_columns(
    headings: list[str], columns: dict[str, _Column], table: dict[int, list[str]]
) -> list[str]:
    """Name the columns left out that might have mattered: those that hold numbers or units."""
    used = {column.index for column in columns.values()}
    first = next(iter(table.values()))
    unused = [
        repr(heading)
        for index, (heading, cell) in enumerate(zip(headings, first, strict=False))
        if index not in used and heading and (is_number(cell) or cell.lower() in METRES_PER)
    ]
    return [f"Columns of the geometry that were not used: {', '.join(unused)}."] if unused else []


def _unnamed_columns(table: dict[int, list[str]]) -> dict[str, _Column]:
    """Take the columns of numbers as x, y and perhaps z, passing over names and a row count."""
    rows = list(table.values())
    _check_widths(table, len(rows[0]), exact=True)
    numeric = [n for n in range(len(rows[0])) if any(is_number(row[n]) for row in rows)]
    leading = [row[numeric[0]] for row in rows]
    counts = any(leading == [str(n + start) for n in range(len(rows))] for start in (0, 1))
    varied = [n for n in numeric[1:] if len({row[n] for row in rows}) > 1]
    if counts and len(numeric) == 4:
        numeric = numeric[1:]
    elif counts and len(numeric) == 3 and len(rows) > 2 and varied:
        raise InputError(
            "the first column could be x or the sensor's number; add the header x,y,z or number,x,y"
        )
    if len(numeric) > 3:
        raise InputError(
            f"it has {len(numeric)} columns of numbers and no header; "
            f"give one row to each sensor, and {_HEADER_ADVICE}"
        )
    return {axis: _Column(index, axis) for axis, index in zip("xyz", numeric, strict=False)}


def _names(table: dict[int, list[str]]) -> tuple[str, ...]:
    """Return the first column in which each row has a word of its own."""
    columns = zip(*table.values(), strict=False)
    return next((c for c in columns if len(set(c)) == len(c) and not any(map(is_number, c))), ())


def _read_numbers(table: dict[int, list[str]], columns: dict[str, _Column]) -> dict[str, Floats]:
    values: dict[str, Floats] = {}
    marks: dict[str, str] = {}
    for meaning, column in columns.items():
        cells = {line: "".join(row[column.index :][:1]) for line, row in table.items()}
        if meaning == "channel":
            cells = {line: re.sub(r"^\D+", "", cell) for line, cell in cells.items()}
        if meaning in ("z", "depth", "channel") and not any(cells.values()):
            continue
        for line, cell in cells.items():
            if not is_number(cell):
                fault = f"{cell!r:.40} is not a plain number" if cell else "the value is missing"
                raise InputError(f"line {line}, column {column.heading!r}: {fault}")
            marks |= {mark: f"{cell} on line {line}" for mark in ".," if mark in cell}
        values[meaning] = np.array([float(cell.replace(",", ".")) for cell in cells.values()])
    if len(marks) > 1:
        raise InputError(
            f"it has both {marks['.']} and {marks[',']}; "
            "use one decimal mark throughout, and none for thousands"
        )
    if not all(np.isfinite(column).all() for column in values.values()):
        raise InputError("a number in it is too large to be a position")
    return values


def _in_metres(
    values: dict[str, Floats], columns: dict[str, _Column], above: list[Row], notes: list[str]
) -> dict[str, Floats]:
    """Scale the lengths. One without a unit takes that of the others, or else the title's."""
    lengths = {
        meaning: columns[meaning]
        for meaning in values
        if meaning not in ("longitude", "latitude", "channel")
    }
    common = next((column.unit for column in lengths.values() if column.unit), "")
    if lengths and not common:
        stated = _STATED_UNIT.search(" ".join(row.text for row in above).lower())
        common = stated[1] if stated else "m"
        if METRES_PER[common] != 1:
            notes.append(f"The geometry was read in {common}, as the text above its table says.")
    return values | {
        meaning: values[meaning] * METRES_PER[column.unit or common]
        for meaning, column in lengths.items()
    }


def _positions(values: dict[str, Floats], notes: list[str]) -> Floats:
    first, second, *_ = values.values()
    height = values.get("z", 0 - values.get("depth", np.zeros(len(first))))
    if "longitude" in values:
        positions = east_north_up(first, second, height)
        notes.append(GEOGRAPHIC_NOTE)
    else:
        positions = np.column_stack([first, second, height])
    channels = values.get("channel", np.arange(len(first)))
    if len(set(channels)) < len(channels):
        raise InputError("two rows have the same channel number; give each its own")
    if (np.diff(channels) < 0).any():
        notes.append("The geometry's rows were put in the order of their channel numbers.")
    return positions[np.argsort(channels)]
