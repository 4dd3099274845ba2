"""Turns tables into one sensor's stream: picks the columns, converts the units, cleans and counts."""

from pathlib import Path

import numpy as np

from bus.samples import ACCURACIES, Origin
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.entry import Entry
from nav.settings.installation import Installation
from nav.settings.instrument import Instrument
from nav.settings.planets import Planet
from sensors import cleaning
from sensors.columns import Mapped, map_columns
from sensors.plausible import implausible
from sensors.records.join import joined_rows
from sensors.records.kinds import finish
from sensors.records.rows import Rows
from sensors.source import Spikes, TableSource, Time
from sensors.stream import Stream
from sensors.tables import TableFile, TableFiles

__all__ = ["TableSource", "logged_imu", "read_stream", "stream_from_files"]


def read_stream(
    source: TableSource, sensor: Installation, planet: Planet, path: Path, *, entry: Entry | None = None
) -> Stream:
    """`path` is the source's file. Any other that it names lies beside it."""
    files = TableFiles(lambda name: path if name == source.file else path.parent / name)
    return stream_from_files(files, source, sensor, planet, entry)


def stream_from_files(
    files: TableFiles, source: TableSource, sensor: Installation, planet: Planet, entry: Entry | None = None
) -> Stream:
    """Given the `entry`, the readings are also checked against the way the flight starts."""
    mapped = map_columns(files, source, sensor)
    rows = joined_rows(mapped, sensor.kind)
    if source.held_is_missing:
        rows.drop("held_rows", cleaning.find_held(rows.values[:, mapped.required or [*mapped.placed]]))
    rows.count("gaps", len(cleaning.find_gaps(rows.time)))
    if source.spikes:
        _replace_spikes(rows, source.spikes, mapped)
    accuracy = _stated_accuracy(rows, mapped, sensor.kind)
    finish(rows, mapped, sensor, planet, entry)
    doubts = implausible(rows.time, rows.values, mapped, source, sensor, planet, entry)
    named = [f"{rows.table.path.name}: {text}" for text in (*mapped.warnings, *doubts)]
    notes = [f"{each.table.path.name}, {note}" for each in mapped.channels for note in each.table.notes]
    release = rows.time + sensor.instrument.latency_s
    warnings = tuple(dict.fromkeys([*notes, *rows.warnings, *named]))
    return Stream(
        sensor.name,
        sensor.kind,
        source.origin,
        rows.time,
        rows.values,
        release,
        rows.counts,
        warnings,
        accuracy,
    )


def logged_imu(file: TableFile, origin: Origin = "archive") -> Stream:
    """A native log's first IMU, read without a scenario."""
    known = next((each for each in file.sensors if each.kind == "imu"), None)
    if known is None:
        raise InputError(f"{file.path}: this {file.format} holds no IMU. `edlnav inspect` lists its topics")
    files = TableFiles()
    files.add("log", file)
    source = TableSource(file="log", origin=origin, time=Time(zero="first"), **known.keys)
    sensor = Installation(name="imu", kind="imu", instrument=Instrument(rate_hz=1))
    return stream_from_files(files, source, sensor, Planet.model_validate("earth"))


def _stated_accuracy(rows: Rows, mapped: Mapped, kind: str) -> Array | None:
    """None if no sample states any."""
    accuracy = np.full((len(rows.time), len(ACCURACIES.get(kind, ()))), np.nan)
    for index in filter(mapped.is_accuracy, mapped.placed):
        accuracy[:, index - mapped.width] = rows.values[:, index]
    return None if np.isnan(accuracy).all() else accuracy


def _replace_spikes(rows: Rows, spikes: Spikes, mapped: Mapped) -> None:
    replaced = np.zeros(len(rows.time), dtype=bool)
    for reading in rows.values[:, mapped.spans["accel"]].T:
        false = cleaning.find_spikes(rows.time, reading, spikes.above_mps2, spikes.longest_s)
        reading[false] = np.interp(rows.time[false], rows.time[~false], reading[~false])
        replaced |= false
    rows.count("spike_rows", replaced.sum())
