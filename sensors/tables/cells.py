"""What one cell's text means: a number, a date, a time of day, or nothing."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from nav.arrays import Array
from sensors.tables.model import Column, Holds
from sensors.tables.text import shown

Decimal = Literal[".", ","]
MAX_LABELS = 256

_MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "unk"})
_AS_ASCII = {ord("−"): "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'’ \u00a0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'’ \u00a0\u202f]\d{3})+(,\d*)?"),
}
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:[-+:.\dZ]+", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T_]+(\d\d?)(:.*)")
_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4}),? +(\d\d?)(:.*)")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(T.*)")
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def number(cell: str, decimal: Decimal) -> float | None:
    text = cell.strip().translate(_AS_ASCII)
    if match := _ACCOUNTANTS_MINUS.fullmatch(text):
        text = f"-{match[1] or match[2]}"
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d{decimal}]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text.lower().replace("d", "e")) if _PLAIN.fullmatch(text) else None


def date(cell: str) -> datetime | None:
    """ISO 8601 and its unambiguous neighbours, in UTC unless it says otherwise. 01/02/2024 is not one."""
    try:
        moment = datetime.fromisoformat(cell if _ISO.fullmatch(cell) else _as_iso(cell))
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _as_iso(cell: str) -> str:
    text = cell.strip().translate(_AS_ASCII).upper().removesuffix(" UTC")
    if match := _YEAR_FIRST.fullmatch(text):
        return "{}-{:0>2}-{:0>2}T{:0>2}{}".format(*match.groups())
    if match := _DAY_FIRST.fullmatch(text):
        return "{2}-{1:0>2}-{0:0>2}T{3:0>2}{4}".format(*match.groups())
    if match := _DAY_OF_YEAR.fullmatch(text):
        return f"{(datetime(int(match[1]), 1, 1) + timedelta(int(match[2]) - 1)).date()}{match[3]}"
    return text if re.match(r"\d{8}T\d{6}", text) else ""


def clock(cell: str) -> float | None:
    match = _CLOCK.fullmatch(cell.strip())
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", ".")) if match else None


def seconds_since(moment: datetime, epoch_s: float) -> float:
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _UNIX_EPOCH - timedelta(seconds=epoch_s)).total_seconds()


def what_it_holds(cell: str) -> Holds | None:
    """None for an empty cell."""
    if is_missing(cell):
        return None
    if number(cell, ".") is not None or number(cell, ",") is not None:
        return "number"
    return "clock" if clock(cell) is not None else "date" if date(cell) else "text"


def convert(cells: list[str], lines: list[int], column: Column, decimal: Decimal) -> Array:
    """One column of a chunk as floats. A bad cell becomes NaN, and is noted in the column."""
    if column.holds == "text":
        for cell in dict.fromkeys(cells):
            if len(column.labels) < MAX_LABELS:
                column.labels.setdefault(cell.strip(), len(column.labels))
        return np.array([column.labels.get(cell.strip(), math.nan) for cell in cells], dtype=float)
    if column.holds == "number" and (values := _plain_numbers(cells, decimal)) is not None:
        return values
    values = np.full(len(cells), math.nan)
    for row, cell in enumerate(cells):
        value = _value(cell, column, decimal)
        if value is not None:
            values[row] = value
        elif not is_missing(cell):
            expected = "a time of day" if column.holds == "clock" else f"a {column.holds}"
            column.bad.add(lines[row], f"{column.title} holds {shown(cell.strip())}, which is not {expected}")
    return values


def _plain_numbers(cells: list[str], decimal: Decimal) -> Array | None:
    """The fast way, for a chunk without a single odd cell."""
    if decimal == ",":
        joined = "\n".join(cells)
        if "." in joined:
            return None
        cells = joined.replace(",", ".").split("\n")
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def _value(cell: str, column: Column, decimal: Decimal) -> float | None:
    if column.holds == "clock":
        return clock(cell)
    if column.holds == "date":
        if (moment := date(cell)) is None:
            return None
        if column.epoch_s is None:
            column.epoch_s = seconds_since(moment, 0) // 86400 * 86400
        return seconds_since(moment, column.epoch_s)
    if not cell:
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    return number(cell, decimal)
