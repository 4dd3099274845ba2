"""Reads the truth's atmosphere from a user's table."""

import re
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from nav.arrays import Array
from nav.errors import InputError
from sensors.tables import read_table
from sensors.tables.model import Column, DataTable
from sensors.truth.settings import TruthAtmosphere

_NAMES = {
    "height": ("height", "altitude", "alt", "h", "z"),
    "density": ("density", "rho"),
    "temperature": ("temperature", "temp", "t"),
    "north wind": ("wind_north", "north"),
    "east wind": ("wind_east", "east"),
}
# Each is a unit without its punctuation. A heading with no unit is taken as SI.
_FACTORS = {
    "height": {"m": 1.0, "km": 1e3},
    "density": {"kgm3": 1.0},
    "temperature": {"k": 1.0},
    "north wind": {"mps": 1.0, "ms": 1.0},
    "east wind": {"mps": 1.0, "ms": 1.0},
}


def with_profile(given: TruthAtmosphere, path: Path) -> TruthAtmosphere:
    """`given` with the file's rows in place of its name. With a surface pressure, temperature is read."""
    table = read_table(path)
    if table.bad.count:
        raise InputError(f"{path}, line {table.bad.first[0].line}: {table.bad.first[0].cause}")
    quantity, key = (
        ("temperature", "temperature_k") if given.surface_pressure_pa else ("density", "density_kg_m3")
    )
    heights, values, north, east = (
        _find(table, name) for name in ("height", quantity, "north wind", "east wind")
    )
    if heights is None or values is None:
        lacking = "height_m" if heights is None else key
        raise InputError(
            f"{path}: there is no column {lacking}. An atmosphere needs height_m and density_kg_m3, "
            "or height_m and temperature_k with surface_pressure_pa set"
        )
    if (values <= 0).any():
        raise InputError(f"{path}, line {table.lines[np.argmax(values <= 0)]}: {quantity} must be above 0")
    if np.ptp(heights) < 1e3:
        raise InputError(
            f"{path}: its heights span less than 1,000 m. If they are in km, name the column height_km"
        )
    changes = {"file": None, key: np.column_stack([heights, values]).tolist()}
    if not given.wind_mps and (north is not None or east is not None):
        winds = (np.zeros(len(heights)) if wind is None else wind for wind in (north, east))
        changes["wind_mps"] = np.column_stack([heights, *winds]).tolist()
    try:
        return TruthAtmosphere.model_validate({**given.model_dump(), **changes})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{path}: {problem['loc'][0]}: {problem['msg'].removeprefix('Value error, ')}"
        ) from None


def _find(table: DataTable, quantity: str) -> Array | None:
    for name in _NAMES[quantity]:
        for column in table.columns:
            heading, stated = _plain(column.name), _plain(column.unit or "").replace("_", "")
            if heading == name or heading.startswith(f"{name}_"):
                named = heading.removeprefix(name).replace("_", "")
                unit = " and ".join(dict.fromkeys(filter(None, (named, stated))))
                return _values(table, column, quantity, unit)
    return None


def _plain(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower().replace("³", "3")).strip("_")


def _values(table: DataTable, column: Column, quantity: str, unit: str) -> Array:
    factors = _FACTORS[quantity]
    if unit and unit not in factors:
        raise InputError(
            f"{table.path}: {column.title}: {quantity} must be in {' or '.join(factors)}, not {unit}"
        )
    bad = ~np.isfinite(column.values) | (column.holds != "number")
    if bad.any():
        raise InputError(f"{table.path}, line {table.lines[np.argmax(bad)]}: {column.title} is not a number")
    return column.values * factors.get(unit, 1.0)
