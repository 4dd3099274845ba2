"""One channel's rows: selected, checked and put in order, with a count of those left out."""

from dataclasses import dataclass, field

import numpy as np

from nav.arrays import Array
from nav.errors import InputError
from sensors import cleaning
from sensors.cleaning import Indices, Mask
from sensors.columns import Channel, Mapped, sample_of
from sensors.source import RowMatch
from sensors.tables.model import DataTable


@dataclass
class Rows:
    """The rows that are still in, and the tally of those that are out."""

    table: DataTable
    lines: Indices
    time: Array
    values: Array
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def count(self, cause: str, number: int | np.integer) -> None:
        if number:
            self.counts[cause] = self.counts.get(cause, 0) + int(number)

    def take(self, rows: Mask | Indices) -> None:
        self.lines, self.time, self.values = self.lines[rows], self.time[rows], self.values[rows]

    def drop(self, cause: str, rows: Mask) -> None:
        if rows.all():
            raise InputError(
                f"{self.table.place}: no row is left after dropping the {cause.replace('_', ' ')}"
            )
        if rows.any():
            self.count(cause, rows.sum())
            self.take(~rows)

    def warn(self, rows: Mask, what: str) -> None:
        if rows.any():
            at = self.table.at(self.lines[rows][0], short=True)
            self.warnings.append(f"{at}: {what} ({rows.sum():,} in all)")


def channel_rows(mapped: Mapped, channel: Channel, time: Array, *, whole: bool) -> Rows:
    """With `whole`, a row needs every required value of the channel; otherwise any value will do."""
    table, source = channel.table, mapped.source
    rows = Rows(table, table.lines.astype(np.intp), time, mapped.read(channel))
    _check_bad_rows(rows, mapped, channel)
    left = np.ones(len(time), dtype=bool)

    def drop(cause: str, unwanted: Mask) -> None:
        rows.drop(cause, unwanted[left])
        left[unwanted] = False

    for match in channel.keep_rows:
        drop("unselected_rows", ~_matching(table, match))
    if source.lines and not channel.elsewhere:
        drop("unselected_rows", (table.lines < source.lines[0]) | (table.lines > source.lines[1]))
    for cause, matches in (("unselected_rows", source.keep_rows), ("flagged_rows", source.drop_rows)):
        for match in matches:
            if _applies(match, channel, mapped):
                drop(cause, _matching(table, match) == (cause == "flagged_rows"))
    needed = [index for index in channel.indexes if index in mapped.required] if whole else []
    lacks = np.any if needed else np.all
    filled = [mapped.placed[index].filled() for index in needed or channel.indexes]
    drop("fill_rows", lacks(filled, axis=0))
    incomplete = np.isnan(rows.time) | lacks(np.isnan(rows.values[:, needed or channel.indexes]), axis=1)
    # Empty cells are no fault where a slow sensor shares a log, or a channel ends before the others.
    inside = incomplete & np.maximum.accumulate(~(incomplete & np.isnan(rows.time))[::-1])[::-1]
    if inside.mean() < 0.4 and not all(map(mapped.is_accuracy, channel.indexes)):
        rows.warn(inside, "left out a row that lacks a value")
    zeros = mapped.zero_filled(channel)[left] if source.zero_is_missing else np.zeros_like(incomplete)
    rows.drop("incomplete_rows", incomplete)
    rows.drop("zero_filled_rows", zeros[~incomplete])
    _put_in_order(rows)
    return rows


def _applies(match: RowMatch, channel: Channel, mapped: Mapped) -> bool:
    """A sensor's test of rows holds in each of its tables that has the column. One of them must."""
    if not any(other.table.matches(match.column) for other in mapped.channels):
        channel.table.column(match.column)
    return bool(channel.table.matches(match.column)) and not (
        channel.elsewhere and isinstance(match.column, int)
    )


def _matching(table: DataTable, match: RowMatch) -> Mask:
    column = table.column(match.column)
    if isinstance(match.equals, str) != (column.holds == "text"):
        test = "has no size to compare" if match.equals is None else f"never equals {match.equals!r}"
        raise InputError(f"{table.place}: {column.title} holds {sample_of(column)}, so it {test}")
    if isinstance(match.equals, str):
        codes = [code for label, code in column.labels.items() if label.casefold() == match.equals.casefold()]
        return np.isin(column.values, codes)
    if match.equals is not None:
        return column.values == match.equals
    low = -np.inf if match.at_least is None else match.at_least
    return (column.values >= low) & (column.values <= (np.inf if match.at_most is None else match.at_most))


def _check_bad_rows(rows: Rows, mapped: Mapped, channel: Channel) -> None:
    table = channel.table
    columns = [mapped.time_column(channel), *(mapped.placed[index].column for index in channel.indexes)]
    tallies = [table.bad, *(column.bad for column in columns if column)]
    count = sum(tally.count for tally in tallies)
    rows.count("bad_rows", table.bad.count)
    if count > table.bad.trailing:
        first = min(row for tally in tallies for row in tally.first)
        problem = first.cause + (f" ({count:,} such faults in all)" if count > 1 else "")
        if not mapped.source.skip_bad_rows:
            raise InputError(
                f"{table.at(first.line)}: {problem}. Mend it, or set skip_bad_rows = true in [sensors.table]"
            )
        rows.warnings.append(f"{table.at(first.line, short=True)}: {problem}")


def _put_in_order(rows: Rows) -> None:
    stray = cleaning.find_strays(rows.time)
    rows.warn(stray, "left out a time far from its neighbours")
    rows.drop("stray_times", stray)
    if (row := cleaning.find_restart(rows.time, rows.values)) is not None:
        raise InputError(
            f"{rows.table.at(rows.lines[row])}: the time starts again, from {rows.time[row - 1]:.9g} s "
            f"to {rows.time[row]:.9g} s. Choose one record with lines = [first, last] in [sensors.table]"
        )
    if backward := int((np.diff(rows.time) < 0).sum()):
        rows.count("unsorted_rows", backward)
        rows.take(np.argsort(rows.time, kind="stable"))
    repeated = np.diff(rows.time, prepend=-np.inf) == 0
    at = np.flatnonzero(repeated)
    differing = np.zeros_like(repeated)
    differing[at] = (np.abs(rows.values[at] - rows.values[at - 1]) > 0).any(axis=1)
    if differing.mean() > 0.02:
        advice = "For coarse stamps use time.rate_hz; for several sensors in one file, keep_rows"
        rows.warn(differing, f"left out a different reading with the same time. {advice}")
    rows.drop("repeated_times", repeated)
