"""Finds the recordings in a file that a logger has appended to, and picks one."""

from itertools import pairwise

import numpy as np

from nav.errors import InputError
from replay.scenario.draft.channels import Channel, Record
from sensors import cleaning
from sensors.cleaning import Indices
from sensors.describe import Clock
from sensors.records.times import read_times
from sensors.source import Time

_LEAST_PAUSE_S = 600.0
_LEAST_ROWS = 20  # on average: a clock that falls more often than this is only out of order
_MOST_LISTED = 8


def choose_recording(
    record: Record, clock: Clock, channels: list[Channel], asked: int | None
) -> tuple[int, str] | None:
    """Narrows the record to the one asked for, or else to the one that moves most: its number, and a note."""
    parts = _recordings(record, clock)
    if len(parts) < 2:
        return None
    name, lines = record.table.path.name, record.table.lines
    if asked and asked > len(parts):
        raise InputError(
            f"{name} holds only {len(parts)} recordings, and no number {asked}. Give --recording N"
        )
    number = asked - 1 if asked else _liveliest(parts, channels)
    spans = [(int(lines[each[0]]), int(lines[each[-1]])) for each in parts]
    record.lines = first, last = spans[number]
    record.kept = (lines >= first) & (lines <= last) & (True if record.kept is None else record.kept)
    listed = "; ".join(f"{i} on lines {a} to {b}" for i, (a, b) in enumerate(spans[:_MOST_LISTED], 1))
    return number + 1, (
        f"{name} holds {len(parts)} recordings ({listed}{'; and more' * (len(parts) > _MOST_LISTED)}). "
        f"Number {number + 1} is used. For another, give --recording N"
    )


def _recordings(record: Record, clock: Clock) -> list[Indices]:
    """The rows of each. One ends where the clock starts again, or pauses for longer than it ever runs."""
    column = clock.column
    keys = {"column": column.number or None, "unit": clock.unit, "zero": "first"}
    seconds = read_times(record.table, Time.model_validate(keys)).seconds
    rows = np.flatnonzero(~np.isnan(seconds) & (True if record.kept is None else record.kept))
    rows = rows[~cleaning.find_strays(seconds[rows])]
    steps, usual = np.diff(seconds[rows]), cleaning.usual_step(seconds[rows])
    pause, restarts = max(_LEAST_PAUSE_S, 100 * usual), steps < -20 * usual
    running = steps[~restarts & (steps < pause)].sum()
    starts = np.flatnonzero(restarts | (steps > max(pause, running))) + 1
    if len(starts) >= len(rows) / _LEAST_ROWS:
        return [rows]
    return [rows[first:end] for first, end in pairwise([0, *starts, len(rows)])]


def _liveliest(parts: list[Indices], channels: list[Channel]) -> int:
    """The longest of those in which a height, or else the first sensor, ranges nearly its widest."""
    heights = [each for each in channels if each.role in ("pressure", "height", "gnss_height")]
    channel = min(heights, key=lambda each: each.cost) if heights else channels[0]
    cells = np.column_stack([column.values for column in channel.columns])
    spans = np.zeros(len(parts))
    for index, rows in enumerate(parts):
        readings = cells[rows][np.isfinite(cells[rows]).all(axis=1) & cells[rows].any(axis=1)]
        if len(readings) >= _LEAST_ROWS:
            spans[index] = np.ptp(np.quantile(readings, [0.005, 0.995], axis=0), axis=0).max()
    return max(np.flatnonzero(spans >= 0.5 * spans.max()).tolist(), key=lambda index: len(parts[index]))
