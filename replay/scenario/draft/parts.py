"""Finds the files that are parts of one recording: they hold the same things, and follow each other."""

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from replay.scenario.draft.proposal import Selection
from sensors import cleaning
from sensors.describe import Clock, find_clock
from sensors.tables import TableFile, TableFiles
from sensors.tables.joining import joined_file, matching_columns
from sensors.tables.model import DataTable

_LONGEST_PAUSE_S = 5.0  # a recorder closes one file and opens the next in less; after more, it was stopped
_LONGEST_PAUSE_STEPS = 3  # for a logger that is slower than that


class _Span(NamedTuple):
    start_s: float
    end_s: float
    step_s: float


def joined_parts(
    logs: dict[str, TableFile], files: TableFiles
) -> tuple[dict[str, TableFile], dict[str, list[str]]]:
    """Each recording whole, under its first part's name; and the later parts' names, where it has any.

    From then on, `files` gives the whole recording for that name.
    """
    if len(logs) < 2:
        return logs, {}
    spans: dict[tuple[int, int], _Span | None] = {}
    pauses = sorted(
        (abs(pause_s), earlier, later)
        for earlier in logs
        for later in logs
        if earlier != later and (pause_s := _pause_s(logs[earlier], logs[later], spans)) is not None
    )
    following: dict[str, str] = {}
    for _, earlier, later in pauses:
        if earlier not in following and later not in following.values():
            following[earlier] = later
    whole, later_parts = {}, {}
    for first in (name for name in logs if name not in following.values()):
        names = [first]
        while names[-1] in following:
            names.append(following[names[-1]])
        whole[first] = joined_file(logs[name] for name in names)
        if names[1:]:
            later_parts[first] = names[1:]
            files.add(first, whole[first])
    return whole, later_parts


def name_later_parts(selection: Selection, later_parts: Mapping[str, list[str]]) -> None:
    """Has each sensor of a split recording read all of its parts."""
    for first, later in later_parts.items():
        sensors = [each for each in selection.sensors if each.file == first]
        for proposal in sensors:
            proposal.put("continued_in", later)
        names = ", ".join(PurePosixPath(name).name for name in (first, *later))
        selection.notes += [f"read as one recording, in this order: {names}"] * bool(sensors)


def _pause_s(
    earlier: TableFile, later: TableFile, spans: dict[tuple[int, int], _Span | None]
) -> float | None:
    """From the end of one file to the start of the other. None unless the other continues it."""
    topic = _shared_topic(earlier, later)
    if topic is None:
        return None
    first, second = earlier.table(topic), later.table(topic)
    if not (first.message_type or matching_columns(first, second)):
        return None
    # A part without a header is timed by the column that times the one before it.
    headless = not any(column.name for column in second.columns)
    for table, model in ((first, first), (second, first if headless else second)):
        if (id(table), id(model)) not in spans:
            spans[id(table), id(model)] = _span(table, find_clock(model))
    before, after = spans[id(first), id(first)], spans[id(second), id(first if headless else second)]
    if not before or not after or after.start_s <= before.start_s or after.end_s <= before.end_s:
        return None
    pause_s = after.start_s - before.end_s
    longest_s = max(_LONGEST_PAUSE_S, _LONGEST_PAUSE_STEPS * before.step_s)
    overlap_s = 0.1 * min(before.end_s - before.start_s, after.end_s - after.start_s, _LONGEST_PAUSE_S)
    return pause_s if -overlap_s <= pause_s <= longest_s else None


def _shared_topic(one: TableFile, other: TableFile) -> str | None:
    """The one by which to time both. A short part of a log may lack its slower topics."""
    shared = [topic for topic in one.topics if topic in other.readers]
    if one.message_types and one.format == other.format:
        if 2 * len(shared) <= min(len(one.topics), len(other.topics)):
            return None
        known = [each.keys["topic"] for each in one.sensors if each.keys["topic"] in shared]
        return max(known or shared, key=one.row_counts.__getitem__)
    return shared[0] if shared == one.topics and len(shared) == len(other.topics) else None


def _span(table: DataTable, clock: Clock | None) -> _Span | None:
    if clock is None:
        return None
    column = table.clock or table.columns[clock.column.number - 1]
    seconds = column.values[~np.isnan(column.values)] * clock.scale + (column.epoch_s or 0.0)
    if not len(seconds) or column.holds != clock.column.holds:
        return None
    seconds = seconds[~cleaning.find_strays(seconds)]
    return _Span(float(seconds[0]), float(seconds[-1]), cleaning.usual_step(seconds))
