"""What a table holds, worked out without a scenario: its clock, rate, gaps and bad rows."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sensors import cleaning
from sensors.columns import header_unit
from sensors.records.times import not_a_time, read_times
from sensors.source import Time
from sensors.tables import TableFile
from sensors.tables.model import TIME_NAME, Column, DataTable
from sensors.tables.units import UNITS

_UNITS = ("s", "ms", "us", "ns")


class Clock(NamedTuple):
    column: Column
    unit: str
    why: str  # where the unit came from

    @property
    def scale(self) -> float:
        return UNITS["time"][self.unit]


def find_clock(table: DataTable, *, span_s: float | None = None) -> Clock | None:
    """The time column. `span_s` is how long the record should last, if another table has shown that."""
    if table.clock:
        return Clock(table.clock, "s", "from the format")
    column = _time_column(table)
    return None if column is None else _with_unit(column, span_s)


def find_clocks(table: DataTable) -> list[Clock]:
    """Each time column of a table that has one for each channel, from the left; or else its only one."""
    columns = [each for each in table.columns if _is_named_as_time(each) and _rises(each) > 0.95]
    apart = [
        each
        for each, after in pairwise([*columns, None])
        if each and (after is None or after.number > each.number + 1)
    ]
    # Several clocks of the same rows mostly stand at the edges, with no reading after them.
    apart = [each for each in apart if each.number < len(table.columns)]
    if table.clock or len(apart) < 2:
        return list(filter(None, [find_clock(table)]))
    return [_with_unit(each, None) for each in apart]


def clock_for(table: DataTable, column: Column) -> Clock | None:
    """The clock of a reading: the nearest one on its left."""
    clocks = find_clocks(table)
    return next(
        (each for each in clocks[::-1] if each.column.number < column.number), next(iter(clocks), None)
    )


def _with_unit(column: Column, span_s: float | None) -> Clock:
    if column.holds != "number":
        return Clock(column, "s", "dates" if column.holds == "date" else "times of day")
    if unit := header_unit(column, "time") or header_unit(Column(0, f"t_{column.name}"), "time"):
        return Clock(column, unit, "from the header")
    values = column.values[~np.isnan(column.values)]
    step, middle = cleaning.usual_step(values), np.median(values)
    if span_s and step:
        misfit = [abs(np.log(step * len(values) * UNITS["time"][unit] / span_s)) for unit in _UNITS]
        if min(misfit) < np.log(10):
            return Clock(
                column, _UNITS[int(np.argmin(misfit))], "guessed: it lasts as long as the other table"
            )
    for unit in _UNITS:
        if 9e8 < middle * UNITS["time"][unit] < 2.5e9 and 1e-5 <= step * UNITS["time"][unit] <= 60:
            return Clock(column, unit, "guessed: it looks like Unix time")
    if 36500 < middle < 55000 and 0 < step < 2e-5:
        return Clock(column, "d", "guessed: it looks like a spreadsheet's dates")
    # Of the readings that a step allows, take the one between 1 Hz and 1 kHz.
    unit = next((unit for unit in _UNITS if step * UNITS["time"][unit] < 0.9), "ns")
    return Clock(column, unit, f"guessed from its step of {step:.4g}")


def _rises(column: Column) -> float:
    steps = np.sign(np.diff(column.values[~np.isnan(column.values)]))
    return float(abs(steps.sum()) / np.abs(steps).sum()) if steps.any() else 0.0


def _is_named_as_time(column: Column) -> bool:
    """A struct's field goes by its own name."""
    named = TIME_NAME.search(column.name) or TIME_NAME.search(column.name.rpartition(".")[2])
    return column.holds in ("date", "clock") or (column.holds == "number" and bool(named))


def _time_column(table: DataTable) -> Column | None:
    usable = [
        column for column in table.columns if column.holds != "text" and not np.isnan(column.values).all()
    ]
    named = [column for column in usable if _is_named_as_time(column)]
    if named:  # "T" may be a temperature beside "t", and a date may stand beside a finer clock
        return max(named, key=lambda each: (round(_rises(each), 1), round(_distinct_share(each), 1)))
    if any(column.holds == "text" and TIME_NAME.search(column.name) for column in table.columns):
        return None
    return next(
        (column for column in usable[:2] if _rises(column) > 0.95 and _distinct_share(column) > 0.5), None
    )


def _distinct_share(column: Column) -> float:
    return len(np.unique(column.values[:5000])) / len(column.values[:5000])


def why_no_clock(table: DataTable) -> str:
    texts = [each for each in table.columns if each.holds == "text" and TIME_NAME.search(each.name)]
    return not_a_time(texts[0]) if texts else "no column looks like a time"


def describe_file(file: TableFile, topic: str | None = None) -> dict[str, Any]:
    """One table in full: the one asked for, or else a log's IMU or the longest. Others are only listed."""
    rows = {name: file.row_counts.get(name) or len(file.table(name).lines) for name in file.topics}
    usual = file.default or next(
        (each.keys["topic"] for each in file.sensors), max(rows, key=rows.__getitem__)
    )
    table = file.table(usual if topic is None else topic)
    facts = describe_table(table) | {"topic": table.topic or None, "topics": [], "sensors": []}
    facts["unusable"] = {**file.contents.unusable, **file.undecoded} if topic is None else {}
    if topic is None and len(rows) > 1:
        facts["topics"] = [
            {
                "name": name,
                "type": file.message_types.get(name),
                "rows": count,
                "columns": None if file.row_counts else [column.name for column in file.table(name).columns],
            }
            for name, count in rows.items()
        ]
    if topic is None:
        facts["sensors"] = [
            {"kind": each.kind, "derived": each.derived, "table": each.keys} for each in file.sensors
        ]
    return facts


def describe_table(table: DataTable) -> dict[str, Any]:
    """Plain values, ready for JSON. Times are in seconds as the file counts them; dates, from the first."""
    tallies = [table.bad, *(column.bad for column in table.columns)]
    bad = sorted(row for tally in tallies for row in tally.first)
    # A row with two bad cells is one bad row, as far as the examples show.
    twice = len(bad) - len({row.line for row in bad})
    clock = find_clock(table)
    return {
        "format": 1,
        "file": str(table.path),
        "layout": table.format,
        "rows": len(table.lines),
        "bad_rows": sum(tally.count for tally in tallies) - twice,
        "first_bad_rows": [row._asdict() for row in bad[:10]],
        **_describe_clock(table, clock),
        "columns": [_describe_column(column) for column in table.columns],
        "notes": table.notes + ([] if clock else [why_no_clock(table)]),
    }


def _describe_clock(table: DataTable, clock: Clock | None) -> dict[str, Any]:
    if clock is None:
        keys = "time distinct_times repeated_times unsorted_rows start_s end_s rate_hz gaps longest_gaps"
        return dict.fromkeys(keys.split())
    zero = "first" if clock.column.holds == "date" else None
    keys_of_time = {"column": clock.column.number or None, "unit": clock.unit, "zero": zero}
    time = read_times(table, Time.model_validate(keys_of_time)).seconds
    lines, time = table.lines[~np.isnan(time)], time[~np.isnan(time)]
    if not len(time):
        return _describe_clock(table, None)
    distinct, first_rows = np.unique(time - (time.min() if zero else 0), return_index=True)
    gaps, steps, step = cleaning.find_gaps(distinct), np.diff(distinct), cleaning.usual_step(distinct)
    return {
        "time": {"column": clock.column.name or clock.column.number, "unit": clock.unit, "basis": clock.why},
        "distinct_times": len(distinct),
        "repeated_times": len(time) - len(distinct),
        "unsorted_rows": int((np.diff(time) < 0).sum()),
        "start_s": float(distinct[0]),
        "end_s": float(distinct[-1]),
        "rate_hz": float(f"{1 / step:.6g}") if step else None,
        "gaps": len(gaps),
        "longest_gaps": [
            {
                "line": int(lines[first_rows[row]]),
                "after_s": float(distinct[row]),
                "length_s": round(float(steps[row]), 9),
            }
            for row in gaps[np.argsort(-steps[gaps], kind="stable")[:5]]
        ],
    }


def _describe_column(column: Column) -> dict[str, Any]:
    missing = int(np.isnan(column.values).sum()) if column.holds != "text" else 0
    ranged = column.holds == "number" and missing < len(column.values)
    return {
        "name": column.name,
        "unit": column.unit,
        "holds": column.holds,
        "description": column.description or None,
        "missing": missing,
        "min": float(np.nanmin(column.values)) if ranged else None,
        "max": float(np.nanmax(column.values)) if ranged else None,
    }
