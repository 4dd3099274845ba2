"""Finds the columns that `[sensors.table]` names, and reads them in SI units."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bus.samples import FIELDS, OPTIONAL
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.installation import Installation
from sensors.cleaning import Mask
from sensors.source import Accuracy, Quantity, RowMatch, TableSource, Time
from sensors.tables import TableFiles
from sensors.tables.builder import NO_READING
from sensors.tables.model import Column, DataTable
from sensors.tables.text import shown
from sensors.tables.units import UNITS, Dimension, known_unit, unit_in_name

DIMENSIONS: dict[str, Dimension] = {
    "accel": "acceleration",
    "gravity": "acceleration",
    "gyro": "angular rate",
    "delta_v": "speed",
    "delta_angle": "angle",
    "interval": "time",
    "quaternion": "none",
    "roll": "angle",
    "pitch": "angle",
    "heading": "angle",
    "range": "length",
    "range_rate": "speed",
    "pressure": "pressure",
    "latitude": "angle",
    "longitude": "angle",
    "height": "length",
    "radius": "length",
    "velocity": "speed",
    "ground_speed": "speed",
    "track": "angle",
    "climb": "speed",
    "accuracy": "length",
    "vertical_accuracy": "length",
    "speed_accuracy": "speed",
    "values": "none",
}
IN_DEGREES = ("latitude", "longitude", "roll", "pitch", "heading", "track")  # unless a unit is stated


class Slot(NamedTuple):
    """Where a quantity goes among a sample's values."""

    start: int
    size: int  # its columns
    required: bool = True
    fewest: int | None = None  # if it may have fewer
    step: int = 1


_GRAVITY = Slot(8, 3, False, fewest=1)  # past any sample's own values, until it is added to the force
_VELOCITY_EXTRAS = {"climb": Slot(2, 1, False), "speed_accuracy": Slot(3, 1, False)}

SLOTS: dict[str, dict[str, Slot]] = {
    "accel": {"accel": Slot(0, 1)},
    "imu": {"accel": Slot(0, 3), "gyro": Slot(3, 3), "gravity": _GRAVITY},
    "increments": {"delta_v": Slot(0, 3), "delta_angle": Slot(3, 3), "interval": Slot(6, 1, False)},
    "attitude": {"accel": Slot(0, 3), "quaternion": Slot(3, 4), "gravity": _GRAVITY},
    "radar": {"range": Slot(0, 1), "range_rate": Slot(1, 1, False)},
    "beams": {
        "range": Slot(0, 4, False, fewest=1, step=2),
        "range_rate": Slot(1, 4, False, fewest=1, step=2),
    },
    "baro": {"pressure": Slot(0, 1)},
    "height": {"height": Slot(0, 1)},
    "doppler": {"range_rate": Slot(0, 1)},
    "position": {
        "latitude": Slot(0, 1),
        "longitude": Slot(1, 1),
        "height": Slot(2, 1, False),
        "radius": Slot(2, 1, False),
        "accuracy": Slot(3, 1, False),
        "vertical_accuracy": Slot(4, 1, False),
    },
    "velocity": {"velocity": Slot(0, 3, fewest=2), **_VELOCITY_EXTRAS},
    "fads": {"pressure": Slot(0, 7)},
}
# Any other kind gives its values as the bus lists them.
SLOTS |= {
    kind: {"values": Slot(0, len(names), fewest=len(names) - len(OPTIONAL.get(kind, ())))}
    for kind, names in FIELDS.items()
    if kind not in SLOTS
}
# A second way to give a kind, taken when the table has a key that only this way has.
_OTHER_SLOTS: dict[str, dict[str, Slot]] = {
    "imu": {"accel": Slot(0, 3, fewest=1), "gravity": _GRAVITY},
    "attitude": {
        "accel": Slot(0, 3),
        "roll": Slot(3, 1),
        "pitch": Slot(4, 1),
        "heading": Slot(5, 1),
        "gravity": _GRAVITY,
    },
    "velocity": {"ground_speed": Slot(0, 1), "track": Slot(1, 1), **_VELOCITY_EXTRAS},
}


class Placed(NamedTuple):
    column: Column
    key: str
    quantity: Quantity
    factor: float
    offset: float

    def read(self) -> Array:
        with np.errstate(over="ignore"):
            values = self.column.values * self.factor
        if self.offset:
            values += self.offset
        if self.quantity.fill or self.quantity.valid:
            values[self.filled()] = np.nan
        if isinstance(self.quantity, Accuracy):
            values[values <= 0] = np.nan
            values = np.sqrt(values) if self.quantity.variance else values
        return finite(values)

    def filled(self) -> Mask:
        """The cells that stand for no reading. A fraction need match only to the digits that people quote."""
        cells = self.column.values
        low, high = self.quantity.valid or (-np.inf, np.inf)
        found = (cells < low) | (cells > high)
        for fill in self.quantity.fill:
            found |= np.abs(cells - fill) <= (0 if fill.is_integer() else 1e-4 * abs(fill))
        return found


@dataclass
class Channel:
    """Columns that share their rows and their clock."""

    table: DataTable
    time: Time | None  # None: the sensor's
    keep_rows: tuple[RowMatch, ...]
    elsewhere: bool  # in another file or topic than the sensor's own
    indexes: list[int] = field(default_factory=list)  # of its columns among the sample's values


@dataclass
class Mapped:
    """A source's columns, each at its place among the sample's values."""

    width: int
    source: TableSource
    channels: list[Channel] = field(default_factory=list)
    placed: dict[int, Placed] = field(default_factory=dict)
    spans: dict[str, slice] = field(default_factory=dict)
    required: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def time(self) -> Column | None:
        """The first channel's time column."""
        return self.time_column(self.channels[0])

    def is_accuracy(self, index: int) -> bool:
        return isinstance(self.placed[index].quantity, Accuracy)

    def time_column(self, channel: Channel) -> Column | None:
        key = (channel.time or self.source.time).column
        return None if key is None else channel.table.column(key)

    def read(self, channel: Channel) -> Array:
        """Its rows, with NaN in the places of other channels."""
        values = np.full((len(channel.table.lines), max(self.width, max(self.placed) + 1)), np.nan)
        for index in channel.indexes:
            values[:, index] = self.placed[index].read()
        return values

    def zero_filled(self, channel: Channel) -> Mask:
        """Rows in which a vector is all zeros. A quaternion's scalar may have been worked out from them."""
        places = {key: list(range(span.stop))[span] for key, span in self.spans.items()}
        if attitude := self.source.quaternion:
            places["quaternion"] = [4, 5, 6] if attitude.order == "wxyz" else [3, 4, 5]
        vectors = [vector for vector in places.values() if len(vector) > 1] or [
            self.required or [*self.placed]
        ]
        found = np.zeros(len(channel.table.lines), dtype=bool)
        for vector in vectors:
            if set(vector) <= set(channel.indexes):
                found |= np.all([self.placed[index].column.values == 0 for index in vector], axis=0)
        return found


def map_columns(files: TableFiles, source: TableSource, sensor: Installation) -> Mapped:
    place = f"sensor {sensor.name!r}, of kind {sensor.kind}"
    mapped = Mapped(len(FIELDS[sensor.kind]), source)
    slots = _slots(source, sensor.kind, place)
    for key, slot in slots.items():
        quantity: Quantity | None = getattr(source, key)
        if quantity is None and not slot.required:
            continue
        fewest = slot.fewest or slot.size
        if quantity is None or not fewest <= len(quantity.columns) <= slot.size:
            count = f"{fewest} to {slot.size}" if slot.fewest else slot.size
            hint = ", or no_gyros = true" if key == "gyro" and quantity is None else ""
            raise InputError(f"{place}: its table needs {key}, with {count} column(s){hint}")
        _place(mapped, files, key, quantity, slot)
    if not mapped.placed:
        raise InputError(f"{place}: its table needs {' or '.join(slots)}")
    for channel in mapped.channels:
        columns = [mapped.placed[index].column for index in channel.indexes if not mapped.is_accuracy(index)]
        if time := mapped.time_column(channel):
            columns.append(time)
            if time.holds == "number":
                mapped.warnings += _contradiction(time, (channel.time or source.time).unit, "time")
        for column in columns:
            if sum(other is column for other in columns) > 1:
                raise InputError(f"{place}: its table uses {column.title} twice")
    return mapped


def _slots(source: TableSource, kind: str, place: str) -> dict[str, Slot]:
    given = [key for key in DIMENSIONS if getattr(source, key)]
    slots, other = SLOTS[kind], _OTHER_SLOTS.get(kind, {})
    if source.no_gyros and kind != "imu":
        raise InputError(f"{place}: no_gyros applies only to the kind imu")
    if source.no_gyros or any(key in other and key not in slots for key in given):
        slots, other = other, slots
    for key in given:
        if key not in slots:
            ways = " or else ".join(", ".join(way) for way in (slots, other) if way)
            raise InputError(f"{place}: its table takes {ways}, but not {key}{' as well' * (key in other)}")
    if source.spikes and "accel" not in slots:
        raise InputError(f"{place}: spikes applies only to a table with accel")
    return slots


def _place(mapped: Mapped, files: TableFiles, key: str, quantity: Quantity, slot: Slot) -> None:
    source, count, dimension = mapped.source, len(quantity.columns), DIMENSIONS[key]
    path = quantity.file or source.file
    later = source.continued_in if path == source.file else ()
    file = files.open(path, continued_in=later, encoding=source.encoding, decimal=source.decimal)
    topic = quantity.topic if quantity.file or quantity.topic else source.topic
    elsewhere = (quantity.file or source.file, topic) != (source.file, source.topic)
    indexes = range(slot.start, slot.start + slot.step * (count - 1) + 1, slot.step)
    mapped.spans[key] = slice(indexes.start, indexes.stop, indexes.step)
    scales, offsets = np.broadcast_to(quantity.scale, count), np.broadcast_to(quantity.offset, count)
    for index, name, scale, offset in zip(indexes, quantity.columns, scales, offsets, strict=True):
        table, column = file.find(name, topic)
        if column.holds != "number":
            raise InputError(f"{table.place}: {column.title} holds {sample_of(column)}, not numbers")
        factor = to_si(table, column, quantity.unit, dimension, "deg" if key in IN_DEGREES else None)
        if isinstance(quantity, Accuracy) and quantity.variance:
            factor *= factor
        mapped.placed[index] = Placed(column, key, quantity, factor * scale, factor * offset)
        mapped.warnings += _contradiction(column, quantity.unit, dimension)
        _channel(mapped, table, quantity, elsewhere).indexes.append(index)
        unstated = not (quantity.unit or header_unit(column, dimension))
        if (
            key in ("heading", "track")
            and unstated
            and scale == 1
            and not (np.abs(column.values) > 6.3).any()
        ):
            mapped.warnings.append(f"{column.title} is read in degrees, but may be in radians: give its unit")
    if slot.required:
        mapped.required += indexes[: slot.fewest] if key != "accel" else indexes


def _channel(mapped: Mapped, table: DataTable, quantity: Quantity, elsewhere: bool) -> Channel:
    for each in mapped.channels:
        if each.table is table and (each.time, each.keep_rows) == (quantity.time, quantity.keep_rows):
            return each
    mapped.channels.append(Channel(table, quantity.time, quantity.keep_rows, elsewhere))
    return mapped.channels[-1]


def header_unit(column: Column, dimension: Dimension) -> str | None:
    return known_unit(column.unit, dimension) if column.unit else unit_in_name(column.name, dimension)


def to_si(
    table: DataTable, column: Column, declared: str | None, dimension: Dimension, default: str | None = None
) -> float:
    if dimension == "none":
        if declared:
            raise InputError(f"{table.place}: {column.title} takes no unit: use scale")
        return 1.0
    unit = known_unit(declared, dimension) if declared else header_unit(column, dimension)
    if unit is None and (written := declared or column.unit):
        raise InputError(
            f"{table.place}, {column.title}: {shown(written)} is not a unit of {dimension}. "
            f"Set unit in [sensors.table] to one of {', '.join(UNITS[dimension])}"
        )
    return UNITS[dimension].get(unit or default or "", 1.0)


def _contradiction(column: Column, declared: str | None, dimension: Dimension) -> list[str]:
    ours, theirs = known_unit(declared or "", dimension), header_unit(column, dimension)
    if ours and theirs and UNITS[dimension][ours] != UNITS[dimension][theirs]:
        return [f"{column.title} is read in {ours}, as the scenario says, but its header says {theirs}"]
    return []


def sample_of(column: Column) -> str:
    if column.holds == "text":
        return f"text such as {shown(next(iter(column.labels), ''))}"
    return f"{column.holds}s"


def finite(values: Array) -> Array:
    return np.where(np.abs(values) < NO_READING, values, np.nan)
