"""Works out from a file's first lines how it is laid out: delimiter, decimal mark, header and units."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from nav.errors import InputError
from sensors.tables import cells
from sensors.tables.builder import check_width
from sensors.tables.cells import Decimal
from sensors.tables.model import TIME_NAME, Column, Holds, split_unit
from sensors.tables.text import shown, why_no_rows
from sensors.tables.units import is_unit

COMMENT = ("#", "%", "//", '"#', "```")
# In order of preference, as a comma may also be a decimal mark. " " is any run of white space.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_BADLY_SPLIT = re.compile(r"\d\s*[,;|\t]|[,;|\t]\s*[-+\d]|\d +[-+.\d]")
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)')
_HEADING = re.compile(r'"([^"]*)"|([^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*\S*)')
_holds = lru_cache(maxsize=4096)(cells.what_it_holds)


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: Decimal
    columns: list[Column]
    first_line: int  # of the data
    headings: frozenset[str]  # the lines above the data, which a logger that restarts writes again

    @property
    def channel_ends(self) -> set[int]:
        """With a time column for each channel, the widths of a row whose last channels have ended."""
        times = [each.number - 1 for each in self.columns[:-1] if TIME_NAME.search(each.name)]
        return {later for earlier, later in pairwise(times) if later > earlier + 1}


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(text)]
    if '"' in text:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return text.split(delimiter)


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(COMMENT)


def is_blank(text: str) -> bool:
    return not text.strip(' \t,;|"\u00a0')


def find_layout(path: Path, head: list[str], decimal: Decimal | None) -> Layout:
    filled = [Line(number, text) for number, text in enumerate(head, 1) if not is_blank(text)]
    body = [line for line in filled if not is_comment(line.text)]
    # The first lines show where the data starts; a spread of later ones shows what is usual.
    sample = body[:200] + body[200 :: max(1, len(body) // 200)]
    check_width(path, max((line.text.count(mark) + 1 for line in sample[-1:] for mark in ",;\t"), default=0))
    delimiter = max(DELIMITERS, key=lambda each: _fit(sample[:1] + sample[1:][-60:], each))
    rows = [Row(line.number, split(line.text, delimiter)) for line in sample]
    usual = _full_rows(rows, filled[:50], delimiter) or _usual_rows(rows)
    if not usual:
        raise InputError(f"{path}: {why_no_rows(path)}")
    holds = [_mostly(column) for column in zip(*(row.cells for row in usual), strict=True)]
    start = _first_data_line(body, delimiter, holds) or usual[0].line
    # A capture may begin in the middle of a row. That is a bad row, not a title.
    start = next(
        (row.line for row in rows if row.line == start - 1 and all(map(_is_value, row.cells))), start
    )
    above = [line for line in filled if line.number < start]
    columns, last_heading = _header(path, above, delimiter, holds)
    data = [row for row in usual if row.line >= start]
    return Layout(
        delimiter,
        decimal or _decimal_mark(path, data, holds),
        columns,
        first_line=last_heading + 1 if last_heading else start,
        headings=frozenset(line.text for line in above if line.number <= last_heading),
    )


def _is_value(cell: str) -> bool:
    return _holds(cell) not in (None, "text")


def _usual_rows(rows: list[Row]) -> list[Row]:
    """The rows that hold a value and have the commonest width."""
    valued = [row for row in rows if any(map(_is_value, row.cells))]
    widths = Counter(len(row.cells) for row in reversed(valued))
    return [row for row in valued if len(row.cells) == widths.most_common(1)[0][0]]


def _full_rows(rows: list[Row], top: list[Line], delimiter: str) -> list[Row]:
    """Where most rows leave off their last cells, those that are as wide as the header."""
    usual = _usual_rows(rows)
    for line in top if usual else ():
        names = split(line.text, delimiter)
        if len(names) > len(usual[0].cells) and not any(map(_is_value, names)):
            full = [row for row in rows if len(row.cells) == len(names) and row.line > line.number]
            if len(full := _usual_rows(full)) >= 3:
                return full
    return []


def _fit(lines: list[Line], delimiter: str) -> float:
    """The share of lines that a delimiter splits evenly, less the share of cells that it leaves joined."""
    rows = [Row(line.number, split(line.text, delimiter)) for line in lines]
    usual = _usual_rows(rows)
    if not usual or (len(usual[0].cells) == 1 and delimiter != " "):
        return -1.0
    every = [cell for row in usual for cell in row.cells]
    joined = sum(_holds(cell) == "text" and bool(_BADLY_SPLIT.search(cell)) for cell in every)
    width = len(usual[0].cells)
    if width == 1 and re.search("[,;|]", lines[0].text):  # "0,5" is one number only under a single heading
        return -0.5
    widths = Counter(len(row.cells) for row in rows)
    fitting = widths[width]
    if delimiter != " " and not any(map(_is_value, rows[0].cells)):  # under a header, rows may shorten
        fitting = max(
            fitting, sum(count for each, count in widths.most_common(4) if 1 < each <= len(rows[0].cells))
        )
    return fitting / len(rows) - joined / len(every) / 2


def _mostly(column: tuple[str, ...]) -> Holds:
    kinds = Counter(kind for kind in map(_holds, reversed(column)) if kind)
    return kinds.most_common(1)[0][0] if kinds else "number"


def _first_data_line(body: list[Line], delimiter: str, holds: list[Holds]) -> int | None:
    for line in body:
        row = split(line.text, delimiter)
        kinds = [_holds(cell) for cell, kind in zip(row, holds, strict=False) if kind != "text"]
        texts = kinds.count("text")
        if len(row) == len(holds) and len(kinds) - texts - kinds.count(None) > texts:
            return line.number
    return None


def _header(path: Path, above: list[Line], delimiter: str, holds: list[Holds]) -> tuple[list[Column], int]:
    """The columns, and the last line of the header: 0 if there is none."""
    width = len(holds)
    plain = [line for line in above if not is_comment(line.text)]
    found = _heading_rows(plain, delimiter, width) or _heading_rows(above[-2:], delimiter, width)
    if not found:
        if plain and delimiter != " " and (count := len(split(plain[-1].text, delimiter))) not in (1, width):
            hint = (
                ". Decimal commas need semicolons between fields"
                if delimiter == "," and count < width
                else ""
            )
            raise InputError(
                f"{path}, line {plain[-1].number}: the header has {count} fields, the rows {width}{hint}"
            )
        return [Column(number, "", None, kind) for number, kind in enumerate(holds, 1)], 0
    names, units = found[-1].cells, [""] * width
    if len(found) > 1 and _is_units_row(names):
        names, units = found[-2].cells, names
    elif earlier := _heading_rows(
        [each for each in above if each.number == found[-1].line - 1], delimiter, width
    ):
        # Avionics put the units above the names, among formats and longer names.
        written = [split_unit(cell)[1] or cell for cell in earlier[0].cells]
        known = [each if is_unit(each) else "" for each in written]
        units = known if sum(map(bool, known)) >= max(2, width / 4) else units
    columns = []
    for number, (heading, below, kind) in enumerate(zip(names, units, holds, strict=True), 1):
        name, unit = split_unit(heading)
        below = below.strip("[]() ")
        columns.append(Column(number, name, unit if cells.is_missing(below) else below, kind))
    return columns, found[-1].line


def _heading_rows(lines: list[Line], delimiter: str, width: int) -> list[Row]:
    found = []
    for line in lines[-20:]:
        names = _headings(line.text.strip(" ").lstrip("#%/ "), delimiter, width)
        named = [name for name in names if name]
        # A spreadsheet pads a title with empty cells to the width of the table.
        if names and (len(named) > 1 or width == 1) and sum(map(_is_value, named)) <= (len(named) - 1) / 3:
            found.append(Row(line.number, names))
    return found


def _headings(text: str, delimiter: str, width: int) -> list[str]:
    """A line's cells, if some way of splitting it gives one for each column."""
    ways = [split(text, delimiter)]
    ways.append([*ways[0], ""] if delimiter != " " else [])  # rows that end in a delimiter
    if delimiter in " \t":
        ways.insert(0, [cell for cell in re.split(r"\t|\s{2,}", text) if cell])
        ways.append([quoted or bare for quoted, bare in _HEADING.findall(text)])
    elif delimiter not in text:  # a header with spaces, over rows with commas
        ways += [text.split("\t"), [quoted or bare for quoted, bare in _HEADING.findall(text)]]
    if delimiter in " \t" and "," in text:  # and the reverse
        ways.insert(0, split(text, ","))
    ways.append([cell for cell in split(text, delimiter) if cell.strip()])
    return next(([cell.strip().strip('"') for cell in way] for way in ways if len(way) == width), [])


def _is_units_row(row: list[str]) -> bool:
    filled = [cell for cell in row if not cells.is_missing(cell)]
    return 2 * sum(is_unit(cell) or cell[0] in "[(" for cell in filled) >= len(filled)


def _decimal_mark(path: Path, rows: list[Row], holds: list[Holds]) -> Decimal:
    """From the cells that can be read only one way. "1,234" alone could be either."""
    seen: dict[str, list[Line]] = {".": [], ",": [], "either": []}
    for row in rows:
        for cell, kind in zip(row.cells, holds, strict=True):
            point, comma = cells.number(cell, "."), cells.number(cell, ",")
            if kind == "number" and point != comma:
                way = "." if comma is None else "," if point is None else "either" if "," in cell else ""
                seen.get(way, []).append(Line(row.line, cell.strip()))
    points, commas = seen["."], seen[","]
    if min(len(points), len(commas)) > 0.05 * max(len(points), len(commas)):
        raise InputError(
            f"{path}, line {commas[0].number}: {shown(commas[0].text)} has a decimal comma, but "
            f"{shown(points[0].text)} on line {points[0].number} has a point. Save the file with one of them"
        )
    if seen["either"] and not points and not commas:
        line = seen["either"][0]
        raise InputError(
            f"{path}, line {line.number}: the comma in {shown(line.text)} could mark decimals or thousands. "
            'Give decimal = "," or "." in [sensors.table], or --decimal on the command line'
        )
    return "," if len(commas) > len(points) else "."
