"""Joins the parts of a recording that was split into several files."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from nav.errors import InputError
from sensors.tables.arrays import Allowance
from sensors.tables.file import TableFile
from sensors.tables.model import BadRows, Column, DataTable
from sensors.tables.text import shown


def joined_file(files: Iterable[TableFile]) -> TableFile:
    """Each topic's rows, part after part. A part of a log need not hold every topic."""
    first, *later = parts = list(_of_one_recording(files))
    if not later:
        return first
    allowance = Allowance(first.path)

    def table(topic: str) -> DataTable:
        tables = []
        for part in (each for each in parts if topic in each.readers):
            tables.append(part.table(topic))
            allowance.take(topic or part.path.name, len(tables[-1].lines), len(tables[-1].columns))
        Allowance(first.path).take(
            topic or "with its later parts", sum(len(each.lines) for each in tables), 0
        )
        return _joined_table(tables)

    topics = list(dict.fromkeys(topic for part in parts for topic in part.topics))
    counted = {topic for part in parts for topic in part.row_counts}
    return TableFile(
        first.path,
        first.format,
        {topic: partial(table, topic) for topic in topics},
        message_types={topic: type for part in parts[::-1] for topic, type in part.message_types.items()},
        find_sensors=first.find_sensors,
        default=first.default,
        row_counts={topic: sum(part.row_counts.get(topic, 0) for part in parts) for topic in counted},
        undecoded={key: why for part in parts for key, why in part.undecoded.items() if key not in topics},
        senders={topic: sender for part in parts for topic, sender in part.senders.items()},
    )


def _of_one_recording(files: Iterable[TableFile]) -> Iterable[TableFile]:
    """Checked as each is opened, so that a list that is wrong or too long is refused before its end."""
    seen: list[TableFile] = []
    for file in files:
        if not seen:
            first, allowance = file, Allowance(file.path)
        if any(file.path.resolve() == each.path.resolve() for each in seen):
            raise InputError(f"{file.path}: it is named twice among the parts of one recording")
        if not set(file.topics) & set(first.topics):
            raise InputError(f"{file.path} cannot continue {first.path.name}: they have no topic in common")
        if seen and file.topics == [""]:  # a log's topics count only as they are used
            allowance.take(file.path.name, len(file.table().lines), len(file.table().columns))
        seen.append(file)
        yield file


def matching_columns(first: DataTable, later: DataTable) -> bool:
    """The same names and units in the same order; or as many columns, where the later has no header."""
    if len(first.columns) != len(later.columns):
        return False
    return not any(each.name for each in later.columns) or all(
        (ours.name, ours.unit) == (theirs.name, theirs.unit)
        for ours, theirs in zip(first.columns, later.columns, strict=True)
    )


def _joined_table(tables: list[DataTable]) -> DataTable:
    first = tables[0]
    befores = np.cumsum([0, *(_last_line(table) for table in tables[:-1])]).tolist()
    aligned = [_aligned(first, table) for table in tables]
    clocks = [table.clock for table in tables if table.clock]
    later_notes = [f"in {table.path.name}, {note}" for table in tables[1:] for note in table.notes]
    bad = _joined_tally([table.bad for table in tables], befores)
    bad.trailing = sum(table.bad.trailing for table in tables)
    return replace(
        first,
        columns=[_joined_column(list(each), tables, befores) for each in zip(*aligned, strict=True)],
        lines=np.concatenate([table.lines + before for table, before in zip(tables, befores, strict=True)]),
        bad=bad,
        notes=[*first.notes, *later_notes],
        clock=_joined_column(clocks, tables, befores) if len(clocks) == len(tables) else None,
        later_parts=[(before, table.path) for table, before in zip(tables, befores, strict=True)][1:],
    )


def _last_line(table: DataTable) -> int:
    return max([int(table.lines.max(initial=0)), *(row.line for row in table.bad.first)])


def _aligned(first: DataTable, table: DataTable) -> list[Column]:
    """The table's columns in the first's order. A message's arrays may be shorter in one part of a log."""
    if matching_columns(first, table):
        return table.columns
    if not first.message_type or first.message_type != table.message_type:
        topic = f" of topic {shown(first.topic)}" if first.topic else ""
        raise InputError(f"{table.path} cannot continue {first.path.name}: the columns{topic} differ")
    named = {column.name: column for column in table.columns}
    absent = np.full(len(table.lines), np.nan)
    return [named.get(each.name) or replace(each, values=absent) for each in first.columns]


def _joined_column(columns: list[Column], tables: list[DataTable], befores: list[int]) -> Column:
    """Dates are counted from one epoch, and texts are numbered in one list."""
    filled = [column for column in columns if not np.isnan(column.values).all()]
    model = (filled or columns)[0]
    labels: dict[str, int] = {}
    pieces = []
    for column, table in zip(columns, tables, strict=True):
        values, known = column.values, ~np.isnan(column.values)
        if known.any() and column.holds != model.holds:
            raise InputError(
                f"{table.place}: {column.title} holds {column.holds}, but {model.holds} in an earlier part"
            )
        if column.labels:
            codes = np.full(max(column.labels.values()) + 1, np.nan)
            for label, code in column.labels.items():
                codes[code] = labels.setdefault(label, len(labels))
            values = values.copy()
            values[known] = codes[values[known].astype(int)]
        pieces.append(values + ((column.epoch_s or 0.0) - (model.epoch_s or 0.0)))
    return replace(
        columns[0],
        holds=model.holds,
        values=np.concatenate(pieces),
        epoch_s=model.epoch_s,
        labels=labels,
        bad=_joined_tally([column.bad for column in columns], befores),
    )


def _joined_tally(tallies: list[BadRows], befores: list[int]) -> BadRows:
    whole = BadRows()
    for tally, before in zip(tallies, befores, strict=True):
        for row in tally.first:
            whole.add(row.line + before, row.cause)
    whole.count = sum(tally.count for tally in tallies)
    return whole
