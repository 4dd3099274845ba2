"""What a file of heights holds, whatever its format."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array
from nav.settings.datum import Surface

MAX_BYTES = 200_000_000  # of a file, or of a part of one, that must be read whole
MAX_CELLS = 25_000_000  # that are read at once
METRES = {"m": 1.0, "km": 1e3, "ft": 0.3048}
_UNITS = {
    "m": r"m|met(er|re)s?",
    "km": r"km|kilomet(er|re)s?",
    "ft": r"((us|survey|international)[-_ ]*)*(ft|foot|feet)[-_ ]?(us)?",  # the two feet differ by 2 ppm
}

Indices = NDArray[np.intp]
Cells = Callable[[Indices, Indices], Array]
Bounds = tuple[float, float, float, float]  # south, west, north, east


class BadGrid(Exception):
    """The caller adds the file's name."""


class Raster(NamedTuple):
    lats: Array  # rising, in degrees
    lons: Array
    cells: Cells  # reads these rows and columns; NaN where a height is missing
    unit: str = "m"
    above: Surface | None = None  # where the file says, or its kind of file always is


def cells_of(heights: np.ndarray) -> Cells:
    return lambda rows, columns: heights[np.ix_(rows, columns)].astype(float)


def unit_named(name: str) -> str:
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, name, re.IGNORECASE)), name)


def stated_in(wkt: str) -> tuple[str | None, Surface | None]:
    """The heights' unit and datum, from a coordinate system in any dialect of well-known text."""
    vertical = re.search(r'VERT(_CS|CS|CRS)\[.*|AXIS\["ellipsoidal height.*', wkt, re.IGNORECASE | re.DOTALL)
    if not vertical:  # maps of Mars count from the areoid, whatever sphere they are drawn on
        return None, "sea_level" if re.search(r"(?<![a-z])mars(?![a-z])", wkt, re.IGNORECASE) else None
    unit = re.search(r'UNIT\["([^"]*)"', vertical[0])
    ellipsoidal = re.search(r"ellipsoid|spheroid", vertical[0], re.IGNORECASE)
    return unit_named(unit[1]) if unit else None, "ellipsoid" if ellipsoidal else "sea_level"
