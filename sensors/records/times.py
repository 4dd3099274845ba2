"""A table's times in seconds, whatever its clock counts."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from sensors.columns import finite, to_si
from sensors.source import Time
from sensors.tables.cells import seconds_since
from sensors.tables.model import Column, DataTable
from sensors.tables.text import shown


class Times(NamedTuple):
    seconds: Array  # from `zero`, rounded to the nanosecond so that every unit gives the same bits
    zero_s: float  # what the clock read then; for dates, Unix time


def read_times(table: DataTable, time: Time) -> Times:
    """With zero = "first" they count from the median, since the first good row is not yet known."""
    zero = time.zero if isinstance(time.zero, float | datetime) else 0.0
    if time.rate_hz:
        assert isinstance(zero, float)
        return Times(np.round(np.arange(len(table.lines)) / time.rate_hz - zero, 9), zero)
    column = table.clock if time.column is None else table.column(time.column)
    if column is None:
        raise InputError(
            f"{table.place}: [sensors.table] needs time: a column or, for a table without times, rate_hz"
        )
    values = column.values
    if column.holds == "text":
        raise InputError(f"{table.at(table.lines[0])}: {not_a_time(column)}")
    declared = None if time.column is None else time.unit
    factor = to_si(table, column, declared, "time") if column.holds == "number" else 1.0
    if column.holds == "clock":
        values = _unwrap_midnight(values)
    if isinstance(zero, datetime):
        if column.holds == "clock":
            raise InputError(
                f"{table.place}: {column.title} has no date, so give zero in seconds from midnight"
            )
        zero = seconds_since(zero, column.epoch_s or 0.0) / factor
    elif column.holds == "date" and time.zero != "first":
        raise InputError(f'{table.place}: {column.title} holds dates, so time.zero must be a date or "first"')
    if time.zero == "first" and not np.isnan(values).all():
        zero = float(np.nanquantile(values, 0.5, method="lower"))  # before scaling, to keep the precision
    with np.errstate(over="ignore"):
        return Times(np.round(finite((values - zero) * factor), 9), zero * factor + (column.epoch_s or 0.0))


def not_a_time(column: Column) -> str:
    text = next(iter(column.labels), "")
    cause = (
        "such dates do not say whether day or month is first"
        if text.count("/") == 2
        else "that is not a time"
    )
    return (
        f"{column.title} holds {shown(text)}, and {cause}. Write numbers, or dates as 2024-01-31T12:00:00.25"
    )


def _unwrap_midnight(seconds: Array) -> Array:
    known = ~np.isnan(seconds)
    unwrapped = seconds.copy()
    unwrapped[known] = np.unwrap(seconds[known], period=86400)
    return unwrapped
