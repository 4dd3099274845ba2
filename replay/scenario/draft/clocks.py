"""Finds each channel's clock and its unit, and puts all tables on one time axis."""

import shlex
from datetime import UTC, datetime
from typing import Any

import numpy as np

from nav.errors import InputError
from replay.scenario.draft.channels import Channel, Record, Timing
from sensors import cleaning
from sensors.describe import Clock, clock_for, find_clock
from sensors.records.times import read_times
from sensors.source import Time
from sensors.tables.model import Column, DataTable
from sensors.tables.units import is_unit


def _filled(record: Record, clock: Clock) -> np.ndarray:
    values = clock.column.values if record.kept is None else clock.column.values[record.kept]
    return values[~np.isnan(values)]


def main_clock(
    record: Record, stated: Channel | None, axis: "TimeAxis | None", *, inertial: bool
) -> Clock | None:
    table = record.table
    if stated:
        if stated.columns[0].holds == "text":
            raise InputError(f"{table.path}: {stated.columns[0].title} holds text, and no times")
        if stated.statements:
            return Clock(stated.columns[0], stated.statements[0].unit, stated.statements[0].why)
        table = DataTable(table.path, table.format, [_as_time(stated.columns[0])], table.lines, table.bad, [])
    clock = find_clock(table, span_s=axis.span_s if axis else None)
    if clock and stated:
        clock = clock._replace(column=stated.columns[0])
    if clock and "its step" in clock.why and clock.unit != "s":
        # A step of 1000 is a millisecond or a second. Barometers are slow, and no log is so brief.
        times = _filled(record, clock)
        step = cleaning.usual_step(times) * clock.scale
        if step <= 2.5e-3 and ((not inertial and step * len(times) < 20) or step * len(times) < 2.5):
            units = ["s", "ms", "us", "ns"]
            return clock._replace(unit=units[units.index(clock.unit) - 1])
    return clock


def _as_time(column: Column) -> Column:
    return Column(column.number, "time", column.unit, column.holds, column.values, column.epoch_s)


def own_clock(table: DataTable, column: Column, main: Clock) -> Clock:
    """The clock on a column's left, if that is its channel's own and not another count of the same rows."""
    near = clock_for(table, column) or main
    ours, theirs = (each.column.values * each.scale for each in (near, main))
    overlap = np.nanmin(ours) < np.nanmax(theirs) and np.nanmin(theirs) < np.nanmax(ours)
    steps = [cleaning.usual_step(each[~np.isnan(each)]) for each in (ours, theirs)]
    twin = near.column.name.split(".")[0] == main.column.name.split(".")[0]
    apart = (np.isnan(ours) != np.isnan(theirs)).any() or max(steps) > 1.2 * min(steps)
    return near if overlap and (twin or apart or np.nanmax(np.abs(ours - theirs)) < 0.5) else main


class TimeAxis:
    """All tables share the zero of the first, so that they keep their timing against each other."""

    def __init__(self, record: Record, clock: Clock | None) -> None:
        self._clock, self._record = clock, record
        self.foreign: list[Record] = []  # those on a clock of their own
        times = np.sort(_filled(record, clock)) if clock else np.zeros(1)
        times = times[~cleaning.find_strays(times)]
        self._first = float(times[0])
        self._start_s = self._first * clock.scale + (clock.column.epoch_s or 0) if clock else 0.0
        self.span_s = float(times[-1] - times[0]) * clock.scale if clock else None
        # A clock that counts from near the flight keeps its own zero.
        self._shifted = bool(clock and (abs(self._start_s) >= 1e4 or clock.column.holds != "number"))

    def timing(self, record: Record, clock: Clock | None, rate_hz: float | None) -> Timing:
        keys: dict[str, Any] = {"rate_hz": rate_hz}
        remark = "as given: the table has no times"
        if clock:
            keys = {"column": record.key_of(clock.column)} if clock.column.number else {}
            keys |= {"unit": clock.unit} if keys and clock.column.holds == "number" else {}
            remark = clock.why
            times = _filled(record, clock)
            low, high = np.quantile(times, [0, 1]) * clock.scale + (clock.column.epoch_s or 0)
            if record is not self._record and (
                high < self._start_s or low > self._start_s + (self.span_s or np.inf)
            ):
                self.foreign.append(record)
                keys |= self._zero(clock, low, float(times.min()))
                keys |= {} if self._shifted else {"offset_s": self._start_s}
            elif self._shifted or clock.column.holds == "date":
                same = self._clock and (clock.unit, None) == (self._clock.unit, self._clock.column.epoch_s)
                keys |= self._zero(clock, self._start_s, self._first if same else self._start_s / clock.scale)
            if (rate := _rate_of_coarse_stamps(record, clock, times)) and record is self._record:
                keys = {"rate_hz": rate} | ({} if self._shifted else {"offset_s": self._start_s})
                remark = f"{clock.column.title} is coarser than the rows, so they are spaced evenly"
        time = Time.model_validate(keys)
        seconds = read_times(record.table, time).seconds + time.offset_s
        return Timing(keys, remark, seconds, _doubt_of(record, clock) if clock else None)

    @staticmethod
    def _zero(clock: Clock, seconds: float, reading: float) -> dict[str, Any]:
        return {"zero": datetime.fromtimestamp(seconds, UTC) if clock.column.holds == "date" else reading}


def _doubt_of(record: Record, clock: Clock) -> str | None:
    """A column that counts in ones may count rows or ticks, and one may state a unit that is not known."""
    unknown = clock.column.unit and not is_unit(clock.column.unit) and "@" not in clock.column.name
    if "its step" not in clock.why or not (unknown or cleaning.usual_step(_filled(record, clock)) == 1):
        return None
    flag = shlex.quote(f"time={record.key_of(clock.column)}:{clock.unit}")
    return (
        f"the data cannot tell the unit of {clock.column.title}. Confirm the draft's with --use {flag}, "
        "or give another; if it only counts rows, give --use time=none --rate HZ"
    )


def _rate_of_coarse_stamps(record: Record, clock: Clock, times: np.ndarray) -> float | None:
    """The rows' rate, where each stamp is shared by about as many rows, and every row is a sample."""
    ticks = np.flatnonzero(np.diff(times) > 0)
    if (
        record.kept is not None
        or len(times) < len(record.table.lines)
        or not 3 <= len(ticks) < 0.6 * len(times)
    ):
        return None
    rows, seconds = ticks - ticks[0], (times[ticks + 1] - times[ticks[0] + 1]) * clock.scale
    rate = rows[-1] / seconds[-1] if seconds[-1] > 0 else 0.0
    even = 0 < rate <= 1e5 and np.abs(rows / rate - seconds).max() < cleaning.usual_step(times) * clock.scale
    return float(f"{rate:.7g}") if even else None
