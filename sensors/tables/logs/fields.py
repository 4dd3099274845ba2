"""Finds a catalogue's fields among a log's topics, and tells which of them measure anything."""

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensors.tables.file import TableFile
from sensors.tables.model import Column, DataTable


class Located(NamedTuple):
    """One quantity's columns, with the rows in which the message says that it is given."""

    table: DataTable
    columns: list[Column]
    tests: list[dict[str, Any]]  # of rows, if any fail them
    rows: NDArray[np.bool_]

    @property
    def is_set(self) -> bool:
        """A driver leaves zeros in the fields that it does not fill."""
        return any(np.nan_to_num(column.values[self.rows]).any() for column in self.columns)

    @property
    def varies(self) -> bool:
        known = (column.values[self.rows & ~np.isnan(column.values)] for column in self.columns)
        return any(len(values) and np.ptp(values) for values in known)


def locate(file: TableFile, topic: str, given: Mapping[str, Any], *, strict: bool = False) -> Located | None:
    """Where a quantity of the sensor on `topic` lies. With `strict`, only its own instance's will do."""
    if pattern := given.get("type"):
        others = nearest_first(topic, topics_of(file, pattern))
        if not others or (strict and _instance(others[0]) != _instance(topic)):
            return None
        topic = others[0]
    table = file.table(topic)
    names = given["columns"] if isinstance(given["columns"], list) else [given["columns"]]
    columns = [column for name in names if (column := find_column(table, name))]
    if len(columns) < len(names):
        return None
    tests, rows = [], np.ones(len(table.lines), dtype=bool)
    for test in given.get("keep_rows", ()):
        if (column := find_column(table, test["column"])) and not (passed := passes(column, test)).all():
            tests.append(test | {"column": column.name})
            rows &= passed
    return Located(table, columns, tests, rows)


def topics_of(file: TableFile, pattern: str) -> list[str]:
    """By name; but of the types "A|B", all of A come first."""
    return list(
        dict.fromkeys(
            topic
            for choice in (pattern.split("|") if "(" not in pattern else [pattern])
            for topic, type in sorted(file.message_types.items())
            if re.fullmatch(choice, type)
        )
    )


def nearest_first(topic: str, others: Sequence[str]) -> list[str]:
    """Those of the same instance and sender, and then those whose names start most alike."""
    return sorted(
        others, key=lambda other: (_instance(other) != _instance(topic), -shared_start(topic, other))
    )


def shared_start(topic: str, other: str) -> int:
    """In characters."""
    return sum(1 for _ in takewhile(bool, map(str.__eq__, topic, other)))


def _instance(topic: str) -> str:
    """The end of "GPS.1", "GPS2" or "RAW_IMU@1:154"."""
    return topic[len(topic.rstrip("0123456789.@:")) :]


def find_column(table: DataTable, names: str) -> Column | None:
    found = [
        column
        for name in names.split("|")
        for column in table.columns
        if column.name == name or column.name.endswith(f".{name}")
    ]
    return next(
        (column for column in found if np.nan_to_num(column.values).any()), found[0] if found else None
    )


def passes(column: Column, test: Mapping[str, Any]) -> NDArray[np.bool_]:
    low, high = (
        test.get("equals", test.get(*bound)) for bound in (("at_least", -np.inf), ("at_most", np.inf))
    )
    passed: NDArray[np.bool_] = (column.values >= low) & (column.values <= high)
    return passed
