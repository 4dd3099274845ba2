"""Reads the table that `[reference]` names, through the reader of `[sensors.table]`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.datum import Datum
from nav.settings.entry import start_state
from replay.recording.attitude import ANGLES, QUATERNION, attitude_angles
from replay.recording.milestones import site_known
from replay.recording.state_table import column_name
from replay.reference.fields import FIELDS
from replay.reference.trajectory import Samples, Trajectory
from replay.scenario.reference import Height, Reference
from replay.scenario.schema import Scenario
from sensors.columns import DIMENSIONS, IN_DEGREES, Channel, Mapped, Placed, sample_of, to_si
from sensors.records.join import interpolate, on_one_zero
from sensors.source import Attitude, Quantity, TableSource
from sensors.tables import TableFile, TableFiles
from sensors.tables.model import Column, DataTable

MAX_ROWS = 200_000  # of each table; a longer one is thinned evenly
_GAP_STEPS = 2.5  # one missing sample is bridged; two are a gap
_GAP_S = 1.5  # and so is a silence this long, unless every sensor is that slow
_FIELD_OF = {"longitude": "lon_rad", "radius": "radius_m", "speed": "speed_mps", "climb": "climb_mps"}
_FIELD_OF |= {"track": "track_rad", "roll": "roll_rad", "pitch": "pitch_rad", "heading": "yaw_rad"}
_OF_THE_PLACE = ("lat_rad", "geodetic_lat_rad", "lon_rad", "azimuth_rad", "track_rad", "yaw_rad")

Columns = dict[str, tuple[Array, Array]]  # by key: times, and a row of values for each


def read_reference(scenario: Scenario, files: TableFiles | None = None) -> Trajectory | None:
    """None if the scenario has no `[reference]`."""
    if not (reference := scenario.reference):
        return None
    try:
        columns, warnings = read_columns(reference, files or TableFiles(scenario.locate))
        if reference.quantities:
            found, notes = _from_quantities(reference, columns, scenario)
        else:
            found, notes = _from_own_columns(columns, scenario), []
    except InputError as error:
        raise InputError(f"[reference]: {str(error).replace('[sensors.table]', '[reference]')}") from None
    if not site_known(scenario.entry) and found.keys() & _OF_THE_PLACE:
        found = {name: series for name, series in found.items() if name not in _OF_THE_PLACE}
        notes.append("places and headings are not compared, because ours are only assumed")
    tables = _by_clock(found)
    if any(len(table.time) > MAX_ROWS for table in tables):
        notes.append(f"it was thinned evenly to at most {MAX_ROWS:,} rows")
    rates = [sensor.instrument.rate_hz for sensor in scenario.sensors]
    return Trajectory(
        name=reference.name or Path(reference.file).name,
        tables=tuple(map(_thinned, tables)),
        planet=scenario.planet,
        longest_step_s=min(_GAP_STEPS / min(rates), max(_GAP_S, _GAP_STEPS / max(rates))),
        has_unknown_datum=bool(reference.height and _height_of_datum(reference.height, scenario) is None),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _mapped(reference: Reference, files: TableFiles) -> Mapped:
    shared = Reference.model_fields.keys() & TableSource.model_fields.keys() - DIMENSIONS.keys()
    source = TableSource(**{key: getattr(reference, key) for key in shared})
    mapped = Mapped(0, source)

    def opened(name: str) -> TableFile:
        later = source.continued_in if name == source.file else ()
        return files.open(name, continued_in=later, encoding=source.encoding, decimal=source.decimal)

    for key, quantity in reference.quantities.items():
        topic = quantity.topic if quantity.file or quantity.topic else source.topic
        home = (quantity.file or source.file, topic)
        for number, name in enumerate(quantity.columns):
            table, column = opened(home[0]).find(name, topic)
            default = "deg" if key in IN_DEGREES else None
            factor = to_si(table, column, quantity.unit, DIMENSIONS.get(key, "speed"), default)
            scale, offset = (
                np.broadcast_to(each, len(quantity.columns))[number]
                for each in (quantity.scale, quantity.offset)
            )
            placed = Placed(column, key, quantity, factor * scale, factor * offset)
            _add(mapped, table, placed, elsewhere=home != (source.file, source.topic))
    if not reference.quantities:
        _map_own_columns(mapped, opened(source.file).table(source.topic))
    return mapped


def _add(mapped: Mapped, table: DataTable, placed: Placed, *, elsewhere: bool = False) -> None:
    if placed.column.holds != "number":
        raise InputError(
            f"{table.place}: {placed.column.title} holds {sample_of(placed.column)}, not numbers"
        )
    clock = (placed.quantity.time, placed.quantity.keep_rows)
    same = (each for each in mapped.channels if each.table is table and (each.time, each.keep_rows) == clock)
    if not (channel := next(same, None)):
        mapped.channels.append(channel := Channel(table, *clock, elsewhere))
    channel.indexes.append(len(mapped.placed))
    mapped.placed[len(mapped.placed)] = placed


def _map_own_columns(mapped: Mapped, table: DataTable) -> None:
    time = mapped.source.time
    if time.column is None and not time.rate_hz and table.matches("t_s"):
        mapped.source = mapped.source.model_copy(update={"time": time.model_copy(update={"column": "t_s"})})
        table = _last_at_each_time(table, table.column("t_s"))
    fields = {column_name(name): name for name in (*FIELDS, *QUATERNION)}
    for column in table.columns:
        if (name := fields.pop(column.name, None)) and (column.holds != "number" or _has_values(column)):
            factor = np.radians(1.0) if name.endswith("_rad") else 1.0
            _add(mapped, table, Placed(column, name, Quantity(columns=(column.number,)), factor, 0.0))
    if not {placed.key for placed in mapped.placed.values()} & FIELDS.keys():
        raise InputError(
            f"{table.place}: no column is named as in estimates.csv, such as altitude_m or lat_deg. "
            'Say what its columns hold, as in height = { column = "alt", unit = "ft", above = "start" }'
        )


def _has_values(column: Column) -> bool:
    return not np.isnan(column.values).all()


def _last_at_each_time(table: DataTable, time: Column) -> DataTable:
    """estimates.csv has a row for each sample. Of those at one time, the last has drawn on them all."""
    last = np.diff(time.values, append=np.inf) != 0
    columns = [replace(column, values=column.values[last]) for column in table.columns]
    return replace(table, columns=columns, lines=table.lines[last])


def read_columns(reference: Reference, files: TableFiles) -> tuple[Columns, list[str]]:
    """What it names, in SI units, and warnings."""
    mapped, columns, warnings = _mapped(reference, files), {}, []
    for channel, rows in zip(mapped.channels, on_one_zero(mapped, mapped.channels, whole=False), strict=True):
        warnings += rows.warnings
        for key in dict.fromkeys(mapped.placed[index].key for index in channel.indexes):
            indexes = [index for index, placed in mapped.placed.items() if placed.key == key]
            if not set(indexes) <= set(channel.indexes):
                raise InputError(f"{channel.table.place}: the columns of {key} must lie in one table")
            columns[key] = rows.time, rows.values[:, indexes]
    return columns, warnings


def _from_own_columns(columns: Columns, scenario: Scenario) -> Columns:
    time = next(iter(columns.values()))[0]
    values = {name: each[:, 0] for name, (_, each) in columns.items()}
    values = attitude_angles({"t_s": time, **values}, scenario.planet) | values
    return {name: (time, each) for name, each in values.items() if name in FIELDS}


def _from_quantities(reference: Reference, columns: Columns, scenario: Scenario) -> tuple[Columns, list[str]]:
    single = {key: (time, values[:, 0]) for key, (time, values) in columns.items()}
    found = {_FIELD_OF[key]: series for key, series in single.items() if key in _FIELD_OF}
    notes = []
    if reference.latitude:
        found["geodetic_lat_rad" if reference.latitude.geodetic else "lat_rad"] = single["latitude"]
        if (np.abs(single["latitude"][1]) > np.pi / 2 + 1e-9).any():
            raise InputError(f"{reference.file}: a latitude lies beyond a pole. Check its column and unit")
    if reference.height:
        time, height = single["height"]
        height = height + (_height_of_datum(reference.height, scenario) or 0.0)
        found["altitude_m" if reference.height.above == "ground" else "height_m"] = time, height
    if reference.velocity:
        time, (north, east, *down) = columns["velocity"][0], columns["velocity"][1].T
        single["ground_speed"] = time, np.hypot(north, east)
        found |= {"track_rad": (time, np.arctan2(east, north))} | (
            {"climb_mps": (time, -down[0])} if down else {}
        )
    if "ground_speed" in single and "climb_mps" in found:
        time, level = single["ground_speed"]
        found["speed_mps"] = time, np.hypot(level, interpolate(*found["climb_mps"], time))
    elif "ground_speed" in single:
        notes.append("its speed is not compared, because it has no vertical part")
    if reference.quaternion:
        time, quaternions = columns["quaternion"]
        angles = frames.euler_angles(_from_body_to_ned(quaternions, reference.quaternion, reference.file))
        found |= {name: (time, angle) for name, angle in zip(ANGLES, angles, strict=True)}
    return found, notes


def _height_of_datum(height: Height, scenario: Scenario) -> float | None:
    """What makes its heights like the scenario's. None if that is not known."""
    if height.above == "start":
        start = start_state(scenario.entry, scenario.planet).position
        return float(frames.fixed_to_geodetic(scenario.planet, start)[2])
    if height.above == "ellipsoid" or height.above == "sea_level":
        return Datum(height.above, scenario.datum.geoid_m).shift_to(scenario.datum.above)
    return None if height.above == "unknown" else 0.0


def _from_body_to_ned(quaternions: Array, given: Attitude, file: str) -> Array:
    """Scalar first, and NaN where it is no rotation."""
    is_unit = np.abs(np.linalg.norm(quaternions, axis=1, keepdims=True) - 1) < 0.01
    if not is_unit.any():
        raise InputError(f"{file}: the length of its quaternion is never 1. Check the columns")
    w, x, y, z = np.roll(np.where(is_unit, quaternions, np.nan), given.order == "xyzw", axis=1).T
    w = -w if given.inverse else w
    if given.reference == "enu":  # followed by half a turn about the line between east and north
        return np.column_stack([-x - y, w + z, w - z, y - x])
    return np.column_stack([w, x, y, z])


def _by_clock(found: Columns) -> list[Samples]:
    tables: dict[int, Samples] = {}
    for name, (time, values) in found.items():
        if np.isfinite(values).any():
            tables.setdefault(id(time), Samples(time, {})).values[name] = values
    return list(tables.values())


def _thinned(table: Samples) -> Samples:
    stride = -(-len(table.time) // MAX_ROWS)
    return Samples(
        table.time[::stride].copy(), {name: each[::stride].copy() for name, each in table.values.items()}
    )
