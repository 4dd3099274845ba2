"""What an emulated device has to say: samples from a scenario, a table or a resting instrument."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bus.samples import Origin
from hil.adapter.conversion import MOTION
from hil.bench.location import Place
from hil.protocols.columns import parse_columns
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.instrument import Instrument
from replay.scenario.flight import Flight
from sensors import cleaning
from sensors.archive import logged_imu
from sensors.emulators.errors import ImuErrors
from sensors.emulators.gain_states import digitise
from sensors.stream import Stream
from sensors.tables import open_tables

_BLOCK_ROWS = 1024


@dataclass(frozen=True)
class Record:
    """Samples that are all in memory."""

    label: str
    kind: str
    origin: Origin
    rate_hz: float
    time: Array
    values: Array

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Times from 0, and values."""
        for first in range(0, len(self.time), _BLOCK_ROWS):
            rows = slice(first, first + _BLOCK_ROWS)
            yield self.time[rows] - self.time[0], self.values[rows]

    @property
    def duration_s(self) -> float | None:
        return float(self.time[-1] - self.time[0])

    @property
    def is_regular(self) -> bool:
        return bool((np.abs(np.diff(self.time) * self.rate_hz - 1) < 0.5).all())


@dataclass(frozen=True)
class Resting:
    """A simulated instrument that lies level on a bench for ever. A single axis points up."""

    label: str
    instrument: Instrument
    place: Place
    seed: int = 0
    origin: Origin = "simulated"
    duration_s: float | None = None
    is_regular: bool = True

    @property
    def kind(self) -> str:
        if self.instrument.gain_states:
            return "accel"
        return "increments" if self.instrument.accel.pulse else "imu"

    @property
    def rate_hz(self) -> float:
        return self.instrument.rate_hz

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        rng = np.random.default_rng(self.seed)
        errors, dt_s = ImuErrors(self.instrument, rng), 1 / self.rate_hz
        rows = _BLOCK_ROWS * (errors.summed if self.kind == "increments" else 1)
        force, rate = (np.tile(vector, (rows, 1)) for vector in self.place.felt())
        for first in itertools.count(0, _BLOCK_ROWS):
            if self.kind == "increments":
                values = errors.increments(force * dt_s / errors.summed, rate * dt_s / errors.summed)
                values = np.column_stack([values, np.full(_BLOCK_ROWS, dt_s)])
            else:
                values = errors.rates(force, rate)
            if self.instrument.gain_states:
                values = digitise(values[:, 2], self.instrument.gain_states, self.rate_hz, rng).values[
                    :, None
                ]
            yield np.arange(first, first + _BLOCK_ROWS, dtype=np.float64) / self.rate_hz, values


Source = Record | Resting


def pick_stream(flight: Flight, name: str | None) -> Stream:
    """The sensor of that name, or else the flight's first accelerometer or IMU."""
    for stream in flight.streams:
        if len(stream.time) > 1 and (stream.name == name or (name is None and stream.kind in MOTION)):
            return stream
    flying = ", ".join(stream.name for stream in flight.streams if len(stream.time) > 1)
    problem = f"no sensor {name!r} gives samples" if name else "name the sensor with --sensor"
    raise InputError(
        f"{flight.scenario.name}: {problem}. With the {flight.scenario.filter.model} model it has {flying}"
    )


def from_flight(flight: Flight, name: str | None) -> Record:
    stream = pick_stream(flight, name)
    label = f"{flight.scenario.name}, sensor {stream.name}"
    return Record(
        label, stream.kind, stream.origin, 1 / cleaning.usual_step(stream.time), stream.time, stream.values
    )


def _period_s(time: Array) -> float:
    """The mean step, without the gaps."""
    steps = np.diff(time)
    return float(steps[steps < 1.6 * cleaning.usual_step(time)].mean())


def from_table(path: Path, columns: str | None, rate_hz: float | None, origin: Origin = "archive") -> Record:
    """`columns` is a map as for text lines. Without it, the table's own header must be one."""
    file = open_tables(path)
    if file.message_types and not columns:
        stream = logged_imu(file, origin)
        return Record(path.name, stream.kind, origin, 1 / _period_s(stream.time), stream.time, stream.values)
    table = file.table()
    headings = [f"{column.name}:{column.unit}" if column.unit else column.name for column in table.columns]
    try:
        layout = parse_columns(columns.split(",")) if columns else parse_columns(headings, skip_unknown=True)
    except InputError as error:
        raise InputError(f"{path}: {error}" + ("" if columns else ". Name them with --columns")) from None
    if layout.count > len(table.columns):
        raise InputError(f"{path}: it has {len(table.columns)} columns, and --columns names {layout.count}")
    rows = len(table.lines)
    values = np.full((rows, len(layout.values)), np.nan)
    for place, column in enumerate(layout.values):
        if column:
            values[:, place] = table.columns[column.index].values * column.scale
    if layout.time:
        time = table.columns[layout.time.index].values
        time = np.round((time - time[0]) * layout.time.scale, 9)
    elif rate_hz:
        time = np.arange(rows) / rate_hz
    else:
        raise InputError(f"{path}: no column is the time, t. Name it with --columns, or give --rate")
    given = [column is not None for column in layout.values]
    bad = ~np.isfinite(values[:, given]).all(axis=1) | ~(np.diff(time, prepend=-np.inf) > 0)
    if bad.any() or table.bad.count > table.bad.trailing:
        line = table.lines[bad][0] if bad.any() else table.bad.first[0].line
        raise InputError(
            f"{path}, line {line}: a value is missing or not a number, or the time does not go forward"
        )
    if rows < 2:
        raise InputError(f"{path}: a device needs at least two rows to play")
    period_s = _period_s(time)
    if layout.kind == "increments" and not given[6]:
        values[:, 6] = period_s
    return Record(path.name, layout.kind, origin, 1 / period_s, time, values)
