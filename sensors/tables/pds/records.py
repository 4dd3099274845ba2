"""Reads the rows that a layout describes into a table: decodes each field, and applies its constants."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from sensors.tables.arrays import Allowance
from sensors.tables.builder import NO_READING, check_size
from sensors.tables.cells import convert, number, what_it_holds
from sensors.tables.model import Column, DataTable
from sensors.tables.pds import binary
from sensors.tables.pds.layout import BINARY_SIZES, Field, Layout
from sensors.tables.pds.rows import Batch, Rows
from sensors.tables.text import shown

_BASES = {"base2": 2, "base8": 8, "base16": 16}


def read_records(path: Path, layout: Layout, progress: Callable[[int], None]) -> DataTable:
    readers = [_FieldReader(each, place, layout) for place, each in enumerate(layout.fields)]
    rows, numbers, count = Rows(path, layout), [], 0
    try:
        check_size(path)
        if layout.rows:  # refused at once, unless the file is too short to hold them
            could_hold = path.stat().st_size // (layout.row_bytes or len(readers))
            Allowance(path).take("the table", min(layout.rows, could_hold), len(readers))
        for batch in rows:
            count += len(batch.numbers)
            Allowance(path).take("the table", count, len(readers))
            numbers.append(np.array(batch.numbers, dtype=np.int32))
            for reader in readers:
                reader.add(batch)
            progress(count)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if not count:
        cause = "".join(f" ({row.cause})" for row in rows.bad.first[:1])
        raise InputError(f"{path}: there are no rows of data{cause}")
    lines, notes = np.concatenate(numbers), [*layout.notes, *rows.notes]
    columns = [reader.finish(notes) for reader in readers]
    if sampling := layout.sampling:
        if rows.bad.count and rows.bad.first[0].line < lines[-1]:
            notes.append(f"{shown(sampling.name)} goes by the count of rows, which bad rows have spoilt")
        else:
            values = sampling.first + sampling.step * np.arange(count, dtype=np.float64)
            columns.append(Column(len(columns) + 1, sampling.name, sampling.unit, values=values))
    format = "table" if layout.form == "character" else f"{layout.form} table"
    return DataTable(
        path, format, columns, lines, rows.bad, notes, counted_in="line" if rows.by_line else "row"
    )


@dataclass
class _FieldReader:
    described: Field
    place: int
    layout: Layout
    _parts: list[Array] = field(default_factory=list)
    _kind_known: bool = False

    def __post_init__(self) -> None:
        given = self.described
        self._column = Column(self.place + 1, given.name, given.unit, description=given.description)
        self._binary = given.coding in BINARY_SIZES
        fits = self.layout.form == "binary" and (
            given.bits or given.size in BINARY_SIZES.get(given.coding, ())
        )
        if given.bits and given.coding not in ("signed", "unsigned"):
            fits = self._binary = False
        self._readable = bool(fits) if self._binary or given.bits else given.coding != "unread"
        self._absent_text = {each for each in given.absent if isinstance(each, str)}
        if given.coding in ("text", "time", "ebcdic"):
            self._column.holds = "text"

    def add(self, batch: Batch) -> None:
        if not self._readable:
            values = np.full(len(batch.numbers), np.nan)
        elif self._binary:
            records = np.frombuffer(batch.records, np.uint8).reshape(-1, self.layout.row_bytes)
            values = binary.decode(records, self.described)
        else:
            values = self._converted(self._cells(batch), batch.numbers)
        self._parts.append(values)

    def finish(self, notes: list[str]) -> Column:
        given, column = self.described, self._column
        values = column.values = np.concatenate(self._parts)
        self._parts.clear()
        if not self._readable:
            notes.append(
                f"{column.title} is not read: its type is {shown(given.data_type)}, in {given.size} bytes"
            )
        if column.holds != "number":
            return column
        for constant in given.absent:
            value = number(constant, ".") if isinstance(constant, str) else constant
            if value is not None and abs(value) < NO_READING:
                values[values == float(value)] = np.nan
        if (outside := (values < given.valid[0]) | (values > given.valid[1])).any():
            notes.append(f"{column.title}: {outside.sum():,} values outside its valid range are missing")
        with np.errstate(all="ignore"):
            values[:] = values * given.scale + given.offset
            values[outside | ~(np.abs(values) < NO_READING)] = np.nan
        return column

    def _cells(self, batch: Batch) -> list[str]:
        given = self.described
        if batch.cells:
            return [row[self.place] for row in batch.cells]
        start, stop = given.start, given.stop
        if not batch.lines:
            encoding = "cp037" if given.coding == "ebcdic" else "latin-1"
            firsts = range(0, len(batch.records), self.layout.row_bytes)
            return [batch.records[at + start : at + stop].decode(encoding).strip("\0") for at in firsts]
        free = max((other.stop for other in self.layout.fields if other.stop <= start), default=0)
        if given.coding != "decimal" or free == start:
            return [line[start:stop] for line in batch.lines]
        # A number too wide for its field spills to the left. Cut at the label's byte, it would lose its sign.
        cells = []
        for line in batch.lines:
            first = start
            while first > free and line[first] != " " and line[first - 1] in "-0123456789":
                first -= 1
            cells.append(line[first:stop])
        return cells

    def _converted(self, cells: list[str], numbers: list[int]) -> Array:
        coding, column = self.described.coding, self._column
        if coding != "decimal" or self._absent_text:
            cells = ["" if (text := cell.strip('" \r\n')) in self._absent_text else text for cell in cells]
        if coding == "decimal":  # some labels count the delimiter as part of the field
            cells = [cell.strip(' ,"\r\n') for cell in cells] if "," in cells[0] or '"' in cells[0] else cells
        elif coding in _BASES:
            cells = [_in_decimal(cell, coding) for cell in cells]
        else:
            cells = [_as_utf8(cell) if coding != "time" else cell.removesuffix("Z") for cell in cells]
            self._decide_kind(cells)
        return convert(cells, numbers, column, ".")

    def _decide_kind(self, cells: list[str]) -> None:
        """Labels call a time CHARACTER or DATE as often as TIME, so its first cells decide."""
        if self._kind_known or not any(cells):
            return
        self._kind_known = True
        kinds = [kind for cell in list(filter(None, cells))[:20] if (kind := what_it_holds(cell))]
        allowed = ("date", "clock", "number") if self.described.coding == "time" else ("date", "clock")
        if kinds and (usual := max(kinds, key=kinds.count)) in allowed:
            self._column.holds = usual
            for part in self._parts:
                part[:] = np.nan


def _in_decimal(cell: str, coding: str) -> str:
    try:
        return str(int(cell, _BASES[coding]))
    except ValueError:
        return cell and f"{cell} in base {_BASES[coding]}"


def _as_utf8(cell: str) -> str:
    try:
        return cell.encode("latin-1").decode()
    except UnicodeError:
        return cell
