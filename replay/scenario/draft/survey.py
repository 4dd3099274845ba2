"""Goes through a user's tables for every column that may be a sensor's."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nav.errors import InputError
from replay.scenario.draft.belief import follow
from replay.scenario.draft.channels import ROLES, Channel, Record, Role, Timing
from replay.scenario.draft.clocks import TimeAxis, main_clock, own_clock
from replay.scenario.draft.names import named_channels
from replay.scenario.draft.profiles import Known, Profile
from replay.scenario.draft.recordings import choose_recording
from replay.scenario.draft.signatures import unnamed_channels
from sensors.describe import find_clock, find_clocks, why_no_clock
from sensors.tables.model import TIME_NAME, Column, DataTable
from sensors.tables.text import shown

# Roles that can stand in for each other, so that naming one rules out a guess at the others.
_ALIKE: tuple[set[Role], ...] = ({"accel", "delta_v"}, {"gyro", "delta_angle"}, {"pressure", "height"})
_SELECTOR = re.compile(r"(^|_)(id|sensor|source|device|instance|type|name|tag)$", re.IGNORECASE)


@dataclass
class Survey:
    channels: list[Channel] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    foreign: list[Record] = field(default_factory=list)  # on a clock of their own


def survey(
    tables: Sequence[tuple[str, DataTable]],
    profiles: Sequence[Profile],
    uses: Sequence[Known],
    rate_hz: float | None,
    recording: int | None = None,
) -> Survey:
    """Each table comes with its file's name in the scenario."""
    records = [record for file, table in tables for record in _records(file, table)]
    among_several = len({file for file, _ in tables}) > 1
    for record in records:
        record.among_several = among_several
    channels = _find_channels(records, profiles, uses)
    found = Survey()
    stated = {each.record: each for each in sorted(channels, key=lambda c: -c.cost) if each.role == "time"}
    readings = [each for each in channels if each.role != "time"]
    readings.sort(key=lambda each: (each.basis == "values", list(ROLES).index(each.role), each.cost))
    axis: TimeAxis | None = None
    clockless, untimed = None, any(use.role == "time" and not use.columns for use in uses)
    for record in dict.fromkeys(each.record for each in readings):
        mine = [each for each in readings if each.record is record]
        inertial = any(len(each.columns) == 3 for each in mine)
        main = None if untimed else main_clock(record, stated.get(record), axis, inertial=inertial)
        if main is None and rate_hz is None:
            clockless = clockless or record.table
            if any(each.basis != "values" for each in mine):
                found.doubts.append(
                    f"{record.table.path.name} is left out: {why_no_clock(record.table)}. Name its clock "
                    "with --use time=COLUMN:UNIT, or give --rate HZ; to do without it, leave that file out"
                )
            continue
        if main and (chosen := choose_recording(record, main, mine, recording)):
            recording, note = chosen  # the other files keep to it
            found.notes.append(note)
        if main and (times := stated.get(record)) and times.statements:
            found.doubts += filter(None, [follow(times, times.statements[0])[1]])
        axis = axis or TimeAxis(record, main)
        timings: dict[int, Timing] = {}
        several = main and record not in stated and len(find_clocks(record.table)) > 1
        for channel in mine:
            clock = own_clock(record.table, channel.columns[0], main) if main and several else main
            number = clock.column.number if clock else 0
            if number not in timings:
                timings[number] = axis.timing(record, clock, rate_hz)
            channel.timing = timings[number]
        found.channels += mine
    if clockless and not any(each.basis != "values" for each in found.channels):
        raise InputError(
            f"{clockless.path}: {why_no_clock(clockless)}. For a table without times, give --rate HZ"
        )
    if recording and recording > 1 and not any(record.lines for record in records):
        raise InputError(f"--recording {recording}: no table here holds more than one")
    found.channels += list(_with_gravity(found.channels))
    found.foreign = list(dict.fromkeys(axis.foreign)) if axis else []
    return found


def _records(file: str, table: DataTable) -> Iterator[Record]:
    """Rows that take turns among a few labels come from several sensors."""
    whole = Record(file, table)
    for column in table.columns:
        labels: dict[Any, float] = dict(column.labels)
        if column.holds == "number" and re.fullmatch(
            r"instance|i|(sensor|imu)?_?id", column.name, re.IGNORECASE
        ):
            labels = {float(each): each for each in np.unique(column.values[:1000]) if np.isfinite(each)}
        if (
            2 <= len(labels) <= 8
            and _SELECTOR.search(column.name)
            and np.mean(np.diff(column.values) != 0) > 0.05
        ):
            for label, code in labels.items():
                match = {"column": whole.key_of(column), "equals": label}
                yield Record(file, table, str(label), [match], column.values == code)
            return
    yield whole


def _find_channels(
    records: list[Record], profiles: Sequence[Profile], uses: Sequence[Known]
) -> list[Channel]:
    """The user's word first, then a profile's, then the names, and last the values."""
    given = []
    for use in uses:
        matches = list(filter(None, (use.channel(record, "flag", -5) for record in records)))
        if use.columns and not matches:
            asked = ", ".join(map(shown, use.columns))
            raise InputError(
                f"--use {use.role}: no table has numbers under {asked}. "
                f"The columns of {records[0].table.path.name} are {headings(records[0].table)}"
            )
        given += matches
    profiled: list[Channel] = []
    for record in records:
        profile = next((each for each in profiles if each.recognises(record.table)), None)
        if profile and (known := profile.channels_of(record)):
            record.logger = profile.name
            profiled += known
    free = {record: _free_columns(record, profiled) for record in records}
    channels = [each for record, columns in free.items() for each in named_channels(record, columns)]
    if profiled:  # a known logger's other columns are mostly its by-products, so they only fill gaps
        wanted = _missing(profiled) - {"range", "range_rate", "velocity"}
        channels = profiled + [each for each in channels if each.role in wanted]
    else:
        missing, taken = (
            _missing(given + channels),
            {id(c) for each in given + channels for c in each.columns},
        )
        for record, columns in free.items():
            channels += unnamed_channels(record, [each for each in columns if id(each) not in taken], missing)
    settled = set[Role]().union(
        *(alike(use.role) if use.columns else {use.role} for use in uses if use.role != "time")
    )
    kept = [each for each in channels if each.role not in settled]
    return given + [each for each in kept if not any(map(each.shares_columns, given))]


def _free_columns(record: Record, profiled: list[Channel]) -> list[Column]:
    """Those that hold numbers, are no clock, and are not spoken for."""
    clock = None if record.logger else find_clock(record.table)
    taken = {id(column) for each in profiled for column in each.columns} | {id(clock and clock.column)}
    return [
        column
        for column in record.table.columns
        if column.holds == "number"
        and not (id(column) in taken or TIME_NAME.search(column.name) or _counts_up(column))
        and np.count_nonzero(~np.isnan(column.values[slice(None) if record.kept is None else record.kept]))
        > 1
    ]


def _missing(channels: list[Channel]) -> set[Role]:
    return set(ROLES).difference(*(alike(each.role) for each in channels))


def alike(role: Role) -> set[Role]:
    return next((group for group in _ALIKE if role in group), {role})


def _counts_up(column: Column) -> bool:
    """A second clock or a counter, in a table without a header."""
    steps = np.diff(column.values[:2000])
    return not column.name and len(steps) > 5 and bool((steps > 0).all() and steps.std() < 0.3 * steps.mean())


def headings(table: DataTable) -> str:
    return ", ".join(shown(each.name) if each.name else str(each.number) for each in table.columns[:20])


def _with_gravity(channels: list[Channel]) -> Iterator[Channel]:
    """A phone logs gravity and the rest of the acceleration apart."""
    for gravity in [each for each in channels if each.role == "gravity"][:1]:
        for each in channels:
            if each.role == "accel" and len(each.columns) == 3:
                yield replace(each, cost=each.cost + 1, gravity=gravity)
