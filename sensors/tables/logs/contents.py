"""The sensors that a log holds, by its format's catalogue. catalogue.py explains the entries."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nav.settings.datum import Surface
from sensors.tables.file import Contents, KnownSensor, TableFile
from sensors.tables.logs.catalogue import load_catalogue
from sensors.tables.logs.fields import Located, find_column, locate, nearest_first, passes, topics_of
from sensors.tables.model import DataTable

Entry = Mapping[str, Any]

_ABOUT_THE_SENSOR = ("kind", "type", "topics", "axes", "derived", "beam", "direction_assumed", "datums")
_NO_QUANTITIES = (*_ABOUT_THE_SENSOR, "delay_from", "keep_rows", "drop_rows")
_ACCURACIES = ("accuracy", "vertical_accuracy", "speed_accuracy")
_NEVER_ALL_ZERO = ("accel", "quaternion", "pressure", "latitude")
_MAY_BE_UNFILLED = ("gyro", "quaternion", "climb")  # drivers send these whether or not they measure them
_LONGEST_DELAY_S = 1.0  # autopilots allow 0.3 s
_FARTHEST_GEOID_M = 110.0  # it lies from 107 m under the ellipsoid to 86 m over it


class _UnusableError(Exception):
    """A topic has a sensor's fields, but no readings in them."""


def contents_of(catalogue: str, parameters: Mapping[str, float], file: TableFile) -> Contents:
    """Decodes only the topics that may hold a sensor."""
    facts = load_catalogue(catalogue)
    pitots = [topic for topic in file.topics if re.search(facts["pitots"], topic)]
    unusable = dict.fromkeys(pitots, "is a pitot's, and no airspeed sensor is drafted")
    found = []
    for entry in facts["sensors"]:
        for topic in topics_of(file, entry["type"]):
            if topic in pitots or not re.search(entry.get("topics", ""), topic):
                continue
            try:
                sensor = _sensor(file, entry, topic)
            except _UnusableError as why:
                unusable.setdefault(topic, str(why))
                continue
            if sensor:
                delay_s = _stated_delay_s(facts.get("delays", {}), parameters, entry, file.table(topic))
                found.append(sensor._replace(delay_s=delay_s))
    geoid_m = next((each.geoid_m for each in found if each.geoid_m is not None), None)
    found = [each._replace(geoid_m=geoid_m) if each.kind == "position" else each for each in found]
    kinds, used = [each.kind for each in found], {topic for each in found for topic in each.topics}
    return Contents(
        sorted(found, key=lambda each: (kinds.index(each.kind), bool(each.sender), each.derived)),
        {topic: why for topic, why in unusable.items() if topic not in used},
    )


def _sensor(file: TableFile, entry: Entry, topic: str) -> KnownSensor | None:
    table = file.table(topic)
    given = {
        key: value if isinstance(value, dict) else {"columns": value}
        for key, value in entry.items()
        if key not in _NO_QUANTITIES and not isinstance(value, bool)
    }
    places = {
        key: place
        for key, quantity in given.items()
        if (place := locate(file, topic, quantity, strict=key in _ACCURACIES))
        and (place.is_set or key not in _ACCURACIES)
    }
    if set(given) - set(places) - {*_ACCURACIES, "climb"}:
        return None
    tests, usable = _row_tests(entry, table)
    keys: dict[str, Any] = {"topic": topic, **tests}
    notes = _without_unfilled(file, given, places)
    if "gyro" in given and "gyro" not in places:
        keys["no_gyros"] = True
    for key, place in places.items():
        keys[key] = _quantity(given[key], place, topic, notes)
        if place.table is table and key not in (*_ACCURACIES, "climb", "gyro"):
            usable &= _readings(key, keys[key], place) | (key == "height" and entry["kind"] == "position")
    if usable.sum() < 2:
        raise _UnusableError("holds no readings")
    keys |= {key: value for key, value in entry.items() if value is True and key not in _ABOUT_THE_SENSOR}
    derived, assumed = entry.get("derived", False), entry.get("direction_assumed", False)
    height_above, geoid_m = _datums(file, entry.get("datums", {}), places.get("height"), usable)
    return KnownSensor(
        entry["kind"],
        keys,
        entry.get("axes"),
        derived if isinstance(derived, bool) else bool(re.search(derived, topic)),
        tuple(entry["beam"]) if "beam" in entry else None,
        height_above=height_above,
        geoid_m=geoid_m,
        direction_assumed=assumed if isinstance(assumed, bool) else not find_column(table, assumed),
        sender=file.senders.get(topic, ""),
        notes=tuple(notes),
    )


def _row_tests(entry: Entry, table: DataTable) -> tuple[dict[str, Any], NDArray[np.bool_]]:
    """The tests that apply to this table, and the rows that they leave."""
    tests: dict[str, Any] = {}
    usable = np.ones(len(table.lines), dtype=bool)
    for key in ("keep_rows", "drop_rows"):
        for test in entry.get(key, ()):
            if column := find_column(table, test["column"]):
                left = usable & (passes(column, test) == (key == "keep_rows"))
                if key == "keep_rows" and not left.any():
                    raise _UnusableError(f"{test['otherwise']}, by its {column.name}")
                if left.any():
                    rule = {name: value for name, value in test.items() if name != "otherwise"}
                    tests.setdefault(key, []).append(rule | {"column": column.name})
                    usable = left
    return tests, usable


def _without_unfilled(file: TableFile, given: Mapping[str, Entry], places: dict[str, Located]) -> list[str]:
    """Takes out what stays constant while the sensor's other readings change, and says so.

    Gyros are then looked for in a like topic that has no accelerometer of its own.
    """
    notes = []
    for key in (each for each in _MAY_BE_UNFILLED if each in places):
        place = places[key]
        moves = any(each.varies for name, each in places.items() if name not in _ACCURACIES)
        if place.varies or (place.rows.any() and not moves):
            continue
        if key == "quaternion":
            raise _UnusableError("holds no readings")
        del places[key]
        if key == "gyro" and (gyros := _gyros_alone(file, given, place.table)):
            places[key] = gyros
        elif place.rows.any():
            names = ", ".join(column.name for column in place.columns)
            notes.append(
                f"not used in {place.table.topic}: {names}, constant while the other readings change"
            )
    return notes


def _gyros_alone(file: TableFile, given: Mapping[str, Entry], table: DataTable) -> Located | None:
    for topic in nearest_first(table.topic, topics_of(file, re.escape(table.message_type))):
        accel, gyro = (locate(file, topic, given[key]) for key in ("accel", "gyro"))
        if accel and gyro and gyro.varies and not accel.is_set:
            return gyro
    return None


def _quantity(given: Entry, place: Located, topic: str, notes: list[str]) -> dict[str, Any]:
    """Its key of [sensors.table]."""
    quantity = {
        key: value for key, value in given.items() if key not in ("type", "keep_rows", "habit", "valid")
    }
    quantity["columns"] = [column.name for column in place.columns]
    if place.table.topic != topic:
        quantity["topic"] = place.table.topic
    if unit := place.columns[0].unit:
        quantity["unit"] = unit
    if (habit := given.get("habit")) and np.mean(place.columns[0].values > habit["above"]) > 0.5:
        quantity["unit"] = habit["unit"]
        name = f"{place.columns[0].name} of {topic}"
        notes.append(
            f"{name} is read in {habit['unit']}, as {habit['of']} sends it, not in the format's {unit}"
        )
    if valid := _limits(place.table, given.get("valid")):
        quantity["valid"] = valid
    if place.tests:
        quantity["keep_rows"] = place.tests
    return quantity


def _readings(key: str, quantity: Entry, place: Located) -> NDArray[np.bool_]:
    """The rows that hold one."""
    low, high = quantity.get("valid", (-np.inf, np.inf))
    rows = place.rows & (place.is_set or key not in _NEVER_ALL_ZERO)
    for column in place.columns:
        rows &= (column.values >= low) & (column.values <= high)
    return rows


def _limits(table: DataTable, given: list[Any] | None) -> list[float] | None:
    """A ranger that sees nothing may report its limit, so the limits themselves are no readings."""
    if given is None or not isinstance(given[0], str):
        return given
    columns = [find_column(table, name) for name in given]
    low, high = (float(np.median(column.values)) if column else np.nan for column in columns)
    return [float(f"{low * 1.001 + 1e-6:.6g}"), float(f"{high * 0.999:.6g}")] if low < high else None


def _datums(
    file: TableFile, datums: Mapping[str, Any], height: Located | None, fixes: NDArray[np.bool_]
) -> tuple[Surface | None, float | None]:
    """What a receiver's height is above, and the geoid's height above the ellipsoid."""
    if not datums or not height:
        return None, None
    table = height.table
    places = {
        key: locate(file, table.topic, each if isinstance(each, dict) else {"columns": each}, strict=True)
        for key, each in datums.items()
    }
    metres = {key: _metres_at(place, table)[fixes] for key, place in places.items() if place and place.is_set}
    geoids = np.full(1, np.nan)
    if "sea_level_less_ellipsoid" in metres:
        geoids = -metres["sea_level_less_ellipsoid"]
    elif {"ellipsoid", "sea_level"} <= set(metres):
        geoids = metres["ellipsoid"] - metres["sea_level"]
    names = [key for key, place in places.items() if place and place.columns[0] is height.columns[0]]
    if not names:
        return None, None
    # A simulator, or a driver that has only the height above sea level, gives that one twice.
    is_ellipsoid = names == ["ellipsoid"] and bool(geoids.any())
    geoids = geoids[(geoids != 0) & (np.abs(geoids) < _FARTHEST_GEOID_M)]
    geoid_m = round(float(np.median(geoids)), 2) if len(geoids) else None
    return "ellipsoid" if is_ellipsoid else "sea_level", geoid_m


def _metres_at(place: Located, table: DataTable) -> NDArray[np.float64]:
    """At the times of this table's rows."""
    column = place.columns[0]
    metres = column.values * (1e-3 if column.unit == "mm" else 1.0)
    if place.table is table:
        return metres
    if not (table.clock and place.table.clock):
        return np.full(len(table.lines), np.nan)
    return np.interp(table.clock.values, place.table.clock.values, metres)


def _stated_delay_s(
    delays: Mapping[str, list[str]], parameters: Mapping[str, float], entry: Entry, table: DataTable
) -> float:
    """Zero where the log states none, and where the topic's time already allows for it."""
    names = next((names for topics, names in delays.items() if re.fullmatch(topics, table.topic)), [])
    delay_s = next((float(parameters[name]) / 1e3 for name in names if name in parameters), 0.0)
    if "delay_from" in entry and table.clock and (published := find_column(table, entry["delay_from"])):
        delay_s -= float(np.median(published.values / 1e6 - table.clock.values))
    return round(delay_s, 4) if 1e-3 <= delay_s <= _LONGEST_DELAY_S else 0.0
